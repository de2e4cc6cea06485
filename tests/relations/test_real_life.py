"""What `relations` finds and says on a plant with seasons, upsets, outages and faults that last."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import mainswatch
from mainswatch.evidence.clock import DAY, HOUR, to_nanos
from mainswatch.model.scanner import Scanner
from tests.support.works import CUT, NAMES, START, STEP, altered, constant, held, plus, works

AT = CUT + 10 * DAY + 7 * STEP
FEED = ("CHLORINE", "CONDUCTIVITY", "PH", "TEMPERATURE")


@pytest.fixture(scope="module")
def history():
    return works().between(START, CUT)


@pytest.fixture(scope="module")
def model(history):
    return mainswatch.learn(history)


@pytest.fixture(scope="module")
def clean():
    return works().between(CUT, CUT + 60 * DAY)


def span(incident):
    """Hours from `AT` to when it was raised, and to its end."""
    return tuple((to_nanos(moment, None) - AT) / HOUR for moment in (incident.raised, incident.end))


def primes(scan):
    return [incident.assets[0].name for incident in scan.incidents]


def test_a_season_that_the_history_never_showed_and_its_calibrations_raise_nothing(model, clean):
    scan = model.scan(clean)
    assert (scan.incidents, scan.warnings, scan.coverage.complete) == ((), (), True)


@pytest.mark.parametrize("tag", NAMES)
def test_zero_for_three_days_is_one_high_incident_on_any_tag(model, clean, tag):
    (incident,) = model.scan(altered(clean, tag, AT, 3 * DAY, constant(0))).incidents
    raised, end = span(incident)
    assert (incident.assets[0].name, incident.severity) == (tag, "high")
    assert 0 <= raised <= 4
    assert 72 <= end <= 76


def test_evidence_grows_with_size_and_with_duration(model, clean):
    def peak(size, hours):
        step = Scanner(model.model_state).feed(altered(clean, "PH", AT, hours * HOUR, plus(size)))
        return step.scores.total[(clean.times >= AT) & (clean.times < AT + hours * HOUR)].max()

    assert peak(-3.6, 0.5) < model.limit < peak(-3.6, 6), "a probe's calibration is as large, but short"
    assert peak(0.5, 12) < peak(1, 12) < peak(3, 12)
    assert peak(1, 1) < peak(1, 6) < peak(1, 36)


def test_a_gross_reading_alarms_under_the_strictest_budget_in_a_history_too_short_for_lasting_checks(history, clean):
    model = mainswatch.learn(history.between(CUT - 3 * DAY, CUT))
    assert "under 5 days" in model.warnings[0]
    scan = model.scan(altered(clean, "CONDUCTIVITY", AT, 3 * HOUR, plus(2000)), false_alarms="1/100y")
    assert any(i.assets[0].name == "CONDUCTIVITY" and 0 <= span(i)[0] <= 1 for i in scan.incidents)


def test_a_tag_with_wild_upsets_does_not_deafen_the_others(history, clean):
    for day in range(2, 60, 4):
        history = altered(history, "CONDUCTIVITY", START + day * DAY, 3 * HOUR, plus(300))
    scan = mainswatch.learn(history).scan(altered(clean, "OUTFLOW", AT, 2 * HOUR, plus(6)))
    (incident,) = scan.incidents
    assert "OUTFLOW" in [asset.name for asset in incident.assets[:2]]
    assert span(incident)[0] <= 0.5


def test_a_ramp_over_a_month_is_found(model, clean, history):
    size = 5 * history.values[:, NAMES.index("CHLORINE")].std()
    ramped = altered(clean, "CHLORINE", AT, 30 * DAY, lambda x, _: x + np.linspace(0, size, len(x)))
    first = model.scan(ramped).incidents[0]
    assert (first.assets[0].name, first.pattern) == ("CHLORINE", "drift")
    assert 0 < span(first)[0] < 25 * 24


def test_an_attack_under_way_is_not_learned_and_its_end_raises_nothing(model, clean):
    (incident,) = model.scan(altered(clean, "CONDUCTIVITY", AT, 5 * DAY, plus(80))).incidents
    assert span(incident)[1] == pytest.approx(5 * 24, abs=3)
    assert "set aside" not in incident.summary


def test_a_recalibration_is_one_incident_that_says_how_it_ended_and_the_tag_is_guarded_again(model, clean):
    moved = altered(clean, "CONDUCTIVITY", AT, 100 * DAY, plus(35))
    scan = model.scan(moved)
    (incident,) = scan.incidents
    assert 24 <= span(incident)[1] <= 7 * 24 + 5
    assert (incident.details["set_aside"], "set aside" in incident.summary) == (["CONDUCTIVITY"], True)
    assert any("its new level is taken as normal" in warning for warning in scan.warnings)
    later = model.scan(altered(moved, "CONDUCTIVITY", AT + 20 * DAY, 12 * HOUR, plus(40))).incidents[1]
    assert 20 * 24 <= span(later)[0] < 20 * 24 + 12
    assert len(model.scan(altered(clean, "CONDUCTIVITY", AT, 15 * DAY, plus(35))).incidents) == 1, "nor does going back"


def test_a_tag_is_never_set_aside_without_an_incident_whatever_the_budget(model, clean):
    scan = model.scan(altered(clean, "CONDUCTIVITY", AT, 100 * DAY, plus(22)), false_alarms="1/100y")
    assert [incident.details["set_aside"] for incident in scan.incidents] == [["CONDUCTIVITY"]]


def test_a_fault_that_shows_every_day_is_one_incident(model, clean):
    for day in range(30):
        clean = altered(clean, "OUTFLOW", AT + day * DAY, 4 * HOUR, plus(10))
    (incident,) = model.scan(clean).incidents
    assert "OUTFLOW" in incident.details["set_aside"]
    assert 48 <= span(incident)[1] <= 7 * 24 + 4


def test_an_attack_during_a_lasting_fault_is_an_incident_of_its_own(model, clean):
    both = altered(altered(clean, "PH", AT, 100 * DAY, held), "OUTFLOW", AT + 3 * DAY, 6 * HOUR, plus(10))
    scan = model.scan(both)
    assert primes(scan) == ["PH", "OUTFLOW"]
    assert 72 <= span(scan.incidents[1])[0] < 73 < span(scan.incidents[0])[1]
    (unwatched,) = scan.coverage.unwatched
    assert (unwatched.name, "frozen" in unwatched.why) == ("PH", True)
    first, second = model.scan(both, explain="fusion").incidents
    assert (first.assets[0].name, "PH" in [asset.name for asset in second.assets]) == ("PH", False)


def test_a_dead_sensor_that_is_set_aside_still_alarms_if_it_goes_wild(model, clean):
    dead = altered(clean, "CHLORINE", AT, 100 * DAY, held)
    wild = altered(dead, "CHLORINE", AT + 20 * DAY, 2 * HOUR, lambda x, _: x + 10 + np.arange(len(x)) / 100)
    assert [round(span(incident)[0] / 24) for incident in model.scan(wild).incidents] == [0, 20]


@pytest.mark.parametrize("change", [held, constant(0), constant(np.nan)], ids=["frozen", "zero", "missing"])
def test_an_outage_is_one_incident_of_its_own_pattern(model, clean, change):
    scan = model.scan(altered(clean, FEED, AT, 12 * HOUR, change))
    (incident,) = scan.incidents
    assert (incident.pattern, span(incident)[1]) == ("data outage", 12)
    assert {asset.name for asset in incident.assets} >= set(FEED)
    assert {item.name for item in scan.coverage.unwatched} == set(FEED)
    assert len(scan.coverage.outages) == 1


def test_a_short_outage_is_told_without_an_incident_and_one_that_repeats_alarms_once(model, clean):
    scan = model.scan(altered(clean, FEED, AT, HOUR, constant(0)))
    assert (scan.incidents, scan.coverage.complete) == ((), False)
    assert "1 data outage" in scan.warnings[0]
    for week in range(4):
        clean = altered(clean, FEED, AT + week * 7 * DAY, 12 * HOUR, held)
    scan = model.scan(clean)
    assert (len(scan.incidents), len(scan.coverage.outages)) == (1, 4)


def test_an_attack_on_a_live_tag_during_an_outage_is_found(model, clean):
    both = altered(altered(clean, FEED, AT, 3 * DAY, held), "OUTFLOW", AT + 2 * DAY, 6 * HOUR, plus(10))
    assert [incident.pattern for incident in model.scan(both).incidents] == ["data outage", "broken relation"]


def test_faults_in_the_history_are_named_and_teach_nothing(model, history, clean):
    faulty = altered(history, FEED, START + 20 * DAY, 2 * DAY, constant(0))
    taught = mainswatch.learn(altered(faulty, "PRESSURE", START + 30 * DAY, 9 * DAY, held))
    outage, dead = taught.warnings
    assert "1 data outage" in outage
    assert "2025-02-23T00:00:00/2025-02-25T00:00:00" in outage
    assert "PRESSURE (2025-03-04T23:50:00/2025-03-14T00:00:00)" in dead
    assert taught.limit == model.limit
    for mine, sound in zip(taught.coverage, model.coverage, strict=True):
        assert mine.offset == pytest.approx(sound.offset, rel=0.35)
        assert mine.freeze_seconds == pytest.approx(sound.freeze_seconds, rel=0.35)
    attacked = altered(altered(clean, "CHLORINE", AT, DAY, constant(0)), "PRESSURE", AT + 5 * DAY, 6 * HOUR, held)
    assert primes(taught.scan(attacked)) == ["CHLORINE", "PRESSURE"]
    assert [i.pattern for i in taught.scan(altered(clean, FEED, AT, 6 * HOUR, constant(0))).incidents] == [
        "data outage"
    ]


def test_data_that_comes_long_after_the_history_is_judged_at_once_and_says_what_is_weaker(model, clean):
    scan = model.scan(altered(clean, "CHLORINE", AT, 12 * HOUR, plus(0.15)).between(AT - HOUR, clean.end))
    assert primes(scan) == ["CHLORINE"]
    assert "first 3 days" in scan.coverage.caveats[0]
    assert model.scan(clean).coverage.caveats == ()


@pytest.mark.parametrize("seed", range(3))
def test_cuts_and_checkpoints_change_nothing_whatever_goes_wrong(model, clean, seed):
    random, data = np.random.default_rng(seed), clean.between(CUT, CUT + 30 * DAY)
    for change in (held, constant(0), constant(np.nan), plus(40), plus(-3), held, plus(1e4)):
        tags = list(random.choice(NAMES, random.choice([1, 1, 4]), replace=False))
        data = altered(data, tags, CUT + random.integers(1, 600) * HOUR, random.integers(1, 200) * HOUR, change)
    data = data.rows(random.random(len(data)) > 0.02).without(CUT + 12 * DAY, CUT + 13 * DAY)
    whole, scanner, totals, incidents = model.scan(data), Scanner(model.model_state), [], []
    edges = np.unique([0, len(data), *random.integers(len(data), size=60)])
    chunks = [data.rows(slice(first, end)) for first, end in pairwise(edges)]
    for chunk in chunks:
        step = scanner.feed(chunk)
        totals, incidents = [*totals, *step.scores.total], incidents + step.closed
        checkpoint, scanner = scanner.checkpoint(), Scanner(model.model_state)
        scanner.resume(checkpoint)
    np.testing.assert_allclose(totals, Scanner(model.model_state).feed(data).scores.total, rtol=1e-4)
    assert len(whole.incidents) > 1
    assert sorted(incidents + scanner.finish().closed, key=lambda incident: incident.raised) == list(whole.incidents)
    assert model.scan(replace(model.open(data), chunks=lambda: iter(chunks))).coverage == whole.coverage
