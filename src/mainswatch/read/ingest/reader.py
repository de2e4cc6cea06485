"""Files, frames and streams of text to batches of readings.

bytes -> Table -> Layout -> Extractor -> batches
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.recording import Progress, no_progress
from mainswatch.evidence.wording import listed
from mainswatch.read import archives
from mainswatch.read.archives import InputFile, unpack
from mainswatch.read.diagnostics import Diagnostics, NoReadingsError
from mainswatch.read.formats.choose import MeterFile, format_of, open_file
from mainswatch.read.ingest.text import RowReader, TextState, TextStream
from mainswatch.read.layouts.choose import choose_layout
from mainswatch.read.layouts.historians import ignition_names
from mainswatch.read.layouts.layout import CHANNEL, TableLayout
from mainswatch.read.layouts.memory import as_in_the_history, flags_for, good_codes, suited
from mainswatch.read.layouts.timing import find_timing, has_clock
from mainswatch.read.readings.batch import Batch
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.readings.extract import ReadingExtractor
from mainswatch.read.tables.table import Table
from mainswatch.read.text.decoding import OPENING
from mainswatch.read.times.order import ORDERS, DateOrder, is_open

T = TypeVar("T")

_FEWEST_BLOCK_ROWS = 2_000
"""Each column of each block has a price, so a very wide table is read in larger blocks."""


def unpacked(files: Iterable[InputFile]) -> list[InputFile]:
    """In the order in which they are read."""
    return sorted((inner for file in files for inner in unpack(file)), key=lambda file: not names_tags(file.path.name))


def names_tags(file_name: str) -> bool:
    """Such a file is read before the readings."""
    return "sqlth_te" in file_name.lower()


class Reader:
    def __init__(self, context: ReadContext, order: str | None = None, near: Callable[[], list[int]] = list) -> None:
        """`order` is what earlier dates have shown, and `near` gives the times at which new data is likely to start."""
        self.context, self._near = context, near
        self.dates = DateOrder(order, context.usual("date_order"))
        self.refusals: list[NoReadingsError] = []
        """The reasons for skipping files, or some of their sheets."""
        self._several, self._first = False, ""

    def announce(self, files: Sequence[InputFile]) -> None:
        """These are about to be read."""
        self._first = self._first or files[0].label
        self._several |= any(file.label != self._first for file in files)
        self.dates.expect(partial(_all_dates, files, self.context))

    def batches(self, files: Sequence[InputFile], progress: Progress = no_progress) -> Iterator[Batch]:
        """Of files that have been unpacked. One without readings is skipped."""
        total, done = sum(file.size for file in files) or 1, 0
        self._several |= len(files) > 1

        def watch(position: int) -> None:
            progress("Reading", (done + position) / total if done + position else None)

        for file in files:
            watch(0)
            for part in _parts(replace(file, watch=watch), self.context, self.open_table, self.refusals):
                yield from self._meter_file(part) if isinstance(part, MeterFile) else [part]
            done += file.size

    def account(self, found: bool) -> None:
        """Warn of what was skipped or, if nothing was `found`, refuse the first of it."""
        refusals, self.refusals = self.refusals, []
        if refusals and not found:
            raise refusals[0]
        for refusal in refusals:
            self.context.diagnostics.warn("skipped", f"Skipped {refusal}")

    def text(self, state: TextState) -> TextStream[Batch]:
        return TextStream(state, self.context, self.open_table)

    def table(self, table: Table) -> Iterator[Batch]:
        return _rows(table, self.open_table)

    def _meter_file(self, file: MeterFile) -> Iterator[Batch]:
        form = replace(file.form, familiar=self.context.is_familiar([file.form.name]))
        try:
            for batch in file.batches:
                self.context.admit(form, file.label)
                yield batch
        except NoReadingsError as refusal:
            self.refusals.append(refusal)
            return
        self.context.admit(form, file.label)
        self.context.findings.note_header((form.name,), ())

    def open_table(self, table: Table, sure: bool = True) -> RowReader[Batch]:
        """A few rows can mislead, so unless there are enough to be `sure`, they must name one of the model's assets."""
        context = self.context
        if columns := ignition_names(table):
            return _TagNames(context, *columns)
        familiar = context.is_familiar(table.plain_names)
        table = replace(table, one_of_several=self._several)
        options = suited(context.options_for(familiar), context.options, table)
        layout = choose_layout(table, options, context.expected, context.diagnostics if sure else Diagnostics())
        layout = as_in_the_history(table, layout, context.usual) if familiar else layout
        self._check_assets(table, layout, sure)
        order, settled = self._date_order(table, layout)
        context.admit(layout.form, table.label)
        if not context.findings.roles:
            context.findings.flags, context.findings.named_by = flags_for(table, layout), layout.named_by
            context.findings.settled |= good_codes(table, layout)
        context.findings.note_header(tuple(table.plain_names), layout.roles)
        return ReadingExtractor(table, layout, order, context, settled)

    def _check_assets(self, table: Table, layout: TableLayout, sure: bool) -> None:
        """A stray table in a watched folder must not move the watch's clock."""
        if not (expected := self.context.expected):
            return
        expected.check_kind(layout.form.kind, table.label)
        names = [name.partition(CHANNEL)[0] for group in layout.groups for name in group.names]
        if layout.assets:
            keys = dict.fromkeys(zip(*(table.sample[place] for place in layout.assets), strict=True))
            names = [
                ".".join(self.context.assets.aliases.get(cell, cell) for cell in key) + name
                for key in keys
                for name in dict.fromkeys(names)
            ]
        if not any(map(expected.ending, names)) and (
            not sure or (expected.kind == "process" and layout.form.wide and len(names) > 1)
        ):
            raise NoReadingsError(
                f"{table.label}: this looks like another plant: it has none of the model's assets. The model knows "
                f"{listed(expected.names, 3)}; the data has {listed(names, 3)}. Use a model that learned from "
                "such an export."
            )

    def _date_order(self, table: Table, layout: TableLayout) -> tuple[str | None, bool]:
        """The order, and whether further rows cannot change it."""
        context, columns = self.context, layout.groups[0].timing.columns
        if not columns or not is_open(table.sample[columns[0]]):
            return context.options.date_order, True
        if not (order := context.options.date_order):
            timed = len(layout.groups) > 1 or len(columns) > 1 or has_clock(table, columns[0])
            near = [context.expected.end, *self._near()] if context.expected and context.expected.end else []
            order = self.dates.settle(_dates(table, columns[0]), timed, near, table.label)
            context.diagnostics.guess("date order", f"{order}, {ORDERS[order]}", "--date-order")
        context.findings.settled["date_order"] = order
        return order, bool(context.options.date_order or self.dates.known)


