import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.metrics import evaluate
from mainswatch.evidence.recording import Recording, no_progress
from mainswatch.explain import excerpts, streaming
from mainswatch.explain.excerpts import ExcerptCutter, Judged
from mainswatch.explain.fusion import examine, fuse_incidents
from mainswatch.explain.importance import exact_shapley, kernel_shap
from mainswatch.explain.methods import Retrial, Surrogate
from mainswatch.export.text import table_lines
from mainswatch.model.scanner import Scanner
from tests.support.tables import frame_of
from tests.support.tags import tags, tampered
from tests.support.watching import stored

ONCE, FIRST = tampered(tags(700, seed=1, first=1000), "FLOW", slice(60, 100), lambda flow: flow + 40)
DATA, SECOND = tampered(ONCE, "POWER", slice(500, 540), lambda power: power - 700)
every_detector = pytest.mark.parametrize("name", ["relations", "votes", "bigan"])


@cache
def model(name):
    return mainswatch.learn(tags(1000), detector=name, settings={"epochs": 5, "hidden": 16} if name == "bigan" else {})


@cache
def fused(name):
    return model(name).scan(DATA, explain="fusion")


def replay(model, data):
    steps = Scanner(model.model_state).steps(Recording.of(data))
    return [(step.chunk, step.memory, step.scores) for step in steps if step.chunk and step.scores]


@every_detector
def test_fusion_names_the_tampered_tag_and_changes_no_alarm(name):
    assert evaluate(fused(name), [FIRST, SECOND]).attribution.top_1 == 1
    for plain, explained in zip(model(name).scan(DATA).incidents, fused(name).incidents, strict=True):
        assert replace(explained, assets=plain.assets, details=plain.details, summary=plain.summary) == plain
        assert all(suspect.why for suspect in explained.assets)
        json.dumps([explained.details, *(suspect.details for suspect in explained.assets)], allow_nan=False)


@every_detector
def test_the_values_sum_to_the_change_in_the_score(name):
    ((_, _, scores),), scan = replay(model(name), DATA), fused(name)
    incident = evaluate(scan, [FIRST]).outcomes[0].incident
    facts, excerpt = incident.details["fusion"], excerpts.Excerpt.of(incident, DATA)
    during = scores.total[(scores.times >= excerpt.raised) & (scores.times < excerpt.until)]
    assert facts["score"] == pytest.approx(during[during > scan.limit].mean(), rel=1e-3)
    assert facts["mended_score"] < facts["score"] or name == "votes"  # to which a tag held at its mean is frozen
    assert sum(facts["kernelshap_values"]) == pytest.approx(facts["score"] - facts["mended_score"], rel=5e-3)
    combined = sum(weight * np.array(facts["shares"][method]) for method, weight in facts["weights"].items())
    np.testing.assert_allclose(facts["shares"]["fusion"], combined, atol=1e-3)


def test_the_shapley_values_of_the_surrogate_sum_to_its_change():
    losses = np.random.default_rng(0).exponential(size=(200, 3))
    surrogate = Surrogate.of(losses, 5 * losses[:, 1] + losses[:, 2])
    high = losses[losses[:, 1] > 2]
    values = exact_shapley(surrogate.game(high))
    assert values.sum() == pytest.approx(surrogate.tree.predict(high).mean() - surrogate.tree.predict([[0, 0, 0]])[0])
    assert values.argmax() == surrogate.importance.argmax() == 1


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_kernel_shap_agrees_with_the_shap_package_on_a_real_detector():
    import shap

    learned, rows, players = model("votes").model_state.learned, DATA.rows(slice(40, 100)), np.array([0, 1, 3, 4, 6])
    judged = Judged.of(learned.score(rows, learned.start())[0])
    alarmed = np.arange(len(rows)) >= 20

    def mean_score(present):
        values, absent = rows.values.copy(), players[present == 0]
        values[:, absent] = judged.expected[:, absent]
        return learned.score(replace(rows, values=values), learned.start())[0].total[alarmed].mean()

    explainer = shap.KernelExplainer(lambda masks: np.array([mean_score(mask) for mask in masks]), np.zeros((1, 5)))
    ours = kernel_shap(Retrial.of(learned, rows, learned.start(), judged, alarmed, players).game)
    np.testing.assert_allclose(ours, explainer.shap_values(np.ones(5), l1_reg=False, silent=True), atol=1e-8)
    assert np.ptp(ours) > 1


