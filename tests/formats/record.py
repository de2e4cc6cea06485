"""Adds the files of today's formats that are not here yet: `python -m tests.formats.record`. It replaces none."""

import subprocess
import sys
import tempfile
from pathlib import Path

from mainswatch.assess.planted.pcap import write_pcap
from mainswatch.detect.registry import DETECTORS, detectors_of
from mainswatch.evidence.base import KINDS
from mainswatch.evidence.clock import to_nanos
from mainswatch.evidence.traffic import Traffic
from mainswatch.live.schema import FORMAT as STORE_FORMAT
from mainswatch.model.state import FORMAT as MODEL_FORMAT
from tests.support.detectors import model_of, sample_of
from tests.support.tables import frame_of

HERE = Path(__file__).parent


def write_evidence(evidence, path):
    if isinstance(evidence, Traffic):
        write_pcap(path, evidence)
    else:
        frame_of(evidence).write_csv(path)


def record_store(kind, model, target):
    """A watch that was stopped in the middle of an attack."""
    sample = sample_of(kind)
    evidence, attack = sample.attacked, sample.attack
    middle = to_nanos(attack.start + (attack.end - attack.start) * 0.8, evidence.zone)
    with tempfile.TemporaryDirectory() as scratch:
        write_evidence(evidence.between(evidence.start, middle), source := Path(scratch, "source"))
        command = [sys.executable, "-m", "mainswatch", "watch", model.resolve(), "--source", "-", "--store", "store"]
        subprocess.run(command, input=source.read_bytes(), cwd=scratch, check=True)
        target.write_bytes(Path(scratch, "store", "store.sqlite").read_bytes())


if __name__ == "__main__":
    models, stores = HERE / f"models-{MODEL_FORMAT}", HERE / f"stores-{STORE_FORMAT}"
    for folder in (models, stores):
        folder.mkdir(exist_ok=True)
    for name in DETECTORS:
        if not (path := models / f"{name}.model").exists():
            model_of(name).save(path)
    for kind in KINDS:
        if not (path := stores / f"{kind}-{MODEL_FORMAT}.sqlite").exists():
            record_store(kind, models / f"{detectors_of(kind)[0]}.model", path)
