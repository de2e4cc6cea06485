"""The alerts that one commit calls for."""

import json
import sqlite3
import time
from collections.abc import Collection, Sequence
from dataclasses import replace

from mainswatch.evidence.wording import listed
from mainswatch.export.alerts import MOST_ASSETS, Alert, Phase, Review, SiteContext
from mainswatch.incidents.cases import CASE_SEVERITIES, Case, CaseSeverity
from mainswatch.incidents.techniques import techniques_for
from mainswatch.live.cases import Placed, SiteFacts, neighbours
from mainswatch.live.entries import Entry, feed_scans, find_entry
from mainswatch.live.marks import WATCH, reviews_of, set_mark, take_new_marks
from mainswatch.live.updates import Told


class Announcer:
    """Within the transaction of a commit, once its incidents are written."""

    def __init__(self, sql: sqlite3.Connection, feed: str, site: SiteFacts | None) -> None:
        self._sql, self._feed, self._site = sql, feed, site
        self._scans, self._now = feed_scans(sql), time.time_ns() // 1_000_000
        self._placed: Placed | None = None
        self._told: dict[tuple[str, str], Told] = {}
        self.alerts: list[Alert] = []

    def withdrawn(self, entry: Entry) -> None:
        """A draft that was announced has gone again."""
        self._send(entry, "closed")

    def changed(self, changes: Sequence[tuple[Entry, bool]], renewed: Collection[str]) -> None:
        """Each comes with whether it has just closed. The incidents in `renewed` have outgrown their marks."""
        self._place([entry for entry, _ in changes])
        for entry, closes in changes:
            told, severity = entry.told, self._severity(entry)
            if told is None:
                self._note(entry, Told.of(entry.incident, severity))
                self._send(entry, "opened")
            else:
                after = told.after(entry.incident, severity)
                self._note(entry, after)
                if entry.mark not in (None, "attack") and (after != told or entry.incident.id in renewed):
                    why = f"New evidence came after it was marked {entry.mark}"
                    set_mark(self._sql, *entry.key, None, WATCH, why)
                    entry = replace(entry, mark=None)
                elif after != told and entry.status == "open":
                    self._send(entry, "updated")
            if closes:
                self._send(entry, "closed")
        if self._placed:
            for case in dict.fromkeys(self._placed.story.case_of[self._placed.events[e.key]] for e, _ in changes):
                self._escalate(self._placed, case)

    def marked(self) -> None:
        for incident_id, review in take_new_marks(self._sql, self._feed):
            if (entry := find_entry(self._sql, self._feed, incident_id)) and entry.told:
                if not (self._placed and entry.key in self._placed.events):
                    self._place([entry])
                self._note(entry, entry.told)
                self._send(entry, "updated", review)

    def _place(self, entries: Sequence[Entry]) -> None:
        if self._site and entries:
            own = {entry.key for entry in entries}
            near = [entry for entry in neighbours(self._sql, entries, self._site) if entry.told or entry.key in own]
            self._placed = Placed.of(near, self._scans, self._site)

    def _severity(self, entry: Entry) -> CaseSeverity:
        """Planned work makes it low."""
        event = self._placed.events.get(entry.key) if self._placed else None
        return "low" if event and event.planned else entry.incident.severity

    def _escalate(self, placed: Placed, case: Case) -> None:
        """One update says that a case is graver than any alert of its incidents has said."""
        entries = [placed.entries[event] for event in case.events]
        said = {entry.key: told for entry in entries if (told := self._told.get(entry.key, entry.told))}
        highest = max(CASE_SEVERITIES.index(severity) for told in said.values() for severity in told.severities)
        if case.kinds[1:] and not case.planned and CASE_SEVERITIES.index(case.severity) > highest:
            entry = next(entry for entry in reversed(entries) if entry.feed == self._feed)
            self._note(entry, said[entry.key]._replace(case_severity=case.severity))
            self._send(entry, "updated", case=case)

    def _note(self, entry: Entry, told: Told) -> None:
        self._told[entry.key] = told
        if told != entry.told:
            query = "UPDATE incidents SET announced = 1, told = ? WHERE feed = ? AND id = ?"
            self._sql.execute(query, [json.dumps(told), *entry.key])

    def _send(self, entry: Entry, phase: Phase, review: Review | None = None, case: Case | None = None) -> None:
        """`case` is given where the alert is about its severity."""
        revision, scan = 0, self._scans[entry.feed]
        if phase == "updated":
            revision = self._told[entry.key].updates + 1
            self._note(entry, self._told[entry.key]._replace(updates=revision))
        if review is None and entry.mark:
            review = next(reversed(reviews_of(self._sql, *entry.key)), None)
        alert = Alert(entry.incident, scan.kind, scan.detector, phase, entry.feed, revision, self._now)
        alert = replace(alert, review=review, over=entry.status == "closed")
        if self._placed and (event := self._placed.events.get(entry.key)):
            story = self._placed.story
            own, names = story.case_of[event], [asset.name for asset in alert.incident.assets[:MOST_ASSETS]]
            suggested = [] if event.planned else techniques_for(own.events if case else [event])
            context = SiteContext(
                case=own.id,
                severity=case.severity if case else self._severity(entry),
                names={name: known for name in names if (known := story.layout.about(event.zone, name).name)},
                techniques={technique.id: technique.name for technique in suggested},
                maintenance=event.maintenance.note if event.maintenance else None,
                planned=event.planned,
                agreement=f"{listed(case.kinds)} evidence agree in case {case.id}".capitalize() if case else None,
            )
            alert = replace(alert, incident=replace(alert.incident, summary=story.summary(event)), site=context)
        self.alerts.append(alert)
