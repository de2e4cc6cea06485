"""What putting tags and meters on a grid have in common."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats, Times
from mainswatch.evidence.clock import EARLIEST, LATEST
from mainswatch.evidence.grid import Grid
from mainswatch.read.diagnostics import Diagnostics
from mainswatch.read.readings.assets import AssetIndex
from mainswatch.read.readings.batch import Batch

G = TypeVar("G", bound=Grid)

CHUNK_CELLS = 5_000_000


@dataclass(frozen=True)
class WindowGrid:
    """Window `n` is labelled `origin + n * step`, and takes the readings from `lead` before that."""

    step: int
    origin: int = 0
    lead: int = 0

    def of(self, times: Times) -> Times:
        return (times + (self.lead - self.origin)) // self.step

    def at(self, moment: int) -> int:
        return (int(moment) + self.lead - self.origin) // self.step

    def opens(self, window: int) -> int:
        """The earliest reading that falls in it."""
        return int(window) * self.step + self.origin - self.lead

    def labels(self, windows: Times) -> Times:
        return windows * self.step + self.origin


@dataclass(frozen=True, eq=False)
class Metering:
    """What the values of a fleet are."""

    registers: Bools
    """For each series, whether it is a register rather than use."""
    others: bool
    """The same for any series that is not listed."""
    scale: float = 1.0
    """From power to energy, and into `unit`."""
    unit: str | None = None
    leap: float = math.inf
    """A register that has only been zero, and then rises by more than this, was not being read."""


@dataclass(frozen=True, eq=False)
class GridState:
    """All that a resampler remembers, as plain data."""

    waiting: tuple[Batch, ...]
    closed: int
    held: Floats = field(default_factory=lambda: np.empty(0))
    held_since: Times = field(default_factory=lambda: np.empty(0, np.int64))
    owed: tuple[int, int] = (0, 0)
    meters: bytes = b""


class Resampler(Generic[G]):
    """Feed it batches, each in time order, and it gives each window once a later reading shows it to be complete.

    However the readings are cut into batches, the same windows come out. Readings for a window that has been given
    out are counted as late. A chunk has the assets that the assets had when the chunk was made.
    """

    def __init__(self, windows: WindowGrid, assets: AssetIndex, zone: str | None, diagnostics: Diagnostics) -> None:
        self.windows, self._assets, self._zone, self._diagnostics = windows, assets, zone, diagnostics
        self._open: list[Batch] = []
        self.closed = EARLIEST
        """A reading from before this is late."""

    def feed(self, batches: Sequence[Batch]) -> Iterator[G]:
        for batch in batches:
            if len(batch) and batch.times[0] < self.closed:
                self._diagnostics.count("late", batch.between(EARLIEST, self.closed).listed().series)
                batch = batch.between(self.closed, LATEST)
            if len(batch):
                self._open.append(batch)
        if self._open:
            yield from self.flush(max(int(batch.times[-1]) for batch in self._open))

    def flush(self, until: int | None = None) -> Iterator[G]:
        """No more readings will come from before `until`; without it, none at all."""
        if until is not None:
            beyond = self.windows.at(until)
        elif self._open:
            beyond = self.windows.at(max(int(batch.times[-1]) for batch in self._open)) + 1
        else:
            return
        if (edge := self.windows.opens(beyond)) > self.closed:
            done = [part for batch in self._open if len(part := batch.between(EARLIEST, edge))]
            self._open = [part for batch in self._open if len(part := batch.between(edge, LATEST))]
            self.closed = edge
            yield from self._close(done, beyond)

    def state(self) -> GridState:
        return GridState(tuple(self._open), self.closed)

    def restore(self, state: GridState) -> None:
        """Go on from the state of a resampler with the same plan, whose assets has been restored too."""
        if any(len(b) and not 0 <= b.series.min() <= b.series.max() < len(self._assets.owners) for b in state.waiting):
            raise ValueError("the waiting readings are of unknown assets")
        self._open, self.closed = list(state.waiting), state.closed

    def _close(self, batches: list[Batch], beyond: int) -> Iterator[G]:
        """The windows before `beyond` that are still to be given out, of which these are all the readings."""
        raise NotImplementedError

    @property
    def _chunk_rows(self) -> int:
        return max(CHUNK_CELLS // max(len(self._assets.names), 1), 1)
