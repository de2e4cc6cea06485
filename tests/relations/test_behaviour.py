"""What `relations` finds, names and says, on the simulated plant."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from mainswatch import InputError, Signals
from mainswatch.assess.town.plant import TOWN, StationTampering, simulate_plant
from mainswatch.evidence.clock import DAY, HOUR, SECOND, to_datetime
from mainswatch.evidence.recording import Recording
from mainswatch.export.documents import json_lines
from tests.support.process import START

CUT = START + 40 * DAY
BEGIN, END = CUT + 3 * DAY, CUT + 4 * DAY


def plant(*tampering):
    return simulate_plant(START, 60, seed=3, tampering=tampering)


@pytest.fixture(scope="module")
def model():
    return mainswatch.learn(plant().between(START, CUT))


@pytest.fixture(scope="module")
def clean():
    return plant().between(CUT, CUT + 20 * DAY)


def changed(signals, tag, change, since=BEGIN, until=END):
    values, column = signals.values.copy(), signals.names.index(tag)
    rows = np.flatnonzero((signals.times >= since) & (signals.times < until))
    values[rows, column] = change(signals.values[:, column], rows)
    return replace(signals, values=values)


def with_tag(signals, name, column):
    return replace(signals, names=(*signals.names, name), values=np.column_stack([signals.values, column]))


def the_incident(scan):
    (incident,) = scan.incidents
    return incident


def test_clean_data_raises_nothing(model, clean):
    scan = model.scan(clean)
    assert (scan.incidents, scan.warnings) == ((), ())


def test_an_offset_is_one_prompt_incident_that_says_what_was_expected(model, clean):
    incident = the_incident(model.scan(changed(clean, "HILL_PRESSURE", lambda x, rows: x[rows] + 1.5)))
    assert incident.raised == to_datetime(BEGIN, None)
    assert to_datetime(END, None) <= incident.end <= to_datetime(END + 3 * HOUR, None)
    prime = incident.assets[0]
    assert prime.name == "HILL_PRESSURE"
    assert prime.details["observed"] - prime.details["expected"] == pytest.approx(1.5, abs=0.5)
    assert "imply" in prime.why
    assert prime.details["related"][0] in prime.why


@pytest.mark.parametrize(
    ("tag", "change", "pattern", "words"),
    [
        ("MILL_OUTFLOW", lambda x, rows: x[rows[0]], "frozen value", "stayed at"),
        ("RIDGE_OUTFLOW", lambda x, rows: x[rows - 2 * 96], "replay", "from 2 days earlier"),
        ("HILL_PUMP_RUN", lambda x, rows: 2, "unseen state", "had only ever been 0 and 1"),
    ],
)
def test_a_false_tag_is_named_with_what_was_done_to_it(model, clean, tag, change, pattern, words):
    prime = the_incident(model.scan(changed(clean, tag, change))).assets[0]
    assert (prime.name, prime.pattern) == (tag, pattern)
    assert words in prime.why


@pytest.mark.parametrize("what", ["hidden overflow", "pump stop", "weak pump", "false pressure"])
def test_tampering_with_the_process_is_traced_to_its_station(model, what):
    act = StationTampering(what, "RIDGE", BEGIN, END)
    incident = model.scan(plant(act).between(CUT, CUT + 10 * DAY)).incidents[0]
    assert act.attack().start <= incident.raised < act.attack().end
    assert {asset.name for asset in incident.assets[:3]} & set(act.attack().assets)


@pytest.mark.parametrize("station", ["MILL", "HILL", "RIDGE"])
def test_a_pump_that_is_held_off_is_named_before_the_tanks_and_pressures_that_follow(model, station):
    scan = model.scan(
        plant(StationTampering("pump stop", station, BEGIN, BEGIN + 3 * DAY)).between(CUT, CUT + 10 * DAY)
    )
    prime = scan.incidents[0].assets[0]
    assert (prime.name, prime.pattern) == (f"{station}_PUMP_RUN", "broken control rule")
    assert re.match(rf"(stayed|turned) 0 when {station}_LEVEL read [\d.]+; it had never done so below", prime.why)


def test_each_pumps_level_and_set_points_are_learned(model):
    controls, names = model.model_state.learned.checks.controls, model.assets
    learned = {
        names[s]: (names[d], b[0], -b[2])
        for s, d, b in zip(controls.switch, controls.driver, controls.bound, strict=True)
    }
    for station in TOWN:
        driver, *levels = learned[f"{station.name}_PUMP_RUN"]
        assert driver == f"{station.name}_LEVEL"
        assert levels == pytest.approx([station.start_level, station.stop_level], abs=0.1)


def test_a_replay_under_noise_is_named_as_one(model):
    attacked = plant(StationTampering("pump stop", "HILL", BEGIN, BEGIN + 2 * DAY)).between(CUT, CUT + 10 * DAY)
    noise = np.random.default_rng(0).normal(0, 0.02, 2 * 96)
    covered = changed(attacked, "HILL_LEVEL", lambda x, rows: x[rows - 2 * 96] + noise, BEGIN, BEGIN + 2 * DAY)
    reasons = {asset.name: asset.why for asset in model.scan(covered).incidents[0].assets[:2]}
    assert reasons["HILL_LEVEL"] == "closely repeated at least 80 of its own readings from 2 days earlier"


def test_a_tag_that_drifts_for_good_is_set_aside_and_hides_nothing(model, clean):
    drifted = changed(clean, "MILL_PRESSURE", lambda x, rows: x[rows] + 3, CUT + DAY, clean.end)
    late = CUT + 15 * DAY
    scan = model.scan(changed(drifted, "RIDGE_PRESSURE", lambda x, rows: x[rows] + 2, late, late + DAY))
    first, second = scan.incidents
    assert (first.assets[0].name, (first.end - first.raised).days) == ("MILL_PRESSURE", 7)
    assert (second.assets[0].name, second.raised) == ("RIDGE_PRESSURE", to_datetime(late, None))
    assert "MILL_PRESSURE was wrong for 7 days" in scan.warnings[0]


def test_a_tag_that_behaves_again_is_judged_again(clean):
    model = mainswatch.learn(plant().between(START, CUT), settings={"patience": "1d"})
    twice = clean
    for since in (CUT + DAY, CUT + 15 * DAY):
        twice = changed(twice, "MILL_PRESSURE", lambda x, rows: x[rows] + 3, since, since + 2 * DAY)
    assert [incident.raised.day for incident in model.scan(twice).incidents] == [13, 27]


def test_a_coarser_export_raises_nothing(model, clean):
    assert model.scan(replace(clean, values=clean.values.round(1))).incidents == ()


def test_naming_the_zone_of_the_same_wall_clock_raises_nothing(model, clean):
    assert model.scan(replace(clean, times=clean.times - 2 * HOUR, zone="Europe/Madrid")).incidents == ()


def test_holes_in_both_files_raise_nothing_and_hide_nothing():
    whole = plant(StationTampering("false pressure", "HILL", BEGIN, END))
    holed = replace(
        whole, values=np.where(np.random.default_rng(0).random(whole.values.shape) < 0.08, np.nan, whole.values)
    )
    scan = mainswatch.learn(holed.between(START, CUT)).scan(holed.between(CUT, CUT + 10 * DAY))
    assert the_incident(scan).assets[0].name == "HILL_PRESSURE"


def test_counters_that_only_ever_rise_raise_nothing():
    signals = plant()
    for tag in ("MILL_PUMP_RUN", "HILL_OUTFLOW"):
        signals = with_tag(signals, f"{tag}_TOTAL", signals.values[:, signals.names.index(tag)].cumsum())
    assert mainswatch.learn(signals.between(START, CUT)).scan(signals.between(CUT, signals.end)).incidents == ()


def test_an_attack_in_the_history_is_pointed_at_and_can_be_excluded():
    history = plant(StationTampering("false pressure", "HILL", START + 20 * DAY, START + 21 * DAY)).between(START, CUT)
    (warning,) = mainswatch.learn(history).warnings
    assert re.search(r"looks like an attack: 2025-03-23T00:\S+/2025-03-24T0", warning)
    assert mainswatch.learn(history, exclude=["2025-03-23/2025-03-24"]).warnings == ()


def test_a_history_in_chunks_gives_the_same_limit(model):
    history = plant().between(START, CUT)
    chunks = [history.rows(slice(first, first + 333)) for first in range(0, len(history), 333)]
    assert mainswatch.learn(Recording("process", lambda: iter(chunks))).limit == pytest.approx(model.limit, rel=1e-4)


def noise(rows, tags, seed):
    """Tags that follow each other in threes."""
    random = np.random.default_rng(seed)
    values = np.repeat(random.normal(size=(rows, tags // 3 + 1)), 3, axis=1)[:, :tags]
    values += 0.05 * random.normal(size=values.shape)
    return Signals(
        START + (seed * 10**6 + np.arange(rows)) * SECOND, SECOND, tuple(f"T{n:03}" for n in range(tags)), values
    )


@pytest.mark.parametrize(("rows", "tags", "shift"), [(400, 1, 9), (400, 5, 1), (1500, 150, 1), (45_000, 3, 1)])
def test_plants_of_any_size(rows, tags, shift):
    model, later = mainswatch.learn(noise(rows, tags, 0)), noise(600, tags, 1)
    scan = model.scan(changed(later, "T000", lambda x, at: x[at] + shift, later.times[300], later.times[400]))
    assert the_incident(scan).assets[0].name == "T000"


def test_a_replay_of_the_day_before_is_seen_in_fast_data():
    def slower(signals):
        return replace(signals, times=START + (signals.times - START) * 10, step=10 * SECOND)

    model, later = mainswatch.learn(slower(noise(3000, 1, 0))), slower(noise(10_000, 1, 1))
    copied = changed(later, "T000", lambda x, rows: x[rows - 8640], later.times[9000], later.times[9500])
    assert "from 1 day earlier" in the_incident(model.scan(copied)).assets[0].why


@pytest.mark.parametrize("step", [7 * 60 * SECOND, 5 * HOUR, DAY, 7 * DAY])
def test_any_step_serves_and_its_stated_offset_is_caught(step):
    signals = replace(noise(4000, 2, 0), times=START + np.arange(4000) * step, step=step)
    model, later = mainswatch.learn(signals.rows(slice(3000))), signals.rows(slice(3000, None))
    guard, since = model.coverage[0], later.times[500]
    until = since + int(guard.offset_seconds * SECOND)
    attacked = changed(later, "T000", lambda x, rows: x[rows] + guard.offset, since, until)
    assert any(to_datetime(since, None) <= i.raised < to_datetime(until, None) for i in model.scan(attacked).incidents)


def test_a_plant_that_never_changed_alarms_when_it_does():
    still = replace(noise(400, 3, 0), values=np.ones((400, 3)))
    later = replace(still, times=still.times + DAY)
    scan = mainswatch.learn(still).scan(changed(later, "T001", lambda x, rows: 0, later.times[50], later.times[90]))
    assert the_incident(scan).assets[0].why == "was 0, but it had only ever been 1"


@pytest.mark.parametrize("wild", [1e300, -np.inf])
def test_wild_readings_are_survived(model, clean, wild):
    scan = model.scan(changed(clean, "HILL_LEVEL", lambda x, rows: wild))
    assert len(json.loads("".join(json_lines(scan)))["incidents"]) == len(scan.incidents)
    assert np.isinf(wild) or scan.incidents[0].assets[0].name == "HILL_LEVEL"


def test_a_wild_reading_in_the_history_leaves_its_tag_guarded(clean):
    history = changed(plant().between(START, CUT), "HILL_PRESSURE", lambda x, rows: 1e300, CUT - DAY, CUT - DAY + 1)
    scan = mainswatch.learn(history).scan(changed(clean, "HILL_PRESSURE", lambda x, rows: x[rows] + 8))
    assert "HILL_PRESSURE" in [incident.assets[0].name for incident in scan.incidents]
    assert json.loads("".join(json_lines(scan)))["incidents"]


def test_too_little_history_is_refused():
    with pytest.raises(InputError, match="20 rows of readings is too little"):
        mainswatch.learn(noise(20, 3, 0))
