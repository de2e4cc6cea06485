"""The time of each row of one table, on the recording's clock, and an account of the rows that have none."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools, Ints, Times
from mainswatch.evidence.wording import counted
from mainswatch.read.diagnostics import quoted
from mainswatch.read.layouts.layout import Group, TableLayout
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.readings.timeline import mistyped_years
from mainswatch.read.readings.wall_clock import WallClock
from mainswatch.read.tables.table import Table
from mainswatch.read.text.cells import numbers_in, tidy
from mainswatch.read.times.clock import TimeParser, Timing, filled_rows
from mainswatch.read.times.stamps import NO_TIME, Moments


class RowTimes:
    def __init__(self, table: Table, layout: TableLayout, order: str | None, context: ReadContext) -> None:
        self._table, self._layout, self._context = table, layout, context
        self._clocks = {group.timing: TimeParser(group.timing, order, context.counted_rows) for group in layout.groups}
        self._walls: dict[Group, WallClock] = {}
        self._rows = self._timed = self._garbled = self._untimed = 0
        self._example: tuple[int, str] | None = None

    def read(self, frame: pl.DataFrame) -> dict[Timing, Moments]:
        """The times as the file has them."""
        moments = {timing: clock.read(frame) for timing, clock in self._clocks.items()}
        self._context.counted_rows = max(clock.rows for clock in self._clocks.values())
        self._note_untimed(frame, list(moments.values()))
        moments = {timing: self._without_typos(found) for timing, found in moments.items()}
        self._rows += frame.height
        return moments

    def place(self, group: Group, moments: Moments, series: Ints | None) -> tuple[Times, Bools | None]:
        """The times on the recording's clock, and any rows for which that has no room."""
        context, label, clock = self._context, self._table.label, self._clocks[group.timing]
        wall = moments.wall + group.shift if group.shift else moments.wall
        if moments.offsets is None and clock.zone:
            context.timeline.from_zone(clock.zone, label)
        if moments.offsets is None and (
            clock.zone or (group.timing.form in ("elapsed", "clock", "rows") and not group.shift)
        ):
            return wall, None
        if group not in self._walls:
            self._walls[group] = WallClock(context, label, self._layout.form.kind == "meters", group.timing.zone)
        return self._walls[group].place(Moments(wall, moments.offsets), series)

    def account(self) -> None:
        """A few rows without a time cost a warning, and more are refused."""
        if self._example is None:
            return
        place, cell = self._table.place(self._example[0]), quoted(self._example[1])
        if self._garbled > max(2, self._timed / 50) or self._garbled + self._untimed > max(self._timed, 10):
            raise InputError(
                f"{place}: {cell} is not a time that fits the others, and "
                f"{counted(self._garbled + self._untimed, 'row')} in all have none. "
                "Write the times in one way, or give the right --date-order or --time-column."
            )
        lost = counted(self._garbled + self._untimed, "row")
        self._context.diagnostics.warn("untimed", f"{place}: {cell} is not a time. Left out for having none: {lost}.")

    def _without_typos(self, moments: Moments) -> Moments:
        timed = moments.wall != NO_TIME
        typos = mistyped_years(moments.wall if timed.all() else moments.wall[timed])
        if not len(typos):
            return moments
        wall = moments.wall.copy()
        for row in np.flatnonzero(timed)[typos].tolist():
            year = np.datetime64(int(wall[row]), "ns").astype("datetime64[Y]")
            place, wall[row] = self._table.place(self._rows + row), NO_TIME
            self._context.diagnostics.warn(
                "year", f"{place}: the year {year} looks mistyped, so this row was left out."
            )
        return Moments(wall, moments.offsets)

    def _note_untimed(self, frame: pl.DataFrame, moments: Sequence[Moments]) -> None:
        """Empty rows, repeated headers and WinCC's markers are no loss. A row whose time has digits is the worst."""
        rows = np.flatnonzero(np.logical_and.reduce([found.wall == NO_TIME for found in moments]))
        self._timed += frame.height - len(rows)
        columns = self._layout.groups[0].timing.columns
        if not len(rows) or not columns:
            return
        lost = frame[rows]
        text = pl.concat_str([pl.nth(column).cast(pl.String) for column in columns], separator=" ", ignore_nulls=True)
        cells = lost.select(text.str.strip_chars(' \ufeff"')).to_series()
        header = " ".join(self._table.names[column] for column in columns)
        self._check_headers(lost, rows, (cells == header) & bool(header))
        real = filled_rows(lost) & ((cells != header) | (not header))
        for asset in self._layout.assets[:1]:
            real &= ~lost.to_series(asset).cast(pl.String).str.starts_with("$RT_").fill_null(False)
        garbled = real & cells.str.contains(r"^\W*[0-9]|[0-9]:[0-9]") & ~cells.str.contains(r"(?i)total|\bsum|average")
        shown = garbled if garbled.any() else real
        if shown.any() and (self._example is None or (garbled.any() and not self._garbled)):
            self._example = self._rows + int(rows[shown.arg_true()[0]]), cells.filter(shown)[0]
        self._garbled += int(garbled.sum())
        self._untimed += int(real.sum()) - int(garbled.sum())

    def _check_headers(self, lost: pl.DataFrame, rows: Ints, headers: pl.Series) -> None:
        """The rows below a header with other names would be read under the wrong ones."""
        for row, cells in zip(rows[headers.to_numpy()][:100].tolist(), lost.filter(headers).iter_rows(), strict=False):
            texts = (
                (tidy(str(cell)), name) for cell, name in zip(cells, self._table.names, strict=True) if cell is not None
            )
            if other := next(
                (
                    text
                    for text, name in texts
                    if text and text != name and numbers_in([text]) != (numbers_in([name]) or None)
                ),
                None,
            ):
                self._context.refuse(
                    f"{self._table.place(self._rows + row)}: a second table begins here, with {quoted(other)} in its "
                    "header. Put each table in a file of its own."
                )
