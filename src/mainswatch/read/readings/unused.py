"""Checking the columns that a table's first rows showed to be of no use against all its further rows."""

import polars as pl

from mainswatch.read.diagnostics import quoted
from mainswatch.read.layouts.keys import may_be_key
from mainswatch.read.layouts.layout import TableLayout
from mainswatch.read.layouts.names import names_an_id
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.tables.table import SHEET_NAME, Table
from mainswatch.read.text.cells import sort_of, tidy

_MOST_DETAILS = 30


class UnusedColumns:
    """An empty one may fill, which is said. A constant one may change, and so be what tells two assets apart."""

    def __init__(self, table: Table, layout: TableLayout, context: ReadContext) -> None:
        self._label, self._findings, self._diagnostics = table.label, context.findings, context.diagnostics
        self._watched = [table.columns[place] for place in layout.unused]
        tags = layout.form.kind == "process"
        for column in self._watched:
            if may_be_key(column) and not column.unique and (tags or names_an_id(column) or not layout.named_by):
                self._findings.ids.add(column.title)
        for name, text in list(table.details.items())[:_MOST_DETAILS]:
            if name == SHEET_NAME or sort_of(text) == "text" or text.isdecimal():
                self._findings.note_cells(name, [text])
                if name == SHEET_NAME or (names_an_id(detail := table.detail_column(name)) and may_be_key(detail)):
                    self._findings.ids.add(name)

    def see(self, frame: pl.DataFrame) -> None:
        for column in list(self._watched):
            if not len(cells := frame.to_series(column.place).drop_nulls()):
                continue
            if column.filled:
                others = cells.filter(cells != cells[0]).head(100).unique(maintain_order=True)
                done = self._findings.note_cells(
                    column.title, [text for cell in (cells[0], *others) if (text := tidy(str(cell)))]
                )
            elif done := bool(cells.cast(pl.String).str.contains(r"^\s*-?[0-9.,]+\s*$").any()):
                self._diagnostics.warn(
                    "filled",
                    f"{self._label}: {quoted(column.title)} is empty at first and was not read, but further down it "
                    "holds numbers. To read it, give --value-column or --sum-column.",
                )
            if done:
                self._watched.remove(column)
