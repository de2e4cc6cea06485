"""Whether a group's meters still add up to its bulk meter, less the usual losses."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mainswatch.detect.meters.profiles.episodes import OPENS_AT, QUIET_DAYS
from mainswatch.detect.meters.profiles.supply import DailySupply, supplied_groups
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.groups import Groups

WINDOWS = np.array([3, 6])
"""The days over which the losses are averaged. Only days older than the longest teach what is usual."""
STEP = 2
"""The mean of this many days is also compared with as many before them, which shows a step in losses that wander."""
TESTS = 1 + len(WINDOWS)
MEAN_DAYS, SPREAD_DAYS, LEAST_TAUGHT = 21, 60, 7
LEAST_SPREAD = 0.008
"""As a share of what is supplied. No meters agree more closely than this."""
FURTHEST = 2.5
"""No window teaches more than this many spreads."""
GOING_ON = 0.4
"""An imbalance goes on while it is this share of its mean so far."""


@dataclass(frozen=True)
class Imbalance:
    """One group's, as of one day."""

    group: int
    meter: int
    """Its bulk meter, or the first of them."""
    onset: int
    score: float
    missing: float
    """Since the onset, in the fleet's unit. It is negative if the meters add up to too much."""
    losses: float
    usual_losses: float
    """These two are shares of what is supplied."""


