"""One day of the whole fleet after another: its scores, its episodes, and what it teaches."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mainswatch.detect.meters.profiles import grouped
from mainswatch.detect.meters.profiles.balance import Balances, Imbalance
from mainswatch.detect.meters.profiles.baseline import LAG, SETTLED, Baseline
from mainswatch.detect.meters.profiles.channels import DAYS_OFF_KEPT, DRIFT, SHAPE, ChannelNorms, pool
from mainswatch.detect.meters.profiles.digest import Digest
from mainswatch.detect.meters.profiles.episodes import (
    FORMING_DAYS,
    OPENS_AT,
    QUIET_DAYS,
    Episode,
    expected_use,
    named_by,
)
from mainswatch.detect.meters.profiles.features import BOTH, DOWN, FEATURES, LEVEL, TIMED
from mainswatch.detect.meters.profiles.naming import CLEAR, LABELS, Support, reach_of, support_by_label
from mainswatch.detect.meters.profiles.scales import MeterScales
from mainswatch.detect.meters.profiles.shift import WINDOW, shift_score
from mainswatch.detect.meters.profiles.steps import GUARD, SPANS, count_steps
from mainswatch.detect.meters.profiles.visits import LowRuns
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.groups import Groups

SECOND = 1.5 * OPENS_AT
"""The score that opens an episode beside another of the whole fleet, whose unnamed victims also add to it."""
MOST_EPISODES = 8
LONGEST_GAP = 7
"""After more days than this without data, the baselines are out of date."""
RESTARTED = (1.6, 45, 4.0)
"""While they restart, scores are divided by 1.6, plus 1 for each 45 days of the gap, and at most by 4."""
COLLAPSED = 0.65
"""No weather takes most meters below this share of their floors."""
BASE_LOAD_DRIFT = 1.4
"""Drift is divided by this where there is a base load, which follows the weather as a resting tap does not."""


@dataclass(frozen=True, eq=False)
class FleetState:
    """All that is carried from one day to the next."""

    baseline: Baseline
    day: int | None = None
    """The last day scored."""
    gap: int = 0
    """The length of the last long gap, in days."""
    since_gap: int = SETTLED + LAG + 1
    episodes: tuple[Episode, ...] = ()
    days_off: Floats = field(default_factory=lambda: np.zeros(len(FEATURES)))
    """For each feature, the most drift that days off have explained of late."""
    group_habits: Floats | None = None
    balances: Balances | None = None
    low_runs: LowRuns | None = None
    earlier: Ints | None = None
    """For each meter, its label in the last long episode that named it."""

    def __post_init__(self) -> None:
        sizes = {len(episode.heard) for episode in self.episodes}
        sizes |= {len(self.low_runs.days)} if self.low_runs else set()
        if self.earlier is not None and not (self.earlier.ndim == 1 and len(self.earlier) <= self.baseline.meters):
            raise ValueError("the earlier labels do not fit the fleet")
        if min(self.gap, self.since_gap) < 0 or sizes - {self.baseline.meters} or self.days_off.shape != SHAPE[2:]:
            raise ValueError("the fleet's memory does not fit together")

    @staticmethod
    def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
        """Format 1 followed one episode, and a trend."""
        if "trend" not in stored:
            return stored
        kept = {name: stored[name] for name in ("baseline", "day", "gap", "since_gap")}
        episodes = [stored["episode"]] if stored["episode"] else []
        return {**kept, "episodes": episodes, "days_off": stored["trend"]["fields"]["days_off"]}

    def widened(self, meters: int) -> "FleetState":
        episodes = tuple(episode.widened(meters) for episode in self.episodes)
        runs = self.low_runs.widened(meters) if self.low_runs else LowRuns.blank(meters)
        return replace(self, baseline=self.baseline.widened(meters), episodes=episodes, low_runs=runs)

    @property
    def earlier_labels(self) -> Ints:
        labels = np.full(self.baseline.meters, CLEAR, np.int8)
        if self.earlier is not None:
            labels[: len(self.earlier)] = self.earlier
        return labels

    def remembering(self, episode: Episode) -> "FleetState":
        """When `episode` is over. One that undid another leaves its meters clear."""
        if episode.last - episode.onset < FORMING_DAYS:
            return self
        labels, named = self.earlier_labels, episode.labelling.named
        labels[named] = CLEAR if episode.undoes(labels) else episode.labelling.labels[named]
        return replace(self, earlier=labels)

    @property
    def suspects(self) -> Bools:
        return named_by(self.episodes, self.baseline.meters)


@dataclass(frozen=True, eq=False)
class ScoredDay:
    day: int
    total: float
    values: Floats
    """Of every channel."""
    support: Support
    members: int
    use: Floats
    usual: Floats
    expected: Floats
    episodes: tuple[Episode, ...] = ()
    """Those whose attack showed on this day."""
    accepted: tuple[Episode, ...] = ()
    """Those that outlasted their evidence on this day."""
    imbalances: tuple[Imbalance, ...] = ()
    restarting: bool = False
    unjudged: tuple[int, ...] = ()
    """The bulk meters whose balance could not be judged."""


@dataclass(frozen=True, eq=False)
class Scorer:
    """Without `norms` it only follows the fleet, and opens no episode."""

    scales: MeterScales
    norms: ChannelNorms | None
    adapt_days: float
    hold_days: float
    groups: Groups | None = None

    def score(self, state: FleetState, digest: Digest) -> tuple[ScoredDay, FleetState]:
        day = digest.day
        state = _arrived(state, day)
        # The meters of an episode that has formed, or that is about one group, are no news of the fleet.
        known = named_by([e for e in state.episodes if e.group is not None or not e.forming(day)], len(digest.use))
        baseline, drift = state.baseline.with_day(digest, known, self.scales.base_load)
        members = int((baseline.members & ~known).sum())
        values = pool(drift, count_steps(baseline, self.scales.relative_draws, known), members)
        state, support = replace(state, baseline=baseline), Support(np.zeros((LABELS, len(FEATURES))), np.ones(LABELS))
        accepted: list[Episode] = []
        if self.norms:
            days_off = np.maximum(self.norms.days_off(values, day), DAYS_OFF_KEPT * state.days_off)
            state = replace(state, days_off=days_off)
            support = self._support(self.norms, state, values, known, members, digest)
            state, accepted = self._followed(state, support, day)
            state = self._opened(state, support, day)
        state, by_groups = self._compared(state, day)
        expected = expected_use(baseline, digest.use, state.suspects)
        state, by_balances, imbalances = self._balanced(state, digest, expected)
        shown = tuple(episode for episode in state.episodes if episode.last == day)
        unopened = min(max(support.score, by_groups, by_balances), OPENS_AT)
        total = max([unopened, *(episode.peak for episode in shown), *(found.score for found in imbalances)])
        readings = digest.use, baseline.usual_use, expected
        scored = ScoredDay(day, total, values, support, members, *readings, shown, tuple(accepted), tuple(imbalances))
        unjudged = tuple(state.balances.unjudged(self.groups).tolist()) if self.groups and state.balances else ()
        return replace(scored, restarting=state.since_gap < WINDOW, unjudged=unjudged), self._taught(state, digest)

    def _support(
        self, norms: ChannelNorms, state: FleetState, values: Floats, known: Bools, members: int, digest: Digest
    ) -> Support:
        excess, base_load = norms.excess(values, digest.day), self.scales.base_load
        weather, caution = self._weather(state.baseline, digest), _caution(state, digest.day, base_load)
        scores, plain = (
            norms.scores(excess, state.days_off, members, move) / caution for move in (weather, 0 * weather)
        )
        scores[DRIFT, DOWN, LEVEL] = plain[DRIFT, DOWN, LEVEL] = self._shift(state, known)
        return Support(support_by_label(scores), reach_of(plain, excess))

    def _weather(self, baseline: Baseline, digest: Digest) -> Floats:
        """For each feature, the median meter's move, if weather can explain it."""
        if self.scales.base_load:
            lowest = digest.lowest(self.scales)
            if 2 * (lowest < COLLAPSED * self.scales.floor).sum() <= (~np.isnan(lowest)).sum():
                return baseline.common_shift()
        return np.zeros(len(FEATURES))

    def _shift(self, state: FleetState, skipped: Bools) -> float:
        return shift_score(state.baseline, skipped, self.scales.base_load) if state.since_gap >= WINDOW else 0.0

    def _followed(self, state: FleetState, support: Support, day: int) -> tuple[FleetState, list[Episode]]:
        """Carry on or end each episode. Also gives those whose readings are now taken as normal."""
        accepted = []
        for before in state.episodes:
            others = [episode for episode in state.episodes if episode is not before]
            taken = named_by(others, state.baseline.meters)
            own, renewed = self._evidence(state, before, support, taken, day)
            episode = before.after(state.baseline, own, renewed, self._scope(state, before.group) & ~taken, day)
            if day - episode.last >= QUIET_DAYS or not episode.has_several:
                state = _closed(replace(state, episodes=tuple(others)), episode).remembering(episode)
            elif episode.has_outlasted(day, self.hold_days) or (
                not episode.forming(day) and episode.undoes(state.earlier_labels)
            ):
                baseline = state.baseline if episode.forming(day) else state.baseline.accepting(episode.labelling.named)
                state = replace(state, episodes=tuple(others), baseline=baseline).remembering(episode)
                accepted.append(episode)
            else:
                state = replace(state, episodes=tuple(episode if e is before else e for e in state.episodes))
        return state, accepted

    def _evidence(
        self, state: FleetState, episode: Episode, support: Support, taken: Bools, day: int
    ) -> tuple[Support, float]:
        """Today's support for an episode, and what its own test would score today if it were not yet known."""
        if episode.group is not None and self.groups and state.group_habits is not None:
            parts = grouped.departures(state.baseline, self.groups, state.baseline.members & ~taken)
            support = grouped.group_support(grouped.group_scores(*parts, state.group_habits)[:, episode.group])
            return support, support.score
        return support, support.score if episode.forming(day) else self._shift(state, taken)

    def _scope(self, state: FleetState, group: int | None) -> Bools:
        """The meters that an episode may name."""
        members = state.baseline.members
        return members if group is None or self.groups is None else members & self.groups.members(group, len(members))

    def _opened(self, state: FleetState, support: Support, day: int) -> FleetState:
        """A much higher score takes the place of an episode that is weak and still forming."""
        own = [episode for episode in state.episodes if episode.group is None]
        if forming := next((episode for episode in own if episode.forming(day)), None):
            if not SECOND > forming.peak < support.score / 1.5 + 1:
                return state
            rest = replace(state, episodes=tuple(episode for episode in state.episodes if episode is not forming))
            return self._with_episode(rest, support, day, None) or state
        return (
            support.score > (SECOND if own else OPENS_AT) and self._with_episode(state, support, day, None)
        ) or state

    def _with_episode(self, state: FleetState, support: Support, day: int, group: int | None) -> FleetState | None:
        if len(state.episodes) >= MOST_EPISODES:
            return None
        episode = Episode.open(state.baseline, support, self._scope(state, group) & ~state.suspects, day)
        # An episode takes the key of one that has just ended, so that the two are one incident.
        keys = [str(number) for number in range(MOST_EPISODES)] if group is None else [f"group {group}"]
        episode = replace(episode, group=group, key=min(set(keys) - {other.key for other in state.episodes}))
        return replace(state, episodes=(*state.episodes, episode)) if episode.has_several else None

    def _compared(self, state: FleetState, day: int) -> tuple[FleetState, float]:
        """Open an episode for the group that stands out most, if it does. Also gives its score."""
        if not self.groups or state.since_gap < SETTLED + LAG:
            return state, 0.0
        departure, variance = grouped.departures(state.baseline, self.groups, state.baseline.members & ~state.suspects)
        habits = np.zeros_like(departure) if state.group_habits is None else state.group_habits
        scores = grouped.group_scores(departure, variance, habits)
        scores[:, [episode.group for episode in state.episodes if episode.group is not None]] = 0
        support = grouped.group_support(scores[:, group := int(np.abs(scores).max(axis=0).argmax())])
        state = replace(state, group_habits=grouped.habits_after(habits, departure, variance))
        if self.norms and support.score > OPENS_AT:
            state = self._with_episode(state, support, day, group) or state
        return state, support.score

    def _balanced(
        self, state: FleetState, digest: Digest, expected: Floats
    ) -> tuple[FleetState, float, list[Imbalance]]:
        if not self.groups or not state.balances:
            return state, 0.0, []
        balances, score, imbalances = state.balances.after(
            digest.day, digest.supply, expected, self.groups, self.hold_days
        )
        return replace(state, balances=balances), score, imbalances

    def _taught(self, state: FleetState, digest: Digest) -> FleetState:
        baseline = state.baseline
        if state.since_gap == SETTLED - 1:
            baseline = baseline.restarted(~state.suspects)
        elif state.since_gap >= SETTLED + LAG:
            baseline = baseline.after_learning(self.adapt_days, state.suspects)
        runs = (state.low_runs or LowRuns.blank(baseline.meters)).after(digest, self.scales)
        return replace(state, baseline=baseline, low_runs=runs, day=digest.day, since_gap=min(state.since_gap + 1, 99))


