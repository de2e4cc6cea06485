"""Which tags to blame: those whose correction would mend the most broken checks, and break no sound ones."""

from typing import NamedTuple

import numpy as np

from mainswatch.detect.process.relations.fast.checks import PROOF, CheckLinks
from mainswatch.detect.process.relations.fast.ewma import CLIP, NOTABLE, EwmaParameters, score_of, worst_time_scale
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.kernels import helper, subroutine

MOST_FAULTS = 3
"""How many separate faults one row is searched for."""
PENALTY = 0.35
"""The attribution penalty: what a tag's blame loses for a sound check that its error should have broken."""
SHARPENING = 6
"""The sharpening exponent: the higher it is, the less blame goes to the runners-up."""


class RowScores(NamedTuple):
    total: Floats
    blame: Floats
    """Rows by tags, as are the rest. A row's blame sums to its total, and that of a disobedient switch comes on top."""
    check: Ints
    """The broken check that is the best evidence against a blamed tag."""
    time_scale: Ints
    """The time scale on which that check is farthest off."""
    average: Floats
    """Its average on that scale."""

    @classmethod
    def empty(cls, rows: int, tags: int) -> "RowScores":
        cells = (rows, tags)
        notes = np.empty(cells, np.int32), np.empty(cells, np.int8), np.empty(cells, np.float32)
        return cls(np.empty(rows), np.zeros(cells, np.float32), *notes)


@helper
def attribute(
    measured: Floats,
    scores: Floats,
    joint: float,
    averages: Floats,
    parameters: EwmaParameters,
    links: CheckLinks,
    result: RowScores,
    row: int,
) -> None:
    """Fill in `row` of `result`. The best fault explains its checks away, and the search goes on in what is left.

    `joint` is what `scores` come to together.
    """
    blame, left = result.blame[row], scores.copy()
    gains = np.zeros(len(blame))
    edges, linked, claims = links.edges, links.check, links.claim
    for fault in range(MOST_FAULTS):
        best, winner = 0.0, 0
        for tag in range(len(blame)):
            gains[tag] = at_most = 0.0
            for link in range(edges[tag], edges[tag + 1]):
                at_most += max(left[linked[link]] - NOTABLE / 2, 0.0) * claims[link]
            if at_most * PROOF <= best / 2:  # it cannot be among the blamed, so skip the full sum
                continue
            gains[tag], check = _explained_by(tag, measured, scores, left, averages, parameters, links)
            if gains[tag] > best:
                best, winner = gains[tag], tag
            if check >= 0 and blame[tag] == 0:
                _note_evidence(tag, check, averages, parameters, result, row)
        if best <= (NOTABLE if fault else 0):
            break
        for tag in range(len(blame)):
            if gains[tag] > best / 2:
                blame[tag] += gains[tag] * (gains[tag] / best) ** SHARPENING
        for link in range(links.edges[winner], links.edges[winner + 1]):
            left[links.check[link]] = 0
    whole = np.float32(0)
    for tag in range(len(blame)):
        whole += blame[tag]
    for tag in range(len(blame)):
        blame[tag] *= result.total[row] / max(whole, 1e-9)
    # A disobedient switch soon breaks more checks of its driver than of its own, which must not explain it away.
    for control, switch in enumerate(links.control_switches):
        check = len(scores) - len(links.control_switches) + control
        if scores[check] > NOTABLE:
            blame[switch] = max(blame[switch], result.total[row] * scores[check] / joint)
            _note_evidence(switch, check, averages, parameters, result, row)


@subroutine
def _note_evidence(
    tag: int, check: int, averages: Floats, parameters: EwmaParameters, result: RowScores, row: int
) -> None:
    time_scale = worst_time_scale(parameters, averages, check)
    result.check[row, tag], result.time_scale[row, tag] = check, time_scale
    result.average[row, tag] = averages[time_scale, check]


@subroutine
def _explained_by(
    tag: int,
    measured: Floats,
    scores: Floats,
    left: Floats,
    averages: Floats,
    parameters: EwmaParameters,
    links: CheckLinks,
) -> tuple[float, int]:
    """How much of what is `left` the tag would explain, and the check that says so best (or -1)."""
    own = range(links.edges[tag], links.edges[tag + 1])
    gain, strongest, evidence, clearest, sizing = 0.0, 0.0, -1, 0.0, -1
    for link in own:
        score, claim = left[links.check[link]], links.claim[link]
        if score > NOTABLE / 2:
            gain += (score - NOTABLE / 2) * claim
            if score * claim**3 > strongest:
                strongest, evidence = score * claim**3, link
            if links.most[link] > 0 and score * claim > clearest:
                clearest, sizing = score * claim, link
    if evidence < 0:
        return 0.0, -1
    if links.claim[evidence] == PROOF:
        return gain * PROOF, links.check[evidence]
    if sizing >= 0:
        check = links.check[sizing]
        clipped = abs(measured[check]) > parameters.most[check]
        off = measured[check] if clipped else averages[worst_time_scale(parameters, averages, check), check]
        error = abs(off) / links.most[sizing]
        for link in own:
            check = links.check[link]
            if not np.isnan(measured[check]):
                size = min(error * links.least[link] * parameters.inverse_scale[0, check], CLIP)
                gain -= PENALTY * max(score_of(size, parameters.inverse_ceiling[0, check]) - 2 * scores[check], 0)
    return max(gain, strongest / 100), links.check[evidence]
