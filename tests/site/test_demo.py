import json
import shlex
import time

import httpx2
import pytest

from mainswatch.cli.app import main
from mainswatch.console import demo
from mainswatch.errors import InputError
from mainswatch.site.demo import next_steps, write_demo
from tests.support.watching import PATIENCE


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "my town"
    with pytest.raises(SystemExit, match="0"):
        main(["demo", "-o", str(folder)])
    return folder


def test_the_attack_is_one_case_in_order_and_the_fault_elsewhere_is_not_joined(cli, town):
    outcome = cli("run", town / "SITE.toml", "--format", "json")
    assert outcome.err == ""
    attack, fault, work = json.loads(outcome.out)["cases"]
    assert (attack["zones"], attack["severity"]) == (["Hill"], "critical")
    assert [event["kind"] for event in attack["events"]] == ["network", "network", "process", "meters"]
    assert [event["start"][:13] for event in attack["events"][:3]] == [f"2025-05-14T{h}" for h in ("09", "13", "14")]
    assert {check["asset"] for check in attack["check_first"]} >= {"10.20.0.66", "10.20.0.102", "HILL_LEVEL"}
    assert (fault["zones"], fault["maintenance"]) == (["Harbour"], False)
    assert attack["start"] < fault["start"] < attack["end"]
    assert work["maintenance"]


def test_a_second_demo_says_that_it_is_simulated_and_leaves_other_files_alone(cli, town):
    (town / "notes.txt").write_text("mine")
    outcome = cli("demo", "-o", town)
    assert outcome.code == 0
    assert "simulated" in outcome.out.splitlines()[0]
    assert outcome.out.endswith(f"Report: {town / 'report.html'}\n")
    assert (town / "notes.txt").read_text() == "mine"


def test_the_commands_that_it_suggests_work(cli, town):
    commands = [shlex.split(line)[1:] for line in next_steps(town) if line.startswith("  mainswatch")]
    assert [cli(*command).code for command in commands] == [0, 0, 0]


def test_its_attack_list_scores_a_scan(cli, town, tmp_path):
    model, week = town / "models" / "Hill.network.model", town / "hill" / "network-week.pcap"
    cli("scan", model, week, "--format", "json", "-o", tmp_path / "found.json")
    assert "2 of 2" in cli("evaluate", tmp_path / "found.json", "--truth", town / "hill" / "network-attacks.csv").out


@pytest.mark.parametrize("name", ["SITE.toml", "report.html"])
def test_it_replaces_no_file_that_it_did_not_write(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: the demo would replace"):
        write_demo(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_watch_of_it_has_the_cases_of_a_run_and_sends_one_critical_alert(cli, town, tmp_path):
    store, path = tmp_path / "store", tmp_path / "alerts.jsonl"
    assert cli("watch", town / "SITE.toml", "--once", "--store", store, "--alert", path).code == 0
    ran = json.loads(cli("run", town / "SITE.toml", "--format", "json").out)["cases"]
    assert json.loads(cli("incidents", store, "--format", "json").out)["cases"] == ran
    alerts = [json.loads(line) for line in path.read_text().splitlines()]
    (critical,) = (alert for alert in alerts if alert["severity"] == "Critical")
    assert critical["unmapped"]["feed"].startswith("Hill/")
    assert critical["finding_info"]["attacks"]
    assert any(alert["finding_info"]["title"] == "Hill tank level froze" for alert in alerts)
    planned = [alert for alert in alerts if "maintenance" in alert["unmapped"]]
    assert {(alert["severity"], alert["resources"][0]["data"]["label"]) for alert in planned} == {
        ("Low", "Quay pressure")
    }


def test_the_live_demo_prints_a_log_in_and_replays_the_attack_into_the_console(town, monkeypatch):
    monkeypatch.setattr(demo, "HOURS_A_SECOND", 60)
    client, deadline = httpx2.Client(trust_env=False), time.monotonic() + PATIENCE

    def log_in(address, password):
        client.base_url = address
        assert client.post("/login", data={"name": demo.USER, "password": password}).status_code == 303

    def seen():
        assert time.monotonic() < deadline
        return "network, process and meters evidence agree" in client.get("/").text

    with client:
        demo.replay_town(town / "SITE.toml", 0, seen, log_in)
    assert not (town / "store").exists()
