import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import safetensors.numpy

import mainswatch
from mainswatch.detect.process.bigan.detector import Bigan
from mainswatch.detect.process.bigan.discrepancy import Discrepancy, has_settled
from mainswatch.detect.process.bigan.windows import HoldoutSplit, WindowShape, rounding
from mainswatch.errors import InputError
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.recording import Recording
from mainswatch.report.pages import write_fit_report
from tests.support.tags import NAMES, tags, tampered

LATER = tags(300, seed=1, first=600)
TINY = {"epochs": 1, "hidden": 8}


@cache
def model():
    return mainswatch.learn(tags(600), detector="bigan", settings={"epochs": 10, "hidden": 16, "latent": 4})


def scores_of(learned, signals):
    return learned.score(signals, learned.start())[0]


def test_it_names_a_tag_that_left_the_others_and_expects_its_true_value():
    data, attack = tampered(LATER, "FLOW", slice(100, 140), lambda flow: flow + 40)
    (incident,) = (found for found in model().scan(data).incidents if found.raised < attack.end < found.end)
    assert incident.assets[0].name == "FLOW"
    assert "off its reconstruction" in incident.assets[0].why
    scores = scores_of(model().model_state.learned, data)
    rows = np.searchsorted(scores.times, data.times[100:140])
    assert np.abs(scores.expected[rows, 0] - LATER.values[100:140, 0]).mean() < 20


def test_omega_weighs_the_residual_against_the_discriminator():
    residual, doubt, mixed = (
        scores_of(replace(model().model_state.learned, omega=w), LATER).total for w in (0, 1, 0.3)
    )
    np.testing.assert_allclose(mixed, 0.7 * residual + 0.3 * doubt)
    assert np.abs(residual - doubt).mean() > 0.1


def test_all_three_networks_are_recurrent_and_convolutional_and_stored_as_safetensors():
    stored = {tuple(name.split(".")[:2]) for name in safetensors.numpy.load(model().model_state.learned.weights)}
    for network in ("encoder", "generator", "discriminator"):
        assert {(network, "convolution"), (network, "recurrence")} <= stored


def test_the_report_of_the_fit_shows_the_curves_and_the_t_sne_plot(tmp_path):
    write_fit_report(tmp_path / "fit.html", model())
    page = (tmp_path / "fit.html").read_text()
    assert all(title in page for title in ("Energy distance", "Maximum mean discrepancy", "t-SNE"))
    energy, _, clouds = model().figures
    assert len(energy.series["Energy distance"][0]) == 10
    assert list(clouds.series) == ["real", "generated"]


def test_the_discrepancies_equal_their_definitions():
    random = np.random.default_rng(0)
    real, made = random.normal(size=(12, 3, 2)), random.normal(1, size=(9, 3, 2))

    def distances(one, other):
        return np.array([np.linalg.norm(x - y) for x in one for y in other if (x != y).any()])

    xx, yy, xy = distances(real, real), distances(made, made), distances(real, made)
    kxx, kyy, kxy = (np.exp(-(d**2) / (2 * np.median(xx) ** 2)).mean() for d in (xx, yy, xy))
    found = Discrepancy.between(real, made)
    assert (found.energy, found.mmd) == pytest.approx((2 * xy.mean() - xx.mean() - yy.mean(), kxx + kyy - 2 * kxy))
    alike = Discrepancy.between(*random.normal(size=(2, 300, 3, 2)))
    assert abs(alike.energy) < found.energy / 20
    assert abs(alike.mmd) < found.mmd / 20


@pytest.mark.parametrize(
    ("energy", "mmd", "settled"),
    [
        ([4, 3, 2, 1], [4, 3, 2, 1], False),
        ([9, 2, 2, 2, 2], [9, 2, 2, 2, 2], True),
        ([2, 2, 2, 2], [4, 3, 2, 1], False),
        ([1, 9, 4, 3], [1, 9, 4, 3], False),
        ([2, 2, 2], [2, 2, 2], False),
    ],
)
def test_training_has_settled_when_neither_measure_falls(energy, mmd, settled):
    assert has_settled(list(map(Discrepancy, energy, mmd)), 2) == settled


def test_a_plain_bigan_on_short_fast_data_stops_early():
    settings = {**TINY, "epochs": 50, "patience": 1, "reconstruction": 0}
    plain = mainswatch.learn(tags(400, step=SECOND), detector="bigan", settings=settings)
    assert "windows of 20 seconds" in plain.model_state.notes[0]
    assert "stopping early" in plain.model_state.notes[0]


