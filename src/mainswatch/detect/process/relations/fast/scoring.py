"""From how far off each equation and rule is to one score for each row: the fast checks."""

from typing import NamedTuple

import numpy as np

from mainswatch.detect.process.relations.episodes import Episodes, Patience, follow_episode
from mainswatch.detect.process.relations.fast.attribution import RowScores, attribute
from mainswatch.detect.process.relations.fast.checks import CheckLinks
from mainswatch.detect.process.relations.fast.ewma import NOTABLE, EwmaParameters, score_checks
from mainswatch.detect.process.relations.fast.scales import RATES
from mainswatch.detect.process.relations.levels import CERTAIN
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.clock import DAY, HOUR
from mainswatch.kernels import helper, inlined, kernel, subroutine

JOINT = 0.25
"""A row scores what its worst check does, plus this share of how far every other is past `NOTABLE`."""
LONG_GAP = 32
"""After a gap of more steps than this, the averages start afresh."""
BIAS_TIME = 7 * DAY
"""The time constant with which a sound equation's bias follows its residual through the seasons."""
RECOVERY = 14
"""The bias of an equation that is set aside follows this many times as fast, so that it fits again in a few days."""
PRINCIPAL = 0.25
"""A tag is in alarm if it takes this share of an alarmed row's blame."""
_VECTOR = 32


class Weighting(NamedTuple):
    """How much the fast checks count on this plant."""

    checks: Floats
    """For each check. It is below one for a check that broke again and again in the history."""
    total: float
    """For the row's score: the reference, over the threshold that kept these checks to their share of the budget."""
    bias_rate: float
    """Per row."""


class ScorerState(NamedTuple):
    """What scoring carries from row to row. It is brought up to date in place."""

    averages: Floats
    """Time scales by checks."""
    exceeded: Bools
    """Time scales by checks: whether the average has been far off since it was last calm."""
    scores: Floats
    """Each check's in the last row."""
    bias: Floats
    """For each check. Only equations have one."""
    suspended: Floats
    """For each check of a tag that was set aside, for how many more nanoseconds it must hold before it counts again."""
    episodes: Episodes

    @classmethod
    def none(cls, checks: int, tags: int) -> "ScorerState":
        shape, (scores, bias) = (len(RATES), checks), np.zeros((2, checks), np.float32)
        return cls(
            np.zeros(shape, np.float32), np.zeros(shape, bool), scores, bias, np.zeros(checks), Episodes.none(tags)
        )

    def set_aside(self, tag: int, links: CheckLinks, patience: Patience) -> None:
        checks = links.check[links.edges[tag] : links.edges[tag + 1]]
        self.suspended[checks] = np.maximum(self.suspended[checks], 2 * patience.recurrence)
        self.episodes.end(tag)


def bias_rate(step: int) -> float:
    """Per row. On slow data, the bias is still an average of as many rows as a week has hours."""
    return min(step, HOUR) / BIAS_TIME


@kernel
def score_frame(
    measured: Floats,
    gaps: Ints,
    step: int,
    parameters: EwmaParameters,
    links: CheckLinks,
    weighting: Weighting,
    floor: float,
    patience: Patience,
    state: ScorerState,
    result: RowScores,
) -> list[tuple[int, int, float]]:
    """Score a frame's rows in order, and blame tags where the score is above `floor`.

    Gives the row and the tag of each episode that ended by setting the tag aside, and its age. `measured` loses its
    bias.
    """
    checks, ended = measured.shape[1], [(0, 0, 0.0)][:0]
    counting, over = np.empty(checks, np.float32), np.empty(checks, np.bool_)
    weights = np.empty(checks, np.float32)
    for check in range(checks):
        weights[check] = weighting.checks[check] * (state.suspended[check] == 0)
    bits = counting.view(np.int32)  # scores are never negative, so they order as integers do, and those vectorise
    stirring = troubled = True
    for row in range(len(measured)):
        stirring = _score_row(measured[row], gaps[row], parameters, links, weighting.bias_rate, state, over, stirring)
        for check in range(checks):
            counting[check] = state.scores[check] * weights[check]
        highest = np.int32(0)
        for check in range(checks):
            highest = max(highest, bits[check])
        joint = joint_score(counting, np.int32(highest).view(np.float32))
        result.total[row] = total = weighting.total * joint
        if total > floor:
            attribute(measured[row], counting, joint, state.averages, parameters, links, result, row)
        if troubled or total > patience.level:
            troubled = _follow_episodes(row, gaps[row], step, links, patience, state, result, ended)
            for check in range(checks):
                weights[check] = weighting.checks[check] * (state.suspended[check] == 0)
    return ended


