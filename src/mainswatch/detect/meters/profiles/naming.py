"""Which meters an episode is about."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mainswatch.detect.meters.profiles.channels import DRIFT
from mainswatch.detect.meters.profiles.features import BOTH, DOWN, FEATURES, IDLE, SILENCE, TIMED, UP, Feature
from mainswatch.detect.meters.profiles.mixture import find_bar
from mainswatch.evidence.arrays import Bools, Floats, Ints

LOWERED, RAISED, SILENCED = 0, 1, 2
LABELS = 3
CLEAR = -1
"""The label of a meter that is not named."""
BROAD = {LOWERED: 2.8, RAISED: 5.0}
"""The drift score from which half the fleet may be attacked in that way."""
SWEEPING, LEAST_SWEPT = 8.0, 0.1
"""From this drift score, all of it may be, and at least this share is: a few loud meters cannot move a fleet so far."""
WEAKEST = 0.15
"""A feature helps to name meters if its score is over this share of the best."""
JOINS_AT = np.array([[2.4], [3.2], [7.0]])
"""For each label, the score at which it is taken to be part of an attack whose strongest sign is another.

Meters are raised to cover for others that are lowered, so those need the least.
"""


@dataclass(frozen=True, eq=False)
class Labelling:
    """For each meter, its label and how strongly its readings show it."""

    RENAMED: ClassVar = {"fates": "labels"}

    labels: Ints
    strength: Floats

    @property
    def named(self) -> Bools:
        named: Bools = self.labels != CLEAR
        return named


@dataclass(frozen=True, eq=False)
class Support:
    """What the pooled evidence says of an attack."""

    RENAMED: ClassVar = {"support": "scores"}

    scores: Floats
    """By label and feature: the highest score that speaks for it."""
    reach: Floats
    """For each label, the largest share of the fleet that may have it."""

    def __post_init__(self) -> None:
        if self.scores.shape != (LABELS, len(FEATURES)) or self.reach.shape != (LABELS,):
            raise ValueError("the support of the open episode does not fit together")
        if not (np.isfinite(self.scores).all() and (self.reach >= 0.1).all()):
            raise ValueError("the support of the open episode is not valid")

    @property
    def score(self) -> float:
        return float(self.scores.max())

    @property
    def lead(self) -> tuple[int, Feature]:
        """The label and the feature with the highest score."""
        label, feature = divmod(int(np.argmax(self.scores)), len(FEATURES))
        return label, FEATURES[feature]

    def joined(self, other: "Support") -> "Support":
        return Support(np.maximum(self.scores, other.scores), np.maximum(self.reach, other.reach))


def support_by_label(scores: Floats) -> Floats:
    best = scores.max(axis=0)
    support = np.zeros((LABELS, len(FEATURES)))
    both = best[BOTH] * (best[BOTH].max() >= 0.8 * best.max())  # one way alone lifts this too, but less
    support[LOWERED, :TIMED] = np.maximum(best[DOWN], both)[:TIMED]
    support[RAISED, :TIMED] = np.maximum(best[UP], both)[:TIMED]
    support[LOWERED, IDLE], support[SILENCED, SILENCE] = best[UP, IDLE], best[UP, SILENCE]
    return support


def reach_of(scores: Floats, excess: Floats) -> Floats:
    """Unless the fleet as a whole drifted, a few times the share that stepped. Any more will be the weather."""
    reach = np.ones(LABELS)
    for label, way in ((LOWERED, DOWN), (RAISED, UP)):
        drift = scores[DRIFT, way, :TIMED].max()
        if drift < BROAD[label]:
            reach[label] = np.clip(5 * excess[DRIFT + 1 :, way].max(), 0.12, 0.65)
        elif drift < SWEEPING:
            reach[label] = 0.65
    return reach


def signatures(support: Floats) -> Floats:
    """By label and feature: weights that turn a meter's distances into one measure of that label. Zero for the
    unlikely."""
    best = support.max(axis=1, keepdims=True)
    weights = np.maximum(support / np.maximum(best, 1e-9) - WEAKEST, 0) ** 2
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
    weights[LOWERED, :TIMED] *= -1
    likely: Floats = (weights * (best >= np.minimum(JOINS_AT, best.max()))).astype(np.float32)
    return likely


def name_meters(measures: Floats, days: float, reach: Floats, members: Bools) -> Labelling:
    """Split the fleet by `measures`, which are labels by meters, each a mean over `days`."""
    labels, strength = np.full(measures.shape[1], CLEAR, np.int8), np.zeros(measures.shape[1], np.float32)
    free = members.copy()
    for label in (SILENCED, RAISED, LOWERED):
        if not measures[label].any() or not free.any():
            continue
        least = LEAST_SWEPT if reach[label] >= 1 and label != SILENCED else 0.0
        centre, bar = find_bar(measures[label, free], days, least, reach[label])
        over = free & (measures[label] > bar)
        labels[over], strength[over] = label, np.maximum(measures[label, over] - centre, 0.01)
        free &= ~over
    return Labelling(labels, strength)
