"""A day of readings boiled down to one byte a feature and meter. No digest depends on the past."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mainswatch.detect.meters.days import day_starts, local_days
from mainswatch.detect.meters.profiles.features import (
    BLOCK_HOURS,
    BLOCKS,
    FEATURES,
    FLOOR,
    IDLE,
    LEVEL,
    PARTS,
    SILENCE,
    SMALL,
)
from mainswatch.detect.meters.profiles.scales import MeterScales
from mainswatch.detect.meters.profiles.supply import DailySupply
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import HOUR, to_datetime
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.groups import Groups
from mainswatch.kernels import helper, kernel, subroutine

Codes = NDArray[np.uint8]
UNKNOWN = 0
"""The code of a feature that had too few readings."""
AT_FLOOR = 64
"""The code of a reading at the meter's floor."""
OCTAVE = 16
"""Codes from the floor to one small draw above it, and from there on for each doubling."""
_FEATURE_COUNT = len(FEATURES)
_ABOVE = np.append(np.nan, np.arange(1, 256) - AT_FLOOR)
_DRAWS = (np.sign(_ABOVE) * (2 ** (np.abs(_ABOVE) / OCTAVE) - 1)).astype(np.float32)
"""For each code, how many small draws above the floor it stands for."""
_BATCH = 512
"""Meters whose running sums fit in the processor's nearest caches."""


@dataclass(frozen=True, eq=False)
class Digest:
    """One local day of some meters."""

    day: int
    codes: Codes
    """Features by meters."""
    use: Floats
    """Each meter's mean use in an hour, or NaN."""
    supply: DailySupply | None = None
    """Only where there are bulk meters."""

    @property
    def nbytes(self) -> int:
        return self.codes.nbytes + self.use.nbytes + (self.supply.nbytes if self.supply else 0)

    @classmethod
    def silent(cls, day: int, meters: int) -> "Digest":
        """Of a day on which no meter was heard."""
        codes = np.full((len(FEATURES), meters), UNKNOWN, np.uint8)
        codes[SILENCE] = AT_FLOOR + 2 * OCTAVE
        return cls(day, codes, np.full(meters, np.nan, np.float32))

    def lowest(self, scales: MeterScales) -> Floats:
        """Each meter's lowest readings, in the fleet's unit, or NaN."""
        return np.asarray(np.maximum(scales.floor + scales.draw * _DRAWS[self.codes[FLOOR]], 0))


def digest_days(fleet: Fleet, scales: MeterScales, groups: Groups | None = None) -> Iterator[Digest]:
    """A digest of each day that `fleet` has a row in. `scales` follow its columns."""
    if len(scales.floor) != len(fleet.names):
        raise ValueError(f"{len(scales.floor)} scales for {len(fleet.names)} meters")
    days = local_days(fleet.times, fleet.zone)
    hours = fleet.step / HOUR
    for first, last in pairwise([*np.flatnonzero(np.diff(days, prepend=days[:1] - 1)), len(days)]):
        shift = fleet.shift_at(fleet.times[last - 1 : last]) // HOUR
        blocks = (_clock_hours(fleet.times[first:last], int(days[first]), fleet.zone) + shift) % 24 // BLOCK_HOURS
        values = np.ascontiguousarray(fleet.values[first:last], dtype=np.float32)
        codes, mean = _digest(values, blocks, scales.floor, scales.draw, hours)
        supply = DailySupply.of(values, hours, groups) if groups and len(groups.bulk) else None
        yield Digest(int(days[first]), codes, mean / np.float32(hours), supply)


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
    codes, mean = np.empty((_FEATURE_COUNT, meters), np.uint8), np.empty(meters, np.float32)
    for first in range(0, meters, _BATCH):
        last = min(first + _BATCH, meters)
        sums = np.zeros((4, BLOCKS, last - first), np.float32)
        sums[0] = 255
        top, total = np.zeros(last - first, np.float32), np.zeros(last - first, np.float32)
        roots, draws = np.zeros(last - first, np.float32), np.zeros(last - first, np.float32)
        for row, block in enumerate(blocks):
            _add_row(values[row, first:last], floor[first:last], draw[first:last], sums, block, top, total)
            _add_roots(values[row, first:last], roots, draws)
        features, count = _features(sums, top, len(blocks), hours)
        _note_sizes(features, roots, draws, floor[first:last], draw[first:last], hours)
        for feature in range(_FEATURE_COUNT):
            source, target = features[feature], codes[feature, first:last]
            for meter in range(last - first):
                target[meter] = np.uint8(source[meter] + np.float32(0.5))
        for meter in range(last - first):
            mean[first + meter] = total[meter] / count[meter]
    return codes, mean


