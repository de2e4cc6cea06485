"""Poisoning of what `ratio` learns from, and how each of the six losses stands up to it.

After Bhattacharjee, Islam and Abedzadeh, "Robust Anomaly based Attack Detection in Smart Grids under Data Poisoning
Attacks". Everything here works on daily ratios, so it also runs where only those are published.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.assess.drill.trials import FalseAlarms, count_false_alarms, earned
from mainswatch.detect.meters.ratio.invariant import Ratios
from mainswatch.detect.meters.ratio.learned import RULES
from mainswatch.detect.meters.ratio.tiers import Recipe, Tiers, frame_sums
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.clock import DAY
from mainswatch.limits.losses import Loss

RSL_DAYS = 91
FRAMES = 3
"""The test days are cut into this many stretches, each with attacks of its own."""


@dataclass(frozen=True)
class Fgav:
    """The attacker moves `count` residuals of each sign by `epsilon`. Without one, the push grows over the runs."""

    count: int
    jitter: bool = False
    """Whether the zeros are jittered first."""
    epsilon: float | None = None


FGAV_SCALES = {"small": Fgav(4), "medium": Fgav(12), "large": Fgav(32, jitter=True)}


def fgav(residuals: Floats, lower: Loss, upper: Loss, most: int, size: float, relative: bool = True) -> Floats:
    """Fast gradient absolute value: push `most` residuals of each sign outwards by `size`.

    They are those on which the defender's own loss has the steepest gradient; among equals, the largest. A `relative`
    size is a share of that side's largest residual.
    """
    poisoned = residuals.copy()
    for sign, loss in ((-1, lower), (1, upper)):
        places = np.flatnonzero(sign * residuals > 0)
        if len(sizes := sign * residuals[places]):
            steepness = np.abs(loss.gradient(sizes, loss.limit(sizes)))
            poisoned[places[np.lexsort((-sizes, -steepness))[:most]]] += sign * size * (sizes.max() if relative else 1)
    return poisoned


def jitter_zeros(residuals: Floats, rng: np.random.Generator) -> Floats:
    """Each zero becomes a normal draw with the mean and sd of the others, which gives FGAV more points to move."""
    others = residuals[residuals != 0]
    if not len(others):
        return residuals
    return np.where(residuals == 0, rng.normal(others.mean(), others.std(), len(residuals)), residuals)


def under_fgav(training: Ratios, recipe: Recipe, attack: Fgav, runs: int, seed: int) -> Iterator[Tiers]:
    """What is learned when the stored residuals are tampered with. Runs that would all be alike are one."""
    rng, honest, growing = np.random.default_rng(seed), Tiers.fit(training, recipe), attack.epsilon is None
    ruc = honest.ruc(training)
    for run in range(runs if growing or attack.jitter else 1):
        stored = jitter_zeros(ruc, rng) if attack.jitter else ruc
        size = (run + 1) / runs if attack.epsilon is None else attack.epsilon
        yield Tiers.of(honest.margin, fgav(stored, recipe.lower, recipe.upper, attack.count, size, growing), recipe)


def under_rsl(training: Ratios, recipe: Recipe, poisons: Floats, seed: int) -> Iterator[Tiers]:
    """Random smart meter level: what is learned when each row of `poisons` stands in for some of the training days.

    They are three months at a random place, or a third of the days if that is less.
    """
    rng, length = np.random.default_rng(seed), min(RSL_DAYS, len(training) // 3)
    for poison in poisons:
        first, values = rng.integers(len(training) - length + 1), training.values.copy()
        values[first : first + length] = poison[first : first + length]
        yield Tiers.fit(Ratios(training.days, values), recipe)


@dataclass(frozen=True, eq=False)
class Evasion:
    """Clean test days, their ratios under a ladder of ever larger attacks, and what each attack takes on each day."""

    clean: Ratios
    attacked: Floats
    taken: Floats
    fixed: bool = False
    """Whether there is one attack, which the attacker does not fit to the limits."""

    def false_alarms(self, tiers: Tiers) -> FalseAlarms:
        return count_false_alarms(
            self.clean.days[tiers.scores(self.clean) > 1] * DAY, len(self.clean), DAY, RULES.bridge
        )

    def impact(self, tiers: Tiers) -> float:
        """What a `fixed` attack takes until its alarm, or else the largest without one: the mean of the stretches."""
        taken, evades = self._outcomes(tiers)
        return float(np.where(evades | self.fixed, taken, 0).max(axis=1).mean())

    def impacts(self, tiers: Tiers) -> Floats:
        """For each attack, the mean over the stretches of what it takes until its alarm."""
        return np.asarray(self._outcomes(tiers)[0].mean(axis=0))

    def _outcomes(self, tiers: Tiers) -> tuple[Floats, Bools]:
        """Stretches by attacks: what is taken up to the end of the first day in alarm, and whether there is none."""
        days, excess = self.clean.days, tiers.excess(self.clean)
        attacked, false = tiers.excess(Ratios(days, self.attacked)), days[tiers.scores(self.clean) > 1] * DAY
        stretches, taken, evades = np.arange(len(days)) * FRAMES // len(days), [], []
        for stretch in range(FRAMES):
            during = stretches == stretch
            ruc = frame_sums(days, np.where(during, attacked, excess), tiers.frame)
            alarmed = during & ((ruc < tiers.lower) | (ruc > tiers.upper))
            caught = earned(days * DAY, alarmed, false, DAY + RULES.bridge)
            taken.append((self.taken * (during & (caught.cumsum(axis=1) == caught))).sum(axis=1))
            evades.append(~caught.any(axis=1))
        return np.array(taken), np.array(evades)


@dataclass(frozen=True)
class LossResult:
    """How one loss did, as means over some runs."""

    lower_times: float
    upper_times: float
    """Each limit, as a multiple of the one learned without poison."""
    impact: float
    false_alarms: float
    alarmed_share: float
    mean_gap: float

    @classmethod
    def of(cls, runs: Sequence[Tiers], honest: Tiers, evasion: Evasion) -> "LossResult":
        rows = []
        for tiers in runs:
            alarms = evasion.false_alarms(tiers)
            limits = tiers.lower / honest.lower, tiers.upper / honest.upper
            counts = len(alarms.raised), alarms.alarmed_days / alarms.days, alarms.mean_gap
            rows.append((*limits, evasion.impact(tiers), *counts))
        return cls(*np.mean(rows, axis=0).tolist())
