"""A worker of `precompile`: the least data that reaches every kernel of a kind's default detector.

python -m mainswatch.assess.town.warm_up CLAIMS [network] [meters]

Kernels are made as their modules are imported, so those are imported only once the claims are known.
"""

import gc
import sys
import tempfile
from pathlib import Path

import numpy as np

import mainswatch
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, SECOND
from mainswatch.precompile import PRECOMPILER

START = 20_000 * DAY


def plant() -> None:
    from mainswatch.assess.town.plant import TOWN, StationTampering, simulate_plant

    attack = StationTampering("false pressure", TOWN[0].name, START + 7 * DAY, START + 8 * DAY)
    signals = simulate_plant(START, 8, step=HOUR, stations=TOWN[:1], tampering=[attack])
    mainswatch.learn(signals.between(START, START + 7 * DAY)).scan(signals.between(START + 7 * DAY, signals.end))


def network(folder: Path) -> None:
    from mainswatch.assess.planted.pcap import write_pcap
    from mainswatch.assess.town.network import Network, Strike, simulate

    strike = Strike("first-write", START + MINUTE + 10 * SECOND)
    traffic = simulate(START, 90 * SECOND, Network(plcs=("10.20.0.101",), write_every=10 * SECOND), [strike])[0]
    write_pcap(normal := folder / "normal.pcap", traffic.between(START, START + MINUTE))
    write_pcap(new := folder / "new.pcap", traffic.between(START + MINUTE, traffic.end))
    mainswatch.learn(normal).scan(new)


def meters(folder: Path) -> None:
    from mainswatch.assess.town.meters import simulate_meters
    from mainswatch.assess.town.story import write_table
    from mainswatch.read.readings.tiling import regular_tile

    fleet = simulate_meters(days=16, meters=6)
    write_table(normal := folder / "normal.csv", fleet.between(fleet.start, fleet.start + 15 * DAY))
    # Only a large file would reach this kernel.
    regular_tile(fleet.times, np.zeros(len(fleet), np.int32), fleet.values[:, 0].astype(np.float64))
    mainswatch.learn(normal).scan(fleet.between(fleet.start + 15 * DAY, fleet.end))


if __name__ == "__main__":
    gc.set_threshold(100_000)
    PRECOMPILER.claims = Path(sys.argv[1])
    for kind in filter(PRECOMPILER.claim, sys.argv[2:]):
        with tempfile.TemporaryDirectory(dir=PRECOMPILER.claims) as scratch:
            {"network": network, "meters": meters}[kind](Path(scratch))
    plant()
    gc.freeze()