def _parts(
    file: InputFile,
    context: ReadContext,
    open_table: Callable[[Table, bool], RowReader[T]],
    refusals: list[NoReadingsError],
) -> Iterator[T | MeterFile]:
    """What is made of the rows of each table in the file, or the meter format that it is."""
    try:
        if format_of(head := file.head(OPENING)) == "text":
            yield from _text(file, TextStream(TextState(file.label), context, open_table, file.path))
            return
        for source in open_file(file, head, context):
            try:
                yield from [source] if isinstance(source, MeterFile) else _rows(source, open_table)
            except NoReadingsError as refusal:
                refusals.append(refusal)
    except NoReadingsError as refusal:
        refusals.append(refusal)


def _text(file: InputFile, stream: TextStream[T]) -> Iterator[T]:
    waiting: list[bytes] = []
    for block in file.blocks():
        waiting.append(block)
        size = min(8 * _FEWEST_BLOCK_ROWS * stream.width, 8 * archives.BLOCK)
        if len(block) == archives.BLOCK and sum(map(len, waiting)) >= size:
            yield from stream.feed(b"".join(waiting))
            waiting = []
    yield from stream.feed(b"".join(waiting), last=True)


def _rows(table: Table, open_table: Callable[[Table, bool], RowReader[T]]) -> Iterator[T]:
    reader = open_table(table, True)
    for frame in table.frames(reader.numbers):
        yield from reader.take(frame)
    reader.account()


def _dates(table: Table, column: int) -> Iterator[pl.Series]:
    """The sample first, as it is nearly always enough."""
    yield pl.Series(table.sample[column], dtype=pl.String)
    yield from (frame.to_series(column) for frame in table.frames(()))


def _all_dates(files: Sequence[InputFile], context: ReadContext) -> Iterator[pl.Series]:
    scratch = ReadContext(context.options, context.expected)
    for file in files:
        with suppress(InputError):
            for inner in unpack(file):
                yield from (
                    part for part in _parts(inner, scratch, partial(_Dates, scratch), []) if isinstance(part, pl.Series)
                )


class _PlainRowReader:
    """A `RowReader` with nothing to parse, settle or account for."""

    numbers, settled = (), True

    def account(self) -> None:
        pass


class _Dates(_PlainRowReader):
    def __init__(self, context: ReadContext, table: Table, sure: bool) -> None:
        self._columns = find_timing(table, context.options_for(context.is_familiar(table.plain_names))).columns[:1]

    def take(self, frame: pl.DataFrame) -> list[pl.Series]:
        return [frame.to_series(column) for column in self._columns]


class _TagNames(_PlainRowReader):
    def __init__(self, context: ReadContext, key: int, path: int) -> None:
        self._aliases, self._columns = context.assets.aliases, [key, path]

    def take(self, frame: pl.DataFrame) -> list[Batch]:
        rows = frame[:, self._columns].drop_nulls().iter_rows()
        self._aliases.update({str(number).strip().removesuffix(".0"): str(name) for number, name in rows})
        return []
