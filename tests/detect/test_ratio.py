"""The ratio detector against its papers' equations, and on fleets that try it."""

import statistics
from dataclasses import replace
from datetime import datetime, time

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.planted.meters import Tampering, plant
from mainswatch.detect.meters.days import day_starts, local_days, weekdays
from mainswatch.detect.meters.ratio.invariant import Ratios, Scale, daily_ratios
from mainswatch.detect.meters.ratio.search import search_margin
from mainswatch.detect.meters.ratio.survey import series, survey
from mainswatch.detect.meters.ratio.tiers import Margin, Recipe, frame_sums
from mainswatch.evidence.clock import DAY, HOUR, to_datetime, to_nanos
from mainswatch.evidence.recording import Recording
from mainswatch.limits.losses import LOSSES, Loss
from mainswatch.model.scanner import Scanner
from tests.support.homes import homes

FLEET = homes(150)
CUT = FLEET.start + 120 * DAY
HISTORY, LATER = FLEET.between(FLEET.start, CUT), FLEET.between(CUT, FLEET.end)
THEFT = Tampering("deductive", 0.3, 0.15)


def learn(fleet=HISTORY, **settings):
    return mainswatch.learn(fleet, detector="ratio", settings=settings)


def scores(model, fleet):
    return Scanner(model.model_state).feed(fleet).scores


def worst(model, tampering=THEFT, **scanning):
    attacked = plant(LATER, tampering, CUT + 10 * DAY, CUT + 20 * DAY).fleet
    return max(model.scan(attacked, **scanning).incidents, key=lambda incident: incident.peak_score)


@pytest.mark.parametrize("power", [0, 0.35, -0.5])
def test_the_daily_ratio_follows_its_definition(power):
    fleet = homes(2, meters=8)
    fleet.values[3, :4], fleet.values[5, 2], fleet.values[30, 1] = np.nan, 0, 1e9

    def scaled(reading):
        shifted = (min(max(float(reading), 0.1), 1.5) + 0.1) / 0.1
        return (shifted**power - 1) / power if power else np.log(shifted)

    hours = [[scaled(reading) for reading in row if not np.isnan(reading)] for row in fleet.values]
    days = [hours[:24], hours[24:]]
    expected = [sum(map(statistics.harmonic_mean, day)) / sum(map(statistics.mean, day)) for day in days]
    ratios = daily_ratios(fleet.times, Scale(0.1, 1.5, power).sums(fleet.values), HOUR, None)
    assert ratios.values == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_the_unit_changes_nothing(factor):
    def convert(fleet):
        return replace(fleet, values=fleet.values * np.float32(factor))

    own, other = scores(learn(loss="qc"), LATER), scores(learn(convert(HISTORY), loss="qc"), convert(LATER))
    assert own.total.max() > 0
    assert other.total == pytest.approx(own.total, abs=0.01)


def test_weekday_margins_are_means_with_the_mad():
    days = np.arange(4, 25)  # three weeks from a Monday
    ratios = Ratios(days, np.tile([0.9] * 5 + [0.8] * 2, 3) + np.repeat([-0.01, 0, 0.01], 7))
    margin = Margin.fit(ratios, "weekday")
    assert weekdays(days)[0] == 0
    assert margin.centres == pytest.approx([0.9] * 5 + [0.8] * 2)
    assert margin.spread == pytest.approx(0.02)
    assert margin.excess(Ratios(days[3:6], np.array([0.95, 0.91, 0.7])), 1) == pytest.approx([0.03, 0, -0.08])


def test_calendar_margins_go_by_the_date_across_a_leap_year():
    dates = np.arange("2015-01-01", "2017-01-01", dtype="datetime64[D]")
    ratios = Ratios(dates.astype(np.int64), np.array([0.5 if str(date).endswith("12-25") else 0.9 for date in dates]))
    margin = Margin.fit(ratios, "calendar")
    christmas = np.datetime64("2019-12-25").astype(np.int64)
    assert margin.centre(christmas + np.arange(-1, 2)) == pytest.approx([0.9, 0.5, 0.9])
    assert margin.spread == pytest.approx(ratios.values.std())


def test_the_frame_counts_days_and_not_rows():
    assert frame_sums(np.array([0, 1, 2, 3, 9]), np.array([1.0, 2, -4, 8, 16]), 3).tolist() == [1, 3, -1, 6, 16]


@pytest.mark.parametrize("zone", ["Europe/Madrid", "America/Santiago", "Pacific/Auckland", "+05:30"])
def test_days_are_local_also_when_the_clocks_change(zone):
    times = to_nanos("2023-01-01", zone) + np.arange(365 * 24) * HOUR
    days = local_days(times, zone)
    assert days.astype("datetime64[D]").tolist() == [to_datetime(moment, zone).date() for moment in times]
    assert (day_starts(days[::50], zone) <= times[::50]).all()


