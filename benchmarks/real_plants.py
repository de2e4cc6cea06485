"""`relations` on real plants: `python -m benchmarks.real_plants [planted|left_out|unseen|coverage|ramps|gecco]`.

No one has labelled these histories, so some of the incidents that they raise untouched are real upsets.
"""

import csv
import runpy
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np

import mainswatch
from benchmarks.common import data_path, print_table
from benchmarks.process import NINE_MONTHS, ctown
from mainswatch import Scan, Signals
from mainswatch.assess.metrics import evaluate
from mainswatch.detect.process.relations.lasting import fitting
from mainswatch.evidence.clock import DAY, SECOND, to_nanos
from mainswatch.limits import calibration
from mainswatch.read.attacks import read_attacks

SEED = 77
"""Not a seed that the defaults were chosen on."""
MOST_INCIDENTS, MOST_TIME = 1.0, 0.03
"""Constants are chosen to find the most within this many incidents in 30 days, and this share of time in alarm."""

Falsify = Callable[[np.ndarray, float], np.ndarray]
"""From the true readings, which begin with the one before the attack, and a sign, to the false ones."""


@cache
def plants() -> dict[str, tuple[Signals, str]]:
    """Each plant's data, and the day on which its history ends."""
    with data_path("plants", "plants.csv").open() as listing, warnings.catch_warnings(action="ignore"):
        return {
            row["name"]: (mainswatch.read(data_path("plants", row["file"])), row["split"])
            for row in csv.DictReader(listing)
        }


def halves(name: str) -> tuple[Signals, Signals]:
    signals, split = plants()[name]
    cut = to_nanos(split, signals.zone)
    return signals.between(signals.start, cut), signals.between(cut, signals.end)


@cache
def check() -> dict:
    """The script that comes with the data sets, which plants six kinds of attack and has a control room's alarms."""
    return runpy.run_path(str(data_path("..", "checks", "real_plants.py")))


def _cells(trials: list[dict]) -> list[str]:
    figures = check()["summary"](trials)
    return [f"{value:.1f}" if key == "per30d" else f"{value:.0%}" for key, value in figures.items()]


_COLUMNS = [
    "wild",
    "zero",
    "freeze",
    "replay",
    "offset",
    "ramp",
    "all",
    "named first",
    "incidents in 30 days",
    "time in alarm",
]


def planted() -> None:
    trials = {name: check()["trial"](*plant) for name, plant in plants().items()}
    plain = [check()["trial"](*plant, check()["plain_alarms"]) for plant in plants().values()]
    rows = [[name, *_cells([trial])] for name, trial in trials.items()]
    print_table(
        ["plant", *_COLUMNS], [*rows, ["pooled", *_cells(list(trials.values()))], ["plain alarms", *_cells(plain)]]
    )


def left_out() -> None:
    """Choose the constants that set the sensitivity on six plants, and try them on the seventh, for each in turn."""
    trials = {}
    for margins, days, raised in product((0.8, 1.0, 1.25), (0.0, 7.0), (1.0, 1.2, 1.5)):
        with (
            patch.multiple(fitting, MARGINS=margins * fitting.MARGINS, SHORT_DAYS=days),
            patch.object(calibration, "MOST_RAISED", raised),
        ):
            trials[margins, days, raised] = {
                name: check()["trial"](*plant, seed=SEED) for name, plant in plants().items()
            }

    def merit(constants: tuple, without: str) -> tuple[float, float]:
        figures = check()["summary"]([trial for name, trial in trials[constants].items() if name != without])
        return -max(figures["per30d"] / MOST_INCIDENTS, figures["busy"] / MOST_TIME, 1), figures["all"]

    chosen = {name: max(trials, key=lambda constants: merit(constants, name)) for name in plants()}
    rows = [[name, " / ".join(f"{x:g}" for x in best), *_cells([trials[best][name]])] for name, best in chosen.items()]
    pooled = ["pooled", "", *_cells([trials[best][name] for name, best in chosen.items()])]
    print_table(["left out", "margins / short days / most raised", *_COLUMNS], [*rows, pooled])


def unseen() -> None:
    """Real transformer loads that took no part in the design, as 11 plants of 12 tags each."""
    loads = mainswatch.read(data_path("iowa", "feeder_c.parquet"))
    groups = [loads.select(loads.names[first : first + 12]) for first in range(0, len(loads.names) - 11, 12)]

    def rows() -> Iterator[list]:
        for months, (name, detector) in product((2, 8), (("`relations`", "product"), ("plain alarms", "plain_alarms"))):
            trials = [check()["trial"](group, f"2017-{months + 1:02}-01", check()[detector]) for group in groups]
            yield [months, name, *_cells(trials)]

    print_table(["months learned", "detector", *_COLUMNS], rows())


def _alarmed(scan: Scan, signals: Signals, tag: str | None = None) -> np.ndarray:
    """The rows in an incident, or in one that names `tag`."""
    rows = np.zeros(len(signals), bool)
    for incident in scan.incidents:
        if tag is None or tag in [asset.name for asset in incident.assets]:
            span = [to_nanos(moment, signals.zone) for moment in (incident.raised, incident.end)]
            rows[slice(*np.searchsorted(signals.times, span))] = True
    return rows


