"""Each meter's own scale, which frees the method from the fleet's unit."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mainswatch.detect.sampling import Sampler, golden_lots
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.grid import Fleet

FLOOR_QUANTILE = 0.05
DRAW_QUANTILE = 0.2
"""Of the amounts by which readings exceed the floor."""
LEAST_DRAW = 0.02
"""As a share of the fleet's typical draw, so that the last digit of an idle meter does not look like use."""
SAMPLE_CELLS = 2**26
SAMPLE_ROWS = (256, 4096)
_BATCH = 2048


@dataclass(frozen=True, eq=False)
class MeterScales:
    """For each meter, its usual lowest reading and the size of a small draw above that, as float32."""

    floor: Floats
    draw: Floats

    def __post_init__(self) -> None:
        alike = self.floor.ndim == 1 and self.floor.shape == self.draw.shape and len(self.floor) > 0
        if not alike or self.floor.dtype != np.float32 or self.draw.dtype != np.float32:
            raise ValueError("the meters' scales do not fit together")
        if not (np.isfinite(self.floor).all() and np.isfinite(self.draw).all() and (self.draw > 0).all()):
            raise ValueError("the meters' scales are not valid")

    @classmethod
    def of(cls, values: Floats) -> "MeterScales":
        """From readings, rows by meters. A meter whose readings show no floor or no draw takes the fleet's."""
        batches = [_measure(values[:, first : first + _BATCH]) for first in range(0, values.shape[1], _BATCH)]
        floor, draw = np.hstack(batches)
        typical = _median(draw, otherwise=1.0)
        floor = np.nan_to_num(floor, nan=_median(floor, otherwise=0.0))
        draw = np.maximum(np.nan_to_num(draw, nan=typical), LEAST_DRAW * typical)
        return cls(floor.astype(np.float32), draw.astype(np.float32))

    @cached_property
    def relative_draws(self) -> Floats:
        """Each meter's draw over the fleet's typical one."""
        return self.draw / np.float32(np.median(self.draw))

    @cached_property
    def base_load(self) -> bool:
        """Whether the typical meter never rests at zero, as with power, or totals of many homes."""
        return bool(np.median(self.floor) > 0)

    def widened(self, meters: int) -> "MeterScales":
        """With newcomers up to `meters` in all, who take the fleet's medians."""
        if not (extra := meters - len(self.floor)):
            return self
        floor, draw = (np.pad(part, (0, extra), constant_values=np.median(part)) for part in (self.floor, self.draw))
        return MeterScales(floor, draw)


def sample_rows(chunks: Iterable[Fleet]) -> Fleet:
    """A bounded number of rows, scattered over the chunks. Which ones depends only on their times."""
    sampler = Sampler[Fleet](Fleet.rows, shrink=0.75)
    for chunk in chunks:
        most = int(np.clip(SAMPLE_CELLS // max(len(chunk.names), 1), *SAMPLE_ROWS))
        sampler.add(chunk, golden_lots(chunk.times // chunk.step), most)
    return Fleet.join(sampler.parts)


def _measure(values: Floats) -> Floats:
    """The floor and the draw of each column, or NaN."""
    ordered = np.sort(np.where(np.isfinite(values), values, np.nan).T.copy(), axis=1)
    ordered = np.pad(ordered, ((0, 0), (0, 1)), constant_values=np.nan)
    meters, count = np.arange(len(ordered)), (~np.isnan(ordered)).sum(axis=1)
    floor = ordered[meters, (count * FLOOR_QUANTILE).astype(int)]
    above = (ordered > floor[:, None]).sum(axis=1)
    return np.stack([floor, ordered[meters, count - above + (above * DRAW_QUANTILE).astype(int)] - floor])


def _median(values: Floats, otherwise: float) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else otherwise
