"""What the page shows when one incident is selected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from mainswatch.evidence.incident import Suspect
from mainswatch.evidence.wording import counted, listed, number
from mainswatch.incidents.events import Event
from mainswatch.report.charts import Chart, heat_chart, lines_chart, wall_clock
from mainswatch.report.data import IncidentDetail, Lane, LinkMatrix
from mainswatch.report.maps import NetworkMap
from mainswatch.report.story import Story, show_length
from mainswatch.report.timeline import relative

MOST_SUSPECTS = 500
MOST_MAPPED = 5
_LINE, _REACH = 36, 70
"""On the map: the height of a text, and how far its middle lies from its ring."""
_METER_COLUMNS = ("reported_per_day", "expected_per_day")
_SHOWN_ELSEWHERE = ("commands", "filter", "fusion", "patterns")


@dataclass(frozen=True)
class Shown:
    """A chart, and the words above it."""

    title: str
    chart: Chart
    note: str = ""


@dataclass(frozen=True)
class LinkCell:
    count: int
    usual: float | None
    shade: int
    """From 0 to 4."""
    change: str
    """`new`, `more`, `less` or nothing."""


@dataclass(frozen=True)
class MapMarker:
    x: int
    y: int
    text: str
    title: str
    side: int
    """Its text stands to the right for 1, and to the left for -1."""
    drop: int
    """How far its text is moved down, to be clear of the others."""


@dataclass(frozen=True)
class Panel:
    event: Event
    suspects: Sequence[Suspect]
    columns: Sequence[str]
    """The details that the meter list has a column for."""
    facts: Mapping[str, str]
    marks: Sequence[MapMarker]
    readings: list[Shown] = field(default_factory=list)
    context: list[Shown] = field(default_factory=list)
    receivers: Sequence[str] = ()
    links: Mapping[str, Sequence[LinkCell]] = field(default_factory=dict)
    """For each sender, a cell for each receiver."""
    partial_links: bool = False

    @property
    def fused_order(self) -> list[int]:
        """The places of fusion's candidates, from its first choice down."""
        shares = self.event.incident.details["fusion"]["shares"]["fusion"]
        return sorted(range(len(shares)), key=lambda place: -shares[place])


def panel_of(story: Story, event: Event, network_map: NetworkMap | None, charts: bool) -> Panel:
    lane, incident = story.lane_of(event), event.incident
    suspects = incident.assets[: MOST_SUSPECTS if charts else 10]
    columns = [key for key in _METER_COLUMNS if any(key in suspect.details for suspect in suspects)]
    text = (event, suspects, columns, _facts(incident.details))
    marks = marks_of(story, [(event, s.name) for s in suspects[:MOST_MAPPED]], network_map)
    if not charts or lane.report_data is None or (detail := lane.report_data.incident_details.get(incident.id)) is None:
        return Panel(*text, marks)
    ended = incident.details.get("cause_ended")
    recovery = [story.clock.nanos(datetime.fromisoformat(ended))] if isinstance(ended, str) else []
    frame = {
        "range": wall_clock([detail.since, detail.until], story.zone_of(lane)).tolist(),
        "band": wall_clock([event.start, *recovery, event.end], story.clock.zone).tolist(),
    }
    first, last = wall_clock(
        [story.clock.nanos(t) for t in (lane.scan.start, lane.scan.end)], story.clock.zone
    ).tolist()
    frame["range"] = [max(frame["range"][0], first), min(frame["range"][1], last)]
    charted = _readings(story, event, lane, detail, frame), _context(story, event, lane, detail, frame)
    receivers, links = _link_table(detail.links) if detail.links else ([], {})
    return Panel(*text, marks, *charted, receivers, links, bool(detail.links and detail.links.partial))


def marks_of(story: Story, assets: Sequence[tuple[Event, str]], network_map: NetworkMap | None) -> list[MapMarker]:
    """Those of `assets` that are on the map. Assets at one element share a mark."""
    found: dict[tuple[str, tuple[int, int]], dict[str, None]] = {}
    for event, name in assets:
        wanted = story.layout.about(event.zone, name).map_id or (name if event.kind == "process" else None)
        if network_map and wanted and (place := network_map.find(wanted)):
            found.setdefault(place, {})[f"{story.label(event, name)} in incident {story.numbers[event]}"] = None
    marks: list[MapMarker] = []
    for (element, (x, y)), names in found.items():
        places = ((side, drop) for drop in range(0, 800, _LINE) for side in (1, -1))
        free = (p for p in places if all(_apart(mark, x + p[0] * _REACH, y + p[1]) for mark in marks))
        marks.append(MapMarker(x, y, element, listed(list(names)), *next(free, (1, 0))))
    return marks


