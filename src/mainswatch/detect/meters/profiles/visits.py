"""Single meters that have read far too little for a while. They are listed, and raise no alarm."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from mainswatch.detect.meters.profiles.digest import Digest
from mainswatch.detect.meters.profiles.scales import MeterScales
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.kernels import kernel

LOW, LOWEST = 0.5, 0.2
"""A day is low below the first share of what is usual. No day counts as lower than the second."""
USUAL_DAYS, LEAST_TAUGHT = 42, 14
RECOVERED, LONGEST = 3, 180
"""A run of low days ends after 3 that are not low. After 180 days, its readings are the usual ones."""
LEAST_DAYS, HOLIDAY = 4, 7
"""A run is listed from 4 low days. Any meter is taken to have had a run of 7 before."""
STALE = 60
"""A run counts for e times less with each 60 days, so that old news does not fill the list."""
EMPTY = 0.1
"""Without a base load, a meter that reads less than this share looks like an empty home, and counts half."""


@dataclass(frozen=True, eq=False)
class LowRuns:
    """For each meter, as float32."""

    usual: Floats
    """Its hourly use, and in a second row its lowest reading, outside runs."""
    taught: Floats
    days: Floats
    """The low days of its run."""
    since_low: Floats
    depth: Floats
    """The sum, over those days, of the logarithm of usual over reported."""
    reported: Floats
    """The sum of its hourly use on them."""
    longest: Floats
    """The low days of its longest earlier run."""

    def __post_init__(self) -> None:
        first, *rest = parts = self._parts()
        if any(part.dtype != np.float32 for part in parts) or {(2, *part.shape) for part in rest} != {first.shape}:
            raise ValueError("the runs of low readings do not fit together")

    @classmethod
    def blank(cls, meters: int) -> Self:
        return cls(np.zeros((2, meters), np.float32), *np.zeros((6, meters), np.float32))

    def widened(self, meters: int) -> "LowRuns":
        more = LowRuns.blank(meters - len(self.days))
        return LowRuns(*map(np.hstack, zip(self._parts(), more._parts(), strict=True))) if len(more.days) else self

    def after(self, digest: Digest, scales: MeterScales) -> "LowRuns":
        runs = LowRuns(*(part.copy() for part in self._parts()))
        _follow(digest.use, digest.lowest(scales), scales.floor > 0, *runs._parts())
        return runs

    def ranked(self, skipped: Bools, most: int) -> tuple[Ints, Floats]:
        """The meters most worth a visit, and their evidence: deep runs, long for the meter, recent, and not tiny."""
        use = self.usual[0]
        if not (use > 0).any():
            return np.zeros(0, np.int64), np.zeros(0)
        evidence = self.depth / (self.days + self.longest + HOLIDAY) * (self.days >= LEAST_DAYS) * ~skipped
        evidence *= np.exp(-self.days / STALE) * np.minimum(use / np.quantile(use[use > 0], 0.25), 1) ** 0.5
        found = np.flatnonzero(evidence > 0)
        found = found[np.argsort(-evidence[found], kind="stable")[:most]]
        return found, evidence[found]

    def _parts(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]


@kernel
def _follow(
    use: Floats,
    lowest: Floats,
    base_load: Bools,
    usual: Floats,
    taught: Floats,
    days: Floats,
    since_low: Floats,
    depth: Floats,
    reported: Floats,
    longest: Floats,
) -> None:
    """An empty home keeps its base load, so where there is one, that must have fallen too."""
    for meter in range(len(use)):
        if not (use[meter] >= 0 and lowest[meter] >= 0):
            continue
        share = use[meter] / usual[0, meter] if usual[0, meter] > 0 else 1.0
        if base_load[meter] and usual[1, meter] > 0:
            share = max(share, lowest[meter] / usual[1, meter])
        if share < LOW and taught[meter] >= LEAST_TAUGHT:
            days[meter], since_low[meter] = days[meter] + 1, 0
            depth[meter] -= np.log(max(share, LOWEST)) / (1 if base_load[meter] or share >= EMPTY else 2)
            reported[meter] += use[meter]
        elif days[meter]:
            since_low[meter] += 1
        else:
            taught[meter] += 1
            for row, value in enumerate((use[meter], lowest[meter])):
                value = min(value, 3 * usual[row, meter]) if usual[row, meter] > 0 else value
                usual[row, meter] += (value - usual[row, meter]) / min(taught[meter], USUAL_DAYS)
        if since_low[meter] >= RECOVERED or days[meter] >= LONGEST:
            taught[meter] *= days[meter] < LONGEST
            longest[meter] = max(longest[meter], days[meter])
            days[meter] = since_low[meter] = depth[meter] = reported[meter] = 0
