"""The tables of a store, and the migration from each earlier format."""

import json
import sqlite3
from typing import Any

from mainswatch.evidence.incident import SEVERITIES, Incident
from mainswatch.export.alerts import epoch_millis
from mainswatch.export.documents import incident_from

FORMAT = 2
"""A checkpoint of an earlier format is upgraded as it is loaded."""
APPLICATION = int.from_bytes(b"Mwch")
MOST_WORDS = 20_000
"""How many characters of an incident a search goes through."""

_SINCE_FORMAT_1 = (
    """CREATE TABLE feeds (
        name TEXT PRIMARY KEY,      -- empty for the watch of one model
        model TEXT NOT NULL,        -- SHA-256 of the model file
        scan TEXT NOT NULL          -- the JSON of a scan, without incidents
    )""",
    """CREATE TABLE checkpoints (
        feed TEXT PRIMARY KEY,
        state BLOB NOT NULL         -- the detector's memory, unjudged readings, and the position in the source
    )""",
    """CREATE TABLE outbox (
        place INTEGER PRIMARY KEY AUTOINCREMENT,
        destination TEXT NOT NULL,  -- a file, or a scheme, host and port
        alert TEXT NOT NULL
    )""",
)
_SINCE_FORMAT_2 = (
    """CREATE TABLE incidents (
        feed TEXT NOT NULL,
        id TEXT NOT NULL,
        status TEXT NOT NULL CHECK (status IN ('draft', 'open', 'closed')),
        announced INTEGER NOT NULL, -- whether the alert of its opening has been queued
        mark TEXT,                  -- the one in force
        told TEXT,                  -- the JSON of what its alerts have said so far
        began INTEGER NOT NULL,     -- these six repeat the document, for searches; times are milliseconds since 1970
        raised INTEGER NOT NULL,
        ended INTEGER NOT NULL,
        severity INTEGER NOT NULL,
        pattern TEXT,
        words TEXT NOT NULL,
        document TEXT NOT NULL,     -- as in the JSON of a scan
        PRIMARY KEY (feed, id)
    )""",
    "CREATE INDEX unclosed ON incidents (feed) WHERE status != 'closed'",
    "CREATE INDEX by_end ON incidents (ended, began)",
    "CREATE INDEX searched ON incidents (raised, feed, id, status, mark, severity, pattern, words)",
    """CREATE TABLE marks (
        place INTEGER PRIMARY KEY AUTOINCREMENT,
        feed TEXT NOT NULL,
        id TEXT NOT NULL,
        mark TEXT,                  -- NULL where one was taken back
        who TEXT NOT NULL,
        made INTEGER,               -- milliseconds since 1970; format 1 did not record it
        note TEXT NOT NULL,
        announced INTEGER NOT NULL
    )""",
    "CREATE INDEX marks_of ON marks (feed, id)",
    "CREATE INDEX unannounced ON marks (feed) WHERE NOT announced",
    """CREATE TABLE facts (
        name TEXT PRIMARY KEY,      -- 'site' for its layout, and 'health' for the watch's latest report
        document TEXT NOT NULL
    )""",
    """CREATE TABLE evidence (
        place INTEGER PRIMARY KEY AUTOINCREMENT,
        feed TEXT NOT NULL,
        id TEXT NOT NULL,
        size INTEGER NOT NULL,
        archive BLOB NOT NULL,      -- the readings and scores around the incident
        UNIQUE (feed, id)
    )""",
    "CREATE INDEX sizes ON evidence (place, size)",
    """CREATE TABLE scores (
        feed TEXT NOT NULL,
        time INTEGER NOT NULL,      -- the start of a period, in nanoseconds on the data's clock
        score REAL NOT NULL,        -- the highest in it, as a multiple of the threshold
        PRIMARY KEY (feed, time)
    ) WITHOUT ROWID""",
)
PUT_INCIDENT = f"REPLACE INTO incidents VALUES ({', '.join('?' * 13)})"


def searchable(incident: Incident, more: str = "") -> list[Any]:
    """The columns from `began` to `words`."""
    names = " ".join(asset.name for asset in incident.assets)
    words = f"{incident.id} {incident.pattern or ''} {incident.summary} {more} {names}"[:MOST_WORDS]
    times = map(epoch_millis, (incident.start, incident.raised, incident.end))
    return [*times, SEVERITIES.index(incident.severity), incident.pattern, folded(words)]


def folded(text: str) -> str:
    """As a search compares it."""
    return text.casefold().replace("\0", " ").encode(errors="replace").decode()


def create_tables(sql: sqlite3.Connection) -> None:
    for statement in (*_SINCE_FORMAT_1, *_SINCE_FORMAT_2):
        sql.execute(statement)
    sql.execute(f"PRAGMA application_id={APPLICATION}")
    sql.execute(f"PRAGMA user_version={FORMAT}")


def migrate(sql: sqlite3.Connection) -> None:
    """From format 1, within the caller's transaction."""
    for statement in ("DROP INDEX unclosed", "ALTER TABLE incidents RENAME TO former", *_SINCE_FORMAT_2):
        sql.execute(statement)
    for *kept, document in sql.execute("SELECT feed, id, status, announced, mark, document FROM former"):
        sql.execute(PUT_INCIDENT, [*kept, None, *searchable(incident_from(json.loads(document))), document])
    sql.execute("INSERT INTO marks SELECT NULL, feed, id, mark, '', NULL, '', 1 FROM former WHERE mark IS NOT NULL")
    sql.execute("DROP TABLE former")
    sql.execute(f"PRAGMA user_version={FORMAT}")
