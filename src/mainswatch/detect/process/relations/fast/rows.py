"""The fast checks, applied to a chunk: equations, rules and replay matches, averaged over a few rows."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations import causes
from mainswatch.detect.process.relations.episodes import Patience
from mainswatch.detect.process.relations.fast.attribution import RowScores
from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.fast.ewma import EwmaParameters
from mainswatch.detect.process.relations.fast.scoring import ScorerState, Weighting, score_frame
from mainswatch.detect.process.relations.frame import Frame, LastRow
from mainswatch.detect.process.relations.levels import REFERENCE
from mainswatch.detect.process.relations.reasons import CheckExplainer
from mainswatch.detect.process.relations.replay import ReplayMatches
from mainswatch.detect.process.relations.tags import MOVING
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import EARLIEST
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import SetAside

CLEARLY_OFF = 3.0
"""In residual scales."""
LONGEST_ONSET = 32
"""How many steps before an alarm its onset may be placed."""


@dataclass(frozen=True, eq=False)
class FastChecks:
    checks: Checks
    parameters: EwmaParameters
    weighting: Weighting
    floor: float
    """No tag is blamed for a lower score."""
    patience: Patience


class FastScores:
    """One chunk under the fast checks. `last`, `state` and `calm_until` are for the rows that follow."""

    def __init__(
        self,
        model: FastChecks,
        chunk: Signals,
        matches: ReplayMatches,
        last: LastRow,
        state: ScorerState,
        calm_until: int,
    ) -> None:
        checks, self._chunk = model.checks, chunk
        self.last, self.state = last, deepcopy(state)
        self.total: Floats = np.empty(len(chunk))
        self._blame = np.zeros(chunk.values.shape, np.float32)
        self._causes = np.zeros(chunk.values.shape, np.float32)
        self.expected = np.empty(chunk.values.shape)
        self._explainer = CheckExplainer(checks, chunk, matches)
        self._ended: list[tuple[int, int, float]] = []
        settings = (model.parameters, checks.links, model.weighting, model.floor, model.patience)
        for rows, frame, measured in checks.measure_all(chunk, last, matches.changes):
            checks.expect(frame, measured, self.expected[rows])
            result = RowScores.empty(*frame.values.shape)
            ended = score_frame(measured, frame.gaps, chunk.step, *settings, self.state, result)
            self._ended += [(rows.start + row, tag, age) for row, tag, age in ended]
            self.total[rows], self.last = result.total, frame.last()
            if len(hot := np.flatnonzero(result.total > model.floor)):
                self._blame[rows.start + hot] = result.blame[hot]
                self._causes[rows.start + hot] = _cause_weights(checks, frame, result, hot)
                _prefer_own_equations(model, measured, result, hot)
                self._explainer.note(rows.start, frame, measured, result, hot)
        calm = np.where(self.total <= model.weighting.total * REFERENCE / 2, chunk.times + chunk.step, EARLIEST)
        self._calm = np.maximum.accumulate(np.append(calm_until, calm))
        self.calm_until = int(self._calm[-1])

    def by_tag(self, rows: Ints) -> Floats:
        return self._blame[rows]

    def cause_weights(self, rows: Ints) -> Floats:
        return self._causes[rows]

    def onsets(self, rows: Ints) -> Times:
        times = self._chunk.times[rows]
        onsets: Times = np.clip(self._calm[rows], times - LONGEST_ONSET * self._chunk.step, times)
        return onsets

    def set_aside(self) -> list[SetAside]:
        return [
            SetAside(*ended, "its equations and rules are set aside until they hold again") for ended in self._ended
        ]

    def why(self, row: int, tag: int) -> Reason:
        return self._explainer.why(row, tag)


def _prefer_own_equations(model: FastChecks, measured: Floats, result: RowScores, hot: Ints) -> None:
    """Where a tag's own equation is clearly off, it explains the blame better than that of another tag does."""
    places, tags = np.nonzero(result.blame[hot])
    rows, own, equations = hot[places], model.checks.best_equations[tags], model.checks.equations
    evidence, off = result.check[rows, tags], measured[rows, own]
    foreign = evidence < len(equations)
    foreign[foreign] = equations.target[evidence[foreign]] != tags[foreign]
    better = foreign & (own >= 0) & (np.abs(off) * model.parameters.inverse_scale[0, own] > CLEARLY_OFF)
    cells = rows[better], tags[better]
    result.check[cells], result.time_scale[cells], result.average[cells] = own[better], 0, off[better]


def _cause_weights(checks: Checks, frame: Frame, result: RowScores, hot: Ints) -> Floats:
    check = np.where(result.blame[hot] > 0, result.check[hot], 0)
    resting = checks.tags.discrete | (frame.states[hot] != MOVING) | (frame.values[hot] == 0)
    stuck = resting & (check >= checks.first_flatline) & (check < checks.first_replay)
    rare = checks.tags.rare[np.arange(len(checks.tags)), frame.states[hot]] & (frame.states[hot] >= 0)
    return np.where(stuck, np.where(rare, causes.UNPRECEDENTED, causes.UNUSUAL), checks.cause_weights[check])
