"""An episode follows one suspected attack from the day its score rises until its meters are themselves again."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mainswatch.detect.meters.profiles.baseline import KEPT_DAYS, SETTLED, Baseline
from mainswatch.detect.meters.profiles.digest import UNKNOWN
from mainswatch.detect.meters.profiles.features import FEATURES
from mainswatch.detect.meters.profiles.naming import (
    CLEAR,
    LABELS,
    LOWERED,
    RAISED,
    SILENCED,
    Labelling,
    Support,
    name_meters,
    signatures,
)
from mainswatch.evidence.arrays import Bools, Floats, Ints

OPENS_AT = 4.0
"""The score that opens an episode. No threshold lies below it, so every alarm has one."""
RENEWS_AT = 6.5
"""The score at which an episode earns another day. It is higher, as its meters' baselines stand still."""
DWINDLED = 0.3
"""An episode ends once it names less than this share of the most meters that it has named."""
QUIET_DAYS = 3
"""An episode ends after this many days on which its attack did not show."""
PATIENCE_DAYS, PATIENCE_SCORE = 3, 2
"""Without new evidence, an episode that only just opened lasts 3 days, and e times as long for each 2 of score."""
SAME_METERS = 0.6
"""An episode undoes an earlier one if this share of its meters went the other way then."""
LOOK_BACK = 7
"""How many days before it opened an episode may have begun, its first day included."""
FORMING_DAYS = 9
"""For this long an episode is still learning which features the attack shows in."""
TALLY_DAYS = 30
"""Older days fade from the tally, so that the list follows meters that are added to an attack or dropped."""
GOING_ON = 0.4
"""An attack goes on while its meters show this share of their tally."""
SUDDEN_FALL, STEADY = 0.3, 5
"""Unless that fell at once by this part, and by this many times its daily wobble: the rest is then the season's."""
LONGEST_SILENCE = 35
"""After this many days, silent meters are taken to have left the fleet."""
FURTHEST = 8
"""The distance that ever larger ones approach in the tally."""


