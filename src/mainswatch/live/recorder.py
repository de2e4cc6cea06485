"""What a watch keeps for the console: the evidence around each incident, and a thinned history of scores."""

import io
import sqlite3
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar

import numpy as np

from mainswatch.evidence.clock import MINUTE, to_nanos
from mainswatch.evidence.incident import QUIET_PATTERN, Incident
from mainswatch.live.entries import Status
from mainswatch.live.plan import FeedPlan
from mainswatch.live.recent import Piece, RecentPieces
from mainswatch.model.archive import read_archive, write_archive
from mainswatch.model.codec import Member, decode, encode
from mainswatch.model.scanner import Step
from mainswatch.report.data import IncidentDetail, Series
from mainswatch.report.details import DetailCollector, column_finder
from mainswatch.report.links import BASELINE
from mainswatch.report.splicing import spliced

MOST_EVIDENCE = 256 * 2**20
"""In bytes, for a whole store. Beyond this, the evidence that was written longest ago is dropped."""
MOST_UNSAVED = 1000
"""In a backlog, evidence is kept for only this many incidents between two commits."""
SHORTEST_PERIOD, MOST_PERIODS = MINUTE, 50_000
"""Each feed keeps the highest score of each of its latest windows, or minutes if those are longer."""
REFRESH = 10.0
"""The seconds between updates of an open incident's evidence."""


@dataclass(frozen=True, eq=False)
class StoredEvidence:
    RENAMED: ClassVar = {"closeup": "detail"}

    detail: IncidentDetail
    unit: str | None


class Recorder:
    def __init__(self, plan: FeedPlan, threshold: float) -> None:
        self._feed, self._model_state, self._threshold = plan.name, plan.model_state, threshold
        self._period = max(plan.model_state.learned.step, SHORTEST_PERIOD)
        self._recent, self._columns = RecentPieces(), column_finder()
        self._incident_details: dict[str, IncidentDetail] = {}
        """Of the incidents that are open, or not yet saved."""
        self._unsaved: set[str] = set()
        self._peaks: dict[int, float] = {}
        self._drawn: dict[str, tuple[int, datetime]] = {}
        """For each open incident, how far the data and the incident had come when its evidence was last drawn."""
        self._drawn_at = 0.0
        self._unclosed: list[Incident] = []
        self._closed: list[Incident] = []

    def resume(self, sql: sqlite3.Connection, incidents: Iterable[Incident]) -> None:
        """Go on from the stored evidence of these open incidents."""
        for incident in incidents:
            if stored := load_evidence(sql, self._feed, incident.id):
                self._incident_details[incident.id] = stored.detail

    def see(self, step: Step, open_incidents: Callable[[], list[Incident]]) -> None:
        if step.scores is None or step.chunk is None:
            return
        self._recent.add(Piece.of(step, step.scores, self._model_state.learned.step))
        if len(step.scores):
            periods = step.scores.times // self._period * self._period
            firsts = np.flatnonzero(np.diff(periods, prepend=periods[0] - 1))[-MOST_PERIODS:]
            peaks = np.maximum.reduceat(step.scores.total, firsts) / (self._threshold or 1)
            for period, peak in zip(periods[firsts].tolist(), peaks.tolist(), strict=True):
                self._peaks[period] = max(peak, self._peaks.get(period, peak))
        self._draw(step.closed)
        if surplus := self._recent.surplus():
            dropped_until = self._recent.pieces[surplus - 1].until
            self._draw([i for i in open_incidents() if i.id not in self._drawn or self._drawn[i.id][0] < dropped_until])
            del self._recent.pieces[:surplus]

    @property
    def due(self) -> bool:
        """Whether the evidence of an open incident has lagged behind the data for too long."""
        return time.monotonic() - self._drawn_at >= REFRESH and bool(self._lagging())

    def committed(self, incidents: Sequence[tuple[Incident, Status]]) -> None:
        self._unclosed = [incident for incident, status in incidents if status != "closed"]
        self._closed += [incident for incident, status in incidents if status == "closed"]

    def save(self, sql: sqlite3.Connection, last: bool = False) -> None:
        """`last` says that the watch is stopping."""
        unclosed, closed, self._closed = self._unclosed, self._closed, []
        if last or self.due:
            self._draw(self._lagging())
            self._drawn_at = time.monotonic()
        self._draw([found for found in unclosed if found.id not in self._drawn])
        self._draw([found for found in closed if found.id not in self._unsaved])
        for incident in (*closed, *unclosed):
            if incident.id in self._unsaved:
                evidence = StoredEvidence(self._incident_details[incident.id], self._model_state.origin.unit)
                _save_evidence(sql, self._feed, incident.id, evidence)
        if self._unsaved:
            _prune_evidence(sql)
        if self._peaks:
            upsert = "INSERT INTO scores VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET score = max(score, excluded.score)"
            sql.executemany(upsert, [(self._feed, *item) for item in list(self._peaks.items())[-MOST_PERIODS:]])
            oldest = max(max(self._peaks) - MOST_PERIODS * self._period, -(2**63))
            sql.execute("DELETE FROM scores WHERE feed = ? AND time <= ?", [self._feed, oldest])
        going = {incident.id for incident in unclosed}
        self._incident_details = {key: detail for key, detail in self._incident_details.items() if key in going}
        self._drawn = {key: drawn for key, drawn in self._drawn.items() if key in going}
        self._unsaved, self._peaks = set(), {}

    def _lagging(self) -> list[Incident]:
        drawn = [incident for incident in self._unclosed if incident.id in self._drawn]
        return [found for found in drawn if self._drawn[found.id] != (self._recent.pieces[-1].until, found.end)]

    def _draw(self, incidents: Iterable[Incident]) -> None:
        pieces, step = self._recent.pieces, self._model_state.learned.step
        for incident in incidents:
            if not pieces or incident.pattern == QUIET_PATTERN or len(self._unsaved) >= MOST_UNSAVED:
                continue
            clock = "UTC" if incident.start.tzinfo else None
            watch = DetailCollector(incident, self._model_state.detector.kind, step, clock)
            for piece in pieces:
                if piece.until > watch.since - BASELINE and piece.since < watch.until:
                    watch.see(piece.chunk, piece.scores, self._columns)
            detail, earlier = watch.detail(), self._incident_details.get(incident.id)
            if earlier:
                detail = spliced(earlier, detail, pieces[0].since, to_nanos(incident.start, clock), step)
            self._incident_details[incident.id], self._drawn[incident.id] = detail, (pieces[-1].until, incident.end)
            self._unsaved.add(incident.id)


