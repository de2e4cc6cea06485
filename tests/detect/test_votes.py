from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal, stats
from sklearn.metrics import f1_score

import mainswatch
from mainswatch.assess.metrics import evaluate
from mainswatch.detect.process.standard import Standard, TagSummary
from mainswatch.detect.process.votes.features import NEVER, FeatureExtractor, low_pass
from mainswatch.detect.process.votes.learned import tallies
from mainswatch.detect.process.votes.norms import FeatureNorms
from mainswatch.detect.process.votes.search import best_threshold, bridged
from mainswatch.errors import InputError
from mainswatch.evidence.clock import HOUR, MINUTE, SECOND
from mainswatch.evidence.grid import Signals
from mainswatch.read.attacks import read_attacks
from tests.support.tags import NAMES, tags, tampered

LATER = tags(600, seed=1, first=3000)
DURING = slice(300, 340)


@cache
def model(**settings):
    return mainswatch.learn(tags(3000), detector="votes", settings=settings)


def scores_of(model, signals):
    learned = model.model_state.learned
    return learned.score(signals, learned.start())[0]


def slow_features(ticks, values, window, sections):
    """One tag's features, straight from their definitions."""
    read = np.flatnonzero(~np.isnan(values))
    levels, moves = np.full((2, len(values)), np.nan)
    for run in np.split(read, np.flatnonzero(np.diff(ticks[read]) > window) + 1):
        levels[run] = signal.sosfilt(sections, values[run], zi=signal.sosfilt_zi(sections) * values[run[0]])[0]
        moves[run[1:]] = np.abs(np.diff(levels[run]))
    features = np.full((4, len(values)), np.nan)
    features[0] = levels
    for row, tick in enumerate(ticks):
        inside = (ticks > tick - window) & (ticks <= tick) & ~np.isnan(levels)
        if inside.sum() >= 0.75 * window:
            features[1:, row] = levels[inside].mean(), np.nanmean(moves[inside]) * window, (levels[inside] > 0).mean()
    return features


def test_features_equal_their_definitions_through_holes_and_gaps():
    random = np.random.default_rng(0)
    ticks = np.cumsum(random.choice([1, 2, 30], 400, p=[0.94, 0.05, 0.01]))
    values = np.where(random.random((400, 2)) < 0.05, np.nan, random.normal(size=(400, 2)))
    extractor = FeatureExtractor(Standard(np.zeros(2), np.ones(2)), 8, low_pass(0.6), np.ones(2, dtype=bool))
    features, _ = extractor.extract(Signals(ticks * HOUR, HOUR, ("a", "b"), values), extractor.start())
    assert np.isfinite(features).mean() > 0.8
    for tag in range(2):
        np.testing.assert_allclose(
            features[:, :, tag], slow_features(ticks, values[:, tag], 8, low_pass(0.6)), atol=1e-9
        )


def test_a_score_is_the_sum_of_all_earlier_votes_decayed_by_their_age():
    random = np.random.default_rng(0)
    votes, ticks = random.random((2, 50, 3)) < 0.3, np.cumsum(random.integers(1, 4, 50))
    decay = np.tril(0.9 ** (ticks[:, None] - ticks))
    np.testing.assert_allclose(tallies(votes, ticks, 0.9, np.zeros((2, 3)), NEVER), decay @ votes)


def test_p_values_are_two_sided_and_the_empirical_ones_hold_for_a_skewed_tag():
    random = np.random.default_rng(0)
    learning, fresh = random.lognormal(size=(2, 4, 20_000, 1))
    voting = np.ones((4, 1), dtype=bool)
    normal, ranked = (FeatureNorms.of(learning, voting, np.array([by_rank])) for by_rank in (False, True))
    z = (fresh - learning.mean(axis=1, keepdims=True)) / learning.std(axis=1, ddof=1, keepdims=True)
    np.testing.assert_allclose(normal.p_values(fresh), 2 * stats.norm.sf(np.abs(z)), rtol=1e-6, atol=1e-20)
    assert (normal.p_values(fresh) < 0.005).mean() > 0.015
    for side in (fresh < 1, fresh > 1):
        assert ((ranked.p_values(fresh) < 0.005) & side).mean() == pytest.approx(0.0025, rel=0.3)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda flow: flow + 30, "level rose"),
        (lambda flow: flow - 30, "level fell"),
        (lambda flow: np.full(len(flow), 50.5), "fluctuation fell"),
        (lambda flow: np.where(flow < 51, 102 - flow, flow), "time above the mean rose"),
    ],
)
def test_why_says_what_moved(change, said):
    data, attack = tampered(LATER, "FLOW", DURING, change)
    suspect = evaluate(model().scan(data), [attack]).outcomes[0].incident.assets[0]
    assert suspect.name == "FLOW"
    assert said in suspect.why
    assert min(suspect.details["p_values"].values()) < 0.0073


