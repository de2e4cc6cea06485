"""A simulated treatment works with the upsets of a real one: seasons, weather and probe calibrations."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from mainswatch.evidence.clock import DAY, HOUR, MINUTE, to_nanos
from mainswatch.evidence.grid import Signals

START, STEP = to_nanos("2025-02-03", None), 10 * MINUTE
CUT = START + 60 * DAY
NAMES = ("AIR", "CHLORINE", "CONDUCTIVITY", "FLOW", "OUTFLOW", "PH", "PRESSURE", "TEMPERATURE")


def works(days=120, seed=0):
    """FLOW, OUTFLOW and PRESSURE follow each other, and so do AIR and TEMPERATURE. The others follow nothing."""
    random, times = np.random.default_rng(seed), START + np.arange(days * DAY // STEP) * STEP
    day = (times - START) / DAY

    def wander(hours):
        keep = np.exp(-STEP / (hours * HOUR))
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=len(times)))

    def noise(size):
        return random.normal(0, size, len(times))

    season, daily = np.sin(day * 2 * np.pi / 365), np.sin(day * 2 * np.pi)
    flow, weather = 100 + 10 * season + 20 * daily + 6 * wander(6), wander(48)
    columns = (
        8 + 8 * season + 3 * daily + 2 * weather + noise(0.2),
        0.5 + 0.02 * wander(3) + noise(0.005),
        420 + 6 * wander(24) + noise(1),
        flow + noise(0.5),
        0.95 * flow + noise(0.5),
        7.6 + 0.05 * wander(12) + noise(0.01),
        60 - 0.1 * flow + noise(0.1),
        9 + 4 * season + 0.3 * daily + 0.5 * weather + noise(0.03),
    )
    values = np.column_stack(columns).round(3)
    for first in range(DAY // STEP * 5, len(times), DAY // STEP * 14):  # the pH probe stands in a buffer
        values[first : first + 3, NAMES.index("PH")] = 4 + random.normal(0, 0.01, 3).round(3)
    return Signals(times, STEP, NAMES, values)


def altered(signals, tags, since, length, change):
    """`change` is given the readings of each of `tags` during that time, and the one before them."""
    values, rows = signals.values.copy(), slice(*np.searchsorted(signals.times, [since, since + length]))
    for column in map(signals.names.index, [tags] if isinstance(tags, str) else tags):
        values[rows, column] = change(values[rows, column], values[rows.start - 1, column])
    return replace(signals, values=values)


def plus(amount):
    return lambda readings, _: readings + amount


def held(_, last):
    return last


def constant(value):
    return lambda *_: value
