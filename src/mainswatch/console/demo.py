"""The town's week, replayed through a watch into the console."""

import struct
import tempfile
import threading
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

from mainswatch.assess.town.story import END, MONDAY
from mainswatch.console.server import Listener, serving
from mainswatch.console.users import Users, new_password
from mainswatch.evidence.clock import HOUR, SECOND, to_nanos
from mainswatch.live.database import Database
from mainswatch.live.plan import Settings
from mainswatch.live.planning import site_plans
from mainswatch.live.trouble import log
from mainswatch.live.watch import Watch
from mainswatch.site.config import load_site

USER = "demo"
HOURS_A_SECOND = 1.0
_PCAP_HEADER, _RECORD = 24, struct.Struct("<IIII")


@dataclass(frozen=True)
class _DemoFile:
    """One of the files that the demo wrote, in time order."""

    content: bytes
    times: Sequence[int]
    offsets: Sequence[int]
    """Where each row or packet begins, and last where the file ends."""
    target: Path

    @classmethod
    def of(cls, source: Path, target: Path) -> "_DemoFile":
        content = source.read_bytes()
        if source.suffix == ".pcap":
            times, offsets = [], [_PCAP_HEADER]
            while offsets[-1] < len(content):
                seconds, _, size, _ = _RECORD.unpack_from(content, offsets[-1])
                times.append(seconds * SECOND)
                offsets.append(offsets[-1] + _RECORD.size + size)
            return cls(content, times, offsets, target)
        header, *rows = content.splitlines(keepends=True)
        rows.sort(key=lambda row: row.partition(b",")[0])
        times = [to_nanos(row.partition(b",")[0].decode(), None) for row in rows]
        return cls(b"".join([header, *rows]), times, list(accumulate(map(len, [header, *rows]))), target)

    def write_until(self, moment: int) -> None:
        with self.target.open("ab") as stream:
            stream.write(self.content[stream.tell() : self.offsets[bisect_left(self.times, moment)]])


def replay_town(site_path: Path, port: int, stopping: Callable[[], bool], announce: Callable[[str, str], None]) -> None:
    """`announce` is told the address and the password. The store and its user last only as long as this run."""
    with tempfile.TemporaryDirectory(prefix="mainswatch-") as scratch:
        store, password = Path(scratch, "store"), new_password()
        Users(store).add(USER, password, "operator")
        Database(store, create=True).close()
        plans, facts = site_plans(load_site(site_path), store, None, {})
        targets = [Path(scratch, plan.name.replace("/", "-") + Path(plan.source).suffix) for plan in plans]
        replays = [_DemoFile.of(Path(plan.source), target) for plan, target in zip(plans, targets, strict=True)]
        plans = [replace(plan, source=str(target)) for plan, target in zip(plans, targets, strict=True)]
        with serving(store, Listener(port)) as address, _replaying(replays):
            announce(address, password)
            Watch(plans, Settings(store), stopping, facts).run()


@contextmanager
def _replaying(replays: Sequence[_DemoFile]) -> Iterator[None]:
    over = threading.Event()

    def run() -> None:
        began, moment = time.monotonic(), MONDAY
        while moment < END and not over.wait(0.5):
            moment = MONDAY + int((time.monotonic() - began) * HOURS_A_SECOND * HOUR)
            for replay in replays:
                replay.write_until(moment)
        if moment >= END:
            log.info("The week is over, so the sources will soon count as quiet. Press Ctrl-C to stop.")

    for replay in replays:
        replay.write_until(MONDAY + HOUR)
    (thread := threading.Thread(target=run, name="replay", daemon=True)).start()
    try:
        yield
    finally:
        over.set()
        thread.join()
