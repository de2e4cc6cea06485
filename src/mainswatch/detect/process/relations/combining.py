"""One score for each row and each tag, from the three groups of checks."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from mainswatch.detect.process.relations import causes
from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.fast.rows import FastScores
from mainswatch.detect.process.relations.lasting.departures import LEAST_BASELINE_DAYS
from mainswatch.detect.process.relations.lasting.rows import LastingScores
from mainswatch.detect.process.relations.levels import REFERENCE
from mainswatch.detect.process.relations.near_replay import NearReplayScores
from mainswatch.detect.process.relations.replay import ReplayMatches
from mainswatch.detect.process.relations.single.rows import TagScores
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import Scores, SetAside

NO_BASELINE = (
    f"No data of the week before was at hand, so for the first {LEAST_BASELINE_DAYS} days a slow drift had to be "
    "larger to be seen. To avoid that, include those earlier days."
)
LEARN_AGAIN = "Mend it, or learn again if the change is meant."
TIED = 0.2
"""Tags with this share of the highest blame are about equally suspect."""
STILL = 0.5
"""A departure of fewer standard deviations than this is no movement."""


class GroupScores(Protocol):
    """What one group of checks makes of a chunk."""

    total: Floats

    def by_tag(self, rows: Ints) -> Floats:
        """These rows by tags."""

    def cause_weights(self, rows: Ints) -> Floats:
        """The same cells: one of the weights in `causes`."""

    def onsets(self, rows: Ints) -> Times: ...

    def set_aside(self) -> list[SetAside]: ...

    def why(self, row: int, tag: int) -> Reason: ...


def combine(
    checks: Checks,
    chunk: Signals,
    matches: ReplayMatches,
    single: TagScores | None,
    fast: FastScores,
    lasting: LastingScores | None,
    floor: float,
) -> Scores:
    """A row, and a tag in it, scores the highest that any group gave it.

    A row's score is shared out as blame by its tags' own scores. No tag is blamed at or below `floor`.
    """
    groups: list[GroupScores] = [group for group in (single, fast, lasting) if group]
    totals = np.stack([group.total for group in groups])
    total, onset, expected = totals.max(axis=0), chunk.times.copy(), fast.expected
    blame, own, weights = np.zeros((3, *chunk.values.shape), np.float32)
    hot = np.flatnonzero(total > floor)
    by_group = np.stack([group.by_tag(hot) for group in groups])
    by_group[totals[:, hot] <= floor] = 0
    # Only the fast checks share one score among several tags. Elsewhere, a tag that does not alarm is a bystander.
    own_alarm = by_group >= np.minimum(total[hot], REFERENCE).astype(np.float32)[:, None]
    own_alarm[groups.index(fast)] = True
    by_group *= own_alarm
    if lasting:
        places, tags = np.nonzero(by_group.argmax(axis=0) == len(groups) - 1)
        expected[hot[places], tags] = lasting.expected(hot[places], tags)
    onset[hot] = np.choose(totals[:, hot].argmax(axis=0), [group.onsets(hot) for group in groups])
    if single:
        groups.append(NearReplayScores(checks, chunk, matches, total, hot, by_group.max(axis=0)))
        by_group = np.concatenate([by_group, groups[-1].by_tag(hot)[None]])
    own[hot] = by_group.max(axis=0)
    blame[hot] = own[hot] * (total[hot] / np.maximum(own[hot].sum(axis=1), 1e-9))[:, None]
    evidence = by_group * np.stack([group.cause_weights(hot) for group in groups])
    if lasting:
        evidence[groups.index(fast)] *= _tie_breaks(fast.by_tag(hot), fast.cause_weights(hot), lasting.movements(hot))
    weights[hot] = evidence.max(axis=0) / own[hot].max(axis=1, keepdims=True, initial=floor)

    def why(row: int, tag: int) -> Reason:
        reason = groups[evidence[:, np.searchsorted(hot, row), tag].argmax()].why(row, tag)
        finite = {key: fact for key, fact in reason.details.items() if not isinstance(fact, float) or np.isfinite(fact)}
        return replace(reason, details=finite)

    set_aside = sorted(item for group in groups for item in group.set_aside())
    warnings = [f"{item.sentence(chunk.names)} {LEARN_AGAIN}" for item in set_aside]
    return Scores(
        chunk.times, total, chunk.names, blame, why,
        onset=onset, observed=chunk.values, expected=expected, own_scores=own, cause_weights=weights,
        warnings=tuple(warnings), set_aside=set_aside,
        caveats=(NO_BASELINE,) if lasting and lasting.without_baseline else (),
        unjudged=single.blank if single else None, outage=single.outage if single else None,
    )  # fmt: skip


def _tie_breaks(blame: Floats, weights: Floats, movements: Floats) -> Floats:
    """A broken balance blames all its tags alike. Of those, the one that has itself moved the most is the cause."""
    tied = (blame > TIED * blame.max(axis=1, keepdims=True, initial=0)) & (weights == causes.INCONSISTENT)
    tied &= ~np.isnan(movements)
    moved = np.where(tied, np.maximum(movements, STILL), 0)
    return np.where(tied, moved / moved.max(axis=1, keepdims=True, initial=STILL), 1)
