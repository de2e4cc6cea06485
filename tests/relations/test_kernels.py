"""The kernels of `relations` against slow, obvious twins."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mainswatch
from mainswatch.detect.process.relations.episodes import Patience
from mainswatch.detect.process.relations.fast import ewma
from mainswatch.detect.process.relations.fast.attribution import RowScores
from mainswatch.detect.process.relations.fast.checks import frames
from mainswatch.detect.process.relations.fast.equations import waves
from mainswatch.detect.process.relations.fast.rules import ALWAYS, BROKEN, OVERDUE
from mainswatch.detect.process.relations.fast.scales import RATES, SCATTER, _summarise
from mainswatch.detect.process.relations.fast.scoring import JOINT, ScorerState, Weighting, score_frame
from mainswatch.detect.process.relations.frame import MISSING, UNSEEN
from mainswatch.detect.process.relations.levels import REFERENCE
from mainswatch.detect.process.relations.replay import ReplayState, match_replays
from mainswatch.detect.process.relations.tags import MOVING
from tests.support.process import sample


@pytest.fixture(scope="module")
def normal():
    return sample().normal


@pytest.fixture(scope="module")
def learned(normal):
    return mainswatch.learn(normal).model_state.learned


@pytest.fixture(scope="module")
def frame(learned):
    """Attacked rows, with holes and a state never seen."""
    signals = sample().attacked.select(learned.assets).rows(slice(400, 640))
    values = np.where(np.random.default_rng(0).random(signals.values.shape) < 0.02, np.nan, signals.values)
    values[7, learned.assets.index("MILL_PUMP_RUN")] = 5
    return next(frames(replace(signals, values=values), learned.checks.tags, learned.start().last))[1]


@pytest.fixture(scope="module")
def measured(learned, frame):
    return learned.checks.measure(frame, np.zeros(frame.values.T.shape, np.int16))


def test_states_and_flatline(learned, frame):
    tags = learned.checks.tags
    for tag, column in enumerate(frame.values.T):
        levels, otherwise = tags.levels[tag].tolist(), UNSEEN if tags.discrete[tag] else MOVING
        states = [MISSING if np.isnan(x) else levels.index(x) if x in levels else otherwise for x in column]
        assert frame.states[:, tag].tolist() == states
        come = [now != last >= 0 for last, now in zip([MISSING, *states], states, strict=False)]
        assert frame.cases[:, tag].tolist() == [2 * state + new for state, new in zip(states, come, strict=True)]
        assert frame.held[:, tag].tolist() == [n + 1 for _, run in groupby(column) for n, _ in enumerate(run)]
    assert np.median(frame.decimals) == 2


def test_residuals(learned, frame, measured):
    tags, equations = learned.checks.tags, learned.checks.equations
    now = (frame.values - tags.centre) / tags.scale
    variables = np.hstack([now, np.vstack([now[:1] * np.nan, now[:-1]]), np.ones((len(now), 1)), waves(frame.times)])
    for number, target in enumerate(equations.target):
        terms = slice(*equations.edges[number : number + 2])
        given_by = (variables[:, equations.first[terms]] * variables[:, equations.second[terms]]) @ equations.weight[
            terms
        ]
        slow = np.where(frame.states[:, target] == MOVING, now[:, target] - given_by, np.nan)
        fine = frame.decimals >= 2
        np.testing.assert_allclose(measured[fine, number], slow[fine], atol=1e-3)


def test_breaches(learned, frame, measured):
    rules, first = learned.checks.rules, len(learned.checks.equations)
    for row in np.flatnonzero(frame.decimals >= 2):
        slow = []
        for bound, (tag, switch) in enumerate(zip(rules.subject, rules.switch, strict=True)):
            case, value = 0 if switch == ALWAYS else frame.cases[row, switch], frame.values[row, tag]
            if case < 0 or np.isnan(value):
                slow.append(np.nan)
            elif switch == ALWAYS and frame.states[row, tag] == UNSEEN:
                slow.append(BROKEN)
            else:
                beyond = value - np.clip(value, rules.low[bound, case], rules.high[bound, case])
                slow.append(np.clip(beyond / rules.unit[bound, case], -rules.cap[bound, case], rules.cap[bound, case]))
        for tag, state in enumerate(frame.states[row]):
            allowed = rules.longest[tag, state]
            if not (learned.checks.tags.discrete[tag] or learned.checks.tags.rare[tag, state]):
                allowed += (rules.tolerance - 1) * max(allowed - 2, 0)
            overdue = (frame.held[row, tag] + 1) / (allowed + 1) - 1
            slow.append(np.nan if state < 0 else OVERDUE * max(overdue, 0))
        np.testing.assert_allclose(measured[row, first : first + len(rules)], slow, rtol=1e-5)
    assert np.nanmax(np.abs(measured[:, first:])) > 0


def test_bounds_and_longest_runs_are_those_of_the_history(learned, normal):
    values, rules = normal.select(learned.assets).values, learned.checks.rules
    np.testing.assert_array_equal(rules.low[: values.shape[1], 0], values.min(axis=0))
    np.testing.assert_array_equal(rules.high[: values.shape[1], 0], values.max(axis=0))
    pump, level = (learned.assets.index(name) for name in ("HILL_PUMP_RUN", "HILL_LEVEL"))
    (bound,) = np.flatnonzero((rules.switch == pump) & (rules.subject == level))
    started = np.flatnonzero(np.diff(values[:, pump]) > 0) + 1
    assert rules.high[bound, 3] == values[started, level].max()
    assert rules.longest[pump, 1] == max(len(list(run)) for state, run in groupby(values[:, pump]) if state)
    assert rules.longest_rounded[level, 0] == max(len(list(run)) for _, run in groupby(values[:, level].round()))


def slow_scores(series, parameters, check):
    averages, exceeded = [0.0] * len(RATES), [False] * len(RATES)
    for reading in series:
        known, over, best = not np.isnan(reading), False, 0.0
        value = float(np.clip(reading, -parameters.most[check], parameters.most[check])) if known else 0.0
        for scale, rate in enumerate(RATES):
            target = abs(value) if scale == SCATTER else value
            averages[scale] += (rate if known else RATES.min()) * (target - averages[scale])
            averages[scale] *= not over and abs(averages[scale]) * parameters.inverse_scale[scale, check] >= 1e-3
            size = (
                max(abs(averages[scale]) - parameters.usual[scale, check], 0) * parameters.inverse_scale[scale, check]
            )
            if known and size < 2:
                over, exceeded[scale] = over or exceeded[scale], False
            exceeded[scale] |= size > 4.5
            if value:
                best = max(best, size**2 / (2 + size**2 * parameters.inverse_ceiling[scale, check]))
        yield best


def test_totals_and_blame(learned, frame, measured):
    parameters, links = ewma.EwmaParameters.of(learned.scales), learned.checks.links
    scores = np.array([list(slow_scores(series, parameters, check)) for check, series in enumerate(measured.T)]).T
    weights = np.random.default_rng(0).uniform(0.7, 1, scores.shape[1]).astype(np.float32)
    ranked = np.sort(scores := scores * weights, axis=1)
    slow = 0.5 * (ranked[:, -1] + JOINT * np.maximum(ranked[:, :-1] - ewma.NOTABLE, 0).sum(axis=1))
    result, state = RowScores.empty(*frame.values.shape), ScorerState.none(measured.shape[1], len(learned.assets))
    settings = Weighting(weights, 0.5, 0.0), REFERENCE, Patience(10**18, 10**18, 0)
    assert score_frame(measured.copy(), frame.gaps, learned.step, parameters, links, *settings, state, result) == []
    np.testing.assert_allclose(result.total, slow, rtol=1e-3)
    obeyed = (scores[:, learned.checks.first_control :] <= ewma.NOTABLE).all(axis=1)
    assert min((slow[obeyed] > REFERENCE).sum(), (slow[~obeyed] > REFERENCE).sum()) > 5
    np.testing.assert_allclose(result.blame[obeyed].sum(axis=1), np.where(slow > REFERENCE, slow, 0)[obeyed], rtol=1e-3)
    assert (result.blame[~obeyed & (slow > REFERENCE), learned.assets.index("HILL_PUMP_RUN")] > 0).all()
    for row, tag in zip(*np.nonzero(result.blame), strict=True):
        assert result.check[row, tag] in links.check[links.edges[tag] : links.edges[tag + 1]]
        assert scores[row, result.check[row, tag]] > ewma.NOTABLE / 2.01


def slow_gain(tag, left, scores, measured, averages, parameters, links):
    """What correcting one tag would explain of the scores that are `left`, less what it should also have broken."""
    own = [(int(links.check[at]), links.claim[at], at) for at in range(links.edges[tag], links.edges[tag + 1])]
    if not (broken := [link for link in own if left[link[0]] > 3]):
        return 0
    gain = sum((left[check] - 3) * claim for check, claim, _ in broken)
    best, best_claim, _ = max(broken, key=lambda link: left[link[0]] * link[1] ** 3)
    if best_claim == 1.5:
        return 1.5 * gain
    if sized := [link for link in broken if links.most[link[2]] > 0]:
        check, _, at = max(sized, key=lambda link: left[link[0]] * link[1])
        sizes = (abs(averages[:, check]) - parameters.usual[:, check]) * parameters.inverse_scale[:, check]
        off = measured[check] if abs(measured[check]) > parameters.most[check] else averages[sizes.argmax(), check]
        for other, _, link in (link for link in own if not np.isnan(measured[link[0]])):
            size = min(abs(off) / links.most[at] * links.least[link] * parameters.inverse_scale[0, other], 8)
            gain -= 0.35 * max(size**2 / (2 + size**2 * parameters.inverse_ceiling[0, other]) - 2 * scores[other], 0)
    return max(gain, left[best] * best_claim**3 / 100)


def slow_blame(total, scores, measured, averages, parameters, links):
    blame, left = np.zeros(len(links.edges) - 1), scores.copy()
    for fault in range(3):
        gains = np.array(
            [slow_gain(tag, left, scores, measured, averages, parameters, links) for tag in range(len(blame))]
        )
        if gains.max() <= (6 if fault else 0):
            break
        blame += np.where(gains > gains.max() / 2, gains * (gains / gains.max()) ** 6, 0)
        left[links.check[links.edges[gains.argmax()] : links.edges[gains.argmax() + 1]]] = 0
    blame *= total / blame.sum()
    for switch, score in zip(links.control_switches, scores[len(scores) - len(links.control_switches) :], strict=True):
        blame[switch] = max(blame[switch], score if score > 6 else 0)
    return blame


def test_blame_matches_its_twin(learned, frame, measured):
    parameters, links, tags = ewma.EwmaParameters.of(learned.scales), learned.checks.links, len(learned.assets)
    settings = Weighting(np.ones(measured.shape[1], np.float32), 1.0, 0.0), REFERENCE, Patience(10**18, 10**18, 0)
    state, blamed = ScorerState.none(measured.shape[1], tags), set()
    for row in range(len(measured)):
        result, one = RowScores.empty(1, tags), measured[row : row + 1].copy()
        score_frame(one, frame.gaps[row : row + 1], learned.step, parameters, links, *settings, state, result)
        if result.total[0] > REFERENCE:
            slow = slow_blame(result.total[0], state.scores, one[0], state.averages, parameters, links)
            np.testing.assert_allclose(result.blame[0], slow, rtol=1e-3, atol=1e-4)
            blamed |= set(np.flatnonzero(slow).tolist())
    assert len(blamed) > 3


def test_block_summaries(measured):
    sums = np.zeros((4, 4, len(RATES), measured.shape[1]), np.float32)
    _summarise(measured, np.zeros(sums.shape[2:], np.float32), sums)
    count, (mean, square), highest = sums[0], sums[1:3] / np.maximum(sums[0], 1), sums[3]
    for scale, rate in enumerate(RATES):
        average, averages = np.zeros(measured.shape[1]), []
        for row in np.abs(measured) if scale == SCATTER else measured:
            average = np.where(np.isnan(row), average, average + rate * (row - average))
            averages.append(np.where(np.isnan(row), np.nan, average))
        blocks = np.ma.masked_invalid(np.reshape(averages, (4, -1, measured.shape[1])))
        np.testing.assert_array_equal(count[:, scale], blocks.count(axis=1))
        for fast, slow in ((mean, blocks.mean(1)), (square, (blocks**2).mean(1)), (highest, abs(blocks).max(1))):
            np.testing.assert_allclose(fast[:, scale], slow.filled(0), rtol=1e-3, atol=1e-4)


@given(st.lists(st.sampled_from([1.5, 2.25, 7.0, np.nan]), min_size=2, max_size=60), st.integers(1, 59))
def test_replay_matches_whole_and_in_two(series, cut):
    slow, back, count = [0], 0, 0
    for row in range(1, len(series)):
        if back and series[row] - series[row - back] != 0:
            back = count = 0
        moved = series[row] - series[row - 1] != 0
        same = [t for t in range(1, row) if series[t] - series[row] == series[t - 1] - series[row - 1] == 0]
        if moved and not back and same:
            back, count = row - same[-1], 1
        count += bool(moved and back)
        slow.append(count if moved else 0)
    values = np.array(series)[:, None]
    first = match_replays(values[:cut], ReplayState.nothing(1), 1)
    assert [*first.changes[0], *match_replays(values[cut:], first.past, 1).changes[0]] == slow
