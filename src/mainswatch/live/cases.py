"""Stored incidents as the cases of a site, by the same rules as `mainswatch run`."""

import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pydantic import TypeAdapter

from mainswatch.evidence.clock import DAY, SECOND
from mainswatch.evidence.scan import Scan
from mainswatch.export.alerts import epoch_millis
from mainswatch.incidents.events import Event
from mainswatch.incidents.layout import SiteLayout
from mainswatch.live.entries import Entry, select_entries
from mainswatch.report.data import Lane, ReportData
from mainswatch.report.story import Story

MOST_NEIGHBOURS, REACH = 100, 7 * DAY
"""An alert's case is sought among this many incidents, the nearest within this time beyond `join_within`."""


@dataclass(frozen=True)
class SiteFacts:
    """What a store keeps of the site that it was last watched as."""

    name: str
    layout: SiteLayout
    unwatched: tuple[str, ...] = ()
    """Its feeds that have no source."""


def save_site(sql: sqlite3.Connection, site: SiteFacts | None) -> None:
    sql.execute("DELETE FROM facts WHERE name = 'site'")
    if site:
        sql.execute("INSERT INTO facts VALUES ('site', ?)", [TypeAdapter(SiteFacts).dump_json(site).decode()])


def load_site_facts(sql: sqlite3.Connection) -> SiteFacts | None:
    row = sql.execute("SELECT document FROM facts WHERE name = 'site'").fetchone()
    return TypeAdapter(SiteFacts).validate_json(row[0]) if row else None


def zone_of(feed: str) -> str:
    return feed.rpartition("/")[0]


def neighbours(sql: sqlite3.Connection, entries: Sequence[Entry], site: SiteFacts | None) -> list[Entry]:
    """`entries`, and the incidents that may share a case with them."""
    found = {entry.key: entry for entry in entries}
    if site and entries:
        reach = (REACH + site.layout.join_within) * 1000 // SECOND
        first = min(epoch_millis(entry.incident.start) for entry in entries)
        last = max(epoch_millis(entry.incident.end) for entry in entries)
        near = "SELECT rowid FROM incidents WHERE ended >= ? AND began <= ? ORDER BY max(? - ended, began - ?) LIMIT ?"
        values = [first - reach, last + reach, first, last, MOST_NEIGHBOURS]
        found = {entry.key: entry for entry in select_entries(sql, f"WHERE rowid IN ({near})", values)} | found
    return sorted(found.values(), key=lambda entry: epoch_millis(entry.incident.raised))


@dataclass(frozen=True, eq=False)
class Placed:
    """Some of a store's incidents, as the events of one story."""

    story: Story
    entries: Mapping[Event, Entry]

    @classmethod
    def of(
        cls,
        entries: Sequence[Entry],
        scans: Mapping[str, Scan],
        site: SiteFacts | None,
        by_feed: Mapping[str, ReportData] | None = None,
    ) -> "Placed":
        lanes = [
            Lane(
                zone_of(feed),
                replace(scan, incidents=tuple(entry.incident for entry in entries if entry.feed == feed)),
                (by_feed or {}).get(feed),
                "On the wire" if feed.endswith("/wire") else None,
            )
            for feed, scan in scans.items()
        ]
        story = Story.of(site.name if site else "Stored incidents", lanes, site.layout if site else None)
        by_incident = {id(entry.incident): entry for entry in entries}
        return cls(story, {event: by_incident[id(event.incident)] for event in story.events})

    @cached_property
    def events(self) -> dict[tuple[str, str], Event]:
        """By the key of each entry."""
        return {entry.key: event for event, entry in self.entries.items()}