@pytest.mark.parametrize("size", [7, 130])
def test_the_result_does_not_depend_on_chunks(size):
    chunks = [DATA.rows(slice(first, first + size)) for first in range(0, len(DATA), size)]
    scan = model("votes").scan(replace(Recording.of(DATA), chunks=lambda: iter(chunks)), explain="fusion")
    assert scan.incidents == fused("votes").incidents


def test_the_table_shows_each_ranking_beside_the_fused_one():
    text = "".join(table_lines(fused("votes")))
    for way in ("fusion", "cart", "shapley", "kernelshap", "detector"):
        assert f"Ranked by {way}: FLOW" in text


def test_only_the_opening_of_a_long_incident_is_scored_again():
    data, _ = tampered(tags(4000, seed=2, first=1000), "FLOW", slice(300, 3900), lambda flow: flow + 40)
    votes, scan = model("votes"), model("votes").scan(data)
    cut = ExcerptCutter(votes.model_state.learned, scan.incidents, scan.limit).cut(replay(votes, data))
    assert max(sum(map(len, excerpt.parts)) for excerpt, _ in cut) == excerpts.MOST_ROWS


def test_an_incident_that_fills_all_the_data_is_explained():
    (incident,) = model("votes").scan(DATA.rows(slice(60, 100)), explain="fusion").incidents
    assert "FLOW" in incident.details["ranked_by_fusion"]


def test_where_no_tag_is_blamed_the_detector_s_ranking_stands():
    votes, scan = model("votes"), model("votes").scan(DATA)

    class Blameless:
        def score(self, chunk, memory):
            scores, memory = votes.model_state.learned.score(chunk, memory)
            return replace(scores, by_asset=0 * scores.by_asset, observed=None, expected=None), memory

    incidents = fuse_incidents(Blameless(), replay(votes, DATA), scan, no_progress)
    assert [incident.assets for incident in incidents] == [incident.assets for incident in scan.incidents]
    assert "own ranking stands" in incidents[0].details["ranked_by_fusion"]


def test_a_watch_explains_an_open_incident_and_ends_with_the_ranking_of_a_scan(cli, tmp_path):
    data, _ = tampered(tags(700, seed=1, first=1000), "FLOW", slice(400, 440), lambda flow: flow + 40)
    model("votes").save(tmp_path / "model")
    source, store = tmp_path / "live.csv", tmp_path / "store"

    def watched(rows):
        frame_of(data.rows(slice(rows))).write_csv(source)
        assert (
            cli("watch", tmp_path / "model", "--source", source, "--store", store, "--once", "--explain", "fusion").code
            == 0
        )
        return next(found for found in reversed(stored(store)) if found["assets"][0]["name"] == "FLOW")

    assert watched(430)["details"]["ranked_by_fusion"].startswith("FLOW")
    assert watched(432)["details"]["ranked_by_fusion"].startswith("FLOW")
    assert watched(700)["details"]["ranked_by_fusion"].startswith("FLOW")


def test_a_stream_is_examined_only_a_few_times_and_as_a_scan_would(monkeypatch):
    data, _ = tampered(tags(2600, seed=2, first=1000), "FLOW", slice(700, 2300), lambda flow: flow + 40)
    votes, examined, closed = model("votes"), [], []
    wanted = max(votes.scan(data, explain="fusion").incidents, key=lambda found: found.end - found.start)
    monkeypatch.setattr(streaming, "examine", lambda *given: examined.append(given[1].incident.id) or examine(*given))
    scanner, fusion = Scanner(votes.model_state), streaming.StreamingFusion(votes.model_state.learned, votes.limit)
    for first in range(0, len(data), 9):
        step = scanner.feed(data.rows(slice(first, first + 9)))
        fusion.see(step.chunk, step.memory, step.closed, scanner.open_incidents)
        closed += map(fusion.explained, step.closed)
    assert wanted in closed
    assert 2 < examined.count(wanted.id) <= 10
