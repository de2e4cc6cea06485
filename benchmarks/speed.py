"""Whole processes side by side, on generated data: `python -m benchmarks.speed [TABLE]...`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

from benchmarks.common import print_table
from benchmarks.processes import MAINSWATCH, Cost, best_of, run
from mainswatch.assess.planted.pcap import write_pcap
from mainswatch.assess.town.network import Network, simulate
from mainswatch.evidence.clock import SECOND, to_nanos

START = to_nanos("2025-01-06", None)
PYOD = """
import sys, pandas
from pyod.models.iforest import IForest
normal, new = (pandas.read_csv(path, index_col=0, parse_dates=True) for path in sys.argv[1:])
normal, new = (frame.ffill().bfill() if frame.isna().any(axis=None) else frame for frame in (normal, new))
print(IForest(random_state=0).fit(normal.to_numpy()).predict(new.to_numpy()).sum())
"""
PARSE = "import sys, polars\nfor path in sys.argv[1:]: polars.read_csv(path, try_parse_dates=True)"
NETWORK = Network(plcs=tuple(f"10.20.0.{host}" for host in range(101, 121)), poll=SECOND // 10)
PACKETS_A_SECOND = 3 * 10 * len(NETWORK.plcs)


def write_plant(path: Path, rows: int, tags: int, part: int, step: int = SECOND, noisy: bool = False) -> Path:
    """Readings driven by slow hidden causes. A fifth of the tags are switches."""
    wiring, random, causes = np.random.default_rng(0), np.random.default_rng(part + 1), max(tags // 4, 2)
    weights = wiring.normal(size=(causes, tags)) * (wiring.random((causes, tags)) < 2 / causes)
    state = np.zeros((1, causes))
    with path.open("wb") as stream:
        for first in range(0, rows, piece := 5_000_000 // tags):
            count = min(piece, rows - first)
            hidden, state = lfilter([0.14], [1, -0.99], random.normal(size=(count, causes)), axis=0, zi=state)
            values = (10 + hidden @ weights + 0.05 * random.normal(size=(count, tags))).round(4)
            values[:, : tags // 5] = hidden[:, : tags // 5] > 0
            values = upset(values, random, attacks=part > 0) if noisy else values
            times = (START + (part * rows + first + np.arange(count)) * step).astype("datetime64[ns]")
            frame = pl.DataFrame(values, [f"TAG{tag:04}" for tag in range(tags)], nan_to_null=True).insert_column(
                0, pl.Series("time", times)
            )
            frame.write_csv(stream, include_header=not first, datetime_format="%Y-%m-%d %H:%M:%S")
    return path


def upset(values: np.ndarray, random: np.random.Generator, attacks: bool) -> np.ndarray:
    """As a real plant's export: heavy-tailed noise, two decimals, holes, dropouts to zero and stuck sensors."""
    measured = values[:, values.shape[1] // 5 :]
    measured += 0.1 * random.standard_t(3, measured.shape)
    measured[random.random(measured.shape) < 0.001] = np.nan
    measured[random.random(measured.shape) < 0.0001] = 0
    for number in range(len(values) // 10_000):
        first, tag = int(random.integers(len(values))), random.integers(measured.shape[1])
        if attacks and number % 2:
            measured[first : first + 1000, tag] += 8
        else:
            measured[first : first + 600, tag] = measured[first, tag]
    return values.round(2)


def write_capture(path: Path, packets: int, part: int) -> Path:
    """An HMI that polls 20 PLCs ten times a second, on connections that are made anew every ten minutes."""
    begin, seconds = START + part * 86_400 * SECOND, packets // PACKETS_A_SECOND
    starts = range(0, seconds, 600)
    write_pcap(path, (simulate(begin + at * SECOND, min(600, seconds - at) * SECOND, NETWORK)[0] for at in starts))
    return path


def row(name: str, cost: Cost, base: Cost) -> list:
    return [name, f"{cost.seconds:.2f}", f"{cost.seconds / base.seconds:.2f}", f"{cost.peak_bytes / 1e6:,.0f}"]


def together(*costs: Cost) -> Cost:
    seconds, cpu_seconds, peaks, _ = zip(*costs, strict=True)
    return Cost(sum(seconds), sum(cpu_seconds), max(peaks), "")


def show(costs: dict[str, Cost]) -> None:
    base = next(iter(costs.values()))
    print_table(["process", "seconds", "times the first", "peak MB"], [row(*item, base) for item in costs.items()])


def start(folder: Path) -> None:
    bare, ours = best_of(9, [sys.executable, "-c", "import typer"], [MAINSWATCH, "--help"])
    show({'`python -c "import typer"`': bare, "`mainswatch --help`": ours})


def learn_and_scan(normal: Path, new: Path) -> tuple[list, list]:
    model = normal.with_suffix(".model")
    return [MAINSWATCH, "learn", normal, "-o", model], [MAINSWATCH, "scan", model, new]


def plant(folder: Path, **kind) -> None:
    files, small = ([write_plant(folder / f"{n}-{p}.csv", n, 51, p, **kind) for p in (0, 1)] for n in (500_000, 50_000))
    rivals = [[sys.executable, "-c", script, *files] for script in (PYOD, PARSE)]
    costs = best_of(3, *learn_and_scan(*files), *learn_and_scan(*small), *rivals)
    show(
        {
            "`learn` and `scan`, 500,000 rows by 51 tags each": together(*costs[:2]),
            "pandas and PyOD's IForest": costs[4],
            "polars, only parsing both": costs[5],
            "`learn` and `scan`, a tenth of the rows": together(*costs[2:4]),
        }
    )
    print(f"The scan: {costs[1].stdout.splitlines()[0]}\n")


def noisy(folder: Path) -> None:
    plant(folder, step=60 * SECOND, noisy=True)


def first(folder: Path) -> None:
    """Each first run has an empty cache of its own."""
    files = [write_plant(folder / f"{part}.csv", 500_000, 51, part) for part in (0, 1)]
    for name, commands in (("`learn` and `scan`", learn_and_scan(*files)), ("`demo`", [[MAINSWATCH, "demo", "-o"]])):
        os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
        cold, *warm = (
            together(*(run([*each, folder / f"demo{turn}"] if "demo" in each else each) for each in commands))
            for turn in range(3)
        )
        show({f"a later {name}": min(warm), f"the first {name}": cold})
    del os.environ["NUMBA_CACHE_DIR"]


def wide(folder: Path) -> None:
    path = write_plant(folder / "wide.csv", 100_000, 2000, 0)
    learned, parsed = run(learn_and_scan(path, path)[0]), run([sys.executable, "-c", PARSE, path])
    show({"`learn`, 100,000 rows by 2,000 tags": learned, "polars, only parsing it": parsed})


def capture(folder: Path) -> None:
    """tshark would take half an hour, so it is stopped once it has had 60 times as long as we did."""
    normal, small = write_capture(folder / "normal.pcap", 10**6, 0), write_capture(folder / "small.pcap", 10**6, 1)
    learn, scan = learn_and_scan(normal, large := write_capture(folder / "large.pcap", 10**7, 1))
    run(learn)
    ours, tenth = best_of(4, scan, learn_and_scan(normal, small)[1])
    printing, learning = run(["tcpdump", "-nr", large], keep_output=False), run(learn_and_scan(large, large)[0])
    show(
        {
            "`scan`, 10 million packets": ours,
            "`tcpdump -nr`": printing,
            "`scan`, 1 million": tenth,
            "`learn`, 10 million": learning,
        }
    )
    fields = ["-T", "fields", "-e", "frame.time_epoch", "-e", "ip.src", "-e", "ip.dst"]
    try:
        began, patience = time.perf_counter(), 60 * ours.seconds
        subprocess.run(["tshark", "-nr", large, *fields], stdout=subprocess.DEVNULL, timeout=patience, check=True)
        print(f"tshark took {(time.perf_counter() - began) / ours.seconds:.0f} times as long.")
    except subprocess.TimeoutExpired:
        print("tshark had not finished after 60 times as long.")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (start, plant, noisy, first, wide, capture)}
    for table in sys.argv[1:] or tables:
        with tempfile.TemporaryDirectory() as scratch:
            tables[table](Path(scratch))
