"""The figures in the docs, with room for another machine's rounding."""

from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from benchmarks import process, real_plants
from mainswatch.assess.metrics import evaluate
from mainswatch.evidence.clock import DAY, HOUR, to_nanos
from mainswatch.read.attacks import read_attacks


def test_batadal_attacks_are_found_and_named(data):
    scan = mainswatch.learn(data / "batadal/BATADAL_dataset03.csv").scan(data / "batadal/BATADAL_dataset04.csv")
    result = evaluate(scan, read_attacks(data / "batadal/attacks_dataset04.csv"))
    assert result.attacks_found == 7
    assert result.s >= 0.99
    assert result.f1 >= 0.98
    assert result.false_incidents <= 1
    assert result.attribution.top_1 >= 6 / 7
    assert result.attribution.top_3 == 1


def test_three_clean_months_keep_the_budget(data):
    year = data / "batadal/BATADAL_dataset03.csv"
    assert len(mainswatch.learn(year, until="2014-10-06").scan(year, since="2014-10-06").incidents) <= 2


@pytest.mark.filterwarnings("ignore:.*long gap")
def test_skab_faults_are_found_from_400_rows(data):
    f1, alarmed = process.skab_counts(mainswatch.learn)
    assert f1 >= 0.8
    assert alarmed <= 0.02


@pytest.mark.filterwarnings("ignore")
def test_attacks_planted_in_real_plants_are_found(data):
    check = real_plants.check()
    trials = [check["trial"](*plant) for plant in real_plants.plants().values()]
    pooled = check["summary"](trials)
    assert min(check["summary"]([trial])["all"] for trial in trials) >= 0.8
    assert (pooled["all"] >= 0.9, pooled["wild"] >= 0.99, pooled["named"] >= 0.95) == (True, True, True), pooled
    assert (pooled["per30d"] <= 1.0, pooled["busy"] <= 0.035) == (True, True), pooled


def test_chlorine_at_zero_for_three_days_is_one_high_incident(data):
    history, new = real_plants.halves("gecco2018")
    since, values = to_nanos("2016-10-10", None), new.values.copy()
    values[(new.times >= since) & (new.times < since + 3 * DAY), new.names.index("Cl")] = 0
    incidents = mainswatch.learn(history).scan(replace(new, values=values)).incidents
    (found,) = (incident for incident in incidents if incident.assets[0].name == "Cl")
    assert found.severity == "high"
    assert since <= to_nanos(found.raised, None) <= since + 4 * HOUR
    assert abs(to_nanos(found.end, None) - since - 3 * DAY) <= 2 * HOUR


@pytest.mark.parametrize("plant", ["canary", "transformer"])
def test_attacks_of_the_stated_size_are_found_on_real_plants(data, plant):
    _, offsets, freezes = real_plants.stated_attacks_found(*real_plants.halves(plant), 40)
    assert len(offsets) > 30
    assert np.mean(offsets + freezes) >= 0.9


@pytest.mark.parametrize(("team", "published"), process.PUBLISHED.items())
def test_the_scorer_gives_the_published_scores(data, team, published):
    assert round(process.team_score(team), 3) == published
