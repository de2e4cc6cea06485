"""The loop of a watch: every feed in turn, in one thread, until it is told to stop."""

import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress

from mainswatch.errors import InputError
from mainswatch.evidence.wording import counted, listed
from mainswatch.export.text import show_time
from mainswatch.live.cases import SiteFacts, save_site
from mainswatch.live.database import Database, UnwritableError, sole_watch
from mainswatch.live.destinations import open_destination
from mainswatch.live.feed import LiveFeed
from mainswatch.live.health import HealthReporter
from mainswatch.live.marks import feeds_with_new_marks
from mainswatch.live.outbox import Courier, couriers_for, waiting
from mainswatch.live.plan import FeedPlan, Settings
from mainswatch.live.sources.choice import check_source
from mainswatch.live.store import commit
from mainswatch.live.trouble import Trouble, log

TICK = 0.1
"""The seconds between looks at sources that had nothing."""
MARKS_PAUSE = 0.5
"""The seconds between looks for new marks."""
LAST_READING = 1.0
"""The seconds for which a stopping watch goes on with what has already arrived."""
LAST_DELIVERY = 3.0
"""The seconds for which a stopping watch waits on a receiver that takes nothing."""


class Watch:
    """`stopping` says when to stop. It is asked at least once a tick, and after each piece of a backlog."""

    def __init__(
        self, plans: Sequence[FeedPlan], settings: Settings, stopping: Callable[[], bool], site: SiteFacts | None = None
    ) -> None:
        if sum(plan.source == "-" for plan in plans) > 1:
            raise InputError("Only one source can be -, as there is one stdin. Give the others a file or a folder.")
        for plan in plans:
            plan.model_state.budget(plan.false_alarms)
            check_source(plan, settings)
        self._plans, self.settings, self._stopping = plans, settings, stopping
        self._site, self._marks_read_at = site, 0.0
        places = [open_destination(text, settings.alert_format, settings.ca_file) for text in settings.alerts]
        self.couriers: list[Courier] = couriers_for(settings.store, places)
        self.feeds: list[LiveFeed] = []
        self.trouble = Trouble(f"The store {settings.store}")
        self.turned_at = time.monotonic()
        """When the loop last went round."""
        self.commits = 0

    def run(self) -> None:
        with ExitStack() as stack:
            stack.enter_context(sole_watch(self.settings.store))
            self._database = stack.enter_context(closing(Database(self.settings.store, create=True)))
            self.feeds = [LiveFeed(plan, self.settings, self._database) for plan in self._plans]
            self._reporter = HealthReporter(self)
            if self.settings.metrics:
                from mainswatch.live.metrics import serving

                stack.enter_context(serving(self, self.settings.metrics))
            self._start(stack)
            try:
                self._loop()
            except UnwritableError:
                raise
            except InputError:
                self._keep_what_was_read()
                raise
            for feed in self.feeds:
                if feed.worth_storing:
                    self._commit(feed, last=True)
            self._report_health(now=True)
            for feed in self.feeds:
                feed.verify()

    def _start(self, stack: ExitStack) -> None:
        if strays := sorted(waiting(self._database).keys() - {courier.name for courier in self.couriers}):
            log.warning("Alerts wait for %s, which no --alert names. They are kept until one does.", listed(strays))
        stack.callback(self._dismiss_couriers)
        for courier in self.couriers:
            courier.start()
        with self._database.transaction(write=True) as sql:
            save_site(sql, self._site)
        for feed in self.feeds:
            self._commit(feed)
            detector = feed.plan.model_state.detector
            log.info("Watching %s (%s, %s).", feed.source.label, feed.plan.name or detector.kind, detector.name)
            stack.callback(feed.source.close)
            feed.source.start()

    def _loop(self) -> None:
        while not self._stopping():
            moved, marked = False, self._marked_feeds()
            for feed in self.feeds:
                if feed.plan.name in marked:
                    self._commit(feed)
                moved |= feed.advance()
                if feed.due:
                    self._commit(feed)
                elif feed.judge.recorder.due:
                    self._write_extra(feed.judge.recorder.save)
            self.turned_at = time.monotonic()
            self._report_health()
            if all(feed.finished for feed in self.feeds):
                return
            if not moved:
                time.sleep(TICK)
        deadline = time.monotonic() + LAST_READING
        for feed in self.feeds:
            while feed.advance() and time.monotonic() < deadline:
                pass
            feed.advance()

    def _marked_feeds(self) -> set[str]:
        """Those with marks that no alert has told of yet."""
        if time.monotonic() - self._marks_read_at < MARKS_PAUSE:
            return set()
        self._marks_read_at = time.monotonic()
        with suppress(UnwritableError):
            return feeds_with_new_marks(self._database)
        return set()

    def _keep_what_was_read(self) -> None:
        """A pipe cannot give again what came before its bad input."""
        for feed in self.feeds:
            if feed.source.ended:
                feed.advance()
                self._commit(feed, last=True)

    def _commit(self, feed: LiveFeed, last: bool = False) -> None:
        """While the store cannot be written, nothing more is read, so what is in hand is all that could be lost."""
        update = feed.update(last)
        self._database.keep_log()
        while True:
            try:
                receipt = commit(self._database, update, [courier.name for courier in self.couriers], self._site)
                break
            except UnwritableError as error:
                if self.settings.once or self._stopping():
                    raise
                retry_at = time.monotonic() + self.trouble.failed(f"{error.cause}, so reading is paused")
                while time.monotonic() < retry_at and not self._stopping():
                    time.sleep(TICK)
        self.trouble.mended()
        self.commits += 1
        feed.committed(update, receipt.marks)
        for courier in self.couriers if receipt.alerts else ():
            courier.call()
        for alert in receipt.alerts:
            told = ". ".join([alert.incident.summary, *alert.remarks])
            log.info("%s %s at %s, %s: %s", alert.incident_id, alert.phase, show_time(alert.time), alert.severity, told)
        feed.judge.recorder.committed(update.incidents)
        self._write_extra(lambda sql: feed.judge.recorder.save(sql, last or feed.finished))
        if feed.closing:  # a mark has closed an incident
            self._commit(feed, last)

    def _report_health(self, now: bool = False) -> None:
        if now or self._reporter.due:
            self._write_extra(self._reporter.report)

    def _write_extra(self, write: Callable[[sqlite3.Connection], None]) -> None:
        """What only the console needs comes after the alerts, and may be lost on a full disk."""
        with suppress(UnwritableError), self._database.transaction(write=True) as sql:
            write(sql)

    def _dismiss_couriers(self) -> None:
        """At the end of the data they may go on while they make headway. After a signal, they may not."""
        for courier in self.couriers:
            courier.dismiss()
        delivered = None
        while delivered != (delivered := sum(courier.delivered for courier in self.couriers)):
            deadline = time.monotonic() + LAST_DELIVERY
            for courier in filter(Courier.is_alive, self.couriers):
                courier.join(max(deadline - time.monotonic(), 0))
            if self._stopping():
                break
        if self.couriers and (left := sum(waiting(self._database).values())):
            log.warning("%s not yet delivered. The next watch on this store goes on.", counted(left, "alert"))
