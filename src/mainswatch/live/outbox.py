"""Alerts that wait in the store until they are delivered, and the threads that deliver them."""

import json
import sqlite3
import threading
from collections.abc import Sequence
from contextlib import closing
from http.client import HTTPException
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.export.alerts import Alert, Review, SiteContext
from mainswatch.export.documents import incident_document, incident_from
from mainswatch.live.addresses import cause_of
from mainswatch.live.database import Database
from mainswatch.live.sending import Destination, NotAcceptedError
from mainswatch.live.trouble import Trouble, log
from mainswatch.model.archive import DAMAGE

MOST_WAITING = 100_000
"""Beyond this many alerts, the oldest are dropped."""
_ROUND = 500


def enqueue(sql: sqlite3.Connection, alerts: Sequence[Alert], destinations: Sequence[str]) -> None:
    if not alerts or not destinations:
        return
    texts = [_stored(alert) for alert in alerts]
    rows = [(destination, text) for text in texts for destination in destinations]
    sql.executemany("INSERT INTO outbox (destination, alert) VALUES (?, ?)", rows)
    oldest = "SELECT place FROM outbox ORDER BY place DESC LIMIT 1 OFFSET ?"
    if dropped := sql.execute(f"DELETE FROM outbox WHERE place <= ({oldest})", [MOST_WAITING]).rowcount:
        log.warning("The outbox is full, so its %d oldest alerts were dropped.", dropped)


def _stored(alert: Alert) -> str:
    parts = {name: vars(part) for name in ("review", "site") if (part := getattr(alert, name))}
    return json.dumps({**vars(alert), **parts, "incident": incident_document(alert.incident)})


def _restored(text: str) -> Alert:
    parts = json.loads(text)
    parts |= {
        name: kind(**parts[name]) for name, kind in (("review", Review), ("site", SiteContext)) if parts.get(name)
    }
    return Alert(**{**parts, "incident": incident_from(parts["incident"])})


def waiting(database: Database) -> dict[str, int]:
    """How many alerts each destination has yet to get."""
    with database.transaction() as sql:
        return dict(sql.execute("SELECT destination, count(*) FROM outbox GROUP BY destination").fetchall())


def clear(folder: Path) -> int:
    """Drop all alerts that wait, and give their number."""
    with closing(Database(folder, upgrade=True)) as database, database.transaction(write=True) as sql:
        return sql.execute("DELETE FROM outbox").rowcount


def couriers_for(folder: Path, destinations: Sequence[Destination]) -> list["Courier"]:
    """The store knows a destination by its label, so a new token or path inherits what waited for the old one."""
    labels = [destination.label for destination in destinations]
    earlier = [labels[:place].count(label) for place, label in enumerate(labels)]
    return [
        Courier(folder, destination, destination.label + (f" ({count + 1})" if count else ""))
        for destination, count in zip(destinations, earlier, strict=True)
    ]


class Courier(threading.Thread):
    """Delivers one destination's alerts in order, so that a slow receiver holds up no other, nor the detection."""

    def __init__(self, folder: Path, destination: Destination, name: str) -> None:
        super().__init__(name=name, daemon=True)
        self._folder, self._destination = folder, destination
        self.trouble = Trouble(f"Alerts to {name}")
        self.delivered = 0
        self._sent: int | None = None
        """The place of an alert that has gone out, but is not yet struck off."""
        self._called, self._leaving = threading.Event(), threading.Event()

    def call(self) -> None:
        """There is something new in the outbox."""
        self._called.set()

    def dismiss(self) -> None:
        """Try once more to deliver all that waits, and end."""
        self._leaving.set()
        self._called.set()

    def run(self) -> None:
        while True:
            self._called.clear()
            last = self._leaving.is_set()
            wait = self._attempt()
            if last:
                return
            if wait is None:
                self._called.wait()
            else:
                self._leaving.wait(wait)

    def _attempt(self) -> float | None:
        """The seconds to wait, if anything is left."""
        try:
            with closing(Database(self._folder)) as database:
                self._deliver(database)
        except NotAcceptedError as error:
            return max(self.trouble.failed(str(error)), error.wait)
        except InputError as error:
            return self.trouble.failed(str(error).removesuffix("."))
        except (OSError, HTTPException, *DAMAGE) as error:
            return self.trouble.failed(cause_of(error))
        self.trouble.mended()
        return None

    def _deliver(self, database: Database) -> None:
        self._strike_off(database)
        after, refusal, refused = 0, None, set()
        while batch := self._next(database, after):
            for place, alert in batch:
                if alert.incident_id in refused:
                    continue
                try:
                    self._destination.send(alert)
                except NotAcceptedError as error:
                    if not error.only_this:
                        raise
                    refusal = error
                    refused.add(alert.incident_id)
                    continue
                self._sent, self.delivered = place, self.delivered + 1
                self._strike_off(database)
            after = batch[-1][0]
        if refusal:
            raise refusal

    def _next(self, database: Database, after: int) -> list[tuple[int, Alert]]:
        query = "SELECT place, alert FROM outbox WHERE destination = ? AND place > ? ORDER BY place LIMIT ?"
        with database.transaction() as sql:
            return [(place, _restored(text)) for place, text in sql.execute(query, [self.name, after, _ROUND])]

    def _strike_off(self, database: Database) -> None:
        if self._sent is not None:
            with database.transaction(write=True) as sql:
                sql.execute("DELETE FROM outbox WHERE place = ?", [self._sent])
            self._sent = None
