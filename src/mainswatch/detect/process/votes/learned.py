"""Scoring: p-values to votes, and votes to a decayed score."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mainswatch.detect.process.votes.features import FEATURES, NEVER, FeatureExtractor, FeatureState
from mainswatch.detect.process.votes.norms import FeatureNorms
from mainswatch.detect.process.votes.reasons import VoteReasons, summary
from mainswatch.detect.protocol import Learned
from mainswatch.detect.trees import TreeArrays
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Reason, Suspect
from mainswatch.evidence.scores import AlarmRules, Scores
from mainswatch.kernels import kernel

FADED = 1e-3
"""A vote that has decayed to less than this no longer blames its tag."""


@dataclass(frozen=True, eq=False)
class VotesMemory:
    recent: FeatureState
    tally: Floats
    """Features by tags: the decayed votes at `tick`."""
    tick: int


@dataclass(frozen=True, eq=False)
class LearnedVotes(Learned[Signals, VotesMemory]):
    assets: tuple[str, ...]
    step: int
    rules: AlarmRules
    extractor: FeatureExtractor
    norms: FeatureNorms
    p_min: float
    alpha: float
    """What is left of a vote after one step."""
    tree: TreeArrays | None = None
    """CART, which takes the place of the votes."""

    def __post_init__(self) -> None:
        tags = len(self.assets)
        if len(self.extractor.filtered) != tags or self.norms.mean.shape[1] != tags:
            raise ValueError("the features do not fit the tags")
        if not (0 < self.p_min < 1 and 0 <= self.alpha < 1) or (self.tree and self.tree.width != self.norms.mean.size):
            raise ValueError("the voting rules are not valid")

    def start(self) -> VotesMemory:
        return VotesMemory(self.extractor.start(), np.zeros(self.norms.mean.shape), NEVER)

    def verify(self, memory: VotesMemory) -> None:
        self.extractor.verify(memory.recent)
        if memory.tally.shape != self.norms.mean.shape or not np.isfinite(memory.tally).all():
            raise ValueError("the remembered votes do not fit the tags")

    def score(self, chunk: Signals, memory: VotesMemory) -> tuple[Scores, VotesMemory]:
        features, recent = self.extractor.extract(chunk, memory.recent)
        p, ticks = self.norms.p_values(features), chunk.times // self.step
        if self.tree is None:
            weights = tallies(p < self.p_min, ticks, self.alpha, memory.tally, memory.tick)
            total = weights.sum(axis=(0, 2))
        else:
            rows = tree_rows(features, self.norms)
            moved = self.tree.contributions(rows).reshape(len(chunk), *self.norms.mean.shape)
            total, weights = self.tree.predict(rows), np.maximum(moved, 0).transpose(1, 0, 2)
        if len(chunk):
            memory = VotesMemory(recent, weights[:, -1].copy(), int(ticks[-1]))
        blame, surprise = weights.sum(axis=0), -np.log10(p)
        lines = dict(zip(FEATURES, surprise, strict=True))
        lines["votes above this"] = np.broadcast_to(-np.log10(self.p_min), blame.shape)
        reasons = partial(VoteReasons, self.extractor, self.norms, self.step, self.p_min)
        scores = Scores(
            times=chunk.times,
            total=total,
            assets=self.assets,
            by_asset=np.where(blame > FADED, blame, 0),
            why=lambda row, tag: reasons(tag, features[:, row, tag], p[:, row, tag], weights[:, row, tag]).reason(),
            onset=chunk.times - self.extractor.window // 2 * self.step,
            observed=chunk.values,
            expected=np.broadcast_to(self.extractor.standard.mean, blame.shape),
            asset_curves={"p-values (-log10: higher is rarer)": lines},
        )
        return scores, memory

    def summarise(self, suspects: Sequence[Suspect], peak: Reason | None) -> Reason:
        return summary(suspects) if suspects else super().summarise(suspects, peak)


def tree_rows(features: Floats, norms: FeatureNorms) -> Floats:
    """A row of z-scores for each window. A feature that is missing or has no say is taken as usual."""
    z = np.nan_to_num((features - norms.mean[:, None]) / norms.spread[:, None])
    return z.transpose(1, 0, 2).reshape(features.shape[1], norms.mean.size)


@kernel
def tallies(votes: Bools | Ints, ticks: Ints, alpha: float, before: Floats, tick: int) -> Floats:
    """`score = alpha * previous + votes` along the middle axis. Votes go on decaying through a gap in time."""
    result = np.empty(votes.shape)
    for row in range(len(ticks)):
        kept = alpha ** float(ticks[row] - (ticks[row - 1] if row else tick))
        for group in range(votes.shape[0]):
            previous = result[group, row - 1] if row else before[group]
            for column in range(votes.shape[2]):
                left = kept * previous[column]
                result[group, row, column] = votes[group, row, column] + (left if left > 1e-12 else 0.0)
    return result
