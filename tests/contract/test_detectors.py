"""What every registered detector must do."""

import copy
from dataclasses import replace
from datetime import timedelta
from importlib import import_module
from itertools import pairwise

import numpy as np
import pytest

import mainswatch
from mainswatch.detect.registry import DETECTORS
from mainswatch.evidence.grid import Grid
from mainswatch.evidence.recording import Recording
from mainswatch.model.codec import encode
from mainswatch.model.scanner import Scanner
from tests.support.detectors import found, learn, model_of, sample_for

every_detector = pytest.mark.parametrize("name", DETECTORS)
table_detectors = pytest.mark.parametrize("name", [name for name, entry in DETECTORS.items() if entry[0] != "network"])


def cut(evidence, pieces):
    """The evidence in chunks of very different sizes, cut at any moment."""
    inner = np.random.default_rng(pieces).integers(evidence.start, evidence.end, pieces)
    edges = sorted({evidence.start, evidence.end, *inner.tolist(), *(inner + 10**9).tolist()})
    chunks = [evidence.between(since, until) for since, until in pairwise(edges)]
    return replace(
        Recording.of(evidence), chunks=lambda: (chunk for chunk in chunks if len(chunk) or chunk.kind == "network")
    )


def scored(model, recording):
    """Each window's total, each asset's blame in each window, and the incidents."""
    totals, blame, incidents = {}, {}, []
    for step in Scanner(model.model_state).steps(recording):
        incidents += step.closed
        if scores := step.scores:
            assert np.isfinite(scores.total).all()
            assert not totals or scores.times[0] > max(totals)
            totals.update(zip(scores.times.tolist(), scores.total.tolist(), strict=True))
            cells = scores.cells(np.arange(len(scores)))
            for window, asset, value in zip(cells.windows, cells.assets, cells.values.tolist(), strict=True):
                blame[int(scores.times[window]), scores.assets[asset]] = value
    return totals, blame, incidents


def assert_alike(one, other):
    assert one[0] == pytest.approx(other[0], rel=1e-4, abs=1e-6)
    cells = sorted(one[1].keys() | other[1].keys())
    np.testing.assert_allclose([one[1].get(c, 0) for c in cells], [other[1].get(c, 0) for c in cells], 1e-3, 1e-4)
    assert [outline(incident) for incident in one[2]] == [outline(incident) for incident in other[2]]


def outline(incident):
    return incident.id, incident.start, incident.raised, incident.end, incident.summary, names(incident)


def names(incident):
    return [asset.name for asset in incident.assets]


def contents(value):
    members = {}
    tree = encode(value, members, "")
    return tree, {name: item if isinstance(item, bytes) else item.tobytes() for name, item in members.items()}


def in_alarm(scan, start, end):
    """How long an incident was open between two times. Incidents that overlap count once."""
    total = timedelta()
    for incident in sorted(scan.incidents, key=lambda incident: incident.raised):
        if (until := min(incident.end, end)) > (since := max(incident.raised, start)):
            total, start = total + until - since, until
    return total


@every_detector
def test_a_planted_attack_is_found(name):
    sample = sample_for(name)
    scan = model_of(name).scan(sample.attacked)
    assert found(scan, sample.attack)
    assert all(incident.summary and all(asset.why for asset in incident.assets) for incident in scan.incidents)
    attack, length = sample.attack, sample.attack.end - sample.attack.start
    during, otherwise = in_alarm(scan, attack.start, attack.end), in_alarm(scan, scan.start, attack.start)
    otherwise += in_alarm(scan, attack.end, scan.end)
    assert during / length >= 0.5
    # The paper's `ratio` sums its residuals over a frame of days, so its alarm outlasts an attack by that frame.
    assert otherwise / (scan.end - scan.start - length) < (0.45 if name == "ratio" else 0.1)


@every_detector
@pytest.mark.parametrize("pieces", [2, 25])
def test_chunked_scores_equal_whole_scores(name, pieces):
    model, evidence = model_of(name), sample_for(name).attacked
    assert_alike(scored(model, cut(evidence, pieces)), scored(model, Recording.of(evidence)))