@subroutine
def joint_score(scores: Floats, highest: np.float32) -> float:
    if highest <= NOTABLE:
        return float(highest)
    others = float(NOTABLE) - float(highest)
    for check in range(len(scores)):
        others += max(scores[check] - NOTABLE, 0)
    return float(highest) + JOINT * max(others, 0.0)


@kernel
def note_peaks(
    measured: Floats,
    gaps: Ints,
    parameters: EwmaParameters,
    links: CheckLinks,
    bias_rate: float,
    state: ScorerState,
    places: Ints,
    peaks: Floats,
) -> None:
    """Score a frame of the history, and raise `peaks[places[row]]` to each row's scores."""
    over, stirring = np.empty(measured.shape[1], np.bool_), True
    for row in range(len(measured)):
        stirring = _score_row(measured[row], gaps[row], parameters, links, bias_rate, state, over, stirring)
        peak, scores = peaks[places[row]], state.scores
        for check in range(len(scores)):
            peak[check] = max(peak[check], scores[check])


@inlined
def _score_row(
    measured: Floats,
    gap: int,
    parameters: EwmaParameters,
    links: CheckLinks,
    bias_rate: float,
    state: ScorerState,
    over: Bools,
    stirring: bool,
) -> bool:
    """Bring `state.scores` up to this row. `stirring`, which it gives anew, says whether any rule's average is alive.

    Rules nearly always hold, and while they all do and have long done, there is nothing to work out for them.
    """
    averages, checks = state.averages, len(measured)
    equations = max(min(-(-links.equations // _VECTOR) * _VECTOR, checks), 0)  # and the few rules that fill a vector
    if gap > LONG_GAP:
        averages[:] = 0
    _remove_bias(measured, links.equations, parameters.most, np.float32(bias_rate), state)
    for check in range(checks - equations):
        stirring |= abs(measured[equations + check]) > 0
    score_checks(measured, checks if stirring else equations, parameters, averages, state.exceeded, over, state.scores)
    if stirring:
        stirring = False
        for scale in range(len(RATES)):
            for check in range(checks - equations):
                stirring |= averages[scale, equations + check] != 0
    return stirring


@inlined
def _remove_bias(measured: Floats, equations: int, most: Floats, rate: np.float32, state: ScorerState) -> None:
    """A residual counts from its bias or from zero, whichever is nearer. A broken equation's bias stands still."""
    zero, fast = np.float32(0), min(np.float32(RECOVERY) * rate, np.float32(1))
    biases, scores, suspended = state.bias, state.scores, state.suspended
    for check in range(equations):
        residual, bias = measured[check], biases[check]
        off, bound = residual - bias, max(most[check], abs(bias))
        measured[check] = off if abs(off) < abs(residual) else residual
        move = rate * min(max(off, -bound), bound) if scores[check] <= NOTABLE else zero
        move = fast * off if suspended[check] > 0 else move
        biases[check] = bias + (move if off == off else zero)


@helper
def _follow_episodes(
    row: int,
    gap: int,
    step: int,
    links: CheckLinks,
    patience: Patience,
    state: ScorerState,
    result: RowScores,
    ended: list[tuple[int, int, float]],
) -> bool:
    """Set aside the tags whose episodes end, and take back the checks that hold. Says whether any is still followed."""
    troubled, total = False, result.total[row]
    for check in range(len(state.suspended)):
        if state.suspended[check]:
            broken = state.scores[check] > NOTABLE
            state.suspended[check] = patience.longest if broken else max(state.suspended[check] - step, 0)
            troubled = True
    for tag in range(result.blame.shape[1]):
        wrong = result.blame[row, tag] > PRINCIPAL * total
        if wrong or state.episodes.age[tag]:
            follow_episode(state.episodes, tag, 0.0, (gap - 1.0) * step, patience)
            age = follow_episode(state.episodes, tag, total * wrong, float(step), patience)
            if age:
                ended.append((row, tag, age))
                result.total[row] = max(result.total[row], CERTAIN)
                for link in range(links.edges[tag], links.edges[tag + 1]):
                    state.suspended[links.check[link]] = max(
                        state.suspended[links.check[link]], 2 * patience.recurrence
                    )
            troubled = True
    return troubled
