"""Model files: what they hold, and what becomes of damaged and hostile ones."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from mainswatch import InputError
from mainswatch.files import replacing
from tests.support.detectors import model_of
from tests.support.process import sample


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "plant.model"
    mainswatch.learn(sample().normal, false_alarms="1/7d").save(path)
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def written(folder, parts):
    with zipfile.ZipFile(path := folder / "other.model", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def npy(array, **options):
    np.save(stream := io.BytesIO(), array, **options)
    return stream.getvalue()


def test_weights_that_do_not_fit_the_checks_are_refused():
    learned = model_of("relations").model_state.learned
    with pytest.raises(ValueError, match="weights do not fit"):
        replace(learned, weighting=learned.weighting._replace(checks=learned.weighting.checks[:-1]))


def test_a_model_is_a_manifest_and_plain_arrays(parts):
    manifest = json.loads(parts["manifest.json"])
    assert (manifest["format"], manifest["detector"], manifest["limits"]["false_alarms"]) == (2, "relations", "1/7d")
    assert (manifest["data"]["start"], len(manifest["data"]["sha256"])) == ("2025-03-03T00:00:00", 64)
    assert len(manifest["assets"]) == 15
    for name in parts.keys() - {"manifest.json", "state.json"}:
        assert np.load(io.BytesIO(parts[name]), allow_pickle=False).dtype.kind in "bif"


def test_any_part_may_be_missing_cut_or_swapped_without_a_traceback(parts, tmp_path):
    for name, content in parts.items():
        others = {other: parts[other] for other in parts if other != name}
        for damaged in ({}, {name: content[:-9]}, {name: npy(np.zeros((2, 3, 4)))}):
            with pytest.raises(InputError, match=r"other\.model: "):
                mainswatch.load(written(tmp_path, others | damaged))


@pytest.mark.parametrize("change", [lambda a: a + 10**6, lambda a: a - 10**6, lambda a: a.astype(float)])
def test_indices_that_would_lead_a_kernel_astray_are_refused(parts, tmp_path, change):
    for name in ("equations/first", "equations/target", "equations/edges", "rules/subject", "rules/switch"):
        name = f"learned/checks/{name}.npy"
        with pytest.raises(InputError, match="damaged"):
            mainswatch.load(written(tmp_path, parts | {name: npy(change(np.load(io.BytesIO(parts[name]))))}))


def test_an_array_of_objects_is_never_unpickled(parts, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "|O", "fortran_order": False, "shape": (1,)})
    with pytest.raises(InputError, match="not the plain array"):
        mainswatch.load(written(tmp_path, parts | {"calibration/peaks.npy": header.getvalue() + b"N." * 4}))


def test_claims_of_size_are_refused_unread(parts, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(InputError, match="not the plain array"):
        mainswatch.load(written(tmp_path, parts | {"calibration/peaks.npy": header.getvalue()}))
    with pytest.raises(InputError, match="the limit is its size plus"):
        mainswatch.load(written(tmp_path, parts | {"bomb.bin": bytes(270 * 2**20)}))


def test_a_later_format_asks_for_an_upgrade(parts, tmp_path):
    manifest = json.dumps(json.loads(parts["manifest.json"]) | {"format": 99})
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        mainswatch.load(written(tmp_path, parts | {"manifest.json": manifest}))


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "kept").write_text("old")
    with pytest.raises(InputError, match="No space"), replacing(path) as stream:
        stream.write(b"new")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("kept", "old")]
