"""What each meter usually does, and its last days. Arrays are features by meters, in the codes of the digest."""

from dataclasses import dataclass, replace

import numpy as np

from mainswatch.detect.meters.profiles.digest import AT_FLOOR, OCTAVE, UNKNOWN, Codes, Digest
from mainswatch.detect.meters.profiles.features import FEATURES, LEVEL, SILENCE, SMALL, TIMED
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.kernels import kernel

KEPT_DAYS = 13
LAG = 3
"""A day teaches the baseline only when it is this many days old, so an attack is usually found before it does."""
SETTLED = 5
"""The days that a feature must have taught before it is judged."""
SPREAD_DAYS = 21
SLOWER = 3
"""The level of the whole day adapts this many times as slowly as the other features, so that a ramp shows."""
LEAST_SCALE = 0.7
"""In codes. A feature that never varied is still allowed this much."""
CAP = 4.0
"""No day counts as further off than this many scales."""
DECAY = 0.7
"""The share of a meter's drift that carries over to the next day."""
SLACK, MOST_DRIFT = 0.2, 3.0
"""Drift is pooled from the first of these up to the second."""
PANEL = 2000


@dataclass(frozen=True, eq=False)
class Day:
    """A recent day. Its `codes` are net of `common`, the part of each feature's move that the whole fleet shared."""

    codes: Codes
    common: Floats
    use: Floats


