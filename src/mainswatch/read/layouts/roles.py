"""One role for each column of a table, and the reasons for which a column holds no readings."""

import re
from collections.abc import Iterable

from mainswatch.evidence.recording import ColumnRole
from mainswatch.read.expectation import Expectation
from mainswatch.read.layouts import names, quality
from mainswatch.read.layouts.layout import TableLayout
from mainswatch.read.layouts.timing import is_time_name
from mainswatch.read.tables.table import Column, Table
from mainswatch.read.text.cells import names_a_time
from mainswatch.read.text.words import is_missing, is_mode
from mainswatch.read.times.clock import epoch_unit, is_serial

EMPTY, AN_ID, FOLDER = "empty", "an id", "the name of a folder"

_MONEY = re.compile(r"[-(]?[$€£¥]\s?-?[0-9.,]+\)?|-?[0-9.,]+\s?([$€£¥]|EUR|USD|GBP)")
_LONG_ID = 10
"""A number of this many digits that never changes is no reading."""


class Roles:
    """The columns that are still free, and why each ignored one is ignored."""

    def __init__(self, table: Table, expected: Expectation | None) -> None:
        self.table, self.expected = table, expected
        self._taken: set[int] = set()
        self.ignored: dict[int, str] = {}

    def free(self) -> list[Column]:
        return [column for column in self.table.columns if column.place not in self._taken]

    def take(self, places: Iterable[int | None]) -> None:
        for place in places:
            if place is not None:
                self._taken.add(place)
                self.ignored.pop(place, None)

    def ignore(self, columns: Iterable[Column], why: str) -> None:
        for column in columns:
            self._taken.add(column.place)
            self.ignored[column.place] = why

    def is_known(self, name: str) -> bool:
        """Whether the model has an asset of this name. Such a column is read, whatever else it looks like."""
        return bool(self.expected and self.expected.ending(name))

    def ignore_what_is_no_reading(self, columns: Iterable[Column], first_time: int) -> None:
        """`first_time` is the place of the time. Exports put their row numbers and ids before it."""
        for column in columns:
            if (why := _why_no_reading(column, column.place < first_time)) and not self.is_known(column.title):
                self.ignore([column], why)


def _why_no_reading(column: Column, leading: bool) -> str | None:
    if column.name.endswith("="):
        return FOLDER
    if column.sort in ("stamp", "clock") or (
        re.search("time|date|epoch|unix|elapsed", column.plain) and is_time_name(column.name)
    ):
        return "a further time"
    if column.sort == "empty":
        nameless = not column.name or re.fullmatch(r"unnamed\d+", column.plain)
        return EMPTY if nameless or names.names_notes(column) or names.names_a_price(column) else None
    if names.names_a_price(column) or (column.sort == "text" and all(map(_MONEY.fullmatch, column.distinct[:20]))):
        return "a price"
    if quality.describes_a_reading(column):
        return "a grade, or the like, of a reading"
    if column.sort == "text":
        return _why_no_states(column)
    if names_a_time(column.name) and "run" not in column.plain and _holds_times(column.numbers):
        return "a further time"
    if names.names_a_position(column):
        return "a position"
    if names.names_a_calendar_part(column) and column.whole:
        return "a further part of the time"
    counter = names.names_a_counter(column)
    if (counter or leading) and (column.counts_rows or (counter and leading and column.whole and column.unique)):
        return "a row counter"
    return AN_ID if _is_numeric_id(column) else None


def _holds_times(numbers: list[float]) -> bool:
    """Seconds since 1970 or a spreadsheet's days."""
    if len(set(numbers)) < 3 or max(numbers) > 1.05 * min(numbers):
        return False
    return bool(epoch_unit(numbers[0])) or (
        is_serial(numbers[0])
        and all(abs(n * 1440 - round(n * 1440)) < 0.001 for n in numbers)
        and len({n % 1 for n in numbers}) > 20
    )


def _why_no_states(column: Column) -> str | None:
    if names.names_notes(column) or names.names_a_calendar_part(column):
        return "notes" if names.names_notes(column) else "a further part of the time"
    texts = [cell for cell in column.distinct if not is_missing(cell)]
    if texts and not any(map(is_mode, texts)) and (names.names_an_id(column) or (column.unique and len(texts) > 20)):
        return AN_ID
    return None


def _is_numeric_id(column: Column) -> bool:
    """An id is the same in every row or differs in each. `Alarm code`, which comes and goes, is a tag."""
    first = column.filled[0]
    if not first.isdecimal():
        return False
    if len(first) >= _LONG_ID or (len(first) > 2 and first[0] == "0" and first.strip("0")):
        return column.constant or (names.names_an_id(column) and column.whole)
    if column.plain in ("meter", "zähler", "zaehler") or not names.names_an_id(column):
        return False
    return (column.constant and int(first) > 0) or (column.whole and column.unique and len(column.filled) > 20)


def is_idle(column: Column) -> bool:
    """Whether a column of a wide table has yet to show that it is an asset."""
    if column.sort == "text":
        return column.constant and not is_mode(column.filled[0]) and not is_missing(column.filled[0])
    return column.sort == "empty" or (column.constant and quality.judges_a_reading(column))


def stated(table: Table, layout: TableLayout, ignored: dict[int, str]) -> tuple[ColumnRole, ...]:
    """The role that each column has in `layout`."""
    found = {place: ("ignored", why) for place, why in ignored.items()}
    for group in layout.groups:
        parts = group.timing.parts
        found |= dict.fromkeys(parts, ("time" if len(parts) == 1 else "part of a time", ""))
        for place, unit in zip(group.values, group.units or [None] * len(group.values), strict=True):
            found[place] = ("value", "once it changes" if place in layout.idle else f"in {unit}" if unit else "")
    singles = {"zone": layout.groups[0].timing.zone_column, "unit": layout.unit_column, "label": layout.label}
    found |= {place: (role, "") for role, place in singles.items() if place is not None}
    found |= dict.fromkeys(layout.channels, ("channel", "")) | dict.fromkeys(layout.assets, ("asset id", ""))
    found |= {place: ("channel", f"only {text!r} is read") for place, text in layout.where}
    for judge in layout.qualities:
        found[judge.column] = ("quality", "" if judge.only is None else f"of {table.title(judge.only)}")
    unused = ("ignored", "this layout has no use for it")
    return tuple(
        ColumnRole(column.title, *found.get(column.place, unused if column.filled else ("ignored", EMPTY)))
        for column in table.columns
    )
