"""The window features, and the baselines against scikit-learn's own answers."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta
from statistics import fmean

import numpy as np
import pytest
from sklearn.svm import OneClassSVM

import mainswatch
from mainswatch.detect.network.baselines import feature_sample
from mainswatch.detect.network.baselines.features import FEATURES, window_features
from mainswatch.detect.network.baselines.ocsvm import BOUNDARY, Ocsvm
from mainswatch.detect.network.baselines.trees import Forest, Tree
from mainswatch.detect.network.windows import WindowCutter
from mainswatch.detect.protocol import TrainingSet
from mainswatch.errors import InputError
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.hosts import IPV4_HOST
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.traffic import PACKET, Traffic
from tests.support import network


@pytest.fixture(scope="module")
def sample():
    return network.sample()


@pytest.fixture(scope="module")
def training_set(sample):
    return TrainingSet(Recording.of(sample.labelled), sample.labels)


@pytest.fixture(scope="module")
def unseen(sample):
    return np.vstack([window_features(windows) for windows in WindowCutter(SECOND, 0).through([sample.attacked])])


def plain_features(packets):
    def three(values):
        values = [float(value) for value in values] or [0]
        return [min(values), max(values), fmean(values)]

    ported = [p for p in packets if p["protocol"] in (6, 17)]
    sources, targets = Counter(packets["source"]), Counter(packets["target"])
    ports, same = ("source_port", "target_port"), [p for p in ported if p["source_port"] == p["target_port"]]
    return [
        *(len(packets), len(sources), len(targets), *(len({p[port] for p in ported}) for port in ports)),
        *three(packets["payload"]),
        *three(p["window"] for p in packets if p["protocol"] == 6),
        *three(np.diff(packets["time"]) / SECOND),
        *three(sources.values()),
        *three(targets.values())[:2],
        *three(p["ttl"] for p in packets if p["ethertype"] == 0x0800),
        *(packets["length"].sum(), sum(packets["source"] == packets["target"]), len(same)),
        *(sum(p[end] == IPV4_HOST + int(p[port]) for p in ported) for end in ("source", "target") for port in ports),
        sum(p["source"] == p["target"] for p in same),
        sum(packets["flags"] & 32 > 0),
    ]


def test_features_equal_their_plain_definitions():
    rng, packets = np.random.default_rng(0), np.zeros(200, PACKET)
    for column in PACKET.names:
        packets[column] = rng.integers(0, 3 if "source" in column or "target" in column else 100, 200)
    packets["source"] += IPV4_HOST
    packets["target"] += IPV4_HOST
    packets["protocol"], packets["ethertype"] = rng.choice([1, 6, 17], 200), rng.choice([0x0800, 0x0806], 200)
    packets["time"] = np.sort(rng.integers(0, 60 * SECOND, 200))
    (windows,) = WindowCutter(SECOND, 10).through([Traffic(packets, 0, 60 * SECOND)])
    expected = [plain_features(packets[packets["time"] // SECOND == number]) for number in windows.numbers]
    assert 0 in windows.sizes
    assert np.array(expected).any(axis=0).tolist() == [True] * len(FEATURES)
    np.testing.assert_allclose(window_features(windows), expected, rtol=1e-6)


def test_the_machine_decides_as_scikit_learn_does(sample, unseen):
    training_set, detector = TrainingSet(Recording.of(sample.normal)), Ocsvm(nu=0.05)
    learned, rows = detector.fit(training_set).learned, feature_sample.sample_features(training_set, SECOND).rows
    theirs = OneClassSVM(nu=0.05, gamma=detector.gamma).fit(learned.ground.standardised(rows))
    points, scores = learned.ground.standardised(unseen), learned.judge(unseen)
    np.testing.assert_allclose(theirs.offset_ * np.exp(BOUNDARY - scores), theirs.score_samples(points), atol=1e-6)
    assert np.array_equal(scores > BOUNDARY, theirs.predict(points) == -1)
    assert 0 < (scores > BOUNDARY).mean() < 0.5
    with pytest.raises(ValueError, match="do not fit"):
        replace(learned, weights=learned.weights[1:])


@pytest.mark.parametrize("detector", [Tree(), Forest(trees=10)])
def test_the_trees_decide_as_scikit_learn_does(training_set, unseen, detector):
    seen = feature_sample.sample_features(training_set, SECOND)
    theirs = detector.estimator().fit(seen.rows, seen.attacked).predict_proba(unseen)[:, 1]
    np.testing.assert_allclose(detector.fit(training_set).learned.judge(unseen), theirs)
    assert theirs.min() < 0.5 < theirs.max()


@pytest.mark.parametrize("name", ["ocsvm", "tree"])
def test_an_incident_names_the_attacker_and_its_packets(sample, name):
    model = mainswatch.learn(sample.labelled, detector=name, truth=sample.labels)
    incident = next(i for i in model.scan(sample.attacked).incidents if i.raised <= sample.attack.start < i.end)
    assert {asset.name for asset in incident.assets[:2]} == set(sample.attack.assets)
    assert sample.attack.assets[0] in incident.details["filter"]


def test_a_long_history_is_sampled_without_losing_its_attacks(training_set, monkeypatch):
    whole = feature_sample.sample_features(training_set, SECOND)
    monkeypatch.setattr(feature_sample, "MOST_WINDOWS", 200)
    part = feature_sample.sample_features(training_set, SECOND)
    assert (~part.attacked).sum() <= 200
    assert part.attacked.sum() == whole.attacked.sum() == 90
    assert part.weights.sum() == pytest.approx(len(whole.rows), rel=0.25)


def test_labels_from_another_time_are_refused(sample):
    early = [replace(a, start=a.start - timedelta(hours=2), end=a.end - timedelta(hours=2)) for a in sample.labels]
    with pytest.raises(InputError, match="time zone"):
        mainswatch.learn(sample.labelled, detector="tree", truth=early)
