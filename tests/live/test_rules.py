"""The stated rules for half-written lines, readings out of order, bad input and silence."""

import json
import os
import re
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from mainswatch.live import pacing
from mainswatch.live.store import read_store
from tests.support.watching import judged_until, stored


@pytest.fixture
def grow(drive, tmp_path):
    """Watches a file to which each of these lists of lines is added in turn."""
    path = tmp_path / "live.csv"

    def add(lines):
        with path.open("ab") as stream:
            stream.writelines(lines)

    return lambda case, *parts, **settings: drive(case.model, path, map(add, parts), **settings)


def warnings_of(store):
    return " ".join(read_store(store).scans[""].warnings)


def test_half_a_line_waits_for_its_other_half(cases, grow, store):
    case = cases("long")
    row = next(row for row, line in enumerate(case.lines) if row > 300 and b"RIDGE_PRESSURE" in line)
    cut = case.lines[row].rindex(b",") + 2  # one digit of a pressure, which would be far too low
    grow(case, case.lines[:row], [case.lines[row][:cut]])
    assert stored(store) == []
    grow(case, [case.lines[row][cut:]], case.lines[row + 1 :])
    assert stored(store) == case.incidents


def test_late_and_repeated_rows_change_nothing(plant, grow, store):
    header, *rows = plant.lines
    falsified = rows[20].split(b",")[0] + b",999" * header.count(b",") + b"\n"
    grow(plant, [header, *rows[:50], rows[49]], [falsified, *rows[30:]])
    assert stored(store) == plant.incidents
    assert "arriving after their time had been judged" in warnings_of(store)


def test_rows_out_of_order_within_the_lateness_are_put_in_their_place(plant, grow, store):
    header, *rows = plant.lines
    grow(plant, [header, *rows[:100]], [rows[102]], [rows[101]], [rows[100]], rows[103:], lateness=3600 * 10**9)
    assert stored(store) == plant.incidents
    assert "judged" not in warnings_of(store)


def test_a_mistyped_year_does_not_make_all_that_follows_late(plant, grow, store):
    header, *rows = plant.lines
    grow(plant, [header, *rows[:50]], [rows[50].replace(b"2025", b"2052", 1)], rows[50:])
    assert stored(store) == plant.incidents
    assert "a time far from the rest" in warnings_of(store)


def test_data_that_goes_on_after_months_is_believed(plant, grow, store):
    header, *rows = plant.lines
    grow(plant, [header, *rows[:50]], *([row.replace(b"2025-04", b"2025-09", 1)] for row in rows[50:56]))
    assert judged_until(store).startswith("2025-09")


@pytest.mark.parametrize(("name", "warning"), [("wide", "line 101"), ("ipal", "is not a JSON object")])
def test_lines_of_rubbish_are_left_out_with_a_warning(cases, name, warning, grow, store):
    case = cases(name)
    grow(case, case.lines[:100], [b"12:xx oops\n"], [b"\n"], case.lines[100:])
    assert stored(store) == case.incidents
    assert warning in warnings_of(store)


def test_a_capture_that_is_damaged_later_on_costs_only_that_file(cases, grow, store):
    case = cases("capture")
    grow(case, [case.content], [b"\xff" * 100], [b"\xff" * 100])
    assert stored(store) == case.incidents
    assert "cannot be read" in warnings_of(store)


def test_dates_that_read_both_ways_wait_until_more_of_them_show_the_order(plant, grow, store):
    """The rows are moved far from the model's history, which would give a hint."""
    header, *rows = (re.sub(rb"^2025-(..)-(..)", rb"\2/\1/2001", line) for line in plant.lines)
    grow(plant, [header, *rows[:50]])
    assert not judged_until(store)
    assert "--date-order" in warnings_of(store)
    grow(plant, rows[50:])
    assert judged_until(store) == plant.scan["end"].replace("2025", "2001")


