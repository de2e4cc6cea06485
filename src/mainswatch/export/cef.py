"""Incidents in ArcSight's Common Event Format, one a line."""

from collections.abc import Iterator

from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import one_line
from mainswatch.export.alerts import PRODUCT, Alert, alerts_of, epoch_millis
from mainswatch.version import __version__

_SEVERITIES = {"low": 3, "medium": 6, "high": 8, "critical": 10}
_LONGEST_NAME, _LONGEST_VALUE = 512, 1023


def cef_lines(scan: Scan, feed: str = "") -> Iterator[str]:
    return (cef_line(alert) + "\n" for alert in alerts_of(scan, feed))


def cef_line(alert: Alert) -> str:
    incident = alert.incident
    header = [PRODUCT, PRODUCT, __version__, f"{alert.kind}:{alert.detector}", incident.summary]
    extension = {
        "externalId": incident.id,
        "act": alert.phase,
        "cat": incident.pattern or "anomaly",
        "rt": epoch_millis(alert.time),
        "start": epoch_millis(incident.start),
        **({} if alert.ongoing else {"end": epoch_millis(incident.end)}),
        **_custom("cfp1", "peakScore", incident.peak_score),
        **_custom("cn1", "assetCount", len(incident.assets)),
        **_custom("cs1", "assets", ", ".join(asset.name for asset in alert.assets)),
        **_custom("cs2", "alertId", alert.id),
        **_custom("cs3", "feed", alert.feed),
        **_custom("cs4", "case", alert.site.case if alert.site else ""),
        **_custom("cs5", "techniques", ", ".join(alert.site.techniques) if alert.site else ""),
        **_custom("cs6", "mark", (alert.review and alert.review.mark) or ""),
        **_custom("deviceCustomDate1", "alertMade", alert.made or ""),
        **_endpoints(alert),
        "msg": alert.message,
    }
    pairs = " ".join(f"{key}={_value(str(value))}" for key, value in extension.items())
    return "|".join(["CEF:0", *map(_field, header), str(_SEVERITIES[alert.severity]), pairs])


def _endpoints(alert: Alert) -> dict[str, object]:
    """`src` and `dst` hold only IPv4."""
    if not (link := alert.endpoints):
        return {}
    if ":" in "".join(link):
        return _custom("c6a2", "Source IPv6 Address", link[0]) | _custom("c6a3", "Destination IPv6 Address", link[1])
    return {"src": link[0], "dst": link[1]}


def _custom(key: str, label: str, value: object) -> dict[str, object]:
    return {} if value == "" else {f"{key}Label": label, key: value}


def _field(text: str) -> str:
    """The header has no escape for a line end, so control characters are spelt out."""
    return one_line(text)[:_LONGEST_NAME].replace("\\", "\\\\").replace("|", "\\|")


def _value(text: str) -> str:
    lines = [one_line(line) for line in text.split("\n")]
    return "\n".join(lines)[:_LONGEST_VALUE].replace("\\", "\\\\").replace("=", "\\=").replace("\n", "\\n")
