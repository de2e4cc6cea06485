"""Is everything being watched?"""

import time
from dataclasses import dataclass, field
from typing import Literal

from mainswatch.console.reading import Snapshot
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.scan import Scan
from mainswatch.live.health import FeedHealth
from mainswatch.report.story import show_length

UNRESPONSIVE = 60.0
"""A watch reports every few seconds. After this many without a report, it counts as stuck."""

WatchState = Literal["running", "stopped", "unresponsive"]
FeedState = Literal["watched", "partly watched", "waiting for data", "failing", "not watched"]


@dataclass(frozen=True)
class FeedStatus:
    name: str
    state: FeedState
    scan: Scan | None = None
    health: FeedHealth | None = None
    problems: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class WatchStatus:
    state: WatchState
    alarm: str | None
    """What to tell everyone unless it is running."""
    problems: list[str]
    feeds: list[FeedStatus]

    @property
    def complete(self) -> bool:
        return bool(self.feeds) and not self.problems and all(feed.state == "watched" for feed in self.feeds)


def status_of(store: Snapshot, locked: bool) -> WatchStatus:
    """`locked` says whether a watch holds the store."""
    health, state, alarm = store.health, _state(store, locked), None
    ago = f" It last reported {show_age(health.time)}." if health else ""
    if state != "running":
        alarm = (
            f"The watch {'has stopped' if state == 'stopped' else 'is not responding'}, so nothing is being "
            f"judged.{ago}"
        )
    reports = health.feeds if health else {}
    feeds = [_feed(name, scan, reports.get(name), state, name in store.judged) for name, scan in store.scans.items()]
    unwatched = [name for name in (store.site.unwatched if store.site else ()) if name not in store.scans]
    feeds += [FeedStatus(name, "not watched", problems=["the site file gives it no source"]) for name in unwatched]
    return WatchStatus(state, alarm, health.problems if health and state == "running" else [], feeds)


def show_age(then: float) -> str:
    """Coarsely, so that a page does not change with every second."""
    seconds = time.time() - then
    return "less than a minute ago" if seconds < 60 else f"{show_length(seconds // 60 * 60 * SECOND)} ago"


def _state(store: Snapshot, locked: bool) -> WatchState:
    if not locked:
        return "stopped"
    return "running" if store.health and time.time() - store.health.time < UNRESPONSIVE else "unresponsive"


def _feed(name: str, scan: Scan, health: FeedHealth | None, watch: WatchState, judged: bool) -> FeedStatus:
    if watch != "running":
        return FeedStatus(name, "not watched", scan, health)
    if health is None:
        return FeedStatus(name, "not watched", scan, problems=["the running watch does not have this feed"])
    state: FeedState = "waiting for data" if not judged else "partly watched" if health.blind_spots else "watched"
    return FeedStatus(name, "failing" if health.problems else state, scan, health, health.problems)
