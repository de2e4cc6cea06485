"""The arithmetic of false meter readings, for drills and for the searches that tune on planted attacks."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from mainswatch.evidence.arrays import Floats, Ints

Style = Literal["additive", "deductive", "camouflage", "proportional", "omission"]
STYLES: tuple[Style, ...] = get_args(Style)

SCATTER = 0.5
"""Each false margin is drawn evenly from within this share of the mean margin."""


@dataclass(frozen=True)
class Tampering:
    """What an attacker does to a `share` of the meters.

    `margin` is the mean amount added or taken per meter and hour, in the fleet's unit. For `proportional` it is the
    fraction taken off each reading, and `omission` has none. A `pulse` is that many nanoseconds on, then as many off.
    """

    style: Style
    share: float
    margin: float = 0.0
    pulse: int | None = None
    among: tuple[str, ...] | None = None
    """The meters that `share` is of, if not all."""

    def victims(self, candidates: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Columns drawn from `candidates`, in order, and for each +1 if it is raised or -1 if it is lowered."""
        count = min(max(round(self.share * len(candidates)), 2 if self.style == "camouflage" else 1), len(candidates))
        columns = np.sort(rng.choice(candidates, count, replace=False))
        signs = np.full(count, 1 if self.style == "additive" else -1)
        if self.style == "camouflage":
            signs[rng.permutation(count)[: count // 2]] = 1
        return columns, signs

    def falsify(self, true: Floats, signs: Ints, hours: float, rng: np.random.Generator) -> Floats:
        """What the victims report for `true`, whose rows each cover `hours`. No reading is taken below zero."""
        if self.style == "omission":
            return np.full_like(true, np.nan)
        if self.style == "proportional":
            change = -self.margin * true
        else:
            change = signs * self.margin * hours * rng.uniform(1 - SCATTER, 1 + SCATTER, true.shape)
        reported: Floats = np.maximum(true + change, np.minimum(true, 0)).astype(true.dtype)
        return reported
