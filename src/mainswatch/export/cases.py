"""A site's cases, as text and as JSON."""

from collections.abc import Iterator, Sequence
from typing import Any

from mainswatch.evidence.clock import DAY
from mainswatch.evidence.wording import counted, listed, one_line
from mainswatch.export.documents import SCHEMA, json_text, scan_document
from mainswatch.export.text import show_time, wrapped
from mainswatch.incidents.cases import Case
from mainswatch.incidents.events import Event
from mainswatch.incidents.techniques import ATTACK_VERSION
from mainswatch.report.story import Story

SHOWN_EVENTS = 20


def cases_json(story: Story, warnings: Sequence[str]) -> Iterator[str]:
    yield json_text(
        {
            "schema": SCHEMA,
            "site": story.title,
            "attack_version": ATTACK_VERSION,
            "warnings": list(warnings),
            "cases": [case_document(story, case) for case in story.cases],
            "scans": [{"zone": lane.zone, **scan_document(lane.scan)} for lane in story.lanes],
        }
    )


def cases_lines(story: Story) -> Iterator[str]:
    found = f"{counted(len(story.cases), 'case')} of {counted(len(story.events), 'incident')}"
    span = f"from {_time(story, story.start)} to {_time(story, story.end)}"
    yield f"{one_line(story.title)}: {found if story.events else 'no incidents'} {span}\n"
    for lane in story.lanes:
        if lane.scan.coverage and (spots := lane.scan.coverage.blind_spots()):
            yield wrapped(f"  {one_line(lane.zone)}: ", " ".join(spots))
    for case in story.cases:
        grade = "MAINTENANCE" if case.planned else case.severity.upper()
        evidence = f"{listed(case.kinds)} evidence{' agree' if case.kinds[1:] else ''}"
        yield f"\nCase {story.letters[case]}  {case.id}  {grade}  {one_line(listed(case.zones))}: {evidence}\n"
        for event in case.events[:SHOWN_EVENTS]:
            yield wrapped(f"  {_began(story, event)}  {event.kind:7}  ", story.summary(event) + _work(event))
        if later := len(case.events[SHOWN_EVENTS:]):
            yield f"  and {later:,} more; --format json lists them all\n"
        if not case.planned and (checks := case.checks()):
            yield wrapped("  Check first: ", "; ".join(story.label(check.event, check.asset) for check in checks))
        if techniques := case.techniques():
            yield wrapped(f"  ATT&CK for ICS v{ATTACK_VERSION} suggestions: ", ", ".join(t.id for t in techniques))


def _work(event: Event) -> str:
    if event.maintenance is None:
        return ""
    note = f": {event.maintenance.note}" if event.maintenance.note else ""
    return f" ({'during' if event.planned else 'outlasted'} maintenance{note})"


def _began(story: Story, event: Event) -> str:
    """A daily window gives only the day."""
    text = _time(story, event.start)
    return text[:10].ljust(len(text)) if event.step >= DAY else text


def _time(story: Story, nanos: int) -> str:
    return show_time(story.clock.moment(nanos).replace(second=0))


def case_document(story: Story, case: Case) -> dict[str, Any]:
    return {
        "id": case.id,
        "start": story.clock.moment(case.start).isoformat(),
        "end": story.clock.moment(case.end).isoformat(),
        "severity": case.severity,
        "maintenance": case.planned,
        "summary": case.summary,
        "zones": case.zones,
        "kinds": case.kinds,
        "events": [_event_document(story, case, event) for event in case.events],
        "check_first": [{"zone": c.event.zone, "asset": c.asset, "action": c.action} for c in case.checks()],
        "techniques": [{"id": t.id, "name": t.name, "because": t.because} for t in case.techniques()],
    }


def _event_document(story: Story, case: Case, event: Event) -> dict[str, Any]:
    times = {"start": event.start, "raised": event.raised, "end": event.end}
    return {
        "zone": event.zone,
        "kind": event.kind,
        "incident": event.incident.id,
        **{key: story.clock.moment(nanos).isoformat() for key, nanos in times.items()},
        "severity": event.incident.severity,
        "summary": event.incident.summary,
        "tie": case.ties[event][1] if event in case.ties else None,
        "maintenance": event.maintenance.note if event.maintenance else None,
    }
