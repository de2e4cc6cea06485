"""The chart of everything: a lane for each zone and kind, with its score over its threshold, and its incidents."""

from collections.abc import Sequence

import numpy as np

from mainswatch.incidents.events import Event
from mainswatch.report.charts import Chart, series_of, wall_clock
from mainswatch.report.data import Lane, Lines, Series
from mainswatch.report.story import Story
from mainswatch.report.thinning import Thinned

MOST_POINTS, MOST_BANDS = 120_000, 2000
"""In all lanes together."""
MOST_MARKS = 300
"""The gravest incidents have a mark. Every incident lies in a shaded band."""
LOWEST = 0.1
"""Scores are drawn on a logarithmic scale, down to this share of the threshold."""


def timeline_chart(story: Story) -> Chart:
    marked = set(story.gravest_first[:MOST_MARKS])
    lanes = [_lane_chart(story, lane, marked) for lane in story.lanes]
    return {"type": "timeline", "lanes": lanes, "range": _shown(story, [(story.start, story.end)])[0]}


def relative(lane: Lane, lines: Lines) -> Lines:
    """Scores as multiples of the lane's threshold."""
    return {name: (t, np.maximum(values / (lane.scan.limit or 1), LOWEST)) for name, (t, values) in lines.items()}


def _lane_chart(story: Story, lane: Lane, marked: set[Event]) -> Chart:
    events = [event for event in story.events if event.scan is lane.scan]
    shown = [event for event in events if event in marked]
    work = [window for window in story.layout.maintenance if not window.zones or lane.zone in window.zones]
    marks = [
        {
            "number": story.numbers[event],
            "raised": raised,
            "peak": float(f"{event.strength or 1:.3g}"),
            "grade": "maintenance" if event.planned else event.incident.severity,
        }
        for event, raised in zip(shown, wall_clock([e.raised for e in shown], story.clock.zone).tolist(), strict=True)
    ]
    if lane.report_data:
        series = series_of(_score(lane, lane.report_data.score, MOST_POINTS // len(story.lanes)), story.zone_of(lane))
    else:
        series = series_of(_peaks(shown), story.clock.zone)
    return {
        "name": story.lane_name(lane),
        "series": series,
        "marks": marks,
        "bands": _shown(story, _merged(events, max(MOST_BANDS // len(story.lanes), 1))),
        "work": _shown(story, [(story.clock.nanos(window.start), story.clock.nanos(window.end)) for window in work]),
    }


def _shown(story: Story, periods: Sequence[tuple[int, int]]) -> list[list[int]]:
    times = wall_clock([moment for period in periods for moment in period], story.clock.zone)
    pairs: list[list[int]] = times.reshape(-1, 2).tolist()
    return pairs


def _merged(events: Sequence[Event], most: int) -> list[tuple[int, int]]:
    """At most this many periods that cover the events. The shortest gaps are closed first."""
    if not events:
        return []
    starts, ends = np.array([(event.start, event.end) for event in events]).T
    ends = np.maximum.accumulate(ends)
    breaks = np.sort(np.argsort(ends[:-1] - starts[1:], kind="stable")[: most - 1])
    return list(zip(starts[np.append(0, breaks + 1)].tolist(), ends[np.append(breaks, -1)].tolist(), strict=True))


def _score(lane: Lane, score: Series, most: int) -> Lines:
    if len(score[0]) > most:
        thinned = Thinned(int(np.ptp(score[0])) // (most // 2) + 1, most // 2)
        thinned.add(*score)
        score = thinned.points()
    return relative(lane, {"score": score}) if len(score[0]) else {}


def _peaks(events: Sequence[Event]) -> Lines:
    """Without the data, all that is known of the score is each incident's peak."""
    times = [moment for event in events for moment in (event.raised, event.raised, event.end, event.end, event.end)]
    values = [value for e in events for value in (LOWEST, e.strength or 1, e.strength or 1, LOWEST, np.nan)]
    return {"peak": (np.array(times, np.int64), np.array(values))} if events else {}
