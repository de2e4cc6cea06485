"""MQTT and OPC UA, against real peers that stop and start again."""

import json
import signal
import time
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

import mainswatch
from mainswatch.live.plan import Settings
from mainswatch.live.planning import model_plan
from mainswatch.live.sources.names import Names
from mainswatch.live.sources.payloads import PayloadError, Payloads
from mainswatch.live.watch import Watch
from tests.support.peers import HOST, Broker, OpcUaServer, certificate
from tests.support.watching import PATIENCE, judged_until, stored

NOW = datetime(2025, 1, 1, tzinfo=UTC)


def data_set(fields, **header):
    """A network message of OPC UA PubSub."""
    message = {"DataSetWriterId": 1, "Timestamp": "2025-01-02T00:00:00Z", **header, "Payload": fields}
    return json.dumps({"MessageId": "1", "MessageType": "ua-data", "PublisherId": "p", "Messages": [message]})


@pytest.mark.parametrize(
    ("topic", "payload", "expected"),
    [
        ("plant/l_t1", "2.5", [(NOW, "L_T1", 2.5)]),
        ("plant/Tank 1/Pump", "Running", [(NOW, "Tank 1/Pump", "Running")]),
        ("plant/Tank 1/Pump", "true", [(NOW, "Tank 1/Pump", 1.0)]),
        ("plant/L_T1", "NaN", [(NOW, "L_T1", None)]),
        ("plant", '{"time": "2025-01-02", "L_T1": 2, "other": 3}', [("2025-01-02", "L_T1", 2.0)]),
        ("plant", '{"timestamp": 17e8, "state": {"L_T1": 2.5}, "malicious": false}', [(17e8, "L_T1", 2.5)]),
        ("plant", '{"ts": 17e11, "values": {"Tank 1": {"Pump": 0}}}', [(17e11, "Tank 1/Pump", 0.0)]),
        ("plant/L_T1", '{"value": 2, "t": 17e8}', [(17e8, "L_T1", 2.0)]),
        ("plant/L_T1", '{"value": 2, "quality": "Bad"}', [(NOW, "L_T1", None)]),
        ("plant", '{"timestamp": 5, "values": [{"id": "PLC.L_T1", "v": 2, "q": true, "t": 7}]}', [(7, "L_T1", 2.0)]),
        ("plant", '[{"tag": "L_T1", "value": 1}, {"tag": "new", "value": 2}]', [(NOW, "L_T1", 1.0)]),
        ("plant", '{"L_T1": 1}\n{"L_T1": 2}\n', [(NOW, "L_T1", 1.0), (NOW, "L_T1", 2.0)]),
        ("plant/L_T1", '{"value": 2, "quality": 0}', [(NOW, "L_T1", 2.0)]),
        ("plant/L_T1", '{"value": 2, "quality": 64}', [(NOW, "L_T1", None)]),
        ("plant/L_T1", '{"value": 2, "quality": 2147483648}', [(NOW, "L_T1", None)]),
        ("plant/L_T1", '{"value": 2, "q": false}', [(NOW, "L_T1", None)]),
        ("plant/L_T1", '[{"v": 2, "q": 192}, {"v": 0, "q": 0}]', [(NOW, "L_T1", 2.0), (NOW, "L_T1", None)]),
        ("plant/L_T1", '{"value": 2, "status": "BadSensorFailure"}', [(NOW, "L_T1", None)]),
        ("plant/L_T1", '{"value": 2, "status": "Good"}', [(NOW, "L_T1", 2.0)]),
        ("plant/L_T1", '{"value": 2, "status": false}', [(NOW, "L_T1", 2.0)]),
        ("plant/L_T1", '{"value": 2, "statusCode": 1073741824}', [(NOW, "L_T1", None)]),
        ("plant/L_T1", '{"value": 2, "statusCode": {"value": 0}}', [(NOW, "L_T1", 2.0)]),
        ("red", '{"topic": "ns=2;s=L_T1", "payload": 2.5, "_msgid": "a1"}', [(NOW, "L_T1", 2.5)]),
        ("red", '{"topic": "north", "payload": {"L_T1": 2.5}, "timestamp": 5}', [(5, "L_T1", 2.5)]),
        ("red", '{"topic": "L_T1", "payload": 2.5, "statusCode": {"value": 2147483648}}', [(NOW, "L_T1", None)]),
        ("ua", data_set({"L_T1": 2.5}), [("2025-01-02T00:00:00Z", "L_T1", 2.5)]),
        ("ua", data_set({"L_T1": {"Type": 11, "Body": 2.5}}), [("2025-01-02T00:00:00Z", "L_T1", 2.5)]),
        ("ua", data_set({"L_T1": {"Value": {"Type": 11, "Body": 2}, "SourceTimestamp": "X"}}), [("X", "L_T1", 2.0)]),
        ("ua", data_set({"L_T1": {"UaType": 11, "Value": 2, "SourceTimestamp": "X"}}), [("X", "L_T1", 2.0)]),
        ("ua", data_set({"L_T1": {"Status": {"Code": 2**31}, "SourceTimestamp": "X"}}), [("X", "L_T1", None)]),
        ("ua", data_set({"L_T1": 2.5}, Status=2**31), [("2025-01-02T00:00:00Z", "L_T1", None)]),
        ("ua", '{"MessageType": "ua-metadata", "MetaData": {"Fields": [{"Name": "L_T1", "BuiltInType": 11}]}}', []),
        ("plant/XL_T1", "2.5", []),
        ("plant/L_T1", '{"time": null, "L_T1": 1}', []),
        ("plant/L_T1", "", []),
    ],
    ids=lambda value: str(value)[:30],
)
def test_payloads(topic, payload, expected):
    payloads = Payloads(Names(["L_T1", "Tank 1/Pump"]), None, newcomers=False)
    assert payloads.readings(topic, payload.encode(), NOW) == expected


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Füllstand", "utf-8-sig"), ("Füllstand", "utf-16"), ("Füllstand", "cp1252"), ("Fu\u0308llstand", "utf-8")],
)
def test_a_payload_in_any_encoding(name, encoding):
    payload = json.dumps({"tag": name, "value": 2.5, "unit": "°C"}, ensure_ascii=False).encode(encoding)
    assert Payloads(Names(["Füllstand"]), None, False).readings("plant", payload, NOW) == [(NOW, "Füllstand", 2.5)]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"L_T1": ', "JSON that is not valid"),
        (b'{"L_T1": 2,}', "JSON that is not valid"),
        (b"[" * 100_000, "JSON that is not valid"),
        (b"\x40\x1c\xcc\xcd", "neither text nor Sparkplug"),
        (b" " * (16 * 2**20 + 1), "larger than 16 MB"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_a_payload_that_cannot_be_read_is_refused_with_its_cause(payload, cause):
    with pytest.raises(PayloadError, match=cause):
        Payloads(Names(["L_T1"]), None, False).readings("plant/L_T1", payload, NOW)


def test_mqtt_loses_nothing_while_the_broker_or_the_watch_is_down(plant, start, store, tmp_path):
    rows = pl.read_csv(plant.path).to_dicts()
    messages = [("plant/all", json.dumps(row)) for row in rows]
    keys, password = certificate(tmp_path), "correct horse"
    environment = {"MAINSWATCH_MQTT_USERNAME": "watch", "MAINSWATCH_MQTT_PASSWORD": password}
    with Broker(tmp_path, keys, ("watch", password)) as broker:
        command = (plant.model, f"mqtts://{HOST}:{broker.port}/plant/#", "--ca-file", keys[0])
        watch = start(*command, environment=environment)
        watch.wait_to_say("subscribed")
        broker.publish([("plant/all", b"\xff\x00"), *messages[:140], ("elsewhere", messages[-1][1])])
        watch.wait_for(lambda: stored(store))
        watch.wait_to_say("Left out for being neither text nor Sparkplug B: 1 message")
        broker.stop()
        watch.wait_to_say("Trying again")
        broker.start()
        broker.publish(messages[140:300])
        watch.wait_to_say("subscribed", times=2)
        watch.stop(signal.SIGKILL)
        broker.publish(messages[300:])
        watch = start(*command, environment=environment)
        watch.wait_for(lambda: judged_until(store) == plant.scan["end"])
        assert watch.stop() == 0
    assert stored(store) == plant.incidents
    assert password.encode() not in watch.log.read_bytes() + (store / "store.sqlite").read_bytes()


def test_mqtt_refuses_an_unknown_certificate_and_tells_of_a_wrong_password(plant, start, tmp_path):
    keys = certificate(tmp_path)
    with Broker(tmp_path, keys, ("watch", "right")) as broker:
        address = f"mqtts://watch:wr0ng-s3cret@{HOST}:{broker.port}"
        for flags, complaint in [((), "certificate is not trusted"), (("--ca-file", keys[0]), "the broker refused")]:
            watch = start(plant.model, address, *flags)
            watch.wait_to_say(complaint)
            assert watch.stop() == 0
            assert "subscribed" not in watch.said
            assert "s3cret" not in watch.said


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(plant, store, tmp_path, monkeypatch):
    """Mosquitto knows both, so its refusal of the first connection is put in its mouth."""
    from paho.mqtt.reasoncodes import ReasonCode

    from mainswatch.live.sources import mqtt

    connected, refusals = mqtt.MqttSource._on_connect, [ReasonCode(2, "Unsupported protocol version")]

    def on_connect(source, client, data, flags, reason, properties):
        connected(source, client, data, flags, refusals.pop() if refusals else reason, properties)

    monkeypatch.setattr(mqtt.MqttSource, "_on_connect", on_connect)
    messages = [("plant", json.dumps(row)) for row in pl.read_csv(plant.path).head(140).to_dicts()]
    deadline = time.monotonic() + PATIENCE

    def stopping():
        trouble = watch.feeds[0].source.trouble
        if messages and trouble.failures and not trouble.cause:
            broker.publish(messages)  # more than it sends ahead of acknowledgements
            messages.clear()
        return bool(stored(store)) or time.monotonic() > deadline

    with Broker(tmp_path) as broker:
        watch = Watch([model_plan(plant.model, f"mqtt://{HOST}:{broker.port}", None, {})], Settings(store), stopping)
        watch.run()
    assert stored(store)[0]["id"] == plant.incidents[0]["id"]


def test_bare_values_are_timed_as_they_arrive_and_hold_until_they_change(start, store, tmp_path):
    seconds = pl.int_range(3000, eager=True)
    level = (seconds / 40).sin() + (seconds * 7919 % 101) / 5000
    times = pl.datetime_range(NOW, NOW + timedelta(seconds=2999), "1s", eager=True)
    mainswatch.learn(pl.DataFrame({"time": times, "level": level, "flow": 2 * level})).save(model := tmp_path / "model")
    with Broker(tmp_path) as broker:
        watch = start(model, f"mqtt://{HOST}:{broker.port}")
        watch.wait_to_say("subscribed")
        began = datetime.now(UTC).replace(microsecond=0)
        watch.wait_for(lambda: broker.publish([("a/level", "0.5"), ("a/flow", "90")]) or "opened" in watch.said)
        assert watch.stop() == 0
    incident = stored(store)[0]
    assert incident["assets"][0]["name"] == "flow"
    assert began - timedelta(seconds=1) <= datetime.fromisoformat(incident["raised"]) <= datetime.now(UTC)


def test_opc_ua_gives_what_a_scan_finds_over_a_restart_of_the_server(plant, start, store, tmp_path):
    rows = pl.read_csv(plant.path, try_parse_dates=True).with_columns(pl.col("time").dt.replace_time_zone("UTC"))
    rows = [(row.pop("time"), row) for row in rows.to_dicts()]
    own, theirs = certificate(tmp_path, "watch", "urn:mainswatch"), certificate(tmp_path, "server")
    security = f"Basic256Sha256,SignAndEncrypt,{own[0]},{own[1]},{theirs[0]}"

    def play(server, first, last):
        for start in range(first, last, 90):  # within what the server queues for each variable
            for row in (part := rows[start : min(start + 90, last)]):
                server.set(*row)
            watch.wait_for(lambda: judged_until(store) > part[-1][0].isoformat())

    with OpcUaServer(list(rows[0][1]), theirs) as server:
        server.set(*rows[0])
        server.start()
        environment = {"MAINSWATCH_OPCUA_SECURITY": security, "TZ": "UTC"}
        watch = start(plant.model, server.url, "--lateness", "1d", environment=environment)
        watch.wait_for(lambda: judged_until(store))
        play(server, 1, 120)
        server.stop()
        watch.wait_to_say("Trying again")
        server.set(*rows[120])
        server.start()
        watch.wait_for(lambda: judged_until(store) > rows[120][0].isoformat())
        play(server, 121, len(rows))
        watch.wait_for(lambda: stored(store) == plant.incidents)
        assert watch.stop() == 0
        assert server.writes == 0
