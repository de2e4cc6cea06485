"""Whether a watch is doing its work, for its health check and for the console."""

import json
import sqlite3
import time
from dataclasses import asdict, dataclass
from typing import Protocol

from pydantic import TypeAdapter

from mainswatch.evidence.coverage import fleet_summary, guard_summary
from mainswatch.evidence.wording import counted, listed
from mainswatch.live.feed import LiveFeed
from mainswatch.live.outbox import Courier
from mainswatch.live.plan import Settings
from mainswatch.live.trouble import Trouble
from mainswatch.model.state import ModelState

STALLED = 300.0
"""A loop that has not gone round for this many seconds is stuck."""


class Watched(Protocol):
    """What can be seen of a watch from outside its loop."""

    settings: Settings
    feeds: list[LiveFeed]
    couriers: list[Courier]
    trouble: Trouble
    turned_at: float
    commits: int


def problems(watch: Watched) -> list[str]:
    """Why the watch is not doing its work. An attack is not one of them."""
    found = [f"{feed.source.label}: {problem}" for feed in watch.feeds for problem in _feed_problems(feed)]
    return found + _own_problems(watch) + ["The watch is stuck"] * (time.monotonic() - watch.turned_at > STALLED)


def _own_problems(watch: Watched) -> list[str]:
    troubles = [watch.trouble, *(courier.trouble for courier in watch.couriers)]
    return [f"{trouble.part}: {cause}" for trouble in troubles if (cause := trouble.cause)]


def _feed_problems(feed: LiveFeed) -> list[str]:
    silent = feed.silent_assets
    found = [
        feed.source.trouble.cause,
        "it has gone quiet" if feed.silence else None,
        f"no usable readings of {counted(len(silent), 'tag')}: {listed(silent, 5)}" if silent else None,
    ]
    return list(filter(None, found))


@dataclass(frozen=True)
class FeedHealth:
    source: str
    zone: str | None
    heard: float | None
    """When new data last came, in seconds since 1970. None if none has since the watch started."""
    problems: list[str]
    coverage: str
    blind_spots: list[str]


@dataclass(frozen=True)
class WatchHealth:
    """What a watch last reported of itself."""

    time: float
    problems: list[str]
    """Those of no single feed."""
    feeds: dict[str, FeedHealth]


class HealthReporter:
    """Keeps the report in the store up to date."""

    PAUSE = 5.0
    """The seconds between reports that say nothing new."""

    def __init__(self, watch: Watched) -> None:
        self._watch, self._reported_at, self._problems = watch, -self.PAUSE, list[str]()
        self._coverage = {feed.plan.name: _coverage(feed.plan.model_state) for feed in watch.feeds}

    @property
    def due(self) -> bool:
        return time.monotonic() - self._reported_at >= self.PAUSE or problems(self._watch) != self._problems

    def report(self, sql: sqlite3.Connection) -> None:
        watch, now = self._watch, time.time()
        self._reported_at, self._problems = time.monotonic(), problems(watch)
        feeds = {
            feed.plan.name: FeedHealth(
                feed.source.label,
                feed.judge.span.zone if feed.judge.span else feed.plan.model_state.origin.zone,
                now - (self._reported_at - feed.heard_at) if feed.has_heard else None,
                _feed_problems(feed),
                *self._coverage[feed.plan.name],
            )
            for feed in watch.feeds
        }
        document = json.dumps(asdict(WatchHealth(now, _own_problems(watch), feeds)))
        sql.execute("REPLACE INTO facts VALUES ('health', ?)", [document])


def load_health(sql: sqlite3.Connection) -> WatchHealth | None:
    row = sql.execute("SELECT document FROM facts WHERE name = 'health'").fetchone()
    return TypeAdapter(WatchHealth).validate_python(json.loads(row[0])) if row else None


def _coverage(model_state: ModelState) -> tuple[str, list[str]]:
    """What the model guards, and what it cannot."""
    if inventory := model_state.inventory:
        known = f"The model knows {counted(len(inventory.hosts), 'host')}."
        return " ".join([known, *inventory.rules_off]), list(inventory.blind_spots)
    if guards := model_state.guards():
        weak = [f"{guard.name} ({guard.unguarded})" for guard in guards if guard.unguarded and not guard.ignored]
        return guard_summary(guards), [f"Not guarded: {listed(weak, 5)}."] if weak else []
    if fleet := model_state.fleet_guards():
        weak = [f"{guard.name} ({guard.unguarded})" for guard in fleet if guard.unguarded]
        return fleet_summary(fleet), [f"Not guarded: {listed(weak, 5)}."] if weak else []
    noun = {"process": "tag", "meters": "meter", "network": "host"}[model_state.detector.kind]
    assets = counted(len(model_state.learned.assets), noun)
    return f"The model knows {assets}. 'mainswatch drill' measures what it would catch.", []
