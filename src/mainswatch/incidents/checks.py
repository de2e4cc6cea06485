"""Which assets to look at first, and how."""

from collections.abc import Sequence
from dataclasses import dataclass

from mainswatch.evidence.base import asset_key, matches
from mainswatch.evidence.incident import Suspect
from mainswatch.evidence.wording import counted, listed
from mainswatch.incidents.events import Event
from mainswatch.incidents.layout import SiteLayout

MOST_CHECKS = 5
_PER_EVENT = {"process": 2, "network": 2, "meters": 1}

_TAG_ADVICE = {
    "frozen value": "Read it on site: its value may be held",
    "replay": "Read it on site: what was reported is a copy of earlier readings",
    "false view": "Read it on site, and check the SCADA server and historian between the controller and the screen",
    "stuck state": "See on site whether it is really in that state, and who last commanded it",
    "unseen state": "See on site whether it is really in that state, and who last commanded it",
    "data outage": "See whether the historian's link to these tags was down, or their controller stopped",
    "stopped reporting": "See whether its sensor, its controller and its link to the historian are working",
    "step change": "Compare it with a reading taken on site, and ask whether it was recalibrated",
    "unsafe value": "Read it on site at once: it is outside its safe range",
    "broken control rule": "Compare the controller's logic and set points with the approved copy",
}


@dataclass(frozen=True)
class Check:
    asset: str
    action: str
    event: Event
    """The incident that points at it most."""


def checks_for(events: Sequence[Event], layout: SiteLayout) -> list[Check]:
    """By blame, weighed by severity and summed over the events. A host counts double if a tag of its is named too."""
    weights: dict[tuple[str, str], float] = {}
    checks: dict[tuple[str, str], Check] = {}
    tags = dict.fromkeys((e.zone, s.name) for e in events if e.kind != "network" for s in e.principals[:10])
    for event in sorted(events, key=lambda event: event.gravity, reverse=True):
        suspects = event.principals[: _PER_EVENT[event.kind]]
        for suspect in suspects:
            key = event.zone, asset_key(suspect.name)
            driven = _driven(event.zone, suspect.name, list(tags), layout) if event.kind == "network" else []
            weight = (1 + event.gravity[1]) * suspect.share / (suspects[0].share or 1)
            weights[key] = weights.get(key, 0) + weight * (2 if driven else 1)
            checks.setdefault(key, Check(suspect.name, _action(event, suspect, driven, layout), event))
    return [checks[key] for key in sorted(weights, key=lambda key: -weights[key])[:MOST_CHECKS]]


def _driven(zone: str, host: str, tags: Sequence[tuple[str, str]], layout: SiteLayout) -> list[str]:
    entries = [entry for entry in layout.controllers if entry.zone in (None, zone) and matches(entry.pattern, host)]
    return [
        tag
        for tag_zone, tag in tags
        if any(entry.zone in (None, tag_zone) and matches(p, tag) for entry in entries for p in entry.controls)
    ]


def _action(event: Event, suspect: Suspect, driven: Sequence[str], layout: SiteLayout) -> str:
    if event.kind == "process":
        return _TAG_ADVICE.get(suspect.pattern or "", "Compare it with a reading taken on site")
    if suspect.pattern == "omission":
        return "See whether it is powered and in reach of its collector"
    if event.kind == "meters":
        others = len(event.incident.assets) - 1
        rest = f", then the {counted(others, 'other')} listed" if others else ""
        return f"Read this meter on site{rest}"
    if driven:
        return f"It controls {listed(driven, 2)}: compare its logic and set points with the approved copy"
    if suspect.pattern == "refusals" and suspect.details.get("source") == suspect.name:
        return "See whether it is running, and what its diagnostics say"
    if suspect.pattern == "silence":
        return "See whether it is running and connected"
    if suspect.name != event.principals[0].name or suspect.details.get("destination") == suspect.name:
        return "See what it exchanged, and whether its settings changed"
    if layout.about(event.zone, suspect.name).name:
        return "Find out who was using it, and what it was running"
    return "Find this device, and who was using it"
