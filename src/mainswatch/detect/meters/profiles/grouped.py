"""Each group of meters against the rest of the fleet."""

import numpy as np

from mainswatch.detect.meters.profiles.baseline import Baseline
from mainswatch.detect.meters.profiles.features import BOTH, DOWN, FEATURES, FLOOR, IDLE, LEVEL, SILENCE, SMALL, UP
from mainswatch.detect.meters.profiles.naming import LABELS, Support, support_by_label
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.groups import LEAST_MEMBERS, Groups

COMPARED = [FLOOR, SMALL, LEVEL, IDLE, SILENCE]
"""The features of the whole day."""
LEAST_SPREAD = np.array([0.25, 0.2, 0.12, 0.4, 0.4])[:, None]
"""For each of those, in scales. However large a group is, it has its own weather, holidays and radio faults."""
CHANCE = 1.3
"""The standard error of a group's mean counts this many times, as there are many groups and their tails are heavy."""
HABIT_DAYS = 28
"""Over about this many days, a group learns how far it usually lies from the rest."""


def departures(baseline: Baseline, groups: Groups, counted: Bools) -> tuple[Floats, Floats]:
    """Features by groups: the mean drift of a group's `counted` meters less that of the others, and its variance."""
    sizes, drift, meters = groups.sums(counted), baseline.drift[COMPARED] * counted, max(int(counted.sum()), 1)
    sums, total = np.stack([groups.sums(row) for row in drift]), drift.sum(axis=1, keepdims=True, dtype=np.float64)
    inside, outside = np.maximum(sizes, 1), np.maximum(meters - sizes, 1)
    means, rest = sums / inside, (total - sums) / outside
    squares = np.einsum("fm,fm->f", drift, drift, dtype=np.float64)[:, None]
    within = np.maximum(squares - inside * means**2 - outside * rest**2, 0) / meters
    # Of a group and the rest, the one that has moved further is to blame.
    judged = (np.minimum(sizes, meters - sizes) >= LEAST_MEMBERS) & (np.abs(means) > np.abs(rest))
    return (means - rest) * judged, within * (1 / inside + 1 / outside)


def group_scores(departure: Floats, variance: Floats, habits: Floats) -> Floats:
    """Features by groups, with a sign. `habits` are the usual squares of `departure`."""
    scores = departure / np.sqrt(CHANCE**2 * np.maximum(variance, habits) + LEAST_SPREAD**2)
    scores[-2:] = np.maximum(scores[-2:], 0)  # less idle or less silent is no attack
    return np.asarray(scores)


def habits_after(habits: Floats, departure: Floats, variance: Floats) -> Floats:
    """One day can widen them only a little, so that an attack does not hide itself."""
    usual = np.maximum(habits, variance) + LEAST_SPREAD**2
    return np.asarray(habits + (np.minimum(departure**2, 4 * usual) - habits) / HABIT_DAYS)


def group_support(scores: Floats) -> Support:
    """From one group's scores. Any share of the group may be attacked."""
    channels = np.zeros((1, BOTH + 1, len(FEATURES)))
    channels[0, DOWN, COMPARED], channels[0, UP, COMPARED] = np.maximum(-scores, 0), np.maximum(scores, 0)
    return Support(support_by_label(channels), np.ones(LABELS))
