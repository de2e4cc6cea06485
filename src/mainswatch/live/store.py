"""What a watch keeps. Incidents, alerts, the detector's memory and the position in the source change together."""

import json
import sqlite3
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import listed
from mainswatch.export.alerts import MOST_ASSETS, Alert, Mark, Review
from mainswatch.export.documents import incident_document, scan_document
from mainswatch.live.announcing import Announcer
from mainswatch.live.cases import SiteFacts, load_site_facts, zone_of
from mainswatch.live.database import Database
from mainswatch.live.entries import Entry, Status, feed_scans, find_entry, select_entries
from mainswatch.live.marks import all_reviews
from mainswatch.live.outbox import enqueue
from mainswatch.live.schema import PUT_INCIDENT, searchable

MOST_INCIDENTS = 100_000
"""For each feed. Beyond this many, the oldest closed ones are dropped."""


@dataclass(frozen=True)
class Checkpoint:
    model: str
    """The SHA-256 of the model's file."""
    scan: Scan
    """What has been watched so far, without the incidents."""
    state: bytes


@dataclass(frozen=True)
class Update:
    """All that one feed has come to since its last commit."""

    feed: str
    checkpoint: Checkpoint
    incidents: Sequence[tuple[Incident, Status]]
    redrafted: bool = False
    """Whether `incidents` has every draft, so that others are withdrawn."""
    announce_drafts: bool = False
    renewed: Collection[str] = ()
    """The ids of the marked incidents that have had new evidence."""


@dataclass(frozen=True)
class Receipt:
    """What came of a commit."""

    alerts: list[Alert]
    marks: Mapping[str, Mark]
    """Those of the feed's open incidents, by id."""


def load_checkpoint(database: Database, feed: str) -> Checkpoint | None:
    query = "SELECT model, state FROM feeds JOIN checkpoints ON feed = name WHERE name = ?"
    with database.transaction() as sql:
        row = sql.execute(query, [feed]).fetchone()
        return None if row is None else Checkpoint(row[0], feed_scans(sql)[feed], row[1])


def open_incidents(database: Database, feed: str) -> list[Incident]:
    with database.transaction() as sql:
        return [entry.incident for entry in _unclosed(sql, feed, "open")]


def commit(database: Database, update: Update, destinations: Sequence[str], site: SiteFacts | None = None) -> Receipt:
    """Store all of `update` or none of it, with the alerts that it and any new marks call for."""
    feed, checkpoint = update.feed, update.checkpoint
    with database.transaction(write=True) as sql:
        header = json.dumps(scan_document(checkpoint.scan))
        sql.execute("REPLACE INTO feeds VALUES (?, ?, ?)", [feed, checkpoint.model, header])
        sql.execute("REPLACE INTO checkpoints VALUES (?, ?)", [feed, checkpoint.state])
        announcer, standing = Announcer(sql, feed, site), {incident.id for incident, _ in update.incidents}
        for draft in _unclosed(sql, feed, "draft") if update.redrafted else ():
            if draft.incident.id not in standing:  # the rest of its window has cleared it
                _forget(sql, [draft.key])
                if draft.told:
                    announcer.withdrawn(draft)
        changes = [_put(sql, feed, incident, status, site) for incident, status in update.incidents]
        told = [(e, closes) for e, closes in changes if e.told or e.status != "draft" or update.announce_drafts]
        announcer.changed(told, update.renewed)
        announcer.marked()
        if announcer.alerts:
            _prune(sql, feed)
        enqueue(sql, announcer.alerts, destinations)
        query = "SELECT id, mark FROM incidents WHERE feed = ? AND status != 'closed' AND mark IS NOT NULL"
        return Receipt(announcer.alerts, dict(sql.execute(query, [feed])))


def _unclosed(sql: sqlite3.Connection, feed: str, status: Status) -> list[Entry]:
    return select_entries(sql, "WHERE feed = ? AND status != 'closed' AND status = ?", [feed, status])


def _put(
    sql: sqlite3.Connection, feed: str, incident: Incident, status: Status, site: SiteFacts | None
) -> tuple[Entry, bool]:
    """The entry as it now stands, and whether it has just closed."""
    before = find_entry(sql, feed, incident.id) or Entry(feed, incident, "draft", None)
    names = [site.layout.about(zone_of(feed), a.name).name or "" for a in incident.assets[:MOST_ASSETS]] if site else []
    standing = [status, before.told is not None, before.mark, before.told and json.dumps(before.told)]
    document = json.dumps(incident_document(incident))
    sql.execute(PUT_INCIDENT, [*before.key, *standing, *searchable(incident, " ".join(filter(None, names))), document])
    return replace(before, incident=incident, status=status), status == "closed" != before.status


def _forget(sql: sqlite3.Connection, keys: Sequence[tuple[str, str]]) -> None:
    for table in ("incidents", "marks", "evidence"):
        sql.executemany(f"DELETE FROM {table} WHERE feed = ? AND id = ?", keys)


def _prune(sql: sqlite3.Connection, feed: str) -> None:
    if sql.execute("SELECT count(*) FROM incidents WHERE feed = ?", [feed]).fetchone()[0] > MOST_INCIDENTS:
        oldest = "SELECT id, status FROM incidents INDEXED BY searched WHERE feed = ? ORDER BY raised DESC"
        rows = sql.execute(f"{oldest} LIMIT -1 OFFSET ?", [feed, MOST_INCIDENTS]).fetchall()
        _forget(sql, [(feed, incident_id) for incident_id, status in rows if status == "closed"])


@dataclass(frozen=True)
class Contents:
    """A store at one moment."""

    scans: dict[str, Scan]
    """For each feed, with its incidents in the order in which they were raised."""
    entries: list[Entry]
    reviews: Mapping[tuple[str, str], list[Review]] = field(default_factory=dict)
    """By the key of each entry that has ever been marked, oldest first."""
    site: SiteFacts | None = None


def read_store(folder: Path, feed: str | None = None, required: bool = True) -> Contents:
    """All feeds, or the one that is named. A watch may be running. Unless `required`, there may be no feed yet."""
    with closing(Database(folder)) as database, database.transaction() as sql:
        if not (headers := feed_scans(sql)) and required:
            raise InputError(f"{folder}: no watch has stored anything here yet. Start 'mainswatch watch' first.")
        if feed is not None and feed not in headers:
            known = f"It has {listed(names, 20)}." if (names := list(filter(None, headers))) else "Leave out --feed."
            raise InputError(f"{folder}: this store has no feed called {feed!r}. {known}")
        entries = select_entries(sql, "WHERE feed = coalesce(?, feed) ORDER BY raised, feed, id", [feed])
        reviews, site = all_reviews(sql), load_site_facts(sql)
    scans = {
        name: replace(scan, incidents=tuple(entry.incident for entry in entries if entry.feed == name))
        for name, scan in headers.items()
        if feed in (None, name)
    }
    return Contents(scans, entries, reviews, site)
