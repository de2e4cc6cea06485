"""The modes of labelled attacks, and which of them an anomalous window matches.

A mode's rates belong to the links that one attack happened to use, and the next will use others. So windows are
compared by the shape of their excess over normal traffic, which names no link: its size, and its concentration.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from mainswatch.evidence.arrays import Floats, Ints

TOLERANCES = np.array([math.log(5), 0.2])
"""A match is within a factor of five in size, and this close in concentration."""
NO_MATCH = -1


def excess_shapes(windows: int, places: Ints, excess: Floats) -> Floats:
    """For each window, ln(sum of x) and sum(x²) / sum(x)², where x is each link's `excess`. NaN where there is none.

    The second is the Herfindahl index: 1 for a flood on one link, 0.5 for a scan of ports that are all refused, and
    near 0 for a scan of hosts.
    """
    total, squares = (np.bincount(places, excess**power, windows) for power in (1, 2))
    total = np.where(total > 0, total, np.nan)
    return np.column_stack([np.log(total), squares / total**2])


@dataclass(frozen=True, eq=False)
class AttackModes:
    names: tuple[str, ...] = ()
    """For each mode, the description of its attacks. They are numbered on from the normal modes."""
    shapes: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Of some windows of those attacks."""
    modes: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The mode of each of `shapes`."""

    def __post_init__(self) -> None:
        fits = self.modes.ndim == 1 and self.shapes.shape == (len(self.modes), 2) and np.isfinite(self.shapes).all()
        if not fits or not ((self.modes >= 0) & (self.modes < len(self.names))).all():
            raise ValueError("the attack modes are not valid")

    def match(self, shapes: Floats) -> Ints:
        """For each shape, the mode of the nearest one that is known, or `NO_MATCH`."""
        matches, known = np.full(len(shapes), NO_MATCH), np.flatnonzero(np.isfinite(shapes[:, 0]))
        if len(known) and len(self.modes):
            from scipy.spatial import KDTree

            distances, nearest = KDTree(self.shapes / TOLERANCES).query(shapes[known] / TOLERANCES)
            matches[known] = np.where(distances <= 1, self.modes[nearest], NO_MATCH)
        return matches
