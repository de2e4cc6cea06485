"""Incidents of several zones and kinds on one clock, each with what ties it to the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from mainswatch.evidence.base import Kind, asset_key, matches
from mainswatch.evidence.clock import SECOND, to_datetime, to_nanos
from mainswatch.evidence.incident import SEVERITIES, Incident, Suspect
from mainswatch.evidence.scan import Scan
from mainswatch.incidents.layout import Maintenance, SiteLayout, ends_of

PRINCIPAL = 0.25
"""An asset with less than this of the prime suspect's share ties an incident to nothing."""
MOST_PRINCIPALS = 200


@dataclass(frozen=True)
class DisplayClock:
    """The clock that several scans are compared and shown on. Times without a zone are read as its own."""

    zone: str | None

    @classmethod
    def of(cls, scans: Iterable[Scan], zone: str | None = None) -> "DisplayClock":
        """`zone`, or else the first offset that a table has, or else UTC if there is a capture."""
        starts = [scan.start for scan in sorted(scans, key=lambda scan: scan.kind == "network") if scan.start.tzinfo]
        if zone or not starts:
            return cls(zone)
        return cls(starts[0].isoformat()[-6:] if starts[0].utcoffset() else "UTC")

    def nanos(self, moment: datetime) -> int:
        return to_nanos(moment, self.zone)

    def moment(self, nanos: int) -> datetime:
        return to_datetime(nanos, self.zone)


@dataclass(frozen=True, eq=False)
class Event:
    """An incident in its place. Its times are nanoseconds on the site's clock."""

    zone: str
    scan: Scan
    incident: Incident
    start: int
    raised: int
    end: int
    maintenance: Maintenance | None = None
    """The window in which it was raised."""
    planned: bool = False
    """Whether that window accounts for it: it did not go on long after the work."""

    @property
    def kind(self) -> Kind:
        return self.scan.kind

    @property
    def step(self) -> int:
        return round(self.scan.step_seconds * SECOND)

    @property
    def begun_by(self) -> int:
        """The end of its first window. Events are ordered by this, as a day's window only says 'on that day'."""
        return self.start + self.step

    @property
    def strength(self) -> float | None:
        """The peak score over the threshold."""
        return self.incident.peak_score / self.scan.limit if self.scan.limit else None

    @property
    def gravity(self) -> tuple[bool, int, float]:
        return not self.planned, SEVERITIES.index(self.incident.severity), self.strength or 0.0

    @cached_property
    def principals(self) -> list[Suspect]:
        """The assets that carry its blame, most suspect first. A link stands for its two hosts."""
        found: dict[str, Suspect] = {}
        for suspect in principals_of(self.incident):
            for name in ends_of(suspect.name) if self.kind == "network" else [suspect.name]:
                found.setdefault(asset_key(name), suspect if name == suspect.name else replace(suspect, name=name))
        return list(found.values())


def principals_of(incident: Incident) -> list[Suspect]:
    assets = incident.assets[:MOST_PRINCIPALS]
    return [suspect for suspect in assets if suspect.share >= PRINCIPAL * assets[0].share]


def events_of(scans: Sequence[tuple[str, Scan]], layout: SiteLayout, clock: DisplayClock) -> list[Event]:
    """Every incident of these (zone, scan) pairs, in the order in which they began."""
    events = [
        Event(
            zone, scan, incident, clock.nanos(incident.start), clock.nanos(incident.raised), clock.nanos(incident.end)
        )
        for zone, scan in scans
        for incident in scan.incidents
    ]
    windows = [(window, clock.nanos(window.start), clock.nanos(window.end)) for window in layout.maintenance]
    return sorted((_marked(event, windows) for event in events), key=lambda event: (event.begun_by, event.end))


def _marked(event: Event, windows: Sequence[tuple[Maintenance, int, int]]) -> Event:
    marks = [
        # Scores take a while to settle after work, but an attack must not hide for weeks behind an hour of it.
        replace(event, maintenance=window, planned=event.end <= end + (end - start) + 2 * event.step)
        for window, start, end in windows
        if start - event.step < event.raised < end and _covers(window, event)
    ]
    return max(marks, key=lambda marked: marked.planned, default=event)


def _covers(window: Maintenance, event: Event) -> bool:
    if window.zones and event.zone not in window.zones:
        return False
    return not window.assets or any(matches(p, s.name) for s in event.principals for p in window.assets)
