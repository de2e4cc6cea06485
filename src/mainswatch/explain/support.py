"""Several methods' beliefs as one, each weighed by how far the others agree with it."""

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats

DECLARED_SHARE = 0.75
"""The paper's "75th percentile", which its Table 4 shows to be a share of the top score."""


def belief(importance: Floats) -> Floats:
    """Shares that sum to one. An asset that lowers the score gets none, and a method that blames nobody gives zeros."""
    blame = np.maximum(importance, 0)
    return blame / blame.sum() if blame.sum() > 1e-12 else np.zeros(len(blame))


def jousselme(one: Floats, other: Floats) -> float:
    """Jousselme's distance, from 0 to 1. Between beliefs in single assets, its similarity matrix is the identity."""
    return float(np.sqrt(0.5 * np.square(one - other).sum()))


def degrees(beliefs: Floats) -> Floats:
    """Each method's weight: its support over that of all. One that blames nobody has no say."""
    speaking = np.flatnonzero(beliefs.any(axis=1))
    support = np.zeros(len(beliefs))
    for method in speaking:
        support[method] = sum(1 - jousselme(beliefs[method], beliefs[other]) for other in speaking if other != method)
    if support.sum() < 1e-9:
        support[speaking] = 1
    return belief(support)


def declared(shares: Floats) -> Bools:
    """The assets with at least 75% of the top share, unless that is nothing."""
    return (np.round(shares - DECLARED_SHARE * shares.max(), 9) >= 0) & (np.round(shares, 9) > 0)
