"""Gathers the evidence around one incident from the steps of a scan, whatever the detector."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mainswatch.evidence.arrays import Floats, Times
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import EARLIEST, LATEST, to_nanos
from mainswatch.evidence.grid import Grid
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.scores import Scores, SparseScores
from mainswatch.evidence.traffic import Traffic
from mainswatch.report.data import Heat, IncidentDetail, Lines
from mainswatch.report.links import LinkWatch
from mainswatch.report.thinning import Thinned

CHARTED = 4
"""How many of an incident's assets get a chart."""
HEAT_ROWS, HEAT_COLUMNS = 24, 120
BUCKETS = 400
CONTEXT = 16
"""At least this many windows are shown on each side of an incident."""

Columns = Callable[[tuple[str, ...]], Mapping[str, int]]


class Charts:
    """Thinned series, by the chart that they belong to and their own name."""

    def __init__(self, buckets: int) -> None:
        self._buckets = buckets
        self._lines: dict[Any, dict[str, Thinned]] = {}

    def add(self, chart: Any, line: str, step: int, times: Times, values: Floats) -> None:
        self._lines.setdefault(chart, {}).setdefault(line, Thinned(step, self._buckets)).add(times, values)

    def add_curves(self, scores: Scores, rows: slice, step: int) -> None:
        for title, lines in scores.curves.items():
            for line, values in lines.items():
                self.add(title, line, step, scores.times[rows], values[rows])

    def lines(self) -> dict[Any, Lines]:
        """The charts that have a point to show."""
        charts = {chart: {n: line.points() for n, line in lines.items()} for chart, lines in self._lines.items()}
        shown = {chart: {n: s for n, s in lines.items() if len(s[0])} for chart, lines in charts.items()}
        return {chart: lines for chart, lines in shown.items() if lines}


class DetailCollector:
    def __init__(self, incident: Incident, kind: Kind, step: int, zone: str | None) -> None:
        start, end = to_nanos(incident.start, zone), to_nanos(incident.end, zone)
        margin = max(CONTEXT, (end - start) // step * 3 // 4) * step
        self.since, self.until = max(start - margin, EARLIEST), min(end + margin, LATEST)
        self._kind, self._step = kind, step
        self._names = [suspect.name for suspect in incident.assets]
        self._score = Thinned(step, BUCKETS)
        self._readings, self._curves, self._asset_curves = (Charts(BUCKETS) for _ in range(3))
        self._width = -(-(self.until - self.since) // (HEAT_COLUMNS * step)) * step
        columns = -(-(self.until - self.since) // self._width)
        self._heat = np.full((min(len(self._names), HEAT_ROWS), columns), np.nan)
        self._links = LinkWatch(self._names, (start, end), (self.since, self.until), self._width)

    def see(self, chunk: object, scores: Scores | None, columns: Columns) -> None:
        if isinstance(chunk, Traffic):
            self._links.see(chunk)
        if scores is None:
            return
        if isinstance(chunk, Grid) and scores.observed is None and len(part := chunk.between(self.since, self.until)):
            self._see_readings("observed", part.step, part.times, part.values, columns(chunk.names))
        rows = slice(*np.searchsorted(scores.times, [self.since, self.until]))
        if len(times := scores.times[rows]):
            places = columns(scores.assets)
            self._score.add(times, scores.total[rows])
            self._curves.add_curves(scores, rows, self._step)
            self._see_blame(scores, rows, places)
            self._see_assets(scores, rows, places)

    def detail(self) -> IncidentDetail:
        readings = self._readings.lines()
        asset_curves: dict[str, dict[str, Lines]] = {}
        for (name, title), lines in self._asset_curves.lines().items():
            asset_curves.setdefault(name, {})[title] = lines
        blamed = (self._heat > 0).any()
        return IncidentDetail(
            since=self.since,
            until=self.until,
            score=self._score.points(),
            together=readings.pop(None, {}),
            readings=readings,
            curves=self._curves.lines(),
            asset_curves=asset_curves,
            heat=Heat(tuple(self._names[:HEAT_ROWS]), self.since, self._width, self._heat) if blamed else None,
            links=self._links.matrix(),
            traffic=self._links.rates(),
        )

    def _see_assets(self, scores: Scores, rows: slice, places: Mapping[str, int]) -> None:
        times = scores.times[rows]
        if scores.observed is not None:
            observed = scores.observed[rows]
            self._see_readings("observed", self._step, times, observed, places)
            if scores.expected is not None:
                self._see_readings("expected", self._step, times, scores.expected[rows], places, observed)
        for name in filter(places.__contains__, self._names[:CHARTED]):
            for title, lines in scores.asset_curves.items():
                for line, values in lines.items():
                    self._asset_curves.add((name, title), line, self._step, times, values[rows, places[name]])

    def _see_readings(
        self, line: str, step: int, times: Times, values: Floats, places: Mapping[str, int], like: Floats | None = None
    ) -> None:
        """The sum leaves out the meters that `like` misses, so that a silent meter is not taken for a low one."""
        for name in filter(places.__contains__, self._names[:CHARTED]):
            self._readings.add(name, line, step, times, values[:, places[name]])
        if self._kind == "meters" and len(named := [places[name] for name in self._names if name in places]) > 1:
            missing = np.isnan((values if like is None else like)[:, named])
            total = np.nansum(np.where(missing, 0, values[:, named]), axis=1, dtype=np.float64)
            self._readings.add(None, line, step, times, np.where(missing.all(axis=1), np.nan, total))

    def _see_blame(self, scores: Scores, rows: slice, places: Mapping[str, int]) -> None:
        periods = (scores.times[rows] - self.since) // self._width
        judged = np.unique(periods)
        self._heat[:, judged] = np.nan_to_num(self._heat[:, judged])
        cells = scores.cells(np.arange(rows.start, rows.stop)) if isinstance(scores.by_asset, SparseScores) else None
        for heat, name in zip(self._heat, self._names, strict=False):
            if name in places and cells is not None:
                own = cells.assets == places[name]
                np.maximum.at(heat, periods[cells.windows[own] - rows.start], cells.values[own])
            elif name in places and not isinstance(scores.by_asset, SparseScores):
                np.maximum.at(heat, periods, scores.by_asset[rows, places[name]].astype(np.float64))


def column_finder() -> Columns:
    """Where each name stands in a tuple of names. A fleet's tuple is long and seldom changes, so it is remembered."""
    known: list[tuple[Sequence[str], Mapping[str, int]]] = []

    def columns(names: tuple[str, ...]) -> Mapping[str, int]:
        for seen, places in known:
            if seen is names:
                return places
        known[:] = [(names, {name: column for column, name in enumerate(names)}), *known[:1]]
        return known[0][1]

    return columns
