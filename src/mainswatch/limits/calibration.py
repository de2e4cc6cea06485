"""From scores of unseen normal data to the threshold that keeps a false-alarm budget."""

import math
from dataclasses import dataclass, field

import numpy as np

from mainswatch.evidence.arrays import Floats, Times
from mainswatch.evidence.scores import AlarmRules, Trace
from mainswatch.kernels import kernel
from mainswatch.limits.budget import DEFAULT_BUDGET, Budget

AIM = 0.5
"""The share of the budget to aim at. A threshold aimed at all of it would overspend half the time."""
MARGIN = 2.0
"""That caution may raise the threshold to this many times the one that just kept the budget, and no further."""
BUSIEST = 0.9
"""No threshold lies below this quantile: an alarm that never ends is one incident, but no use."""
TAIL = 20
"""How many of the highest peaks describe the tail."""
TAIL_EXPONENT = 0.35
"""A detector's reference threshold grows with this power of the budget's interval."""
MOST_RAISED, MOST_RAISED_FOR_TIME = 1.2, 1.5
"""How far a history can raise a reference threshold: to keep the count of incidents, and to keep the time in alarm."""
SHARES = np.geomspace(1e-4, 1 - BUSIEST, 31)
"""The shares of time in alarm for which a calibration keeps the threshold."""
MOST_PEAKS = 2000


@dataclass(frozen=True)
class Calibration:
    """With `peaks[k]` as the threshold, `span` nanoseconds of normal data raised at most k incidents."""

    peaks: Floats
    span: int
    spread: float
    """How far the higher scores lay above the usual one. It stands in for the tail where peaks are few."""
    levels: Floats = field(default_factory=lambda: np.zeros(len(SHARES)))
    """For each of `SHARES`, the score that this share of the windows passed."""

    def __post_init__(self) -> None:
        if self.peaks.ndim != 1 or not np.isfinite(self.peaks).all() or (len(self.peaks) > 0) != (self.span > 0):
            raise ValueError("the calibration scores are not valid")
        if self.levels.shape != SHARES.shape or not np.isfinite(self.levels).all():
            raise ValueError("the calibration's time in alarm is not valid")

    @classmethod
    def of(cls, trace: Trace, step: int, rules: AlarmRules) -> "Calibration":
        if not len(trace.total):
            return cls(np.empty(0), 0, 0.0)
        total = np.asarray(trace.total, dtype=np.float64)
        usual, busiest, *shares = np.quantile(total, [0.5, BUSIEST, *(1 - SHARES)])
        high = total > busiest
        before = _highest_before(trace.times[high], total[high], step + rules.bridge, busiest)
        rises = total[high] > before
        # A window starts an incident for every threshold from `before` up to its own score.
        levels = np.concatenate([total[high][rises], before[rises]])
        change = np.repeat([1, -1], rises.sum())
        order = np.lexsort((change, -levels))
        most = np.maximum.accumulate(np.cumsum(change[order]))
        peaks = levels[order][np.flatnonzero(np.diff(most, prepend=0))]
        return cls(np.append(peaks, busiest)[:MOST_PEAKS], len(total) * step, float(busiest - usual), np.array(shares))

    def backs(self, budget: Budget) -> bool:
        """Whether there was enough normal data to show that a threshold keeps `budget`."""
        return self.span >= 0.95 * budget.interval

    def threshold(self, budget: Budget, rules: AlarmRules) -> float:
        """The threshold for `budget` under a detector's rules.

        Where scores are scaled to a reference, a history can raise that only a little. The worst upsets of a real plant
        are as large as attacks, and a threshold above them all would see nothing.
        """
        if rules.reference is None or not len(self.peaks):
            threshold = max(self.for_count(budget, rules.saturates), self._for_time(budget, rules))
        else:
            usual = rules.reference * (budget.interval / DEFAULT_BUDGET.interval) ** TAIL_EXPONENT
            usual = usual if self.backs(budget) else max(usual, rules.reference)
            for_count = min(self._for_count(budget), MOST_RAISED * usual)
            threshold = max(usual, for_count, min(self._for_time(budget, rules), MOST_RAISED_FOR_TIME * usual))
        return min(max(threshold, rules.floor), rules.ceiling)

    def keeps(self, budget: Budget, rules: AlarmRules, threshold: float) -> bool:
        """Whether the normal data kept to `budget` at this threshold, in incidents and in time."""
        return threshold >= max(self._for_count(budget), self._for_time(budget, rules))

    def _for_count(self, budget: Budget) -> float:
        """The lowest threshold at which the normal data raised no more incidents than the budget allows."""
        return float(self.peaks[min(int(self.span / budget.interval), len(self.peaks) - 1)])

    def _for_time(self, budget: Budget, rules: AlarmRules) -> float:
        """The lowest at which it spent no more time in alarm. One endless incident keeps the count, but not this."""
        return float(np.interp(rules.alarm_time / budget.interval, SHARES, self.levels)) if rules.alarm_time else 0.0

    def for_count(self, budget: Budget, saturates: bool = False) -> float:
        """The threshold for `budget`. Beyond the highest peak, the tail is taken to fall off exponentially."""
        if not len(self.peaks):
            return 0.0
        affordable = self.span / budget.interval
        aimed = self._exceeded(AIM * affordable, saturates)
        if affordable < 1:
            return aimed
        return min(aimed, MARGIN * self._for_count(budget))

    def _exceeded(self, allowed: float, saturates: bool) -> float:
        """The level that another span as long would exceed `allowed` times: on average, k times for the k-th peak."""
        if allowed >= 1:
            return float(np.interp(allowed - 1, np.arange(len(self.peaks)), self.peaks))
        trust = min((len(self.peaks) / TAIL) ** 2, 1) if saturates else 1
        return float(self.peaks[0] - trust * self.tail_scale() * math.log(allowed))

    def tail_scale(self) -> float:
        """How much the threshold must rise to make false incidents e times rarer."""
        top = self.peaks[: TAIL + 1]
        gaps = -np.diff(top) * np.arange(1, len(top))  # of an exponential tail, these are all alike
        gaps = np.append(gaps, self.spread / 2)
        return float(np.minimum(gaps, 5 * np.median(gaps)).mean())


@kernel
def _highest_before(times: Times, total: Floats, reach: int, least: float) -> Floats:
    """For each window, the highest score within `reach` before it."""
    result = np.empty(len(total))
    result[:] = least
    queue = np.empty(len(total), np.int64)
    head = tail = 0
    for row in range(len(total)):
        while head < tail and times[row] - times[queue[head]] > reach:
            head += 1
        if head < tail:
            result[row] = total[queue[head]]
        while head < tail and total[queue[tail - 1]] <= total[row]:
            tail -= 1
        queue[tail] = row
        tail += 1
    return result