def test_the_report_draws_the_p_values(tmp_path, cli):
    data, _ = tampered(LATER, "FLOW", DURING, lambda flow: flow + 30)
    rows = np.column_stack([data.times // SECOND, data.values])
    np.savetxt(tmp_path / "later.csv", rows, "%.12g", ",", header=",".join(["time", *NAMES]), comments="")
    model().save(tmp_path / "m")
    assert cli("scan", tmp_path / "m", tmp_path / "later.csv", "--report", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text()
    assert "p-values" in page
    assert "votes above this" in page


def test_status_tags_vote_only_when_asked():
    data, _ = tampered(LATER, "PUMP", DURING, np.ones_like)
    pump = NAMES.index("PUMP")
    assert not scores_of(model(), data).by_asset[:, pump].any()
    assert any("PUMP" in note for note in model().model_state.notes)
    blame = scores_of(model(status_tags=True), data).by_asset[:, pump]
    assert blame[DURING].max() > 10
    assert not blame[60 : DURING.start].any()


def test_the_models_differ_as_the_table_says():
    data, _ = tampered(LATER, "FLOW", DURING, lambda flow: flow + 100)
    flow = NAMES.index("FLOW")
    votes, decayed = (scores_of(model(model=name), data).by_asset[:, flow] for name in ("votes", "scores"))
    assert set(votes) <= {0, 1, 2, 3}  # value, moving average and fluctuation
    assert not votes[DURING.stop + 11]
    assert decayed[DURING.stop + 11] > 1
    assert not len(model(model="scores", cutoff=0.6).model_state.learned.extractor.sections)
    assert len(model(cutoff=0.6).model_state.learned.extractor.sections)


@pytest.mark.parametrize(("step", "rows", "window"), [(15 * MINUTE, 3000, 40), (HOUR, 3000, 10), (SECOND, 400, 20)])
def test_the_window_is_a_time_that_shrinks_to_fit(step, rows, window):
    learned = mainswatch.learn(tags(rows, step=step), detector="votes").model_state.learned
    assert learned.extractor.window == window
    assert learned.alpha ** (window / 40) == pytest.approx(0.943, abs=1e-3)


def test_the_best_threshold_is_the_best_of_all_limits():
    random = np.random.default_rng(0)
    attacked = random.random(200) < 0.2
    score = random.poisson(1 + 3 * attacked).astype(float)
    limit, f1 = best_threshold(score, attacked, 1, None)
    assert f1 == pytest.approx(max(f1_score(attacked, score > level) for level in np.unique(score)))
    assert f1 == pytest.approx(f1_score(attacked, score > limit))
    assert best_threshold(score, attacked, 1, 4.0) == (4.0, pytest.approx(f1_score(attacked, score > 4)))


@pytest.mark.parametrize(("rows", "filled"), [(1, "0111000100100"), (2, "0111000111100"), (3, "0111111111100")])
def test_only_short_dips_are_bridged(rows, filled):
    assert "".join(map(str, bridged(np.array(list(map(int, "0101000100100"))), rows))) == filled


@pytest.mark.parametrize("name", ["filtered", "scores", "votes", "cart"])
def test_each_model_learns_from_labels_and_finds_a_later_attack(name, tmp_path):
    labelled, known = tampered(tags(1500), "FLOW", slice(700, 780), lambda flow: flow + 12)
    tuned = mainswatch.learn(labelled, detector="votes", truth=[known], settings={"model": name})
    if name != "cart":
        assert f"F1 of {evaluate(tuned.scan(labelled), [known]).f1:.3f}" in tuned.model_state.notes[1]
    tuned.save(tmp_path / "m")
    data, attack = tampered(LATER, "FLOW", DURING, lambda flow: flow + 14)
    result = evaluate(mainswatch.load(tmp_path / "m").scan(data), [attack])
    assert result.f1 > 0.6
    assert result.attribution.top_1 == 1


def test_the_search_keeps_what_was_set():
    labelled, known = tampered(tags(1500), "FLOW", slice(700, 780), lambda flow: flow + 12)
    settings = {"window": "6h", "p_min": 0.013, "score_min": 7}
    tuned = mainswatch.learn(labelled, detector="votes", truth=[known], settings=settings)
    assert (tuned.model_state.learned.extractor.window, tuned.model_state.learned.p_min, tuned.limit) == (6, 0.013, 7)


def test_attacks_outside_the_data_are_reported():
    elsewhere = tampered(LATER, "FLOW", DURING, np.zeros_like)[1]
    assert any(
        "No attack" in said for said in mainswatch.learn(tags(500), detector="votes", truth=[elsewhere]).warnings
    )


@pytest.mark.parametrize(
    ("data", "settings", "said"),
    [
        (tags(50), {}, "50 rows of normal data are too few"),
        (tags(500), {"window": "30m"}, "between two steps"),
        (tags(500), {"window": "30d"}, "a fifth of the history"),
        (tags(500), {"model": "cart"}, "--truth"),
        (tags(500).select(("PUMP",)), {}, "status_tags=true"),
    ],
)
def test_what_cannot_be_learned_is_refused(data, settings, said):
    with pytest.raises(InputError, match=said):
        mainswatch.learn(data, detector="votes", settings=settings)


def test_a_wild_reading_leaves_no_trace_once_it_has_passed():
    data, _ = tampered(LATER, "FLOW", slice(100, 101), lambda flow: flow + 3.4e38)
    np.testing.assert_allclose(scores_of(model(), data).total[300:], scores_of(model(), LATER).total[300:], atol=1e-6)


def test_the_overview_does_not_depend_on_chunks():
    data = tags(500)
    data = replace(data, values=data.values + np.array([1e9, *[0] * 7]))
    overview = TagSummary.of([data.rows(slice(first, first + 77)) for first in range(0, 500, 77)], "")
    np.testing.assert_allclose(overview.standard.mean, data.values.mean(axis=0))
    np.testing.assert_allclose(overview.standard.scale, data.values.std(axis=0), rtol=1e-6)
    assert overview.named(overview.status) == ["PUMP"]


def test_state_that_does_not_fit_is_refused():
    model_state = model().model_state
    with pytest.raises(ValueError, match="do not fit"):
        replace(model_state.learned, assets=NAMES[1:])
    with pytest.raises(ValueError, match="do not fit"):
        replace(model_state.learned.norms, ranked=np.array([99]))
    with pytest.raises(ValueError, match="do not fit"):
        model_state.learned.verify(
            replace(model_state.memory, recent=replace(model_state.memory.recent, delays=np.zeros(1)))
        )


def test_tuned_on_dataset04_it_reaches_the_expected_f1(data):
    path, attacks = data / "batadal/BATADAL_dataset04.csv", read_attacks(data / "batadal/attacks_dataset04.csv")
    assert evaluate(mainswatch.learn(path, detector="votes", truth=attacks).scan(path), attacks).f1 >= 0.63


@pytest.mark.parametrize(
    ("step", "settings", "cutoff"),
    [(15 * MINUTE, {}, 0.6), (5 * MINUTE, {}, 0.2), (HOUR, {}, None), (HOUR, {"cutoff": 0.6}, 0.6)],
)
def test_the_cut_off_is_the_same_period_at_any_step(step, settings, cutoff):
    learned = mainswatch.learn(tags(3000, step=step), detector="votes", settings=settings).model_state.learned
    np.testing.assert_allclose(learned.extractor.sections, low_pass(cutoff) if cutoff else np.empty((0, 6)))
