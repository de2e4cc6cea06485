"""Brokers and servers that send what could blind a watch, or make it see what is not there."""

import json
import shutil
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from itertools import count

import polars as pl
import pytest

import mainswatch
from mainswatch.live.database import Database
from mainswatch.live.store import read_store
from tests.support.peers import HOST, Broker, OpcUaServer, certificate, free_port
from tests.support.watching import judged_until, stored

TAGS = ["level", "flow", "pressure"]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Of three tags that are read every second."""
    seconds, start = pl.int_range(3000, eager=True), datetime(2025, 1, 1, tzinfo=UTC)
    level = (seconds / 40).sin() + (seconds * 7919 % 101) / 5000
    times = pl.datetime_range(start, start + timedelta(seconds=2999), "1s", eager=True)
    frame = pl.DataFrame({"time": times, **{tag: level * scale for scale, tag in enumerate(TAGS, 1)}})
    mainswatch.learn(frame.with_columns(pl.col("time").dt.replace_time_zone(None))).save(
        path := tmp_path_factory.mktemp("model") / "model"
    )
    return path


def test_readings_of_bad_quality_do_not_count_as_being_heard(model, start, store, tmp_path):
    with Broker(tmp_path) as broker:
        watch = start(model, f"mqtt://{HOST}:{broker.port}", "--quiet-after", "2s")
        watch.wait_to_say("subscribed")
        bad = [(f"a/{tag}", json.dumps({"v": 0.5, "q": False})) for tag in TAGS]
        watch.wait_for(lambda: broker.publish(bad) or stored(store))
    assert stored(store)[0]["pattern"] == "quiet source"


def test_a_retained_value_without_a_time_is_no_reading(model, start, store, tmp_path):
    with Broker(tmp_path) as broker:
        broker.publish([(f"a/{tag}", "0.5") for tag in TAGS], retain=True)
        watch = start(model, f"mqtt://{HOST}:{broker.port}", "--quiet-after", "2s")
        watch.wait_to_say("subscribed")
        watch.wait_for(lambda: stored(store))
        assert watch.stop() == 0
    scan = read_store(store).scans[""]
    assert scan.start == scan.end


def test_no_value_holds_over_a_restart_of_the_broker(model, start, store, tmp_path):
    """Held values would be judged, and a level that stands at 90 is in alarm."""
    wild, usual = ([(f"a/{tag}", value) for tag in TAGS] for value in ("90", "0"))
    with Broker(tmp_path) as broker:
        watch = start(model, f"mqtt://{HOST}:{broker.port}", environment={"TZ": "UTC"})
        watch.wait_to_say("subscribed")
        watch.wait_for(lambda: broker.publish(wild) or stored(store))
        broker.stop()
        stopped = datetime.now(UTC).replace(tzinfo=None)
        time.sleep(4)
        broker.start()
        watch.wait_to_say("subscribed", times=2)
        resumed = datetime.now(UTC).replace(tzinfo=None)
        watch.wait_for(lambda: broker.publish(usual) or judged_until(store) > resumed.isoformat())
        assert watch.stop() == 0
    assert datetime.fromisoformat(stored(store)[0]["end"]) <= stopped + timedelta(seconds=2)


def test_a_second_topic_does_not_overwrite_a_tag(plant, start, store, tmp_path):
    rows = pl.read_csv(plant.path).to_dicts()
    tag = next(name for name in rows[0] if name != "time")
    messages = []
    for row in rows:
        messages += [(f"north/{tag}", json.dumps({"time": row["time"], "value": row.pop(tag)}))]
        messages += [(f"setpoints/{tag}", json.dumps({"time": row["time"], "value": 999})), ("all", json.dumps(row))]
    with Broker(tmp_path) as broker:
        watch = start(plant.model, f"mqtt://{HOST}:{broker.port}")
        watch.wait_to_say("subscribed")
        broker.publish(messages)
        watch.wait_for(lambda: stored(store) == plant.incidents)
        watch.wait_to_say(f"'north/{tag}' and 'setpoints/{tag}' both give {tag}")


def test_the_same_tag_within_json_on_a_second_topic_is_left_out_too(plant, start, store, tmp_path):
    rows = pl.read_csv(plant.path).to_dicts()
    pairs = [(("north", row), ("setpoints", {"time": row["time"], "HILL_LEVEL": 999.0})) for row in rows]
    with Broker(tmp_path) as broker:
        watch = start(plant.model, f"mqtt://{HOST}:{broker.port}")
        watch.wait_to_say("subscribed")
        broker.publish([(topic, json.dumps(content)) for pair in pairs for topic, content in pair])
        watch.wait_for(lambda: stored(store) == plant.incidents)
        watch.wait_to_say("'north' and 'setpoints' both give HILL_LEVEL")


def test_a_tag_that_goes_bad_is_an_incident_a_metric_and_a_health_problem(start, store, tmp_path):
    seconds = pl.int_range(300, eager=True)
    level = (seconds / 4).sin() + (seconds * 7919 % 101) / 50
    frame = pl.DataFrame({"time": seconds + 1_700_000_000, **dict.fromkeys(TAGS, level)})
    mainswatch.learn(frame).save(model := tmp_path / "model")
    port, ticks = free_port(), count()

    def get(path):
        with closing(HTTPConnection(HOST, port)) as connection:
            connection.request("GET", path)
            return (answer := connection.getresponse()).status, answer.read().decode()

    def after_sending(tags, condition):
        server.set(datetime.now(UTC), dict.fromkeys(tags, next(ticks) * 7919 % 101 / 50))
        return condition()

    with OpcUaServer(TAGS) as server:
        server.start()
        watch = start(model, server.url, "--metrics", port, "--quiet-after", "3s")
        watch.wait_to_say("subscribed")
        watch.wait_for(lambda: after_sending(TAGS, lambda: judged_until(store) and get("/health")[0] == 200))
        server.set(datetime.now(UTC), {"level": None})
        watch.wait_for(lambda: after_sending(TAGS[1:], lambda: "level stopped reporting" in watch.said))
        watch.wait_for(
            lambda: after_sending(TAGS[1:], lambda: "no usable readings of 1 tag: level" in get("/health")[1])
        )
        assert get("/health")[0] == 503
        assert 'mainswatch_assets_silent{feed="process"} 1.0' in get("/metrics")[1]
        watch.wait_for(lambda: after_sending(TAGS, lambda: get("/health")[0] == 200))


def test_the_session_moves_with_the_store(plant, start, store, tmp_path):
    messages = [("plant", json.dumps(row)) for row in pl.read_csv(plant.path).to_dicts()]
    with Broker(tmp_path) as broker:
        watch = start(plant.model, address := f"mqtt://{HOST}:{broker.port}")
        watch.wait_to_say("subscribed")
        assert watch.stop() == 0
        broker.publish(messages)
        shutil.move(store, moved := tmp_path / "moved")
        start(plant.model, address, "--store", moved).wait_for(lambda: stored(moved) == plant.incidents)


def test_a_broker_that_asks_for_a_certificate_gets_ours(plant, start, tmp_path):
    theirs, ours = certificate(tmp_path), certificate(tmp_path, "watch")
    environment = {"MAINSWATCH_TLS_CERTIFICATE": str(ours[0]), "MAINSWATCH_TLS_KEY": str(ours[1])}
    with Broker(tmp_path, theirs, client=ours[0]) as broker:
        address = f"mqtts://{HOST}:{broker.port}"
        start(plant.model, address, "--ca-file", theirs[0], environment=environment).wait_to_say("subscribed")


@pytest.mark.parametrize("from_the_start", [False, True])
def test_one_value_stamped_an_hour_ahead_moves_no_clock(model, from_the_start, start, store):
    def is_current(since):
        server.set(datetime.now(UTC), dict.fromkeys(TAGS[1:], time.time() % 1 / 1000))
        return judged_until(store) > since.replace(tzinfo=None).isoformat()

    with OpcUaServer(TAGS) as server:
        server.set(began := datetime.now(UTC), dict.fromkeys(TAGS, 0.0))
        if from_the_start:
            server.set(began + timedelta(hours=1), {"level": 0.001})
        server.start()
        watch = start(model, server.url, environment={"TZ": "UTC"})
        watch.wait_to_say("subscribed")
        watch.wait_for(lambda: is_current(began + timedelta(seconds=3)) and read_store(store).scans[""].start.year)
        server.set((stamped := datetime.now(UTC)) + timedelta(hours=1), {"level": 0.002})
        watch.wait_for(lambda: is_current(stamped + timedelta(seconds=3)))
        assert watch.stop() == 0
    assert "" < judged_until(store) < (datetime.now(UTC) + timedelta(minutes=1)).isoformat()
    assert "stamped over a minute ahead" in watch.said


def test_a_servers_limits_are_kept_and_its_refusal_is_named(model, start, tmp_path):
    own, theirs = certificate(tmp_path, "watch", "urn:mainswatch"), certificate(tmp_path, "server")
    security = f"Aes256_Sha256_RsaPss,SignAndEncrypt,{own[0]},{own[1]},{theirs[0]}"
    with OpcUaServer(TAGS, theirs, "Aes256Sha256RsaPss", per_call=1, most=2) as server:
        server.start()
        watch = start(model, server.url, environment={"MAINSWATCH_OPCUA_SECURITY": security})
        watch.wait_to_say("subscribed to 2 tags")
        watch.wait_to_say("it answered BadTooManyMonitoredItems for 1 tag")
    assert "no variable" not in watch.said


def test_an_unknown_security_policy_is_refused(model, cli, store, monkeypatch):
    monkeypatch.setenv("MAINSWATCH_OPCUA_SECURITY", "Basic512,Sign,a,b,c")
    refusal = cli("watch", model, "--source", f"opc.tcp://{HOST}:1", "--store", store).refusal()
    assert "Aes256_Sha256_RsaPss" in refusal


def test_a_commit_syncs_the_folder_too(tmp_path):
    database = Database(tmp_path, create=True)
    with database.transaction() as sql:
        assert sql.execute("PRAGMA synchronous").fetchone() == (3,)
    database.close()
