"""An incident as a store holds it."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from mainswatch.evidence.incident import Incident
from mainswatch.evidence.scan import Scan
from mainswatch.export.alerts import Mark
from mainswatch.export.documents import incident_from, scan_from
from mainswatch.live.updates import Told

Status = Literal["draft", "open", "closed"]
"""A draft rests on a window that is not over: it is what a scan would find if the data ended here."""


@dataclass(frozen=True)
class Entry:
    feed: str
    incident: Incident
    status: Status
    mark: Mark | None
    told: Told | None = None
    """None until the alert of its opening has been queued."""

    @property
    def key(self) -> tuple[str, str]:
        return self.feed, self.incident.id


def select_entries(sql: sqlite3.Connection, clauses: str, values: Sequence[Any] = ()) -> list[Entry]:
    """`clauses` follow FROM, and hold no user's text."""
    rows = sql.execute(f"SELECT feed, document, status, mark, announced, told FROM incidents {clauses}", values)
    entries = []
    for feed, document, status, mark, announced, said in rows.fetchall():
        incident = incident_from(json.loads(document))
        told = (Told(*json.loads(said)) if said else Told.of(incident)) if announced else None
        entries.append(Entry(feed, incident, status, mark, told))
    return entries


def find_entry(sql: sqlite3.Connection, feed: str, incident_id: str) -> Entry | None:
    return next(iter(select_entries(sql, "WHERE feed = ? AND id = ?", [feed, incident_id])), None)


def feed_scans(sql: sqlite3.Connection) -> dict[str, Scan]:
    """What each feed has watched so far, without its incidents."""
    return {name: scan_from(json.loads(text)) for name, text in sql.execute("SELECT name, scan FROM feeds ORDER BY 1")}
