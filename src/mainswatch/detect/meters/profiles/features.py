"""The features that describe one meter's day: a few measures, each taken over the whole day and over parts of it."""

from dataclasses import dataclass
from typing import Literal

Measure = Literal["floor", "small", "level", "idle", "silence"]
BLOCK_HOURS = 3
BLOCKS = 24 // BLOCK_HOURS
PARTS = BLOCKS + 1
"""The whole day, then a part from the start of each block: three hours for `floor`, and six for the others."""


@dataclass(frozen=True)
class Feature:
    """One measure of a day's readings.

    `floor` is the lowest readings. `small` is the mean with each reading capped at one small draw, so it follows how
    often anything is used. `level` is the mean on a logarithmic scale; over the whole day it is the size of a
    typical reading above zero, so it follows how much is used at a time. `idle` marks a day that never left the floor,
    and `silence` is the share of the readings that did not come.
    """

    measure: Measure
    hour: int | None = None
    """The first of its hours, or None for the whole day."""


_HOURS = (None, *range(0, 24, BLOCK_HOURS))
_MEASURES: tuple[Measure, ...] = ("floor", "small", "level")
FEATURES = (*(Feature(measure, hour) for measure in _MEASURES for hour in _HOURS), Feature("idle"), Feature("silence"))
FLOOR, SMALL, LEVEL, IDLE, SILENCE = 0, PARTS, 2 * PARTS, 3 * PARTS, 3 * PARTS + 1
"""Where each measure's features begin."""

TIMED = 3 * PARTS
"""The features before this are on the scale of the readings."""

PART_OF_DAY = [place for place, feature in enumerate(FEATURES) if feature.hour is not None]

DOWN, UP, BOTH = 0, 1, 2
"""The ways a fleet can move. `BOTH` is some meters down and others up."""
