"""A day of readings boiled down to one byte a trait and meter. No meter's digest depends on another, or on the past."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mainswatch.detect.meters.days import day_starts, local_days
from mainswatch.detect.meters.profiles.traits import (
    BLOCK_HOURS,
    BLOCKS,
    FLOOR,
    IDLE,
    LEVEL,
    PARTS,
    SILENCE,
    SMALL,
    TRAITS,
)
from mainswatch.detect.meters.profiles.yardsticks import Yardsticks
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import HOUR, to_datetime
from mainswatch.evidence.grid import Fleet
from mainswatch.kernels import kernel

Codes = NDArray[np.uint8]
UNKNOWN = 0
"""The code of a trait that had too few readings."""
AT_FLOOR = 64
"""The code of a reading at the meter's floor."""
OCTAVE = 16
"""Codes from the floor to one small draw above it, and from there on for each doubling."""
_TRAIT_COUNT = len(TRAITS)
_BATCH = 512
"""Meters whose running sums fit in the processor's nearest caches."""


@dataclass(frozen=True, eq=False)
class Digest:
    """One local day of some meters."""

    day: int
    codes: Codes
    """Traits by meters."""
    use: Floats
    """Each meter's mean use in an hour, or NaN."""

    @classmethod
    def silent(cls, day: int, meters: int) -> "Digest":
        """Of a day on which no meter was heard."""
        codes = np.full((len(TRAITS), meters), UNKNOWN, np.uint8)
        codes[SILENCE] = AT_FLOOR + 2 * OCTAVE
        return cls(day, codes, np.full(meters, np.nan, np.float32))


def digest_days(fleet: Fleet, yardsticks: Yardsticks) -> Iterator[Digest]:
    """A digest of each day that `fleet` has a row in. `yardsticks` follow its columns."""
    if len(yardsticks.floor) != len(fleet.names):
        raise ValueError(f"{len(yardsticks.floor)} yardsticks for {len(fleet.names)} meters")
    days = local_days(fleet.times, fleet.zone)
    hours = fleet.step / HOUR
    for first, last in pairwise([*np.flatnonzero(np.diff(days, prepend=days[:1] - 1)), len(days)]):
        shift = fleet.shift_at(fleet.times[last - 1 : last]) // HOUR
        blocks = (_clock_hours(fleet.times[first:last], int(days[first]), fleet.zone) + shift) % 24 // BLOCK_HOURS
        values = np.ascontiguousarray(fleet.values[first:last], dtype=np.float32)
        codes, mean = _digest(values, blocks, yardsticks.floor, yardsticks.draw, hours)
        yield Digest(int(days[first]), codes, mean / np.float32(hours))


def whole_days(held: Fleet | None, chunk: Fleet) -> tuple[list[Fleet], Fleet | None]:
    """The rows of `held` and `chunk` in pieces of whole days, and the rows of a day that has not ended yet."""
    pieces = []
    if held is not None:
        midnight = _midnight(held.start, chunk.zone, 1)
        today = Fleet.join([held.select(chunk.names), chunk.between(chunk.start, midnight)])
        if chunk.end < midnight:
            return [], today
        pieces.append(today)
    since = _midnight(held.start, chunk.zone, 1) if held is not None else chunk.start
    until = max(since, _midnight(chunk.end, chunk.zone, 0))
    pieces.append(chunk.between(since, until))
    rest = chunk.rows(chunk.times >= until)
    return [piece for piece in pieces if len(piece)], rest if len(rest) else None


def _midnight(moment: int, zone: str | None, days_on: int) -> int:
    return int(day_starts(local_days(np.array([moment]), zone) + days_on, zone)[0])


def _clock_hours(times: Times, day: int, zone: str | None) -> Ints:
    start, end = day_starts(np.array([day, day + 1]), zone)
    if end - start == 24 * HOUR:
        return (times - int(start)) // HOUR
    return np.array([to_datetime(time, zone).hour for time in times.tolist()], dtype=np.int64)


@kernel
def _digest(values: Floats, blocks: Ints, floor: Floats, draw: Floats, hours: float) -> tuple[Codes, Floats]:
    """The codes of one day, and each meter's mean reading. Each row covers `hours` and lies in one of `blocks`."""
    meters = values.shape[1]
    codes, mean = np.empty((_TRAIT_COUNT, meters), np.uint8), np.empty(meters, np.float32)
    for first in range(0, meters, _BATCH):
        last = min(first + _BATCH, meters)
        sums = np.zeros((5, BLOCKS, last - first), np.float32)
        sums[0] = 255
        top, total = np.zeros(last - first, np.float32), np.zeros(last - first, np.float32)
        for row, block in enumerate(blocks):
            _add_row(values[row, first:last], floor[first:last], draw[first:last], sums, block, top, total)
        traits, count = _traits(sums, top, len(blocks), hours)
        for trait in range(_TRAIT_COUNT):
            source, target = traits[trait], codes[trait, first:last]
            for meter in range(last - first):
                target[meter] = np.uint8(source[meter] + np.float32(0.5))
        mean[first:last] = total / count
    return codes, mean