def test_windows_start_at_local_midnight():
    fleet = homes(100, zone="Europe/Madrid")
    cut = to_nanos("2023-03-20T15:00", fleet.zone)
    scored = scores(learn(fleet.between(fleet.start, cut)), fleet.between(cut, fleet.end))
    assert to_datetime(scored.times[0], fleet.zone).day == 20  # its morning is remembered from the history
    assert {to_datetime(moment, fleet.zone).time() for moment in scored.times} == {time()}
    assert set(np.diff(scored.times)) == {DAY, DAY - HOUR}


def test_part_of_a_day_is_not_judged():
    scored = scores(learn(), LATER.between(CUT + 12 * HOUR, CUT + 3 * DAY))
    assert len(scored) == 2
    assert "not judged" in scored.warnings[0]


@pytest.mark.parametrize("settings", [*({"loss": name} for name in LOSSES), {"search": True}, {"tier": 1}])
def test_theft_is_found_and_the_fall_explained(settings):
    incident = worst(learn(**settings))
    assert incident.raised <= datetime(2023, 5, 12) < incident.end
    assert incident.pattern == "ratio fell"
    assert "deductive" in incident.details["suggests"]
    assert incident.details["ratio"] < incident.details["safe_margin"][0]
    assert incident.assets == ()


def test_a_small_addition_everywhere_raises_the_ratio():
    incident = worst(learn(), Tampering("additive", 1, 0.1))
    assert incident.pattern == "ratio rose"
    assert "above its safe margin" in incident.summary


def test_a_budget_replaces_the_methods_own_limit():
    model = learn()
    assert model.limit == 1
    assert model.model_state.threshold("1/365d") > model.model_state.threshold("1/7d")
    assert worst(model, false_alarms="1/365d").raised == datetime(2023, 5, 12)


def test_the_search_finds_a_margin_that_clean_days_keep_and_attacks_leave():
    random = np.random.default_rng(0)
    ratios = Ratios(np.arange(260), 0.9 + 0.01 * random.uniform(-1, 1, 260))
    training, clean = ratios.take(slice(200)), ratios.take(slice(200, None))
    wide = Recipe("weekday", 3.0, 14, Loss(omega=8), Loss(omega=8))
    chosen = search_margin(wide, training, clean, clean.values + np.array([[0.006], [-0.006]]))
    assert chosen.epsilon < 2


def test_attacks_planted_while_streaming_match_a_planted_fleet():
    tampering = Tampering("proportional", 1, 0.5)
    chunks = [HISTORY.rows(slice(first, first + 700)) for first in range(0, len(HISTORY), 700)]
    recording = Recording("meters", lambda: iter(chunks))
    surveyed, planted = survey(recording), plant(HISTORY, tampering, HISTORY.start, CUT)
    streamed = series(recording, surveyed, [tampering])
    assert streamed.attacked[0] == pytest.approx(series(Recording.of(planted.fleet), surveyed, []).clean.values)
    assert streamed.moved.sum() == pytest.approx(planted.removed(), rel=1e-5)


def test_a_poisoned_stretch_of_history_is_pointed_at():
    poisoned = plant(HISTORY, THEFT, to_nanos("2023-02-01", None), to_nanos("2023-03-10", None)).fleet
    assert any("--exclude 2023-02-01/2023-03-10" in warning for warning in learn(poisoned).warnings)
    assert learn().warnings == ()


def test_two_years_allow_the_calendar_margin():
    fleet = homes(760, meters=20)
    cut = fleet.start + 730 * DAY
    attacked = plant(fleet.between(cut, fleet.end), THEFT, cut + 10 * DAY, fleet.end).fleet
    assert learn(fleet.between(fleet.start, cut), margin="calendar").scan(attacked).incidents[-1].severity == "high"


def test_daily_readings_are_judged_too():
    daily = replace(FLEET, times=FLEET.times[::24], step=DAY, values=FLEET.values.reshape(150, 24, -1).sum(axis=1))
    attacked = plant(daily.between(CUT, daily.end), THEFT, CUT + 10 * DAY, daily.end).fleet
    assert learn(daily.between(daily.start, CUT)).scan(attacked).incidents[-1].severity == "high"


@pytest.mark.parametrize(
    ("fleet", "settings", "said"),
    [
        (homes(10), {}, "10 whole days"),
        (homes(40, meters=2), {}, "at least 3"),
        (replace(HISTORY, values=HISTORY.values * 0), {}, "0 meters whose use varies"),
        (replace(HISTORY, values=HISTORY.values * np.nan), {}, "0 meters whose use varies"),
        (replace(HISTORY.rows(slice(None, None, 7)), step=7 * HOUR), {}, "does not divide a day"),
        (HISTORY, {"margin": "calendar"}, "leave out --set margin=calendar"),
        (HISTORY, {"frame": "36h"}, "whole days"),
    ],
)
def test_what_cannot_be_learned_is_refused(fleet, settings, said):
    with pytest.raises(mainswatch.InputError, match=said):
        learn(fleet, **settings)