def _closed(state: FleetState, episode: Episode) -> FleetState:
    """The attack is over. Its meters' step back must not be taken for another."""
    baseline, length = state.baseline, episode.last - episode.onset
    if length > FORMING_DAYS + LAG and episode.group is None:
        # Meters that it touched unnoticed have learned its readings, so the whole fleet starts afresh.
        baseline = baseline.forgetting(~state.suspects, QUIET_DAYS)
        return replace(state, baseline=baseline, gap=0, since_gap=QUIET_DAYS - 1)
    return replace(state, baseline=baseline.forgetting(episode.labelling.named, QUIET_DAYS)) if length >= LAG else state


def _arrived(state: FleetState, day: int) -> FleetState:
    """Note a jump in time, forwards or back."""
    if state.day is None or day == state.day + 1:
        return state
    baseline = state.baseline.skipping((day - state.day - 1) % 7)
    if 0 < day - state.day <= LONGEST_GAP + 1:
        return replace(state, baseline=baseline)
    baseline, balances = replace(baseline, drift=np.zeros_like(baseline.drift)), state.balances
    balances = balances and balances.without_imbalances()
    return replace(state, baseline=baseline, gap=abs(day - state.day), since_gap=0, episodes=(), balances=balances)


def _caution(state: FleetState, day: int, base_load: bool) -> Floats:
    """What each channel's score is divided by while the baselines restart."""
    caution, (least, days_each, most) = np.ones(SHAPE), RESTARTED
    from_the_gap = any(e.forming(day) and day - e.onset >= state.since_gap for e in state.episodes)
    for view, days in enumerate((SETTLED, *(span + GUARD + 1 for span in SPANS))):
        if state.since_gap < days or from_the_gap:
            caution[view] = min(least + state.gap / days_each, most)
            caution[view, BOTH] *= 1.5
    if base_load:
        caution[DRIFT, :, :TIMED] *= BASE_LOAD_DRIFT
    return caution
