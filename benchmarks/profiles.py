"""`profiles` beside `ratio` on real fleets. Every attack is planted.

python -m benchmarks.profiles [london|alicante|variants|clean|large|lasting|poison|speed]
"""

import sys
import time
import warnings
from dataclasses import replace
from functools import cache

import numpy as np

import mainswatch
from benchmarks.common import data_path, print_table
from mainswatch.assess.drill.trials import MeterTrials, mean_naming_f1, median_delay, share_found
from mainswatch.assess.planted.meters import PULSE, Tampering, plant
from mainswatch.assess.town.meters import simulate_meters
from mainswatch.evidence.clock import DAY, HOUR, to_nanos
from mainswatch.evidence.recording import Recording
from mainswatch.model.scanner import Scanner

SEED, RUNS, LENGTH = 2718, 20, 14 * DAY
DETECTORS = ("profiles", "ratio")
BUDGETS = {"london": "1/60d", "alicante": "1/45d", "transformers": "1/60d"}
WITHIN = {"london": 3, "alicante": 7, "transformers": 3}
SPLITS = {
    "london": ("2013-07-01", "2013-10-01"),
    "alicante": ("2016-09-01", "2016-12-01"),
    "transformers": ("2013-07-01",),
}
TYPES = ("additive", "deductive", "camouflage")
ATTACKS = {
    "london": [(style, share, margin) for share, margin in ((0.1, 0.05), (0.3, 0.1)) for style in TYPES],
    "alicante": [("deductive", 0.3, 30), ("deductive", 0.5, 10), ("camouflage", 0.1, 50), ("camouflage", 0.5, 10)],
}


