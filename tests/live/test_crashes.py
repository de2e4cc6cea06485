"""Kills, a full disk, and a second watch."""

import json
import os
import random
import resource
import signal
import sqlite3
import subprocess
import time
from contextlib import closing
from itertools import pairwise

import pytest

from mainswatch.live.store import read_store
from tests.formats.record import HERE
from tests.support.watching import judged_until, stored


def alert_ids(path):
    """Without updates, whose number depends on when the watch looked. None may come twice."""
    ids = [json.loads(line)["metadata"]["uid"] for line in path.read_text().splitlines()]
    assert len(set(ids)) == len(ids)
    return [own for own in ids if ":updated:" not in own]


def expected_ids(case):
    """The last incident is still open."""
    return [f"{incident['id']}:{phase}" for incident in case.incidents for phase in ("opened", "closed")][:-1]


def is_sound(store):
    with closing(sqlite3.connect(store / "store.sqlite")) as database:
        return database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_fifty_kills_lose_nothing_and_double_nothing(cases, start, store, tmp_path):
    """Half of the kills come at a random time after a start, and half in the midst of the next write to the store."""
    case, path, alerts = cases("on change"), tmp_path / "live.csv", tmp_path / "alerts.jsonl"
    chance, content, known = random.Random(0), case.content, 0
    for number, (first, last) in enumerate(pairwise([0, *sorted(chance.sample(range(len(content)), 49)), None])):
        with path.open("ab") as stream:
            stream.write(content[first:last])
        watch = start(case.model, path, "--alert", alerts)
        if number % 10:
            watch.wait_to_say("Watching")
        if number % 2:
            log = store / "store.sqlite-wal"
            deadline, written = time.monotonic() + 3, log.stat().st_mtime_ns
            while log.stat().st_mtime_ns == written and time.monotonic() < deadline:
                time.sleep(0.0002)
        time.sleep(chance.random() * (0.001 if number % 2 else 0.2))
        assert watch.stop(signal.SIGKILL) == -signal.SIGKILL
        if stored(store) is not None:
            firm = [entry.incident.id for entry in read_store(store).entries if entry.status != "draft"]
            assert firm == [incident["id"] for incident in case.incidents[: len(firm)]]
            assert len(firm) >= known
            known = len(firm)
    assert start(case.model, path, "--alert", alerts, "--once").finish() == 0
    assert stored(store) == case.incidents
    assert alert_ids(alerts) == expected_ids(case)
    assert is_sound(store)


def test_a_store_of_format_1_migrates_whole_also_after_a_kill_in_the_midst_of_it(start, store, tmp_path):
    store.mkdir()
    (path := store / "store.sqlite").write_bytes((HERE / "stores-1" / "process-1.sqlite").read_bytes())
    with closing(sqlite3.connect(path)) as sql, sql:
        copy = "INSERT INTO incidents SELECT feed, ?, raised, 'closed', 1, ?, document FROM incidents LIMIT 1"
        sql.executemany(copy, [(f"{number:08}", None if number % 7 else "benign") for number in range(5000)])
    before = read_store(store)
    (source := tmp_path / "empty.csv").touch()

    def version():
        with closing(sqlite3.connect(path)) as sql:
            return sql.execute("PRAGMA user_version").fetchone()[0]

    watch = start(HERE / "models-1" / "relations.model", source)
    watch.wait_for((store / "store.sqlite-journal").exists)
    watch.kill()
    assert (store / "store.sqlite-journal").exists()
    assert version() == 1
    assert read_store(store) == before
    start(HERE / "models-1" / "relations.model", source).wait_to_say("Watching")
    after = read_store(store)
    assert (version(), len(after.reviews)) == (2, 715)
    assert [(e.incident, e.status, e.mark) for e in after.entries] == [
        (e.incident, e.status, e.mark) for e in before.entries
    ]
    assert is_sound(store)


def test_a_reader_that_hangs_does_not_hold_the_watch_up(plant, start, store, tmp_path):
    (path := tmp_path / "live.csv").write_bytes(b"".join(plant.lines[:50]))
    watch = start(plant.model, path)
    watch.wait_for(lambda: judged_until(store))
    with closing(sqlite3.connect(store / "store.sqlite", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM incidents")
        path.write_bytes(plant.content)
        watch.wait_for(lambda: stored(store) == plant.incidents)
    assert "paused" not in watch.said


@pytest.fixture
def small_disk(store):
    """The store is on a file system of 1 MB."""
    store.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", store]
    if os.geteuid() or subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("a tmpfs cannot be mounted here; the test with a limit on file size stands in")
    yield
    subprocess.run(["umount", "--lazy", store], check=True)


def fill_disk(store, watch):
    with (store / "filler").open("wb", buffering=0) as filler, pytest.raises(OSError, match="No space"):
        while True:
            filler.write(bytes(4096))
    return (store / "filler").unlink


def limit_file_size(store, watch):
    """The log must stay writable, and the journal of any commit is larger than this."""
    resource.prlimit(watch.pid, resource.RLIMIT_FSIZE, (8000, resource.RLIM_INFINITY))
    return lambda: resource.prlimit(watch.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it needs Linux")
@pytest.mark.parametrize("fill", [fill_disk, limit_file_size])
def test_a_full_disk_pauses_the_watch_and_loses_nothing(fill, request, plant, start, store, tmp_path, cli):
    if fill is fill_disk:
        request.getfixturevalue("small_disk")
    path, alerts, lines = tmp_path / "live.csv", tmp_path / "alerts.jsonl", plant.lines

    def run_out_of_space(more):
        free = fill(store, watch)
        with path.open("ab") as stream:
            stream.writelines(more)
        watch.wait_to_say("reading is paused", times=watch.said.count("working again") + 1)
        assert cli("incidents", store).code == 0
        return free

    path.write_bytes(b"".join(lines[:50]))
    watch = start(plant.model, path, "--alert", alerts)
    watch.wait_for(lambda: judged_until(store))
    free = run_out_of_space(lines[50:280])
    assert stored(store) == []
    free()
    watch.wait_to_say("working again")
    watch.wait_for(lambda: alerts.exists() and len(alert_ids(alerts)) >= 2 and not waiting(store))
    run_out_of_space(lines[280:])
    assert watch.stop() == 2
    assert "Check the disk's free space" in watch.said
    (store / "filler").unlink(missing_ok=True)
    assert start(plant.model, path, "--alert", alerts, "--once").finish() == 0
    assert stored(store) == plant.incidents
    assert alert_ids(alerts) == expected_ids(plant)
    assert is_sound(store)


def waiting(store):
    with closing(sqlite3.connect(store / "store.sqlite")) as database:
        return database.execute("SELECT count(*) FROM outbox").fetchone()[0]


def test_a_second_watch_is_refused_until_the_first_has_died(plant, start, store, cli):
    watch = start(plant.model, plant.path)
    watch.wait_to_say("Watching")
    second = ("watch", plant.model, "--source", plant.path, "--store", store, "--once")
    assert "another watch is already using this store" in cli(*second).refusal()
    watch.stop(signal.SIGKILL)
    assert cli(*second).code == 0
    assert stored(store) == plant.incidents
