"""The mixture, and the published detector around it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.sparse import csr_array

import mainswatch
from mainswatch.assess.planted.network import plant
from mainswatch.assess.town.network import Network, Strike, simulate
from mainswatch.detect.network.mixture import Mixture, Training, choose_mixture, fit_mixture
from mainswatch.errors import InputError
from mainswatch.evidence.clock import MINUTE, SECOND
from mainswatch.evidence.figures import Matrix
from tests.support.network import NETWORK, START

WEIGHTS = np.array([0.7, 0.25, 0.05])
RATES = np.array([[2, 2, 0.5, 4], [2, 12, 9, 4], [300, 2, 0.5, 1]])
BUSY = Network(poll=SECOND // 20, visit_every=10**6 * MINUTE)


def drawn(weights, rates, size=8000):
    random = np.random.default_rng(1)
    return csr_array(random.poisson(rates[random.choice(len(weights), size, p=weights)]).astype(float))


@cache
def busy():
    """A model of five minutes of fast polling, and the next five."""
    traffic = simulate(START, 10 * MINUTE, BUSY)[0]
    model = mainswatch.learn(traffic.between(START, START + 5 * MINUTE), detector="poisson")
    return model, traffic.between(START + 5 * MINUTE, traffic.end)


def test_em_recovers_a_known_mixture_and_bic_its_size():
    fitted, _ = choose_mixture(drawn(WEIGHTS, RATES), 8, Training())
    assert fitted.weights == pytest.approx(WEIGHTS, abs=0.02)
    assert fitted.rates == pytest.approx(RATES, rel=0.05, abs=0.08)


def test_the_steps_part_modes_that_overlap_better_than_the_first_guess():
    weights, rates = np.array([0.8, 0.2]), np.array([[4.0, 4.0], [8.0, 7.0]])
    guess, fitted = (fit_mixture(drawn(weights, rates), 2, Training(steps)) for steps in (0, 600))
    assert fitted.weights == pytest.approx(weights, abs=0.04)
    assert abs(fitted.rates - rates).sum() < abs(guess.rates - rates).sum() / 2


def test_a_rare_mode_is_not_lost_between_batches():
    fitted = fit_mixture(drawn([0.999, 0.001], np.array([[3.0, 3.0], [3.0, 500.0]])), 2, Training())
    assert fitted.rates[1, 1] == pytest.approx(500, rel=0.1)


def test_a_capture_that_starts_pauses_and_ends_mid_window_is_normal():
    model, rest = busy()
    part = rest.between(rest.start + 950_000_000, rest.end - 950_000_000)
    assert not model.scan(part.without(rest.start + 60_050_000_000, rest.start + 99_950_000_000)).incidents


@pytest.mark.parametrize(
    ("kind", "intruder", "pattern"),
    [("flood", None, "flood"), ("silence", None, "silence"), ("first-write", "10.20.0.66", "new link")],
)
def test_both_tails_and_unseen_links_are_uncovered(kind, intruder, pattern):
    model, rest = busy()
    planted = plant(rest, kind, rest.start + MINUTE, intruder=intruder)
    (incident,) = model.scan(planted.traffic).incidents
    assert incident.pattern == pattern
    assert planted.hosts[0] in [asset.name for asset in incident.assets[:2]]


def test_mixed_traffic_gives_modes_with_their_make_up_but_attacks_stay_uncovered():
    strikes = [Strike("flood", START + 2 * MINUTE, MINUTE, insider=True)]
    traffic, attacks = simulate(START, 10 * MINUTE, NETWORK, strikes)
    model = mainswatch.learn(traffic, detector="poisson", truth=attacks)
    flood, *_ = [figure for figure in model.figures if isinstance(figure, Matrix) and "100% flood" in figure.caption]
    sender, receiver = np.unravel_index(flood.values.argmax(), flood.values.shape)
    assert (flood.rows[sender], flood.columns[receiver]) == attacks[0].assets
    assert [incident.pattern for incident in model.scan(traffic).incidents] == ["flood"]
    assert not mainswatch.learn(traffic, detector="poisson").scan(traffic).incidents


@pytest.mark.parametrize(
    ("kind", "named"), [("flood", True), ("host-scan", True), ("port-scan", True), ("silence", False)]
)
def test_a_known_attack_is_recognised_on_other_links_by_the_number_of_its_mode(kind, named, tmp_path):
    whole, attacks = simulate(START, 8 * MINUTE, BUSY)[0], []
    history, later = whole.between(START, START + 6 * MINUTE), whole.between(START + 6 * MINUTE, whole.end)
    for number, taught in enumerate(["flood", "host-scan", "port-scan"] * 3):
        planted = plant(history, taught, START + (number + 1) * 30 * SECOND, seed=number)
        history, attacks = planted.traffic, [*attacks, planted.attack]
    (model := mainswatch.learn(history, detector="poisson", truth=attacks)).save(tmp_path / "model")
    attacked = plant(later, kind, later.start + MINUTE, seed=20, intruder="10.99.0.66" if named else None).traffic
    (incident,) = mainswatch.load(tmp_path / "model").scan(attacked).incidents
    assert incident.details.get("matches") == (kind if named else None)
    assert (f"matches the {kind} mode" in incident.summary) == named
    if named:
        figure = model.figures[incident.details["mode"] - 1]
        assert figure.title.startswith(f"Mode {incident.details['mode']}:")
        assert f"This is a {kind} mode" in figure.caption


@pytest.mark.parametrize("detector", ["poisson", "conversations"])
def test_a_few_seconds_are_too_little_to_learn_from(detector):
    with pytest.raises(InputError, match="only 4 windows"):
        mainswatch.learn(simulate(START, 4 * SECOND, NETWORK)[0], detector=detector)


def test_a_mixture_that_does_not_fit_its_links_is_refused():
    learned = busy()[0].model_state.learned
    with pytest.raises(ValueError, match="does not fit"):
        replace(learned, mixture=Mixture(np.ones(1), np.ones((1, 2))))
    with pytest.raises(ValueError, match="not valid"):
        Mixture(np.ones(1), np.full((1, 2), np.nan))