@cache
def fleet_of(name):
    if name == "transformers":  # London's complete meters, summed in fives
        homes = fleet_of("london")
        values = homes.values[:, np.isnan(homes.values).mean(axis=0) < 0.02]
        totals = values[:, : values.shape[1] // 5 * 5].reshape(len(values), -1, 5).sum(axis=2)
        return replace(homes, names=tuple(f"T{n}" for n in range(totals.shape[1])), values=totals)
    file = {"london": "readings.parquet", "alicante": "swm_trialA.zip"}[name]
    return mainswatch.read(data_path(name, file), kind="meters")


def halves(name, split):
    fleet = fleet_of(name)
    cut = to_nanos(split, fleet.zone)
    return fleet.between(fleet.start, cut), fleet.between(cut, fleet.end)


@cache
def model_of(name, split, detector):
    return mainswatch.learn(halves(name, split)[0], detector=detector, false_alarms=BUDGETS[name])


@cache
def trials_of(name, split, detector):
    return MeterTrials(model_of(name, split, detector).model_state, halves(name, split)[1], LENGTH, RUNS, SEED)


def label(name, style, share, margin):
    amount = f"{margin} L" if name == "alicante" else f"{margin * 1000:.0f} W"
    size = {"omission": "", "proportional": f" by {margin:.0%}"}.get(style, f" by {amount}")
    return f"{style} {share:.0%}{size}"


def cells(name, tampering, splits):
    """Found in time after each split, the median delay and naming F1; then what `ratio` found in time."""
    ours, theirs = ([trials_of(name, s, d).outcomes(tampering) for s in splits] for d in DETECTORS)
    every = [outcome for outcomes in ours for outcome in outcomes]
    delay, naming = median_delay(every), mean_naming_f1(every)
    found = [" / ".join(f"{share_found(each, WITHIN[name]):.0%}" for each in runs) for runs in (ours, theirs)]
    return [found[0], "-" if delay is None else f"{delay:.1f} d", "-" if naming is None else f"{naming:.2f}", found[1]]


def false_alarms(name, split, detector):
    alarms = trials_of(name, split, detector).false_alarms()
    return f"{len(alarms.raised)} in {alarms.days:.0f} d"


def headline(name):
    def rows():
        for pulse, timing in ((None, "continuous"), (PULSE, "6 h on, 6 off")):
            for attack in ATTACKS[name]:
                yield [label(name, *attack), timing, *cells(name, Tampering(*attack, pulse), SPLITS[name])]
        ours, theirs = (" / ".join(false_alarms(name, split, d) for split in SPLITS[name]) for d in DETECTORS)
        yield ["false incidents", "", ours, "", "", theirs]

    print_table(["attack", "timing", "`profiles` found", "delay", "naming F1", "`ratio` found"], rows())


def variants():
    """Attacks from a second planter, which shares no code with the drill's, and the other kinds of attack."""

    def rows():
        for name, attack in [*(("alicante", a) for a in ATTACKS["alicante"]), ("london", ATTACKS["london"][0])]:
            for hours, gap in ((24, 0), (6, 0), (24, 30)):
                if name == "alicante" or hours == 24:
                    (found, naming), (theirs, _) = (_other_planter(name, attack, hours, gap, d) for d in DETECTORS)
                    timing = "6 h a day" if hours == 6 else "after a gap" if gap else "continuous"
                    yield [name, label(name, *attack), timing, found, naming, theirs]
        others = [("proportional", 0.3, 0.3), ("proportional", 0.3, 0.5), ("omission", 0.1, 0)]
        for name in BUDGETS:
            for attack in [others[0], ("camouflage", 0.3, 0.5)] if name == "transformers" else others[1:]:
                found, _, naming, theirs = cells(name, Tampering(*attack), SPLITS[name][:1])
                yield [name, label(name, *attack), "drill", found, naming, theirs]

    print_table(["fleet", "attack", "variant", "`profiles` found", "naming F1", "`ratio` found"], rows())


def _other_planter(name, attack, hours, gap, detector):
    """A constant margin from any hour, for some `hours` of each day. With a `gap`, scans begin a week before it."""
    style, share, margin = attack
    later, (stops, anyway) = halves(name, SPLITS[name][0])[1], _stops(name, detector)
    random, found, naming = np.random.default_rng(SEED), [], []
    for run, (midnight, scanner) in enumerate(stops):
        if gap:
            midnight = later.start + (gap + 7 + 6 * run) * DAY
            scanner = Scanner(scanner.model_state)
            scanner.feed(later.between(midnight - 7 * DAY, midnight))
        clean = later.between(midnight, midnight + 9 * DAY)
        start = midnight + int(random.integers(24)) * HOUR
        rows = (clean.times >= start) & ((clean.times - start) // HOUR % 24 < hours)
        live = np.flatnonzero(~np.isnan(clean.values[rows]).all(axis=0))
        victims = random.choice(live, round(share * len(live)), replace=False)
        signs = np.resize({"additive": [1], "deductive": [-1], "camouflage": [-1, 1]}[style], len(victims))
        values = clean.values.copy()
        values[np.ix_(rows, victims)] = np.maximum(values[np.ix_(rows, victims)] + signs * margin, 0)
        unearned = {incident.raised for incident in _rest(scanner, clean)} if gap else anyway
        incidents = [i for i in _rest(scanner, replace(clean, values=values)) if i.raised not in unearned]
        hits = [i for i in incidents if midnight <= to_nanos(i.raised, later.zone) <= start + WITHIN[name] * DAY]
        found.append(bool(hits))
        naming += [_f1(hits[0], [clean.names[victim] for victim in victims])] if hits else []
    return f"{np.mean(found):.0%}", f"{np.mean(naming):.2f}" if naming else "-"


@cache
def _stops(name, detector, room=10):
    """A scan of the clean data as it stood at each of `RUNS` midnights, and when it raised incidents."""
    later = halves(name, SPLITS[name][0])[1]
    scanner, stops, incidents = Scanner(model_of(name, SPLITS[name][0], detector).model_state), [], []
    for day in np.linspace(1, len(later) // 24 - room, RUNS).astype(int).tolist():
        incidents += scanner.feed(later.between(scanner.end or later.start, later.start + day * DAY)).closed
        stops.append((later.start + day * DAY, scanner.fork()))
    incidents += _rest(scanner, later.between(scanner.end, later.end))
    return stops, {incident.raised for incident in incidents}


def _rest(scanner, fleet):
    """The incidents of a scan that goes on with `fleet` and ends there."""
    twin = scanner.fork()
    return twin.feed(fleet).closed + twin.finish().closed


def _f1(incident, victims):
    named = {asset.name for asset in incident.assets}
    return 2 * len(named & set(victims)) / (len(named) + len(victims))


def clean():
    def row(name, days):
        fleet = fleet_of(name)
        cut, counts = fleet.start + days * DAY, []
        for detector in DETECTORS:
            model = mainswatch.learn(fleet.between(fleet.start, cut), detector=detector)
            scans = [model.scan(fleet.between(cut, fleet.end), false_alarms=f"1/{d}d").incidents for d in (30, 45, 60)]
            counts += [" / ".join(str(len(each)) for each in scans), sum((i.end - i.raised).days for i in scans[0])]
        return [name, days, round((fleet.end - cut) / DAY), *counts]

    columns = [cell for detector in DETECTORS for cell in (f"`{detector}` incidents", "days in alarm")]
    print_table(["fleet", "days learned", "scanned", *columns], (row(n, d) for n in BUDGETS for d in (42, 180, 243)))


def large(copies=8, learned=60):
    """London side by side with itself, each copy a week further on, so that chance averages out as in a large fleet."""
    homes, week = fleet_of("london"), 7 * 24
    rows = len(homes) - (copies - 1) * week
    values = np.hstack([homes.values[copy * week :][:rows] for copy in range(copies)])
    names = tuple(f"{name}-{copy}" for copy in range(copies) for name in homes.names)
    fleet = replace(homes, times=homes.times[:rows], names=names, values=values)
    model = mainswatch.learn(fleet.between(fleet.start, cut := fleet.start + learned * DAY))
    later = fleet.between(cut, fleet.end)
    feels = np.random.default_rng(SEED).gamma(2, 0.5, len(names)).astype(np.float32)

    def weather(change):
        spell = later.between(cut, cut + 60 * DAY)
        values = spell.values.copy()
        values[40 * 24 : 45 * 24] *= (1 + change) ** feels
        return model.scan(replace(spell, values=values)).incidents

    def results():
        yield f"incidents: clean, {len(later) // 24} days", len(model.scan(later).incidents)
        for change in (0.15, 0.3, -0.15):
            yield f"incidents: every home by about {change:+.0%} for 5 days", len(weather(change))
        trials = MeterTrials(model.model_state, later, 3 * DAY, RUNS, SEED)
        for attack in (("deductive", 0.1, 0.05), ("deductive", 0.03, 0.1), ("deductive", 0.01, 0.1)):
            yield label("london", *attack), f"{share_found(trials.outcomes(Tampering(*attack))):.0%} found in 3 d"

    print_table([f"{len(names):,} meters", "`profiles`"], results())


def lasting():
    """Whether an attack of six weeks is one incident that ends when it does."""

    def row(name, attack):
        later, counts = halves(name, SPLITS[name][0])[1], []
        for detector in DETECTORS:
            (starts, anyway), one, ends = _stops(name, detector, room=55), 0, 0
            for run, (start, scanner) in enumerate(starts):
                end = start + 42 * DAY
                planted = plant(later.between(start, end + 12 * DAY), Tampering(*attack), start, end, SEED + run)
                incidents = _rest(scanner, planted.fleet)
                ours = [i for i in incidents if i.raised not in anyway or to_nanos(i.raised, later.zone) < end]
                stops = [stop for stop in (to_nanos(i.end, later.zone) for i in ours) if stop > start + DAY]
                one += len(stops) == 1
                ends += len(stops) == 1 and abs(stops[0] - end) <= 2 * DAY
            counts += [f"{one / RUNS:.0%}", f"{ends / RUNS:.0%}"]
        return [name, label(name, *attack), *counts]

    columns = [cell for detector in DETECTORS for cell in (f"`{detector}`: one incident", "and ends within 2 d")]
    cases = [("london", ATTACKS["london"][n]) for n in (1, 3)] + [("alicante", a) for a in ATTACKS["alicante"][::2]]
    print_table(["fleet", "attack", *columns], (row(*case) for case in cases))


def poison():
    """Three months of the history are falsified. How many of the continuous attacks are still found in time?"""

    def detections(name, model):
        trials = MeterTrials(model.model_state, halves(name, SPLITS[name][1])[1], WITHIN[name] * DAY, RUNS, SEED)
        return round(sum(RUNS * share_found(trials.outcomes(Tampering(*attack))) for attack in ATTACKS[name]))

    def rows():
        for name, margin in (("london", 0.1), ("alicante", 30)):
            history, _ = halves(name, split := SPLITS[name][1])
            usual = {detector: detections(name, model_of(name, split, detector)) for detector in DETECTORS}
            for style, day in (("deductive", 0), ("additive", 90), ("deductive", 182)):
                start = history.start + day * DAY
                planted = plant(history, Tampering(style, 0.3, margin), start, start + 91 * DAY, SEED)
                models = [mainswatch.learn(planted.fleet, detector=d, false_alarms=BUDGETS[name]) for d in DETECTORS]
                kept = [detections(name, model) for model in models]
                periods = [w.rpartition(" ")[2] for w in models[0].warnings if "poisoned" in w]
                yield [
                    name,
                    label(name, style, 0.3, margin),
                    f"{planted.attack.start:%Y-%m-%d}/{planted.attack.end:%Y-%m-%d}",
                    ", ".join(period.replace("T00:00:00", "").rstrip(".") for period in periods) or "nothing",
                    *(f"{count} / {usual[detector]}" for count, detector in zip(kept, DETECTORS, strict=True)),
                ]

    print_table(["fleet", "poison", "planted in", "`learn` points at", "`profiles` keeps", "`ratio` keeps"], rows())


def speed(copies=100):
    """A simulated town of 1,000 meters, side by side 100 times, fed a day at a time."""
    town = simulate_meters(days=120, meters=1000)
    names = tuple(f"{name}-{copy:03}" for name in town.names for copy in range(copies))

    def city(first, last):
        days = [town.between(town.start + day * DAY, town.start + (day + 1) * DAY) for day in range(first, last)]
        return Recording("meters", lambda: (replace(d, names=names, values=d.values.repeat(copies, 1)) for d in days))

    def seconds(work):
        began = time.process_time()
        work()
        return time.process_time() - began

    def row(detector):
        model = mainswatch.learn(city(0, 30), detector=detector)
        feeding = seconds(lambda: sum(map(len, city(30, 120))))
        return [f"`{detector}`", f"{seconds(lambda: model.scan(city(30, 120))) - feeding:.1f}"]

    print_table(["detector", f"CPU seconds to score {len(names):,} meters by 90 days"], map(row, DETECTORS))


TABLES = {"london": lambda: headline("london"), "alicante": lambda: headline("alicante")}
TABLES |= {table.__name__: table for table in (variants, clean, large, lasting, poison, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
