"""A table while its layout is being guessed: what the user said of it, and what has been settled so far."""

import re
from collections.abc import Sequence

from mainswatch.errors import InputError
from mainswatch.read.diagnostics import NoReadingsError, quoted
from mainswatch.read.expectation import Expectation
from mainswatch.read.layouts import names, quality
from mainswatch.read.layouts.layout import FILE_NAME, Form, Group, Quality, TableLayout
from mainswatch.read.layouts.roles import EMPTY, Roles, is_idle
from mainswatch.read.options import ReadOptions
from mainswatch.read.tables.table import Column, Table, places_of
from mainswatch.read.text.cells import name_key
from mainswatch.read.times.clock import Timing
from mainswatch.read.units import is_unit, unit_in


class LayoutDraft(Roles):
    """It starts with the time, and with the columns that the user named."""

    def __init__(self, table: Table, timing: Timing, options: ReadOptions, expected: Expectation | None) -> None:
        super().__init__(table, expected)
        self.timing, self.options = timing, options
        self.take([*timing.parts, timing.zone_column])
        self.given = self._named(options.value_column, "--value-column") or self._named(
            options.sum_column, "--sum-column"
        )
        self.judges = self._named(options.quality_column, "--quality-column")
        self.details = [name for name in map(self._detail, options.asset_column) if name]
        """Those that name the asset."""
        self.assets = self._named([name for name in options.asset_column if not self._detail(name)], "--asset-column")
        self.units = [column for column in self.free() if _holds_units(column) and not self.is_known(column.title)]

    def _named(self, given: Sequence[str], flag: str) -> list[Column]:
        self.take(places := self.table.named(given, flag))
        return [self.table.columns[place] for place in places]

    def _detail(self, name: str) -> str | None:
        """The detail that the user means, unless a column has that name."""
        details = [*self.table.details, *([FILE_NAME] if self.table.path else [])]
        found = (detail for detail in details if name_key(detail) == name_key(name))
        return next(found, None) if self.table.lookup(name) is None else None

    def _text_of(self, detail: str) -> str:
        return self.table.path.stem if detail == FILE_NAME and self.table.path else self.table.details[detail]

    def numeric(self) -> list[Column]:
        return [column for column in self.free() if column.sort == "number" and not quality.judges_a_reading(column)]

    def take_qualities(self, single: bool, letters: bool) -> tuple[Quality, ...]:
        """`single` says that any status column is about the readings. `letters` is as for `quality.quality`."""
        free = self.free()
        pairs = dict(
            quality.paired(sorted([*free, *self.given, *self.judges], key=lambda column: column.place), self.judges)
        )
        judges = self.judges
        if not judges:
            test = quality.judges_a_reading if single else quality.judges_a_row
            judges = [c for c in free if (c in pairs or test(c)) and not self.is_known(c.title)]
            judges = judges[1:] if len(judges) == len(free) and not self.given else judges  # a table of just a status
        self.take(places_of(judges))
        found = tuple(quality.quality(c, pairs[c].place if c in pairs else None, letters) for c in judges)
        for column, own in zip(judges, found, strict=True):
            if not self.judges and quality.is_unclear(column, own):
                raise InputError(
                    f"{self.table.label}: it is not clear which codes of {quoted(column.title)} mean good. To "
                    "keep only "
                    "its commonest, give it as --quality-column; to keep all readings, as --ignore-column."
                )
        return found

    def take_values(self, values: Sequence[Column]) -> None:
        """All that is still free is then ignored."""
        if not values or (len(values) == 1 and values[0].sort == "empty" and not self.assets):
            raise NoReadingsError(f"{self.table.label}: it has times, but no column of readings. Give --value-column.")
        self.take(places_of(values))
        for column in self.free():
            self.ignore([column], EMPTY if column.sort == "empty" else "not the column of values")

    def unit_column(self, value: Column) -> Column | None:
        """Of several, the one that is named after the column of values, or else the next to its right."""
        units = [column for column in self.units if column not in self.assets]
        own = [column for column in units if value.plain and column.plain.startswith(value.plain)]
        return next(iter([*own, *(column for column in units if column.place > value.place), *units]), None)

    def wide(self, form: Form, group: Group, judged: tuple[Quality, ...]) -> TableLayout:
        columns = [self.table.columns[place] for place in group.values]
        idle = (
            [] if self.given else [column for column in columns if is_idle(column) and not self.is_known(column.title)]
        )
        return TableLayout(
            form, (group,), qualities=judged, idle=frozenset(places_of(idle) if len(idle) < len(columns) else ())
        )

    def lone_name(self, title: str, patterns: Sequence[str]) -> str:
        """What a row's one value is called, beside any asset columns.

        Without those, it is named by a detail above the header whose name is of these patterns, by its file if there
        are several, or by the `title` of its column. If the model knows one of these names, it is that.
        """
        if self.assets or self.details:
            return ".".join([""] * bool(self.assets) + list(map(self._text_of, self.details)))
        table = self.table
        details = [detail for detail in (names.detail(table, *patterns), FILE_NAME if table.path else None) if detail]
        several = table.one_of_several and (self.expected is None or len(self.expected.names) > 1)
        known = [detail for detail in details if self.is_known(self._text_of(detail))]
        if self.options.layout == "wide" or (not known and self.is_known(title) and not several):
            return title
        self.details = (known or [detail for detail in details if detail != FILE_NAME or several])[:1]
        return self._text_of(self.details[0]) if self.details else title

    def titles(self, values: Sequence[Column]) -> tuple[str, ...]:
        """What each of several values is called, beside any asset columns. Columns that share a name are numbered."""
        start = "." * bool(self.assets) + "".join(f"{self._text_of(detail)}." for detail in self.details)
        titles, seen = [], dict[str, int]()
        for column in values:
            seen[key] = count = seen.get(key := name_key(column.title), 0) + 1
            titles.append(start + (column.title if count == 1 else f"{column.title} ({count})"))
        return tuple(titles)


def _holds_units(column: Column) -> bool:
    if column.sort != "text":
        return False
    named = bool(re.fullmatch(names.UNIT, column.plain))
    known = [is_unit(cell) or (named and unit_in(cell) is not None) for cell in column.distinct[:20]]
    if named:
        return any(known) or not any(re.search(r"\d$", cell) for cell in column.distinct)
    return all(known) and max(map(len, column.distinct)) > 1
