"""Evidence too long to hold at once, and what is known of where it came from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from mainswatch.evidence.base import Evidence, Kind
from mainswatch.evidence.points import WIRE, NamedPoint

E = TypeVar("E", bound=Evidence)

Progress = Callable[[str, float | None], None]
"""Told what is under way and, where that is known, how far it has come from 0 to 1."""


def no_progress(task: str, done: float | None) -> None:
    """The `Progress` of a caller who does not watch."""


@dataclass(frozen=True)
class Guess:
    """Something a reader worked out, and the flag that overrides it."""

    what: str
    value: str
    flag: str | None = None


@dataclass(frozen=True)
class ColumnRole:
    """What one column of a table was taken for."""

    name: str
    role: str
    note: str = ""
    """Why it is ignored, or what it belongs to."""


@dataclass(frozen=True)
class Conventions:
    """How a table was read. A model keeps those of its history, and new data is read from there."""

    header: tuple[str, ...]
    """The plain names of the first table's columns, or the name of its format."""
    flags: dict[str, tuple[str, ...]]
    """The options that describe a table with that header."""
    guesses: dict[str, str]
    """What was settled without them, by the name of its option."""
    units: dict[str, str]
    """Of each tag that named a unit."""
    points: tuple[NamedPoint, ...] = ()
    """The point list by which values were read off the wire."""

    @property
    def from_wire(self) -> bool:
        return self.header == (WIRE,)


@dataclass(eq=False)
class Recording(Generic[E]):
    """Evidence that can be gone through any number of times, in non-empty chunks of bounded size and in time order.

    Every chunk of a table has the same names in the same order.
    """

    kind: Kind
    chunks: Callable[[], Iterator[E]]
    label: str = "the data"
    """What messages call it: usually the file's name."""
    layout: str = "in memory"
    files: tuple[Path, ...] = ()
    span: tuple[int, int] | None = None
    """Start and end, where they are known without going through it."""
    pace: int | None = None
    """Of a fleet read from a table: the time that one reading covers, or an hour if it is less."""
    guesses: list[Guess] = field(default_factory=list)
    columns: list[ColumnRole] = field(default_factory=list)
    conventions: Conventions | None = None
    warnings: list[str] = field(default_factory=list)
    """What was cleaned, dropped or doubted. Complete once the chunks have been gone through."""
    cleaned: dict[str, Mapping[str, int]] = field(default_factory=dict)
    """For each cause, such as `bad quality`, how many readings of each asset it cost."""

    zone_given: bool = False
    """Whether the user named its time zone."""

    def __iter__(self) -> Iterator[E]:
        return self.chunks()

    def whole(self) -> E:
        """All of it in memory at once."""
        chunks = list(self)
        return type(chunks[0]).join(chunks)

    @classmethod
    def of(cls, evidence: E) -> "Recording[E]":
        return cls(evidence.kind, lambda: iter([evidence]), span=(evidence.start, evidence.end))