@dataclass(frozen=True, eq=False)
class Baseline:
    mean: Floats
    scale: Floats
    """How far a day usually lies from the mean: like a standard deviation, but from absolute distances."""
    taught: Codes
    """By how many days, up to 255."""
    drift: Floats
    """A fading mean of the last days' distances from the mean, in scales."""
    usual_use: Floats
    """For each meter, in an hour. NaN until it has been heard."""
    days: tuple[Day, ...]
    """Newest first."""
    sized: bool = False
    """Format 1 had another `level` of the whole day, which is forgotten and learned again."""

    def __post_init__(self) -> None:
        shape = (len(FEATURES), len(self.usual_use))
        days = self.days
        groups = (
            ((self.mean, self.scale, self.drift), shape, np.float32),
            ((self.taught, *(day.codes for day in days)), shape, np.uint8),
            ((self.usual_use, *(day.use for day in days)), shape[1:], np.float32),
            (tuple(day.common for day in days), shape[:1], np.float32),
        )
        fits = all(part.shape == size and part.dtype == kind for parts, size, kind in groups for part in parts)
        if len(days) != KEPT_DAYS or not fits:
            raise ValueError("the meters' baselines do not fit together")
        if not self.sized:
            for part in (self.taught, self.drift, *(day.codes for day in days)):
                part[LEVEL] = 0
            object.__setattr__(self, "sized", True)

    @classmethod
    def blank(cls, meters: int) -> "Baseline":
        zeros, unheard = np.zeros((len(FEATURES), meters), np.float32), np.full(meters, np.nan, np.float32)
        nothing = Day(np.zeros(zeros.shape, np.uint8), np.zeros(len(FEATURES), np.float32), unheard)
        return cls(zeros, zeros + LEAST_SCALE, nothing.codes, zeros, unheard, (nothing,) * KEPT_DAYS, True)

    @property
    def meters(self) -> int:
        return len(self.usual_use)

    @property
    def members(self) -> Bools:
        """The meters that have a past and are still heard from."""
        members: Bools = (self.taught[SILENCE] >= SETTLED) & (self.mean[SILENCE] < AT_FLOOR + 1.8 * OCTAVE)
        return members

    @property
    def panel(self) -> slice:
        """Enough of the meters to show what the fleet did in common."""
        return slice(None, None, -(-self.meters // PANEL))

    def check(self) -> None:
        """Raise ValueError for numbers that no history could have left."""
        parts = (self.mean, self.scale, self.drift, *(day.common for day in self.days))
        if not all(np.isfinite(part).all() for part in parts) or not (self.scale > 0).all():
            raise ValueError("the meters' baselines are not valid")

    def widened(self, meters: int) -> "Baseline":
        """With newcomers up to `meters` in all."""
        if meters == self.meters:
            return self
        new = Baseline.blank(meters - self.meters)
        days = tuple(
            Day(np.hstack([day.codes, none.codes]), day.common, np.hstack([day.use, none.use]))
            for day, none in zip(self.days, new.days, strict=True)
        )
        return Baseline(
            np.hstack([self.mean, new.mean]),
            np.hstack([self.scale, new.scale]),
            np.hstack([self.taught, new.taught]),
            np.hstack([self.drift, new.drift]),
            np.hstack([self.usual_use, new.usual_use]),
            days,
            True,
        )

    def with_day(self, digest: Digest, skipped: Bools, netted: bool) -> tuple["Baseline", Floats]:
        """With `digest` as the newest day; and the drift of all but `skipped` meters, summed by way and feature.

        Only a fleet that is `netted` can have a move in common: meters that rest at zero stay there in any weather.
        """
        codes = digest.codes.copy()
        codes[SILENCE, np.isnan(digest.use) & np.isnan(self.usual_use)] = UNKNOWN  # not yet connected
        drift, pooled = _drift(codes, self.mean, self.scale, self.taught, self.drift, skipped)
        common = self._common(codes) if netted else np.zeros(len(FEATURES), np.float32)
        for feature in np.flatnonzero(common):
            codes[feature] = np.where(
                codes[feature] == UNKNOWN, UNKNOWN, np.clip(codes[feature] - common[feature], 1, 255)
            )
        return replace(self, drift=drift, days=(Day(codes, common, digest.use), *self.days[:-1])), pooled

    def after_learning(self, adapt_days: float, held: Bools) -> "Baseline":
        """Taught by the day that is `LAG` days old. `held` meters only move along with the rest."""
        day = self.days[LAG]
        mean, scale, taught = _learn(day.codes, day.common, self.mean, self.scale, self.taught, held, adapt_days)
        usual = self.usual_use
        change = np.nan_to_num(np.minimum(day.use - usual, 4 * np.abs(usual) + np.nanmean(np.abs(np.append(usual, 0)))))
        change /= np.clip(self.taught[SILENCE] + np.float32(1), 1, max(adapt_days, 1))
        if held.any():
            change[held] = usual[held] * change[~held].sum() / max(np.nansum(np.abs(usual[~held])), 1e-30)
            free = ~held[self.panel]
            moves = (mean - self.mean)[:TIMED, self.panel][:, free]
            mean[:TIMED, held] += moves.sum(axis=1, keepdims=True) / (free.sum() + 1)
        usual = np.where(np.isnan(usual), day.use, usual + change).astype(np.float32)
        return replace(self, mean=mean, scale=scale, taught=taught, usual_use=usual)

    def distances(self, age: int, features: Ints | slice = slice(None), meters: slice = slice(None)) -> Floats:
        """How many scales each feature lay from its mean, `age` days ago. Zero where that is not known."""
        day = self.days[age]
        codes, taught = (np.ascontiguousarray(part[features, meters]) for part in (day.codes, self.taught))
        mean, scale = (np.ascontiguousarray(part[features, meters]) for part in (self.mean, self.scale))
        return _distances(codes, day.common[features], mean, scale, taught)

    def common_shift(self) -> Floats:
        """For each feature, how many scales the median meter has lately moved in it, or in its level if that is
        more."""
        moves = (self.distances(0, meters=self.panel) + self.distances(1, meters=self.panel)) / 2
        medians = np.sort(moves, axis=1)[:, moves.shape[1] // 2]
        shift = np.where(np.abs(medians) > abs(medians[LEVEL]), medians, medians[LEVEL])
        return np.asarray(shift * (np.arange(len(FEATURES)) < TIMED))

    def skipping(self, count: int) -> "Baseline":
        """Over `count` unseen days, fewer than seven. Those of a week before stand in, so the week stays whole."""
        return replace(self, days=(*self.days[7 - count : 7], *self.days)[:KEPT_DAYS])

    def forgetting(self, meters: Bools, since: int) -> "Baseline":
        """Without these meters' days from `since` days ago and earlier, and without their drift."""
        days = [Day(d.codes * ~meters, d.common, np.where(meters, np.nan, d.use)) for d in self.days[since:]]
        return replace(self, drift=self.drift * ~meters, days=(*self.days[:since], *days))

    def accepting(self, meters: Bools, days: int = 7) -> "Baseline":
        """With the last days of these meters as what they usually do."""
        mean, usual = self.mean.copy(), self.usual_use.copy()
        codes = np.stack([day.codes[:, meters] for day in self.days[:days]])
        common = np.stack([day.common for day in self.days[:days]])[:, :, None]
        recent = np.where(codes != UNKNOWN, codes + common, np.nan)
        middle, reach = _middle(recent), 2 * self.scale[:, meters]
        mean[:, meters] = _mean_of(np.clip(recent, middle - reach, middle + reach), mean[:, meters])
        usual[meters] = _mean_of(np.stack([day.use[meters] for day in self.days[:days]]), usual[meters])
        return replace(self, mean=mean, usual_use=usual, drift=self.drift * ~meters)

    def restarted(self, meters: Bools) -> "Baseline":
        """With these meters known by their last `SETTLED` days, as far as those differ by more than chance.

        Where the whole fleet moved, none of the difference is put down to chance.
        """
        fresh = self.accepting(meters, SETTLED)
        change = (fresh.mean - self.mean) / self.scale
        chance = change * np.minimum(0.6 / (change**2 + 1e-9), 1)
        chance *= 1 - np.minimum(np.abs(np.median(change[:, self.panel], axis=1, keepdims=True)) / 0.5, 1)
        taught = np.where(meters, np.minimum(self.taught, 2 * SETTLED), self.taught)
        return replace(fresh, mean=fresh.mean - chance * self.scale * meters, taught=taught)

    def _common(self, codes: Codes) -> Floats:
        """The fleet's median move, as far as it stands out from the meters' scatter round it.

        Homes scatter so widely that this is nearly always zero. Transformer totals follow the weather together.
        """
        panel = np.s_[:TIMED, self.panel]
        known = (codes[panel] != UNKNOWN) & (self.taught[panel] >= SETTLED)
        moves, rows, count = np.where(known, codes[panel] - self.mean[panel], np.nan), np.arange(TIMED), known.sum(1)
        median = np.sort(moves, axis=1)[rows, count // 2]
        scatter = np.sort(np.abs(moves - median[:, None]), axis=1)[rows, count * 3 // 4]
        common = np.zeros(len(FEATURES), np.float32)
        size = np.maximum(np.abs(median) - np.maximum(0.4 * scatter, 1), 0).round()
        common[:TIMED] = np.where(count > 5, np.sign(median) * size, 0)
        common[SMALL : LEVEL + 1] = 0  # meters at the cap cannot follow the fleet
        return common


def _middle(values: Floats) -> Floats:
    """Along the first axis, leaving out NaN."""
    places = (~np.isnan(values)).sum(axis=0, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0).reshape(values.shape[1:])


def _mean_of(values: Floats, otherwise: Floats) -> Floats:
    count = (~np.isnan(values)).sum(axis=0)
    return np.where(count > 0, np.nansum(values, axis=0) / np.maximum(count, 1), otherwise)


@kernel
def _distances(codes: Codes, common: Floats, mean: Floats, scale: Floats, taught: Codes) -> Floats:
    result = np.empty_like(mean)
    for feature in range(len(codes)):
        for meter in range(codes.shape[1]):
            distance = (np.float32(codes[feature, meter]) + common[feature] - mean[feature, meter]) / scale[
                feature, meter
            ]
            known = (codes[feature, meter] != UNKNOWN) & (taught[feature, meter] >= SETTLED)
            result[feature, meter] = distance if known else np.float32(0)
    return result


@kernel
def _drift(
    codes: Codes, mean: Floats, scale: Floats, taught: Codes, before: Floats, skipped: Bools
) -> tuple[Floats, Floats]:
    drift = _distances(codes, np.zeros(len(codes), np.float32), mean, scale, taught)
    pooled = np.zeros((2, len(codes)))
    cap, slack, most, zero = np.float32(CAP), np.float32(SLACK), np.float32(MOST_DRIFT), np.float32(0)
    fine = np.float32(4096)  # summed as integers, which the processor may add in any order
    for feature in range(len(codes)):
        row, was = drift[feature], before[feature]
        for meter in range(len(row)):
            value = np.float32(DECAY) * was[meter] + np.float32(1 - DECAY) * min(max(row[meter], -cap), cap)
            row[meter] = value if abs(value) > np.float32(1e-6) else zero
        down = up = np.int64(0)
        for meter in range(len(row)):
            value = zero if skipped[meter] else row[meter]
            down += np.int32(max(min(-value, most) - slack, zero) * fine)
            up += np.int32(max(min(value, most) - slack, zero) * fine)
        pooled[0, feature], pooled[1, feature] = down / fine, up / fine
    return drift, pooled


@kernel
def _learn(
    codes: Codes, common: Floats, mean: Floats, scale: Floats, taught: Codes, held: Bools, adapt_days: float
) -> tuple[Floats, Floats, Codes]:
    """Each loop writes one array, so that it compiles to vector instructions."""
    new_mean, new_scale, new_taught = np.empty_like(mean), np.empty_like(scale), np.empty_like(taught)
    zero, one, least, adapt = np.float32(0), np.float32(1), np.float32(LEAST_SCALE), np.float32(adapt_days)
    teaches, moves = np.empty(len(held), np.float32), np.empty(len(held), np.float32)
    for feature in range(len(codes)):
        adapt = np.float32(adapt_days * (SLOWER if feature == LEVEL else 1))
        code, was, size, days, shared = codes[feature], mean[feature], scale[feature], taught[feature], common[feature]
        for at in range(len(held)):
            teaches[at] = one if (code[at] != UNKNOWN) & ~held[at] else zero
        for at in range(len(held)):
            reach = max(np.float32(CAP) * size[at], np.float32(255) if days[at] < SETTLED else zero)
            moves[at] = teaches[at] * min(max(np.float32(code[at]) + shared - was[at], -reach), reach)
        means, sizes, counts = new_mean[feature], new_scale[feature], new_taught[feature]
        for at in range(len(held)):
            means[at] = was[at] + moves[at] / min(np.float32(days[at]) + one, adapt)
        for at in range(len(held)):
            reach = max(np.float32(0.75 * CAP) * size[at], np.float32(255) if days[at] < SETTLED else zero)
            change = (least + np.float32(1.25) * min(abs(moves[at]), reach) - size[at]) * teaches[at]
            age = np.float32(days[at])
            sizes[at] = size[at] + change * min(age, one) / min(max(age, one), np.float32(SPREAD_DAYS))
        for at in range(len(held)):
            counts[at] = np.uint8(min(np.float32(days[at]) + teaches[at], np.float32(255)))
    return new_mean, new_scale, new_taught
