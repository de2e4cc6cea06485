"""Marks: who made them, the alerts that they send, what they cover, and what they cure."""

import json
from functools import cache

import pytest

import mainswatch
from mainswatch.assess.planted.pcap import write_pcap
from mainswatch.assess.town.network import Strike, simulate
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, SECOND, to_nanos
from mainswatch.live.feedback import read_verdicts
from mainswatch.live.store import read_store
from tests.support import network
from tests.support.tables import frame_of
from tests.support.works import CUT, START, altered, held, plus, works

AT = CUT + 4 * DAY
RECALIBRATIONS = [("PRESSURE", 1.0), ("CONDUCTIVITY", 40.0)]
"""One breaks an equation, and the other is a lasting departure."""


@cache
def learned():
    return mainswatch.learn(works().between(START, CUT))


def recalibrated(tag, size):
    return altered(works(), tag, AT, 99 * DAY, plus(size))


@pytest.fixture
def watch(cli, store, tmp_path):
    """Watches `data` up to a moment, and gives the alerts that this sent."""
    learned().save(model := tmp_path / "model")
    path, alerts, seen = tmp_path / "live.csv", tmp_path / "alerts", []

    def run(data, until, model=model):
        if hasattr(data, "packets"):
            write_pcap(path, data.between(data.start, until))
        else:
            frame_of(data.between(CUT, until)).write_csv(path)
        assert cli("watch", model, "--source", path, "--store", store, "--once", "--alert", alerts).code == 0
        new = alerts.read_text().splitlines()[len(seen) :] if alerts.exists() else []
        seen.extend(new)
        return [json.loads(line) for line in new]

    return run


def phases(alerts):
    return [alert["metadata"]["uid"].partition(":")[2] for alert in alerts]


def test_a_mark_records_who_when_and_why_and_is_sent_also_for_a_closed_incident(watch, cli, store):
    data = altered(works(), "PRESSURE", AT, 3 * HOUR, plus(3))
    incident = watch(data, AT + 3 * DAY)[0]["finding_info"]["uid"]
    assert cli("incidents", store, "--fault", incident, "--by", "night shift", "--note", "Loose wire").code == 0
    (alert,) = watch(data, AT + 3 * DAY)
    assert (phases([alert]), alert["comment"]) == (["updated:1"], "Marked fault by night shift: Loose wire")
    cli("incidents", store, "--unmark", incident)
    assert phases(watch(data, AT + 3 * DAY)) == ["updated:2"]
    first, second = json.loads(cli("incidents", store, "--format", "json").out)["marks"]
    assert first == {"incident": incident, **alert["unmapped"]["review"]}
    assert (second["mark"], second["time"] >= first["time"]) == (None, True)
    assert "Marked fault by night shift: Loose wire" in " ".join(cli("incidents", store).out.split())
    assert "go with a mark" in cli("incidents", store, "--note", "why").refusal()


def test_a_running_watch_sends_a_mark_without_new_data(plant, start, cli, store, tmp_path):
    running = start(plant.model, plant.path)
    running.wait_to_say("opened", times=3)
    cli("incidents", store, "--acknowledge", plant.incidents[0]["id"], "--by", "day shift")
    running.wait_to_say("Acknowledged by day shift")


@pytest.mark.parametrize("mark", ["--acknowledge", "--fault"])
def test_more_of_the_same_keeps_its_mark_and_another_tag_does_not(mark, watch, cli, store):
    data = altered(recalibrated("PRESSURE", 3), "FLOW", AT + 12 * HOUR, DAY, plus(60))
    incident = watch(data, AT + 6 * HOUR)[0]["finding_info"]["uid"]
    cli("incidents", store, mark, incident)
    assert phases(watch(data, AT + 11 * HOUR)) == ["updated:1"]
    assert read_store(store).entries[0].mark
    assert "New evidence came" in watch(data, AT + 18 * HOUR)[0]["comment"]
    assert read_store(store).entries[0].mark is None


def test_an_attack_within_a_benign_network_incident_is_sent_and_not_learned(watch, cli, store, tmp_path):
    cut = network.START + 30 * MINUTE
    strikes = [Strike("port-scan", cut + MINUTE, 200 * SECOND), Strike("first-write", cut + 3 * MINUTE)]
    traffic, _ = simulate(network.START, 40 * MINUTE, network.NETWORK, strikes)
    mainswatch.learn(traffic.between(traffic.start, cut)).save(model := tmp_path / "network.model")
    new = traffic.between(cut, traffic.end)
    incident = watch(new, cut + 2 * MINUTE, model)[0]["finding_info"]["uid"]
    cli("incidents", store, "--benign", incident)
    watch(new, cut + 150 * SECOND, model)
    assert len(read_verdicts(store).benign) == 1
    assert any("New evidence came" in alert.get("comment", "") for alert in watch(new, new.end, model))
    assert not read_verdicts(store).benign


