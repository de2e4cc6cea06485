"""Incidents as Detection Findings of the Open Cybersecurity Schema Framework, one JSON object a line."""

from collections.abc import Iterator
from typing import Any

from mainswatch.evidence.incident import Suspect
from mainswatch.evidence.scan import Scan
from mainswatch.export.alerts import PRODUCT, Alert, alerts_of, epoch_millis, json_line
from mainswatch.incidents.techniques import ATTACK_VERSION
from mainswatch.version import __version__

OCSF_VERSION = "1.3.0"
FINDINGS, DETECTION_FINDING = 2, 2004

_ACTIVITIES = {"found": (1, "Create"), "opened": (1, "Create"), "updated": (2, "Update"), "closed": (3, "Close")}
_SEVERITIES = {"low": 2, "medium": 3, "high": 4, "critical": 5}
_NEW, _IN_PROGRESS, _SUPPRESSED = (1, "New"), (2, "In Progress"), (3, "Suppressed")


def ocsf_lines(scan: Scan, feed: str = "") -> Iterator[str]:
    return (ocsf_line(alert) + "\n" for alert in alerts_of(scan, feed))


def ocsf_line(alert: Alert) -> str:
    incident = alert.incident
    link = alert.endpoints
    activity, activity_name = _ACTIVITIES[alert.phase]
    # An attack that has stopped has not thereby been reviewed or remedied, so only a mark changes the status.
    mark = alert.review and alert.review.mark
    status_id, status = _SUPPRESSED if mark == "benign" else _IN_PROGRESS if mark else _NEW
    finding = {
        "category_uid": FINDINGS,
        "category_name": "Findings",
        "class_uid": DETECTION_FINDING,
        "class_name": "Detection Finding",
        "activity_id": activity,
        "activity_name": activity_name,
        "type_uid": DETECTION_FINDING * 100 + activity,
        "type_name": f"Detection Finding: {activity_name}",
        "time": epoch_millis(alert.time),
        "start_time": epoch_millis(incident.start),
        **({} if alert.ongoing else {"end_time": epoch_millis(incident.end)}),
        "severity_id": _SEVERITIES[alert.severity],
        "severity": alert.severity.capitalize(),
        "status_id": status_id,
        "status": status,
        **({"comment": alert.review.sentence} if alert.review else {}),
        "message": alert.message,
        "metadata": {
            "version": OCSF_VERSION,
            "uid": alert.id,
            "original_time": alert.time.isoformat(),
            **({"logged_time": alert.made} if alert.made else {}),
            "product": {"name": PRODUCT, "vendor_name": PRODUCT, "version": __version__},
        },
        "finding_info": _finding_info(alert),
        "resources": [_resource(alert, asset) for asset in alert.assets],
        **({"evidences": [{"src_endpoint": {"ip": link[0]}, "dst_endpoint": {"ip": link[1]}}]} if link else {}),
        "unmapped": {
            "peak_score": incident.peak_score,
            "asset_count": len(incident.assets),
            **({"feed": alert.feed} if alert.feed else {}),
            **({"details": dict(incident.details)} if incident.details else {}),
            **alert.context,
        },
    }
    return json_line(finding)


def _finding_info(alert: Alert) -> dict[str, Any]:
    incident = alert.incident
    attacks = [
        {"technique": {"uid": uid, "name": name}, "version": ATTACK_VERSION}
        for uid, name in (alert.site.techniques.items() if alert.site else ())
    ]
    return {
        "uid": alert.incident_id,
        "title": incident.summary,
        "desc": alert.message,
        "types": [incident.pattern or "anomaly"],
        "data_sources": [alert.kind],
        "analytic": {"name": alert.detector, "type_id": 3, "type": "Statistical"},
        "created_time": epoch_millis(incident.raised),
        "first_seen_time": epoch_millis(incident.start),
        "last_seen_time": epoch_millis(incident.end),
        **({"attacks": attacks} if attacks else {}),
    }


def _resource(alert: Alert, asset: Suspect) -> dict[str, Any]:
    noun = {"process": "tag", "meters": "meter"}.get(alert.kind, "link" if ">" in asset.name else "host")
    return {"name": asset.name, "type": noun, "data": {"share": asset.share, "why": asset.why, **alert.label(asset)}}
