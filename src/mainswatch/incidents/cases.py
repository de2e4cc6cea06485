"""Incidents that are close in time and tied by the site's layout, as one case."""

import hashlib
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from mainswatch.evidence.base import Kind
from mainswatch.evidence.incident import SEVERITIES
from mainswatch.incidents.checks import Check, checks_for
from mainswatch.incidents.events import Event
from mainswatch.incidents.layout import SiteLayout
from mainswatch.incidents.techniques import Technique, techniques_for
from mainswatch.incidents.ties import Ties, tie_between

CaseSeverity = Literal["low", "medium", "high", "critical"]
CASE_SEVERITIES: tuple[CaseSeverity, ...] = (*SEVERITIES, "critical")
LOOK_BACK = 50
"""With how many of the latest incidents of each zone and kind a new one is compared."""


@dataclass(frozen=True, eq=False)
class Case:
    events: tuple[Event, ...]
    """In the order in which they began."""
    ties: Mapping[Event, tuple[Event, str]]
    """For an event, the earlier one that it is most firmly tied to, and by what."""
    layout: SiteLayout

    @property
    def id(self) -> str:
        """It follows from the first event, so it stays the same as the case grows."""
        first = self.events[0]
        return hashlib.sha256(f"{first.zone}\n{first.incident.id}".encode()).hexdigest()[:8]

    @property
    def start(self) -> int:
        return self.events[0].start

    @property
    def end(self) -> int:
        return max(event.end for event in self.events)

    @property
    def zones(self) -> list[str]:
        return list(dict.fromkeys(event.zone for event in self.events))

    @property
    def kinds(self) -> list[Kind]:
        return list(dict.fromkeys(event.kind for event in self.events))

    @property
    def planned(self) -> bool:
        return self.events[0].planned

    @property
    def gravest(self) -> Event:
        return max(self.events, key=lambda event: event.gravity)

    @property
    def severity(self) -> CaseSeverity:
        """That of its gravest incident, and a step more for each further kind of evidence, unless work explains it."""
        raised_by = 0 if self.planned else len(self.kinds) - 1
        return CASE_SEVERITIES[min(self.gravest.gravity[1] + raised_by, len(CASE_SEVERITIES) - 1)]

    @property
    def summary(self) -> str:
        """The gravest incident of each kind, in order."""
        leading = {event.kind: event for event in sorted(self.events, key=lambda event: (event.gravity, event.start))}
        told = [event.incident.summary.rstrip(".") for event in self.events if leading[event.kind] is event]
        return ". Then: ".join(told)

    def checks(self) -> list[Check]:
        return checks_for(self.events, self.layout)

    def techniques(self) -> list[Technique]:
        return [] if self.planned else techniques_for(self.events)


def join_cases(events: Sequence[Event], layout: SiteLayout) -> list[Case]:
    """The cases that `events_of` make, gravest first."""
    recent: dict[tuple[str, Kind], deque[Ties]] = {}
    leader = {event: event for event in events}
    firmest: dict[Event, tuple[Event, str]] = {}

    def leader_of(event: Event) -> Event:
        while leader[event] is not event:
            leader[event] = leader[leader[event]]
            event = leader[event]
        return event

    for event in events:
        ties = Ties.of(event, layout)
        earlier = [other for feed in recent.values() for other in reversed(feed)]
        found = [(tie, other.event) for other in earlier if (tie := tie_between(other, ties, layout))]
        for (_, sentence), other in sorted(found, key=lambda item: item[0][0]):
            firmest.setdefault(event, (other, sentence))
            leader[leader_of(event)] = leader_of(other)
        recent.setdefault((event.zone, event.kind), deque(maxlen=LOOK_BACK)).append(ties)
    stories: dict[Event, list[Event]] = {}
    for event in events:
        stories.setdefault(leader_of(event), []).append(event)
    return ranked([Case(tuple(s), {e: firmest[e] for e in s if e in firmest}, layout) for s in stories.values()])


def ranked(cases: Sequence[Case]) -> list[Case]:
    def gravity(case: Case) -> tuple[object, ...]:
        return not case.planned, CASE_SEVERITIES.index(case.severity), len(case.kinds), case.gravest.gravity

    return sorted(cases, key=gravity, reverse=True)