@pytest.mark.parametrize(("tag", "size"), RECALIBRATIONS)
def test_benign_cures_a_recalibration_and_a_later_attack_is_its_own_incident(tag, size, watch, cli, store):
    attack = AT + 12 * DAY
    data = altered(recalibrated(tag, size), tag, attack, 12 * HOUR, plus(size))
    incident = watch(data, AT + 9 * HOUR)[0]["finding_info"]["uid"]
    cli("incidents", store, "--benign", incident, "--note", "Recalibrated")
    assert phases(watch(data, attack)) == ["updated:1", "closed"]
    (opened, *_) = watch(data, attack + 12 * HOUR)
    assert (phases([opened]), opened["resources"][0]["name"], opened["status"]) == (["opened"], tag, "New")
    assert to_nanos(read_store(store).entries[0].incident.end, None) <= AT + 9 * HOUR


def test_benign_does_not_silence_a_safe_range(watch, cli, store, tmp_path):
    settings = {"safe_ranges": {"CONDUCTIVITY": [0, 460]}}
    mainswatch.learn(works().between(START, CUT), settings=settings).save(model := tmp_path / "safe.model")
    data = recalibrated("CONDUCTIVITY", 100)
    cli("incidents", store, "--benign", watch(data, AT + 9 * HOUR, model)[0]["finding_info"]["uid"])
    assert phases(watch(data, AT + DAY, model)) == ["updated:1"]


@pytest.mark.parametrize(("tag", "size"), RECALIBRATIONS)
def test_learning_from_the_store_takes_the_new_level_as_the_only_one(tag, size, watch, cli, store, tmp_path):
    data, later = recalibrated(tag, size), AT + 2 * DAY
    cli("incidents", store, "--benign", watch(data, later)[0]["finding_info"]["uid"])
    frame_of(data.between(START, later)).write_csv(history := tmp_path / "history.csv")
    outcome = cli("learn", history, "--store", store, "-o", model := tmp_path / "again.model")
    said = " ".join(outcome.out.split())
    assert float(said.partition(f"{tag} has read ")[2].split()[0]) == pytest.approx(size, rel=0.2)
    assert not mainswatch.load(model).scan(data.between(later, later + 7 * DAY)).incidents
    undone = altered(data, tag, later + 4 * DAY, 12 * HOUR, plus(-size))
    assert mainswatch.load(model).scan(undone.between(later, later + 7 * DAY)).incidents[0].assets[0].name == tag


def test_a_benign_upset_that_passed_moves_no_readings(watch, cli, store, tmp_path):
    data = altered(works(), "CONDUCTIVITY", AT, DAY, held)
    cli("incidents", store, "--benign", watch(data, AT + 3 * DAY)[0]["finding_info"]["uid"])
    frame_of(data.between(START, AT + 3 * DAY)).write_csv(history := tmp_path / "history.csv")
    outcome = cli("learn", history, "--store", store, "-o", tmp_path / "again.model")
    assert (outcome.code, "has read" in outcome.out) == (0, False)


@pytest.mark.parametrize(("tag", "size"), RECALIBRATIONS)
def test_a_site_is_cured_too_and_learns_again_only_once_its_history_holds_the_mark(tag, size, cli, tmp_path):
    data, later = recalibrated(tag, size), AT + 2 * DAY
    (site := tmp_path / "SITE.toml").write_text(
        '[zones.a.process]\nnormal = "old*.csv"\nnew = "new.csv"\nsource = "live.csv"'
    )
    for name, since, until in [("old", START, CUT), ("live", CUT, later), ("new", later, later + 7 * DAY)]:
        frame_of(data.between(since, until)).write_csv(tmp_path / f"{name}.csv")
    cli("watch", site, "--once")
    cli("incidents", tmp_path / "store", "--benign", read_store(tmp_path / "store").entries[0].incident.id)
    frame_of(data.between(CUT, later + 7 * DAY)).write_csv(tmp_path / "live.csv")
    assert "learned its model" not in cli("watch", site, "--once").err
    assert [(entry.status, entry.mark) for entry in read_store(tmp_path / "store").entries] == [("closed", "benign")]
    assert "1 case" in cli("run", site).out
    frame_of(data.between(CUT, later)).write_csv(tmp_path / "old2.csv")
    assert "no incidents" in cli("run", site).out
    undone = altered(data, tag, later + 4 * DAY, 12 * HOUR, plus(-size))
    frame_of(undone.between(later, later + 7 * DAY)).write_csv(tmp_path / "new.csv")
    outcome = cli("run", site)
    assert ("1 case" in outcome.out, "Learned" in outcome.err) == (True, False)
