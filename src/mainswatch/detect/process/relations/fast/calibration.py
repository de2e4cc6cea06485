"""Weighting the fast checks by how they fared on stretches of the history that they had not learned from."""

from dataclasses import replace

import numpy as np

from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.fast.ewma import NOTABLE
from mainswatch.detect.process.relations.fast.scales import ResidualScales
from mainswatch.detect.process.relations.fast.scoring import JOINT, Weighting, bias_rate
from mainswatch.detect.process.relations.holdout import HoldoutScores
from mainswatch.detect.process.relations.levels import REFERENCE
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.clock import DAY
from mainswatch.evidence.scores import AlarmRules, Trace
from mainswatch.limits.budget import DEFAULT_BUDGET
from mainswatch.limits.calibration import Calibration
from mainswatch.limits.doubts import calibrate

PARTS, REPEATS = 10, 3
"""A check's record is the score that it reached in 3 of 10 equal parts of the history."""
RECORD_SCORE = 9.0
"""A check with a higher record is weighted down until its record scores this, so that it deafens no other."""
SHARED_FLOOR = 14.0
"""Where the fast checks share the budget with the lasting ones, their own threshold is at least this."""
LOOSE = 0.15
"""An equation is loose if its residual scale is over this share of its tag's standard deviation."""
LOOSE_WEIGHTS, YEAR = (0.4, 0.8), 360 * DAY
"""The weight of a loose equation, or of a measurement's range, with no history and with a year of it. What held
loosely in one season breaks in the next, and the lasting checks see the same departures and follow the seasons."""


def weigh_checks(
    holdout: HoldoutScores, checks: Checks, scales: list[ResidualScales], step: int, bridge: int, has_lasting: bool
) -> tuple[Weighting, Floats]:
    """The weights, and each row's score under them. `scales` are those without each fold."""
    peaks, per_peak = holdout.peaks, holdout.rows_per_peak
    parts = np.sort(np.maximum.reduceat(peaks, np.unique(np.arange(PARTS) * len(peaks) // PARTS)), axis=0)
    weights = RECORD_SCORE / np.maximum(parts[-min(REPEATS, len(parts))], np.float32(RECORD_SCORE))
    times, length, rules = holdout.times[::per_peak], per_peak * step, AlarmRules(bridge, REFERENCE, saturates=True)
    _, doubted, few = calibrate(Trace(times, _totals(peaks, weights)), length, rules, DEFAULT_BUDGET)
    if has_lasting:
        # One fold may hold an attack, which loosens an equation wherever it was learned from.
        tightest = np.min([each.deviation[0, : len(checks.equations)] for each in scales], axis=0)
        loose = np.flatnonzero([*(tightest > LOOSE), *~checks.tags.discrete])
        weights[loose] = np.minimum(weights[loose], np.interp(len(holdout.times) * step, [0, YEAR], LOOSE_WEIGHTS))
        rules = replace(rules, floor=SHARED_FLOOR)
    trace = Trace(times, _totals(peaks, weights))
    threshold = Calibration.of(trace.without(doubted if few else []), length, rules).threshold(DEFAULT_BUDGET, rules)
    weighting = Weighting(weights, REFERENCE / threshold, bias_rate(step))
    return weighting, np.repeat(trace.total * weighting.total, per_peak)[: len(holdout.times)]


def _totals(peaks: Floats, weights: Floats) -> Floats:
    """`joint_score` of each row."""
    scores = peaks * weights
    highest = scores.max(axis=1).astype(np.float64)
    others = np.maximum(scores - NOTABLE, 0).sum(axis=1, dtype=np.float64) - (highest - NOTABLE)
    return np.asarray(np.where(highest > NOTABLE, highest + JOINT * np.maximum(others, 0), highest))
