"""A bounded sample of a history's link matrices, which is what a mixture is fitted on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mainswatch.detect.network.counting import Cells, key_of
from mainswatch.detect.network.windows import Windows
from mainswatch.detect.sampling import Sampler, strided_lots
from mainswatch.evidence.arrays import Bools, Floats, Ints

MOST_CELLS, LEAST_CELLS = 1_000_000, 33
"""A window counts as at least this many cells, so a sample has about 30,000 windows at most."""


@dataclass(frozen=True, eq=False)
class Counts:
    """Link matrices as compressed sparse rows: window `w` owns the cells from `edges[w]` up to `edges[w + 1]`."""

    numbers: NDArray[np.int64]
    edges: Ints
    columns: Ints
    counts: Ints

    def __len__(self) -> int:
        return len(self.numbers)

    @classmethod
    def of(cls, numbers: NDArray[np.int64], cells: Cells) -> Self:
        return cls(numbers, np.searchsorted(cells.windows, np.arange(len(numbers) + 1)), cells.columns, cells.counts)

    def select(self, keep: Bools) -> Self:
        sizes = np.diff(self.edges)
        cells = np.repeat(keep, sizes)
        edges = np.concatenate([[0], np.cumsum(sizes[keep])])
        return type(self)(self.numbers[keep], edges, self.columns[cells], self.counts[cells])


def window_lots(numbers: Ints) -> Floats:
    """By a hash of each window's number, so that no polling cycle can beat against the choice."""
    return strided_lots(key_of(numbers, 0))


class CountSampler(Sampler[Counts]):
    def __init__(self) -> None:
        super().__init__(Counts.select)

    def add_windows(self, windows: Windows, cells: Cells, eligible: Bools | bool = True) -> None:
        counts = Counts.of(windows.numbers, cells).select(np.ones(len(windows), bool) & eligible)
        self.add(counts, window_lots(counts.numbers), MOST_CELLS, np.maximum(np.diff(counts.edges), LEAST_CELLS))

    @property
    def sample(self) -> Counts:
        none = np.empty(0, np.int32)
        parts = [Counts(np.empty(0, np.int64), np.zeros(1, np.int64), none, none), *self.parts]
        sizes = np.concatenate([np.diff(part.edges) for part in parts])
        columns, counts = (np.concatenate([getattr(part, name) for part in parts]) for name in ("columns", "counts"))
        return Counts(np.concatenate([part.numbers for part in parts]), np.append(0, np.cumsum(sizes)), columns, counts)