@every_detector
def test_later_rows_never_change_earlier_scores(name):
    model, evidence = model_of(name), sample_for(name).attacked
    whole = scored(model, Recording.of(evidence))[0]
    for part in (0.4, 0.7):
        until = evidence.start + int(part * (evidence.end - evidence.start))
        early = Scanner(model.model_state).feed(evidence.between(evidence.start, until)).scores
        assert len(early)
        assert early.total.tolist() == pytest.approx([whole[time] for time in early.times], rel=1e-4, abs=1e-6)


@every_detector
def test_a_checkpoint_loses_nothing(name):
    model, evidence = model_of(name), sample_for(name).attacked
    scanner, incidents = Scanner(model.model_state), []
    for chunk in cut(evidence, 6):
        incidents += scanner.feed(chunk).closed
        checkpoint, scanner = scanner.checkpoint(), Scanner(model.model_state)
        scanner.resume(checkpoint)
    incidents += scanner.finish().closed
    assert list(map(outline, incidents)) == list(map(outline, model.scan(evidence).incidents))


@every_detector
def test_the_same_seed_gives_the_same_model_whatever_the_column_order(name):
    def reverse(evidence):
        return evidence.select(evidence.names[::-1]) if isinstance(evidence, Grid) else evidence

    model, again = model_of(name), learn(name, reverse)
    assert contents(again.model_state.learned) == contents(model.model_state.learned)
    assert again.limit == model.limit
    evidence = sample_for(name).attacked
    assert again.scan(reverse(evidence)).incidents == model.scan(evidence).incidents


@every_detector
def test_save_and_load_change_nothing(name, tmp_path):
    model, evidence = model_of(name), sample_for(name).attacked
    model.save(tmp_path / "first.model")
    loaded = mainswatch.load(tmp_path / "first.model")
    loaded.save(tmp_path / "second.model")
    assert (tmp_path / "first.model").read_bytes() == (tmp_path / "second.model").read_bytes()
    assert loaded.scan(evidence) == model.scan(evidence)


@every_detector
def test_nothing_is_mutated(name):
    sample = copy.deepcopy(sample_for(name))
    model = model_of(name)
    before = contents([model.model_state.learned, model.model_state.memory])
    model.scan(sample.attacked)
    assert contents([model.model_state.learned, model.model_state.memory]) == before
    fresh = import_module(f"tests.support.{model.kind}").sample()
    assert contents(sample_for(name).normal) == contents(fresh.normal)
    assert contents(sample.attacked) == contents(fresh.attacked)


@every_detector
def test_a_gap_in_time_is_survived(name):
    model, sample = model_of(name), sample_for(name)
    evidence = sample.attacked
    twentieth = (evidence.end - evidence.start) // 20
    scan = model.scan(evidence.without(evidence.start + twentieth, evidence.start + 2 * twentieth))
    assert found(scan, sample.attack)


@table_detectors
def test_missing_and_new_assets_are_survived_and_reported(name):
    model, sample = model_of(name), sample_for(name)
    gone = next(asset for asset in sample.attacked.names if asset not in sample.attack.assets)
    scan = model.scan(
        replace(sample.attacked, names=tuple("stranger" if n == gone else n for n in sample.attacked.names))
    )
    assert found(scan, sample.attack)
    assert any(gone in warning for warning in scan.warnings)
    assert any("stranger" in warning for warning in scan.warnings)


@table_detectors
def test_constant_and_empty_assets_are_survived_and_reported(name):
    def widen(evidence):
        extra = np.full((len(evidence), 2), [7.0, np.nan], dtype=evidence.values.dtype)
        return replace(evidence, names=(*evidence.names, "steady", "void"), values=np.hstack([evidence.values, extra]))

    model, sample = learn(name, widen), sample_for(name)
    said = " ".join(model.warnings + model.model_state.notes)
    assert "steady" in said
    assert "void" in said
    assert found(model.scan(widen(sample.attacked)), sample.attack)
