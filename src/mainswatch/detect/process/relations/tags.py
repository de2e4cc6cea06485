"""What sort of thing each tag is: a measurement, a switch, or a measurement that rests at one end of its range."""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations.sample import PlantSample
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.base import asset_key

MOST_STATES = 8
RESTING = 0.02
"""A measurement rests at its lowest or highest value if it has just that value this share of the time."""
RARE_ROWS, RARE_SHARE = 50, 0.02
"""A state is rare if it has fewer rows than both of these."""
RESETS = 0.001
"""A counter falls at no more than this share of its changes."""
_LARGEST = 1e100
"""So that the square of no reading overflows."""
AT_LOW, MOVING, AT_HIGH = 0, 1, 2
"""The states of a measurement."""


@dataclass(frozen=True, eq=False)
class Tags:
    centre: Floats
    scale: Floats
    resolution: Floats
    """The smallest difference between two readings."""
    discrete: Bools
    levels: Floats
    """Tags by states, padded with NaN: each state's value. A measurement has one only where it rests."""
    rare: Bools
    """Tags by states: seen, but too seldom to know how the plant behaves then. A standby pump's running is such."""

    def __post_init__(self) -> None:
        shapes = {part.shape for part in (self.centre, self.scale, self.resolution, self.discrete)}
        if shapes != {self.levels.shape[:1]} or {self.levels.shape, self.rare.shape} != {(len(self), MOST_STATES)}:
            raise ValueError("the tags' arrays do not fit together")

    def __len__(self) -> int:
        return len(self.centre)

    def state_of(self, tag: int, value: float) -> int:
        """The state of a measurement."""
        near = self.resolution[tag] / 2
        return next((state for state in (AT_LOW, AT_HIGH) if abs(value - self.levels[tag, state]) <= near), MOVING)


def describe_tags(sample: PlantSample) -> Tags:
    signals = sample.signals
    count = len(signals.names)
    centre, scale, resolution = np.zeros(count), np.ones(count), np.zeros(count)
    discrete, levels = np.zeros(count, dtype=bool), np.full((count, MOST_STATES), np.nan)
    rows = np.full((count, MOST_STATES), np.inf)
    for tag, name in enumerate(signals.names):
        if np.isnan(sample.low[tag]):
            continue
        column = signals.values[:, tag]
        column = column[np.isfinite(column)].clip(-_LARGEST, _LARGEST)
        extremes = [sample.low[tag], sample.high[tag]]
        seen = np.unique(np.append(column, extremes))
        centre[tag] = column.mean() if len(column) else seen[0]
        scale[tag] = (column.std() if len(column) and np.ptp(column) else np.ptp(seen)) or 1.0
        discrete[tag] = len(seen) <= MOST_STATES and (asset_key(name) in signals.states or _switches(column, seen))
        if discrete[tag]:
            levels[tag, : len(seen)] = seen
            rows[tag, : len(seen)] = (column[:, None] == seen).sum(axis=0)
            continue
        resolution[tag] = np.median(np.diff(seen)) if len(seen) > MOST_STATES else np.diff(seen).min()
        for state, extreme, inner in ((AT_LOW, seen[0], seen[1]), (AT_HIGH, seen[-1], seen[-2])):
            times = (column == extreme).sum()
            if times >= max(RESTING * len(column), 10 * (column == inner).sum()) and len(seen) > 3:
                levels[tag, state] = extreme
        rows[tag, MOVING] = (~np.isin(column, levels[tag])).sum()
    return Tags(centre, scale, resolution, discrete, levels, rows < min(RARE_ROWS, RARE_SHARE * len(signals)))


def find_counters(sample: PlantSample, tags: Tags) -> Bools:
    """The measurements that only ever rise, but for a rare reset."""
    changes = np.diff(sample.signals.values, axis=0)
    counters: Bools = ~tags.discrete & ((changes < 0).sum(axis=0) <= RESETS * (changes > 0).sum(axis=0))
    return counters


def _switches(column: Floats, seen: Floats) -> bool:
    """Whether a few values are states, rather than a coarse measurement that flickers between neighbours."""
    codes = bool((seen == seen.round()).all() and np.abs(seen).max() <= MOST_STATES)
    return len(seen) == 1 or codes or int(np.count_nonzero(np.diff(column))) <= len(column) / 20