@dataclass(frozen=True, eq=False)
class Episode:
    RENAMED: ClassVar = {"signs": "support", "verdict": "labelling", "witnesses": "core"}

    onset: int
    last: int
    """The last day on which the attack showed."""
    support: Support
    """At their strongest while the episode was forming."""
    lag: Floats
    """For each feature, how far the whole fleet already lay from its baselines before the onset."""
    days: float
    """How many days the tally stands for."""
    tally: Floats
    """Features by meters: the mean distance from the baseline."""
    reported: Floats
    """For each meter, its hourly use summed over the days on which the attack showed and the meter was heard."""
    expected: Floats
    heard: Floats
    """For each meter, how many such days there were."""
    labelling: Labelling
    core: Bools
    """The meters named while the episode was forming. Only they tell whether it goes on."""
    shown: float = 1.0
    """The share of their tally that they showed in the last days."""
    wobble: float = 0.25
    """How much that share changes from day to day."""
    key: str = "0"
    """What tells it from the others."""
    group: int | None = None
    """The one group that it is about, if it is."""
    renewed: int | None = None
    """The last day on which its test would still have raised it."""
    most_named: int = 0
    later_peak: float = 0.0
    """The highest score of that test since it formed."""

    def __post_init__(self) -> None:
        labels = self.labelling.labels
        each = (self.reported, self.expected, self.heard, self.core, labels, self.labelling.strength)
        fits = self.lag.shape == (len(FEATURES),) and self.tally.shape == (len(FEATURES), len(self.heard))
        typed = labels.dtype == np.int8 and self.core.dtype == bool
        if not fits or any(part.shape != self.tally.shape[1:] for part in each) or not typed:
            raise ValueError("the open episode does not fit together")
        if not (labels.min() >= CLEAR and labels.max() < LABELS and 0 <= self.days < np.inf):
            raise ValueError("the open episode is not valid")

    @classmethod
    def open(cls, baseline: Baseline, support: Support, scope: Bools, day: int) -> "Episode":
        """The episode that today's `support` points at, traced back to the day on which its meters changed."""
        zeros = np.zeros(baseline.meters, np.float32)
        nobody = Labelling(np.full(baseline.meters, CLEAR, np.int8), zeros)
        tally = np.zeros_like(baseline.mean)
        blank = cls(day, day, support, _lag(baseline), 0.0, tally, zeros, zeros, zeros, nobody, nobody.named)
        guess = blank._counting(baseline, 1)._counting(baseline, 0)._renamed(scope)
        shown = [guess._shown_on(baseline, age) - 0.35 for age in range(LOOK_BACK)]
        first = int(np.argmax(np.cumsum(np.nan_to_num(shown))))
        episode = replace(blank, onset=day - first, labelling=guess.labelling)
        for age in range(first, -1, -1):
            episode = episode._counting(baseline, age)
        return episode._renamed(scope)

    def after(self, baseline: Baseline, support: Support, score: float, scope: Bools, day: int) -> "Episode":
        """With today counted in, if the attack showed today. `score` is that of its test today."""
        shown = self._shown_on(baseline, 0)
        if not shown >= max(GOING_ON, self.shown - max(SUDDEN_FALL * self.shown, STEADY * self.wobble)):
            return self
        change = min(shown, 2) - self.shown
        episode = replace(self, last=day, support=self.support.joined(support) if self.forming(day) else self.support)
        episode = replace(episode, shown=self.shown + change / 3, wobble=0.9 * self.wobble + 0.1 * abs(change))
        if score > RENEWS_AT:
            episode = replace(episode, renewed=day, later_peak=max(self.later_peak, score))
        return episode._counting(baseline, 0)._renamed(scope)

    @property
    def peak(self) -> float:
        return max(self.support.score, self.later_peak)

    @property
    def has_several(self) -> bool:
        """One meter that changes is a leak or a new tenant, and so are the few that are left after a holiday."""
        return int(self.labelling.named.sum()) >= max(min(2, len(self.heard)), DWINDLED * self.most_named)

    @property
    def silence(self) -> bool:
        return self.support.lead[0] == SILENCED

    def forming(self, day: int) -> bool:
        return day - self.onset < FORMING_DAYS

    def has_outlasted(self, day: int, hold_days: float) -> bool:
        """Whether its readings are now the normal ones. The stronger it was, the longer it lasts without evidence."""
        if day - self.onset > (min(hold_days, LONGEST_SILENCE) if self.silence else hold_days):
            return True
        patience = PATIENCE_DAYS * math.exp(min((self.support.score - OPENS_AT) / PATIENCE_SCORE, 20))
        return day - self.onset > patience and day - (self.renewed or self.onset) >= QUIET_DAYS

    def undoes(self, earlier: Ints) -> bool:
        """Whether it is only the end of what gave its meters these `earlier` labels."""
        labels, named = self.labelling.labels, self.labelling.named
        opposite = ((labels == LOWERED) & (earlier == RAISED)) | ((labels == RAISED) & (earlier == LOWERED))
        return bool(opposite.sum() >= SAME_METERS * named.sum())

    def widened(self, meters: int) -> "Episode":
        if not (extra := meters - len(self.heard)):
            return self
        labels = np.pad(self.labelling.labels, (0, extra), constant_values=CLEAR)
        return replace(
            self,
            tally=np.pad(self.tally, ((0, 0), (0, extra))),
            reported=np.pad(self.reported, (0, extra)),
            expected=np.pad(self.expected, (0, extra)),
            heard=np.pad(self.heard, (0, extra)),
            labelling=Labelling(labels, np.pad(self.labelling.strength, (0, extra))),
            core=np.pad(self.core, (0, extra)),
        )

    def _shown_on(self, baseline: Baseline, age: int) -> float:
        """The evidence of the leading label `age` days ago, as a share of what its meters usually show, or NaN."""
        label = self.support.lead[0]
        weights = signatures(self.support.scores)[label]
        features = np.flatnonzero(weights)
        known = baseline.days[age].codes[features] != UNKNOWN
        named = known.any(axis=0) & (self.labelling.labels == label) & self.core
        rest = known.any(axis=0) & (self.labelling.labels == CLEAR) & baseline.members
        if not named.any():
            return math.nan
        today = weights[features] @ (self._distances(baseline, age, features) * known)
        usual = weights[features] @ (self.tally[features] * known)
        loudest = 2 * abs(float(np.median(usual[named]))) + 1  # so that a few loud meters cannot speak for all

        def contrast(measures: Floats) -> float:
            clipped = np.clip(measures, -loudest, loudest)
            return float(clipped[named].mean() - clipped[rest].sum() / (rest.sum() + named.sum() / 2 + 5))

        return contrast(today) / contrast(usual) if contrast(usual) > 0 else math.nan

    def _distances(self, baseline: Baseline, age: int, features: Ints | slice = slice(None)) -> Floats:
        distances = baseline.distances(age, features) - self.lag[features, None]
        tempered: Floats = distances / (1 + np.abs(distances) / FURTHEST)
        return tempered

    def _counting(self, baseline: Baseline, age: int) -> "Episode":
        days = min(self.days + 1, TALLY_DAYS)
        known = (baseline.days[age].codes != UNKNOWN) & (baseline.taught >= SETTLED)
        use = baseline.days[age].use
        expected = expected_use(baseline, use, self.labelling.named)
        heard = ~np.isnan(use + expected)
        return replace(
            self,
            days=days,
            tally=self.tally + (self._distances(baseline, age) - self.tally) * known / np.float32(days),
            reported=self.reported + np.where(heard, use, 0),
            expected=self.expected + np.where(heard, expected, 0),
            heard=self.heard + heard,
        )

    def _renamed(self, members: Bools) -> "Episode":
        measures = signatures(self.support.scores) @ self.tally
        labelling = name_meters(measures, self.days, self.support.reach, members)
        core, most = (
            labelling.named if self.forming(self.last) else self.core,
            max(self.most_named, int(labelling.named.sum())),
        )
        return replace(self, labelling=labelling, core=core, most_named=most)


def named_by(episodes: Iterable[Episode], meters: int) -> Bools:
    return np.asarray(np.any([np.zeros(meters, bool), *(episode.labelling.named for episode in episodes)], axis=0))


def expected_use(baseline: Baseline, use: Floats, suspects: Bools) -> Floats:
    """What each meter should have used in an hour: its usual use, scaled as the unsuspected meters' was that day."""
    usual = baseline.usual_use
    peers = ~suspects & (usual > 0) & ~np.isnan(use)
    whole = float(usual[peers].sum(dtype=np.float64))
    if not whole:
        return usual
    ratio = float(np.clip(use[peers], 0, 5 * usual[peers]).sum(dtype=np.float64)) / whole
    return usual * np.float32(1 + (ratio - 1) * peers.sum() / (peers.sum() + 10))


def _lag(baseline: Baseline) -> Floats:
    before = np.stack([baseline.distances(age, meters=baseline.panel) for age in range(LOOK_BACK - 1, KEPT_DAYS)])
    lag: Floats = np.clip(before, -2, 2).mean(axis=(0, 2))
    return lag
