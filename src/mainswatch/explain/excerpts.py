"""Cuts the opening of each incident out of a replayed scan, with all that is needed to score it again."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mainswatch.detect.protocol import Learned
from mainswatch.evidence.arrays import Bools, Floats, Times
from mainswatch.evidence.clock import LATEST, to_nanos
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.scores import Scores, SparseScores

Replay = Iterable[tuple[Signals, Any, Scores]]
"""Each chunk of a scan, the detector's memory before it, and its scores."""

MOST_ROWS, FEWEST_ROWS, MOST_CELLS = 1000, 100, 200_000
CALM_ROWS = 250
MOST_WAITING = 16
"""How many excerpts may wait for enough calm rows to compare them with."""


@dataclass(frozen=True, eq=False)
class Judged:
    """Scored windows. Where a detector expects nothing, `expected` is NaN."""

    times: Times
    total: Floats
    losses: Floats
    """Each tag's residual as the detector measures it, so that tags of any unit compare."""
    observed: Floats
    expected: Floats

    @classmethod
    def of(cls, scores: Scores) -> "Judged":
        shape, losses = (len(scores), len(scores.assets)), scores.by_asset
        if isinstance(losses, SparseScores):
            cells, losses = losses, np.zeros(shape)
            losses[cells.windows, cells.assets] = cells.values
        observed, expected = (np.full(shape, np.nan) if x is None else x for x in (scores.observed, scores.expected))
        return cls(scores.times, scores.total, losses, observed, expected)

    def rows(self, which: Any) -> "Judged":
        return Judged(*(array[which] for array in vars(self).values()))

    def then(self, later: "Judged") -> "Judged":
        return Judged(*map(np.concatenate, zip(vars(self).values(), vars(later).values(), strict=True)))


@dataclass(eq=False)
class Excerpt:
    """The rows from an incident's onset on, up to a bound."""

    incident: Incident
    since: int
    raised: int
    until: int
    memory: Any = None
    """The detector's memory before the first row."""
    parts: list[Signals] = field(default_factory=list)
    foreign: frozenset[str] = frozenset()
    """The tags that are to blame for other incidents at the same time, and not for this one."""

    @classmethod
    def of(cls, incident: Incident, like: Signals) -> "Excerpt":
        longest = longest_excerpt(like) * like.step
        start, raised, end = (to_nanos(moment, like.zone) for moment in (incident.start, incident.raised, incident.end))
        since = max(start, raised - longest // 2)
        return cls(incident, since, raised, min(end, since + longest))


def longest_excerpt(like: Signals) -> int:
    """In rows."""
    return min(max(MOST_CELLS // len(like.names), FEWEST_ROWS), MOST_ROWS)


def excerpts_of(incidents: Sequence[Incident], like: Signals) -> list[Excerpt]:
    """Without their rows. Where incidents overlap, the earlier one's excerpt ends when the later one is raised."""
    excerpts = [Excerpt.of(incident, like) for incident in incidents]
    for earlier, later in pairwise(excerpts):
        earlier.until = min(earlier.until, later.raised)
        later.since = max(later.since, earlier.until)
    going: list[Incident] = []
    for excerpt in excerpts:
        going = [*(other for other in going if other.end > excerpt.incident.raised), excerpt.incident]
        named = [{suspect.name for suspect in incident.assets} for incident in going]
        excerpt.foreign = frozenset().union(*named[:-1]) - named[-1]
    return excerpts


class ExcerptCutter:
    """Gives each incident's excerpt with the latest calm windows, whatever the chunks of the replay."""

    def __init__(self, learned: Learned[Any, Any], incidents: Sequence[Incident], threshold: float) -> None:
        self._learned, self._incidents, self._threshold = learned, incidents, threshold
        self._coming: deque[Excerpt] = deque()
        self._waiting: list[Excerpt] = []
        self._calm: Judged | None = None

    def cut(self, replay: Replay) -> Iterator[tuple[Excerpt, Judged]]:
        for chunk, memory, scores in replay:
            if self._calm is None:
                self._coming.extend(excerpts_of(self._incidents, chunk))
                self._calm = Judged.of(scores).rows(slice(0))
            yield from self._cut_chunk(chunk, memory, Judged.of(scores))
            if not self._coming and not self._waiting:
                return
        self._waiting += [excerpt for excerpt in self._coming if excerpt.parts]
        yield from self._release()

    def _cut_chunk(self, chunk: Signals, memory: Any, judged: Judged) -> Iterator[tuple[Excerpt, Judged]]:
        remembered = noted = chunk.start
        while self._coming and (excerpt := self._coming[0]).since < chunk.end:
            self._note_calm(judged, noted, noted := excerpt.since)
            part = chunk.between(excerpt.since, excerpt.until)
            if len(part) and not excerpt.parts:
                if len(before := chunk.between(remembered, excerpt.since)):
                    memory, remembered = self._learned.score(before, memory)[1], excerpt.since
                excerpt.memory = memory
            if len(part):
                excerpt.parts.append(replace(part, values=part.values.copy()))  # lets go of the chunk
            if excerpt.until > chunk.end:
                return
            noted = excerpt.until
            self._waiting.append(self._coming.popleft())
            if (self._calm and len(self._calm.times) >= CALM_ROWS) or len(self._waiting) >= MOST_WAITING:
                yield from self._release()
        self._note_calm(judged, noted, LATEST)

    def _note_calm(self, judged: Judged, since: int, until: int) -> None:
        calm: Bools = (judged.times >= since) & (judged.times < until) & (judged.total <= self._threshold)
        if self._calm and calm.any():
            self._calm = self._calm.then(judged.rows(np.flatnonzero(calm)[-CALM_ROWS:])).rows(slice(-CALM_ROWS, None))

    def _release(self) -> Iterator[tuple[Excerpt, Judged]]:
        while self._waiting and self._calm:
            if (excerpt := self._waiting.pop(0)).parts:
                yield excerpt, self._calm
