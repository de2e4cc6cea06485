"""Long series cut down to what a chart can show, with every peak and trough kept."""

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats, Ints, Times


class Thinned:
    """Takes a series piece by piece, and keeps the lowest and highest point of each of at most `buckets` runs of it.

    Runs are counted in points and not in time, so a gap of years costs no detail. They double in length as the series
    grows, which leaves the result as if the length had been known.
    """

    def __init__(self, step: int, buckets: int) -> None:
        self._step, self._buckets = step, buckets
        self._size, self._count = 1, 0
        self._rows: Ints = np.empty(0, np.int64)
        self._times: Times = np.empty(0, np.int64)
        self._values: Floats = np.empty(0)

    def add(self, times: Times, values: Floats) -> None:
        if not (finite := np.isfinite(values)).all():
            times, values = times[finite], values[finite]
        if not len(times):
            return
        rows = np.append(self._rows, self._count + np.arange(len(times)))
        times, values, self._count = np.append(self._times, times), np.append(self._values, values), int(rows[-1]) + 1
        while self._count > self._size * self._buckets:
            self._size *= 2
        keep = extremes(rows // self._size, values)
        self._rows, self._times, self._values = rows[keep], times[keep], values[keep]

    def points(self) -> tuple[Times, Floats]:
        """With a NaN in each gap that is long enough to see, so that no line is drawn across it."""
        unseen = np.diff(self._times) - np.diff(self._rows) * self._step
        gaps = np.flatnonzero(unseen > (self._size - 0.5) * self._step) + 1
        return np.insert(self._times, gaps, self._times[gaps - 1] + self._step), np.insert(self._values, gaps, np.nan)


def extremes(buckets: Ints, values: Floats) -> Bools:
    """The first and last value, and the lowest and highest of each bucket. `buckets` rise."""
    starts = np.flatnonzero(np.diff(buckets, prepend=-1))
    owner = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(values)))
    keep = np.zeros(len(values), dtype=bool)
    keep[[0, -1]] = True
    for extreme in (np.minimum, np.maximum):
        hits = np.flatnonzero(values == extreme.reduceat(values, starts)[owner])
        keep[hits[np.diff(owner[hits], prepend=-1) > 0]] = True
    return keep
