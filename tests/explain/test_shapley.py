from itertools import permutations

import numpy as np
import pytest

from mainswatch.explain.importance import belief, coalitions, declared, degrees, exact_shapley, jousselme, kernel_shap


@pytest.mark.parametrize("players", [1, 2, 3, 5])
@pytest.mark.parametrize("method", [exact_shapley, kernel_shap])
def test_values_are_the_mean_gain_over_all_orders_and_sum_to_the_change(method, players):
    payoffs, gains = np.random.default_rng(players).normal(size=2**players), []
    for order in permutations(range(players)):
        joined = np.cumsum([0, *(2**player for player in order)])
        gains.append(np.diff(payoffs[joined])[np.argsort(order)])
    np.testing.assert_allclose(method(payoffs), np.mean(gains, axis=0))
    assert method(payoffs).sum() == pytest.approx(payoffs[-1] - payoffs[0])


def test_in_an_additive_game_each_player_gets_its_own():
    worth = np.array([3.0, 0.0, -1.0, 7.0])
    np.testing.assert_allclose(exact_shapley(coalitions(4) @ worth), worth)


def test_jousselme_distance_runs_from_zero_to_one():
    a, b = np.eye(2)
    assert (jousselme(a, a), jousselme(a, b), jousselme(a, (a + b) / 2)) == (0, 1, 0.5)


def test_a_method_weighs_as_much_as_the_others_support_it():
    a, b = np.eye(2)
    np.testing.assert_allclose(degrees(np.array([a, a, (a + b) / 2])), [1.5 / 4, 1.5 / 4, 1 / 4])
    np.testing.assert_allclose(degrees(np.array([a, a, b])), [0.5, 0.5, 0])
    np.testing.assert_allclose(degrees(np.eye(3)), [1 / 3] * 3)
    np.testing.assert_allclose(degrees(np.array([a, 0 * a, 0 * a])), [1, 0, 0])


def test_an_asset_that_lowers_the_score_gets_no_share():
    np.testing.assert_allclose(belief(np.array([3.0, -5.0, 1.0])), [0.75, 0, 0.25])
    assert not belief(np.array([-1.0, 0.0])).any()


@pytest.mark.parametrize(
    ("shares", "named"),
    [
        ([0.1, 0.5, 0.05, 0.3, 0.05], [1]),
        ([0.3, 0.4, 0.29, 0.01, 0], [0, 1]),
        ([0.3, 0.26, 0.24, 0.1, 0.1], [0, 1, 2]),
        ([0, 0], []),
        ([1], [0]),
    ],
)
def test_assets_with_three_quarters_of_the_top_share_are_declared(shares, named):
    assert np.flatnonzero(declared(np.array(shares, dtype=float))).tolist() == named
