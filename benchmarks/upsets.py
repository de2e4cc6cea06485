"""Clock offsets and recalibrations, planted in real plants: `python -m benchmarks.upsets [offsets|recalibrations]`."""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

import mainswatch
from benchmarks.common import print_table
from benchmarks.real_plants import plants
from mainswatch.evidence.clock import DAY, HOUR, to_nanos
from mainswatch.evidence.incident import OFFSET_PATTERN, Attack
from mainswatch.incidents.events import principals_of
from mainswatch.model.model import learn_model
from mainswatch.model.scanner import Scanner

OFFSETS, WEEKS, TAGS = (0, 1, -2, 5, -8), 12, 4


def offsets():
    """In how many weeks the incident is raised, with the data's clock off by each number of hours."""

    def rows():
        for name, (signals, split) in plants().items():
            signals, cut = replace(signals, zone=None), to_nanos(split, None)
            model = mainswatch.learn(signals.between(signals.start, cut))
            if model.model_state.daily_profile:
                starts = np.linspace(cut, signals.end - 7 * DAY, WEEKS).astype(np.int64)
                weeks = [signals.between(start, start + 7 * DAY) for start in starts]
                scans = [[model.scan(replace(w, times=w.times - h * HOUR, zone="UTC")) for w in weeks] for h in OFFSETS]
                yield name, *(sum(i.pattern == OFFSET_PATTERN for s in own for i in s.incidents) for own in scans)

    print_table(["plant", *(f"{hours:+} h" for hours in OFFSETS)], rows())


def leading(incident):
    return tuple(suspect.name for suspect in principals_of(incident))


def marked_live(model, data, tag, since):
    """The incident that is marked benign as soon as that can cure it, and those that follow."""
    scanner, cured, later = Scanner(model.model_state), None, []
    for hour in range(data.start, data.end, HOUR):
        closed = scanner.feed(data.between(hour, hour + HOUR)).closed
        later += closed if cured else []
        for alarm, incident in zip(scanner.tracker.alarms, scanner.open_incidents, strict=False):
            if not cured and alarm.raised >= since and tag in leading(incident):
                cured = scanner.accept(alarm)
    return cured, [incident for incident in later + scanner.finish().closed if cured and incident.raised > cured.raised]


def recalibrations():
    """One tag moves by three standard deviations for good. How often does it raise an incident again in ten days?"""
    counts = Counter()
    for signals, split in plants().values():
        cut, random = to_nanos(split, None), np.random.default_rng(0)
        model = mainswatch.learn(history := signals.between(signals.start, cut))
        measured = [column for column, values in enumerate(history.values.T) if len(np.unique(values)) > 50]
        for column in random.choice(measured, TAGS):
            since, tag, data = cut + int(random.integers(24, 72)) * HOUR, signals.names[column], signals.values.copy()
            data[signals.times >= since, column] += 3 * np.nanstd(history.values[:, column])
            data, again, end = replace(signals, values=data), since + 3 * DAY, since + 10 * DAY
            cured, found = marked_live(model, data.between(cut, end), tag, since)
            if cured is None:
                continue
            ways, clean = {"marked in a running watch": found}, model.scan(signals.between(cut, end)).incidents
            for way, assets in (("learned again with --store", leading(cured)), ("learned again as it is", ())):
                learned = learn_model(data.between(data.start, again), benign=[Attack(cured.start, cured.end, assets)])
                ways[way] = learned.scan(data.between(again, end)).incidents
            counts["cases"] += 1
            for way, incidents in ways.items():
                new = [i for i in incidents if not any(c.start < i.end and i.start < c.end for c in clean)]
                counts[way] += any(tag in leading(incident) for incident in new)
    print_table(["", "count"], counts.items())


if __name__ == "__main__":
    for part in sys.argv[1:] or ("offsets", "recalibrations"):
        globals()[part]()
