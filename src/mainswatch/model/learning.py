"""From a recording to a model's state: fit, calibrate, and say what looked wrong."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from mainswatch.detect.protocol import Detector, Fit, TrainingSet
from mainswatch.errors import InputError
from mainswatch.evidence.base import Evidence, asset_key
from mainswatch.evidence.clock import EARLIEST, LATEST, describe_duration, to_datetime, to_iso_period, to_nanos
from mainswatch.evidence.figures import Figure
from mainswatch.evidence.grid import Fleet, Grid, Signals
from mainswatch.evidence.groups import GroupList, Groups, group_warnings
from mainswatch.evidence.incident import Attack
from mainswatch.evidence.recording import Progress, Recording
from mainswatch.evidence.wording import counted, listed
from mainswatch.incidents.offset import ProfileSurvey
from mainswatch.incidents.stopped import GapSurvey
from mainswatch.limits.budget import DEFAULT_BUDGET, Budget
from mainswatch.limits.calibration import Calibration
from mainswatch.limits.doubts import calibrate
from mainswatch.model.hosts import HostSurvey
from mainswatch.model.provenance import Origin, hash_inputs
from mainswatch.model.recalibration import Recalibration, levelled
from mainswatch.model.state import ModelState

STORED = "an incident of a watch"
"""The description of a period that comes from a store. Most of those lie outside any one history."""


@dataclass(frozen=True)
class Marks:
    """What the user says of periods in the history."""

    truth: Sequence[Attack] | None = None
    exclude: Sequence[Attack] = ()
    benign: Sequence[Attack] = ()
    """Normal, however strange they look. A lasting step in one of their assets is a recalibration."""

    def within(self, origin: Origin) -> "Marks":
        """The periods that a history touches, cut off where it ends."""

        def cut(periods: Sequence[Attack]) -> list[Attack]:
            spans = [(p, to_nanos(p.start, origin.zone), to_nanos(p.end, origin.zone)) for p in periods]
            return [
                replace(period, end=to_datetime(min(end, origin.end), origin.zone))
                for period, start, end in spans
                if start < origin.end and end > origin.start
            ]

        return Marks(self.truth and cut(self.truth), cut(self.exclude), cut(self.benign))


def learn_state(
    recording: Recording[Any],
    detector: Detector[Any],
    false_alarms: str | None,
    marks: Marks,
    progress: Progress,
    groups: GroupList | None = None,
) -> tuple[ModelState, Sequence[Figure]]:
    truth, exclude = marks.truth, marks.exclude
    if detector.kind != recording.kind:
        raise InputError(
            f"{recording.label}: this was read as {recording.kind} data, but {detector.name} is a detector for "
            f"{detector.kind} data. Choose another --detector, or give --kind {detector.kind}."
        )
    if groups and not detector.takes_groups:
        raise InputError(f"{groups.label}: groups are for meters, and {detector.name} takes none. Leave out --groups.")
    if detector.truth == "required" and truth is None:
        raise InputError(f"{detector.name} learns from labelled attacks. Give an attack list with --truth.")
    if detector.truth == "excluded":
        exclude, truth = [*exclude, *(truth or ())], None
    budget = DEFAULT_BUDGET if false_alarms is None else Budget.parse(false_alarms)
    history, recalibrations = _TrainingHistory(recording, exclude), list[Recalibration]()
    training_set = replace(recording, chunks=history.chunks)
    if recording.kind == "process":
        training_set, recalibrations = levelled(training_set, marks.benign)
    with ThreadPoolExecutor(1) as pool:
        hashing = pool.submit(hash_inputs, recording) if recording.files else None
        fit = detector.fit(TrainingSet(training_set, truth, budget, progress, groups))
        inputs = hashing.result() if hashing else hash_inputs(recording)
    calibration, doubts = _calibrate(fit, budget, history.zone, marks.benign)
    model_state = ModelState(
        detector=detector,
        learned=fit.learned,
        memory=fit.memory,
        calibration=calibration,
        origin=Origin(
            history.start,
            history.end,
            history.zone,
            history.step,
            inputs,
            history.unit,
            recording.pace,
            recording.conventions,
        ),
        false_alarms=false_alarms,
        notes=(*fit.notes, *map(str, recalibrations)),
        inventory=history.hosts.inventory(fit.learned),
        usual_gaps=history.gaps.usual_gaps() if history.gaps and fit.learned.assets == history.names else None,
        daily_profile=history.days.profile()
        if fit.learned.assets == history.names or recording.kind == "meters"
        else None,
    )
    if groups:
        doubts += group_warnings(groups, fit.learned.assets, Groups.of(groups, fit.learned.assets))
    unseen = model_state.inventory.blind_spots if model_state.inventory else ()
    warnings = (
        *recording.warnings,
        *unseen,
        *history.warnings(),
        *fit.warnings,
        *doubts,
        *budget_warnings(model_state),
    )
    return replace(model_state, warnings=(*warnings, *_coverage_warnings(model_state))), fit.figures


def _coverage_warnings(model_state: ModelState) -> list[str]:
    if not (each := [f"{guard.name} ({guard.unguarded})" for guard in model_state.guards() if guard.unguarded]):
        return []
    return [
        f"{counted(len(each), 'tag')} cannot be guarded: {listed(each, 8)}. No scan will be all clear while that is "
        "so. Give such a tag a --safe-range and --ignore it, or learn from a longer or calmer history."
    ]


def budget_warnings(model_state: ModelState, false_alarms: str | None = None) -> list[str]:
    """Says so where the history was too short to back the budget in force, or too restless to keep it."""
    budget, calibration = model_state.budget(false_alarms), model_state.calibration
    if budget is None:
        return []
    if calibration.backs(budget):
        rules, threshold = model_state.learned.rules, model_state.threshold(false_alarms)
        if rules.reference is None or calibration.keeps(budget, rules, threshold):
            return []
        return [
            f"The history itself does not keep to {budget}, or to the time in alarm that this allows, so expect more. "
            "A higher threshold would hide lasting attacks. Leave out its upsets with --exclude START/END, or its "
            "restless tags with --ignore TAG."
        ]
    if not calibration.span:
        return [f"No normal data was left to test the threshold on, so it may not keep to {budget}."]
    return [
        f"The history is too short to back a budget of {budget}: the threshold could be tested on only "
        f"{describe_duration(calibration.span)} of it, and is extrapolated. Learn from more to be sure of it."
    ]


class _TrainingHistory:
    """A recording without its excluded periods and with its columns sorted. It notes the span that goes by."""

    def __init__(self, recording: Recording[Any], exclude: Sequence[Attack]) -> None:
        self._recording = recording
        self._exclude = exclude
        self._unused = {period for period in exclude if period.description != STORED}
        self.start, self.end = LATEST, EARLIEST
        self.zone: str | None = None
        self.step: int | None = None
        self.unit: str | None = None
        self.names: tuple[str, ...] = ()
        self.hosts, self.days = HostSurvey(), ProfileSurvey()
        self.gaps: GapSurvey | None = None

    def chunks(self) -> Iterator[Evidence]:
        for chunk in self._recording:
            for period in self._exclude:
                size = len(chunk)
                chunk = chunk.without(to_nanos(period.start, chunk.zone), to_nanos(period.end, chunk.zone))
                if len(chunk) < size:
                    self._unused.discard(period)
            if not len(chunk):
                continue
            if isinstance(chunk, Grid):
                self.names = self.names or tuple(sorted(chunk.names, key=asset_key))
                chunk, self.step = chunk.select(self.names), chunk.step
            if isinstance(chunk, Fleet):
                self.unit = chunk.unit
            if chunk.end > self.end:  # on the first pass
                self._survey(chunk)
            self.start, self.end, self.zone = min(self.start, chunk.start), max(self.end, chunk.end), chunk.zone
            yield chunk
        if self.start > self.end:
            raise InputError(f"{self._recording.label}: the excluded periods leave nothing to learn from.")

    def _survey(self, chunk: Evidence) -> None:
        self.hosts.add(chunk)
        if isinstance(chunk, Grid) and chunk.zone is None:
            self.days.add(chunk)
        if isinstance(chunk, Signals):
            self.gaps = self.gaps or GapSurvey(len(chunk.names))
            self.gaps.add(chunk)

    def warnings(self) -> list[str]:
        unused = sorted(f"{period.start.isoformat()}/{period.end.isoformat()}" for period in self._unused)
        return [f"There was nothing to leave out in {listed(unused, 3)}."] if unused else []


def _calibrate(fit: Fit, budget: Budget, zone: str | None, benign: Sequence[Attack]) -> tuple[Calibration, list[str]]:
    cleared = [(to_nanos(period.start, zone), to_nanos(period.end, zone)) for period in benign]
    calibration, periods, few = calibrate(fit.calibration, fit.learned.step, fit.learned.rules, budget, cleared)
    if not periods:
        return calibration, []
    shown = listed([to_iso_period(start, end, zone) for start, end in periods], 10)
    effect = "The threshold ignores such stretches" if few else "So many raise the threshold, and hide smaller attacks"
    warning = (
        f"The history holds {counted(len(periods), 'stretch that looks', 'stretches that look')} like an attack: "
        f"{shown}. {effect}. Leave out what was not normal with --exclude START/END."
    )
    return calibration, [warning]
