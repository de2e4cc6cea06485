"""A bounded sample of a history, in blocks of successive rows spread evenly over it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mainswatch.detect.sampling import Sampler, strided_lots
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.recording import Recording

BLOCK = 256
MOST_ROWS = 18_432
MOST_READINGS = 24_000_000
FOLDS = 5
"""A history is cut into this many stretches. Each is judged by what the others taught."""


@dataclass(frozen=True, eq=False)
class PlantSample:
    signals: Signals
    rows: Ints
    """Each row's number in the history."""
    total: int
    """How many rows the history has."""
    low: Floats
    """Each tag's lowest reading in the whole history, or NaN."""
    high: Floats

    @cached_property
    def fold_edges(self) -> Ints:
        """The row of the history at which each fold begins, then its end."""
        return np.arange(FOLDS + 1) * self.total // FOLDS

    @cached_property
    def folds(self) -> list[slice]:
        """Each fold's rows of the sample."""
        edges = np.searchsorted(self.rows, self.fold_edges)
        return [slice(edges[fold], edges[fold + 1]) for fold in range(FOLDS)]

    @cached_property
    def follows(self) -> Bools:
        """Whether a row comes one step after the row before it."""
        return np.append(False, np.diff(self.signals.times) == self.signals.step)


def draw_sample(history: Recording[Signals]) -> PlantSample:
    """Keep every block until there are too many, then every second one, and so on."""
    sampler = Sampler[tuple[Signals, Ints]](lambda part, keep: (part[0].rows(keep), part[1][keep]))
    total = 0
    low = high = np.full(1, np.nan)
    for chunk in history:
        most = min(MOST_ROWS, max(MOST_READINGS // len(chunk.names), 16 * BLOCK))
        rows = np.arange(total, total + len(chunk))
        total += len(chunk)
        low, high = np.fmin(low, np.fmin.reduce(chunk.values)), np.fmax(high, np.fmax.reduce(chunk.values))
        sampler.add((chunk, rows), strided_lots(rows // BLOCK), most)
    signals, numbers = zip(*sampler.parts, strict=True)
    return PlantSample(Signals.join(signals), np.concatenate(numbers), total, low, high)


def by_fold(sample: PlantSample, history: Recording[Signals]) -> Iterator[tuple[int, Signals, int]]:
    """The history in parts that each lie in one fold, with that fold and the number of rows that came before."""
    done = 0
    for chunk in history:
        edges = np.clip(sample.fold_edges - done, 0, len(chunk))
        for fold in np.flatnonzero(np.diff(edges)).tolist():
            yield fold, chunk.rows(slice(edges[fold], edges[fold + 1])), done + int(edges[fold])
        done += len(chunk)
