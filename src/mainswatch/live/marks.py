"""People's judgements of incidents, and the record of who made them."""

import sqlite3
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.evidence.wording import listed
from mainswatch.export.alerts import Mark, Review
from mainswatch.live.database import Database

LONGEST_NOTE = 2000
WATCH = "the watch"
"""Who takes a mark back when there is new evidence."""
_REVIEW = "mark, who, made, note"


def mark_incidents(
    folder: Path, marks: Sequence[tuple[str, Mark | None]], feed: str | None = None, who: str = "", note: str = ""
) -> None:
    """Set each incident's mark, or else none of them. An id may be written `FEED:ID`, as in an alert."""
    if len(note) > LONGEST_NOTE:
        raise InputError(f"The note has {len(note):,} characters, and the limit is {LONGEST_NOTE:,}. Shorten it.")
    with closing(Database(folder, upgrade=True)) as database, database.transaction(write=True) as sql:
        for given, mark in marks:
            named, _, bare = _storable(given).strip().rpartition(":")
            query = "SELECT feed FROM incidents WHERE id = ? AND feed IN (SELECT coalesce(?, name) FROM feeds)"
            feeds = [row[0] for row in sql.execute(query, [bare.lower(), named or feed])]
            if not feeds:
                raise InputError(f"{folder}: there is no incident {given!r}. 'mainswatch incidents' lists the ids.")
            if len(feeds) > 1:
                raise InputError(f"{folder}: {listed(feeds)} each have an incident {given!r}. Choose with --feed.")
            set_mark(sql, feeds[0], bare.lower(), mark, who, note)


def set_mark(sql: sqlite3.Connection, feed: str, incident_id: str, mark: Mark | None, who: str, note: str) -> None:
    sql.execute("UPDATE incidents SET mark = ? WHERE feed = ? AND id = ?", [mark, feed, incident_id])
    values = [feed, incident_id, mark, _storable(who), time.time_ns() // 1_000_000, _storable(note)]
    sql.execute("INSERT INTO marks VALUES (NULL, ?, ?, ?, ?, ?, ?, 0)", values)


def reviews_of(sql: sqlite3.Connection, feed: str, incident_id: str) -> list[Review]:
    """Oldest first."""
    rows = sql.execute(f"SELECT {_REVIEW} FROM marks WHERE feed = ? AND id = ? ORDER BY place", [feed, incident_id])
    return [Review(*row) for row in rows]


def all_reviews(sql: sqlite3.Connection) -> dict[tuple[str, str], list[Review]]:
    found: dict[tuple[str, str], list[Review]] = {}
    for feed, incident_id, *review in sql.execute(f"SELECT feed, id, {_REVIEW} FROM marks ORDER BY place"):
        found.setdefault((feed, incident_id), []).append(Review(*review))
    return found


def feeds_with_new_marks(database: Database) -> set[str]:
    with database.transaction() as sql:
        return {feed for (feed,) in sql.execute("SELECT DISTINCT feed FROM marks WHERE NOT announced")}


def take_new_marks(sql: sqlite3.Connection, feed: str) -> list[tuple[str, Review]]:
    """Those that no alert has told of, by their incidents' ids. They now count as told."""
    query = f"SELECT place, id, {_REVIEW} FROM marks WHERE feed = ? AND NOT announced"
    rows = sorted(sql.execute(query, [feed]))
    sql.executemany("UPDATE marks SET announced = 1 WHERE place = ?", [row[:1] for row in rows])
    return [(incident_id, Review(*review)) for _, incident_id, *review in rows]


def _storable(text: str) -> str:
    """A command line can hold half a character, which SQLite cannot."""
    return text.encode(errors="replace").decode()
