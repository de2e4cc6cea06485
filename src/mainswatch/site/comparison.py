"""A zone's historian beside its wire: reads both, and adds what `incidents.mismatch` finds to the wire's scan."""

from dataclasses import replace
from typing import Any

from mainswatch.evidence.recording import Progress, Recording
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import listed
from mainswatch.incidents.mismatch import Pair, Tolerances, mismatches
from mainswatch.read.options import ReadOptions
from mainswatch.read.sources import open_recording
from mainswatch.site.config import SiteFeed


def compared_with_historian(
    scan: Scan, wire: SiteFeed, historian: SiteFeed, recording: Recording[Any], progress: Progress
) -> Scan:
    """`recording` is the wire's new data, of which `scan` was made."""
    progress("Comparing with the historian", None)
    pair = Pair.of(_open(historian, "new"), recording) if historian.table.new else None
    if pair is None:
        why = "they have no tag of the same name, or no time in common. Name the tags alike in a point list"
        return replace(scan, warnings=(*scan.warnings, f"Not compared with {historian.name}: {why}."))
    history = None
    if wire.table.normal and historian.table.normal:
        history = Pair.of(_open(historian, "normal"), _open(wire, "normal"))
    tolerances = Tolerances.of(history)
    warnings = list(scan.warnings)
    if disagreeing := [name for name in pair.names if tolerances.disagrees(name)]:
        warnings.append(
            f"Not compared with {historian.name}, as they disagree in the normal data too: {listed(disagreeing, 3)}. "
            "Check their types and scales, and the historian's timezone."
        )
    incidents = sorted(
        [*scan.incidents, *mismatches(pair, tolerances, scan.limit or 1.0)], key=lambda found: found.raised
    )
    return replace(scan, incidents=tuple(incidents), warnings=tuple(warnings))


def _open(feed: SiteFeed, key: str) -> Recording[Any]:
    files, period = (
        feed.files(key),
        {"since": getattr(feed.table, f"{key}_from"), "until": getattr(feed.table, f"{key}_until")},
    )
    with feed.blaming(key):
        return open_recording(files, ReadOptions(**period, **feed.reading))
