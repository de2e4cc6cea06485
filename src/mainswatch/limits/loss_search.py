"""The search for a loss's weights and beta, on residuals held out for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.evidence.arrays import Floats
from mainswatch.limits.losses import CAUCHY, HUBER, UNWEIGHTED, Loss, LossName, sides

MISSED, FALSE = 0.3, 0.7
OMEGAS = (1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)
BETAS = tuple(np.geomspace(1 / 256, 1, 9).tolist())
"""As shares of the largest residual on that side."""
MOST_PARTITIONS, LEAST_PARTITION = 3, 14
"""The paper partitions three months. A partition has at least this many windows."""


@dataclass(frozen=True, eq=False)
class Validation:
    """The residuals of some windows as they were, and in rows, of the same windows under each of some attacks."""

    clean: Floats
    attacked: Floats

    def cost(self, lower: Floats, upper: Floats) -> Floats:
        """0.3 of the share of attacked windows missed, plus 0.7 of the share of clean ones in alarm.

        There is a cost for each pair of limits, which broadcast. An alarm that the clean window raises too is a miss.
        """
        lower, upper = lower[..., None], upper[..., None]
        false = (self.clean < lower) | (self.clean > upper)
        alarmed = (self.attacked < lower[..., None]) | (self.attacked > upper[..., None])
        missed = 1 - (alarmed & ~false[..., None, :]).mean(axis=(-2, -1))
        costs: Floats = MISSED * missed + FALSE * false.mean(axis=-1)
        return costs

    def partitions(self) -> list["Validation"]:
        """These windows in consecutive parts."""
        count = min(max(len(self.clean) // LEAST_PARTITION, 1), MOST_PARTITIONS)
        parts = np.array_split(np.arange(len(self.clean)), count)
        return [Validation(self.clean[part], self.attacked[:, part]) for part in parts]


def tune_loss(
    name: LossName,
    residuals: Floats,
    validation: Validation,
    omegas: Sequence[float] = OMEGAS,
    beta: float | None = None,
) -> tuple[Loss, Loss]:
    """The losses for the lower and upper limit that cost least. They share omega, and `beta` if that is given."""
    if not residuals.any():
        return Loss(name, omegas[0]), Loss(name, omegas[0])
    below, above = sides(residuals)
    ranked = []
    for omega in (1.0,) if name in UNWEIGHTED else omegas:
        betas = (beta, beta) if beta else _mean_betas(Loss(name, omega), below, above, validation)
        lower, upper = (Loss(name, omega, each) for each in betas)
        cost = float(validation.cost(np.array(-lower.limit(below)), np.array(upper.limit(above))))
        ranked.append(((round(cost, 9), -omega), lower, upper))
    return min(ranked, key=lambda entry: entry[0])[1:]


def _mean_betas(loss: Loss, below: Floats, above: Floats, validation: Validation) -> tuple[float, float]:
    """For each side, the mean of the best beta of each partition (section 5.4). A tie goes to the smaller beta."""
    shares = np.array(BETAS if loss.name in HUBER + CAUCHY else (1.0,))
    lows, highs = (
        np.array([replace(loss, beta=beta).limit(side) for beta in shares * side.max()]) for side in (below, above)
    )
    best = []
    for part in validation.partitions():
        costs = part.cost(-lows[:, None], highs[None, :]).round(9)
        best.append(min((cost, i + j, i, j) for (i, j), cost in np.ndenumerate(costs))[2:])
    lower, upper = shares[np.array(best)].mean(axis=0)
    return float(lower * below.max()), float(upper * above.max())
