"""The EWMA score of each check: its exponentially weighted moving averages over several time scales, standardised."""

from typing import Any, NamedTuple

import numpy as np

from mainswatch.detect.process.relations.fast.scales import RATES, SCATTER, ResidualScales
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.kernels import inlined, subroutine

CLIP = np.float32(8)
"""No one reading counts as more residual scales than this, so a lasting fault outweighs a wild blip."""
CEILING = np.float32(60)
NOTABLE = np.float32(6)
"""A check with a higher score is broken."""
_EXCEEDED, _CALM = np.float32(4.5), np.float32(2)
_NOTHING = np.float32(1e-3)
"""A dying average ends here, so that a rule which holds again soon costs no work."""


class EwmaParameters(NamedTuple):
    """`ResidualScales` as the kernels use them: time scales by checks."""

    usual: Floats
    inverse_scale: Floats
    inverse_ceiling: Floats
    most: Floats
    """For each check, where it is clipped."""

    @classmethod
    def of(cls, scales: ResidualScales) -> "EwmaParameters":
        return cls(scales.usual, 1 / scales.deviation, 1 / scales.ceiling + 1 / CEILING, CLIP * scales.deviation[0])


@inlined
def score_of(size: Any, inverse_ceiling: Any) -> Any:
    """Half the square of `size`, a Gaussian's negative log-likelihood, saturating at `1 / inverse_ceiling`."""
    return size * size / (np.float32(2) + size * size * inverse_ceiling)


@subroutine
def score_checks(
    measured: Floats,
    count: int,
    parameters: EwmaParameters,
    averages: Floats,
    exceeded: Bools,
    over: Bools,
    scores: Floats,
) -> None:
    """Take the first `count` checks of a row into `averages` and `exceeded`, and write each one's best score.

    When an average that exceeded is calm again, the slower ones are cleared: they hold only the memory of an attack
    that is over, and would keep its incident open. `over` is scratch space. No branches, so that it is vectorised.
    """
    zero = np.float32(0)
    usual, inverse_scale, inverse_ceiling, most = parameters
    for check in range(len(scores)):
        over[check], scores[check] = False, zero
    for scale in range(len(RATES)):
        rate, idle, scatter = RATES[scale], RATES[SCATTER - 1], scale == SCATTER
        for check in range(count):
            value, average, bound = measured[check], averages[scale, check], most[check]
            known = value == value
            value = min(max(value if known else zero, -bound), bound)
            average += (rate if known else idle) * ((abs(value) if scatter else value) - average)
            dead = over[check] | (abs(average) * inverse_scale[scale, check] < _NOTHING)
            averages[scale, check] = zero if dead else average
        for check in range(count):  # two short loops overlap better in the processor than one long one
            value, was_far = measured[check], exceeded[scale, check]
            size = max(abs(averages[scale, check]) - usual[scale, check], zero) * inverse_scale[scale, check]
            calm = (value == value) & (size < _CALM)
            over[check] |= was_far & calm
            exceeded[scale, check] = (was_far | (size > _EXCEEDED)) & ~calm
            size = size if abs(value) > zero else zero
            scores[check] = max(scores[check], score_of(size, inverse_ceiling[scale, check]))


@subroutine
def worst_time_scale(parameters: EwmaParameters, averages: Floats, check: int) -> int:
    """The time scale on which a check is farthest off."""
    best, highest = 0, 0.0
    for scale in range(len(RATES)):
        size = (abs(averages[scale, check]) - parameters.usual[scale, check]) * parameters.inverse_scale[scale, check]
        if size > highest:
            best, highest = scale, size
    return best
