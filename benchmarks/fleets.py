"""`profiles` through the seasons, and on groups, bulk meters and single meters. Every attack is planted.

python -m benchmarks.fleets [seasons|groups|balance|visits|coverage]
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import mainswatch
from benchmarks.common import data_path, print_table
from mainswatch.evidence.clock import DAY, HOUR, to_nanos
from mainswatch.model.scanner import Scanner

FILES = {"london": "readings.parquet", "alicante": "swm_trialA.zip", "iowa": "feeder_c.parquet"}
SEED, RUNS, LEARNED, SIZE = 314, 20, 90, 40


@cache
def fleet_of(name):
    """With a row for every hour."""
    fleet = mainswatch.read(data_path(name, FILES[name]), kind="meters")
    times = np.arange(fleet.start, fleet.end, HOUR)
    values = np.full((len(times), len(fleet.names)), np.nan, np.float32)
    values[(fleet.times - fleet.start) // HOUR] = fleet.values
    return replace(fleet, times=times, values=values)


def days(fleet, first, last):
    return fleet.between(fleet.start + first * DAY, fleet.start + last * DAY)


def learned(fleet, rows=(), **more):
    """From the first days, with `rows` as its list of groups."""
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "groups.csv")).write_text("\n".join(["meter,group,bulk", *map(",".join, rows)]))
        return mainswatch.learn(days(fleet, 0, LEARNED), groups=path if rows else None, **more)


def trials(model, fleet, attack, length=7):
    """`attack` changes the readings of `length` days, and gives a test of the scanner and its new incidents.

    Gives the share of the runs that pass, and the incidents of the clean data in 30 days.
    """
    starts, random = (
        np.linspace(LEARNED + 2, len(fleet) // 24 - length - 1, RUNS).astype(int),
        np.random.default_rng(SEED),
    )
    scanner, clean, passed = Scanner(model.model_state), [], []
    for before, start in zip([LEARNED, *starts], starts, strict=False):
        clean += scanner.feed(days(fleet, before, start)).closed
        part, twin, honest = days(fleet, start, start + length), scanner.fork(), scanner.fork()
        test = attack(values := part.values.copy(), random)
        anyway = {(i.raised, i.summary[:14]) for i in honest.feed(part).closed + honest.open_incidents}
        found = twin.feed(replace(part, values=values)).closed + twin.open_incidents
        passed.append(
            test(twin, [incident for incident in found if (incident.raised, incident.summary[:14]) not in anyway])
        )
    clean += scanner.finish().closed
    return f"{np.mean(passed):.0%}", f"{30 * len(clean) / (starts[-1] - LEARNED):.2f}"


def seasons():
    """Learned on each two months in a row, and scanned to the end."""

    def row(name):
        fleet, shares, count, scanned = fleet_of(name), [], 0, 0
        months = (np.datetime64(fleet.start, "ns").astype("datetime64[M]") + np.arange(12)).astype(str)
        for first, cut in zip(months, months[2:], strict=False):
            first, cut = to_nanos(f"{first}-01", None), to_nanos(f"{cut}-01", None)
            found = mainswatch.learn(fleet.between(first, cut)).scan(fleet.between(cut, fleet.end)).incidents
            busy = {day for i in found for day in range(*(to_nanos(t, None) // DAY for t in (i.raised, i.end)))}
            shares.append(len(busy) * DAY / (fleet.end - cut))
            count, scanned = count + len(found), scanned + (fleet.end - cut) / DAY
        return name, f"{max(shares):.0%}", f"{np.mean(shares):.0%}", f"{30 * count / scanned:.2f}"

    print_table(["fleet", "most time in alarm", "mean", "incidents in 30 days"], map(row, FILES))


def large(name, meters=4000):
    """Copies of a fleet side by side. Each has every meter's days in another order within each fortnight."""
    fleet, random = days(fleet_of(name), 0, 252), np.random.default_rng(SEED)
    weeks = fleet.values.reshape(-1, 2, 7, 24, len(fleet.names))
    copies = [
        np.where(random.random((len(weeks), 1, 7, 1, len(fleet.names))) < 0.5, weeks, weeks[:, ::-1]).reshape(
            fleet.values.shape
        )
        for _ in range(-(-meters // len(fleet.names)))
    ]
    values = np.hstack(copies)[:, random.permutation(meters)]
    return replace(fleet, names=tuple(f"M{number:05}" for number in range(meters)), values=values)


def cutting(model, cut=None):
    """One group hides a share of its use: `cut`, or else what the model states for it."""
    stated = {guard.name: guard.cut for guard in model.model_state.fleet_guards()}

    def attack(values, random):
        label = f"group G{(group := random.integers(len(model.assets) // SIZE))}"
        values[:, group * SIZE : (group + 1) * SIZE] *= 1 - (cut or stated[label] or 0.8)
        return lambda _, found: any(label in incident.details.get("groups", ()) for incident in found)

    return attack


def groups():
    def rows():
        for name in FILES:
            fleet = large(name)
            listing = [(meter, f"G{place // SIZE}") for place, meter in enumerate(fleet.names)]
            model, plain = learned(fleet, listing), learned(fleet)
            stated = np.median([guard.cut or 1 for guard in model.model_state.fleet_guards()[1:]])

            def without_groups(values, random):
                values[:, :SIZE] /= 2
                return lambda _, found: bool(found)

            results = trials(model, fleet, cutting(model, 0.5)), trials(plain, fleet, without_groups)
            yield name, *results[0], results[1][0], f"{stated:.0%}", trials(model, fleet, cutting(model))[0]

    header = ["4,000 meters like", "halved: named in 7 days", "incidents in 30 days", "found without groups"]
    print_table([*header, "stated cut", "named at that"], rows())


def with_bulk_meters(fleet, wandering, gaps):
    """Each 40 homes get one. In a gap, a home used what it did a week before, or nothing if `gaps` are "idle"."""
    random, count = np.random.default_rng(SEED), len(fleet.names) // SIZE
    true = fleet.values[:, : count * SIZE].copy()
    for rows in () if gaps == "idle" else (true, true[::-1]):  # backwards too, for the first weeks
        for row in range(168, len(rows)):
            rows[row] = np.where(np.isnan(rows[row]), rows[row - 168], rows[row])
    keep = 0.9 if wandering else 0.0
    noise = lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=(len(true) // 24 + 1, count)), axis=0)
    losses = (0.15 + 0.025 * noise).clip(0.1, 0.2).repeat(24, axis=0)[: len(true)]
    bulk = np.nansum(true.reshape(len(true), count, SIZE), axis=2) / (1 - losses) * random.normal(1, 0.02, losses.shape)
    homes, names = [f"M{n:05}" for n in range(count * SIZE)], [f"Z{group}" for group in range(count)]
    rows = [(meter, f"G{place // SIZE}", "no") for place, meter in enumerate(homes)]
    values = np.hstack([true if gaps == "filled" else fleet.values[:, : count * SIZE], bulk]).astype(np.float32)
    return replace(fleet, names=(*homes, *names), values=values), rows + [(z, f"G{z[1:]}", "yes") for z in names]


def balance():
    def rows():
        for name, gaps in (*((name, None) for name in FILES), ("alicante", "idle"), ("alicante", "filled")):
            for wandering, how in ((False, "anew each day"), (True, "over ten days")):
                fleet, listing = with_bulk_meters(fleet_of(name), wandering, gaps)
                model = learned(fleet, listing)
                stated = np.median([guard.cut or 1 for guard in model.model_state.fleet_guards()[1:]])
                yield (
                    f"{name}, gaps {gaps}" if gaps else name,
                    how,
                    *trials(model, fleet, cutting(model, 0.1)),
                    f"{stated:.0%}",
                    trials(model, fleet, cutting(model))[0],
                )

    header = [
        "fleet",
        "losses vary",
        "10% hidden: found in 7 days",
        "incidents in 30 days",
        "stated cut",
        "found at that",
    ]
    print_table(header, rows())


def visits():
    def row(name):
        fleet = fleet_of(name)
        model, top = learned(fleet), -(-len(fleet.names) // 50)
        least = np.nanmedian(np.nanmean(fleet.values, axis=0)) / 10

        def cut_to(factor):
            def attack(values, random):
                meter = random.choice(np.flatnonzero(np.nanmean(values, axis=0) > least))
                values[:, meter] *= factor
                return lambda scanner, _: fleet.names[meter] in [visit.name for visit in scanner.visits(top)]

            return attack

        return (
            name,
            top,
            *(trials(model, fleet, cut_to(factor), length)[0] for factor in (0.2, 0) for length in (14, 42)),
        )

    cuts = [f"{how} for {length} days" for how in ("a fifth", "zero") for length in (14, 42)]
    print_table(["fleet", "meters in the top 2%", *cuts], map(row, FILES))


def coverage():
    def row(name):
        model = learned(fleet := fleet_of(name))
        share, least = model.model_state.fleet_guards()[0].halved, np.nanmedian(np.nanmean(fleet.values, axis=0)) / 10

        def attack(values, random):
            in_use = np.flatnonzero(np.nanmean(values, axis=0) > least)
            values[:, random.choice(in_use, round(share * len(in_use)), replace=False)] /= 2
            return lambda _, found: bool(found)

        return name, f"{share:.0%}", trials(model, fleet, attack)[0]

    print_table(["fleet", "stated share of meters halved", "found in 7 days"], map(row, FILES))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in sys.argv[1:] or ("seasons", "groups", "balance", "visits", "coverage"):
        globals()[table]()
