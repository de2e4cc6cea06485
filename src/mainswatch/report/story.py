"""All that a report tells: its lanes, their events in order, and the cases that those make."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from string import ascii_uppercase

from mainswatch.evidence.clock import DAY, HOUR, MINUTE, SECOND, describe_duration
from mainswatch.evidence.wording import counted, listed
from mainswatch.incidents.cases import Case, join_cases, ranked
from mainswatch.incidents.events import DisplayClock, Event, events_of
from mainswatch.incidents.layout import SiteLayout
from mainswatch.report.data import Lane

KIND_NAMES = {"network": "Network", "process": "Process", "meters": "Meters"}
"""In the order in which an attack tends to show."""


@dataclass(frozen=True, eq=False)
class Story:
    title: str
    lanes: tuple[Lane, ...]
    layout: SiteLayout
    clock: DisplayClock
    events: tuple[Event, ...]
    cases: tuple[Case, ...]
    """Gravest first. Without a site to join them by, each has one event."""
    joined: bool

    @classmethod
    def of(cls, title: str, lanes: Sequence[Lane], layout: SiteLayout | None = None) -> "Story":
        zones = list(dict.fromkeys(lane.zone for lane in lanes))
        lanes = sorted(lanes, key=lambda lane: (zones.index(lane.zone), list(KIND_NAMES).index(lane.scan.kind)))
        known = layout or SiteLayout()
        named = (lane.report_data.zone for lane in lanes if lane.report_data and lane.scan.kind != "network")
        clock = DisplayClock.of([lane.scan for lane in lanes], known.timezone or next(filter(None, named), None))
        events = events_of([(lane.zone, lane.scan) for lane in lanes], known, clock)
        cases = join_cases(events, layout) if layout else ranked([Case((event,), {}, known) for event in events])
        return cls(title, tuple(lanes), known, clock, tuple(events), tuple(cases), layout is not None)

    @cached_property
    def numbers(self) -> dict[Event, int]:
        return {event: number for number, event in enumerate(self.events, 1)}

    @cached_property
    def gravest_first(self) -> list[Event]:
        """Case by case."""
        return [e for case in self.cases for e in sorted(case.events, key=lambda e: e.gravity, reverse=True)]

    @cached_property
    def letters(self) -> dict[Case, str]:
        """Cases are lettered, so that they are not taken for incidents: A to Z, then A2 and so on."""
        return {
            case: f"{ascii_uppercase[place % 26]}{place // 26 + 1 if place >= 26 else ''}"
            for place, case in enumerate(self.cases)
        }

    @cached_property
    def case_of(self) -> dict[Event, Case]:
        return {event: case for case in self.cases for event in case.events}

    @property
    def start(self) -> int:
        return min(self.clock.nanos(lane.scan.start) for lane in self.lanes)

    @property
    def end(self) -> int:
        return max(self.clock.nanos(lane.scan.end) for lane in self.lanes)

    @property
    def clock_warning(self) -> str | None:
        """Says so where the order of events rests on a guess at a time zone."""
        plain = [self.lane_name(lane) for lane in self.lanes if not lane.scan.start.tzinfo]
        if not plain or self.clock.zone is None or self.layout.timezone:
            return None
        return (
            f"The times of {listed(plain, 3)} name no zone, and were taken as {self.clock.zone} to compare them with "
            "the rest. If that is wrong, so is the order of events: set timezone in the site file."
        )

    def lane_of(self, event: Event) -> Lane:
        return next(lane for lane in self.lanes if lane.scan is event.scan)

    def lane_name(self, lane: Lane) -> str:
        kind = lane.title or KIND_NAMES[lane.scan.kind]
        return f"{lane.zone} · {kind}" if lane.zone else kind

    def zone_of(self, lane: Lane) -> str | None:
        """The zone to show a lane's own nanoseconds in. Times without a zone are shown as they are."""
        return self.clock.zone if lane.scan.start.tzinfo else None

    def label(self, event: Event, name: str) -> str:
        return self.layout.label(event.zone, name)

    def summary(self, event: Event) -> str:
        """The incident's summary, with its suspects called what the site calls them."""
        known = {s.name: name for s in event.principals[:10] if (name := self.layout.about(event.zone, s.name).name)}
        if not known:
            return event.incident.summary
        names = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
        return re.sub(rf"(?<![\w.])(?:{names})(?!\.?\w)", lambda found: known[found[0]], event.incident.summary)

    def time(self, nanos: int, step: float = MINUTE) -> str:
        return show_moment(self.clock.moment(nanos), step)


def show_moment(moment: datetime, step: float = MINUTE) -> str:
    """`5 Mar 2024, 13:00`, as finely as windows of `step` can tell."""
    day = f"{moment.day} {moment:%b} {moment.year}"
    if step >= DAY and not (moment.hour or moment.minute):
        return day
    return f"{day}, {moment:%H:%M:%S}" if step < MINUTE and moment.second else f"{day}, {moment:%H:%M}"


def show_length(nanos: float) -> str:
    """`4 days 1 hour`, `35 minutes`: the two largest units, or the largest alone once there are ten of it."""
    units = (("day", DAY), ("hour", HOUR), ("minute", MINUTE), ("second", SECOND))
    for (name, size), (lesser, part) in pairwise(units):
        count, rest = divmod(round(nanos / part), size // part)
        if nanos >= 10 * size:
            return counted(round(nanos / size), name)
        if nanos >= size:
            return f"{counted(count, name)} {counted(rest, lesser)}" if rest else counted(count, name)
    return describe_duration(nanos)
