from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mainswatch import InputError
from mainswatch.evidence.clock import DAY, HOUR
from mainswatch.evidence.scores import AlarmRules, Trace
from mainswatch.limits.budget import Budget
from mainswatch.limits.calibration import Calibration
from mainswatch.limits.doubts import doubted_periods

RULES = AlarmRules(bridge=2 * HOUR)


def hourly(scores):
    return Trace(np.arange(len(scores)) * HOUR, np.asarray(scores, dtype=float))


def incidents(trace, limit):
    alarmed = trace.times[trace.total > limit]
    return int(len(alarmed) > 0) + int((np.diff(alarmed) > HOUR + RULES.bridge).sum())


@given(st.lists(st.integers(0, 50), min_size=1, max_size=300))
def test_each_peak_is_the_lowest_limit_that_keeps_to_its_count(scores):
    trace = hourly(scores)
    peaks = Calibration.of(trace, HOUR, RULES).peaks
    for allowed, peak in enumerate(peaks):
        assert all(incidents(trace, limit) <= allowed for limit in [peak, *trace.total[trace.total > peak]])
        assert allowed == len(peaks) - 1 or incidents(trace, peak - 1e-6) > allowed


@pytest.mark.parametrize("days", [10, 60, 720])
def test_fresh_normal_data_keeps_the_budget_without_wasting_it(days):
    random, budget = np.random.default_rng(days), Budget.parse("1/30d")
    limits = [
        Calibration.of(hourly(random.exponential(size=24 * days)), HOUR, RULES).for_count(budget) for _ in range(40)
    ]
    per_month = np.mean(30 * 24 * np.exp(-np.array(limits)))
    assert 0.2 < per_month <= 1


def test_a_stricter_budget_never_lowers_the_limit():
    calibration = Calibration.of(hourly(np.random.default_rng(0).pareto(2, 2000)), HOUR, RULES)
    limits = [calibration.for_count(Budget.parse(f"1/{days}d")) for days in range(1, 800, 3)]
    assert limits == sorted(limits)
    assert calibration.backs(Budget.parse("1/80d"))
    assert not calibration.backs(Budget.parse("1/90d"))


def test_one_endless_incident_does_not_keep_the_budget():
    scores, budget = np.random.default_rng(0).uniform(size=24 * 300), Budget.parse("1/30d")
    scores[1000:1500] = np.linspace(13, 17, 500)
    trace, counted = hourly(scores), AlarmRules(2 * HOUR, reference=12)
    calibration, timed = Calibration.of(trace, HOUR, RULES), replace(counted, alarm_time=DAY)
    assert calibration.threshold(budget, counted) == 12
    assert (scores > calibration.threshold(budget, timed)).mean() == pytest.approx(1 / 30, rel=0.05)
    assert not calibration.keeps(budget, timed, 12)


def test_a_history_raises_a_reference_threshold_only_so_far_and_no_budget_passes_the_ceiling():
    rules = AlarmRules(2 * HOUR, floor=6, reference=12, ceiling=36)
    calm, wild = (Calibration.of(hourly(np.random.default_rng(0).pareto(2, 2000) * k), HOUR, rules) for k in (0.01, 50))
    budgets = [Budget.parse(text) for text in ("1/1h", "1/7d", "1/30d", "1/100y")]
    assert [calm.threshold(budget, rules) for budget in budgets] == pytest.approx([6, 7.21, 12, 36], abs=0.01)
    assert wild.threshold(budgets[2], rules) == pytest.approx(14.4)
    assert (calm.keeps(budgets[2], rules, 12), wild.keeps(budgets[2], rules, 14.4)) == (True, False)


def test_a_long_high_stretch_is_doubted_and_a_blip_is_not():
    scores = np.random.default_rng(0).exponential(size=3000)
    assert doubted_periods(hourly(scores), HOUR, RULES) == []
    scores[500], scores[1000:1030] = 40, 40
    assert doubted_periods(hourly(scores), HOUR, RULES) == [(1000 * HOUR, 1030 * HOUR)]


@pytest.mark.parametrize(("text", "days"), [("1/30d", 30), ("2/week", 3.5), (" 1 / 12h ", 0.5), ("0.5/1y", 730)])
def test_budgets(text, days):
    assert Budget.parse(text).interval == days * DAY


@pytest.mark.parametrize("text", ["", "30d", "0/1d", "1/0d", "1/soon", "-1/1d", "1/1e99d"])
def test_what_is_no_budget(text):
    with pytest.raises(InputError, match="like 1/30d"):
        Budget.parse(text)