@helper
def _add_row(row: Floats, floor: Floats, draw: Floats, sums: Floats, block: int, top: Floats, total: Floats) -> None:
    """Code each reading, and add it to its block's lowest code, capped sum, sum and count."""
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
    for meter in range(len(row)):
        count[meter] += min(coded[meter], one)
        top[meter] = max(top[meter], coded[meter])
        total[meter] += row[meter] if coded[meter] > zero else zero


@subroutine
def _add_roots(row: Floats, roots: Floats, draws: Floats) -> None:
    zero = np.float32(0)
    for meter in range(len(row)):
        drawn = (row[meter] > zero) & (row[meter] < np.inf)
        roots[meter] += np.sqrt(row[meter]) if drawn else zero
        draws[meter] += np.float32(1) if drawn else zero


@subroutine
def _note_sizes(features: Floats, roots: Floats, draws: Floats, floor: Floats, draw: Floats, hours: float) -> None:
    """The level of the whole day: the squared mean root of the readings above zero, on a logarithmic scale."""
    for meter in range(len(roots)):
        if features[IDLE, meter] == AT_FLOOR and draws[meter] * hours >= 3:
            size = (roots[meter] / draws[meter]) ** 2 / (max(floor[meter], 0) + draw[meter])
            features[LEVEL, meter] = min(max(2 * AT_FLOOR + OCTAVE * np.log2(size), 1), 255)


@helper
def _features(sums: Floats, top: Floats, rows: int, hours: float) -> tuple[Floats, Floats]:
    """Features by meters from the sums of the blocks, and each meter's count of readings."""
    width = len(top)
    features = np.zeros((_FEATURE_COUNT, width), np.float32)
    low, small, level, count = sums[0], sums[1], sums[2], sums[3]
    lowest, second = np.empty(width, np.float32), np.empty(width, np.float32)
    lowest[:], second[:] = 255, 255
    heard = np.zeros(width, np.float32)
    for block in range(BLOCKS):
        for meter in range(width):
            second[meter] = min(second[meter], max(lowest[meter], low[block, meter]))
            lowest[meter] = min(lowest[meter], low[block, meter])
        for meter in range(width):
            heard[meter] += count[block, meter]
            features[SMALL, meter] += small[block, meter]
        after = (block + 1) % BLOCKS
        for meter in range(width):
            readings = count[block, meter] + count[after, meter]
            known = readings * np.float32(hours) >= 4
            features[FLOOR + 1 + block, meter] = low[block, meter] if count[block, meter] * hours >= 2 else UNKNOWN
            features[SMALL + 1 + block, meter] = (small[block, meter] + small[after, meter]) / readings if known else 0
            features[LEVEL + 1 + block, meter] = (level[block, meter] + level[after, meter]) / readings if known else 0
    for meter in range(width):
        known = heard[meter] * hours >= 14
        idle = top[meter] < AT_FLOOR + OCTAVE and lowest[meter] > AT_FLOOR - OCTAVE / 2
        floor = (lowest[meter] + second[meter]) / 2 if second[meter] < 255 else lowest[meter]
        features[FLOOR, meter] = floor if known else UNKNOWN
        features[SMALL, meter] = features[SMALL, meter] / heard[meter] if known else UNKNOWN
        features[IDLE, meter] = AT_FLOOR + OCTAVE * idle if known else UNKNOWN
        features[SILENCE, meter] = AT_FLOOR + 2 * OCTAVE * (1 - heard[meter] / rows) if rows * hours >= 6 else UNKNOWN
        if idle:  # an empty home says nothing of its habits
            features[SMALL : SMALL + 2 * PARTS, meter] = UNKNOWN
    return features, heard
