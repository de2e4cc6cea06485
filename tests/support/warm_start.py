"""What the parent of the tests' watches does once. It must not run polars, whose threads do not survive a fork."""

from importlib import import_module

import tests.support.watching  # noqa: F401
from mainswatch.assess.town.plant import simulate_plant
from mainswatch.detect.protocol import TrainingSet
from mainswatch.detect.registry import configure
from mainswatch.evidence.recording import Recording

for module in ("live.planning", "live.watch", "read.ingest.tables", "read.ingest.captures"):
    import_module(f"mainswatch.{module}")

_plant = simulate_plant(0, 3)
_learned = configure("relations", {}).fit(TrainingSet(Recording.of(_plant))).learned
_learned.score(_plant, _learned.start())
