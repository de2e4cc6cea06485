"""Finding past incidents: by what the user asks for, or by their likeness to another."""

import math
import sqlite3
from collections.abc import Sequence
from datetime import date, datetime, time
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field

from mainswatch.evidence.incident import SEVERITIES, Incident, Severity
from mainswatch.export.alerts import Mark, epoch_millis
from mainswatch.live.entries import Entry, select_entries
from mainswatch.live.schema import folded

PAGE, MOST_WORDS = 50, 8
MOST_SIMILAR, CANDIDATES, LEAST_LIKENESS = 5, 50, 0.3
ASSET_WEIGHT = 0.7
"""Likeness is this much the cosine of the assets' shares, and for the rest whether the patterns are the same."""

_Blank = BeforeValidator(lambda value: value or None)
"""A form sends the fields that were left empty too."""


class Search(BaseModel):
    q: str = Field("", max_length=200, description="Words that its id, summary, assets or notes must all hold.")
    severity: Annotated[Severity | None, _Blank] = Field(None, description="The least severity.")
    status: Annotated[Literal["open", "closed"] | None, _Blank] = None
    mark: Annotated[Mark | Literal["none"] | None, _Blank] = None
    feed: Annotated[str | None, _Blank] = Field(None, description="`ZONE/KIND`, in a site.")
    since: Annotated[date | None, _Blank] = Field(None, description="The first day on which it may have been raised.")
    until: Annotated[date | None, _Blank] = Field(None, description="The last such day.")
    page: int = Field(1, ge=1, le=1_000_000, description=f"Of {PAGE} incidents, newest first.")

    def matching(self, sql: sqlite3.Connection) -> list[int]:
        """The row ids of all pages, newest first. They hold only within one transaction."""
        return [row for (row,) in self._select(sql, "rowid")]

    def keys(self, sql: sqlite3.Connection) -> list[tuple[str, str]]:
        """The same by feed and id."""
        return self._select(sql, "feed, id").fetchall()

    def _select(self, sql: sqlite3.Connection, columns: str) -> sqlite3.Cursor:
        notes = "SELECT incidents.rowid FROM marks JOIN incidents USING (feed, id) WHERE instr(folded(note), ?)"
        words = folded(self.q).split()[:MOST_WORDS]
        tests: list[tuple[str, Sequence[Any]]] = [(f"(instr(words, ?) OR rowid IN ({notes}))", [w, w]) for w in words]
        if self.severity:
            tests.append(("severity >= ?", [SEVERITIES.index(self.severity)]))
        if self.status:
            tests.append(("(status = 'closed') = ?", [self.status == "closed"]))
        if self.mark:
            tests.append(("coalesce(mark, 'none') = ?", [self.mark]))
        if self.feed:
            tests.append(("feed = ?", [self.feed]))
        for day, test, clock in ((self.since, "raised >= ?", time.min), (self.until, "raised <= ?", time.max)):
            tests += [(test, [epoch_millis(datetime.combine(day, clock))])] if day else []
        where = " AND ".join(test for test, _ in tests) or "1"
        query = f"SELECT {columns} FROM incidents INDEXED BY searched WHERE {where} ORDER BY raised DESC"
        return sql.execute(query, [value for _, values in tests for value in values])

    def on_page(self, rows: Sequence[int]) -> Sequence[int]:
        return rows[(self.page - 1) * PAGE : self.page * PAGE]


def entries_at(sql: sqlite3.Connection, rows: Sequence[int]) -> list[Entry]:
    """Newest first."""
    return select_entries(sql, f"WHERE rowid IN ({', '.join('?' * len(rows))}) ORDER BY raised DESC, feed, id", rows)


def similar_to(sql: sqlite3.Connection, entry: Entry) -> list[tuple[Entry, float]]:
    """The earlier incidents of its feed that are most like it, each with its likeness from 0 to 1."""
    incident, rows = entry.incident, set[int]()
    earlier = "SELECT rowid FROM incidents INDEXED BY searched WHERE feed = ? AND raised < ?"
    clues = [("instr(words, ?)", folded(asset.name)) for asset in incident.assets[:2]]
    for test, value in [*clues, ("pattern = ?", incident.pattern)]:
        for judged in ("mark IS NULL", "mark IS NOT NULL"):
            query = f"{earlier} AND {judged} AND {test} ORDER BY raised DESC LIMIT {CANDIDATES}"
            rows.update(row for (row,) in sql.execute(query, [entry.feed, epoch_millis(incident.raised), value]))
    found = [(other, _likeness(incident, other.incident)) for other in entries_at(sql, list(rows))]
    found.sort(key=lambda item: (-round(item[1], 1), item[0].mark is None))
    return [item for item in found if item[1] >= LEAST_LIKENESS][:MOST_SIMILAR]


def _likeness(one: Incident, other: Incident) -> float:
    shares, others = ({asset.name: asset.share for asset in incident.assets} for incident in (one, other))
    lengths = math.hypot(*shares.values()) * math.hypot(*others.values())
    common = sum(share * others.get(name, 0) for name, share in shares.items())
    cosine = common / lengths if lengths else float(shares == others)
    return round(ASSET_WEIGHT * cosine + (1 - ASSET_WEIGHT) * (one.pattern == other.pattern), 6)
