"""A second pass over scanned data, which keeps only what the report will show."""

from pathlib import Path
from typing import Any

import numpy as np

from mainswatch.evidence.arrays import Ints
from mainswatch.evidence.clock import MINUTE, SECOND, to_nanos
from mainswatch.evidence.grid import Fleet, Grid
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.scores import Scores
from mainswatch.evidence.traffic import Traffic
from mainswatch.model.provenance import hash_file, hash_inputs
from mainswatch.model.scanner import Scanner
from mainswatch.model.state import ModelState
from mainswatch.report.data import Health, NearMiss, Provenance, ReportData
from mainswatch.report.details import Charts, DetailCollector, column_finder
from mainswatch.report.thinning import Thinned

MOST_CLOSEUPS = 100
TIMELINE_BUCKETS, OVERVIEW_BUCKETS = 8000, 500
MOST_LISTED = 5
"""Near misses, gaps and patchy assets."""
QUIET_CAPTURE = 5 * MINUTE
"""A capture without a packet for this long has a gap."""


def gather(
    model_state: ModelState,
    recording: Recording[Any],
    scan: Scan,
    model_path: Path | None = None,
    progress: Progress = no_progress,
) -> ReportData:
    step, scanner = model_state.learned.step, Scanner(model_state, scan.false_alarms)
    gravest = sorted(scan.incidents, key=lambda incident: -incident.peak_score)[:MOST_CLOSEUPS]
    clock = "UTC" if scan.start.tzinfo else None
    start, end = to_nanos(scan.start, clock), to_nanos(scan.end, clock)
    watches = {incident.id: DetailCollector(incident, scan.kind, step, clock) for incident in gravest}
    score, curves, columns = Thinned(step, TIMELINE_BUCKETS), Charts(OVERVIEW_BUCKETS), column_finder()
    health, misses = _HealthWatch(), _NearMisses(scan, max((end - start) // 50, 3 * step), clock)
    for taken in scanner.steps(recording):
        if taken.chunk is not None:
            health.see(taken.chunk)
            progress("Drawing the report", ((scanner.end or start) - start) / max(end - start, 1))
        if taken.scores:
            score.add(taken.scores.times, taken.scores.total)
            curves.add_curves(taken.scores, slice(None), step)
            misses.see(taken.scores)
        for watch in watches.values():
            watch.see(taken.chunk, taken.scores, columns)
    peaks = model_state.calibration.peaks
    provenance = Provenance(
        inputs=hash_inputs(recording),
        model=hash_file(model_path) if model_path else None,
        origin=model_state.origin,
        settings=model_state.detector.model_dump(mode="json"),
        warnings=model_state.warnings,
        tested_on=model_state.calibration.span,
        normal_peak=float(peaks[0]) if len(peaks) else None,
    )
    incident_details = {key: watch.detail() for key, watch in watches.items()}
    return ReportData(
        scanner.zone,
        score.points(),
        curves.lines(),
        incident_details,
        health.unit,
        misses.found,
        health.health(recording),
        provenance,
    )


class _NearMisses:
    """The highest scores that raised nothing, at least `apart` from each other and from every incident."""

    def __init__(self, scan: Scan, apart: int, clock: str | None) -> None:
        self._apart = apart
        self._starts = np.array(sorted(to_nanos(found.start, clock) - apart for found in scan.incidents), np.int64)
        self._ends = np.array(sorted(to_nanos(found.end, clock) + apart for found in scan.incidents), np.int64)
        self.found: tuple[NearMiss, ...] = ()

    def see(self, scores: Scores) -> None:
        inside = np.searchsorted(self._starts, scores.times, "right") > np.searchsorted(self._ends, scores.times)
        total, candidates = np.where(inside, 0, scores.total), list(self.found)
        for _ in range(MOST_LISTED):
            if total[window := int(total.argmax())] <= 0:
                break
            cells = scores.cells(np.array([window]))
            asset = scores.assets[cells.assets[cells.values.argmax()]] if len(cells.values) else None
            candidates.append(NearMiss(int(scores.times[window]), float(total[window]), asset))
            total[np.abs(scores.times - scores.times[window]) < self._apart] = 0
        kept: list[NearMiss] = []
        for miss in sorted(candidates, key=lambda miss: -miss.score):
            if all(abs(miss.time - other.time) >= self._apart for other in kept):
                kept.append(miss)
        self.found = tuple(kept[:MOST_LISTED])


class _HealthWatch:
    def __init__(self) -> None:
        self._size = 0
        self._first = self._last = 0
        self._grid: Grid | None = None
        self._read: Ints = np.zeros(0, np.int64)
        self._gaps: list[tuple[int, int]] = []
        self._reporting = Thinned(SECOND, OVERVIEW_BUCKETS)

    def see(self, chunk: Grid | Traffic) -> None:
        if not len(chunk):
            return
        step, least = (chunk.step, 1) if isinstance(chunk, Grid) else (0, QUIET_CAPTURE)
        if not self._size:
            self._first = self._last = int(chunk.times[0])
            self._reporting = Thinned(step, OVERVIEW_BUCKETS)
        ends = np.append(self._last, chunk.times[:-1] + step)
        lengths = chunk.times - ends
        gaps = np.flatnonzero(lengths >= least)
        longest = gaps[np.argsort(-lengths[gaps], kind="stable")[:MOST_LISTED]]
        self._gaps += zip(ends[longest].tolist(), chunk.times[longest].tolist(), strict=True)
        self._gaps = sorted(self._gaps, key=lambda gap: gap[0] - gap[1])[:MOST_LISTED]
        self._size, self._last = self._size + len(chunk), int(chunk.times[-1]) + step
        if isinstance(chunk, Grid):
            read = ~np.isnan(chunk.values)
            self._read = np.pad(self._read, (0, read.shape[1] - len(self._read))) + read.sum(axis=0)
            self._reporting.add(chunk.times, read.sum(axis=1).astype(np.float64))
            self._grid = chunk.rows(np.zeros(len(chunk), dtype=bool))

    @property
    def unit(self) -> str | None:
        return self._grid.unit if isinstance(self._grid, Fleet) else None

    def health(self, recording: Recording[Any]) -> Health:
        grid = self._grid
        missing = 1 - self._read / max((self._last - self._first) // grid.step, 1) if grid is not None else np.empty(0)
        # What every asset misses is a gap in the data, and no fault of any one.
        worst = [c for c in np.argsort(-missing, kind="stable")[:MOST_LISTED] if self._read[c] < self._size]
        return Health(
            size=self._size,
            assets=None if grid is None else len(grid.names),
            completeness=float(1 - missing.mean()) if len(missing) else None,
            patchy=() if grid is None else tuple((grid.names[column], float(missing[column])) for column in worst),
            gaps=tuple(sorted(self._gaps)),
            reporting=self._reporting.points(),
            layout=recording.layout,
            guesses=tuple(recording.guesses),
            cleaned={cause: sum(counts.values()) for cause, counts in recording.cleaned.items()},
        )
