"""Where to cut a fleet into honest and falsified meters, by one measure of each.

Honest meters scatter round a centre near zero, with heavy tails. The others lie above it, the more scattered the
further. Every combination of a few centres, widths, shifts and shares is weighed, so nothing needs to converge.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mainswatch.evidence.arrays import Floats

_EDGES = np.arange(-4, 8.01, 0.1)
_POINTS = np.concatenate([_EDGES[:1] - 0.05, _EDGES + 0.05])
_CENTRES = (-2.2, -1.5, -1.0, -0.6, -0.3, -0.15, 0.0, 0.15, 0.3, 0.6, 1.0, 1.5, 2.2)
_WIDTHS = (0.12, 0.2, 0.3, 0.45, 0.7, 1.0, 1.4)
_SHIFTS = (0.5, 0.75, 1.1, 1.6, 2.3, 3.2, 4.5, 6.0)
_SHARES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.9)
LIKELY = 0.4
"""A meter is named from this probability on. A visit in vain costs less than a theft that goes on."""
MOST_METERS = 150
"""A larger fleet is weighed as this many, since the model is only roughly true."""


@dataclass(frozen=True, eq=False)
class _Models:
    centre: Floats
    width: Floats
    share: Floats
    bar: Floats
    log_density: Floats
    """Models by points."""


def find_bar(measures: Floats, days: float, least: float, most: float) -> tuple[float, float]:
    """The centre of the honest meters, and the measure above which a meter is likely one of the others.

    Each measure is a mean over `days` of distances in the meter's own scales. The false share is `least` to `most`.
    """
    models = _models()
    counts = np.bincount(np.searchsorted(_EDGES, measures), minlength=len(_POINTS))
    fit = models.log_density @ (counts * min(MOST_METERS / len(measures), 1))
    fit -= 2 * np.log1p((models.centre / 0.13) ** 2)
    fit -= 0.5 * (np.log(models.width / np.sqrt(0.05 + 0.4 / days)) / 0.4) ** 2
    fit[(models.share < least) | (models.share > most)] = -np.inf
    if most >= 1:  # then a fleet that moved as one is no weather
        fit[models.centre > 0.6] = -np.inf
    weights = np.exp(fit - fit.max())
    return float(np.average(models.centre, weights=weights)), float(np.average(models.bar, weights=weights))


@cache
def _models() -> _Models:
    centre, width, shift, share = (axis.reshape(-1, 1) for axis in np.meshgrid(_CENTRES, _WIDTHS, _SHIFTS, _SHARES))
    honest = (1 - share) * _student(centre, width, freedom=3)
    false = share * _student(centre + shift, np.hypot(width, np.minimum(0.4 * shift, 1)), freedom=8)
    likely = (false > LIKELY * (honest + false)) | (centre + shift <= _POINTS)
    bar = _POINTS[np.argmax(likely & (centre - width < _POINTS), axis=1)] - 0.05
    return _Models(centre.ravel(), width.ravel(), share.ravel(), bar, np.log(honest + false))


def _student(centre: Floats, width: Floats, freedom: float) -> Floats:
    density = (1 + ((_POINTS - centre) / width) ** 2 / freedom) ** (-(freedom + 1) / 2)
    shares: Floats = density / density.sum(axis=1, keepdims=True)
    return shares