@dataclass(frozen=True, eq=False)
class Balances:
    """For each group that has a bulk meter. Losses are the logarithm of the bulk reading over the sum of the rest."""

    estimated: Bools
    """Whether its meters' gaps count with their expected use."""
    recent: Floats
    """Days by groups, newest first, as is `supplied`."""
    supplied: Floats
    mean: Floats
    spread: Floats
    """Tests by groups: the root mean square of what `_moves` gives."""
    taught: Floats
    onset: Ints
    last: Ints
    """The last day on which an open imbalance showed, or -1."""
    peak: Floats
    excess: Floats
    """The mean of its losses less `mean`."""
    missing: Floats

    def __post_init__(self) -> None:
        each, count = (
            (self.estimated, self.mean, self.taught, self.onset, self.last, self.peak, self.excess, self.missing),
            len(self.mean),
        )
        shapes = self.recent.shape, self.supplied.shape, self.spread.shape, *{part.shape for part in each}
        if shapes != (*[(2 * WINDOWS[-1], count)] * 2, (TESTS, count), (count,)):
            raise ValueError("the balances do not fit together")

    @classmethod
    def blank(cls, estimated: Bools) -> Self:
        zeros = np.zeros(len(estimated))
        days, never = np.full((2 * WINDOWS[-1], len(zeros)), np.nan), np.full(len(zeros), -1)
        return cls(
            estimated, days, days, zeros, np.zeros((TESTS, len(zeros))), zeros, never, never, zeros, zeros, zeros
        )

    def without_imbalances(self) -> "Balances":
        """For data that does not follow: only what is usual."""
        return replace(self, recent=self.recent * np.nan, last=np.full_like(self.last, -1))

    @property
    def errors(self) -> Floats:
        """Tests by groups: what a score is counted in. It is wider while few days have taught it."""
        return np.asarray(np.hypot(self.spread, LEAST_SPREAD) * np.sqrt(1 + 25 / np.maximum(self.taught, 1)))

    def unjudged(self, groups: Groups) -> Ints:
        """The bulk meters of the groups whose last day could not be judged."""
        return groups.bulk[np.isin(groups.bulk[:, 1], supplied_groups(groups)[np.isnan(self.recent[0])]), 0]

    def after(
        self, day: int, supply: DailySupply | None, expected: Floats, groups: Groups, hold_days: float
    ) -> tuple["Balances", float, list[Imbalance]]:
        """Also gives the highest score, and the imbalances that showed. A day without readings has no `supply`."""
        losses = supplied = np.full(len(self.mean), np.nan)
        if supply and not np.isnan(expected).all():  # before any use is expected, gaps cannot be estimated
            losses, supplied = supply.losses(expected, groups, self.estimated), supply.supplied
        state = replace(
            self, recent=np.vstack([losses, self.recent[:-1]]), supplied=np.vstack([supplied, self.supplied[:-1]])
        )
        moves = _moves(state.recent, state.mean)
        scores = np.nan_to_num(np.abs(moves) / state.errors) * (state.taught >= LEAST_TAUGHT)
        state = state._followed(day, moves, scores, hold_days)._taught()
        numbers, shown = supplied_groups(groups), np.flatnonzero(state.last == day)
        found = [state._imbalance(place, int(numbers[place]), groups) for place in shown.tolist()]
        return state, float(np.minimum(scores, OPENS_AT).max(initial=0)), found

    def _followed(self, day: int, moves: Floats, scores: Floats, hold_days: float) -> "Balances":
        onset, last = self.onset.copy(), self.last.copy()
        peak, excess, missing, mean = (part.copy() for part in (self.peak, self.excess, self.missing, self.mean))
        recent, over = self.recent.copy(), self.recent - self.mean
        volumes = np.nan_to_num(24 * self.supplied * (np.exp(-self.mean) - np.exp(-self.recent)))
        for at in np.flatnonzero((last >= 0) | (scores.max(axis=0) > OPENS_AT)).tolist():
            if last[at] < 0:
                size = moves[scores[:, at].argmax(), at]
                days = int(np.nancumsum(over[: WINDOWS[-1], at] / size - 0.5).argmax()) + 1
                if over[0, at] / size > GOING_ON:
                    onset[at], last[at], peak[at] = day - days + 1, day, scores[:, at].max()
                    excess[at], missing[at] = np.nanmean(over[:days, at]), volumes[:days, at].sum()
            elif over[0, at] / excess[at] > GOING_ON and day - onset[at] <= hold_days:
                excess[at] += (over[0, at] - excess[at]) / (day - onset[at] + 1)
                missing[at] += volumes[: day - last[at], at].sum()
                last[at], peak[at] = day, max(peak[at], scores[:, at].max())
            elif day - last[at] >= QUIET_DAYS:
                mean[at] += excess[at] * (day - onset[at] > hold_days)  # after that long, these are its usual losses
                last[at], recent[QUIET_DAYS:, at] = -1, np.nan
        return replace(
            self, recent=recent, mean=mean, onset=onset, last=last, peak=peak, excess=excess, missing=missing
        )

    def _taught(self) -> "Balances":
        """The spread is of windows that the mean had not yet seen, as when they are judged."""
        lag = int(WINDOWS[-1])
        teaches = ~np.isnan(self.recent[-1]) & (self.last < 0)
        move = np.where(teaches, self.recent[-1] - self.mean, 0)
        mean = self.mean + move / np.minimum(self.taught + 1, MEAN_DAYS)
        moves = _moves(self.recent[lag:], mean)
        moves = np.minimum(np.abs(moves), FURTHEST * np.hypot(self.spread, LEAST_SPREAD))
        change = np.nan_to_num(moves**2 - self.spread**2) * teaches / np.minimum(self.taught + 1, SPREAD_DAYS)
        return replace(self, mean=mean, spread=np.sqrt(self.spread**2 + change), taught=self.taught + teaches)

    def _imbalance(self, at: int, group: int, groups: Groups) -> Imbalance:
        usual, now = -np.expm1(-np.array([self.mean[at], self.mean[at] + self.excess[at]]))
        meter = int(groups.bulk[groups.bulk[:, 1] == group][0, 0])
        return Imbalance(group, meter, int(self.onset[at]), float(self.peak[at]), float(self.missing[at]), now, usual)


def _moves(days: Floats, usual: Floats) -> Floats:
    """Tests by groups: the step, and then each window's mean less the usual losses."""
    step = _mean(days[:STEP]) - _mean(days[STEP : 2 * STEP])
    return np.stack([step, *(_mean(days[:window]) - usual for window in WINDOWS)])


def _mean(days: Floats) -> Floats:
    """NaN unless most of the days are known."""
    known = (~np.isnan(days)).sum(axis=0)
    return np.asarray(np.nansum(days, axis=0) / np.where(2 * known > len(days), known, np.nan))
