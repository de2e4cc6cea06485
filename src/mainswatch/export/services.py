"""Alerts for people to read, and the bodies that Slack, Teams and Splunk ask for."""

import json

from mainswatch.evidence.wording import one_line
from mainswatch.export.alerts import PRODUCT, Alert, epoch_millis, json_line
from mainswatch.export.ocsf import ocsf_line
from mainswatch.export.text import show_time

_MOST_ASSETS, _LONGEST_LINE = 5, 500


def headline(alert: Alert) -> str:
    incident = alert.incident
    where = f" in {alert.feed}" if alert.feed else ""
    return one_line(f"{PRODUCT}: {alert.severity} incident {alert.phase}{where}: {incident.summary}")[:_LONGEST_LINE]


def plain_text(alert: Alert) -> str:
    incident = alert.incident
    span = f"Since {show_time(incident.start)}" + ("" if alert.ongoing else f", until {show_time(incident.end)}")
    assets = [one_line(f"{asset.name}: {asset.why}")[:_LONGEST_LINE] for asset in alert.assets[:_MOST_ASSETS]]
    remarks = [one_line(remark)[:_LONGEST_LINE] for remark in alert.remarks]
    return "\n".join([headline(alert), f"{span}.", *remarks, *assets, one_line(f"Alert {alert.id}")])


def slack_body(alert: Alert) -> str:
    """For an incoming webhook. Escaped, no name can make a link or call on a channel."""
    text = plain_text(alert).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return json_line({"text": text, "mrkdwn": False})


def teams_body(alert: Alert) -> str:
    """An Adaptive Card for a webhook of Workflows. Unlike a TextBlock, a TextRun is not read as Markdown."""
    runs = [
        {"type": "TextRun", "text": line, "weight": "Default" if place else "Bolder"}
        for place, line in enumerate(plain_text(alert).split("\n"))
    ]
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "RichTextBlock", "inlines": [run]} for run in runs],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return json_line({"type": "message", "attachments": [attachment]})


def splunk_body(alert: Alert) -> str:
    """The OCSF finding as an event for the HTTP Event Collector."""
    time = epoch_millis(alert.time) / 1000
    return json_line(
        {"time": time, "source": "mainswatch", "sourcetype": "_json", "event": json.loads(ocsf_line(alert))}
    )
