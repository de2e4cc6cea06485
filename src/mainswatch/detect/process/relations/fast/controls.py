"""Two-point control: a switch, such as a pump, that changes state when a measurement reaches one of two set points.

A switch that disobeys is a cause. One that obeys is at most an effect, however unusual its state.
"""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations.frame import Frame
from mainswatch.detect.process.relations.tags import MOVING, Tags
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.kernels import kernel

LEAST_CHANGES = 8
"""A switch must have come to each state this often."""
SEPARATION = 1.0
"""Its driver's readings at the two changes must lie this many times the sum of their standard deviations apart."""
CAP = 8.0
"""The most standard deviations that a breach counts as."""
EDGE, EDGE_READINGS = 0.02, 5
"""How sharp a bound is shows in the width of this share of the readings next to it, and at least this many."""


@dataclass(frozen=True, eq=False)
class Controls:
    """In each case, the driver's signed reading keeps above `bound`. It is negated while the switch is low.

    The four cases are: the switch stays high, has just gone high, stays low, and has just gone low.
    """

    switch: Ints
    driver: Ints
    states: Ints
    """Controls by two: the switch's high state, and its low state."""
    bound: Floats
    """Controls by cases."""
    unit: Floats
    """Controls by cases: how far beyond the bound is as strange as one standard deviation."""

    def __len__(self) -> int:
        return len(self.switch)

    @classmethod
    def none(cls) -> "Controls":
        tags, cases = np.empty(0, np.int64), np.empty((0, 4))
        return cls(tags, tags, np.empty((0, 2), np.int64), cases, cases)

    def verify(self, tags: int) -> None:
        sound = (
            self.switch.shape == self.driver.shape == (len(self),)
            and (self.states.shape, self.bound.shape, self.unit.shape) == ((len(self), 2), *[(len(self), 4)] * 2)
            and all(((part >= 0) & (part < tags)).all() for part in (self.switch, self.driver))
        )
        if not sound:
            raise ValueError("the controls do not fit the tags")

    def observe(self, frame: Frame) -> tuple[Ints, Floats]:
        """Rows by controls: the case, and the signed reading, which is NaN where there is no case."""
        return _observe(frame.values, frame.before.values, frame.cases, self.switch, self.driver, self.states)

    def breaches(self, frame: Frame, rounding: Floats) -> Floats:
        """Rows by controls: how far each is broken, or NaN if it cannot tell."""
        cases, signed = self.observe(frame)
        cells = np.arange(len(self)), cases
        sizes: Floats = np.clip((self.bound[cells] - signed - rounding[:, None] / 2) / self.unit[cells], 0, CAP)
        return sizes


class ControlFinder:
    """Built on the frame of a sample. Show it the whole history with `observe`, then ask for `controls`."""

    def __init__(self, frame: Frame, tags: Tags, switches: list[int], folds: int) -> None:
        found = [control for switch in switches if (control := _driver_of(switch, frame, tags))]
        table = np.array(found, np.int64).reshape(-1, 4)
        self._parts = table[:, 0].copy(), table[:, 1].copy(), table[:, 2:].copy()
        self._blank = Controls(*self._parts, *np.zeros((2, len(found), 4)))
        self._lowest, self._unit = np.full((folds, len(found), 4), np.inf), np.ones((len(found), 4))
        cases, signed = self._blank.observe(frame)
        for control, case in np.ndindex(self._unit.shape):
            readings = np.sort(signed[(cases[:, control] == case) & np.isfinite(signed[:, control]), control])
            edge = readings[: max(int(EDGE * len(readings)), EDGE_READINGS)]
            driver = self._blank.driver[control]
            width = np.ptp(edge) / 2 if len(edge) >= EDGE_READINGS else np.inf
            self._unit[control, case] = max(width, tags.scale[driver] / 30, tags.resolution[driver] / 2)

    def observe(self, frame: Frame, fold: int) -> None:
        cases, signed = self._blank.observe(frame)
        for case in range(4):
            lowest = np.fmin.reduce(signed, axis=0, where=cases == case, initial=np.inf)
            self._lowest[fold, :, case] = np.minimum(self._lowest[fold, :, case], lowest)

    def controls(self, without: int) -> Controls:
        """The bounds that all folds but this one kept."""
        bound = self._lowest[np.arange(len(self._lowest)) != without].min(axis=0)
        return Controls(*self._parts, np.where(np.isfinite(bound), bound, -np.finfo(np.float32).max), self._unit)


def _driver_of(switch: int, frame: Frame, tags: Tags) -> tuple[int, int, int, int] | None:
    """The switch, the measurement that best tells its two changes apart, and its high and its low state.

    The readings must differ in the same way just before the changes and just after. What the switch acts on at once,
    such as a pump's pressure, is high before one change and after the other.
    """
    states = np.unique(frame.states[frame.states[:, switch] >= 0, switch]).tolist()
    changes = [np.flatnonzero(frame.cases[1:, switch] == 2 * state + 1) + 1 for state in states]
    if len(states) != 2 or min(map(len, changes)) < LEAST_CHANGES:
        return None
    separations = []
    for lag in (0, 1):
        one, other = (np.ma.masked_invalid(frame.values[rows - lag]) for rows in changes)
        width = one.std(axis=0) + other.std(axis=0) + tags.scale / 30
        separations.append(((one.mean(axis=0) - other.mean(axis=0)) / width).filled(0))
    separation = np.minimum(*np.abs(separations)) * (separations[0] * separations[1] > 0)
    moving = (frame.states[:: len(frame.states) // 2048 + 1] == MOVING).mean(axis=0) > 0.5
    driver = int((separation := separation * moving * ~tags.discrete * (np.arange(len(tags)) != switch)).argmax())
    if separation[driver] < SEPARATION:
        return None
    high, low = states if separations[0][driver] > 0 else states[::-1]
    return switch, driver, high, low


@kernel
def _observe(
    values: Floats, before: Floats, cases: Ints, switch: Ints, driver: Ints, states: Ints
) -> tuple[Ints, Floats]:
    """At a change, the set point was reached between two rows, so the nearer of their readings counts."""
    found, signed = np.zeros((len(values), len(switch)), np.int8), np.empty((len(values), len(switch)))
    for row in range(len(values)):
        for control in range(len(switch)):
            case, tag, signed[row, control] = cases[row, switch[control]], driver[control], np.nan
            for side in range(2):
                if case >= 0 and case // 2 == states[control, side]:
                    sign, last = 1 - 2 * side, values[row - 1, tag] if row else before[tag]
                    found[row, control] = 2 * side + case % 2
                    reading = sign * values[row, tag]
                    signed[row, control] = np.maximum(reading, sign * last) if case % 2 else reading
    return found, signed
