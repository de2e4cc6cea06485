"""The settings of `relations`, and the order of its learning. docs/methods/relations.md describes the method."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from mainswatch.detect.process.relations import remarks
from mainswatch.detect.process.relations.coverage import work_out_sensitivity
from mainswatch.detect.process.relations.episodes import Patience
from mainswatch.detect.process.relations.fast.calibration import weigh_checks
from mainswatch.detect.process.relations.fast.fitting import estimate_scales, find_checks
from mainswatch.detect.process.relations.fast.scoring import ScorerState
from mainswatch.detect.process.relations.holdout import score_holdout
from mainswatch.detect.process.relations.lasting.fitting import fit_lasting
from mainswatch.detect.process.relations.learned import PlantRelations
from mainswatch.detect.process.relations.levels import HIGHEST, LOWEST, REFERENCE
from mainswatch.detect.process.relations.sample import PlantSample, draw_sample
from mainswatch.detect.process.relations.screening import screen
from mainswatch.detect.process.relations.settings import SafeRanges, TagNames, chosen_tags, safe_bounds
from mainswatch.detect.process.relations.single.rows import TagChecks
from mainswatch.detect.process.relations.tags import find_counters
from mainswatch.detect.protocol import Detector, Duration, Fit, Learned, TrainingSet
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, parse_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.scores import AlarmRules, Trace
from mainswatch.evidence.wording import counted
from mainswatch.limits.budget import DEFAULT_BUDGET
from mainswatch.limits.doubts import calibrate

LEAST_ROWS = 50
BRIDGE_STEPS, LONGEST_BRIDGE = 8, 6 * HOUR
"""The bridge is a hundredth of the history, up to 6 hours, and at least 8 steps and a minute."""
RECURRENCE = 26 * HOUR
"""A fault that shows once a day is one incident. Where the history is short, a tenth of it counts instead."""
SHORTEST_PATIENCE, LASTING_PATIENCE, LONGEST_PATIENCE = 2 * DAY, DAY, 7 * DAY
"""Real plants change level for good so often that the lasting checks must give way sooner than the others."""
PATIENCE_STEPS = 7
"""No patience is shorter than this, however slow the data."""


class Relations(Detector[Signals]):
    name: ClassVar[str] = "relations"
    kind: ClassVar[Kind] = "process"
    learned_type: ClassVar[type[Learned[Any, Any]]] = PlantRelations

    equations: int = Field(3, ge=0, le=8, description="Equations for each tag, each from different other tags.")
    terms: int = Field(6, ge=1, le=16, description="The most readings on the right of one equation.")
    bridge: Duration | None = Field(
        None, description="Quiet that does not end an incident. Default: up to 6 hours, and 26 for the same tag."
    )
    patience: Duration | None = Field(
        None, description="How long a tag may be wrong before that is accepted. Default: 1 to 7 days, by the score."
    )
    ignore: TagNames = Field((), description="Tags that are not judged, unless by a safe range. `*` matches any text.")
    safe_ranges: SafeRanges = Field({}, description="For each tag, the range outside which it always alarms.")

    def fit(self, training_set: TrainingSet[Signals]) -> Fit:
        training_set.progress("Sampling the history", None)
        history, sample = training_set.history, draw_sample(training_set.history)
        names, step = sample.signals.names, sample.signals.step
        ignored, safe = chosen_tags(self.ignore, names, "to ignore"), safe_bounds(self.safe_ranges, names)
        warnings = remarks.safe_range_warnings(safe, sample)
        _check_enough(sample, ignored, history.label)
        if ignored.any():
            history = _changed(history, lambda chunk: replace(chunk, values=np.where(ignored, np.nan, chunk.values)))
            sample = draw_sample(history)

        training_set.progress("Screening the history", None)
        screening = screen(history, sample, DEFAULT_BUDGET)
        warnings += remarks.fault_warnings(screening, sample)
        cleaned = _changed(history, screening.cleaned)
        sample = draw_sample(cleaned) if screening.changes(sample) else sample

        checks, replay_records, varied = find_checks(sample, cleaned, self.equations, self.terms, training_set.progress)
        scales, counters = estimate_scales(sample, checks), find_counters(sample, checks[-1].tags)
        rules = self._alarm_rules(sample)
        patience = self._patience(SHORTEST_PATIENCE, step, rules)
        known = (screening.stalls, replay_records, varied, counters, safe, ignored)
        tag_checks = TagChecks.of(sample, checks[-1], *known, patience)
        holdout = score_holdout(history, sample, screening, checks, scales, tag_checks, training_set.progress)
        lasting = fit_lasting(holdout, sample, checks[-1].tags, counters, self._patience(LASTING_PATIENCE, step, rules))
        weighting, fast_totals = weigh_checks(holdout, checks[-1], scales, step, rules.bridge, lasting is not None)
        totals = [fast_totals, holdout.tag_totals, *([lasting.totals] if lasting else [])]
        trace = Trace(holdout.times, np.max(totals, axis=0))

        # A tag's time in alarm is counted from the threshold that this history sets under the default budget.
        level = calibrate(trace, step, rules, DEFAULT_BUDGET)[0].threshold(DEFAULT_BUDGET, rules)
        patience = patience._replace(level=level)
        learned = PlantRelations(
            names, step, rules, checks[-1], scales[-1], patience, weighting, replace(tag_checks, patience=patience),
            lasting.at_level(level) if lasting else None,
        )  # fmt: skip
        sensitivity = work_out_sensitivity(sample, learned.fast, tag_checks.stalls, counters, ignored, lasting)
        memory = replace(
            learned.start(),
            last=holdout.last,
            scorer=ScorerState.none(len(checks[-1]), len(names))._replace(bias=holdout.bias),
            tags=holdout.tag_memory,
            lasting=lasting.memory if lasting else None,
        )
        warnings += [] if lasting else [remarks.SHORT_HISTORY]
        return Fit(
            replace(learned, sensitivity=sensitivity), trace, memory, warnings, remarks.notes_on(sample, checks[-1])
        )

    def _alarm_rules(self, sample: PlantSample) -> AlarmRules:
        step, span = sample.signals.step, sample.total * sample.signals.step
        usual = max(BRIDGE_STEPS * step, MINUTE, min(span // 100, LONGEST_BRIDGE))
        bridge = parse_duration(self.bridge) if self.bridge else usual
        return AlarmRules(
            bridge=bridge,
            floor=LOWEST,
            most_assets=8,
            least_share=0.01,
            recurrence=bridge if self.bridge else max(min(RECURRENCE, span // 10), bridge),
            separate_after=DAY,
            onset_half_life=usual // BRIDGE_STEPS,
            reference=REFERENCE,
            ceiling=HIGHEST,
            alarm_time=DAY,
        )

    def _patience(self, shortest: int, step: int, rules: AlarmRules) -> Patience:
        if self.patience:
            return Patience(parse_duration(self.patience), parse_duration(self.patience), rules.recurrence)
        least = PATIENCE_STEPS * step
        return Patience(max(shortest, least), max(LONGEST_PATIENCE, least), rules.recurrence)


def _check_enough(sample: PlantSample, ignored: Bools, label: str) -> None:
    if ignored.all():
        raise InputError(f"{label}: every tag is to be ignored, which leaves nothing to learn from. Ignore fewer.")
    rows = sample.total * int(np.isfinite(sample.low[~ignored]).any())
    if rows < LEAST_ROWS:
        raise InputError(
            f"{label}: {counted(rows, 'row')} of readings is too little to learn from. Give at least {LEAST_ROWS}, and "
            "better weeks of history."
        )


def _changed(history: Recording[Signals], change: Callable[[Signals], Signals]) -> Recording[Signals]:
    return replace(history, chunks=lambda: map(change, history))
