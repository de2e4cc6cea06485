"""The six losses against the paper's algorithms, written out slowly."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mainswatch.limits.loss_search import Validation, tune_loss
from mainswatch.limits.losses import LOSSES, Loss, learn_limits

sizes = st.lists(st.floats(0.01, 10), min_size=1, max_size=25).map(np.array)


def slow_risk(loss, points, limit):
    risk = 0.0
    for point in points:
        error = abs(limit - point) * (loss.omega**-2 if point < limit and not loss.name.startswith("n") else 1)
        if loss.name.endswith("c"):
            risk += loss.beta**2 * math.log(1 + (error / loss.beta) ** 2)
        elif loss.name.endswith("h"):
            risk += error**2 / 2 if error <= loss.beta else loss.beta * error - loss.beta**2 / 2
        else:
            risk += error if loss.name == "l1" else error**2
    return risk


@given(sizes, st.floats(1, 8))
def test_l1_balances_costs_and_penalties(points, omega):
    limit = Loss("l1", omega).limit(points)
    costs = sum((limit - point) / omega for point in points if point < limit)
    assert costs == pytest.approx(sum((point - limit) * omega for point in points if point >= limit), abs=1e-9)


@pytest.mark.parametrize("name", LOSSES[1:])
@given(points=sizes, beta=st.sampled_from([0.02, 0.3, 5.0]))
def test_no_candidate_has_less_risk_than_the_limit(name, points, beta):
    loss = Loss(name, 2.0, beta)
    best = min(slow_risk(loss, points, candidate) for candidate in np.linspace(0, 10, 200))
    assert slow_risk(loss, points, loss.limit(points)) <= best * 1.001 + 1e-9


@pytest.mark.parametrize("name", LOSSES)
def test_the_gradient_is_the_slope_of_the_risk(name):
    loss, points = Loss(name, 2.0, 0.4), np.array([0.1, 0.9, 1.2, 3.0])
    slopes = [(slow_risk(loss, [x + 1e-6], 1) - slow_risk(loss, [x - 1e-6], 1)) / 2e-6 for x in points]
    assert loss.gradient(points, 1.0) == pytest.approx(slopes, rel=1e-4)


def test_wild_points_move_cauchy_least_and_huber_next():
    points = np.random.default_rng(0).exponential(size=200)
    poisoned = np.append(points, [50.0] * 5)
    moved = {name: Loss(name, 2, 0.5).limit(poisoned) - Loss(name, 2, 0.5).limit(points) for name in LOSSES}
    assert moved["qc"] < moved["qh"] < moved["l1"] < moved["l2"]
    assert moved["nqc"] < moved["nqh"]


def test_each_limit_is_learned_from_its_own_sign():
    assert learn_limits(np.array([0, -2.0, 0, 5.0]), Loss(), Loss()) == pytest.approx((-2, 5))
    assert learn_limits(np.array([0, 5.0]), Loss(), Loss()) == pytest.approx((-5, 5))
    assert learn_limits(np.zeros(3), Loss(), Loss()) == (0, 0)


def test_the_cost_weighs_misses_and_false_alarms_and_gives_a_false_alarm_no_credit():
    validation = Validation(np.array([0, 0, 0, 2.0]), np.array([[0, 3.0, -3.0, 3.0]]))
    assert validation.cost(np.array(-1.0), np.array(1.0)) == pytest.approx(0.3 * 2 / 4 + 0.7 / 4)


@pytest.mark.parametrize("name", ["l1", "l2", "qh", "qc"])
def test_the_search_puts_the_limits_between_clean_and_attacked(name):
    random = np.random.default_rng(1)
    validation = Validation(random.uniform(-1.7, 1.7, 60), np.outer([-1, 1], random.uniform(2.3, 3, 60)))
    residuals = random.normal(size=500)
    lower, upper = learn_limits(residuals, *tune_loss(name, residuals, validation))
    assert 1.6 < -lower < 2.35
    assert 1.6 < upper < 2.35


def test_beta_is_the_mean_of_each_partition_s_best_unless_it_is_given():
    residuals = np.random.default_rng(1).standard_t(2, size=500)
    parts = [Validation(np.linspace(-size, size, 14), np.outer([-1, 1], np.full(14, 1.3 * size))) for size in (1.5, 5)]
    whole = Validation(np.concatenate([part.clean for part in parts]), np.hstack([part.attacked for part in parts]))
    betas = np.array([[loss.beta for loss in tune_loss("qh", residuals, part, [3])] for part in parts])
    assert (betas[0] != betas[1]).all()
    assert [loss.beta for loss in tune_loss("qh", residuals, whole, [3])] == pytest.approx(betas.mean(axis=0))
    assert [loss.beta for loss in tune_loss("qh", residuals, whole, beta=0.25)] == [0.25, 0.25]
