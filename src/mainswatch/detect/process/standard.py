"""Each tag's mean and standard deviation, for the detectors that work on standardised readings."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.clock import describe_duration, parse_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.wording import counted, listed

FEWEST_ROWS = 100
FARTHEST = 1e4
"""Standardised readings are clipped here, so that a historian's 3.4e38 cannot swamp a sum."""
MOST_STATES = 4
"""A tag of whole numbers that span no more than this many is a status tag."""
_HUGE = 1e100


@dataclass(frozen=True, eq=False)
class Standard:
    """How to standardise each tag. The mean of a tag that was never read is NaN."""

    mean: Floats
    scale: Floats

    def __post_init__(self) -> None:
        if self.mean.ndim != 1 or self.mean.shape != self.scale.shape or not (self.scale > 0).all():
            raise ValueError("the tags' means and scales do not fit together")

    def apply(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip((values - self.mean) / self.scale, -FARTHEST, FARTHEST)

    def undo(self, standardised: Floats) -> Floats:
        return standardised * self.scale + self.mean


@dataclass(frozen=True, eq=False)
class TagSummary:
    """What one pass over a history shows."""

    names: tuple[str, ...]
    step: int
    rows: int
    standard: Standard
    constant: Bools
    status: Bools
    """Tags that changed between a few states."""

    @classmethod
    def of(cls, chunks: Iterable[Signals], label: str) -> "TagSummary":
        sums: _Sums | None = None
        for chunk in filter(len, chunks):
            sums = sums or _Sums(chunk)
            sums.add(chunk)
        if sums is None or sums.count.max(initial=0) < FEWEST_ROWS:
            found = counted(0 if sums is None else int(sums.count.max(initial=0)), "row")
            raise InputError(f"{label}: {found} of normal data are too few to learn from. Give {FEWEST_ROWS} or more.")
        constant, varied = sums.low == sums.high, sums.low < sums.high
        mean = np.where(varied, sums.mean, np.where(constant, sums.low, np.nan))
        # A constant has no spread to measure by, so a change of a hundredth counts as one deviation.
        nominal = np.where(np.abs(mean) > 0, np.abs(mean), 1) / 100
        scale = np.maximum(np.where(varied, np.sqrt(sums.squares / np.maximum(sums.count, 1)), nominal), 1 / _HUGE)
        status = varied & (sums.text | (sums.whole & (sums.high - sums.low < MOST_STATES)))
        return cls(sums.names, sums.step, sums.rows, Standard(mean, scale), constant, status)

    def named(self, which: Bools) -> list[str]:
        return [self.names[column] for column in np.flatnonzero(which)]

    def notes(self) -> list[str]:
        constant = self.named(self.constant)
        said = f"{counted(len(constant), 'tag')} never changed, so any change counts: {listed(constant)}."
        return [said] if constant else []

    def warnings(self) -> list[str]:
        empty = self.named(np.isnan(self.standard.mean))
        said = f"{counted(len(empty), 'tag')} had no readings and will not be judged: {listed(empty)}."
        return [said] if empty else []

    def window_rows(self, asked: str | None, usual: int, most: int) -> int:
        """The rows in a window of `asked`. Without one it lasts `usual`, but for fast data or a short history."""
        if asked is None:
            return max(4, min(round(usual / self.step), most, self.rows // 20))
        rows = round(parse_duration(asked) / self.step)
        if not 2 <= rows <= self.rows // 5:
            shortest, longest = describe_duration(2 * self.step), describe_duration(self.rows // 5 * self.step)
            raise InputError(
                f"window={asked} does not suit this data. Set it between two steps ({shortest}) and a fifth of the "
                f"history ({longest})."
            )
        return rows


class _Sums:
    """Running moments, merged chunk by chunk."""

    def __init__(self, first: Signals) -> None:
        self.names, self.step, self.rows = first.names, first.step, 0
        self.count, self.mean, self.squares = np.zeros((3, len(first.names)))
        self.low, self.high = np.full(len(first.names), np.inf), np.full(len(first.names), -np.inf)
        self.whole, self.text = np.ones(len(first.names), dtype=bool), np.zeros(len(first.names), dtype=bool)

    def add(self, chunk: Signals) -> None:
        values, read = np.clip(chunk.values, -_HUGE, _HUGE), np.isfinite(chunk.values)
        count = read.sum(axis=0)
        mean = values.sum(axis=0, where=read) / np.maximum(count, 1)
        shift, share = mean - self.mean, count / np.maximum(self.count + count, 1)
        self.squares += np.square(values - mean).sum(axis=0, where=read) + shift**2 * self.count * share
        self.mean += shift * share
        self.count += count
        self.rows += len(chunk)
        self.low = np.minimum(self.low, values.min(axis=0, where=read, initial=np.inf))
        self.high = np.maximum(self.high, values.max(axis=0, where=read, initial=-np.inf))
        self.whole &= (values == np.round(values)).all(axis=0, where=read)
        self.text |= np.array([asset_key(name) in chunk.states for name in self.names], dtype=bool)
