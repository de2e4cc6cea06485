"""Models and stores of every released format keep opening. They were made from the simulated samples."""

import json
import shutil

import pytest

import mainswatch
from mainswatch.detect.registry import DETECTORS, detectors_of
from mainswatch.model.state import FORMAT
from tests.formats.record import HERE, write_evidence
from tests.support.detectors import found, sample_of


def test_every_detector_has_a_model_of_todays_format():
    assert {path.stem for path in HERE.glob(f"models-{FORMAT}/*.model")} == set(DETECTORS)


@pytest.mark.parametrize("path", sorted(HERE.glob("models-*/*.model")), ids=lambda path: str(path.relative_to(HERE)))
def test_a_model_opens_and_finds_the_attack(path):
    model = mainswatch.load(path)
    sample = sample_of(model.kind)
    assert found(model.scan(sample.attacked), sample.attack)


def test_a_model_stored_before_a_setting_existed_shows_how_it_behaves():
    model = mainswatch.load(HERE / "models-1" / "bigan.model")
    assert model.knowledge.learned.spread is None
    assert model.settings["scale_residuals"] is False


def test_a_plant_model_of_format_1_finds_what_it_found_and_says_that_learning_again_sees_more(tmp_path):
    mainswatch.load(HERE / "models-1" / "relations.model").save(again := tmp_path / "again.model")
    for path in (HERE / "models-1" / "relations.model", again):
        scan = mainswatch.load(path).scan(sample_of("process").attacked)
        found = [(i.id, str(i.start), str(i.end), i.peak_score, i.assets[0].name) for i in scan.incidents]
        assert found == [("4738ef1a", "2025-04-14 07:30:00", "2025-04-15 03:45:00", 291.2, "RIDGE_PUMP_RUN")]
        assert "Learn it again to see more" in scan.warnings[0]
        assert not scan.coverage.complete


@pytest.mark.parametrize("path", sorted(HERE.glob("stores-*/*.sqlite")), ids=lambda path: str(path.relative_to(HERE)))
def test_a_store_opens_and_its_watch_goes_on_with_the_open_incident(cli, path, tmp_path):
    kind, model_format = path.stem.split("-")
    (store := tmp_path / "store").mkdir()
    shutil.copy(path, store / "store.sqlite")
    before = json.loads(cli("incidents", store, "--format", "json").out)
    (unfinished,) = (incident for incident in before["incidents"] if incident["id"] in before["open"])

    write_evidence(sample_of(kind).attacked, source := tmp_path / "source")
    model = HERE / f"models-{model_format}" / f"{detectors_of(kind)[0]}.model"
    assert cli("watch", model, "--source", source, "--store", store, "--once").code == 0
    after = json.loads(cli("incidents", store, "--format", "json").out)
    (finished,) = (incident for incident in after["incidents"] if incident["id"] == unfinished["id"])
    assert finished["end"] > unfinished["end"]
