"""The coverage test: how far a window's link counts lie in the tails of the mode that suits them best."""

import math
from typing import NamedTuple

import numpy as np

from mainswatch.detect.network.sample import Counts
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.kernels import kernel, subroutine


class CoverageTest(NamedTuple):
    scores: Floats
    """For each window: over the modes, the least of the greatest `surprise` of any link."""
    modes: Ints
    """The mode that gives it."""


def cover(counts: Counts, rates: Floats, cut_short: Bools) -> CoverageTest:
    """A window that was `cut_short` is tested in the upper tail only."""
    busiest = np.argsort(-rates, axis=1, kind="stable")
    return CoverageTest(*_cover(counts.edges, counts.columns, counts.counts, rates, busiest, cut_short))


@subroutine
def surprise(count: int, rate: float) -> float:
    """Minus the decimal logarithm of P(X >= count) above the rate, or of P(X <= count) below it."""
    total = term = 1.0
    value = float(count)
    while term > 1e-9 * total:
        if count > rate:
            value += 1
            term *= rate / value
        else:
            term *= value / rate
            value -= 1
        total += term
    return max(rate + math.lgamma(count + 1.0) - count * math.log(rate) - math.log(total), 0.0) / math.log(10)


@kernel
def surprises(counts: Ints, rates: Floats) -> Floats:
    result = np.empty(len(counts))
    for cell in range(len(counts)):
        result[cell] = surprise(counts[cell], rates[cell])
    return result


@kernel
def _cover(
    edges: Ints, columns: Ints, counts: Ints, rates: Floats, busiest: Ints, cut_short: Bools
) -> tuple[Floats, Ints]:
    scores, modes = np.full(len(cut_short), np.inf), np.zeros(len(cut_short), np.int64)
    heard = np.full(rates.shape[1], -1)
    for window in range(len(cut_short)):
        for cell in range(edges[window], edges[window + 1]):
            heard[columns[cell]] = window
        for mode in range(len(rates)):
            worst = 0.0
            for link in busiest[mode]:  # of the silent links, the busiest is the most surprising
                if heard[link] != window:
                    worst = 0.0 if cut_short[window] else rates[mode, link] / math.log(10)
                    break
            for cell in range(edges[window], edges[window + 1]):
                if worst >= scores[window]:
                    break
                rate = rates[mode, columns[cell]]
                if counts[cell] > rate or not cut_short[window]:
                    worst = max(worst, surprise(counts[cell], rate))
            if worst < scores[window]:
                scores[window], modes[window] = worst, mode
    return scores, modes
