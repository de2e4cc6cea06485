"""A table, whatever kind of file it came from."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import PurePath

import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.wording import listed
from mainswatch.read.text.cells import Sort, name_key, numbers_in, plain_name, sort_of_column, words_of
from mainswatch.read.text.header import Header

FRAME_CELLS = 6_000_000
SHEET_NAME = "sheet name"
"""A detail of each sheet of a workbook that has several."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column, as its name and its first cells show it."""

    place: int
    name: str
    plain: str
    sort: Sort
    cells: Sequence[str]

    @property
    def title(self) -> str:
        return self.name or f"column {self.place + 1}"

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.name)

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.filled))

    @cached_property
    def numbers(self) -> list[float]:
        return numbers_in(self.filled)

    @cached_property
    def whole(self) -> bool:
        if self.sort != "number" or not all(map(float.is_integer, numbers_in(self.filled[:8]))):
            return False
        return bool(self.numbers) and all(map(float.is_integer, self.numbers))

    @property
    def constant(self) -> bool:
        return len(self.distinct) == 1

    @property
    def unique(self) -> bool:
        """Whether nearly every row has a cell of its own."""
        return len(self.distinct) > max(0.9 * len(self.filled), 1)

    @property
    def counts_rows(self) -> bool:
        """Whether nearly every row is one more than the last, or one less."""
        if not (self.whole and self.unique):
            return False
        return sum(abs(later - earlier) == 1 for earlier, later in pairwise(self.numbers)) > 0.9 * (
            len(self.numbers) - 1
        )


def places_of(columns: Iterable[Column]) -> tuple[int, ...]:
    return tuple(column.place for column in columns)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are known by their place, as names may be missing or doubled."""

    label: str
    names: tuple[str, ...]
    sample: tuple[Sequence[str], ...]
    """The first cells of each column, as tidy text."""
    frames: Callable[[Collection[int]], Iterator[pl.DataFrame]]
    """The rows at hand, a frame at a time. The columns that are named should hold numbers, and may be parsed so."""
    path: PurePath | None = None
    first_line: int = 1
    line_word: str = "line"
    decimal: str | None = None
    """The decimal mark, where the file shows it."""
    details: Mapping[str, str] = field(default_factory=dict)
    """What the lines above the header say."""
    captions: tuple[str, ...] = ()
    """What stands below each name, if anything does."""
    one_of_several: bool = False
    """Whether other files are read with it, so that each may be an asset of its own."""
    format: str | None = None
    """The format, where the file's structure shows it."""

    @classmethod
    def below(cls, header: Header, label: str, path: PurePath, first_line: int) -> "Table":
        """With no rows at hand yet, but for those of its sample."""
        return cls(
            label,
            header.names,
            header.sample,
            lambda _: iter(()),
            path,
            first_line,
            details=header.details,
            captions=header.captions,
        )

    @cached_property
    def sorts(self) -> list[Sort]:
        return [sort_of_column(cells) for cells in self.sample]

    @cached_property
    def plain_names(self) -> list[str]:
        return [plain_name(name) for name in self.names]

    @cached_property
    def columns(self) -> list[Column]:
        facts = zip(self.names, self.plain_names, self.sorts, self.sample, strict=True)
        return [Column(place, *own) for place, own in enumerate(facts)]

    def detail_column(self, name: str) -> Column:
        """A detail, as if it stood beside every row."""
        return Column(-1, name, plain_name(name), "text", [self.details[name]])

    def without(self, places: Collection[int]) -> "Table":
        """With these columns nameless and empty."""
        names = tuple("" if place in places else name for place, name in enumerate(self.names))
        sample = tuple([""] * len(cells) if place in places else cells for place, cells in enumerate(self.sample))
        return replace(self, names=names, sample=sample) if places else self

    def find(self, *plain_names: str) -> int | None:
        """The column with the first of these names that the table has."""
        return next((self.plain_names.index(name) for name in plain_names if name in self.plain_names), None)

    @cached_property
    def _places(self) -> dict[str, int]:
        """The first column of each title."""
        return {name_key(self.title(column)): column for column in reversed(range(len(self.names)))}

    def lookup(self, name: str) -> int | None:
        """The column that a user means by a name or, failing that, by a number."""
        if (column := self._places.get(name_key(name))) is not None:
            return column
        if (column := self.find(plain_name(name) or name)) is not None:
            return column
        return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(self.names) else None

    def named(self, names: Sequence[str], flag: str) -> list[int]:
        """The columns that the user named. Several may be joined by `+` or commas."""
        found: list[int] = []
        for name in names:
            choices = (
                [self.lookup(part.strip()) for part in parts] for parts in ([name], name.split("+"), name.split(","))
            )
            if (places := next((places for places in choices if None not in places), None)) is None:
                raise InputError(
                    f"{self.label}: there is no column {name!r}. Give {flag} one of "
                    f"{listed([repr(self.title(column)) for column in range(len(self.names))], 8)}."
                )
            found += [place for place in places if place is not None]
        return list(dict.fromkeys(found))

    def title(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def place(self, row: int) -> str:
        """Where a row is, for a message. Rows count from 0."""
        return f"{self.label}, {self.line_word} {self.first_line + row:,}"
