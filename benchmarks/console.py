"""The console beside a watch of 1,000 tags, with 100,000 incidents stored: `python -m benchmarks.console`.

The browsers are threads that send what an open first screen does, and a search every ten seconds. Real ones would
draw their charts on other machines.
"""

import json
import random
import statistics
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx2
import psutil

from benchmarks.common import print_table
from benchmarks.live import COMMAND, SOURCES, TAGS, cpu_seconds, learned, readings, watching
from mainswatch.console.overview import FRESH
from mainswatch.console.users import Users, new_password
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.incident import SEVERITIES, Incident, Suspect
from mainswatch.export.documents import incident_document
from mainswatch.incidents.layout import SiteLayout
from mainswatch.live.cases import SiteFacts, save_site
from mainswatch.live.database import Database
from mainswatch.live.schema import PUT_INCIDENT, searchable
from tests.support.peers import HOST, Webhook, free_port
from tests.support.watching import wait_for

STORED, BROWSERS, ATTACKS, ATTACK_EVERY = 100_000, 20, 5, 10
PAGES = {
    "the first screen": "/",
    "a search for a tag": "/incidents?q=tag_0777",
    "a search for what is not there": "/incidents?q=nothing+here&severity=medium",
    "the last page of all": "/incidents?page=1990",
    "an incident, with those like it": f"/incident?id={STORED - 500:08x}",
}


def fill(store: Path) -> None:
    """One incident every five minutes, each with five tags. One in ten has a mark and a note."""
    chance, now = random.Random(0), datetime.now(UTC).replace(microsecond=0)
    with closing(Database(store, create=True)) as database, database.transaction(write=True) as sql:
        for number in range(STORED - 100):
            start, tags = now - timedelta(minutes=5 * (STORED - number)), chance.sample(TAGS, 5)
            assets = tuple(Suspect(tag, 0.2, f"read 52.1, but {tags[0]} and {tags[1]} imply 47.3") for tag in tags)
            times, summary = (start, start, start + timedelta(minutes=1)), f"{tags[0]} stopped following {tags[1]}"
            incident = Incident(f"{number:08x}", *times, chance.choice(SEVERITIES), 9.0, summary, assets, "offset")
            mark, document = None if number % 10 else "fault", json.dumps(incident_document(incident))
            sql.execute(PUT_INCIDENT, ["", incident.id, "closed", 1, mark, None, *searchable(incident), document])
        sql.execute(
            "INSERT INTO marks SELECT NULL, feed, id, mark, 'a', 0, 'A loose wire', 1 FROM incidents WHERE mark "
            "NOT NULL"
        )


@contextmanager
def browsing(address: str, cookies: httpx2.Cookies, count: int):
    over = threading.Event()

    def browse(number: int) -> None:
        with httpx2.Client(base_url=address, cookies=cookies, trust_env=False, timeout=60) as client:
            version, turn = "", number
            over.wait(2 * number / count)
            while not over.wait(2):
                version = client.get("/now", params={"version": version}).json().get("version", version)
                if (turn := turn + 1) % 5 == 0:
                    client.get("/incidents", params={"q": TAGS[turn]}).raise_for_status()

    threads = [threading.Thread(target=browse, args=[number]) for number in range(count)]
    for thread in threads:
        thread.start()
    yield
    over.set()
    for thread in threads:
        thread.join()


def main(folder: Path) -> None:
    model, store, heard = learned(folder, SECOND, int(time.time())), folder / "store", {}
    store.mkdir()
    fill(store)
    Users(store).add("shift", password := new_password(), "viewer")

    def note(body: str) -> int:
        if (alert := json.loads(body))["activity_name"] == "Create":
            heard[alert["time"] // 1000] = time.time()
        return 204

    def feed(seconds: int, first_tag: int | None = None) -> list[float]:
        """One row a second, on the second. Gives the time from each attack's first row to its alert."""
        first = int(time.time()) + 1
        for now in range(first, first + seconds):
            row, (attack, second) = readings(now, 1)[0], divmod(now - first, ATTACK_EVERY)
            if first_tag is not None and 0 < second <= 3:
                row[first_tag + 10 * attack :: 100] += 5
            time.sleep(max(now - time.time(), 0))
            send(now, row)
        return [when - raised for raised, when in heard.items() if raised >= first]

    with ExitStack() as stack:
        hook, (source, send) = stack.enter_context(Webhook(answer=note)), SOURCES["a growing CSV"](folder, stack)
        stack.enter_context(watching(model, source, store, f"--alert=http://{HOST}:{hook.port}"))
        feed(12)
        port, log = free_port(), stack.enter_context((folder / "console.log").open("wb"))
        server = psutil.Popen(
            [*COMMAND, "serve", str(store), "--port", str(port)], stderr=log, stdin=subprocess.DEVNULL
        )
        stack.callback(lambda: (server.terminate(), server.wait()))
        wait_for(lambda: feed(1) or "console is at" in (folder / "console.log").read_text())
        client = stack.enter_context(httpx2.Client(base_url=(address := f"http://{HOST}:{port}"), trust_env=False))
        client.post("/login", data={"name": "shift", "password": password})
        rows = []
        for count in (0, BROWSERS):
            with browsing(address, client.cookies, count):
                before = cpu_seconds(server)
                delays = feed(ATTACKS * ATTACK_EVERY, 50 * bool(count))
                share = (cpu_seconds(server) - before) / (ATTACKS * ATTACK_EVERY)
            rows.append([count, ", ".join(f"{delay:.2f}" for delay in delays), f"{share:.0%}"])
        print_table(["browsers", "each alert, s after its row", "the console, of one core"], rows)

        def seconds(path: str) -> str:
            """The median of three, none from the cache."""
            answers = [time.sleep(FRESH) or client.get(path).raise_for_status() for _ in range(3)]
            return f"{statistics.median(answer.elapsed.total_seconds() for answer in answers):.2f}"

        plain = [seconds(path) for path in PAGES.values()]
        with closing(Database(store)) as database, database.transaction(write=True) as sql:
            save_site(sql, SiteFacts("A site", SiteLayout()))
        print_table(["page", "seconds", "in a site"], zip(PAGES, plain, map(seconds, PAGES.values()), strict=True))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
