"""A scan as the JSON of the public contract, and back."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

from mainswatch.evidence.coverage import Coverage, FleetGuard, Guard, Interval, Unwatched
from mainswatch.evidence.incident import Incident, Suspect
from mainswatch.evidence.scan import Scan
from mainswatch.export.inventory import inventory_document, inventory_from

SCHEMA = 1


def incident_document(incident: Incident) -> dict[str, Any]:
    return {
        "id": incident.id,
        "start": incident.start.isoformat(),
        "raised": incident.raised.isoformat(),
        "end": incident.end.isoformat(),
        "severity": incident.severity,
        "peak_score": incident.peak_score,
        "summary": incident.summary,
        **_extras(incident),
        "assets": list(map(_suspect_document, incident.assets)),
    }


def scan_document(scan: Scan) -> dict[str, Any]:
    return {
        "schema": SCHEMA,
        "kind": scan.kind,
        "detector": scan.detector,
        "step_seconds": scan.step_seconds,
        "start": scan.start.isoformat(),
        "end": scan.end.isoformat(),
        "limit": scan.limit,
        "false_alarms": scan.false_alarms,
        "warnings": list(scan.warnings),
        **({"coverage": coverage_document(scan.coverage)} if scan.coverage else {}),
        **({"inventory": inventory_document(scan.inventory)} if scan.inventory else {}),
        **({"visits": list(map(_suspect_document, scan.visits))} if scan.visits else {}),
        "incidents": [incident_document(incident) for incident in scan.incidents],
    }


def json_text(document: object) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def json_lines(scan: Scan) -> Iterator[str]:
    yield json_text(scan_document(scan))


def incident_from(document: dict[str, Any]) -> Incident:
    """The incident that `incident_document` described."""
    return Incident(
        id=document["id"],
        start=datetime.fromisoformat(document["start"]),
        raised=datetime.fromisoformat(document["raised"]),
        end=datetime.fromisoformat(document["end"]),
        severity=document["severity"],
        peak_score=document["peak_score"],
        summary=document["summary"],
        assets=tuple(map(_suspect_from, document["assets"])),
        pattern=document.get("pattern"),
        details=document.get("details", {}),
    )


def scan_from(document: dict[str, Any]) -> Scan:
    """The scan that `scan_document` described."""
    if document.get("schema", SCHEMA) != SCHEMA:
        raise ValueError(f"its schema is {document['schema']!r}, not {SCHEMA}")
    return Scan(
        kind=document["kind"],
        detector=document["detector"],
        step_seconds=document["step_seconds"],
        start=datetime.fromisoformat(document["start"]),
        end=datetime.fromisoformat(document["end"]),
        incidents=tuple(map(incident_from, document["incidents"])),
        warnings=tuple(document.get("warnings", ())),
        limit=document.get("limit"),
        false_alarms=document.get("false_alarms"),
        coverage=coverage_from(document["coverage"]) if "coverage" in document else None,
        inventory=inventory_from(document["inventory"]) if "inventory" in document else None,
        visits=tuple(map(_suspect_from, document.get("visits", ()))),
    )


def _suspect_document(suspect: Suspect) -> dict[str, Any]:
    return {"name": suspect.name, "share": suspect.share, "why": suspect.why, **_extras(suspect)}


def _suspect_from(document: dict[str, Any]) -> Suspect:
    given = document["name"], document["share"], document["why"]
    return Suspect(*given, document.get("pattern"), document.get("details", {}))


def _extras(item: Incident | Suspect) -> dict[str, Any]:
    return {key: value for key, value in (("pattern", item.pattern), ("details", dict(item.details))) if value}


def coverage_document(coverage: Coverage) -> dict[str, Any]:
    def periods(spans: Sequence[Interval]) -> list[dict[str, str]]:
        return [{"start": start.isoformat(), "end": end.isoformat()} for start, end in spans]

    return {
        "complete": coverage.complete,
        "tags": [asdict(guard) for guard in coverage.guards],
        **({"fleet": [asdict(guard) for guard in coverage.fleet]} if coverage.fleet else {}),
        "unwatched": [asdict(item) for item in coverage.unwatched],
        "gaps": periods(coverage.gaps),
        "outages": periods(coverage.outages),
        "caveats": list(coverage.caveats),
    }


def coverage_from(document: dict[str, Any]) -> Coverage:
    """The coverage that `coverage_document` described."""

    def periods(key: str) -> tuple[Interval, ...]:
        return tuple((datetime.fromisoformat(p["start"]), datetime.fromisoformat(p["end"])) for p in document[key])

    guards = tuple(Guard(**item) for item in document["tags"])
    unwatched = tuple(Unwatched(**item) for item in document["unwatched"])
    fleet = tuple(FleetGuard(**item) for item in document.get("fleet", ()))
    return Coverage(guards, unwatched, periods("gaps"), periods("outages"), tuple(document["caveats"]), fleet)
