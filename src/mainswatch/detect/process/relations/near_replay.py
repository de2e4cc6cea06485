"""Replays that noise was added to. They are looked for only during an alarm, to name the tags that cover an attack."""

import numpy as np

from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.reasons import RuleReasons
from mainswatch.detect.process.relations.replay import ReplayMatches
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import HOUR, MINUTE, describe_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import SetAside
from mainswatch.kernels import kernel

WINDOW, FEWEST_ROWS, MOST_ROWS = 20 * HOUR, 20, 80
"""The readings of this time are compared, within these numbers. Two cycles of a plant are alike for less long."""
RATIO = 0.3
"""The ratio test: the nearest earlier window must be this much nearer than the next, which is rarely chance."""
CLOSENESS = 0.07
"""It must also differ by less than this share of the window's standard deviation."""
ROUGHNESS = 1.0
"""The least Durbin-Watson statistic of the difference. Added noise gives about 2, and two like cycles far less."""
INTERVAL = 5 * MINUTE
"""Faster data is searched only this often."""


class NearReplayScores:
    """A tag whose latest readings nearly repeat earlier ones gets the score that its row already has."""

    def __init__(
        self, checks: Checks, chunk: Signals, matches: ReplayMatches, total: Floats, hot: Ints, blame: Floats
    ) -> None:
        """`blame` is that of the rows `hot`. The tags searched are those blamed, and the drivers of controls."""
        self._checks, self._chunk, self._matches, self.total = checks, chunk, matches, total
        self._length = int(np.clip(WINDOW // chunk.step, FEWEST_ROWS, MOST_ROWS))
        self._stride = max(INTERVAL // chunk.step, 1)
        wanted = (blame > 0) | np.isin(np.arange(blame.shape[1]), checks.controls.driver)
        wanted &= np.isfinite(checks.longest_match[:, -1])
        # A tag that switches on and off nearly repeats its pattern by chance, so it must repeat exactly.
        wanted &= np.isnan(checks.tags.levels).all(axis=1) | (matches.changes[:, hot].T >= FEWEST_ROWS / 2)
        wanted &= chunk.times[hot, None] // chunk.step % self._stride == 0
        places, tags = np.nonzero(wanted)
        ends = matches.readings.shape[1] - len(chunk) + hot[places] + 1
        self._hot, self._lags = hot, np.zeros(blame.shape, np.int64)
        if len(tags):
            lags = np.zeros(len(tags), np.int64)
            _nearest_lags(matches.readings, np.ascontiguousarray(tags), ends, self._length, matches.reach, lags)
            self._lags[places, tags] = lags

    def by_tag(self, rows: Ints) -> Floats:
        found = self._lags[np.searchsorted(self._hot, rows)] > 0
        return np.where(found, self.total[rows, None], 0).astype(np.float32)

    def cause_weights(self, rows: Ints) -> Floats:
        """A row stands for those that were not searched."""
        return np.tile(self._stride * self._checks.replay_weights, (len(rows), 1))

    def onsets(self, rows: Ints) -> Times:
        return self._chunk.times[rows]

    def set_aside(self) -> list[SetAside]:
        return []

    def why(self, row: int, tag: int) -> Reason:
        if self._matches.changes[tag, row] >= FEWEST_ROWS / 2:
            return RuleReasons(self._checks, self._chunk).replay(tag, row, self._matches)
        earlier = describe_duration(int(self._lags[np.searchsorted(self._hot, row), tag]) * self._chunk.step)
        text = f"closely repeated at least {self._length} of its own readings from {earlier} earlier"
        return Reason(text, "replay", {"observed": float(self._chunk.values[row, tag])})


@kernel
def _nearest_lags(readings: Floats, tags: Ints, ends: Ints, length: int, reach: int, lags: Ints) -> None:
    """For each window, given by its tag and its end: write how many rows earlier it has a near copy, if it has."""
    for place in range(len(tags)):
        series, first = readings[tags[place]], ends[place] - length
        if first < 2 * length:
            continue
        window = series[first : first + length]
        changes, mean, squares = 0, 0.0, 0.0
        for row in range(length):
            changes, mean = changes + (row > 0 and window[row] != window[row - 1]), mean + window[row] / length
        for row in range(length):
            squares += (window[row] - mean) ** 2
        if 2 * changes < length or np.isnan(squares):
            continue
        close = CLOSENESS**2 * squares
        # Sums of squares beyond this decide nothing, so they are given up early.
        nearest, second, lag = close / RATIO**2, close / RATIO**2, 0
        for back in range(length, min(first, reach - length) + 1):
            distance = 0.0
            for row in range(length):
                distance += (window[row] - series[first - back + row]) ** 2
                if not distance < second:
                    break
            if distance < nearest:
                nearest, second, lag = distance, nearest, back
            elif distance < second:
                second = distance
        if nearest < RATIO**2 * second:
            roughness = 0.0
            for row in range(first + 1, first + length):
                roughness += (series[row] - series[row - lag] - series[row - 1] + series[row - 1 - lag]) ** 2
            lags[place] = lag * (roughness >= ROUGHNESS * nearest)
