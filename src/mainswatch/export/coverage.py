"""What a model guards and what a scan did not watch, as JSON."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

from mainswatch.evidence.coverage import Coverage, FleetGuard, Guard, Interval, Unwatched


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
