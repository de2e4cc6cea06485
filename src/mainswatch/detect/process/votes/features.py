"""The causal low-pass filter and the window features."""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.standard import Standard
from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.grid import Signals
from mainswatch.kernels import kernel

FEATURES = ("value", "moving average", "fluctuation", "time above the mean")
VALUE, AVERAGE, FLUCTUATION, ABOVE = range(4)
ORDER = 4
FULL_ENOUGH = 0.75
"""A window with less than this share of its readings has no features."""
SLACK = 1e-6
"""Standardised numbers closer than this differ only by rounding."""
NEVER = -(2**62)


def low_pass(cutoff: float) -> Floats:
    """A Butterworth filter as second-order sections. `cutoff` is a share of the Nyquist frequency."""
    from scipy.signal import butter

    return np.asarray(butter(ORDER, cutoff, output="sos"))


@dataclass(frozen=True, eq=False)
class FeatureState:
    """What the next rows' features depend on."""

    ticks: Ints
    """The rows still inside the window, in steps since 1970."""
    levels: Floats
    moves: Floats
    """The absolute change from each tag's reading before."""
    last_tick: Ints
    last_level: Floats
    delays: Floats
    """The filter's state: tags by sections by two."""


@dataclass(frozen=True, eq=False)
class FeatureExtractor:
    """Turns readings into features, in standard deviations of each tag. `ABOVE` is a share of the window."""

    standard: Standard
    window: int
    """In rows."""
    sections: Floats
    """The filter. Without sections there is none."""
    filtered: Bools

    def __post_init__(self) -> None:
        if self.window < 2 or self.sections.shape[1:] != (6,) or self.filtered.shape != self.standard.mean.shape:
            raise ValueError("the window and the filter are not valid")

    def start(self) -> FeatureState:
        tags = len(self.filtered)
        none, delays = np.empty((0, tags)), np.zeros((tags, len(self.sections), 2))
        return FeatureState(np.empty(0, np.int64), none, none, np.full(tags, NEVER), np.zeros(tags), delays)

    def verify(self, recent: FeatureState) -> None:
        blank, block = self.start(), (recent.ticks.size, len(self.filtered))
        shapes = {"ticks": block[:1], "levels": block, "moves": block}
        for name, like in vars(blank).items():
            array = getattr(recent, name)
            if array.shape != shapes.get(name, like.shape) or array.dtype != like.dtype:
                raise ValueError("the remembered rows do not fit the tags")

    def extract(self, chunk: Signals, recent: FeatureState) -> tuple[Floats, FeatureState]:
        """Features by rows by tags, NaN where there is none."""
        ticks: Times = chunk.times // chunk.step
        levels = np.ascontiguousarray(self.standard.apply(chunk.values))
        state = recent.last_tick.copy(), recent.last_level.copy(), recent.delays.copy()
        moves = _filter(ticks, levels, self.sections, self.filtered, self.window, *state)
        ticks = np.concatenate([recent.ticks, ticks])
        levels, moves = np.concatenate([recent.levels, levels]), np.concatenate([recent.moves, moves])
        features = _slide(ticks, levels, moves, self.window, len(recent.ticks))
        keep = slice(-self.window, None)
        return features, FeatureState(ticks[keep].copy(), levels[keep].copy(), moves[keep].copy(), *state)


@kernel
def _filter(
    ticks: Ints,
    levels: Floats,
    sections: Floats,
    filtered: Bools,
    window: int,
    last_tick: Ints,
    last_level: Floats,
    delays: Floats,
) -> Floats:
    """Filter `levels` in place, and give their absolute steps. After a window's silence a tag starts afresh."""
    moves = np.full(levels.shape, np.nan)
    for row in range(len(ticks)):
        for tag in range(levels.shape[1]):
            level = levels[row, tag]
            if np.isnan(level):
                continue
            fresh = ticks[row] - last_tick[tag] > window
            for part in range(len(sections) if filtered[tag] else 0):
                b0, b1, b2, _, a1, a2 = sections[part]
                if fresh:  # as if the tag had always stood at this level
                    steady = level * (b0 + b1 + b2) / (1 + a1 + a2)
                    delays[tag, part, 0] = steady - b0 * level
                    delays[tag, part, 1] = b2 * level - a2 * steady
                out = b0 * level + delays[tag, part, 0]
                delays[tag, part, 0] = b1 * level - a1 * out + delays[tag, part, 1]
                delays[tag, part, 1] = b2 * level - a2 * out
                level = out
            if not fresh:
                moves[row, tag] = abs(level - last_level[tag])
            levels[row, tag] = last_level[tag] = level
            last_tick[tag] = ticks[row]
    return moves


@kernel
def _slide(ticks: Ints, levels: Floats, moves: Floats, window: int, first: int) -> Floats:
    """The features of the rows from `first` on. Those of a window with holes are scaled to a full one."""
    tags = levels.shape[1]
    features = np.full((4, len(ticks) - first, tags), np.nan)
    sums = np.zeros((tags, 5))  # readings, their sum, those above the mean; steps, their sum

    def count(row: int, sign: float) -> None:
        for tag in range(tags):
            if not np.isnan(levels[row, tag]):
                sums[tag, 0] += sign
                sums[tag, 1] += sign * levels[row, tag]
                sums[tag, 2] += sign * (levels[row, tag] > SLACK)
            if not np.isnan(moves[row, tag]):
                sums[tag, 3] += sign
                sums[tag, 4] += sign * moves[row, tag]

    oldest = 0
    for row in range(len(ticks)):
        count(row, 1.0)
        while oldest < row and ticks[row] - ticks[oldest] >= window:
            count(oldest, -1.0)
            oldest += 1
        for tag in range(tags if row >= first else 0):
            features[VALUE, row - first, tag] = levels[row, tag]
            if sums[tag, 0] >= FULL_ENOUGH * window:
                features[AVERAGE, row - first, tag] = sums[tag, 1] / sums[tag, 0]
                features[FLUCTUATION, row - first, tag] = sums[tag, 4] / sums[tag, 3] * window
                features[ABOVE, row - first, tag] = sums[tag, 2] / sums[tag, 0]
    return features
