"""The kernels of the lasting checks, the controls and the checks of single tags, against slow, obvious twins."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mainswatch
from mainswatch.detect.process.relations.episodes import Episodes, Patience, follow_episode
from mainswatch.detect.process.relations.fast.controls import CAP
from mainswatch.detect.process.relations.frame import DECIMALS, LastRow, frame_of
from mainswatch.detect.process.relations.lasting import departures
from mainswatch.detect.process.relations.lasting.blocks import OpenBlock, complete_blocks
from mainswatch.detect.process.relations.lasting.departures import DURATIONS, LONGEST, DepartureState, least_departures
from mainswatch.detect.process.relations.levels import REFERENCE, score_of_ratio
from mainswatch.detect.process.relations.near_replay import _nearest_lags
from mainswatch.detect.process.relations.single.alarms import FROZEN, GROSS, OUTAGE, UNSAFE, TagAlarms
from mainswatch.detect.process.relations.single.extremes import Extremes, find_extremes
from mainswatch.detect.process.relations.single.stalls import FLAT_FACTOR, StallState, find_stalls
from mainswatch.detect.process.relations.tags import MOVING
from mainswatch.evidence.clock import DAY, HOUR, MINUTE
from tests.support.process import sample
from tests.support.works import CUT, NAMES, START, STEP, altered, held, works

READINGS = st.sampled_from([-2.0, -0.5, 0.0, 0.25, 1.0, 3.0, np.nan])


@pytest.fixture(scope="module")
def learned():
    return mainswatch.learn(works(60)).model_state.learned


@given(st.lists(READINGS, min_size=2, max_size=50), st.integers(1, 49))
def test_blocks_whole_and_in_two(series, cut):
    step, values, cut = 20 * MINUTE, np.array(series)[:, None], min(cut, len(series) - 1)
    times, block = np.arange(len(series)) * step, OpenBlock.empty(1)
    parts = [complete_blocks(times[rows], values[rows], step, block) for rows in (slice(cut), slice(cut, None))]
    slow = {hour: series[3 * hour : 3 * hour + 3] for hour in range(len(series) // 3)}
    slow = {hour: readings for hour, readings in slow.items() if not np.isnan(readings).all()}
    assert [number for part in parts for number in part.numbers] == list(slow)
    means, jumps = (np.concatenate([getattr(part, name) for part in parts])[..., 0] for name in ("means", "jumps"))
    for mean, jump, (hour, readings) in zip(means, jumps, slow.items(), strict=True):
        before = [x for x in slow.get(hour - 1, []) if not np.isnan(x)][-1:]
        changes = np.diff([x for x in before + readings if not np.isnan(x)])
        assert (mean, *jump) == pytest.approx((np.nanmean(readings), changes.max(initial=0), -changes.min(initial=0)))


@given(st.lists(st.sampled_from([0.25, 1.0, 3.0, 3.0, np.nan]), min_size=LONGEST, max_size=LONGEST), st.integers(0, 99))
def test_least_departures(sizes, number):
    series, result = np.array(sizes, np.float32) * (-1) ** number, np.empty(len(DURATIONS), np.float32)
    series[number % 40 : number % 40 + 1] *= -1
    least_departures(np.roll(series, number + 1), number, result)
    for duration, found in zip(DURATIONS, result, strict=True):
        known = [x for x in series[-duration:] if not np.isnan(x)]
        sound = not np.isnan(series[-1]) and len(known) >= 0.75 * duration and len(set(np.sign(known))) == 1
        assert found == (min(known, key=abs) if sound else 0)


def test_the_views_and_their_scores_follow_the_formulas(learned):
    lasting, data = learned.lasting, works(70).between(CUT, CUT + 10 * DAY)
    blocks = complete_blocks(data.times, data.values, STEP, OpenBlock.empty(len(NAMES)))
    blocks = lasting.standardiser.apply(blocks, np.zeros(len(blocks.numbers)), data)
    model = lasting.model._replace(record=np.maximum(lasting.model.record, 5))  # above what recent days add
    result = blocks.score(model, lasting.patience, DepartureState.empty(24, len(NAMES)))
    means = blocks.means
    recent = [
        means[h] - np.median(means[h % 24 : h : 24][-7:], axis=0) if h >= 72 else means[h] * np.nan for h in range(240)
    ]
    fixed = means - np.tile(model.profile, (10, 1))
    np.testing.assert_allclose(result.series[:, departures.RAW_RECENT], recent, atol=1e-5)
    for view, own in ((departures.RECENT, np.array(recent)), (departures.FIXED, fixed)):
        residual = own - (own.clip(-model.reach, model.reach)[:, model.predictors] * model.weights).sum(axis=2)
        slow = np.clip(residual, np.minimum(own, 0), np.maximum(own, 0))
        calm = (np.abs(slow) <= 1).all(axis=1)
        assert calm.sum() > 5
        np.testing.assert_allclose(result.series[calm, view], slow[calm], atol=1e-4)
    for hour in range(110, 240, 13):
        ratios = [
            np.maximum(window.min(axis=0), -window.max(axis=0)).clip(0)
            / np.maximum(model.factor[v] * model.record[v, d] + model.margin[v, d], model.habit[v, d])
            for v in range(departures.VIEWS)
            for d, window in enumerate(result.series[hour + 1 - length : hour + 1, v] for length in DURATIONS)
        ]
        np.testing.assert_allclose(result.score[hour], REFERENCE * np.max(ratios, axis=0), rtol=1e-4)


def test_scores_are_linear_and_then_logarithmic():
    assert [score_of_ratio(x) for x in (0.5, 1.0, 4.0, 4 * np.e)] == pytest.approx([6, 12, 48, 96])


@pytest.mark.parametrize(
    ("scores", "ends"),
    [([13] * 30, 11), ([24] * 30, 20), ([900] * 60, 50), ([90, 0, 0, 0] * 20, 25), ([90, 0, 0, 0, 0] * 20, None)],
)
def test_an_episode_ends_after_a_time_that_goes_with_its_mean_score(scores, ends):
    episodes, patience = Episodes.none(1), Patience(10, 50, 3)
    ages = [follow_episode(episodes, 0, float(score), 1.0, patience) for score in scores]
    assert next(filter(None, ages), None) == ends


@given(st.lists(READINGS, min_size=1, max_size=30))
def test_extremes(series):
    values, alarms = np.array(series)[:, None], TagAlarms.none(len(series), 1)
    model = Extremes(np.array([[-1.0], [0.5]]), np.array([[np.nan], [2.0]]), 2)
    find_extremes(values, np.zeros(values.shape, bool), model, np.zeros((2, 1)), alarms)
    known, run = ~np.isnan(series), 0
    for value, cause in zip(values[known, 0], alarms.cause[known, 0], strict=True):
        run = (run + 1) * (not -1 <= value <= 0.5)
        assert cause == (UNSAFE if value > 2 else GROSS if run >= 2 else 0)


def test_flatlines_and_outages(learned):
    data = altered(works(5), "PH", START + DAY, DAY, held)
    data = altered(data, ["AIR", "FLOW", "PRESSURE"], START + 3 * DAY, 6 * HOUR, held)
    model, alarms, blank = (
        learned.tag_checks.stalls,
        TagAlarms.none(*data.values.shape),
        np.zeros(data.values.shape, bool),
    )
    gaps, decimals = np.ones(len(data), np.int64), np.full(len(data), DECIMALS, np.int8)
    find_stalls(data.times, gaps, data.values, decimals, STEP, model, StallState.none(len(NAMES)), alarms, blank)
    tag = NAMES.index("PH")
    lengths = np.array([n + 1 for _, run in groupby(data.values[:, tag]) for n, _ in enumerate(run)])
    slow = np.array(
        [score_of_ratio(n / (FLAT_FACTOR * model.record[tag, MOVING] + model.margin / STEP)) for n in lengths]
    )
    np.testing.assert_allclose(alarms.score[:, tag], slow * (slow > 6), rtol=1e-5)
    assert (alarms.cause[slow > 6, tag] == FROZEN).all()
    rows, tags = np.nonzero(alarms.cause == OUTAGE)
    assert {NAMES[tag] for tag in tags} == {"AIR", "FLOW", "PRESSURE"}
    assert (3 * 144 <= rows.min() <= 3 * 144 + 3, rows.max(), blank[rows, tags].all()) == (True, 3 * 144 + 35, True)


def test_breaches_of_controls():
    checks = mainswatch.learn(sample().normal).model_state.learned.checks
    signals = sample().attacked.select(tuple(sorted(sample().attacked.names)))
    signals = replace(signals, values=np.where(np.arange(len(signals))[:, None] % 97, signals.values, np.nan))
    frame, controls = frame_of(signals, checks.tags, LastRow.nothing(len(checks.tags))), checks.controls
    found = controls.breaches(frame, np.zeros(len(signals)))
    for control, (switch, driver) in enumerate(zip(controls.switch, controls.driver, strict=True)):
        states, levels = signals.values[:, switch], signals.values[:, driver]
        for row in np.flatnonzero(np.isfinite(states)):
            running, changed = int(states[row]), abs(states[row] - states[row - 1]) == 1
            reached = (min if running else max)(levels[row - changed : row + 1])
            case = 2 * running + changed
            beyond = controls.bound[control, case] - (-reached if running else reached)
            assert found[row, control] == pytest.approx(np.clip(beyond / controls.unit[control, case], 0, CAP))
    assert np.nanmax(found) == CAP


@pytest.mark.parametrize(
    ("noise", "smooth", "lag"), [(0.0, False, 123), (0.03, False, 123), (0.5, False, 0), (0.05, True, 0)]
)
def test_a_near_copy_is_found_only_if_it_is_close_and_its_difference_is_noise(noise, smooth, lag):
    random = np.random.default_rng(0)
    series = random.normal(size=400).astype(np.float32)
    series[380:] = series[257:277] + noise * (np.ones(20) if smooth else random.normal(size=20))
    _nearest_lags(series[None], np.array([0, 0]), np.array([400, 300]), 20, 4096, lags := np.zeros(2, np.int64))
    assert lags.tolist() == [lag, 0]
