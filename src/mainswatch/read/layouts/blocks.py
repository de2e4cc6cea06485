"""Tables whose rows have several times: a day with a column for each of its parts, and tables side by side."""

import re
from collections.abc import Callable

import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.clock import DAY
from mainswatch.read.layouts.draft import LayoutDraft
from mainswatch.read.layouts.layout import Group
from mainswatch.read.layouts.timing import has_clock
from mainswatch.read.tables.table import Column, Table
from mainswatch.read.text.cells import sort_of
from mainswatch.read.times.clock import Timing
from mainswatch.read.times.order import DateOrder, is_open
from mainswatch.read.times.stamps import NO_TIME, parse_stamps

_PARTS_OF_A_DAY = (24, 48, 96, 144, 288)
_SHAPES = (
    r"(?i)\D{0,30}[0-2]?\d[:.h][0-5]\d\b.*|\d\d?\s?[ap]m\b.*|\d\d?\s?-\s?\d\d?\s?h?",
    r"(?i)(hh|h|hr|hour|he|hora|interval|int|period|p|sp|q)[ _-]?(ending)?[ _-]?\d{1,3}(\D.*)?",
)
_ANY_NUMBERED = r"\D*\d{1,4}"


def part_groups(draft: LayoutDraft, name: Callable[[], str]) -> tuple[Group, ...]:
    """Where a row is a day and each column a part of it, or the other way round: a group for each such column."""
    table, timing = draft.table, draft.timing
    parts = (
        {}
        if draft.given
        else day_parts(table, timing, bool(draft.assets)) or _days(table, timing, draft.options.date_order)
    )
    if parts:
        draft.take_values(list(parts))
    names = (name(),) if parts else ()
    return tuple(Group(timing, (column.place,), names, shift) for column, shift in parts.items())


def _days(table: Table, timing: Timing, order: str | None) -> dict[Column, int]:
    """Where the rows are times of day, or assets: each column that is named for a date or a time, and that."""
    dated = [
        column for column in table.columns if timing.form in ("clock", "names") and sort_of(column.name) == "stamp"
    ]
    if not dated:
        return {}
    dates = pl.Series([column.name for column in dated])
    if order is None and is_open(dates.to_list()):
        order = DateOrder().settle([dates], True, (), table.label)
    if (days := parse_stamps(dates, order)).offsets is not None:
        raise InputError(
            f"{table.label}: its columns are named for times with a zone. Export it with a row for each time."
        )
    return {column: day for column, day in zip(dated, days.wall.tolist(), strict=True) if day != NO_TIME}


def day_parts(table: Table, timing: Timing, keyed: bool) -> dict[Column, int]:
    """Where a row is a day: each column that is a part of it, and how long after midnight that begins.

    `keyed` says that a column names the meters, so columns that are merely numbered are not meters themselves.
    """
    if timing.form != "stamp" or len(table.names) < 24 or has_clock(table, timing.columns[0]):
        return {}
    numeric = [column for column in table.columns if column.sort in ("number", "empty")]
    for shape in (*_SHAPES, _ANY_NUMBERED if keyed else r"\d{1,2}"):
        parts = [column for column in numeric if re.fullmatch(shape, column.name)]
        for count in _PARTS_OF_A_DAY:
            spare = len(parts) == count + count // 24 and 2 * len(parts[-1].filled) <= len(parts[-1].cells)
            if len(parts) == count or spare:  # for the day on which clocks go back
                return {column: place * DAY // count for place, column in enumerate(parts[:count])}
    return {}


def second_table(table: Table, timing: Timing) -> list[Column]:
    """The columns from where other times begin under the same name, or far fewer times under any."""
    for first in (table.columns[place] for place in timing.columns[:1]):
        for column in (column for column in table.columns[first.place + 1 :] if column.sort == "stamp"):
            shorter = 2 * len(column.filled) < len(first.filled) and all(column.cells[: len(column.filled)])
            if shorter or (column.name and column.plain == first.plain and column.filled != first.filled):
                return table.columns[column.place :]
    return []
