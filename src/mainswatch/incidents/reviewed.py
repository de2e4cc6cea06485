"""What an open incident held when someone marked it, so that new evidence can be told from more of the same."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.coverage import Guard
from mainswatch.evidence.incident import Command
from mainswatch.evidence.scores import Scores, SparseScores
from mainswatch.incidents.ranking import Blame, deviations, weigh

GROWTH = 2.0
"""A mark covers each asset's blame up to this many times the highest that it had."""


@dataclass(frozen=True)
class Reviewed:
    peaks: dict[str, float]
    bounds: dict[str, float]
    """How far each asset may read from what is expected. Scores level off, so they alone would miss a larger attack."""
    members: tuple[str, ...]
    commands: tuple[Command, ...]

    @classmethod
    def of(
        cls, blamed: Mapping[str, Blame], members: Iterable[str], commands: tuple[Command, ...], guards: Iterable[Guard]
    ) -> Self:
        bounds = {g.name: GROWTH * blamed[g.name].deviation + g.offset for g in guards if g.offset and g.name in blamed}
        return cls({name: blame.peak for name, blame in blamed.items()}, bounds, tuple(members), commands)

    def covers_blame(self, scores: Scores, cells: SparseScores, levels: Floats, threshold: float) -> bool:
        """False if the blame that it does not cover would alarm by itself. `levels` are for all windows of `scores`."""
        strength = weigh(scores, cells)[1]
        assets, places = np.unique(cells.assets, return_inverse=True)
        names = [scores.assets[asset] for asset in assets.tolist()]
        if (deviations(scores, cells) > np.array([self.bounds.get(name, np.inf) for name in names])[places]).any():
            return False
        known = np.array([self.peaks.get(name, 0.0) for name in names])[places]
        beyond = np.where(strength > GROWTH * known, strength - known, 0)
        whole, new = (np.bincount(cells.windows, part, len(levels)) for part in (strength, beyond))
        return not (levels * new > threshold * whole).any()

    def covers(self, members: Iterable[str], commands: Iterable[Command]) -> bool:
        """False if another asset has begun to alarm, or another command was sent."""
        known = {replace(command, count=0) for command in self.commands}
        return set(members) <= set(self.members) and all(replace(sent, count=0) in known for sent in commands)