def test_a_whole_row_is_judged_without_waiting_for_the_next(plant, grow, tmp_path):
    raised = plant.incidents[0]["raised"].replace("T", " ").encode()
    row = next(row for row, line in enumerate(plant.lines) if line.startswith(raised))
    grow(plant, plant.lines[:row], [plant.lines[row]], alerts=[str(tmp_path / "alerts")])
    assert json.loads((tmp_path / "alerts").read_text())["metadata"]["uid"] == f"{plant.incidents[0]['id']}:opened"


def test_a_draft_that_the_rest_of_its_window_clears_is_withdrawn_without_an_alert(plant, grow, store, tmp_path):
    header, *rows = plant.lines
    wrong = rows[50].split(b",")[0] + b",999" * header.count(b",") + b"\n"
    settings = {"lateness": 3600 * 10**9, "alerts": [str(tmp_path / "alerts")]}
    grow(plant, [header, *rows[:50], wrong], **settings)
    assert [entry.status for entry in read_store(store).entries] == ["draft"]
    grow(plant, rows[50:70], **settings)
    assert stored(store) == []
    assert not (tmp_path / "alerts").exists()


def test_a_large_state_is_committed_promptly_at_first_and_sparingly_in_the_long_run(monkeypatch):
    now, commits = [0.0], []
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: now[0]))
    pace = pacing.Pacing()
    for now[0] in range(20_000):
        if pace.due:
            pace.note(0.001, 1_000_000)
            commits.append(now[0])
    assert commits[:50] == list(range(0, 200, 4))
    assert len(commits) * 1_000_000 <= 1.01 * (pacing.WRITE_BURST + 20_000 * pacing.WRITE_RATE)


def test_a_name_cannot_forge_a_line_of_the_log(plant, cli, store, tmp_path):
    (folder := tmp_path / "drops").mkdir()
    (folder / "data.csv").write_bytes(plant.content)
    (folder / "a note\n00000000 closed at once").write_text("this is not a table at all")
    said = cli("watch", plant.model, "--source", folder, "--store", store, "--once").err
    assert "a note\\n00000000 closed" in said
    assert "\n00000000" not in said


def test_a_quiet_source_raises_an_incident_that_lasts_until_data_comes(plant, start, store, tmp_path):
    path, alerts = tmp_path / "live.csv", tmp_path / "alerts"
    path.write_bytes(b"".join(plant.lines[:50]))
    watch = start(plant.model, path, "--quiet-after", "0.5s", "--alert", alerts)
    watch.wait_to_say("opened")
    assert watch.stop() == 0
    (quiet,) = stored(store)
    assert (quiet["pattern"], quiet["start"]) == ("quiet source", judged_until(store))
    watch = start(plant.model, path, "--alert", alerts)
    watch.wait_to_say("Watching")
    path.write_bytes(b"".join(plant.lines[:60]))
    watch.wait_to_say("closed")
    assert watch.stop() == 0
    sent = [json.loads(line)["metadata"]["uid"] for line in alerts.read_text().splitlines()]
    assert sent == [f"{quiet['id']}:opened", f"{quiet['id']}:closed"]


def test_a_sniffer_that_falls_silent_still_has_its_last_window_judged(cases, start, store, tmp_path):
    import mainswatch
    from mainswatch.assess.planted.pcap import write_pcap
    from mainswatch.evidence.traffic import Traffic

    case, pipe = cases("capture"), tmp_path / "pipe"
    os.mkfifo(pipe)
    step = int(case.scan["step_seconds"] * 1e9)
    packets = mainswatch.read(case.path).packets[:40].copy()
    watch = start(case.model, "-", stdin=pipe)
    with pipe.open("wb", buffering=0) as stream:
        watch.wait_to_say("Watching")
        packets["time"] = now = time.time_ns() // 1000 * 1000
        packets["source"] += 77
        write_pcap(tmp_path / "now.pcap", replace(Traffic.empty(now, now + step), packets=packets))
        stream.write((tmp_path / "now.pcap").read_bytes())
        watch.wait_to_say("opened")
    assert watch.finish() == 0
