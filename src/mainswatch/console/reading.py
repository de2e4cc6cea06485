"""A store at one moment, as the console's pages need it."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
from fastapi import HTTPException

from mainswatch.evidence.clock import SECOND, to_datetime, to_nanos
from mainswatch.evidence.scan import Scan
from mainswatch.live.cases import Placed, load_site_facts, neighbours
from mainswatch.live.database import Database
from mainswatch.live.entries import Entry, feed_scans, find_entry
from mainswatch.live.health import load_health
from mainswatch.live.recorder import load_evidence, load_scores
from mainswatch.live.schema import folded
from mainswatch.report.data import ReportData, Series

TIMELINE_POINTS = 700


def link_to(entry: Entry, page: str = "incident") -> str:
    feed, incident_id = entry.key
    return f"/{page}?{urlencode({'id': f'{feed}:{incident_id}' if feed else incident_id})}"


class Snapshot:
    def __init__(self, sql: sqlite3.Connection) -> None:
        self.sql, self.scans = sql, feed_scans(sql)
        self.site, self.health = load_site_facts(sql), load_health(sql)

    def place(
        self, entries: Sequence[Entry], evidence: Sequence[Entry] = (), period: tuple[int, int] | None = None
    ) -> Placed:
        """With the stored `evidence` of some entries, and the scores of a `period`, in nanoseconds of UTC."""
        scans, by_feed = dict(self.scans), {}
        for feed, scan in self.scans.items():
            stored = {e.incident.id: load_evidence(self.sql, *e.key) for e in evidence if e.feed == feed}
            incident_details = {key: found.detail for key, found in stored.items() if found}
            unit, score = next((found.unit for found in stored.values() if found), None), _NO_SCORES
            if period:
                scans[feed] = _within(scan, *period)
                step = round(scan.step_seconds * SECOND)
                times, multiples = load_scores(self.sql, feed, *period, step, TIMELINE_POINTS)
                score = times, multiples * (scan.limit or 1)
            zone = self.health.feeds[feed].zone if self.health and feed in self.health.feeds else None
            by_feed[feed] = ReportData(zone if scan.start.tzinfo else None, score, {}, incident_details, unit)
        return Placed.of(entries, scans, self.site, by_feed)

    def case_around(self, entry: Entry) -> list[Entry]:
        """The incidents of its case, in the order in which they began."""
        placed = self.place(neighbours(self.sql, [entry], self.site))
        return [placed.entries[event] for event in placed.story.case_of[placed.events[entry.key]].events]

    @property
    def judged(self) -> Mapping[str, Scan]:
        """The feeds that have had any data."""
        return {feed: scan for feed, scan in self.scans.items() if scan.end > scan.start}


def find(store: Snapshot, given: str) -> Entry:
    """By its id, which in a site is `FEED:ID`."""
    feed, _, incident_id = given.encode(errors="replace").decode().rpartition(":")
    if entry := find_entry(store.sql, feed, incident_id):
        return entry
    raise HTTPException(404, "There is no such incident. A draft is withdrawn if the rest of its window clears it.")


_NO_SCORES: Series = np.empty(0, np.int64), np.empty(0)


def _within(scan: Scan, since: int, until: int) -> Scan:
    clock = "UTC" if scan.start.tzinfo else None
    start, end = (min(max(to_nanos(moment, clock), since), until) for moment in (scan.start, scan.end))
    moments = [to_datetime(moment, clock) for moment in (start, end)]
    start_at, end_at = (moment.astimezone(scan.start.tzinfo) if clock else moment for moment in moments)
    return replace(scan, start=start_at, end=end_at)


@contextmanager
def snapshot(folder: Path) -> Iterator[Snapshot]:
    with closing(Database(folder)) as database, database.transaction() as sql:
        sql.create_function("folded", 1, folded, deterministic=True)
        yield Snapshot(sql)
