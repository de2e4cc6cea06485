"""The scorer state that models and stores of format 1 hold, and its migration."""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations.episodes import Patience
from mainswatch.detect.process.relations.fast.checks import CheckLinks
from mainswatch.detect.process.relations.fast.scoring import ScorerState
from mainswatch.evidence.arrays import Bools, Floats

WARNING = (
    "This model is of format 1, so it misses most lasting attacks on real plants, and cannot say what it guards. "
    "Learn it again to see more. In a site, delete its file, and the next run does so."
)


@dataclass(frozen=True, eq=False)
class Format1State:
    averages: Floats
    flared: Bools
    arrears: Floats
    """For each tag, the rows for which it has been to blame."""
    set_aside: Bools

    def migrated(self, links: CheckLinks, step: int, patience: Patience) -> ScorerState:
        state = ScorerState.none(self.averages.shape[-1], len(self.arrears))
        state.episodes.age[:] = self.arrears * step * ~self.set_aside
        state.suspended[links.check[np.repeat(self.set_aside, np.diff(links.edges))]] = patience.longest
        return state._replace(averages=self.averages, exceeded=self.flared)
