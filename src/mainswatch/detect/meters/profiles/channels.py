"""The fleet's pooled evidence, and how far it lies from what normal days show.

A channel is one view (drift, or steps of one span), one way and one feature. Its value is a share of the meters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mainswatch.detect.meters.days import weekdays
from mainswatch.detect.meters.profiles.features import (
    BOTH,
    DOWN,
    FEATURES,
    IDLE,
    LEVEL,
    PART_OF_DAY,
    PARTS,
    SILENCE,
    TIMED,
    UP,
)
from mainswatch.detect.meters.profiles.steps import SPANS
from mainswatch.evidence.arrays import Bools, Floats, Ints

DRIFT = 0
SHAPE = (1 + len(SPANS), 3, len(FEATURES))
HOLIDAY = 0.7
"""How much like a Sunday any day is allowed to be."""
FINEST = 200
"""A larger fleet is allowed the chance of one this size. Its own averages out, but weather and holidays do not."""
CHANCE = np.array([0.5, *(1.0 for _ in SPANS)])[:, None, None]
"""For each view, the variance that one meter brings to a channel, over the channel's mean."""
DAYS_OFF = np.array([0.5, *(0.35 for _ in SPANS)])[:, None, None]
"""For each view, the spread that days off bring, as a part of the drift that they explain."""
DAYS_OFF_KEPT = 0.85
"""The share of that which carries over to the next day."""
WEATHER = np.array([0.1, *(0.035 for _ in SPANS)])[:, None, None]
"""For each view, the spread that weather brings, for each scale by which it moves the median meter."""
USUAL_WEATHER, WILDEST = 0.1, 2.0
"""Weather counts from the first of these scales, as the history's spread holds that much, and up to the second more."""
USUAL_DAYS_OFF = 0.7
"""So much, in spreads of the drift, is in the history's spread already."""


def _weights() -> Floats:
    """How much each channel counts. Weather and holidays move some far more than the usual days would suggest."""
    weights = np.ones(SHAPE)
    weights[..., PART_OF_DAY] = 0.8
    weights[..., IDLE:] = 0.7
    weights[DRIFT, DOWN] *= 0.87
    weights[DRIFT, UP, :TIMED] *= 0.65
    weights[DRIFT, :, :PARTS] *= 0.6
    weights[..., LEVEL:IDLE] *= 0.75
    weights[DRIFT + 1] *= 0.93  # steps of two days
    weights[DRIFT, BOTH] = weights[DRIFT, :, IDLE] = weights[:, DOWN, TIMED:] = weights[:, BOTH, TIMED:] = 0
    weights[..., LEVEL] = 0  # the shift test judges this feature
    return weights


def _least_spread() -> Floats:
    """However calm the history, holidays will empty homes, a few radios will fail and seasons will turn."""
    least = np.full(SHAPE, 0.001)
    least[DRIFT] = 0.01
    least[..., IDLE], least[..., SILENCE] = 0.03, 0.015
    return least


WEIGHTS, LEAST_SPREAD = _weights(), _least_spread()


def pool(drift: Floats, steps: Floats, members: int) -> Floats:
    """Every channel's value, from sums over the meters by way and feature."""
    sums = np.concatenate([drift[None], steps])
    both = 2 * np.sqrt((sums[:, DOWN] + 0.3) * (sums[:, UP] + 0.3))
    return np.concatenate([sums, both[:, None]], axis=1) / max(members, 1)


