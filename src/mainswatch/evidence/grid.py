"""Readings of named assets at a regular step: historian tags and meter fleets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.base import Kind, asset_key
from mainswatch.evidence.clock import EARLIEST, HOUR, to_datetime, to_nanos


@dataclass(frozen=True, eq=False)
class Grid:
    """`values[i, j]` is asset `names[j]` in the window of `step` nanoseconds from `times[i]`; NaN is missing.

    Times rise by whole steps. A window with no reading at all may be left out, so a gap of years costs nothing.
    """

    kind: ClassVar[Kind]

    times: Times
    step: int
    names: tuple[str, ...]
    values: Floats
    zone: str | None = None
    shifts: tuple[tuple[int, int], ...] = field(default=(), kw_only=True, repr=False)
    """From each of these moments on, the nanoseconds that put its wall clock in step with that of a model's history."""

    def __post_init__(self) -> None:
        if self.values.shape != (len(self.times), len(self.names)):
            raise ValueError(f"{self.values.shape} values for {len(self.times)} times and {len(self.names)} names")

    def __len__(self) -> int:
        return len(self.times)

    @property
    def start(self) -> int:
        return int(self.times[0])

    @property
    def end(self) -> int:
        return int(self.times[-1]) + self.step

    def shift_at(self, times: Times) -> Times:
        moments, shifts = np.array([(EARLIEST, 0), *self.shifts], np.int64).T
        return np.asarray(shifts[np.searchsorted(moments, times, side="right") - 1])

    def wall_times(self, times: Times) -> Times:
        """`times` by the wall clock, which is what demand follows."""
        walls = times + self.shift_at(times) if self.shifts else times
        if self.zone is None:
            return walls
        hours, places = np.unique(times // HOUR * HOUR, return_inverse=True)
        local = np.array([to_nanos(to_datetime(hour, self.zone), None) for hour in hours.tolist()], np.int64)
        return np.asarray(walls + (local - hours)[places])

    def rows(self, which: slice | Bools) -> Self:
        return replace(self, times=self.times[which], values=self.values[which])

    def between(self, since: int, until: int) -> Self:
        return self.rows(slice(*np.searchsorted(self.times, [since, until])))

    def without(self, since: int, until: int) -> Self:
        keep = (self.times <= since - self.step) | (self.times >= until)
        return self if keep.all() else self.rows(keep)

    def select(self, names: tuple[str, ...]) -> Self:
        """These assets in this order, matched by `asset_key`. One that is not here is all missing."""
        if names == self.names:
            return self
        columns = _columns(self.names, names)
        if not self.names:
            return replace(self, names=names, values=np.full((len(self), len(names)), np.nan, self.values.dtype))
        values = self.values.take(columns, axis=1)
        values[:, columns < 0] = np.nan
        return replace(self, names=names, values=values)

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        if len(chunks) == 1:
            return chunks[0]
        names = chunks[0].names
        if any(chunk.names != names for chunk in chunks[1:]):
            spellings = dict.fromkeys(name for names in dict.fromkeys(c.names for c in chunks) for name in names)
            names = tuple({asset_key(name): name for name in spellings}.values())
        times = np.concatenate([chunk.times for chunk in chunks])
        values = np.concatenate([chunk.select(names).values for chunk in chunks])
        return replace(chunks[-1], times=times, names=names, values=values)


@lru_cache(maxsize=2)
def _columns(names: tuple[str, ...], wanted: tuple[str, ...]) -> Ints:
    """The place of each wanted name, or -1. Chunk after chunk asks the same of a large fleet."""
    place = {asset_key(name): column for column, name in enumerate(names)}
    return np.array([place.get(asset_key(name), -1) for name in wanted], dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Signals(Grid):
    """SCADA historian tags, as float64."""

    kind: ClassVar[Kind] = "process"

    states: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    """For each tag that was text, by `asset_key`: the text behind each number. A text always gets the same number."""


@dataclass(frozen=True, eq=False)
class Fleet(Grid):
    """What each meter used in each hour, as float32, in the file's own unit."""

    kind: ClassVar[Kind] = "meters"

    unit: str | None = None
    """The unit, where the file names it."""
