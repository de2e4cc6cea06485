"""The reports that the commands write. Each is one HTML file that works offline."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from mainswatch.evidence.figures import Figure, Plot
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import listed
from mainswatch.files import PathLike, write_text
from mainswatch.incidents.events import Event
from mainswatch.incidents.layout import SiteLayout
from mainswatch.incidents.techniques import ATTACK_VERSION, techniques_for
from mainswatch.model.model import Model
from mainswatch.model.state import ModelState
from mainswatch.report.charts import figure_chart, lines_chart
from mainswatch.report.data import Lane, NearMiss, without_folders
from mainswatch.report.gathering import gather
from mainswatch.report.maps import NetworkMap
from mainswatch.report.panels import Shown, marks_of, panel_of, show_value
from mainswatch.report.rendering import render, render_page
from mainswatch.report.story import KIND_NAMES, Story
from mainswatch.report.timeline import timeline_chart
from mainswatch.report.verdict import times_threshold, verdict_of

if TYPE_CHECKING:
    from mainswatch.assess.drill.plan import DrillResult

PAGE_BYTES = 12_000_000
"""No further incident gets a panel once the page is this large."""
MOST_PANELS, MOST_CASES, MOST_MISSES = 300, 50, 8
CLOSE_MISS = 0.75

_SHARED = {
    "kind_names": KIND_NAMES,
    "attack_version": ATTACK_VERSION,
    "times_threshold": times_threshold,
    "show": show_value,
}


def write_scan_report(
    path: PathLike,
    model: Model,
    recording: Recording[Any],
    scan: Scan,
    *,
    model_path: Path | None = None,
    network_map: NetworkMap | None = None,
    progress: Progress = no_progress,
) -> None:
    """The report of one scan. It goes through `recording` again."""
    lane = Lane("", scan, gather(model.model_state, recording, scan, model_path, progress))
    write_story(path, Story.of(data_name(recording), [lane]), network_map)


def data_name(recording: Recording[Any]) -> str:
    """For a title. A report is passed around, so it names no folder."""
    return listed([file.name for file in recording.files], 2) or recording.label


def write_incidents_report(path: PathLike, scans: Mapping[str, Scan], layout: SiteLayout | None = None) -> None:
    """The report of scans whose data is not at hand, by a name for each such as `north/process`."""
    lanes = [Lane(name.removesuffix(scan.kind).rstrip("/."), scan) for name, scan in scans.items()]
    if lanes:
        write_story(path, Story.of("Stored incidents", lanes, layout))
    else:
        write_text(path, render_page("findings.html", False, title="Nothing has been watched yet", findings=None))


def write_story(path: PathLike, story: Story, network_map: NetworkMap | None = None) -> None:
    write_text(path, story_page(story, network_map))


def story_page(story: Story, network_map: NetworkMap | None = None) -> str:
    leading = [(case.gravest, s.name) for case in story.cases[:20] for s in case.gravest.principals[:2]]
    page = partial(
        render_page,
        "scan.html",
        charts=True,
        title=story.title,
        story=story,
        verdict=verdict_of(story),
        timeline=timeline_chart(story),
        cases=story.cases[:MOST_CASES] if story.joined else (),
        misses=_near_misses(story),
        overviews={lane: _overview(story, lane) for lane in story.lanes},
        network_map=network_map,
        marks=marks_of(story, leading, network_map),
        **_SHARED,
    )
    room = PAGE_BYTES - _size(page(panels={}))
    return page(panels=_panels(story, network_map, room))


def write_fit_report(path: PathLike, model: Model) -> None:
    model_state = model.model_state
    figures = [(figure, figure_chart(figure)) for figure in (*_calibration_figure(model_state), *model.figures)]
    title = f"What {model.detector} learned"
    warnings = without_folders(model.warnings, model_state.origin.inputs)
    page = render_page("fit.html", True, title=title, model=model, warnings=warnings, figures=figures, **_SHARED)
    write_text(path, page)


def write_findings_report(path: PathLike, title: str, findings: "DrillResult") -> None:
    figures = [(figure, figure_chart(figure)) for figure in findings.figures]
    page = render_page("findings.html", bool(figures), title=title, findings=findings, figures=figures, **_SHARED)
    write_text(path, page)


def _panels(story: Story, network_map: NetworkMap | None, room: int) -> dict[Event, Markup]:
    """The gravest cases first: with charts until two thirds of `room` are taken, and then in words."""
    panels: dict[Event, Markup] = {}
    size = 0
    for event in story.gravest_first[:MOST_PANELS]:
        if size >= max(room, 1):
            break
        panels[event] = panel_html(story, event, network_map, charts=size <= max(2 * room // 3, 0))
        size += _size(panels[event])
    return panels


def panel_html(
    story: Story, event: Event, network_map: NetworkMap | None = None, charts: bool = True, alone: bool = False
) -> Markup:
    """One incident and its evidence. `alone` is for a page that numbers no incidents."""
    panel, suggested = panel_of(story, event, network_map, charts), [] if event.planned else techniques_for([event])
    values = {"panel": panel, "techniques": suggested, "network_map": network_map, "alone": alone}
    return render("panel.html", story=story, **values, **_SHARED)


def _size(text: str) -> int:
    return len(text.encode(errors="backslashreplace"))


def _near_misses(story: Story) -> list[tuple[Lane, NearMiss, float]]:
    """With each one's share of the threshold. Beside real incidents, only the close ones are worth a look."""
    found = [
        (lane, miss, miss.score / lane.scan.limit)
        for lane in story.lanes
        if lane.report_data and lane.scan.limit
        for miss in lane.report_data.near_misses
    ]
    least = CLOSE_MISS if story.events else 0
    return sorted((item for item in found if item[2] >= least), key=lambda item: -item[2])[:MOST_MISSES]


def _overview(story: Story, lane: Lane) -> list[Shown]:
    """A lane's charts of the whole period. A site of many lanes has no room for them."""
    if lane.report_data is None or lane.health is None or len(story.lanes) > 20:
        return []
    charts, (_, reporting) = dict(lane.report_data.curves), lane.health.reporting
    if len(reporting) and (reporting != reporting[0]).any():
        noun = "Meters" if lane.scan.kind == "meters" else "Tags"
        charts[f"{noun} with a reading"] = {"reporting": lane.health.reporting}
    return [Shown(title, lines_chart(lines, story.zone_of(lane), {})) for title, lines in charts.items()]


def _calibration_figure(model_state: ModelState) -> list[Figure]:
    if len(peaks := model_state.calibration.peaks[:50]) < 2:
        return []
    counts = np.arange(len(peaks), dtype=np.float64)
    series = {
        "normal data": (counts, peaks),
        "the threshold in force": (counts[[0, -1]], np.full(2, model_state.threshold())),
    }
    caption = "How many false incidents each threshold would have raised on normal data that the fit had not seen."
    return [Plot("The threshold against false incidents", "false incidents", "threshold", series, caption=caption)]
