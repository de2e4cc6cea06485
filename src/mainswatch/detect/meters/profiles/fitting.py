"""Replaying a history: its digests, the scores of each day, and the stretches that look falsified."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mainswatch.detect.meters.profiles.balance import Balances
from mainswatch.detect.meters.profiles.baseline import KEPT_DAYS, Baseline
from mainswatch.detect.meters.profiles.channels import ChannelNorms
from mainswatch.detect.meters.profiles.digest import Digest, digest_days, whole_days
from mainswatch.detect.meters.profiles.naming import LOWERED, RAISED, Support
from mainswatch.detect.meters.profiles.scales import MeterScales
from mainswatch.detect.meters.profiles.scoring import FleetState, Scorer
from mainswatch.detect.meters.profiles.supply import gaps_hide_use
from mainswatch.detect.protocol import TrainingSet
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.groups import Groups

WARM_UP = KEPT_DAYS - 3
"""The first days of a history only start the baselines."""
CACHE_BYTES = 2**29
"""Digests are kept between passes while they fit in this. A larger history is read again."""
DOUBTED_DAYS, DOUBTED_SCORE = 18, 7.0
"""An episode this long and this strong is no holiday."""
AFTERMATH = 7
"""The days after a doubted stretch that are left out with it."""
PLAIN_SCORE = 10.0
"""A weaker doubt still counts towards the norms, or leaving it out would confirm it."""


@dataclass(frozen=True)
class Doubt:
    """The days from `first` to `last` look falsified, on so many meters."""

    first: int
    last: int
    meters: int
    support: Support


@dataclass(frozen=True, eq=False)
class JudgedHistory:
    """The judged days of a history."""

    days: Ints
    totals: Floats
    values: Floats
    members: Ints
    doubts: tuple[Doubt, ...]
    fleet: FleetState

    def outside(self, doubts: Sequence[Doubt]) -> Bools:
        """The days that no doubt touches, or all of them if that would leave too few."""
        normal = np.ones(len(self.days), dtype=bool)
        for doubt in doubts:
            normal &= (self.days < doubt.first) | (self.days > doubt.last + AFTERMATH)
        return normal if normal.sum() >= 4 else np.ones_like(normal)

    def norms(self, wary: bool = False) -> ChannelNorms:
        plain = [doubt for doubt in self.doubts if doubt.support.score >= PLAIN_SCORE]
        return ChannelNorms.of(self.days, self.values, self.members, self.outside(plain), wary)

    def false_opening(self, first_day: int, hold_days: float, base_load: bool) -> Doubt | None:
        """A history may begin under attack. Then the attack's end looks like a change that outlasts all else.

        Where the two states last about as long, the false one is that with lower readings or, if meters
        rest at zero, with a floor.
        """
        change = self.doubts[0]
        label, feature = change.support.lead
        mends = label == (LOWERED if feature.measure == "floor" and not base_load else RAISED)
        length, before = change.last - change.first + 1, change.first - first_day
        rest = before + (0 if length >= hold_days else int(self.days[-1]) - change.last)
        if change.support.score < PLAIN_SCORE or length * (1.25 if mends else 0.8) <= rest:
            return None
        return replace(change, first=first_day, last=change.first - 1)


class FleetHistory:
    """The training set's history, as measured by these scales."""

    def __init__(
        self,
        training_set: TrainingSet[Fleet],
        scales: MeterScales,
        adapt_days: float,
        hold_days: float,
        groups: Groups | None,
    ) -> None:
        self._lesson, self.scales = training_set, scales
        self._adapt_days, self._hold_days = adapt_days, hold_days
        self._groups = groups
        self._cache: list[Digest] | None = None

    def replay(self, norms: ChannelNorms | None, since: int | None = None) -> JudgedHistory:
        """Score every day in turn, or those from `since` on."""
        following, judging = (
            Scorer(self.scales, n, self._adapt_days, self._hold_days, self._groups) for n in (None, norms)
        )
        fleet = FleetState(Baseline.blank(len(self.scales.draw)), balances=self._blank_balances)
        days, totals, values, members = [], [], [], []
        episodes: dict[tuple[str, int], Doubt] = {}
        for count, digest in enumerate(d for d in self._digests() if since is None or d.day >= since):
            judged, fleet = (judging if count >= WARM_UP else following).score(fleet, digest)
            if count >= WARM_UP and judged.members:
                days.append(judged.day)
                totals.append(judged.total)
                values.append(judged.values)
                members.append(judged.members)
            for episode in judged.episodes:
                named = int(episode.labelling.named.sum())
                episodes[episode.key, episode.onset] = Doubt(episode.onset, episode.last, named, episode.support)
        strong = [doubt for doubt in episodes.values() if doubt.support.score >= DOUBTED_SCORE]
        doubts = tuple(doubt for doubt in strong if doubt.last - doubt.first + 1 >= DOUBTED_DAYS)
        return JudgedHistory(
            np.array(days, np.int64), np.array(totals), np.array(values), np.array(members), doubts, fleet
        )

    @cached_property
    def _blank_balances(self) -> Balances | None:
        if not self._groups or not len(self._groups.bulk):
            return None
        total, days = np.zeros((2, len(self.scales.draw)))
        for digest in self._digests():
            total, days = total + np.nan_to_num(digest.use), days + ~np.isnan(digest.use)
        supplies = (digest.supply for digest in self._digests() if digest.supply)
        return Balances.blank(gaps_hide_use(supplies, total / np.maximum(days, 1), self._groups))

    def _digests(self) -> Iterator[Digest]:
        if self._cache is not None:
            yield from self._cache
            return
        cache: list[Digest] | None = []
        for piece in self._pieces():
            for digest in digest_days(piece, self.scales, self._groups):
                fits = cache is not None and len(cache) * digest.nbytes < CACHE_BYTES
                cache = [*cache, digest] if cache is not None and fits else None
                yield digest
        self._cache = cache

    def _pieces(self) -> Iterator[Fleet]:
        held, span = None, self._lesson.history.span
        for chunk in self._lesson.history:
            pieces, held = whole_days(held, chunk)
            yield from pieces
            self._lesson.progress("Learning", (chunk.end - span[0]) / max(span[1] - span[0], 1) if span else None)
        if held is not None:
            yield held
