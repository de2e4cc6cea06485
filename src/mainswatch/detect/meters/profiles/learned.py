"""The learned state of `profiles`. Scoring digests each whole day, and judges the digests in turn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mainswatch.detect.meters.profiles import wording
from mainswatch.detect.meters.profiles.balance import Balances
from mainswatch.detect.meters.profiles.baseline import Baseline
from mainswatch.detect.meters.profiles.channels import ChannelNorms
from mainswatch.detect.meters.profiles.coverage import fleet_guards
from mainswatch.detect.meters.profiles.daily_scores import DailyScores
from mainswatch.detect.meters.profiles.digest import Digest, digest_days, whole_days
from mainswatch.detect.meters.profiles.episodes import OPENS_AT, QUIET_DAYS
from mainswatch.detect.meters.profiles.features import LEVEL
from mainswatch.detect.meters.profiles.grouped import COMPARED
from mainswatch.detect.meters.profiles.scales import MeterScales
from mainswatch.detect.meters.profiles.scoring import LONGEST_GAP, FleetState, Scorer
from mainswatch.detect.meters.profiles.supply import supplied_groups
from mainswatch.detect.meters.profiles.visits import LowRuns
from mainswatch.detect.protocol import Learned
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.clock import DAY
from mainswatch.evidence.coverage import FleetGuard
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.groups import Groups
from mainswatch.evidence.incident import Reason, Suspect
from mainswatch.evidence.scores import AlarmRules, Scores

RULES = AlarmRules(bridge=QUIET_DAYS * DAY, floor=OPENS_AT, naming="latest")


@dataclass(frozen=True, eq=False)
class ProfilesMemory:
    RENAMED: ClassVar = {"watch": "fleet"}

    fleet: FleetState
    held: Fleet | None = None
    """The rows of a day that has not ended."""
    scanning: bool = False
    """Whether the last day came from this scan, so that days missing after it are silence and not a gap in exports."""


@dataclass(frozen=True, eq=False)
class LearnedProfiles(Learned[Fleet, ProfilesMemory]):
    RENAMED: ClassVar = {"yardsticks": "scales"}

    assets: tuple[str, ...]
    unit: str | None
    scales: MeterScales
    norms: ChannelNorms
    adapt_days: float
    hold_days: float
    baseline: Baseline
    """As the history left it, for data that does not follow the history."""
    last_day: int
    groups: Groups | None = None
    group_habits: Floats | None = None
    balances: Balances | None = None
    low_runs: LowRuns | None = None
    """These three are as the history left them too."""

    step = DAY
    rules = RULES

    def __post_init__(self) -> None:
        if not len(self.assets) == len(self.scales.floor) == self.baseline.meters:
            raise ValueError("the meters do not match their baselines")
        if not (1 <= self.adapt_days < np.inf and 0 <= self.hold_days < np.inf):
            raise ValueError("the durations are not valid")
        if self.groups and self.groups.membership.shape[1] != len(self.assets):
            raise ValueError("the groups do not match the meters")
        self.verify(self.start())

    def start(self) -> ProfilesMemory:
        fleet = FleetState(self.baseline, self.last_day, group_habits=self.group_habits, balances=self.balances)
        return ProfilesMemory(replace(fleet, low_runs=self.low_runs))

    def verify(self, memory: ProfilesMemory) -> None:
        fleet, groups = memory.fleet, len(self.groups.labels) if self.groups else 0
        fleet.baseline.check()
        if fleet.baseline.meters < len(self.assets) or (memory.held is not None and not len(memory.held)):
            raise ValueError("the memory does not fit the meters")
        fits = (
            (fleet.group_habits is None or fleet.group_habits.shape == (len(COMPARED), groups))
            and (not fleet.balances or (self.groups and len(fleet.balances.mean) == len(supplied_groups(self.groups))))
            and all(episode.group is None or 0 <= episode.group < groups for episode in fleet.episodes)
        )
        if not fits:
            raise ValueError("the memory does not fit the groups")

    def score(self, chunk: Fleet, memory: ProfilesMemory) -> tuple[Scores, ProfilesMemory]:
        pieces, held = whole_days(memory.held, chunk)
        scores, memory = self._judged(pieces, memory, chunk.names, chunk.zone)
        return scores, replace(memory, held=held)

    def finish(self, memory: ProfilesMemory) -> Scores | None:
        if (held := memory.held) is None or len(held) * held.step < DAY // 2:
            return None
        return self._judged([held], memory, held.names, held.zone)[0]

    def _judged(
        self, pieces: Iterable[Fleet], memory: ProfilesMemory, names: tuple[str, ...], zone: str | None
    ) -> tuple[Scores, ProfilesMemory]:
        """Score successive pieces of whole days, whose meters are `names`: `assets` and then any newcomers."""
        scorer = Scorer(self.scales.widened(len(names)), self.norms, self.adapt_days, self.hold_days, self.groups)
        sheet, fleet = DailyScores(names, zone, self.unit, self.groups), memory.fleet.widened(len(names))
        scanning = memory.scanning
        for digest in (digest for piece in pieces for digest in digest_days(piece, scorer.scales, self.groups)):
            missing = range(fleet.day + 1, digest.day) if scanning and fleet.day is not None else range(0)
            silent = [Digest.silent(day, len(names)) for day in missing] if len(missing) <= LONGEST_GAP else []
            for day in (*silent, digest):
                scored, fleet = scorer.score(fleet, day)
                sheet.add(scored)
            scanning = True
        return sheet.scores(), replace(memory, fleet=fleet, scanning=scanning)

    def summarise(self, suspects: Sequence[Suspect], peak: Reason | None) -> Reason:
        if not suspects:
            return Reason("The fleet left its normal pattern")
        if suspects[0].pattern == wording.IMBALANCE:
            return Reason(suspects[0].why, wording.IMBALANCE, suspects[0].details)
        story = wording.summarise(suspects)
        if self.groups is None:
            return story
        return wording.with_groups(story, self.groups, np.isin(self.assets, [suspect.name for suspect in suspects]))

    def grouping(self) -> Groups | None:
        return self.groups

    def fleet_guards(self, threshold: float) -> tuple[FleetGuard, ...]:
        """A model of format 1 has yet to learn its meters' levels, and cannot say."""
        if not self.baseline.taught[LEVEL].any():
            return ()
        return fleet_guards(self.start().fleet, self.groups, self.scales.base_load, threshold)

    def visits(self, memory: ProfilesMemory, names: Sequence[str], most: int) -> tuple[Suspect, ...]:
        if (runs := memory.fleet.low_runs) is None:
            return ()
        meters, evidence = runs.ranked(memory.fleet.suspects, most)
        return tuple(
            wording.visit(names[meter], float(share), runs, meter, self.unit)
            for meter, share in zip(meters.tolist(), evidence / evidence.sum(), strict=True)
        )
