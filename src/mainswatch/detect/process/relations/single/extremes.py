"""Readings far outside all that the history held, or outside the range that the engineer calls safe."""

from typing import NamedTuple

import numpy as np

from mainswatch.detect.process.relations.levels import HIGHEST, score_of_ratio
from mainswatch.detect.process.relations.single.alarms import GROSS, UNSAFE, TagAlarms, raise_alarm
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.clock import HOUR
from mainswatch.kernels import kernel

GROSS_WIDTHS = 3.0
"""A reading is gross if it lies this many widths of its normal range outside that range."""
GROSS_TIME, FEWEST_ROWS = HOUR, 2
"""It alarms once it has lasted this long. Where the history is short, a hundredth of the history will do."""
_UNSAFE_SCORE = 4 * HIGHEST
"""Of high severity under any budget."""


class Extremes(NamedTuple):
    gross: Floats
    """Low and high by tags."""
    safe: Floats
    rows: int
    """How many rows a gross reading must last."""

    @classmethod
    def of(cls, low: Floats, high: Floats, counters: Bools, safe: Floats, step: int, total: int) -> "Extremes":
        """From each tag's range in a history of `total` rows. `counters` only ever rise, and so have no upper end."""
        # A constant is allowed what rounding an export could do to it.
        reach = np.where(high > low, GROSS_WIDTHS * (high - low), 0.05 * np.abs(low) + 1e-9)
        rows = max(min(GROSS_TIME // step, total // 100), FEWEST_ROWS)
        return cls(np.stack([low - reach, np.where(counters, np.inf, high + reach)]), safe, int(rows))


@kernel
def find_extremes(values: Floats, blank: Bools, model: Extremes, lengths: Floats, alarms: TagAlarms) -> None:
    """`lengths` holds for how many rows each tag has been gross, and then unsafe. It is brought up to date in place."""
    gross, safe, rows = model
    running = True
    for row in range(len(values)):
        for tag in range(values.shape[1]):  # nearly every row ends here
            value = values[row, tag]
            running |= (
                (value < gross[0, tag]) | (value > gross[1, tag]) | (value < safe[0, tag]) | (value > safe[1, tag])
            )
        if not running:
            continue
        running = False
        for tag in range(values.shape[1]):
            value = values[row, tag]
            if np.isnan(value):
                running |= lengths[0, tag] + lengths[1, tag] > 0
                continue
            lengths[0, tag] = (lengths[0, tag] + 1) * ((value < gross[0, tag]) | (value > gross[1, tag]))
            lengths[1, tag] = (lengths[1, tag] + 1) * ((value < safe[0, tag]) | (value > safe[1, tag]))
            running |= lengths[0, tag] + lengths[1, tag] > 0
            if lengths[1, tag]:
                alarms.score[row, tag] = 0
                raise_alarm(alarms, row, tag, _UNSAFE_SCORE, UNSAFE, lengths[1, tag])
            elif lengths[0, tag] >= rows and not blank[row, tag]:
                raise_alarm(alarms, row, tag, score_of_ratio(4 * lengths[0, tag] / rows), GROSS, lengths[0, tag])