def _apart(mark: MapMarker, x: int, y: int) -> bool:
    """Whether a text with its middle here is clear of this mark's."""
    return abs(mark.x + mark.side * _REACH - x) >= 2 * _REACH - 30 or abs(mark.y + mark.drop - y) >= _LINE


def show_value(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(show_value, value[:20]))
    return "–" if value is None else number(value) if isinstance(value, float) else str(value)  # noqa: RUF001


def _facts(details: Mapping[str, Any]) -> dict[str, str]:
    fused = "fusion" in details
    return {
        key.replace("_", " ").capitalize(): show_value(value)
        for key, value in details.items()
        if key not in _SHOWN_ELSEWHERE and not isinstance(value, Mapping) and value not in ("", [], None)
        if not (fused and key.removeprefix("ranked_by_") in details["fusion"]["shares"])
    }


def _readings(story: Story, event: Event, lane: Lane, detail: IncidentDetail, frame: Chart) -> list[Shown]:
    zone, shown = story.zone_of(lane), []
    own_unit = lane.report_data.unit if lane.report_data else None

    def unit_of(name: str) -> str | None:
        unit = story.layout.about(event.zone, name).unit or own_unit
        by_window = event.kind == "meters" and any("expected" in lines for lines in detail.readings.values())
        return f"{unit or 'use'} in {show_length(event.step)}" if by_window else unit

    if detail.together:
        title = f"All {counted(len(event.incident.assets), 'meter')} together"
        shown.append(Shown(title, lines_chart(detail.together, zone, frame, unit_of(event.incident.assets[0].name))))
    for name in (suspect.name for suspect in event.incident.assets[:MOST_SUSPECTS]):
        if lines := detail.readings.get(name):
            shown.append(Shown(story.label(event, name), lines_chart(lines, zone, frame, unit_of(name))))
        for title, lines in detail.asset_curves.get(name, {}).items():
            shown.append(Shown(story.label(event, name), lines_chart(lines, zone, frame), title))
    for host, lines in detail.traffic.items():
        shown.append(Shown(story.label(event, host), lines_chart(lines, zone, frame, "packets a second")))
    return shown


def _context(story: Story, event: Event, lane: Lane, detail: IncidentDetail, frame: Chart) -> list[Shown]:
    zone = story.zone_of(lane)
    score = {**lines_chart(relative(lane, {"score": detail.score}), zone, frame), "type": "score"}
    shown = [Shown("Score", score, "as a multiple of the threshold")]
    if detail.heat:
        heat = heat_chart(detail.heat, zone, frame, lambda name: story.layout.about(event.zone, name).name or name)
        shown.append(Shown("Blame by asset and time", heat, "darker is more"))
    return shown + [Shown(title, lines_chart(lines, zone, frame)) for title, lines in detail.curves.items()]


def _link_table(links: LinkMatrix) -> tuple[list[str], dict[str, list[LinkCell]]]:
    """Without the rows and columns that are empty."""
    shades = np.ceil(4 * np.log1p(links.during) / np.log1p(max(links.during.max(), 1))).astype(int)

    def cell(source: int, target: int) -> LinkCell:
        count, change = int(links.during[source, target]), ""
        usual = None if links.usual is None else float(links.usual[source, target])
        if usual is not None and count and not usual:
            change = "new"
        elif usual is not None and max(count, usual) >= 2 * min(count, usual) + 5:
            change = "more" if count > usual else "less"
        return LinkCell(count, usual, int(shades[source, target]), change)

    places = range(len(links.hosts))
    cells = [[cell(source, target) for target in places] for source in places]
    filled = np.array([[bool(one.count or one.change) for one in row] for row in cells])
    senders, receivers = (np.flatnonzero(filled.any(axis=axis)).tolist() for axis in (1, 0))
    rows = {links.hosts[source]: [cells[source][target] for target in receivers] for source in senders}
    return [links.hosts[target] for target in receivers], rows
