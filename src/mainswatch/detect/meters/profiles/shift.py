"""The shift test: many meters whose draws have all become smaller, at once or over weeks."""

import numpy as np

from mainswatch.detect.meters.profiles.baseline import Baseline
from mainswatch.detect.meters.profiles.digest import OCTAVE, UNKNOWN
from mainswatch.detect.meters.profiles.features import LEVEL
from mainswatch.evidence.arrays import Bools, Floats, Ints

WINDOW, LEAST_DAYS = 7, 5
CENTRE, UPPER, LEAST_SEASONAL = 0.6, 0.9, 0.15
"""Seasons move base loads apart. That is measured between these two quantiles, which a theft leaves nearly alone."""
TAIL = (1.5, 3.0)
"""A meter counts from the first of these standard errors, and no further than the second."""
FEWEST_METERS, MOST_METERS = 10, 100
"""A larger fleet is allowed the chance of one this size."""
UNIT = 0.27
"""One point of score. The real fleets seldom reach four of these."""
CODES = OCTAVE / np.log(2)
"""In a factor of e."""


def shift_score(baseline: Baseline, skipped: Bools, base_load: bool) -> float:
    panel = baseline.panel
    codes = np.sort(np.stack([day.codes[LEVEL, panel] for day in baseline.days[:WINDOW]]).astype(np.float32), axis=0)
    days = (codes != UNKNOWN).sum(axis=0)
    known = (days >= LEAST_DAYS) & (baseline.taught[LEVEL, panel] >= WINDOW) & ~skipped[panel]
    if known.sum() < FEWEST_METERS:
        return 0.0
    codes, days = codes[:, known], days[known]
    median = codes[WINDOW - (days + 1) // 2, np.arange(len(days))]
    moves = ((median + codes.sum(axis=0) / days) / 2 - baseline.mean[LEVEL, panel][known]) / CODES
    common, upper = np.quantile(moves, [CENTRE, UPPER]) if base_load else (0.0, 0.0)
    return score_of((moves - common) / standard_errors(baseline, known, days, base_load, upper - common))


def standard_errors(baseline: Baseline, known: Bools, days: Ints | int, base_load: bool, seasonal: float = 0) -> Floats:
    """Of the moves of the `known` meters of the panel, as logarithms."""
    scale, taught = (part[LEVEL, baseline.panel][known] for part in (baseline.scale, baseline.taught))
    chance = (scale / CODES) ** 2 * (1 / days + 1 / taught)
    return np.asarray(np.sqrt(chance + base_load * max(seasonal, LEAST_SEASONAL) ** 2))


def score_of(z: Floats) -> float:
    """The lower tail less the upper one."""
    return max(float(np.mean(np.clip(-z, *TAIL) - np.clip(z, *TAIL))) * min(len(z), MOST_METERS) ** 0.5 / UNIT, 0.0)