@kernel
def _add_row(row: Floats, floor: Floats, draw: Floats, sums: Floats, block: int, top: Floats, total: Floats) -> None:
    """Code each reading, and add it to its block's lowest code, capped sum, sum, count and count at rest."""
    zero, one, cap = np.float32(0), np.float32(1), np.float32(AT_FLOOR + OCTAVE)
    coded = np.empty(len(row), np.float32)
    for meter in range(len(row)):
        coded[meter] = one + abs(row[meter] - floor[meter]) / draw[meter]
    bits = coded.view(np.int32)  # read as an integer, a float is its own logarithm, straight between powers of two
    for meter in range(len(row)):
        size = np.float32(bits[meter] - (127 << 23)) * np.float32(OCTAVE / (1 << 23))
        code = np.float32(AT_FLOOR) + (size if row[meter] > floor[meter] else -size)
        coded[meter] = min(max(code, one), np.float32(255)) if abs(row[meter]) < np.inf else zero
    lowest, small, level, count = sums[0, block], sums[1, block], sums[2, block], sums[3, block]
    for meter in range(len(row)):
        lowest[meter] = min(lowest[meter], coded[meter] if coded[meter] > zero else np.float32(255))
        small[meter] += min(coded[meter], cap)
        level[meter] += coded[meter]
    resting = sums[4, block]
    for meter in range(len(row)):
        resting[meter] += one if row[meter] == floor[meter] else zero
    for meter in range(len(row)):
        count[meter] += min(coded[meter], one)
        top[meter] = max(top[meter], coded[meter])
        total[meter] += row[meter] if coded[meter] > zero else zero


@kernel
def _traits(sums: Floats, top: Floats, rows: int, hours: float) -> tuple[Floats, Floats]:
    """Traits by meters from the sums of the blocks, and each meter's count of readings."""
    width = len(top)
    traits = np.zeros((_TRAIT_COUNT, width), np.float32)
    low, small, level, count = sums[0], sums[1], sums[2], sums[3]
    lowest, second = np.full(width, 255, np.float32), np.full(width, 255, np.float32)
    heard, resting = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for block in range(BLOCKS):
        for meter in range(width):
            second[meter] = min(second[meter], max(lowest[meter], low[block, meter]))
            lowest[meter] = min(lowest[meter], low[block, meter])
        heard += count[block]
        resting += sums[4, block]
        traits[SMALL] += small[block]
        traits[LEVEL] += level[block]
        after = (block + 1) % BLOCKS
        for meter in range(width):
            readings = count[block, meter] + count[after, meter]
            known = readings * np.float32(hours) >= 4
            traits[FLOOR + 1 + block, meter] = low[block, meter] if count[block, meter] * hours >= 2 else UNKNOWN
            traits[SMALL + 1 + block, meter] = (small[block, meter] + small[after, meter]) / readings if known else 0
            traits[LEVEL + 1 + block, meter] = (level[block, meter] + level[after, meter]) / readings if known else 0
    for meter in range(width):
        known = heard[meter] * hours >= 14
        idle = top[meter] < AT_FLOOR + OCTAVE and lowest[meter] > AT_FLOOR - OCTAVE / 2
        floor = (lowest[meter] + second[meter]) / 2 if second[meter] < 255 else lowest[meter]
        traits[FLOOR, meter] = floor if known else UNKNOWN
        traits[SMALL, meter] = traits[SMALL, meter] / heard[meter] if known else UNKNOWN
        in_use, level_in_use = heard[meter] - resting[meter], traits[LEVEL, meter] - AT_FLOOR * resting[meter]
        traits[LEVEL, meter] = level_in_use / in_use if known and in_use * hours >= 3 else UNKNOWN
        traits[IDLE, meter] = AT_FLOOR + OCTAVE * idle if known else UNKNOWN
        traits[SILENCE, meter] = AT_FLOOR + 2 * OCTAVE * (1 - heard[meter] / rows) if rows * hours >= 6 else UNKNOWN
        if idle:  # an empty home says nothing of its habits
            traits[SMALL : SMALL + 2 * PARTS, meter] = UNKNOWN
    return traits, heard
