"""The settings of `profiles`, and how it learns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from mainswatch.detect.meters.days import day_starts, local_days
from mainswatch.detect.meters.profiles.baseline import SETTLED
from mainswatch.detect.meters.profiles.channels import ChannelNorms
from mainswatch.detect.meters.profiles.features import SILENCE
from mainswatch.detect.meters.profiles.fitting import DOUBTED_SCORE, WARM_UP, Doubt, FleetHistory, JudgedHistory
from mainswatch.detect.meters.profiles.learned import LearnedProfiles, ProfilesMemory
from mainswatch.detect.meters.profiles.scales import MeterScales, sample_rows
from mainswatch.detect.protocol import Detector, Duration, Fit, Learned, TrainingSet
from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import DAY, parse_duration, to_iso
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.groups import Groups
from mainswatch.evidence.scores import Trace
from mainswatch.evidence.wording import counted, listed

LEAST_DAYS = WARM_UP + 4
FEW_METERS = 10


class Profiles(Detector[Fleet]):
    """Compares every meter with its own recent past, and alarms when many change at once in the same way."""

    name: ClassVar[str] = "profiles"
    kind: ClassVar[Kind] = "meters"
    learned_type: ClassVar[type[Learned[Any, Any]]] = LearnedProfiles
    takes_groups: ClassVar[bool] = True

    adapt: Duration = Field("14d", description="About how long a meter's baseline takes to follow a change of habits.")
    hold: Duration = Field("180d", description="How long an attack may last before its readings are taken as normal.")

    def fit(self, training_set: TrainingSet[Fleet]) -> Fit:
        sample = sample_rows(training_set.history)
        groups = Groups.of(training_set.groups, sample.names) if training_set.groups else None
        scales, norms, replay, doubts = self._study(training_set, sample, groups)
        normal = replay.outside(doubts)
        fleet, last_day = replay.fleet, int(replay.days[-1])
        fleet = replace(fleet, episodes=tuple(episode for episode in fleet.episodes if episode.peak >= DOUBTED_SCORE))
        learned = LearnedProfiles(
            assets=sample.names,
            unit=sample.unit,
            scales=scales,
            norms=norms,
            adapt_days=self._adapt_days,
            hold_days=self._hold_days,
            baseline=fleet.baseline.forgetting(fleet.suspects, 0),
            last_day=last_day,
            groups=groups,
            group_habits=fleet.group_habits,
            balances=fleet.balances and fleet.balances.without_imbalances(),
            low_runs=fleet.low_runs,
        )
        calibration = Trace(day_starts(replay.days[normal], sample.zone), replay.totals[normal])
        warnings = [*_meter_warnings(sample, replay), *(_doubt_warning(doubt, sample.zone) for doubt in doubts)]
        return Fit(learned, calibration, ProfilesMemory(fleet), warnings)

    @property
    def _adapt_days(self) -> float:
        return max(parse_duration(self.adapt) / DAY, 1.0)

    @property
    def _hold_days(self) -> float:
        return parse_duration(self.hold) / DAY

    def _study(
        self, training_set: TrainingSet[Fleet], sample: Fleet, groups: Groups | None
    ) -> tuple[MeterScales, ChannelNorms, JudgedHistory, Sequence[Doubt]]:
        """Find what looks falsified with norms that poison cannot stretch, then learn the real ones from the rest."""
        history = FleetHistory(training_set, MeterScales.of(sample.values), self._adapt_days, self._hold_days, groups)
        replay = history.replay(None)
        if len(replay.days) < LEAST_DAYS - WARM_UP:
            raise InputError(
                f"{training_set.history.label}: profiles needs readings from at least {LEAST_DAYS} days, and this has "
                "fewer. Learn from a longer history: two months or more is best."
            )
        wary = replay.norms(wary=True)
        replay, opening, since = history.replay(wary), None, None
        if replay.doubts:
            days = local_days(sample.times, sample.zone)
            opening = replay.false_opening(int(days[0]), self._hold_days, history.scales.base_load)
            since, doubts = (opening.last + 1, (opening,)) if opening else (None, replay.doubts)
            clean = np.all([(days < doubt.first) | (days > doubt.last) for doubt in doubts], axis=0)
            history = FleetHistory(
                training_set, MeterScales.of(sample.values[clean]), self._adapt_days, self._hold_days, groups
            )
            replay = history.replay(wary, since)
        norms = replay.norms()
        replay = history.replay(norms, since)
        return history.scales, norms, replay, (opening, *replay.doubts) if opening else replay.doubts


def _doubt_warning(doubt: Doubt, zone: str | None) -> str:
    period = "/".join(to_iso(time, zone) for time in day_starts(np.array([doubt.first, doubt.last + 1]), zone))
    return (
        f"The history looks poisoned in {period}: {counted(doubt.meters, 'meter')} read unlike the rest of the "
        f"history, so the model was not taught by them. To leave it out altogether, give --exclude {period}."
    )


def _meter_warnings(sample: Fleet, replay: JudgedHistory) -> Iterator[str]:
    baseline, names = replay.fleet.baseline, np.array(sample.names, dtype=object)
    unknown = baseline.taught[SILENCE] < SETTLED
    constant = ~unknown & (np.fmax.reduce(sample.values) == np.fmin.reduce(sample.values))
    if unknown.any():
        found = counted(int(unknown.sum()), "meter has", "meters have")
        yield f"{found} few or no readings, and will be judged after {WARM_UP} days of them: {listed(names[unknown])}."
    if constant.any():
        yield f"{counted(int(constant.sum()), 'meter')} always read the same: {listed(names[constant])}."
    if (size := int(baseline.members.sum())) < FEW_METERS:
        yield (
            f"The fleet has only {counted(size, 'meter')}. profiles alarms when several change at once, "
            "so it will miss an attack on one or two."
        )