def _found(model: mainswatch.Model, new: Signals, attacks: list[tuple[str, int, Falsify]]) -> Iterator[bool]:
    """Plant each (tag, nanoseconds, falsify) alone, at a time with readings, and say whether it earned an alarm."""
    random, busy = np.random.default_rng(SEED), _alarmed(model.scan(new), new)
    for tag, length, falsify in attacks:
        column, rows = new.names.index(tag), length // new.step
        for first in random.integers(1, max(len(new) - rows, 2), 50 if rows < len(new) - 1 else 0):
            during, true = slice(first, first + rows), new.values[first - 1 : first + rows, column]
            whole = new.times[first + rows - 1] - new.times[first] < 1.1 * length
            if whole and np.isfinite(true[0]) and np.isfinite(true).mean() > 0.95 and busy[during].mean() < 0.5:
                values = new.values[: first + rows].copy()
                values[during, column] = falsify(true, random.choice([-1, 1]))
                attacked = replace(new, times=new.times[: first + rows], values=values)
                yield bool((_alarmed(model.scan(attacked), attacked)[during] & ~busy[during]).any())
                break


def _share(outcomes: list[bool]) -> str:
    return f"{np.mean(outcomes):.0%} of {len(outcomes)}" if outcomes else "-"


def stated_attacks_found(history: Signals, new: Signals, each: int) -> tuple[mainswatch.Model, list[bool], list[bool]]:
    """Offsets, and then freezes, of just the size that the model states: about `each` of them, spread over the tags."""
    model = mainswatch.learn(history)
    guards = [guard for guard in model.coverage if guard.offset]
    guards = guards * -(-each // len(guards))
    offsets = [
        (g.name, round(g.offset_seconds * SECOND), lambda true, sign, g=g: true[1:] + sign * g.offset) for g in guards
    ]
    freezes = [(g.name, round(g.freeze_seconds * SECOND), lambda true, _: true[0]) for g in guards if g.freeze_seconds]
    return model, list(_found(model, new, offsets)), list(_found(model, new, freezes))


def coverage() -> None:
    year = ctown(3)
    cases = {name: halves(name) for name in plants()}
    cases["C-Town (simulated)"] = year.between(year.start, NINE_MONTHS), year.between(NINE_MONTHS, year.end)
    rows, pooled = [], ([], [])
    for name, (history, new) in cases.items():
        model, *outcomes = stated_attacks_found(history, new, 80)
        deviations = dict(zip(history.names, np.nanstd(history.values, axis=0), strict=True))
        size = np.median([guard.offset / deviations[guard.name] for guard in model.coverage if guard.offset])
        guarded = f"{sum(not guard.unguarded for guard in model.coverage)} of {len(model.coverage)}"
        rows.append([name, guarded, f"{size:.2g}", *map(_share, outcomes)])
        for whole, part in zip(pooled, outcomes, strict=True):
            whole += part
    header = ["plant", "tags guarded", "median stated offset, in standard deviations", "offsets found", "freezes found"]
    print_table(header, [*rows, ["pooled", "", "", *map(_share, pooled)]])


def ramps() -> None:
    """Drifts over 30 days. They are so long that only an incident which names the tag counts."""

    def rows() -> Iterator[list]:
        for name in plants():
            history, new = halves(name)
            length, model, random = 30 * DAY // new.step, mainswatch.learn(history), np.random.default_rng(SEED)
            tags = [guard.name for guard in model.coverage if guard.offset and length < len(new)]
            clean, found = model.scan(new), {4: [], 8: []}
            for size, tag in product(found, tags * 2):
                column, first = new.names.index(tag), int(random.integers(len(new) - length))
                values, during = new.values.copy(), slice(first, first + length)
                drift = random.choice([-size, size]) * np.nanstd(history.values[:, column])
                values[during, column] += np.linspace(0, drift, length)
                named = _alarmed(model.scan(replace(new, values=values)), new, tag) & ~_alarmed(clean, new, tag)
                found[size].append(named[during].any())
            yield [name, *map(_share, found.values())]

    print_table(["plant", "to 4 standard deviations", "to 8"], rows())


def gecco() -> None:
    history, new = halves("gecco2018")
    events = read_attacks(data_path("plants", "gecco2018_events.csv"))
    models = {
        "as it is": mainswatch.learn(history),
        "without its labelled events": mainswatch.learn(history, truth=events),
    }
    results = {
        (name, b): evaluate(model.scan(new, false_alarms=b), events)
        for name, model in models.items()
        for b in ("1/30d", "1/7d")
    }
    rows = [[*key, f"{r.attacks_found} of {r.attacks}", r.false_incidents] for key, r in results.items()]
    print_table(["history", "budget", "events found", "other incidents"], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (planted, left_out, unseen, coverage, ramps, gecco)}
    for table in sys.argv[1:] or tables:
        tables[table]()