@dataclass(frozen=True, eq=False)
class ChannelNorms:
    """What each channel shows on a normal day."""

    centre: Floats
    """For each weekday."""
    spread: Floats
    members: float
    """The size of the fleet that showed it."""

    def __post_init__(self) -> None:
        if self.centre.shape != (7, *SHAPE) or self.spread.shape != SHAPE:
            raise ValueError("the fleet's norms do not fit together")
        if not (np.isfinite(self.centre).all() and np.isfinite(self.spread).all() and 0 < self.members < np.inf):
            raise ValueError("the fleet's norms are not valid")

    @classmethod
    def of(cls, days: Ints, values: Floats, members: Ints, normal: Bools, wary: bool = False) -> "ChannelNorms":
        """From the `normal` ones of these days. A `wary` estimate holds even if a fifth of those were attacked."""
        top = np.quantile(values[normal], 0.8 if wary else 0.95, axis=0)
        centre = _weekday_centres(weekdays(days[normal]), np.minimum(values[normal], top))
        above = np.maximum(values - centre[weekdays(days)], 0)[normal]
        if wary:
            variance = (1.7 * np.quantile(above, 0.8, axis=0)) ** 2
        else:
            variance = 2 * (np.minimum(above, np.quantile(above, 0.99, axis=0)) ** 2).mean(axis=0)
        kin = variance[..., :TIMED].reshape(*SHAPE[:2], -1, PARTS).mean(axis=-1).repeat(PARTS, axis=-1)
        variance[..., :TIMED] = 0.3 * variance[..., :TIMED] + 0.7 * kin
        size = max(float(np.median(members[normal])), 1.0)
        # A few weeks show less than is to come, and cannot show less than chance alone would bring.
        chance = np.maximum(values[normal].mean(axis=0), 0) * 0.3 / size
        return cls(centre, np.sqrt(np.maximum(variance, chance) * (1 + 25 / normal.sum())), size)

    def excess(self, values: Floats, day: int) -> Floats:
        """How far each channel lies above its centre. Any day may be a holiday, and so much like a Sunday."""
        centre = self.centre[weekdays(np.array(day))]
        excess: Floats = values - centre - HOLIDAY * np.maximum(self.centre[6] - centre, 0)
        return excess

    def scores(self, excess: Floats, days_off: Floats, members: int, shift: Floats) -> Floats:
        """Each channel's excess in spreads, times its weight. `shift` is the median meter's move, by feature."""
        weather = np.clip(np.stack([-shift, shift, np.abs(shift) / 2]) - USUAL_WEATHER, 0, WILDEST)
        variance = self._variance(max(members, 1)) + (DAYS_OFF * days_off) ** 2 + (WEATHER * weather) ** 2
        scores: Floats = np.maximum(excess, 0) * WEIGHTS * (members > 0) / np.sqrt(variance)
        return scores

    def days_off(self, values: Floats, day: int) -> Floats:
        """For each feature, the drift that a run of days off explains, or the return to work after one.

        Those move the fleet as its own weekends do, only further: some hours down and others up. The lesser of the
        two moves counts, so an attack that only lowers readings, or only raises them, explains nothing.
        """
        move, week = _net(values[DRIFT] - self.centre[weekdays(np.array(day)), DRIFT]), self._week
        parts = np.minimum(week, 0), np.maximum(week, 0)
        falls, rises = (float(move @ part) / max(float(part @ part), 0.05) for part in parts)
        size = min(abs(falls), abs(rises)) if falls * rises > 0 else 0.0
        explained: Floats = np.maximum(size * np.abs(week) - USUAL_DAYS_OFF * self._drift_spread, 0)
        return explained

    def _variance(self, members: int) -> Floats:
        """Of each channel, on a day when the fleet has so many meters."""
        least = np.maximum(LEAST_SPREAD, 0.5 / min(members, FINEST))
        averaged_out = max(1 / FINEST - 1 / min(self.members, members), 0)
        chance = CHANCE * np.maximum(self.centre.mean(axis=0), 0) * averaged_out
        variance: Floats = self.spread**2 * max(self.members / members, 1.0) + chance + least**2
        return variance

    @cached_property
    def _drift_spread(self) -> Floats:
        spread: Floats = self.spread[DRIFT, [DOWN, UP]].mean(axis=0)
        return spread

    @cached_property
    def _week(self) -> Floats:
        """The direction, over the features, in which the days of the week differ most."""
        drift = _net(self.centre[:, DRIFT])
        week: Floats = np.linalg.svd(drift - drift.mean(axis=0), full_matrices=False).Vh[0]
        return week


def _net(drift: Floats) -> Floats:
    """Upward less downward drift of each feature that is on the scale of the readings, and zero for the others."""
    return (drift[..., UP, :] - drift[..., DOWN, :]) * (np.arange(len(FEATURES)) < TIMED)


def _weekday_centres(weekday: Ints, values: Floats) -> Floats:
    """Steps are measured against a whole week, so only drift has a weekly round."""
    centre = np.repeat(values.mean(axis=0)[None], 7, axis=0)
    for day in range(7):
        mine = values[weekday == day, DRIFT]
        centre[day, DRIFT] += (mine - centre[day, DRIFT]).sum(axis=0) / (len(mine) + 1)
    return centre
