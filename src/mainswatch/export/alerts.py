"""What the SIEM formats have in common: an incident at one moment of its life."""

import ipaddress
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from mainswatch.evidence.base import Kind
from mainswatch.evidence.incident import Incident, Suspect
from mainswatch.evidence.scan import Scan
from mainswatch.incidents.cases import CaseSeverity

Phase = Literal["found", "opened", "updated", "closed"]
"""A scan finds an incident whole. A watch sees it open, perhaps grow, and later close."""

Mark = Literal["acknowledged", "benign", "fault", "attack"]
MARKS: tuple[Mark, ...] = ("acknowledged", "benign", "fault", "attack")

PRODUCT = "Mainswatch"
MOST_ASSETS = 50

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Review:
    """The setting of a mark, or with None its taking back."""

    mark: Mark | None
    who: str
    made: int | None
    """In milliseconds since 1970. Store format 1 recorded neither this nor who."""
    note: str

    @property
    def sentence(self) -> str:
        done = {None: "Unmarked", "acknowledged": "Acknowledged"}.get(self.mark, f"Marked {self.mark}")
        return done + (f" by {self.who}" if self.who else "") + (f": {self.note}" if self.note else "")

    def document(self) -> dict[str, str | None]:
        made = None if self.made is None else iso_of_millis(self.made)
        return {"mark": self.mark, "by": self.who or None, "time": made, "note": self.note}


@dataclass(frozen=True)
class SiteContext:
    """What a site file adds to an alert."""

    case: str
    severity: CaseSeverity
    names: Mapping[str, str]
    """What the site calls its assets."""
    techniques: Mapping[str, str]
    """The names of ATT&CK suggestions, by id."""
    maintenance: str | None
    """The note of the window in which it was raised."""
    planned: bool
    agreement: str | None
    """In the alert that raises a case's severity, a sentence that says why."""


@dataclass(frozen=True)
class Alert:
    incident: Incident
    kind: Kind
    detector: str
    phase: Phase = "found"
    feed: str = ""
    """Which zone and kind of a site it is about. Empty where there is only one."""
    revision: int = 0
    """The number of an update, from 1."""
    made: int | None = None
    """When a watch made it, by this machine's clock, in milliseconds since 1970."""
    most_assets: int = MOST_ASSETS
    review: Review | None = None
    """The mark in force, or the change of mark that this alert tells of."""
    site: SiteContext | None = None
    over: bool = False
    """Whether the incident has closed. It can still be marked then."""

    @property
    def severity(self) -> CaseSeverity:
        return self.site.severity if self.site else self.incident.severity

    @property
    def remarks(self) -> list[str]:
        """Sentences on its case, on planned work and on its mark."""
        found = [self.site.agreement] if self.site and self.site.agreement else []
        if self.site and (note := self.site.maintenance) is not None:
            found.append(f"{'During' if self.site.planned else 'Outlasted'} maintenance{note and ': '}{note}")
        return found + ([self.review.sentence] if self.review else [])

    @property
    def context(self) -> dict[str, object]:
        """The same as JSON, for the formats that have room for our own fields."""
        found: dict[str, object] = {"case": self.site.case} if self.site else {}
        if self.site and self.site.maintenance is not None:
            found["maintenance"] = {"note": self.site.maintenance, "planned": self.site.planned}
        return found | ({"review": self.review.document()} if self.review else {})

    def label(self, asset: Suspect) -> dict[str, str]:
        """What the site calls it, as JSON."""
        return {"label": self.site.names[asset.name]} if self.site and asset.name in self.site.names else {}

    @property
    def incident_id(self) -> str:
        """Two zones with the same tags could give the same id, so the feed is part of it."""
        return f"{self.feed}:{self.incident.id}" if self.feed else self.incident.id

    @property
    def id(self) -> str:
        """The same however often the alert is sent."""
        return f"{self.incident_id}:{self.phase}" + (f":{self.revision}" if self.revision else "")

    @property
    def ongoing(self) -> bool:
        return self.phase == "opened" or (self.phase == "updated" and not self.over)

    @property
    def time(self) -> datetime:
        return self.incident.end if self.phase in ("updated", "closed") else self.incident.raised

    @property
    def assets(self) -> tuple[Suspect, ...]:
        return self.incident.assets[: self.most_assets]

    @property
    def endpoints(self) -> tuple[str, str] | None:
        """The IP addresses of a network's most suspect link. One that its first host sends on comes before others."""
        names = [asset.name for asset in self.incident.assets] if self.kind == "network" else []
        links = [link for name in names if all(map(is_ip_address, link := name.partition(">")[::2]))]
        return min(links, key=lambda link: link[0] != names[0], default=None)

    @property
    def message(self) -> str:
        """The summary, and the reason against the first suspect if that says more."""
        first = [f"{asset.name}: {asset.why}" for asset in self.assets[:1] if asset.why != self.incident.summary]
        return ". ".join([self.incident.summary.removesuffix("."), *first, *self.remarks])


def alerts_of(scan: Scan, feed: str = "") -> Iterator[Alert]:
    return (Alert(incident, scan.kind, scan.detector, feed=feed) for incident in scan.incidents)


def is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def iso_of_millis(millis: int) -> str:
    return (_EPOCH + timedelta(milliseconds=millis)).isoformat(timespec="milliseconds")


def zoned(moment: datetime) -> datetime:
    """A SIEM needs an instant, so a time without a zone is given as UTC."""
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def epoch_millis(moment: datetime) -> int:
    return (zoned(moment) - _EPOCH) // timedelta(milliseconds=1)


def json_line(document: object) -> str:
    """One line of ASCII, whatever the names in it hold."""
    return json.dumps(document, separators=(",", ":"), allow_nan=False)
