"""A bounded sample of a history of any length, drawn in one pass, whatever its chunks.

Each row is given a lot, a number from 0 to 1, and is kept while that is below the sample's share. The functions for
lots decide how the rows that are kept lie in time.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats, Ints

T = TypeVar("T")


class Sampler(Generic[T]):
    def __init__(self, select: Callable[[T, Bools], T], shrink: float = 0.5) -> None:
        """`select` gives some rows of a part. When the sample is full, its share is multiplied by `shrink`."""
        self._select, self._shrink = select, shrink
        self.share = 1.0
        self.parts: list[T] = []
        """In the order in which they came. Some may be empty."""
        self._lots: list[Floats] = []
        self._sizes: list[Ints] = []
        self._size = 0

    def add(self, part: T, lots: Floats, most: int, sizes: Ints | None = None) -> None:
        """The sample keeps to `most` rows or, if the rows have `sizes`, to that total."""
        sizes, before = np.ones(len(lots), np.int64) if sizes is None else sizes, self.share
        while self._size + sizes[lots < self.share].sum() > most:
            self.share *= self._shrink
            held = zip(self._lots, self._sizes, strict=True)
            self._size = sum(int(own[kept < self.share].sum()) for kept, own in held)
        if self.share < before:
            for place, keep in enumerate([kept < self.share for kept in self._lots]):
                self.parts[place] = self._select(self.parts[place], keep)
                self._lots[place], self._sizes[place] = self._lots[place][keep], self._sizes[place][keep]
        if (keep := lots < self.share).any() or not self.parts:
            self.parts.append(self._select(part, keep))
            self._lots.append(lots[keep])
            self._sizes.append(sizes[keep])
            self._size += int(sizes[keep].sum())


def strided_lots(numbers: Ints) -> Floats:
    """A share of 1/2 keeps every second number, one of 1/4 every fourth, and so on."""
    lowest_bit = numbers & -numbers
    return np.where(numbers == 0, 0, 0.75 / np.maximum(np.abs(lowest_bit.astype(np.float64)), 1))


def golden_lots(numbers: Ints) -> Floats:
    """Multiples of the golden ratio favour no hour and no weekday."""
    return (numbers * (5**0.5 - 1) / 2) % 1