def test_another_seed_gives_other_weights_and_leaves_the_global_generator_alone():
    import torch

    before = torch.get_rng_state()
    one, other = (mainswatch.learn(tags(200), detector="bigan", settings={**TINY, "seed": seed}) for seed in (0, 1))
    assert one.model_state.learned.weights != other.model_state.learned.weights
    assert torch.equal(before, torch.get_rng_state())


def test_trim_leaves_out_the_start_up():
    data, _ = tampered(tags(400), "FLOW", slice(0, 48), np.zeros_like)
    chunked = replace(Recording.of(data), chunks=lambda: (data.rows(slice(at, at + 20)) for at in range(0, 400, 20)))
    overview = Bigan(trim="2d").history(chunked).overview
    assert overview.rows == 352
    assert overview.standard.mean[0] == pytest.approx(data.values[48:, 0].mean())
    with pytest.raises(InputError, match="trim=30d leaves nothing"):
        mainswatch.learn(data, detector="bigan", settings={"trim": "30d"})


def test_data_without_unbroken_windows_is_refused():
    with pytest.raises(InputError, match="too few unbroken windows"):
        Bigan().history(Recording.of(tags(2000).rows(slice(None, None, 5)))).samples(0)


@pytest.mark.parametrize(("rows", "span"), [(100, 5), (400, 19), (8761, 8), (500, 100)])
def test_no_row_is_both_trained_on_and_tested(rows, span):
    sides = HoldoutSplit(rows, span).split(np.arange(rows))
    trained, tested = ({end - back for end in np.flatnonzero(side) for back in range(span)} for side in sides)
    assert not trained & tested
    assert len(tested) == pytest.approx(rows / 4, rel=0.05)


def test_a_long_window_is_thinned():
    assert WindowShape.spanning(8) == WindowShape(8, 1)
    assert WindowShape.spanning(3600) == WindowShape(16, 225)


def test_rounding_is_read_from_the_last_decimal():
    values = np.array([2.97, -0.3, 1.0, 0.0, 2.974052906, np.nan, 1e300])
    np.testing.assert_allclose(rounding(values), [0.005, 0.05, 0, 0, 0, 0, 0])


def test_a_missing_tag_is_refilled_and_never_blamed():
    data, _ = tampered(LATER, "FLOW", slice(0, 299), lambda flow: flow * np.nan)
    scores = scores_of(model().model_state.learned, data.rows(slice(299)))
    assert not scores.by_asset[:, 0].any()
    assert np.abs(scores.expected[-200:, 0] - LATER.values[99:299, 0]).mean() < 3


@pytest.mark.parametrize(
    "change", [{"weights": b"not safetensors"}, {"hidden": 10**6}, {"hidden": -1}, {"assets": NAMES[1:]}]
)
def test_weights_that_do_not_fit_are_refused(change):
    with pytest.raises(ValueError, match="do not fit"):
        replace(model().model_state.learned, **change)


def test_without_the_extra_the_message_gives_the_install_command(tmp_path):
    model().save(tmp_path / "m")
    script = """
import json, sys
sys.modules["torch"] = None
import mainswatch
from mainswatch.errors import InputError
from tests.support.tags import tags
said = []
for attempt in (lambda: mainswatch.learn(tags(200), detector="bigan"), lambda: mainswatch.load(sys.argv[1])):
    try:
        attempt()
    except InputError as error:
        said.append(str(error))
print(json.dumps(said))
"""
    root = __file__.rpartition("tests")[0]
    said = json.loads(subprocess.check_output([sys.executable, "-c", script, tmp_path / "m"], cwd=root))
    assert len(said) == 2
    assert all("pip install" in message and "[deep]" in message for message in said)


def test_a_standby_pump_that_sometimes_runs_does_not_take_the_blame_unless_residuals_are_left_unscaled():
    def with_standby(signals, runs):
        standby = np.isin(np.arange(len(signals)), runs).astype(float)
        return replace(signals, names=(*signals.names, "STANDBY"), values=np.column_stack([signals.values, standby]))

    normal, settings = with_standby(tags(1500), [100, 101, 102, 900, 901, 902]), {"epochs": 5, "hidden": 16}
    data, _ = tampered(with_standby(LATER, [110, 111, 112]), "FLOW", slice(100, 140), lambda flow: flow + 30)
    scaled = mainswatch.learn(normal, detector="bigan", settings=settings).model_state.learned
    for learned, prime in ((scaled, "FLOW"), (replace(scaled, spread=None), "STANDBY")):
        scores = scores_of(learned, data.select(learned.assets))
        assert learned.assets[scores.by_asset[scores.times == data.times[113]].argmax()] == prime
    assert (
        mainswatch.learn(
            normal, detector="bigan", settings={**TINY, "scale_residuals": False}
        ).model_state.learned.spread
        is None
    )
