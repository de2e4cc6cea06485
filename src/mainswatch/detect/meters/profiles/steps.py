"""Meters that stepped out of their recent range and stayed out, counted where they stepped by a like amount.

Homes do step, when a freezer is bought or a cistern starts to leak, but on different days and by different amounts.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainswatch.detect.meters.profiles.baseline import SETTLED, Baseline
from mainswatch.detect.meters.profiles.digest import AT_FLOOR, OCTAVE, UNKNOWN, Codes
from mainswatch.detect.meters.profiles.features import TIMED
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.kernels import kernel, subroutine

SPANS = (2, 3, 5)
"""For how many days a step must have lasted. Each span is counted apart."""
GUARD = 1
"""The day before a span is left out, as the step may have come in the middle of it."""
RANGE_DAYS, LEAST_RANGE_DAYS = 7, 4
SHORT_RANGE = 0.25
"""Scales by which the old range is widened for each day that it lacks."""
CLEAR = 1.5
"""A gap of this many scales between the new days and the old range counts as one meter, and a smaller one as less."""
STARK = (3.0, 9.0)
"""From the first of these gaps to the second, a meter comes to count twice."""
SIZES, SIZES_PER_OCTAVE = 64, 4
"""Steps are sorted into sizes round the fleet's typical draw."""
_ALIKE = np.clip(2 - np.abs(np.arange(-3, 4)) / 2, 0, 1)
"""Steps within half an octave of a size count for it in full, and those an octave away not at all."""
_HALF_CODES = np.arange(-256, 768) / 2 - AT_FLOOR
_DRAWS = (np.sign(_HALF_CODES) * (2 ** (np.abs(_HALF_CODES) / OCTAVE) - 1)).astype(np.float32)
"""At 256 plus twice a code: how many draws above the floor it stands for."""
_BATCH = 2048


def count_steps(baseline: Baseline, draws: Floats, skipped: Bools) -> Floats:
    """By span, way and feature: the largest group of meters that stepped alike. `draws` are relative to the typical."""
    counts = np.zeros((len(SPANS), 2, len(baseline.mean), SIZES + len(_ALIKE) - 1))
    codes = tuple(np.require(day.codes, requirements=["C", "W"]) for day in baseline.days)
    _count(codes, baseline.days[0].common, baseline.scale, baseline.taught, draws, skipped, counts)
    groups: Floats = (sliding_window_view(counts, len(_ALIKE), axis=-1) @ _ALIKE).max(axis=-1)
    groups[..., TIMED:] = counts[..., TIMED:, :].sum(axis=-1)
    return groups


@kernel
def _count(
    days: tuple[Codes, ...], common: Floats, scale: Floats, taught: Codes, draws: Floats, skipped: Bools, counts: Floats
) -> None:
    meters = scale.shape[1]
    new, old = np.empty((len(SPANS), 3, _BATCH), np.uint8), np.empty((len(SPANS), 3, _BATCH), np.uint8)
    stepped, found = np.empty(_BATCH, np.uint8), np.empty(_BATCH + 1, np.int32)
    recent, size = np.empty((len(days), _BATCH), np.uint8), np.empty(1, np.float32)
    bits = size.view(np.int32)
    for feature in range(len(scale)):
        middle = 256 + 2 * int(min(max(common[feature], -127), 127))
        for first in range(0, meters, _BATCH):
            width = min(_BATCH, meters - first)
            for age in range(len(days)):
                codes, copy = days[age][feature, first:], recent[age]
                for at in range(width):
                    copy[at] = codes[at]
            stepped[:] = 0
            for place, span in enumerate(SPANS):
                _extremes(recent, width, span, new[place])
                _extremes(recent[span + GUARD :], width, RANGE_DAYS, old[place])
                own = taught[feature, first:]
                _mark(new[place], old[place], max(span - 1, 2), own, skipped[first:], 1 << place, stepped[:width])
            count = 0
            for at in range(width):
                found[count] = at
                count += stepped[at] != 0
            for at in found[:count]:
                for place in range(len(SPANS)):
                    if not stepped[at] >> place & 1:
                        continue
                    low, high = np.int64(new[place, 0, at]), np.int64(new[place, 1, at])
                    was_low, was_high = old[place, 0, at], old[place, 1, at]
                    gap = max(low - was_high, was_low - high) / scale[feature, first + at]
                    gap = max(gap - SHORT_RANGE * (RANGE_DAYS - old[place, 2, at]), 0.0)
                    weight = min(gap / CLEAR, 1.0) + min(max((gap - STARK[0]) / (STARK[1] - STARK[0]), 0.0), 1.0)
                    size[0] = abs(_DRAWS[middle + low + high] - _DRAWS[middle + was_low + was_high]) * draws[first + at]
                    octaves = (bits[0] >> 21) - 127 * SIZES_PER_OCTAVE  # the exponent, and two bits more
                    column = min(max(octaves + SIZES // 2, 0), SIZES - 1) + len(_ALIKE) // 2
                    counts[place, int(low > was_high), feature, column] += weight


@subroutine
def _extremes(days: Codes, width: int, count: int, out: Codes) -> None:
    """Over the first `count` days: each meter's lowest code, its highest, and how many were known.

    The inner loop has a fixed length, so that the outer one compiles to vector instructions.
    """
    for at in range(width):
        low, high, known = np.uint8(255), np.uint8(0), np.uint8(0)
        for age in range(RANGE_DAYS):
            code = np.uint8(days[age, at] & (255 if age < count else UNKNOWN))
            low, high = min(low, code if code != UNKNOWN else np.uint8(255)), max(high, code)
            known = np.uint8(known + (code != UNKNOWN))
        out[0, at], out[1, at], out[2, at] = low, high, known


@subroutine
def _mark(new: Codes, old: Codes, needed: int, taught: Codes, skipped: Bools, bit: int, stepped: Codes) -> None:
    for at in range(len(stepped)):
        apart = (new[0, at] > old[1, at]) | (new[1, at] < old[0, at])
        enough = (new[2, at] >= np.uint8(needed)) & (old[2, at] >= np.uint8(LEAST_RANGE_DAYS))
        judged = (taught[at] >= np.uint8(SETTLED)) & ~skipped[at]
        stepped[at] |= np.uint8(bit) if apart & enough & judged else np.uint8(0)
