"""How planted meter attacks are scored, and how poison moves the limits."""

from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.drill.poisoning import recommend
from mainswatch.assess.drill.trials import MeterTrials, count_false_alarms, mean_lost, median_delay, share_found
from mainswatch.assess.planted.meters import PULSE, Tampering, plant
from mainswatch.assess.poison import Evasion, LossResult, fgav, jitter_zeros, under_rsl
from mainswatch.detect.meters.ratio.invariant import Ratios
from mainswatch.detect.meters.ratio.tiers import Margin, Recipe, Tiers
from mainswatch.evidence.clock import DAY
from mainswatch.evidence.recording import Recording
from mainswatch.limits.budget import Budget
from mainswatch.limits.losses import Loss
from mainswatch.model.scanner import Scanner
from tests.support.homes import homes

THEFT = Tampering("deductive", 0.3, 0.15)
RECIPE = Recipe("weekday", 1.96, 5, Loss(), Loss())


@pytest.fixture(scope="module", params=[None, "Europe/Madrid"])
def setting(request):
    fleet = homes(130, zone=request.param)
    cut = fleet.start + 70 * DAY
    known = mainswatch.learn(fleet.between(fleet.start, cut), detector="ratio").model_state
    quiet = replace(known.learned, rules=replace(known.learned.rules, threshold=8.0))  # above every clean day
    return replace(known, learned=quiet), fleet.between(cut, fleet.end)


def test_a_plain_attack_is_known_when_its_first_day_ends(setting):
    model_state, fleet = setting
    steady = Tampering("proportional", 0.3, 0.9)
    outcomes = MeterTrials(model_state, fleet, 7 * DAY).outcomes(steady)
    assert len(outcomes) == 20
    assert share_found(outcomes, within_days=1) == 1
    assert median_delay(outcomes) == 1
    assert mean_lost(outcomes) == pytest.approx(0.3 * 0.9 * fleet.values.sum() / 60, rel=0.1)


def test_a_missed_attack_loses_all_that_it_took(setting):
    outcomes = MeterTrials(*setting, 7 * DAY, runs=4).outcomes(Tampering("additive", 0.1, 1e-4, PULSE))
    assert median_delay(outcomes) is None
    assert mean_lost(outcomes) == pytest.approx(1e-4 * 6 * 7 * 12, rel=0.08)


def test_an_alarm_that_the_clean_data_raises_earns_nothing(setting):
    model_state, fleet = setting
    trials = MeterTrials(model_state, plant(fleet, THEFT, fleet.start, fleet.end).fleet, 7 * DAY, runs=5)
    assert all(trial.trace.total.min() > trials.threshold for trial in trials.run(THEFT))
    assert share_found(trials.outcomes(THEFT)) == 0
    assert len(trials.false_alarms().raised) == 1


def test_a_trial_scores_as_a_scan_of_the_whole_attacked_fleet_would(setting):
    model_state, fleet = setting
    trials, everyone = MeterTrials(model_state, fleet, 7 * DAY, runs=3), Tampering("proportional", 1, 0.2)
    trace = trials.run(everyone)[1].trace
    attacked = plant(fleet, everyone, trials.starts[1], fleet.end).fleet
    whole = next(Scanner(model_state).steps(Recording.of(attacked))).scores
    assert len(trace.times) == 7
    assert trace.total == pytest.approx(whole.total[np.isin(whole.times, trace.times)])


def test_no_attack_starts_where_nothing_reports(setting):
    model_state, fleet = setting
    values = fleet.values.copy()
    values[24 * 10 : 24 * 40] = np.nan
    outcomes = MeterTrials(model_state, replace(fleet, values=values), 3 * DAY).outcomes(replace(THEFT, pulse=PULSE))
    assert all(outcome.lost > 0 for outcome in outcomes)


def test_both_times_between_false_alarms():
    three = count_false_alarms(np.array([10, 11, 30, 60]) * DAY, 90, DAY, DAY)
    assert (len(three.raised), three.alarmed_days, three.mean_interval, three.mean_gap) == (3, 4, 30, 25)
    one, none = (count_false_alarms(np.arange(count) * DAY, 92, DAY, DAY) for count in (1, 0))
    assert (one.mean_interval, one.mean_gap, none.mean_interval, none.mean_gap) == (92, 364, None, 364)


def test_fgav_pushes_the_steepest_residuals_outwards():
    residuals = np.array([0, 1.0, 1.1, 1.2, 1.7, 9.0, -1.0, -1.1, -4.0])
    assert (fgav(residuals, Loss(), Loss(), 1, 0.5) - residuals).tolist() == [0, 0, 0, 0, 0, 4.5, 0, 0, -2]
    cauchy = Loss("nqc", beta=0.5)  # its gradient dies away far out, so the largest point is not worth moving
    assert np.flatnonzero(fgav(residuals, Loss(), cauchy, 1, 0.5) - residuals).tolist() == [4, 8]


def test_jitter_touches_only_zeros():
    jittered = jitter_zeros(np.array([0, 1.0, 0, -2.0]), np.random.default_rng(0))
    assert jittered.all()
    assert jittered[[1, 3]].tolist() == [1, -2]


def test_rsl_widens_the_lower_limit():
    ratios = Ratios(np.arange(300), np.random.default_rng(0).normal(0.9, 0.005, 300))
    (poisoned,) = under_rsl(ratios, RECIPE, ratios.values[None] - 0.05, seed=0)
    assert poisoned.lower < 3 * Tiers.fit(ratios, RECIPE).lower


def test_the_impact_is_that_of_the_largest_attack_that_evades():
    tiers = Tiers(Margin("weekday", np.full(7, 0.9), 0.01), epsilon=1, frame=5, lower=-0.06, upper=0.06)
    drops = np.array([[0.005], [0.02], [0.03]])  # 0.02 sums to 0.05 in a frame, and 0.03 to 0.1
    evasion = Evasion(Ratios(np.arange(30), np.full(30, 0.9)), 0.9 - drops * np.ones(30), drops * np.full(30, 100))
    assert evasion.impact(tiers) == pytest.approx(2 * 10)


def test_the_recommendation_passes_over_a_noisy_loss():
    def standing(impact, false_alarms):
        return dict.fromkeys(("none", "rsl"), LossResult(1, 1, impact, false_alarms, false_alarms / 30, 364))

    results = {"l1": standing(100, 0), "qc": standing(50, 1), "nqc": standing(25, 9)}
    text = recommend(results, dict.fromkeys(results, RECIPE), 90, Budget.parse("1/30d"))
    assert text.startswith("Recommendation: QC.")
    assert "NQC lets 50% less through" in text
    assert text.endswith("--set loss=qc --set omega=3")
