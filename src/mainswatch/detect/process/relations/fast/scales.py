"""Residual scales: how far each check strays in normal data, over each time scale, and how well that is known."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from mainswatch.evidence.arrays import Floats
from mainswatch.kernels import kernel

RATES = np.array([1, 1 / 3, 1 / 10, 1 / 32, 1 / 10], dtype=np.float32)
"""A check is averaged exponentially at each of these rates, which are per row."""
SCATTER = len(RATES) - 1
"""The last average is of the check's size, whatever its sign."""
RULE_SCALES = np.array([1, 0.55, 0.5, 0.5, np.inf])
"""A broken rule usually stays broken for a while, so longer averages of it prove no more."""
TAIL = 0.98
"""The highest values of this share of blocks count as normal, so a short attack in the history teaches nothing."""
CEILING_PER_STRETCH = 1.8
"""The score that each independent stretch of history can back."""
FINEST = 2e-3
_BATCHES = 8


@dataclass(frozen=True, eq=False)
class ResidualScales:
    """Time scales by checks."""

    RENAMED: ClassVar = {"spread": "deviation"}

    usual: Floats
    """Zero, but for the scatter."""
    deviation: Floats
    """Like a standard deviation, but wider where the tails are heavy. Infinite for a check that never spoke."""
    ceiling: Floats
    """The most that the check can score. It is low for one that wanders, since little is known of how far it goes."""


class ScaleEstimator:
    """Keeps the count, mean, mean square and highest size of each check's averages in each block of rows."""

    def __init__(self, checks: int, equations: int, rows: int) -> None:
        self._equations = equations
        self._block = int(np.clip(rows // 40, 4, 64))
        self._averages = np.zeros((len(RATES), checks), np.float32)
        self._blocks: list[tuple[int, Floats]] = []

    def observe(self, measured: Floats, fold: int) -> None:
        sums = np.zeros((4, max(len(measured) // self._block, 1), *self._averages.shape), np.float32)
        _summarise(measured, self._averages, sums)
        sums[1:3] /= np.maximum(sums[0], 1)
        self._blocks.append((fold, sums))

    def scales(self, without: int) -> ResidualScales:
        """From all folds but this one."""
        count, mean, square, highest = np.concatenate([b for fold, b in self._blocks if fold != without], axis=1)
        rows = np.maximum(count.sum(axis=0), 1)
        usual = (mean * count).sum(axis=0) / rows * (np.arange(len(RATES)) == SCATTER)[:, None]
        square, mean, highest = (
            np.maximum(square - 2 * usual * mean + usual**2, 0),
            mean - usual,
            np.maximum(highest - usual, 0),
        )
        square, mean = square * (count > 0), mean * (count > 0)
        typical = np.sqrt((np.minimum(square, _high(square, count)) * count).sum(axis=0) / rows)
        per_block = (rows / np.maximum((count > 0).sum(axis=0), 1)).mean()
        tail = _high(highest, count) / NormalDist().inv_cdf(1 - (1 - TAIL) / (2 * max(per_block, 1)))
        deviation = np.maximum(typical, tail)
        deviation[0] = np.maximum(deviation[0], FINEST)
        deviation = np.maximum(deviation, deviation[0] * np.sqrt(RATES / (2 - RATES))[:, None] * 0.8)
        rules = slice(self._equations, None)
        deviation[:, rules] = np.maximum(deviation[:, rules], RULE_SCALES[:, None])
        deviation[:, : self._equations][rows[:, : self._equations] < 10] = np.inf
        ceiling = CEILING_PER_STRETCH * _independent_rows(count, mean, square, rows)
        ceiling[SCATTER] = np.minimum(ceiling[SCATTER], ceiling[np.argmax(RATES[SCATTER] == RATES)])
        return ResidualScales(usual.astype(np.float32), deviation.astype(np.float32), ceiling.astype(np.float32))


def _high(values: Floats, count: Floats) -> Floats:
    """The `TAIL` quantile over the blocks that hold anything. The others hold zero, and sort first."""
    place = len(values) - 1 - np.floor((1 - TAIL) * (count > 0).sum(axis=0)).astype(np.intp)
    high: Floats = np.take_along_axis(np.sort(values, axis=0), place[None], axis=0)[0]
    return high


def _independent_rows(count: Floats, mean: Floats, square: Floats, rows: Floats) -> Floats:
    """By batch means: the less the means of long stretches differ, the more independent values each must hold."""
    starts = np.unique(np.arange(_BATCHES) * len(count) // _BATCHES)
    sizes = np.add.reduceat(count, starts, axis=0)
    between = (np.add.reduceat(mean * count, starts, axis=0) ** 2 / np.maximum(sizes, 1)).sum(axis=0)
    whole = (square * count).sum(axis=0)
    estimate = len(starts) * (whole - between + 1e-12) / (between + 1e-20) + 1
    independent: Floats = np.clip(estimate, 1, np.maximum(rows * (RATES / (2 - RATES))[:, None], 1))
    return independent


@kernel
def _summarise(measured: Floats, averages: Floats, result: Floats) -> None:
    for row in range(len(measured)):
        block = row * result.shape[1] // len(measured)
        for scale in range(len(RATES)):
            count, total, squares, highest = (
                result[0, block, scale],
                result[1, block, scale],
                result[2, block, scale],
                result[3, block, scale],
            )
            for check in range(measured.shape[1]):
                value = abs(measured[row, check]) if scale == SCATTER else measured[row, check]
                known = np.float32(value == value)
                average = averages[scale, check]
                average += RATES[scale] * (value - average) if value == value else np.float32(0)
                averages[scale, check] = average = average if abs(average) > 1e-12 else np.float32(0)
                count[check] += known
                total[check] += known * average
                squares[check] += known * average * average
                highest[check] = max(highest[check], known * abs(average))
