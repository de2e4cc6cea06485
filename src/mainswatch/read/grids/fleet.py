"""Meters on an hourly grid. Use is added to the hour in which it began or, where only that is known, ended."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mainswatch.evidence.arrays import Floats, Times
from mainswatch.evidence.clock import EARLIEST, HOUR
from mainswatch.evidence.grid import Fleet
from mainswatch.read.diagnostics import Diagnostics
from mainswatch.read.grids import use
from mainswatch.read.grids.resampler import GridState, Metering, Resampler, WindowGrid
from mainswatch.read.readings.assets import AssetIndex
from mainswatch.read.readings.batch import Batch, merged
from mainswatch.read.times.zones import skipped_hours

LONGEST_STEP = 1.9
"""In windows. A longer step of a register spans a gap, and nobody knows when in it the use was."""
LEAST_HOURS = 48
"""However large the fleet, a chunk may be this long. Detectors work by the day, and would have to join shorter ones."""


class FleetResampler(Resampler[Fleet]):
    """Windows of several hours, for meters that are read so seldom, are spread evenly over their hours."""

    def __init__(
        self, windows: WindowGrid, metering: Metering, assets: AssetIndex, zone: str | None, diagnostics: Diagnostics
    ) -> None:
        super().__init__(windows, assets, zone, diagnostics)
        self._metering = metering
        self._state = np.zeros(0, use.METER)
        self._owners = np.zeros(0, np.int64)

    def state(self) -> GridState:
        return replace(super().state(), meters=self._state.tobytes())

    def restore(self, state: GridState) -> None:
        super().restore(state)
        self._state = np.frombuffer(bytearray(state.meters), use.METER)

    def _close(self, batches: list[Batch], beyond: int) -> Iterator[Fleet]:
        if not batches:
            return
        self._enrol()
        latest = np.full(len(self._state), EARLIEST)
        if not all(use.in_order(*_as_matrix(batch), latest) for batch in batches):
            batches = [merged(batches, self._diagnostics)]
        windows = np.unique(np.concatenate([_distinct(self.windows.of(batch.times)) for batch in batches]))
        hours = self.windows.step // HOUR
        for first in range(0, len(windows), size := max(max(self._chunk_rows, LEAST_HOURS) // hours, 1)):
            own = windows[first : first + size]
            grid = np.full((len(own), len(self._assets.names)), np.nan, np.float32)
            for batch in batches:
                self._add(batch.between(self.windows.opens(own[0]), self.windows.opens(own[-1] + 1)), own, grid)
            self._count_faults()
            filled = ~np.isnan(np.fmax.reduce(grid, axis=1))
            if filled.any():
                yield self._hourly(self.windows.labels(own[filled]), grid if filled.all() else grid[filled])

    def _count_faults(self) -> None:
        if self._state["faults"].any():
            for place, cause in enumerate(use.CAUSES):
                self._diagnostics.count(cause, np.arange(len(self._state)), self._state["faults"][:, place])
            self._state["faults"] = 0

    def _enrol(self) -> None:
        known, metering = len(self._state), self._metering
        if len(self._owners) < len(self._assets.owners):
            self._owners = np.array(self._assets.owners, np.int64)
        if known < len(self._owners):
            new = np.zeros(len(self._owners) - known, use.METER)
            new["level"] = new["last"] = new["former"] = np.nan
            new["register"] = metering.others
            new["register"][: len(metering.registers[known:])] = metering.registers[known:]
            for series in (
                range(max(known, len(metering.registers)), len(self._owners)) if self._assets.registers else ()
            ):
                new["register"][series - known] = self._assets.registers.get(series, metering.others)
            state = np.zeros(len(self._owners), use.METER)
            state[:known], state[known:] = self._state, new
            self._state = state

    def _add(self, batch: Batch, windows: Times, grid: Floats) -> None:
        if len(batch):
            skipped = skipped_hours(batch.times) if self._zone is None else batch.times[:0]
            longest = use.longest_steps(batch.times, int(LONGEST_STEP * self.windows.step), skipped)
            rows = np.searchsorted(windows, self.windows.of(batch.times))
            use.add_use(*_as_matrix(batch), rows, longest, self._metering.leap, self._owners, self._state, grid)

    def _hourly(self, times: Times, grid: Floats) -> Fleet:
        hours = self.windows.step // HOUR
        if hours > 1:
            times, grid = (times[:, None] + HOUR * np.arange(hours)).ravel(), np.repeat(grid, hours, axis=0)
        if hours > 1 or self._metering.scale != 1:
            grid *= np.float32(self._metering.scale / hours)
        return Fleet(times, HOUR, tuple(self._assets.names), grid, self._zone, self._metering.unit)


def _as_matrix(batch: Batch) -> tuple[Times, Times, Floats]:
    """Always in the same types and layout, so that the kernels are compiled once."""
    shape = (1, -1) if batch.tiled else (-1, 1)
    times, series, values = batch.times, batch.series.reshape(shape), batch.values.reshape(len(batch), -1)
    plain = partial(np.require, requirements=("C", "W"))
    return plain(times, np.int64), plain(series, np.int32), plain(values, np.float64)


def _distinct(windows: Times) -> Times:
    return windows.compress(np.append(True, windows[1:] != windows[:-1]))
