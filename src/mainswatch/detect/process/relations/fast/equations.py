"""Sparse equations, each giving one tag from a few variables.

The variables of a row are every tag's standardised reading, then the same a step ago, then the number one, then waves
of the time of day. A term is a weight times two variables.
"""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations.frame import Frame
from mainswatch.detect.process.relations.tags import MOVING, Tags
from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.clock import DAY
from mainswatch.kernels import kernel

WAVES = 6
_GROUP = 16


def waves(times: Times) -> Floats:
    """Rows by waves: the first harmonics of the day, at these times of the wall clock."""
    angles = (times % DAY / DAY * 2 * np.pi).astype(np.float32)[:, None] * np.arange(
        1, WAVES // 2 + 1, dtype=np.float32
    )
    return np.hstack([np.sin(angles), np.cos(angles)])


@dataclass(frozen=True, eq=False)
class Equations:
    """The terms of equation `e` are those from `edges[e]` up to `edges[e + 1]`. A tag's best equation comes first."""

    target: Ints
    edges: Ints
    first: Ints
    second: Ints
    weight: Floats
    slack: Floats
    """How far rounding every reading to whole numbers could move the standardised residual."""

    def __len__(self) -> int:
        return len(self.target)

    def verify(self, tags: int) -> None:
        sound = (
            self.target.shape == self.slack.shape == self.edges[1:].shape == (len(self),)
            and self.first.shape == self.second.shape == self.weight.shape == (self.edges[-1],)
            and (np.diff(self.edges, prepend=0) >= 0).all()
            and ((self.target >= 0) & (self.target < tags)).all()
            and all(((part >= 0) & (part <= 2 * tags + WAVES)).all() for part in (self.first, self.second))
        )
        if not sound:
            raise ValueError("the equations do not fit the tags")

    def uses_clock(self, equation: int, tags: int) -> bool:
        return bool((self.first[self.edges[equation] : self.edges[equation + 1]] > 2 * tags).any())

    def write_residuals(self, frame: Frame, tags: Tags, rounding: Floats, result: Floats) -> None:
        """Into the first columns: the standardised reading less what the equation gives, or NaN where it says nothing.

        What the `rounding` of a row could account for is not held against it. It says nothing while one of its
        tags is in a rare state.
        """
        variables = variables_of(frame, tags)
        for tag in np.flatnonzero(tags.rare.any(axis=1)):
            states = frame.states[:, tag]
            variables[tag, (states >= 0) & tags.rare[tag, states]] = np.nan
        terms = (self.target, self.edges, self.first, self.second, self.weight)
        moving, lefts = np.ascontiguousarray((frame.states == MOVING).T), np.empty((_GROUP, len(result)), np.float32)
        _residuals(variables, moving, *terms, self.slack, rounding, lefts, result)


def variables_of(frame: Frame, tags: Tags) -> Floats:
    """Variables by rows."""
    clock = waves(frame.wall_times)
    return _variables(frame.values, frame.before.values, frame.gaps, tags.centre, tags.scale, clock)


@kernel
def _variables(values: Floats, last: Floats, gaps: Ints, centre: Floats, scale: Floats, clock: Floats) -> Floats:
    rows, count = values.shape
    result = np.empty((2 * count + 1 + WAVES, rows), np.float32)
    for tag in range(count):
        now, past, middle, unit = result[tag], result[count + tag], centre[tag], scale[tag]
        for row in range(rows):
            value = (values[row, tag] - middle) / unit
            now[row] = 1e6 if value > 1e6 else -1e6 if value < -1e6 else value  # so that no product overflows
        past[0] = (last[tag] - middle) / unit if gaps[0] == 1 else np.nan
        for row in range(rows - 1):
            earlier = now[row]
            past[row + 1] = earlier if gaps[row + 1] == 1 else np.float32(np.nan)
    result[2 * count] = 1
    for wave in range(WAVES):
        for row in range(rows):
            result[2 * count + 1 + wave, row] = clock[row, wave]
    return result


@kernel
def _residuals(
    variables: Floats,
    moving: Bools,
    target: Ints,
    edges: Ints,
    first: Ints,
    second: Ints,
    weight: Floats,
    slack: Floats,
    rounding: Floats,
    lefts: Floats,
    result: Floats,
) -> None:
    """A group of equations is worked out along the rows, and then written together, which keeps both in the cache."""
    rows = variables.shape[1]
    for group in range(0, len(target), _GROUP):
        count = min(_GROUP, len(target) - group)
        for equation in range(group, group + count):
            left, tag = lefts[equation - group], target[equation]
            for row in range(rows):
                left[row] = variables[tag, row] if moving[tag, row] else np.float32(np.nan)
            for term in range(edges[equation], edges[equation + 1]):
                one, other, factor = variables[first[term]], variables[second[term]], weight[term]
                for row in range(rows):
                    left[row] -= factor * one[row] * other[row]
            for row in range(rows):
                allowed = slack[equation] * rounding[row]
                left[row] -= min(max(left[row], -allowed), allowed)
        for row in range(rows):
            out = result[row, group:]
            for place in range(count):
                out[place] = lefts[place, row]
