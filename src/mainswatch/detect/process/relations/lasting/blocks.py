"""Readings summed up by the hour, which is what the checks of lasting departures work on."""

from typing import NamedTuple

import numpy as np

from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import HOUR
from mainswatch.kernels import kernel, subroutine

NONE = -(2**40)
"""The number of no block."""


def block_length(step: int) -> int:
    return max(step, HOUR)


class Blocks(NamedTuple):
    """Block `n` begins `n` block lengths after 1970."""

    numbers: Times
    rows: Ints
    """The row of the chunk at which each block was known to be complete."""
    means: Floats
    """Blocks by tags. NaN where a tag had no reading."""
    jumps: Floats
    """Blocks by directions by tags: the largest rise, and the largest fall, from one reading to the next."""


class OpenBlock(NamedTuple):
    """The block that has begun. It is brought up to date in place."""

    number: Ints
    """An array of one."""
    sums: Floats
    counts: Floats
    jumps: Floats
    last: Floats
    """Each tag's latest reading, unless a whole block has passed without one."""

    @classmethod
    def empty(cls, tags: int) -> "OpenBlock":
        return cls(np.array([NONE]), np.zeros(tags), np.zeros(tags), np.zeros((2, tags)), np.full(tags, np.nan))


def complete_blocks(times: Times, values: Floats, step: int, current: OpenBlock) -> Blocks:
    """The blocks that these rows complete."""
    length, tags = block_length(step), values.shape[1]
    most = min(len(times), int(times[-1] - times[0]) // length + 2) + 1
    numbers, rows = np.empty((2, most), np.int64)
    blocks = Blocks(numbers, rows, np.empty((most, tags)), np.empty((most, 2, tags)))
    count = _accumulate(times, values, step, length, current, blocks)
    return Blocks._make(part[:count] for part in blocks)


@kernel
def _accumulate(times: Times, values: Floats, step: int, length: int, current: OpenBlock, blocks: Blocks) -> int:
    number, sums, counts, jumps, last = current
    count, filled = 0, _any(counts)
    for row in range(len(times)):
        now = times[row] // length
        if now != number[0]:
            if filled:
                count = _close(current, blocks, count, row)
            if now > number[0] + 1:
                last[:] = np.nan
        number[0] = now
        for tag in range(values.shape[1]):
            value, before, rise, fall = values[row, tag], last[tag], jumps[0, tag], jumps[1, tag]
            known = abs(value) < np.inf
            change = value - before if known else 0.0
            sums[tag] += value if known else 0.0
            counts[tag] += known
            last[tag] = value if known else before
            jumps[0, tag], jumps[1, tag] = change if change > rise else rise, -change if -change > fall else fall
        filled = _any(counts)
        if filled and (times[row] + step) // length > now:
            count, filled = _close(current, blocks, count, row), False
    return count


@subroutine
def _any(counts: Floats) -> bool:
    for count in counts:  # noqa: SIM110
        if count:
            return True
    return False


@subroutine
def _close(current: OpenBlock, blocks: Blocks, count: int, row: int) -> int:
    number, sums, counts, jumps, last = current
    blocks.numbers[count], blocks.rows[count] = number[0], row
    for tag in range(len(sums)):
        blocks.means[count, tag] = sums[tag] / counts[tag] if counts[tag] else np.nan
        if not counts[tag]:
            last[tag] = np.nan
        for direction in range(2):
            blocks.jumps[count, direction, tag], jumps[direction, tag] = jumps[direction, tag], 0
        sums[tag] = counts[tag] = 0
    return count + 1
