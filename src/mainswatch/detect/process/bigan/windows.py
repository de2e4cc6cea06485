"""Sliding windows of standardised readings, and which of them are kept from training."""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.standard import Standard
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.grid import Signals

MOST_POINTS = 16
HELD_EVERY = 4
MOST_BLOCKS = 48
MOST_DECIMALS, MOST_SLACK = 4, 1.0


@dataclass(frozen=True, eq=False)
class StandardRows:
    """Standardised readings at `ticks`, which count steps since 1970."""

    ticks: Ints
    values: Floats
    slack: Floats
    """How far rounding may have moved each reading."""

    @classmethod
    def none(cls, tags: int) -> "StandardRows":
        return cls(np.empty(0, np.int64), np.empty((0, tags), np.float32), np.empty((0, tags), np.float32))

    def then(self, chunk: Signals, standard: Standard) -> "StandardRows":
        slack = np.minimum(rounding(chunk.values) / standard.scale, MOST_SLACK)
        return StandardRows(
            np.concatenate([self.ticks, chunk.times // chunk.step]),
            np.concatenate([self.values, standard.apply(chunk.values)], dtype=np.float32),
            np.concatenate([self.slack, slack], dtype=np.float32),
        )

    def last(self, count: int) -> "StandardRows":
        return StandardRows(self.ticks[-count:].copy(), self.values[-count:].copy(), self.slack[-count:].copy())


def rounding(values: Floats) -> Floats:
    """Half a unit of each reading's last decimal. Whole numbers may be states, so they count as exact.

    An export with fewer decimals than the history would otherwise look like noise on every quiet tag.
    """
    half_unit = np.zeros(values.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for decimals in range(MOST_DECIMALS, -1, -1):
            shifted = values * 10.0**decimals
            half_unit[np.abs(shifted - np.rint(shifted)) < 1e-6] = 0.5 / 10**decimals if decimals else 0
    return half_unit


@dataclass(frozen=True)
class WindowShape:
    """A window is `points` rows, `stride` steps apart. It ends at the row that it scores."""

    points: int
    stride: int

    def __post_init__(self) -> None:
        if not (1 <= self.points <= MOST_POINTS and 1 <= self.stride < 2**40):
            raise ValueError("the window is not valid")

    @classmethod
    def spanning(cls, rows: int) -> "WindowShape":
        """However long the window, the networks see few enough points to stay fast."""
        stride = -(-rows // MOST_POINTS)
        return cls(rows // stride, stride)

    @property
    def span(self) -> int:
        return (self.points - 1) * self.stride + 1

    def places(self, rows: StandardRows, first: int) -> Ints:
        """For each row from `first` on, where its window's points are in `rows`, or -1 for one that is not there."""
        wanted = rows.ticks[first:, None] - self.stride * np.arange(self.points)[::-1]
        found = np.searchsorted(rows.ticks, wanted)
        return np.where(rows.ticks[found] == wanted, found, -1)

    def usable(self, places: Ints) -> Bools:
        """The windows that have at least half their rows."""
        return np.asarray(2 * (places >= 0).sum(axis=1) >= self.points)


def gather(rows: StandardRows, places: Ints) -> Floats:
    """Windows by points by tags."""
    windows = rows.values[places]
    windows[places < 0] = np.nan
    return windows


@dataclass(frozen=True)
class HoldoutSplit:
    """Cuts a history of `rows` into blocks and keeps every fourth from training, so that all seasons are in both."""

    rows: int
    span: int

    def split(self, ends: Ints) -> tuple[Bools, Bools]:
        """Which of the windows that end at these row numbers train, and which test. None shares a row across."""
        blocks = HELD_EVERY * min(max(self.rows // (8 * self.span * HELD_EVERY), 1), MOST_BLOCKS // HELD_EVERY)
        first, last = (
            np.maximum(row, 0) * blocks // self.rows % HELD_EVERY == HELD_EVERY - 1
            for row in (ends - self.span + 1, ends)
        )
        return ~first & ~last, first & last
