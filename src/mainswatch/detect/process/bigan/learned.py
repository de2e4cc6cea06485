"""Scoring: (1 - omega) * L1 residual + omega * the discriminator's cross-entropy."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mainswatch.detect.process.bigan.windows import StandardRows, WindowShape, gather
from mainswatch.detect.process.standard import Standard
from mainswatch.detect.protocol import Learned
from mainswatch.errors import require_extra
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.clock import describe_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import AlarmRules, Scores
from mainswatch.evidence.wording import number

if TYPE_CHECKING:
    from mainswatch.detect.process.bigan.networks import Networks

BATCH_POINTS = 8192


def require_torch() -> None:
    for module in ("torch", "safetensors"):
        require_extra("deep", module, "The bigan detector")


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What the networks make of some windows."""

    residuals: Floats
    """Windows by tags: the mean absolute residual, in standard deviations. Zero for a tag without readings."""
    doubt: Floats
    rebuilt: Floats
    """The last row of each reconstruction."""


@dataclass(frozen=True, eq=False)
class LearnedBigan(Learned[Signals, StandardRows]):
    assets: tuple[str, ...]
    step: int
    rules: AlarmRules
    standard: Standard
    frame: WindowShape
    hidden: int
    latent: int
    weights: bytes
    """In the safetensors format."""
    omega: float
    usual: Floats
    """Each tag's mean residual in normal data."""
    spread: Floats | None = None
    """How far above that normal residuals reach. Without it, residuals are summed as they are, as in the paper."""

    def __post_init__(self) -> None:
        if {self.standard.mean.shape, self.usual.shape} != {(len(self.assets),)} or not np.isfinite(self.usual).all():
            raise ValueError("the scales do not fit the tags")
        if self.spread is not None and not (self.spread.shape == self.usual.shape and (self.spread > 1e-9).all()):
            raise ValueError("the spreads do not fit the tags")
        if not 0 <= self.omega <= 1:
            raise ValueError("omega is not between 0 and 1")
        _ = self.networks

    @cached_property
    def networks(self) -> "Networks":
        require_torch()
        from mainswatch.detect.process.bigan.networks import load_networks

        return load_networks(self.weights, len(self.assets), self.hidden, self.latent)

    def start(self) -> StandardRows:
        return StandardRows.none(len(self.assets))

    def verify(self, memory: StandardRows) -> None:
        ticks, shapes = memory.ticks, {memory.values.shape, memory.slack.shape}
        if ticks.ndim != 1 or shapes != {(len(ticks), len(self.assets))} or (np.diff(ticks) <= 0).any():
            raise ValueError("the remembered rows do not fit the tags")

    def score(self, chunk: Signals, memory: StandardRows) -> tuple[Scores, StandardRows]:
        rows = memory.then(chunk, self.standard)
        places = self.frame.places(rows, len(memory.ticks))
        usable = self.frame.usable(places)
        judged, result = chunk.rows(usable), self.judge(rows, places[usable])
        expected = self.standard.undo(result.rebuilt)
        residual, doubt = self.parts(result)
        scores = Scores(
            times=judged.times,
            total=residual + doubt,
            assets=self.assets,
            by_asset=self.excess(result),
            why=lambda row, tag: self._why(
                tag, judged.values[row, tag], expected[row, tag], result.residuals[row, tag]
            ),
            onset=judged.times - self.frame.span // 2 * self.step,
            observed=judged.values,
            expected=expected,
            curves={"Parts of the score": {"residual": residual, "discriminator": doubt}},
        )
        return scores, rows.last(self.frame.span)

    def parts(self, result: Reconstruction) -> tuple[Floats, Floats]:
        residuals = result.residuals if self.spread is None else self.excess(result)
        return (1 - self.omega) * residuals.sum(axis=1), self.omega * result.doubt

    def excess(self, result: Reconstruction) -> Floats:
        """Windows by tags: how far each residual exceeds its usual one."""
        return np.maximum(result.residuals - self.usual, 0) / (1 if self.spread is None else self.spread)

    def judge(self, rows: StandardRows, places: Ints) -> Reconstruction:
        shape, size = (len(places), len(self.assets)), BATCH_POINTS // self.frame.points
        result = Reconstruction(np.empty(shape), np.empty(len(places)), np.empty(shape))
        for first in range(0, len(places), size):
            batch = slice(first, first + size)
            windows = gather(rows, places[batch])
            windows[:, :, np.isnan(self.standard.mean)] = 0
            rebuilt, result.doubt[batch] = self.networks.judge(windows)
            errors = np.maximum(np.abs(windows - rebuilt) - rows.slack[places[batch]], 0)
            result.residuals[batch] = np.nansum(errors, axis=1) / np.maximum((errors >= 0).sum(axis=1), 1)
            result.rebuilt[batch] = rebuilt[:, -1]
        result.residuals[:, np.isnan(self.standard.mean)] = 0
        return result

    def _why(self, tag: int, observed: float, expected: float, residual: float) -> Reason:
        off, usual = (float(size * self.standard.scale[tag]) for size in (residual, self.usual[tag]))
        text = (
            f"off its reconstruction by {number(off, usual)} on average over "
            f"{describe_duration(self.frame.points * self.frame.stride * self.step)}, usually by {number(usual, off)}"
        )
        if np.isfinite(observed):
            text += f"; last read {number(observed, expected)} where {number(expected, observed)} was expected"
        return Reason(text, "poorly reconstructed")
