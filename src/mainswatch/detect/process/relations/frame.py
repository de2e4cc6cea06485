"""Rows of readings as the checks need them: with each tag's state, how long it has stood, and the rounding."""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations.tags import AT_HIGH, AT_LOW, MOST_STATES, MOVING, Tags
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import EARLIEST
from mainswatch.evidence.grid import Signals
from mainswatch.kernels import kernel

MISSING, UNSEEN = -1, -2
"""States that are none."""
DECIMALS = 5
"""Rounding to fewer decimals than this is noticed."""
HALF_DIGITS = 0.5 * 0.1 ** np.arange(DECIMALS + 1)
_PROBES, _BLOCK = 11, 256
SHORT_GAP = 3
"""A value that is the same after a gap of this many steps has stood all the while."""


@dataclass(frozen=True, eq=False)
class LastRow:
    """The last row before a frame."""

    time: int
    values: Floats
    states: Ints
    held: Floats

    @classmethod
    def nothing(cls, tags: int) -> "LastRow":
        return cls(EARLIEST, np.full(tags, np.nan), np.full(tags, MISSING, np.int8), np.zeros(tags, np.float32))


@dataclass(frozen=True, eq=False)
class Frame:
    """Rows by tags, but for the times, `gaps` and `decimals`."""

    times: Times
    wall_times: Times
    gaps: Ints
    """How many steps lie between a row and the one before: 1, unless rows are missing."""
    values: Floats
    before: LastRow
    states: Ints
    cases: Ints
    """Twice the state, plus one if the tag has just come to it. Negative where there is no state."""
    held: Floats
    """For how many rows the tag has had this very value."""
    decimals: Ints
    """How many decimals most of the row was rounded to, at most `DECIMALS`."""

    def last(self) -> LastRow:
        return LastRow(int(self.times[-1]), self.values[-1].copy(), self.states[-1].copy(), self.held[-1].copy())


def frame_of(signals: Signals, tags: Tags, before: LastRow) -> Frame:
    times, step, values = signals.times, signals.step, np.require(signals.values, np.float64, ["C", "W"])
    gaps, decimals = gaps_between(times, before.time, step), decimals_of(values, tags)
    states = np.empty(values.shape, np.int8)
    _states(values, decimals, np.flatnonzero(tags.discrete), tags.levels.T.copy(), states)
    cases, held = _courses(values, states, gaps, before.values, before.states, before.held)
    return Frame(times, signals.wall_times(times), gaps, values, before, states, cases, held, decimals)


def gaps_between(times: Times, before: int, step: int) -> Ints:
    """See `Frame.gaps`. `before` is the time of the row before these."""
    return np.append(min((int(times[0]) - before) // step, 2**31), np.diff(times) // step)


def decimals_of(values: Floats, tags: Tags) -> Ints:
    measured = np.flatnonzero(~tags.discrete & (tags.resolution > 0))
    probes, result = measured[:: len(measured) // _PROBES + 1].copy(), np.full(len(values), DECIMALS, np.int8)
    if len(probes):
        _decimals(values, probes, np.empty(_BLOCK), np.empty(_BLOCK, np.int64), result)
    return result


@kernel
def _decimals(values: Floats, probes: Ints, column: Floats, tallies: Ints, result: Ints) -> None:
    """Write the decimals that suffice for most of the probes. Whole numbers say nothing, unless all are whole.

    Byte `n` of a row's tally counts the probes that need more than `n` decimals. The loops are vectorised.
    """
    for first in range(0, len(values), _BLOCK):
        block = values[first : first + _BLOCK]
        for row in range(len(block)):
            tallies[row] = 0
        for tag in probes:
            for row in range(len(block)):
                column[row] = abs(block[row, tag])
            for row in range(len(block)):
                scaled, more, tally = column[row], 1, tallies[row]
                for byte in range(DECIMALS):
                    more &= abs(scaled - np.rint(scaled)) > 2e-7 * scaled
                    scaled, tally = scaled * 10, tally + (more << 8 * byte)
                tallies[row] = tally
        for row in range(len(block)):
            fractional, enough = tallies[row] & 255, 0
            for byte in range(DECIMALS):
                enough += fractional - (tallies[row] >> 8 * byte & 255) < 0.6 * fractional
            result[first + row] = enough


@kernel
def _states(values: Floats, decimals: Ints, discrete: Ints, levels: Floats, states: Ints) -> None:
    """`levels` is states by tags. Every tag is first taken for a measurement, since that loop is vectorised."""
    for row in range(len(values)):
        near = HALF_DIGITS[decimals[row]]
        for tag in range(values.shape[1]):
            value, low, high = values[row, tag], levels[AT_LOW, tag], levels[AT_HIGH, tag]
            state = AT_HIGH if abs(value - high) <= near else MOVING
            state = AT_LOW if abs(value - low) <= near else state
            states[row, tag] = state if value == value else MISSING
        for tag in discrete:
            value = values[row, tag]
            state, best = UNSEEN if value == value else MISSING, near + 1e-7 * abs(value)
            for known in range(MOST_STATES):
                if np.isnan(levels[known, tag]):
                    break
                if abs(value - levels[known, tag]) <= best:
                    state, best = known, abs(value - levels[known, tag])
            states[row, tag] = state


@kernel
def _courses(
    values: Floats, states: Ints, gaps: Ints, last: Floats, last_states: Ints, last_held: Floats
) -> tuple[Ints, Floats]:
    cases, held = np.empty(values.shape, np.int8), np.empty(values.shape, np.float32)
    for row in range(len(values)):
        if row:
            last, last_states, last_held = values[row - 1], states[row - 1], held[row - 1]
        follows, near = gaps[row] == 1, gaps[row] <= SHORT_GAP
        for tag in range(values.shape[1]):
            state = states[row, tag]
            cases[row, tag] = 2 * state + (follows & (state != last_states[tag]) & (last_states[tag] >= 0))
        for tag in range(values.shape[1]):
            held[row, tag] = last_held[tag] * np.float32(near & (values[row, tag] == last[tag])) + np.float32(1)
    return cases, held
