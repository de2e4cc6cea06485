"""The evidence and the scores that a watch keeps for the console."""

from contextlib import closing

import numpy as np
import pytest

import mainswatch
from mainswatch.evidence.clock import MINUTE
from mainswatch.live import recent, recorder
from mainswatch.live.database import Database
from mainswatch.live.recorder import load_evidence, load_scores
from mainswatch.report.gathering import gather


def kept(store, case):
    with closing(Database(store)) as database, database.transaction() as sql:
        return [load_evidence(sql, "", incident["id"]) for incident in case.incidents]


def reported(case):
    model = mainswatch.load(case.model)
    return gather(model.model_state, recording := model.open(case.path), model.scan(recording))


def appending(path, pieces):
    for piece in pieces:
        with path.open("ab") as stream:
            stream.write(piece)
        yield


@pytest.mark.parametrize("name", ["wide", "meters", "capture"])
def test_the_evidence_is_that_of_a_report_however_the_data_arrives(name, cases, drive, cuts, store, tmp_path):
    case = cases(name)
    (path := tmp_path / "live").touch()
    drive(case.model, path, appending(path, cuts(case.content, 150)))
    detail, wanted = kept(store, case)[0].detail, reported(case).incident_details[case.incidents[0]["id"]]
    pairs = [(detail.score, wanted.score)]
    pairs += [(detail.readings[asset][line], lines[line]) for asset, lines in wanted.readings.items() for line in lines]
    for (times, values), (all_times, all_values) in pairs:
        assert len(times) > len(all_times) / 2  # what comes after the incident has closed is not kept
        np.testing.assert_array_equal(times, all_times[: len(times)])
        np.testing.assert_allclose(values, all_values[: len(times)], rtol=1e-3, atol=1e-3)
    if name == "capture":
        np.testing.assert_array_equal(detail.links.during.sum(), wanted.links.during.sum())
    assert wanted.readings or wanted.links


@pytest.mark.parametrize("restarts", [False, True])
def test_an_incident_that_outlasts_the_data_in_memory_keeps_its_beginning(
    restarts, plant, drive, store, tmp_path, monkeypatch
):
    monkeypatch.setattr(recent, "MOST_PIECES", 1000 if restarts else 3)
    (path := tmp_path / "live.csv").touch()
    pieces = [b"".join(plant.lines[first : first + 20]) for first in range(0, 300, 20)]
    for part in (pieces[:8], pieces[8:]) if restarts else [pieces]:
        drive(plant.model, path, appending(path, part))
    incident = plant.incidents[0]
    tag, wanted = incident["assets"][0]["name"], reported(plant).incident_details[incident["id"]]
    times, _ = kept(store, plant)[0].detail.readings[tag]["observed"]
    start, end = (np.datetime64(incident[edge], "ns").astype(int) for edge in ("start", "end"))
    during = [time for time in wanted.readings[tag]["observed"][0] if start <= time < end]
    assert set(during) <= set(times)
    assert (np.diff(times) > 0).all()


def test_the_store_keeps_to_its_sizes(plant, drive, store, monkeypatch):
    monkeypatch.setattr(recorder, "MOST_EVIDENCE", 30_000)
    monkeypatch.setattr(recorder, "MOST_PERIODS", 100)
    drive(plant.model, plant.path)
    evidence = kept(store, plant)
    assert (evidence[0], bool(evidence[-1])) == (None, True)
    with closing(Database(store)) as database, database.transaction() as sql:
        assert sql.execute("SELECT sum(size) FROM evidence").fetchone()[0] <= 30_000
        last = sql.execute("SELECT max(time) FROM scores").fetchone()[0]
        times, scores = load_scores(sql, "", last - 10_000 * MINUTE, last, 15 * MINUTE, 10_000)
    assert (len(times), scores.max() > 1) == (100, True)
