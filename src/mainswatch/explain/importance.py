"""The arithmetic of fusion: Shapley values, exact and by KernelSHAP, and the weighing of several methods' beliefs.

A game is the payoff of every coalition, in the order of `coalitions`.
"""

from math import comb

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats


def coalitions(players: int) -> Bools:
    """Coalitions by players. Coalition `c` holds player `i` if bit `i` of `c` is set: nobody first, everybody last."""
    return (np.arange(2**players)[:, None] >> np.arange(players) & 1).astype(bool)


def exact_shapley(payoffs: Floats) -> Floats:
    """Each player's gain on joining, averaged over all orders. They sum to `payoffs[-1] - payoffs[0]`."""
    players = len(payoffs).bit_length() - 1
    members, values = coalitions(players), np.empty(players)
    for player in range(players):
        without = np.flatnonzero(~members[:, player])
        weights = [1 / (players * comb(players - 1, size)) for size in members[without].sum(axis=1)]
        values[player] = np.dot(weights, payoffs[without + 2**player] - payoffs[without])
    return values


def kernel_shap(payoffs: Floats) -> Floats:
    """The additive model that fits the game best under the Shapley kernel, and is exact for nobody and everybody.

    With so few players every coalition is used, so nothing is sampled.
    """
    players, change = len(payoffs).bit_length() - 1, payoffs[-1] - payoffs[0]
    members = coalitions(players)[1:-1].astype(float)
    sizes = members.sum(axis=1).astype(int)
    roots = np.sqrt([(players - 1) / (comb(players, size) * size * (players - size)) for size in sizes])
    # The last player takes what the others leave of the change, which removes the constraint.
    design = members[:, :-1] - members[:, -1:]
    target = payoffs[1:-1] - payoffs[0] - members[:, -1] * change
    others = np.linalg.lstsq(design * roots[:, None], target * roots)[0]
    return np.append(others, change - others.sum())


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
    return np.asarray((np.round(shares - DECLARED_SHARE * shares.max(), 9) >= 0) & (np.round(shares, 9) > 0))
