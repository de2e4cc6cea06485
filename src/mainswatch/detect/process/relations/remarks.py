"""What `learn` tells the user of a plant's history."""

from collections.abc import Sequence

import numpy as np

from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.fast.rules import ALWAYS
from mainswatch.detect.process.relations.lasting.fitting import LEAST_DAYS
from mainswatch.detect.process.relations.sample import PlantSample
from mainswatch.detect.process.relations.screening import HICCUP_ROWS, Screening, periods_of
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.clock import describe_duration, to_iso_period
from mainswatch.evidence.wording import counted, listed, number

SHORT_HISTORY = (
    f"The history holds under {LEAST_DAYS} days, so departures that last for hours or days cannot be judged against "
    "it. Only gross ones, and those that break an equation or a rule, will show. Learn from more to see the rest."
)


def notes_on(sample: PlantSample, checks: Checks) -> list[str]:
    constant = np.array(sample.signals.names)[sample.low == sample.high].tolist()
    equations = int((np.diff(checks.equations.edges) > 1).sum())
    rules = int((checks.rules.switch != ALWAYS).sum()) + len(checks.controls)
    notes = [f"Found {counted(equations, 'equation')} and {counted(rules, 'control rule')}."]
    if constant:
        notes.append(f"{counted(len(constant), 'tag')} never changed, so any change will count: {listed(constant, 8)}.")
    return notes


def fault_warnings(screening: Screening, sample: PlantSample) -> list[str]:
    """On the outages and the dead sensors that were left out. A hiccup is not worth a word."""
    names, zone, step, warnings = sample.signals.names, sample.signals.zone, sample.signals.step, []

    def shown(periods: Sequence[tuple[int, int]]) -> list[str]:
        longest = sorted(periods, key=lambda period: period[0] - period[1])
        return [to_iso_period(since, until, zone) for since, until in longest]

    outages = [(since, until) for since, until in periods_of(screening.outages) if until - since >= HICCUP_ROWS * step]
    # A tag may stop a little before an outage, or start again a little after it.
    dead = [
        s
        for s in screening.dead
        if not any(2 * (min(s.until, b) - max(s.since, a)) > s.until - s.since for a, b in outages)
    ]
    if outages:
        total = describe_duration(sum(until - since for since, until in outages))
        warnings.append(
            f"The history holds {counted(len(outages), 'data outage')} ({total} in all), in which many tags were "
            f"frozen, zero or missing at once: {listed(shown(outages), 5)}. Those readings were not learned from."
        )
    if tags := sorted({stretch.tag for stretch in dead}):
        each = [f"{names[tag]} ({listed(shown(periods_of(s for s in dead if s.tag == tag)), 2)})" for tag in tags]
        warnings.append(
            f"The history holds {counted(len(tags), 'dead sensor')}, stuck at one value for a time: {listed(each, 8)}. "
            "Those readings were not learned from."
        )
    return warnings


def safe_range_warnings(safe: Floats, sample: PlantSample) -> list[str]:
    """`sample` is that of the whole history, with its faults."""
    outside = [
        f"{sample.signals.names[tag]} ({number(sample.low[tag])} to {number(sample.high[tag])})"
        for tag in np.flatnonzero((sample.low < safe[0]) | (sample.high > safe[1]))
    ]
    if not outside:
        return []
    return [f"The history itself leaves the safe range of {listed(outside)}. Each such reading will be an incident."]
