"""Readings that repeat an earlier stretch digit for digit, as a replayed recording does and a living plant does not."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.clock import DAY
from mainswatch.kernels import kernel

MOST_READINGS = 2**18
LEAST_ROWS, USUAL_ROWS, MOST_ROWS, LOOK_BACK = 256, 4096, 30_000, 2 * DAY
"""A repeat is looked for 4,096 rows back, or 2 days if that is more, as far as `MOST_READINGS` and these rows allow."""
PERIODIC = 100
"""A tag that repeats this many changes in normal data follows a programme, and is not checked."""
_HANDFUL, _PARTS = 8, 10
_SLOTS = 2**14
_PIECE = 250
"""Rows transposed at once. All of them would thrash the cache."""


@dataclass(frozen=True, eq=False)
class ReplayState:
    """Each tag's latest readings, and the repeat that it is in."""

    readings: Floats
    """Tags by rows."""
    distance: Ints
    changes: Ints

    @classmethod
    def nothing(cls, tags: int) -> "ReplayState":
        return cls(np.empty((tags, 0), np.float32), np.zeros(tags, np.int32), np.zeros(tags, np.int32))

    def verify(self, tags: int) -> None:
        shapes = {self.readings.shape[:-1], self.distance.shape, self.changes.shape}
        if shapes != {(tags,)} or not ((self.distance >= 0) & (self.distance <= self.readings.shape[1])).all():
            raise ValueError("the past readings do not fit the tags")


@dataclass(frozen=True, eq=False)
class ReplayMatches:
    changes: Ints
    """Tags by rows: how many successive changes have repeated earlier ones. Zero where the reading did not change."""
    distance: Ints
    """Tags by rows: how many rows earlier."""
    past: ReplayState
    """For the rows that follow."""
    readings: Floats
    """Tags by rows: those that were remembered, and then these."""
    reach: int
    """How many rows back a repeat is looked for."""


def match_replays(values: Floats, past: ReplayState, step: int) -> ReplayMatches:
    (rows, tags), known = values.shape, past.readings.shape[1]
    reach = int(np.clip(min(MOST_READINGS // tags, max(USUAL_ROWS, LOOK_BACK // step)), LEAST_ROWS, MOST_ROWS))
    series = np.empty((tags, known + rows), np.float32)
    counts, distances = np.zeros((2, tags, rows), np.int16)
    distance, changes = past.distance.copy(), past.changes.copy()

    def match(part: slice) -> None:
        own = series[part]
        own[:, :known] = past.readings[part]
        with np.errstate(over="ignore"):
            for first in range(0, rows, _PIECE):
                own[:, known + first : known + first + _PIECE] = values[first : first + _PIECE, part].T
        _match(own, own.view(np.uint32), reach, distance[part], changes[part], counts[part], distances[part])

    if values.size < MOST_READINGS:
        match(slice(None))
    else:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(match, (slice(tags // 2), slice(tags // 2, None))))
    return ReplayMatches(counts, distances, ReplayState(series[:, -reach:].copy(), distance, changes), series, reach)


def replay_records(values: Floats, most_decimals: int, step: int) -> tuple[Floats, Bools]:
    """Tags by decimals: the longest repeat in normal data, had it been rounded to those decimals, and last as it is.

    It is infinite for a tag that follows a programme. Also gives which tags take many different values.
    """
    nothing, parts = ReplayState.nothing(values.shape[1]), np.arange(_PARTS) * len(values) // _PARTS

    def longest_of(version: Floats) -> Ints:
        """A repeat far longer than those in other parts of the history was pasted in to fill a gap."""
        ranked = np.sort(np.maximum.reduceat(match_replays(version, nothing, step).changes.astype(int), parts, axis=1))
        longest: Ints = np.minimum(ranked[:, -1], 2 * ranked[:, -3] + 4)
        return longest

    versions = chain(map(values.round, range(most_decimals)), [values])
    longest = np.maximum.accumulate(np.column_stack([*map(longest_of, versions)])[:, ::-1], axis=1)[:, ::-1]
    varied = np.array([_is_varied(column) for column in values[:: len(values) // 2048 + 1].T])
    return np.where(longest < min(PERIODIC, len(values) / 10), np.maximum(longest, 2), np.inf).astype(
        np.float32
    ), varied


def _is_varied(readings: Floats) -> bool:
    """Whether, where a tag moves, it takes more than a handful of values. With few, repeats come by chance."""
    counts = np.sort(np.unique(readings[1:][np.abs(np.diff(readings)) > 0], return_counts=True)[1])
    return bool(2 * counts[-_HANDFUL:].sum() < counts.sum())


@kernel
def _match(
    series: Floats, bits: Ints, reach: int, distance: Ints, changes: Ints, counts: Ints, distances: Ints
) -> None:
    """Follow a repeat while it lasts. To find the next, look up when the last two readings last came together."""
    tags, rows = series.shape
    known = rows - counts.shape[1]
    latest = np.empty(_SLOTS, np.int32)
    for tag in range(tags):
        latest[:] = 0
        x, back, count = series[tag], distance[tag], changes[tag]
        for row in range(1, rows):
            moved = x[row] != x[row - 1]
            if row >= known and back and x[row] != x[row - back]:
                back = count = 0
            if not moved:
                continue
            mixed = np.int64(bits[tag, row]) * 1500450271 + np.int64(bits[tag, row - 1]) * 715136305
            slot = mixed >> 24 & (_SLOTS - 1)
            then, latest[slot] = latest[slot], row
            if row >= known:
                # The test that nearly always fails comes first, so that the processor predicts the branch.
                if x[then] == x[row] and not back and then and row - then < reach and x[then - 1] == x[row - 1]:
                    back, count = row - then, 1
                if back:
                    count = min(count + 1, 30_000)
                    counts[tag, row - known], distances[tag, row - known] = count, back
        distance[tag], changes[tag] = back, count