def _save_evidence(sql: sqlite3.Connection, feed: str, incident_id: str, evidence: StoredEvidence) -> None:
    members, stream = dict[str, Member](), io.BytesIO()
    write_archive(stream, {"state.json": encode(evidence, members, "evidence")}, members)
    archive = stream.getvalue()
    sql.execute("REPLACE INTO evidence VALUES (NULL, ?, ?, ?, ?)", [feed, incident_id, len(archive), archive])


def _prune_evidence(sql: sqlite3.Connection) -> None:
    kept = "SELECT place, sum(size) OVER (ORDER BY place DESC) AS total FROM evidence INDEXED BY sizes"
    sql.execute(
        f"DELETE FROM evidence WHERE place <= (SELECT max(place) FROM ({kept}) WHERE total > ?)", [MOST_EVIDENCE]
    )


def load_evidence(sql: sqlite3.Connection, feed: str, incident_id: str) -> StoredEvidence | None:
    if not (
        row := sql.execute("SELECT archive FROM evidence WHERE feed = ? AND id = ?", [feed, incident_id]).fetchone()
    ):
        return None
    documents, members = read_archive(io.BytesIO(row[0]))
    return decode(StoredEvidence, documents["state.json"], members)


def load_scores(sql: sqlite3.Connection, feed: str, since: int, until: int, step: int, points: int) -> Series:
    """The highest score in each of about `points` periods, as a multiple of the threshold. A NaN marks each gap."""
    period = max(step, SHORTEST_PERIOD)
    width = max(-(-(until - since) // (points * period)), 1) * period
    query = (
        "SELECT min(time), max(score) FROM scores WHERE feed = ? AND time BETWEEN ? AND ? GROUP BY time / ? ORDER BY 1"
    )
    rows = sql.execute(query, [feed, since, until, width]).fetchall()
    times, scores = np.array([row[0] for row in rows], np.int64), np.array([row[1] for row in rows], np.float64)
    gaps = np.flatnonzero(np.diff(times) >= 2 * width) + 1
    return np.insert(times, gaps, times[gaps - 1] + width), np.insert(scores, gaps, np.nan)
