"""A whole scan of a recording, with the warnings that it earns."""

from collections.abc import Callable, Sequence
from typing import Any

from mainswatch.errors import InputError
from mainswatch.evidence.clock import SECOND, to_datetime
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.evidence.scan import Scan
from mainswatch.model.audit import ScanAudit
from mainswatch.model.hosts import HostSurvey
from mainswatch.model.learning import budget_warnings
from mainswatch.model.scanner import Scanner, Step
from mainswatch.model.state import ModelState

FEWEST_VISITS, MOST_VISITS = 20, 2000
"""Between these, a scan lists up to 2% of a fleet's meters."""
Observer = Callable[[Step], None]
"""Sees every step of a scan."""


def scan_recording(
    model_state: ModelState,
    recording: Recording[Any],
    false_alarms: str | None = None,
    observers: Sequence[Observer] = (),
    progress: Progress = no_progress,
) -> Scan:
    """`recording` was opened with the model's expectation, which refuses data that does not suit it."""
    scanner = Scanner(model_state, false_alarms)
    audit = ScanAudit(model_state, recording.label, scanner.tracker.threshold)
    hosts, incidents = HostSurvey(), list[Incident]()

    def take(step: Step) -> None:
        incidents.extend(step.closed)
        for observer in (audit.count, *observers):
            observer(step)

    for chunk in recording:
        audit.check(chunk)
        hosts.add(chunk)
        take(scanner.feed(chunk))
        if span := recording.span:
            progress("Scanning", (chunk.end - span[0]) / max(span[1] - span[0], 1))
    take(scanner.finish())
    if scanner.start is None or scanner.end is None:
        raise InputError(f"{recording.label}: there is nothing to scan.")
    budget, step = model_state.budget(false_alarms), model_state.learned.step
    asked = [] if false_alarms is None else budget_warnings(model_state, false_alarms)
    inventory = hosts.inventory(model_state.learned)
    return Scan(
        kind=recording.kind,
        detector=model_state.detector.name,
        step_seconds=step / SECOND if step % SECOND else step // SECOND,
        start=to_datetime(min(scanner.start, audit.first or scanner.start), scanner.zone),
        end=to_datetime(max(scanner.end, audit.last or scanner.end), scanner.zone),
        incidents=tuple(sorted(incidents, key=lambda incident: incident.raised)),
        warnings=(
            *recording.warnings,
            *scanner.clock_warnings(recording.zone_given),
            *audit.warnings(scanner.zone),
            *(inventory.blind_spots if inventory else ()),
            *asked,
        ),
        limit=scanner.tracker.threshold,
        false_alarms=budget.text if budget else None,
        coverage=audit.coverage(scanner.zone),
        inventory=inventory,
        visits=scanner.visits(max(FEWEST_VISITS, min(len(model_state.learned.assets) // 50, MOST_VISITS))),
    )
