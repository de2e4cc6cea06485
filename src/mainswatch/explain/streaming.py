"""Fusion for a stream that never ends: each incident is examined from the latest rows, and again as it grows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mainswatch.detect.protocol import Learned
from mainswatch.evidence.clock import to_nanos
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import FEED_PATTERNS, Incident
from mainswatch.evidence.scores import Scores
from mainswatch.explain.excerpts import CALM_ROWS, ExcerptCutter, excerpts_of, longest_excerpt
from mainswatch.explain.fusion import Rankings, examine, fuse

BLOCK_ROWS = 100
"""The detector's memory is kept only this often, as it may be far larger than a row."""
GROWTH = 2
"""An open incident is examined again when it has this many times the rows, so that all its examinations cost about
twice the last."""


@dataclass(frozen=True, eq=False)
class Examination:
    """Part of the store's format."""

    rows: int
    rankings: Rankings | None


@dataclass(eq=False)
class _RowBlock:
    memory: Any
    chunks: list[Signals] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(map(len, self.chunks))


class StreamingFusion:
    def __init__(self, learned: Learned[Any, Any], threshold: float) -> None:
        self._learned, self._threshold = learned, threshold
        self._blocks: list[_RowBlock] = []
        self._closed: list[Incident] = []
        """Those that lie within the blocks. Their windows are not calm."""
        self.examined: dict[str, Examination] = {}
        """By the id of each incident that is open, or has just closed."""

    def see(self, chunk: Signals, memory: Any, closed: Sequence[Incident], unclosed: Sequence[Incident]) -> None:
        """Take the next chunk, the memory before it, and the incidents that it closed and left open."""
        if not self._blocks or len(self._blocks[-1]) >= BLOCK_ROWS:
            self._blocks.append(_RowBlock(memory))
        self._blocks[-1].chunks.append(replace(chunk, values=chunk.values.copy()))
        self._examine(closed, unclosed, chunk)
        going = {incident.id for incident in (*closed, *unclosed)}
        self.examined = {key: examination for key, examination in self.examined.items() if key in going}
        kept = longest_excerpt(chunk) + CALM_ROWS
        while sum(map(len, self._blocks[1:])) >= kept:
            del self._blocks[0]
        first = self._blocks[0].chunks[0].start
        self._closed = [found for found in (*self._closed, *closed) if to_nanos(found.end, chunk.zone) > first]

    def explained(self, incident: Incident) -> Incident:
        """By its latest examination, if it has had one."""
        examination = self.examined.get(incident.id)
        return incident if examination is None else fuse(incident, examination.rankings)

    def _examine(self, closed: Sequence[Incident], unclosed: Sequence[Incident], chunk: Signals) -> None:
        if not (going := {found.id for found in (*closed, *unclosed) if found.pattern not in FEED_PATTERNS}):
            return
        every = [found for found in (*self._closed, *closed, *unclosed) if found.pattern not in FEED_PATTERNS]
        every.sort(key=lambda incident: incident.raised)
        first, due = self._blocks[0].chunks[0].start, dict[str, int]()
        for excerpt in excerpts_of(every, chunk):
            key, rows = excerpt.incident.id, (excerpt.until - max(excerpt.since, first)) // chunk.step
            before = self.examined[key].rows if key in self.examined else 0
            complete = excerpt.incident in closed or rows >= longest_excerpt(chunk)
            if key in going and rows > before and (complete or rows >= GROWTH * before):
                due[key] = rows
        for excerpt, calm in ExcerptCutter(self._learned, every, self._threshold).cut(self._replay()) if due else ():
            if (key := excerpt.incident.id) in due:
                self.examined[key] = Examination(due[key], examine(self._learned, excerpt, calm, self._threshold))

    def _replay(self) -> Iterator[tuple[Signals, Any, Scores]]:
        for block in self._blocks:
            rows = Signals.join(block.chunks)
            yield rows, block.memory, self._learned.score(rows, block.memory)[0]
