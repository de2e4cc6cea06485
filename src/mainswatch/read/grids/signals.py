"""Tags on a step. Each window has a tag's last reading in it or, where values hold, its last before."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.grid import Signals
from mainswatch.read.diagnostics import Diagnostics
from mainswatch.read.grids.resampler import CHUNK_CELLS, GridState, Resampler, WindowGrid
from mainswatch.read.readings.assets import AssetIndex
from mainswatch.read.readings.batch import BAD, Batch, follow_on, joined, merged

FOR_EVER = 2**62
LARGE_BATCH = 600_000
"""Batches of this many cells, on average, are given out as they are. Joining them would copy them in every pass."""


@dataclass(frozen=True, eq=False)
class Holding:
    """How many windows a value lasts without a new reading."""

    limits: Ints
    """For each tag. One that is not listed holds for ever."""
    silence: int
    """Once no tag at all has reported for longer than this, the recorder is taken to be off."""


class SignalResampler(Resampler[Signals]):
    def __init__(
        self,
        windows: WindowGrid,
        holding: Holding | None,
        assets: AssetIndex,
        zone: str | None,
        diagnostics: Diagnostics,
    ) -> None:
        super().__init__(windows, assets, zone, diagnostics)
        self._holding, self._reach = holding, holding.silence if holding else 0
        self._values: Floats = np.empty(0)
        self._since: Times = np.empty(0, np.int64)
        """Each tag's last value, and its window."""
        self._owed = (0, 0)
        """The windows still to be given out on the strength of the last reading."""

    def feed(self, batches: Sequence[Batch]) -> Iterator[Signals]:
        yield from super().feed(batches)
        if sum(batch.values.size for batch in self._open) > CHUNK_CELLS:  # a long step over fast data
            self._thin()

    def state(self) -> GridState:
        self._thin()
        return replace(super().state(), held=self._values, held_since=self._since, owed=self._owed)

    def restore(self, state: GridState) -> None:
        super().restore(state)
        self._values, self._since, self._owed = state.held, state.held_since, state.owed

    def _thin(self) -> None:
        """Of the open window, only each tag's last reading matters."""
        if self._open:
            batch = merged(self._open, self._diagnostics)
            lasts = len(batch) - 1 - np.unique(batch.series[::-1], return_index=True)[1]
            self._open = [batch.rows(np.sort(lasts))] if len(batch) else []

    def _close(self, batches: list[Batch], beyond: int) -> Iterator[Signals]:
        chunks = self._as_they_are(batches) or self._scattered(batches, beyond)
        for windows, values in chunks:
            if not values.max(initial=0) < BAD and (values == BAD).any():
                values = np.where(values == BAD, np.nan, values)
            empty = np.flatnonzero(np.isnan(values[:, 0]))
            if len(empty := empty[np.isnan(values[empty]).all(axis=1)]):
                windows, values = np.delete(windows, empty), np.delete(values, empty, axis=0)
            if len(windows):
                names = tuple(self._assets.names)
                states = {asset_key(names[tag]): dict(texts) for tag, texts in self._assets.states.items() if tag >= 0}
                yield Signals(self.windows.labels(windows), self.windows.step, names, values, self._zone, states)

    def _as_they_are(self, batches: list[Batch]) -> list[tuple[Times, Floats]] | None:
        """The short way, for rows that have every tag and a window each."""
        batches, tags = sorted(batches, key=lambda batch: int(batch.times[0])), np.arange(len(self._assets.names))
        if self._holding or not batches or not follow_on(batches):
            return None
        if not all(batch.tiled and np.array_equal(batch.series, tags) for batch in batches):
            return None
        windows = self.windows.of(np.concatenate([batch.times for batch in batches]))
        if not (np.diff(windows) > 0).all():
            return None
        if len(windows) * len(tags) < LARGE_BATCH * len(batches):
            batches = [joined(batches)]
        parts = np.split(windows, np.cumsum([len(batch) for batch in batches[:-1]], dtype=np.int64))
        return [(own, batch.values.astype(np.float64, copy=False)) for own, batch in zip(parts, batches, strict=True)]

    def _scattered(self, batches: list[Batch], beyond: int) -> Iterator[tuple[Times, Floats]]:
        batch = merged(batches or [Batch(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0))], self._diagnostics)
        windows = self.windows.of(batch.times)
        new = np.diff(windows, prepend=-FOR_EVER) > 0
        # Each window with readings begins a stretch of rows, and so does what is owed from before.
        starts = np.append(self._owed[0], windows[new])
        ends = np.append(self._owed[1], starts[1:] + 1 + self._reach)
        self._owed = (beyond, int(ends[-1])) if ends[-1] > starts[-1] else (0, 0)
        lengths = (np.minimum(ends, np.append(starts[1:], beyond)) - starts).clip(0)
        lengths[0] *= ends[0] > starts[0]
        offsets = np.cumsum(lengths) - lengths
        rows, total = offsets[np.cumsum(new)], int(lengths.sum())
        for first in range(0, total, self._chunk_rows):
            wanted = np.arange(first, min(first + self._chunk_rows, total))
            stretch = np.searchsorted(offsets, wanted, side="right") - 1
            own = slice(*np.searchsorted(rows, [first, wanted[-1] + 1]))
            values = np.full((len(wanted), len(self._assets.names)), np.nan)
            values[rows[own] - first, batch.series[own]] = batch.values[own]  # the last assignment stays
            windows = starts[stretch] + wanted - offsets[stretch]
            yield windows, self._held(windows, values, self._holding) if self._holding else values

    def _held(self, windows: Times, values: Floats, holding: Holding) -> Floats:
        width = values.shape[1]
        before = np.pad(self._values, (0, width - len(self._values)), constant_values=np.nan)
        source = np.where(np.isnan(values), np.int32(-1), np.arange(len(values), dtype=np.int32)[:, None])
        np.maximum.accumulate(source, axis=0, out=source)
        values = np.where(source < 0, before, np.take_along_axis(values, source, axis=0))
        since = np.where(source < 0, np.pad(self._since, (0, width - len(self._since))), windows[source])
        self._values, self._since = values[-1].copy(), since[-1].copy()
        limits = np.pad(holding.limits[:width], (0, max(width - len(holding.limits), 0)), constant_values=FOR_EVER)
        values[windows[:, None] - since > limits] = np.nan
        return values
