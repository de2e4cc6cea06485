"""From a meter's readings to its use, one reading at a time and with no look ahead."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.clock import HOUR
from mainswatch.kernels import helper, kernel

CAUSES = ("negative use", "register fell", "rollover", "spike", "gap")
NEGATIVE, FELL, ROLLOVER, SPIKE, GAP = range(len(CAUSES))

SPIKE_FACTOR = 100
"""Use of more than this many times a meter's peak so far is a fault of the reading."""
SETTLED = 24
"""How many readings above zero it takes to know a meter's peak."""
LASTING = 2
"""After so many spikes in a row, the meter has really changed."""
RETURN = 3
"""A register that passes the level it fell from, by a step of this many times its peak, had only been away."""
_BATCH = 1024
"""Meters whose state fits in the processor's nearest caches. Their rows are all taken before the next meters'."""

METER = np.dtype(
    [
        ("register", "?"),
        ("level", "f8"),  # the last register that was trusted, or NaN
        ("level_time", "i8"),
        ("last", "f8"),  # the last register, trusted or not
        ("last_time", "i8"),
        ("peak", "f8"),
        ("drawn", "i8"),  # readings above zero
        ("spikes", "i8"),  # in a row
        ("faults", "i8", len(CAUSES)),
        ("former", "f8"),  # the level from which the register last fell, or NaN
        ("former_time", "i8"),
    ],
    align=True,
)


@kernel
def in_order(times: Times, series: Ints, values: Floats, latest: Times) -> bool:
    """Whether each reading is later than the last of its meter, which is noted in `latest`."""
    for row in range(values.shape[0]):
        meters = series[row if len(series) > 1 else 0]
        for column in range(values.shape[1]):
            if not np.isnan(values[row, column]):
                if times[row] <= latest[meters[column]]:
                    return False
                latest[meters[column]] = times[row]
    return True


@kernel
def add_use(
    times: Times,
    series: Ints,
    values: Floats,
    rows: Ints,
    longest: Times,
    leap: float,
    owners: Ints,
    state: NDArray[Any],
    grid: Floats,
) -> None:
    """Add each reading's use to `grid`. `series` has a row for each time, or one for all; `rows` is each time's row
    of the grid, and `longest` the longest step of a register that may end at it. `leap` is `Metering.leap`."""
    for turn in range(-(-values.shape[1] // _BATCH) * len(values)):
        row, first = turn % len(values), turn // len(values) * _BATCH
        meters, own = series[row if len(series) > 1 else 0, first:], values[row, first : first + _BATCH]
        sums = grid[rows[row]]
        for column in range(len(own)):
            use, number = own[column], np.uint64(meters[column])  # an unsigned index is not checked for wrapping
            if not np.isfinite(use):
                continue
            meter = state[number]
            if meter.register:
                use = _step(meter, use, times[row], longest[row], leap)
            elif use < 0:
                meter.faults[NEGATIVE] += 1
                continue
            elif use > _ceiling(meter):
                meter.faults[SPIKE] += 1
                meter.spikes += 1
                continue
            if use >= 0:
                meter.peak = max(meter.peak, use)
                meter.drawn += use > 0
                meter.spikes = 0
                owner = np.uint64(owners[number])
                sums[owner] = use if np.isnan(sums[owner]) else sums[owner] + use


@helper
def _ceiling(meter: Any) -> float:
    return SPIKE_FACTOR * meter.peak if meter.drawn >= SETTLED and meter.spikes < LASTING else np.inf


@helper
def _step(meter: Any, value: float, time: int, longest: int, leap: float) -> float:
    """The use since the last trusted register, or NaN. A register that falls or leaps is not trusted until the next
    one goes on from it, so a single wrong reading leaves no trace. One that leaps back to where it fell from goes on
    from there."""
    if meter.level == 0 and meter.drawn == 0 and value > leap:
        meter.level = meter.last = np.nan
    elif meter.level < meter.former <= value:
        if value - meter.level > RETURN * meter.peak:
            meter.level, meter.level_time = meter.former, meter.former_time
        meter.former = np.nan
    use, since, last, last_time = value - meter.level, meter.level_time, meter.last, meter.last_time
    meter.last, meter.last_time = value, time
    ceiling = _ceiling(meter)
    wrapped = _wrapped(meter.level, value, meter.peak) if use < 0 else -1.0
    if wrapped >= 0:
        meter.faults[ROLLOVER] += 1
        use = wrapped
    elif not 0 <= use <= ceiling and 0 <= value - last <= ceiling:
        use, since = value - last, last_time
    if time - since <= longest and (use < 0 or use > ceiling):
        meter.faults[FELL if use < 0 else SPIKE] += 1
        meter.spikes += use > 0
        return np.nan
    if value < meter.level and wrapped < 0 and not meter.former > meter.level:
        meter.former, meter.former_time = meter.level, meter.level_time
    meter.level, meter.level_time = value, time
    if time - since > longest and not np.isnan(use):
        meter.faults[GAP] += 1
        return np.nan
    return use  # type: ignore[no-any-return]


@helper
def _wrapped(level: float, value: float, peak: float) -> float:
    """The use if the register has just passed a power of ten or the end of an integer type, and else -1."""
    for top in (10.0 ** np.ceil(np.log10(max(level, 1.0)) + 1e-12), 2.0**16, 2.0**24, 2.0**31, 2.0**32):
        use = value + top - level
        if level < top and value >= 0 and use <= min(max(3 * peak, top / 1000), top / 5):
            return use
    return -1.0


def longest_steps(times: Times, usual: int, skipped: Times) -> Times:
    """On a wall clock, a step over the hour that is skipped in spring looks an hour longer than it was."""
    spring: Bools = np.zeros(len(times), dtype=bool)
    for start in skipped.tolist():
        spring |= (times >= start + HOUR) & (times < start + HOUR + usual)
    return usual + HOUR * spring
