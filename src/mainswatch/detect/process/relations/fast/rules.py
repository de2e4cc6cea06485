"""Rules that held all through the history: ranges, what goes with each state of a switch, and how long values stand."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mainswatch.detect.process.relations.frame import DECIMALS, MISSING, UNSEEN, Frame
from mainswatch.detect.process.relations.tags import MOST_STATES, MOVING, Tags
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.kernels import kernel

CASES = 2 * MOST_STATES
"""A switch is in one of its states, and has either been there or has just come: case `2 * state + just come`."""
ALWAYS = -1
BROKEN = 12.0
"""How far off a state that was never seen is, on the scale of a standard deviation."""
OVERDUE = 4.0
"""And a value that has stood twice as long as any before."""


@dataclass(frozen=True, eq=False)
class Rules:
    """Bound `b` keeps tag `subject[b]` from `low[b, case]` to `high[b, case]`, in each case of tag `switch[b]`.

    The first bounds are the tags' plain ranges, in order. Their switch is `ALWAYS`, and their case is 0.
    """

    RENAMED: ClassVar = {"worth": "cap"}

    subject: Ints
    switch: Ints
    low: Floats
    high: Floats
    unit: Floats
    """Bounds by cases: how far outside is as strange as one standard deviation."""
    cap: Floats
    """Bounds by cases: the most standard deviations that a breach counts as. The more rows kept a rule, the more."""
    longest: Floats
    """Tags by states: the most rows that one value stood."""
    longest_rounded: Floats
    """Tags by decimals: the same for a moving measurement, had it been rounded."""
    tolerance: float = 1.0
    """How many times its record a measurement may stand, unless that record is only a row or two."""

    def __len__(self) -> int:
        return len(self.subject) + len(self.longest)

    def verify(self, tags: int) -> None:
        sound = (
            self.low.shape == self.high.shape == self.unit.shape == self.cap.shape == (len(self.subject), CASES)
            and self.subject.shape == self.switch.shape == (len(self.subject),)
            and (self.longest.shape, self.longest_rounded.shape) == ((tags, MOST_STATES), (tags, DECIMALS + 1))
            and np.array_equal(self.subject[:tags], np.arange(tags))
            and ((self.subject >= 0) & (self.subject < tags) & (self.switch >= ALWAYS) & (self.switch < tags)).all()
        )
        if not sound:
            raise ValueError("the rules do not fit the tags")

    def ranges(self, tags: int) -> tuple[Floats, Floats]:
        """Each tag's own lowest and highest reading."""
        return self.low[:tags, 0].copy(), self.high[:tags, 0].copy()

    def breaches(self, frame: Frame, tags: Tags, rounding: Floats, result: Floats, first: int) -> None:
        """Write how far each rule is broken, or NaN if it cannot tell, into the zeroed columns from `first` on.

        Bounds come first, then each tag's flatline check.
        """
        bounds = (self.subject, self.switch, self.low, self.high, self.unit, self.cap, *self.ranges(len(tags)))
        _outside(frame.values, frame.states, frame.cases, *bounds, rounding, result, first)
        decimals = np.where(rounding > 0, frame.decimals, np.int8(DECIMALS))
        limits = (self.longest, self.longest_rounded, self.tolerance)
        _overdue(
            frame.held, frame.states, tags.discrete, tags.rare, decimals, *limits, result, first + len(self.subject)
        )


@kernel
def _outside(
    values: Floats,
    states: Ints,
    cases: Ints,
    subject: Ints,
    switch: Ints,
    low: Floats,
    high: Floats,
    unit: Floats,
    cap: Floats,
    lowest: Floats,
    highest: Floats,
    rounding: Floats,
    result: Floats,
    first: int,
) -> None:
    tags = values.shape[1]
    for row in range(len(values)):
        ordinary = True
        for tag in range(tags):  # the first bounds are the tags' own ranges, and nearly every row keeps them all
            ordinary &= (states[row, tag] >= 0) & (values[row, tag] >= lowest[tag]) & (values[row, tag] <= highest[tag])
        for bound in range(tags if ordinary else 0, len(subject)):
            tag, other = subject[bound], switch[bound]
            case = 0 if other == ALWAYS else cases[row, other]
            value, state = values[row, tag], states[row, tag]
            if case < 0 or state == MISSING:
                result[row, first + bound] = np.nan
            elif other == ALWAYS and state == UNSEEN:
                result[row, first + bound] = BROKEN
            elif value > high[bound, case] or value < low[bound, case]:
                above = value > high[bound, case]
                beyond = (value - high[bound, case] if above else low[bound, case] - value) - rounding[row] / 2
                size = min(max(beyond, 0) / unit[bound, case], cap[bound, case])
                result[row, first + bound] = size if above else -size


@kernel
def _overdue(
    held: Floats,
    states: Ints,
    discrete: Bools,
    rare: Bools,
    decimals: Ints,
    longest: Floats,
    longest_rounded: Floats,
    tolerance: float,
    result: Floats,
    first: int,
) -> None:
    for row in range(len(held)):
        for tag in range(held.shape[1]):
            state = states[row, tag]
            if state < 0:
                result[row, first + tag] = np.nan
            elif held[row, tag] > longest[tag, state]:
                allowed = longest[tag, state]
                if state == MOVING and not discrete[tag]:
                    allowed = max(allowed, longest_rounded[tag, decimals[row]])
                if not (discrete[tag] or rare[tag, state]):
                    allowed += (tolerance - 1) * max(allowed - 2, 0)
                result[row, first + tag] = OVERDUE * max((held[row, tag] + 1) / (allowed + 1) - 1, 0.0)
