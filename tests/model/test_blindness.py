"""Tags that stop reporting, and data on another clock than the history's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.town.plant import StationTampering, simulate_plant
from mainswatch.evidence.clock import DAY, HOUR, to_nanos
from mainswatch.model.scanner import Scanner
from tests.formats.record import HERE
from tests.support import meters, process
from tests.support.tables import frame_of
from tests.support.works import CUT, START, STEP, altered, constant, works

AT, GONE = CUT + 2 * DAY, constant(np.nan)


@cache
def model(detector="relations"):
    return mainswatch.learn(works().between(START, CUT), detector=detector)


def new(days=4):
    return works().between(CUT, CUT + days * DAY)


def stops(scan):
    return [incident for incident in scan.incidents if incident.pattern == "stopped reporting"]


def in_pieces(model, data, rows):
    """The incidents of a scanner that is stored and resumed after each piece."""
    scanner, incidents = Scanner(model.model_state), []
    for first in range(0, len(data), rows):
        incidents += scanner.feed(data.rows(slice(first, first + rows))).closed
        checkpoint, scanner = scanner.checkpoint(), Scanner(model.model_state)
        scanner.resume(checkpoint)
    return tuple(sorted(incidents + scanner.finish().closed, key=lambda incident: incident.raised))


@pytest.mark.parametrize("detector", ["relations", "votes"])
def test_tags_that_stop_are_one_incident_under_any_detector(detector):
    (incident,) = stops(model(detector).scan(altered(new(), ["PH", "CHLORINE"], AT, 10 * HOUR, GONE)))
    times = [to_nanos(moment, None) - AT for moment in (incident.start, incident.raised, incident.end)]
    assert times == [0, 3 * HOUR, 10 * HOUR]
    assert incident.summary == "2 tags (CHLORINE and PH) stopped reporting, and so could not be judged"


def test_a_tag_that_stays_away_is_set_aside_after_a_day_and_still_counts_as_silent():
    data = altered(new(), "PH", AT, 9 * DAY, GONE)
    (incident,) = model().scan(data).incidents
    assert (incident.end - incident.raised).days == 1
    assert incident.summary.endswith("is now set aside")
    (scanner := Scanner(model().model_state)).feed(data)
    assert scanner.silent_assets(HOUR) == ["PH"]


def test_a_hiccup_a_column_that_was_left_out_and_a_habit_are_no_stop():
    assert not stops(model().scan(altered(new(), "PH", AT, 3 * HOUR, GONE)))
    assert not stops(model().scan(new().select(new().names[1:])))
    daily = works()
    daily.values[daily.times % DAY > 0, daily.names.index("PH")] = np.nan
    sampled = mainswatch.learn(daily.between(START, CUT))
    assert not stops(sampled.scan(daily.between(CUT, CUT + 5 * DAY)))
    assert stops(sampled.scan(altered(daily.between(CUT, CUT + 5 * DAY), "PH", CUT + DAY, 4 * DAY, GONE)))


def test_an_outage_of_the_detector_is_not_told_twice():
    scan = model().scan(altered(new(), ["PH", "CHLORINE", "FLOW", "AIR"], AT, 10 * HOUR, GONE))
    assert [incident.pattern for incident in scan.incidents] == ["data outage"]


def test_a_model_of_format_1_sees_a_stop_too():
    data = process.sample().attacked
    data = altered(data, "MILL_LEVEL", data.start + DAY, 6 * HOUR, GONE)
    (incident,) = stops(mainswatch.load(HERE / "models-1" / "relations.model").scan(data))
    assert incident.assets[0].name == "MILL_LEVEL"


@pytest.mark.parametrize("rows", [7, 100])
def test_stops_do_not_depend_on_where_the_data_is_cut(rows):
    data, random = new(8), np.random.default_rng(0)
    for tag in ["PH", "AIR"] * 4:
        data = altered(data, tag, CUT + random.integers(8 * DAY // STEP) * STEP, random.integers(2, 30) * HOUR, GONE)
    scan = model().scan(data)
    assert len(stops(scan)) > 2
    assert [(i.id, i.end, i.summary) for i in in_pieces(model(), data, rows)] == [
        (i.id, i.end, i.summary) for i in scan.incidents
    ]


@cache
def town():
    cut = process.START + 42 * DAY
    attack = StationTampering("false pressure", "MILL", cut + 5 * DAY, cut + 5 * DAY + 5 * HOUR)
    plant = simulate_plant(process.START, 49, seed=1, tampering=[attack])
    return mainswatch.learn(plant.between(plant.start, cut)), plant.between(cut, plant.end)


def in_utc(data, hours):
    return replace(data, times=data.times - hours * HOUR, zone="UTC")


@pytest.mark.parametrize("hours", [-8, 2, 5])
def test_another_offset_is_one_incident_and_an_attack_is_still_found(hours):
    learned, data = town()
    offset, attack = (scan := learned.scan(in_utc(data, hours))).incidents
    assert (offset.pattern, offset.details) == ("clock offset", {"offset_hours": hours})
    assert f"{abs(hours)} hours {'behind' if hours > 0 else 'ahead of'}" in offset.summary
    assert attack.summary == learned.scan(data).incidents[0].summary
    assert any("--timezone" in warning for warning in scan.warnings)
    assert [i.id for i in in_pieces(learned, in_utc(data, hours), 41)] == [offset.id, attack.id]


def test_epoch_times_earn_a_warning_until_the_zone_is_given(cli, tmp_path):
    learned, data = town()
    learned.save(model := tmp_path / "model")
    frame = frame_of(in_utc(data, 2).between(data.start, data.start + 12 * HOUR))
    frame.with_columns(frame["time"].dt.epoch("s")).write_csv(path := tmp_path / "new.csv")
    for number, command in enumerate([("scan", model, path), ("watch", model, "--source", path, "--once", "--store")]):
        plain, zoned = ([tmp_path / name] * number for name in ("plain", "zoned"))
        assert "Give the history's zone as --timezone" in cli(*command, *plain).err
        assert "--timezone" not in cli(*command, *zoned, "--timezone", "+02:00").err


def test_the_right_zone_gives_the_incidents_of_local_time():
    learned, data = town()
    (local,), (zoned,) = (learned.scan(one).incidents for one in (data, replace(in_utc(data, 2), zone="+02:00")))
    assert (zoned.raised.replace(tzinfo=None), zoned.summary) == (local.raised, local.summary)


def test_a_fleet_at_another_offset_raises_that_incident_alone():
    sample = meters.sample()
    clean = sample.attacked.between(sample.attacked.start, to_nanos(sample.attack.start, None) - DAY)
    scan = mainswatch.learn(sample.normal).scan(in_utc(clean, 2))
    assert [incident.details.get("offset_hours") for incident in scan.incidents] == [2]
