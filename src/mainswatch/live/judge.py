"""A scanner that runs for ever, and can say at any moment what a scan would find if the data ended."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from mainswatch.evidence.base import Evidence
from mainswatch.evidence.clock import SECOND, to_datetime
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.scan import Scan
from mainswatch.explain.streaming import StreamingFusion
from mainswatch.export.alerts import Mark
from mainswatch.live.addresses import is_address
from mainswatch.live.plan import FeedPlan
from mainswatch.live.recorder import Recorder
from mainswatch.model.scanner import Scanner, Step
from mainswatch.model.scanning import FEWEST_VISITS

LESS_KEENLY = (
    "The equations and rules with those tags are set aside until they hold again, or until the model is learned again."
)


@dataclass(frozen=True)
class Span:
    start: int
    end: int
    zone: str | None


class Judge:
    def __init__(self, plan: FeedPlan, span: Span | None = None) -> None:
        self._plan = plan
        self.scanner = Scanner(plan.model_state, plan.false_alarms, doubt_clock=is_address(plan.source))
        self.recorder = Recorder(plan, self.scanner.tracker.threshold)
        self.fusion = (
            StreamingFusion(plan.model_state.learned, self.scanner.tracker.threshold) if plan.explain else None
        )
        self.span = span
        """What has been judged, by this model and any before it."""
        self.warnings: dict[str, None] = {}
        self.windows = 0
        self.score: float | None = None

    @property
    def open_incidents(self) -> list[Incident]:
        return [self._explained(incident) for incident in self.scanner.open_incidents]

    def feed(self, chunks: Iterable[Evidence], recording: bool = True) -> list[Incident]:
        """Gives the incidents that closed."""
        closed = []
        for chunk in chunks:
            self._cover(chunk.start, chunk.end, chunk.zone)
            over = self._note(step := self.scanner.feed(chunk))
            if self.fusion and recording and step.scores is not None:
                self.fusion.see(step.chunk, step.memory, over, self.scanner.open_incidents)
            closed += (over := [self._explained(incident) for incident in over])
            if recording:
                self.recorder.see(replace(step, closed=over), lambda: self.open_incidents)
        return closed

    def review(self, marks: Mapping[str, Mark]) -> list[Incident]:
        """Take note of the marks that the store now has for the open incidents. Gives those that closed by theirs."""
        tracker, closed = self.scanner.tracker, []
        tracker.renewed = frozenset()
        for alarm in tracker.alarms:
            if (mark := marks.get(tracker.identify(alarm))) is None:
                alarm.reviewed = None
            elif mark == "benign" and (incident := self.scanner.accept(alarm)):
                closed.append(self._explained(incident))
                self.warnings[f"{incident.details['outcome']} {LESS_KEENLY}"] = None
            else:
                tracker.review(alarm)
        return closed

    def ending(self, rest: Iterable[Evidence]) -> tuple[list[Incident], "Judge"]:
        """The further incidents, the open one among them, and this judge, if `rest` were the last of the data."""
        twin = copy.copy(self)
        twin.scanner, twin.warnings = self.scanner.fork(), {}
        return [*twin.feed(rest, recording=False), *map(self._explained, twin._note(twin.scanner.finish()))], twin

    def scan(self, warnings: Iterable[str]) -> Scan:
        """Without incidents. Before any data, it covers no time."""
        model_state, now = self._plan.model_state, datetime.now().replace(microsecond=0)
        budget, step, span = model_state.budget(self._plan.false_alarms), model_state.learned.step, self.span
        return Scan(
            kind=model_state.detector.kind,
            detector=model_state.detector.name,
            step_seconds=step / SECOND if step % SECOND else step // SECOND,
            start=to_datetime(span.start, span.zone) if span else now,
            end=to_datetime(span.end, span.zone) if span else now,
            incidents=(),
            warnings=tuple(warnings),
            limit=self.scanner.tracker.threshold,
            false_alarms=budget.text if budget else None,
            visits=self.scanner.visits(FEWEST_VISITS),
        )

    def _explained(self, incident: Incident) -> Incident:
        incident, plan = self.fusion.explained(incident) if self.fusion else incident, self._plan
        by_name = plan.model_state.detector.kind == "process"
        return plan.downstream.added_to(incident, by_name) if plan.downstream else incident

    def _note(self, step: Step) -> list[Incident]:
        if scores := step.scores:
            self._cover(int(scores.times[0]), int(scores.times[-1]) + self._plan.model_state.learned.step, None)
            self.windows, self.score = self.windows + len(scores), float(scores.total[-1])
            self.warnings.update(dict.fromkeys([*scores.warnings, *scores.caveats]))
        return step.closed

    def _cover(self, start: int, end: int, zone: str | None) -> None:
        span = self.span or Span(start, end, zone)
        self.span = replace(span, start=min(start, span.start), end=max(end, span.end), zone=zone or span.zone)
