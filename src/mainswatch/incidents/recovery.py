"""When an incident's cause stopped, after which the plant and the score were only settling."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mainswatch.evidence.arrays import Floats, Times

LEAST_BLAME, LEAST_DEVIATION = 0.3, 0.5
"""As shares of the tag's means in the incident so far."""
HOLDING = 0.999
"""Blame holds if it keeps this share. It is not 1, so that rounding cannot decide."""


@dataclass(frozen=True)
class Activity:
    """One tag's running sums over the windows of an incident in which it took blame.

    A score lags behind its cause, as it averages or decays. So a tag counts as still at fault only while it has much
    blame, and either that blame is not falling or its latest reading is far from the expected one.
    """

    windows: int = 0
    blame: float = 0.0
    deviation: float = 0.0
    latest_blame: float = 0.0
    last_at_fault: int | None = None
    """The start of that window."""

    def after(self, times: Times, blame: Floats, deviation: Floats) -> Self:
        count = self.windows + np.arange(1, len(times) + 1)
        blames, deviations = (
            np.append(*each).cumsum()[1:] for each in ((self.blame, blame), (self.deviation, deviation))
        )
        holding = blame >= HOLDING * np.append(self.latest_blame, blame[:-1])
        far = deviation * count > LEAST_DEVIATION * deviations
        at_fault = times[(blame * count >= LEAST_BLAME * blames) & (holding | far)]
        last = int(at_fault[-1]) if len(at_fault) else self.last_at_fault
        return type(self)(int(count[-1]), float(blames[-1]), float(deviations[-1]), float(blame[-1]), last)
