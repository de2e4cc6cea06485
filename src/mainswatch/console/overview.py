"""The first screen: what needs attention, what is being watched, and the recent scores."""

import hashlib
import json
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from markupsafe import Markup

from mainswatch.console.reading import Snapshot, link_to, snapshot
from mainswatch.console.rendering import fragment
from mainswatch.console.status import WatchStatus, status_of
from mainswatch.evidence.clock import DAY, SECOND, to_nanos
from mainswatch.evidence.wording import counted
from mainswatch.export.alerts import epoch_millis
from mainswatch.incidents.cases import Case
from mainswatch.live.cases import Placed
from mainswatch.live.database import is_watched
from mainswatch.live.entries import Entry, select_entries
from mainswatch.report.charts import Chart
from mainswatch.report.timeline import timeline_chart

DAYS = (1, 7, 30)
"""The periods that the timeline can show."""
MOST_OPEN, MOST_UNMARKED, MOST_LATEST, MOST_CASES = 100, 40, 100, 20
FRESH = 1.0
"""For how many seconds all browsers share one overview."""


@dataclass(frozen=True)
class Overview:
    status: WatchStatus
    headline: str
    attention: int
    """How many of the incidents are open or have no mark."""
    html: Markup
    timeline: Chart | None

    @property
    def version(self) -> str:
        return hashlib.sha256(json.dumps([self.html, self.timeline]).encode()).hexdigest()[:16]


class OverviewCache:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._latest: dict[int, tuple[float, Overview]] = {}

    def get(self, days: int) -> Overview:
        with self._lock:
            if days not in self._latest or time.monotonic() - self._latest[days][0] > FRESH:
                with snapshot(self._folder) as store:
                    overview = _overview(store, status_of(store, is_watched(self._folder)), days)
                self._latest[days] = time.monotonic(), overview
            return self._latest[days][1]

    def forget(self) -> None:
        with self._lock:
            self._latest.clear()


def needs_attention(entry: Entry) -> bool:
    return entry.status != "closed" or entry.mark is None


def _overview(store: Snapshot, status: WatchStatus, days: int) -> Overview:
    (attention,) = store.sql.execute(
        "SELECT count(*) FROM incidents INDEXED BY searched WHERE mark IS NULL OR status != 'closed'"
    ).fetchone()
    ends = [to_nanos(scan.end, "UTC") for scan in store.judged.values()]
    period = (max(ends) - days * DAY, max(ends)) if ends else None
    placed = store.place(_candidates(store), period=period) if store.scans else None
    cases = _waiting_cases(placed)[:MOST_CASES] if placed else []
    shown = sum(needs_attention(placed.entries[event]) for case in cases for event in case.events) if placed else 0
    tone, headline, lede = _verdict(status, placed, cases, attention > shown)
    values = {"tone": tone, "headline": headline, "lede": lede, "cases": cases, "more": attention - shown}
    html = fragment("overview.html", status=status, placed=placed, store=store, **values)
    return Overview(status, headline, attention, html, _timeline(store, placed, period) if placed and period else None)


def _candidates(store: Snapshot) -> list[Entry]:
    """The open incidents, the gravest of those without a mark, and the latest."""
    choices = (
        f"WHERE status != 'closed' ORDER BY severity DESC LIMIT {MOST_OPEN}",
        f"INDEXED BY searched WHERE mark IS NULL ORDER BY severity DESC, raised DESC LIMIT {MOST_UNMARKED}",
        f"ORDER BY raised DESC LIMIT {MOST_LATEST}",
    )
    chosen = " UNION ".join(f"SELECT * FROM (SELECT rowid FROM incidents {choice})" for choice in choices)
    return select_entries(store.sql, f"WHERE rowid IN ({chosen}) ORDER BY raised")


def _waiting_cases(placed: Placed) -> list[Case]:
    """Critical ones come first, then those that are still going on, each by severity. Planned work comes last."""
    cases = [case for case in placed.story.cases if any(needs_attention(placed.entries[e]) for e in case.events)]
    return sorted(cases, key=lambda case: (case.planned, case.severity != "critical", not is_open(placed, case)))


def is_open(placed: Placed, case: Case) -> bool:
    return any(placed.entries[event].status != "closed" for event in case.events)


def _verdict(status: WatchStatus, placed: Placed | None, cases: list[Case], more: bool) -> tuple[str, str, str]:
    """The tone, the headline, and a sentence or two."""
    lacking = [feed for feed in status.feeds if feed.state != "watched"]
    watched = "Everything is being watched."
    if status.state != "running":
        watched = "Nothing is being watched."
    elif lacking:
        watched = f"Not everything is being watched: see {counted(len(lacking), 'feed')} below."
    elif not status.complete:
        watched = "The watch has a problem: see below."
    if placed and (real := [case for case in cases if not case.planned]):
        count, going = len(real), sum(is_open(placed, case) for case in real)
        noun = counted(count, "case" if placed.story.joined else "incident")
        headline = f"{'Over ' if more else ''}{noun} {'needs' if count == 1 and not more else 'need'} attention"
        state = f"{going:,} {'is' if going == 1 else 'are'} still open." if going else "None is still going on."
        gravest = min(real, key=placed.story.cases.index).severity
        return gravest, headline, f"The gravest is {gravest}. {state} {watched}"
    if status.state != "running":
        return "high", "Nothing is being watched", "No stored incident needs attention, but new ones would not be seen."
    if not status.complete:
        return "partial", "No incidents, but not everything is being watched", "An attack on the rest would not show."
    return "clear", "Nothing needs attention", watched


def _timeline(store: Snapshot, placed: Placed, period: tuple[int, int]) -> Chart:
    """Each mark has its incident's id for a number, and a link to its page."""
    since = period[0] * 1000 // SECOND
    recent = [entry for entry in placed.entries.values() if epoch_millis(entry.incident.end) >= since]
    placed = store.place(recent, period=period) if len(recent) < len(placed.entries) else placed
    chart, entries = timeline_chart(placed.story), [placed.entries[event] for event in placed.story.events]
    for mark in (mark for lane in chart["lanes"] for mark in lane["marks"]):
        entry = entries[mark["number"] - 1]
        mark.update(number=entry.incident.id, link=link_to(entry))
    return chart
