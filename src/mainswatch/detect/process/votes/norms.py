"""How each feature is spread in normal data, and the p-values that follow."""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.votes.features import FEATURES, SLACK
from mainswatch.evidence.arrays import Bools, Floats, Ints

LEAST_SPREAD = 0.01
"""In deviations of the tag. It keeps a feature that never varied from voting on a rounding error."""
FEWEST_SAMPLES = 20
SMALLEST = 1e-30
LEVELS = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-10, 10, 199))), [1]])
"""The quantiles that are kept: most of them in the tails, where votes are decided."""


@dataclass(frozen=True, eq=False)
class FeatureNorms:
    """`mean`, `spread` and `count` are features by tags. A feature whose mean is NaN never votes."""

    mean: Floats
    spread: Floats
    count: Ints
    ranked: Ints
    """The tags that are judged by their quantiles, and not as if they were normal."""
    quantiles: Floats
    """Features by `ranked` by `LEVELS`."""

    def __post_init__(self) -> None:
        shape = (len(FEATURES), self.mean.shape[-1])
        if {self.mean.shape, self.spread.shape, self.count.shape} != {shape} or (self.spread <= 0).any():
            raise ValueError("the features' means and spreads do not fit together")
        known = self.ranked.dtype.kind == "i" and ((self.ranked >= 0) & (self.ranked < shape[1])).all()
        if not known or self.quantiles.shape != (shape[0], *self.ranked.shape, len(LEVELS)):
            raise ValueError("the features' quantiles do not fit the tags")

    @classmethod
    def of(cls, features: Floats, voting: Bools, ranked: Bools) -> "FeatureNorms":
        """From features by rows by tags. `voting` is features by tags, and `ranked` is for each tag."""
        known = ~np.isnan(features)
        count = known.sum(axis=1)
        mean = features.sum(axis=1, where=known) / np.maximum(count, 1)
        squares = np.square(features - mean[:, None]).sum(axis=1, where=known)
        spread = np.maximum(np.sqrt(squares / np.maximum(count - 1, 1)), LEAST_SPREAD)
        mean[~voting | (count < FEWEST_SAMPLES)] = np.nan
        ordered = np.sort(features[:, :, ranked].transpose(0, 2, 1))  # NaN comes last
        places = np.round(LEVELS * np.maximum(count[:, ranked, None] - 1, 0)).astype(np.intp)
        return cls(mean, spread, count, np.flatnonzero(ranked), np.take_along_axis(ordered, places, axis=2))

    def p_values(self, features: Floats) -> Floats:
        """Two-sided, in the shape of `features`. NaN where a feature has no say."""
        from scipy.special import erfc

        p = np.empty(features.shape, np.float32)
        for feature, values in enumerate(features):
            p[feature] = erfc(np.abs(values - self.mean[feature]) / (np.sqrt(2) * self.spread[feature]))
        for feature, place in np.ndindex(self.quantiles.shape[:2]):
            tag, quantiles = self.ranked[place], self.quantiles[feature, place]
            values = features[feature, :, tag]
            below = LEVELS[np.maximum(np.searchsorted(quantiles, values + SLACK) - 1, 0)]
            above = 1 - LEVELS[np.minimum(np.searchsorted(quantiles, values - SLACK), len(LEVELS) - 1)]
            tail = np.maximum(np.minimum(below, above), 1 / (self.count[feature, tag] + 1))
            # Ranks cannot tell how far beyond all normal data a value lies, so the normal tail takes over there.
            beyond = np.abs(values - np.clip(values, quantiles[0], quantiles[-1])) / self.spread[feature, tag]
            by_rank = np.minimum(2 * tail * erfc(beyond / np.sqrt(2)), 1)
            p[feature, :, tag] = np.where(np.isnan(p[feature, :, tag]), np.nan, by_rank)
        return np.maximum(p, SMALLEST, out=p)
