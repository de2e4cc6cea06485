"""What a user sees of `profiles`, on the simulated town."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.planted.meters import PULSE, Tampering, plant
from mainswatch.assess.town.meters import simulate_meters
from mainswatch.errors import InputError
from mainswatch.evidence.clock import DAY, HOUR, to_iso
from mainswatch.model.scanner import Scanner

TOWN = simulate_meters("2024-01-02", days=190, meters=80, seed=3)
THEFT = Tampering("deductive", 0.3, 30)


def at(day):
    return TOWN.start + int(day * DAY)


def days(first, last, fleet=TOWN):
    return fleet.between(at(first), at(last))


@cache
def model():
    return mainswatch.learn(days(0, 60))


def naming_f1(incident, attack):
    named = {asset.name for asset in incident.assets}
    return 2 * len(named & set(attack.assets)) / (len(named) + len(attack.assets))


def test_the_town_is_seeded_and_looks_like_homes():
    np.testing.assert_array_equal(simulate_meters(days=9, seed=1).values, simulate_meters(days=9, seed=1).values)
    by_hour = np.nanmean(TOWN.values.reshape(-1, 24, 80), axis=(0, 2))
    assert 0.3 < np.mean(TOWN.values == 0) < 0.6
    assert by_hour[19] > 5 * by_hour[3]


def test_a_clean_fleet_raises_nothing():
    assert not model().scan(days(60, 118)).incidents


@pytest.mark.parametrize(
    ("tampering", "pattern"),
    [
        (THEFT, "deductive"),
        (Tampering("deductive", 0.5, 10, PULSE), "deductive"),
        (Tampering("additive", 0.1, 20), "additive"),
        (Tampering("camouflage", 0.5, 10), "camouflage"),
        (Tampering("proportional", 0.4, 0.6), "deductive"),
        (Tampering("omission", 0.2), "omission"),
    ],
)
def test_an_attack_is_one_incident_that_ends_with_it_and_names_its_meters(tampering, pattern):
    planted = plant(days(60, 110), tampering, at(70.4), at(91.4))
    (incident,) = model().scan(planted.fleet).incidents
    assert incident.pattern == pattern
    assert incident.raised - planted.attack.start < timedelta(4)
    assert abs(incident.start - planted.attack.start) < timedelta(3)
    assert abs(incident.end - planted.attack.end) < timedelta(2)
    assert naming_f1(incident, planted.attack) > 0.7


def test_each_meter_has_its_direction_and_amount():
    planted = plant(days(60, 84), Tampering("camouflage", 0.4, 25), at(70), at(84))
    (incident,) = model().scan(planted.fleet).incidents
    truth = dict(zip(planted.attack.assets, planted.change.sum(axis=0), strict=True))
    right = [asset for asset in incident.assets if asset.name in truth]
    assert all(asset.details["direction"] == ("up" if truth[asset.name] > 0 else "down") for asset in right)
    assert np.median([abs(asset.details["amount"] / abs(truth[asset.name]) - 1) for asset in right]) < 0.25
    assert all(" L an hour too " in asset.why for asset in right)
    assert incident.details["added"] == pytest.approx(planted.added(), rel=0.2)


def test_a_long_attack_is_not_absorbed_unless_the_hold_is_short():
    planted = plant(days(60, 190), THEFT, at(65), at(175))
    (incident,) = model().scan(planted.fleet).incidents
    assert abs(incident.end - planted.attack.end) < timedelta(2)
    first = mainswatch.learn(days(0, 60), settings={"hold": "20d"}).scan(planted.fleet).incidents[0]
    assert first.end - first.start < timedelta(23)


def test_the_unit_does_not_matter():
    attacked = plant(days(60, 85), THEFT, at(70), at(85)).fleet
    history, scaled = (replace(fleet, values=fleet.values / 1024, unit=None) for fleet in (days(0, 60), attacked))
    (litres,), (other,) = model().scan(attacked).incidents, mainswatch.learn(history).scan(scaled).incidents
    assert (other.raised, other.peak_score) == (litres.raised, litres.peak_score)
    assert [asset.name for asset in other.assets] == [asset.name for asset in litres.assets]


def test_totals_that_follow_the_weather_together_are_judged_net_of_it():
    random = np.random.default_rng(0)
    weather = np.exp(0.12 * random.standard_normal(100)).repeat(24)[:, None]
    load = (2 + np.sin(np.arange(2400) * np.pi / 12))[:, None] * random.uniform(50, 500, 30)
    values = (weather * load * random.normal(1, 0.04, load.shape)).astype(np.float32)
    totals = replace(days(0, 100), names=TOWN.names[:30], values=values)
    planted = plant(days(60, 100, totals), Tampering("proportional", 0.25, 0.3), at(80), at(92))
    (incident,) = mainswatch.learn(days(0, 60, totals)).scan(planted.fleet).incidents
    assert timedelta(0) <= incident.raised - planted.attack.start < timedelta(4)
    assert naming_f1(incident, planted.attack) > 0.8


def test_empty_homes_and_meters_that_join_or_leave_are_no_attack():
    later = days(60, 110)
    values = np.hstack([later.values, simulate_meters("2024-03-02", days=50, meters=40, seed=9).values])
    values[240:480, :8] = 0
    values[:360, 80:] = values[600:, 10] = values[800:, 11] = np.nan
    joined = replace(later, names=(*later.names, *(f"new{n}" for n in range(40))), values=values)
    assert not model().scan(joined).incidents


def test_days_on_which_no_meter_was_heard_are_an_incident_but_a_later_start_is_not():
    (incident,) = model().scan(days(60, 90).without(at(70), at(73))).incidents
    assert (incident.pattern, incident.summary) == ("omission", "80 meters fell silent")
    assert not model().scan(days(63, 90)).incidents


def test_data_long_after_the_history_is_judged():
    planted = plant(days(140, 170), THEFT, at(150), at(170))
    (incident,) = model().scan(planted.fleet).incidents
    assert timedelta(0) <= incident.raised - planted.attack.start < timedelta(5)


def test_days_follow_the_local_clock():
    local = replace(TOWN, times=TOWN.times - HOUR, zone="Europe/Madrid")
    scores = Scanner(mainswatch.learn(days(0, 60, local)).model_state).feed(days(80, 100, local)).scores
    assert all(to_iso(time, local.zone)[11:16] == "00:00" for time in scores.times)
    assert 23 * HOUR in np.diff(scores.times)


@pytest.mark.parametrize("first", [0, 50, 100])
def test_learn_points_at_poison_and_still_detects(first):
    poisoned = mainswatch.learn(plant(days(0, 150), THEFT, at(first), at(first + 50)).fleet)
    (warning,) = [warning for warning in poisoned.warnings if "poisoned" in warning]
    named = np.array(warning.rstrip(".").rpartition(" ")[2].split("/"), dtype="datetime64[ns]").astype(np.int64)
    assert np.abs(named - [at(first), at(first + 50)]).max() <= 3 * DAY
    planted = plant(days(150, 185), THEFT, at(170), at(185), seed=1)
    (incident,) = poisoned.scan(planted.fleet).incidents
    assert timedelta(0) <= incident.raised - planted.attack.start < timedelta(4)


def test_a_short_history_is_refused():
    with pytest.raises(InputError, match="at least 14 days"):
        mainswatch.learn(days(0, 12))
    assert mainswatch.learn(days(0, 14)).limit > 0


@pytest.mark.parametrize("fill", [0.0, np.nan, -5.0])
def test_a_fleet_with_nothing_to_show_is_survived(fill):
    flat = replace(days(0, 40), names=("a", "b"), values=np.full((960, 2), fill, np.float32))
    if np.isnan(fill):
        with pytest.raises(InputError):
            mainswatch.learn(flat)
    else:
        assert not mainswatch.learn(days(0, 30, flat)).scan(days(30, 40, flat)).incidents


def test_arrays_that_do_not_fit_are_refused():
    learned = model().model_state.learned
    with pytest.raises(ValueError, match="fit together"):
        replace(learned.baseline, scale=learned.baseline.scale[:, 1:])
    with pytest.raises(ValueError, match="do not match"):
        replace(learned, assets=learned.assets[1:])


def test_meters_that_left_do_not_hide_an_attack_on_the_rest():
    planted = plant(days(60, 100).select(TOWN.names[:60]), THEFT, at(80), at(100))
    incident = model().scan(planted.fleet).incidents[-1]
    assert incident.pattern == "deductive"
    assert naming_f1(incident, planted.attack) > 0.7
