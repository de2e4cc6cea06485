"""For each kind and layout: a model, a file of new data, and what a scan finds in it."""

import json
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mainswatch
from mainswatch.assess.planted.pcap import write_pcap
from mainswatch.assess.town.network import Strike, simulate
from mainswatch.assess.town.plant import StationTampering, simulate_plant
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, SECOND
from mainswatch.export.documents import scan_document
from tests.support import meters, network, process
from tests.support.watching import Running


@dataclass
class Case:
    model: Path
    path: Path
    scan: dict

    @property
    def content(self):
        return self.path.read_bytes()

    @property
    def lines(self):
        return self.content.splitlines(keepends=True)

    @property
    def incidents(self):
        return self.scan["incidents"]


def _wide(grid):
    columns = dict(zip(grid.names, grid.values.T.astype(float).round(3), strict=True))
    return pl.DataFrame(
        {"time": grid.times.view("datetime64[ns]").astype("datetime64[ms]"), **columns}, nan_to_null=True
    )


def _long(wide, asset):
    return wide.unpivot(index="time", variable_name=asset).drop_nulls().sort("time", maintain_order=True)


def _plant():
    """Two incidents that end, and one that is open when the data does."""
    start = process.START + 30 * DAY
    tampering = [
        StationTampering("pump stop", "HILL", start + DAY, start + DAY + 12 * HOUR),
        StationTampering("false pressure", "MILL", start + 3 * DAY, start + 3 * DAY + 5 * HOUR),
        StationTampering("false pressure", "RIDGE", start + 5 * DAY - 3 * HOUR, start + 6 * DAY),
    ]
    plant = simulate_plant(process.START, 35, seed=1, tampering=tampering)
    return plant.between(plant.start, start), plant.between(start, plant.end)


def _fleet():
    sample = meters.sample()
    return sample.normal, sample.attacked.between(sample.attacked.start, sample.attacked.start + 32 * DAY)


def _network():
    cut = network.START + 30 * MINUTE
    strikes = [Strike("port-scan", cut + MINUTE, 20 * SECOND), Strike("host-scan", cut + 11 * MINUTE + 50 * SECOND)]
    traffic, _ = simulate(network.START, 42 * MINUTE, network.NETWORK, strikes)
    return traffic.between(traffic.start, cut), traffic.between(cut, cut + 12 * MINUTE)


def _csv(frame, path, **options):
    frame.write_csv(path, **{"datetime_format": "%Y-%m-%d %H:%M:%S", **options})


def _on_change(grid, path):
    long = _long(_wide(grid), "tag")
    _csv(long.filter(pl.col("value").diff().over("tag").ne_missing(0)), path)


def _european(grid, path):
    text = _wide(grid).write_csv(separator=";", decimal_comma=True, datetime_format="%d.%m.%Y %H:%M")
    path.write_bytes(f"Export\n\n{text}".replace("\n", "\r\n").encode("utf-16"))


def _ipal(grid, path):
    rows = zip((grid.times // SECOND).tolist(), _wide(grid).drop("time").to_dicts(), strict=True)
    path.write_text(
        "".join(json.dumps({"timestamp": t, "state": state, "malicious": False}) + "\n" for t, state in rows)
    )


def _registers(grid, path):
    """Each meter counts up, and reports on a minute of its own."""
    long = _long(_wide(grid), "meter")
    minute = pl.duration(minutes=pl.col("meter").rank("dense") % 50 + 5)
    long = long.with_columns(time=pl.col("time") + minute, value=pl.col("value").cum_sum().over("meter") + 50_000)
    _csv(long.sort("time", maintain_order=True), path)


WRITERS = {
    "wide": (_plant, "csv", lambda grid, path: _csv(_wide(grid), path)),
    "long": (_plant, "csv", lambda grid, path: _csv(_long(_wide(grid), "tag"), path)),
    "on change": (_plant, "csv", _on_change),
    "european": (_plant, "csv", _european),
    "ipal": (_plant, "jsonl", _ipal),
    "meters": (_fleet, "csv", lambda grid, path: _csv(_wide(grid), path)),
    "registers": (_fleet, "csv", _registers),
    "capture": (_network, "pcap", lambda traffic, path: write_pcap(path, traffic)),
}


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    """A function from a name in `WRITERS` to its case."""
    folder = tmp_path_factory.mktemp("cases")

    @cache
    def learned(simulation):
        normal, new = simulation()
        mainswatch.learn(normal).save(path := folder / f"{simulation.__name__}.model")
        return path, new

    @cache
    def case(name):
        simulation, suffix, write = WRITERS[name]
        model, new = learned(simulation)
        write(new, path := folder / f"{name}.{suffix}")
        scan = json.loads(json.dumps(scan_document(mainswatch.load(model).scan(path))))
        assert scan["incidents"]
        scan.pop("coverage", None)  # a store does not keep it
        return Case(model, path, scan)

    return case


@pytest.fixture
def plant(cases):
    return cases("wide")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def start(tmp_path, store):
    """Starts a watch as a process, and sees that it does not outlive the test."""
    started = []

    def run(model, source, *flags, **settings):
        started.append(
            Running(tmp_path / "log", "watch", model, "--source", source, "--store", store, *flags, **settings)
        )
        return started[-1]

    yield run
    for watch in started:
        watch.kill()


@pytest.fixture
def drive(monkeypatch, store):
    """Runs a watch in this process. After each step of `steps`, it catches up; after the last, it stops."""
    from mainswatch.live import planning, watch
    from mainswatch.live.plan import Settings

    monkeypatch.setattr(watch, "TICK", 0)
    monkeypatch.setattr("mainswatch.live.sources.following.STILL", 0)
    monkeypatch.setattr("mainswatch.live.sources.folder.STILL", 0)
    monkeypatch.setattr("mainswatch.live.sources.folder.LISTING_PAUSE", 0)

    def run(model, source, steps=(), reading=None, **settings):
        steps, over = iter(steps), []

        def stopping():
            if not over and running.feeds[0].caught_up and next(steps, over) is over:
                over.append(True)
            return bool(over)

        plan = planning.model_plan(model, str(source), None, reading or {})
        running = watch.Watch([plan], Settings(store, **settings), stopping)
        running.run()
        return running

    return run


@pytest.fixture
def cuts():
    """A function that cuts bytes at random places, with some very short pieces among them."""

    def cut(content, count, seed=0):
        places = np.random.default_rng(seed).integers(1, len(content), count).tolist()
        places = sorted({0, 5, 40, 150, 260, 400, *places, *(place + 3 for place in places[::5]), len(content)})
        return [content[start:end] for start, end in pairwise(places)]

    return cut
