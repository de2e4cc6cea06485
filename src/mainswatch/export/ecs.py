"""Incidents as alerts in the Elastic Common Schema, one JSON object a line."""

from collections.abc import Iterator

from mainswatch.evidence.scan import Scan
from mainswatch.export.alerts import (
    PRODUCT,
    Alert,
    alerts_of,
    epoch_millis,
    is_ip_address,
    iso_of_millis,
    json_line,
    zoned,
)
from mainswatch.version import __version__

ECS_VERSION = "8.11.0"

_SEVERITIES = {"low": 21, "medium": 47, "high": 73, "critical": 99}
"""The numbers that Elastic Security gives these words."""


def ecs_lines(scan: Scan, feed: str = "") -> Iterator[str]:
    return (ecs_line(alert) + "\n" for alert in alerts_of(scan, feed))


def ecs_line(alert: Alert) -> str:
    incident = alert.incident
    ended = {
        "end": zoned(incident.end).isoformat(),
        "duration": (epoch_millis(incident.end) - epoch_millis(incident.start)) * 1_000_000,
    }
    addresses, suggested = _addresses(alert), alert.site.techniques if alert.site else {}
    technique = {"id": list(suggested), "name": list(suggested.values())}
    document = {
        "@timestamp": zoned(alert.time).isoformat(),
        "ecs": {"version": ECS_VERSION},
        "message": alert.message,
        "event": {
            "id": alert.id,
            "kind": "alert",
            "category": ["intrusion_detection"],
            "type": ["info"],
            "action": f"incident-{alert.phase}",
            "module": "mainswatch",
            "dataset": f"mainswatch.{alert.kind}",
            "severity": _SEVERITIES[alert.severity],
            "reason": incident.summary,
            "start": zoned(incident.start).isoformat(),
            **({} if alert.ongoing else ended),
            **({"created": iso_of_millis(alert.made)} if alert.made else {}),
        },
        "observer": {"vendor": PRODUCT, "product": PRODUCT, "type": "ids", "version": __version__},
        "rule": {"name": alert.detector, "category": incident.pattern or "anomaly"},
        **({"source": {"ip": link[0]}, "destination": {"ip": link[1]}} if (link := alert.endpoints) else {}),
        **({"related": {"ip": addresses}} if addresses else {}),
        **({"threat": {"framework": "MITRE ATT&CK", "technique": technique}} if suggested else {}),
        "mainswatch": {
            "incident": alert.incident_id,
            **({"feed": alert.feed} if alert.feed else {}),
            "raised": zoned(incident.raised).isoformat(),
            "severity": alert.severity,
            "peak_score": float(incident.peak_score),
            "asset_count": len(incident.assets),
            "assets": [
                {"name": asset.name, "share": float(asset.share), "why": asset.why, **alert.label(asset)}
                for asset in alert.assets
            ],
            **alert.context,
        },
    }
    return json_line(document)


def _addresses(alert: Alert) -> list[str]:
    hosts = (host for asset in alert.assets for host in asset.name.split(">")) if alert.kind == "network" else ()
    return list(filter(is_ip_address, dict.fromkeys(hosts)))
