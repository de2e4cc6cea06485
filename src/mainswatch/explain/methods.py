"""Three ways to share an incident's score among the tags with the largest residuals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mainswatch.detect.protocol import Learned
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.grid import Signals
from mainswatch.explain.excerpts import Judged
from mainswatch.explain.importance import coalitions

CANDIDATES = 5
TREE_DEPTH, LEAF_ROWS = 5, 2
BLUR = 0.1
"""Noise on the residuals that CART learns from, as a share of the largest tag's mean. A tree is blind to scale, and
would as soon split on a faint echo of a residual as on the residual itself."""


def largest(sizes: Floats) -> Ints:
    """The places of the five largest sizes that are not zero."""
    order = np.argsort(-np.round(sizes, 9), kind="stable")[:CANDIDATES]
    return order[sizes[order] > 0]


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A CART from the candidates' residuals to the score.

    It is fitted on calm windows and on a `Retrial`. In the incident alone all the residuals rise together, and a tree
    would pick any one of them.
    """

    tree: Any

    @classmethod
    def of(cls, residuals: Floats, total: Floats) -> "Surrogate":
        from sklearn.tree import DecisionTreeRegressor

        blur = np.random.default_rng(0).normal(0, BLUR * residuals.mean(axis=0).max(), residuals.shape)
        tree = DecisionTreeRegressor(max_depth=TREE_DEPTH, min_samples_leaf=LEAF_ROWS, random_state=0)
        return cls(tree.fit(residuals + blur, total))

    @property
    def importance(self) -> Floats:
        return np.asarray(self.tree.feature_importances_)

    def game(self, residuals: Floats) -> Floats:
        """Its mean prediction when only a coalition's tags keep their residuals."""
        rows = coalitions(residuals.shape[1])[:, None] * residuals
        return np.asarray(self.tree.predict(np.concatenate(rows)).reshape(len(rows), -1).mean(axis=1))


@dataclass(frozen=True, eq=False)
class Retrial:
    """The alarmed windows scored again for every coalition of candidates, the others reading as expected."""

    game: Floats
    """The mean score for each coalition."""
    losses: Floats
    """The candidates' residuals in every window of every coalition."""
    total: Floats

    @classmethod
    def of(
        cls, learned: Learned[Any, Any], rows: Signals, memory: Any, judged: Judged, alarmed: Bools, tags: Ints
    ) -> "Retrial":
        mended, places = rows.values[:, tags], np.searchsorted(rows.times, judged.times)
        known = np.isfinite(judged.expected[:, tags]) & ~np.isnan(mended[places])
        mended[places] = np.where(known, judged.expected[:, tags], mended[places])
        losses, totals = [], []
        for present in coalitions(len(tags)):
            values = rows.values.copy()
            values[:, tags[~present]] = mended[:, ~present]
            again = Judged.of(learned.score(replace(rows, values=values), memory)[0])
            counted = np.isin(again.times, judged.times[alarmed])
            losses.append(again.losses[:, tags][counted])
            totals.append(again.total[counted])
        game = np.array([total.sum(dtype=np.float64) for total in totals]) / alarmed.sum()
        return cls(game, np.concatenate(losses), np.concatenate(totals))
