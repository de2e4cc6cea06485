"""One pass over evidence, chunk by chunk. Scans of files, drills and live watches all go through here."""

import copy
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mainswatch.errors import InputError
from mainswatch.evidence.base import Evidence, asset_key
from mainswatch.evidence.clock import describe_duration
from mainswatch.evidence.grid import Fleet, Grid
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.scores import Scores
from mainswatch.incidents.tracker import Alarm, Tracker
from mainswatch.model.archive import read_archive, write_archive
from mainswatch.model.codec import Member, decode, encode
from mainswatch.model.knowledge import Knowledge


@dataclass(frozen=True)
class Step:
    """What one chunk brought."""

    chunk: Any
    """The chunk as the detector saw it, or None for the last step, which scores what was held back."""
    memory: Any
    """The detector's memory before it."""
    scores: Scores | None
    closed: list[Incident]


@dataclass(frozen=True)
class _Position:
    start: int | None
    end: int | None
    zone: str | None
    newcomers: tuple[str, ...]
    alarm: Alarm | None
    closed_until: int | None
    later_alarms: tuple[Alarm, ...] = ()


class Scanner:
    """Feed it chunks in time order, and it gives scores and incidents."""

    def __init__(self, knowledge: Knowledge, false_alarms: str | None = None) -> None:
        self.knowledge = knowledge
        self.tracker = Tracker(knowledge.learned, knowledge.detector.name, knowledge.limit(false_alarms))
        self.start: int | None = None
        self.end: int | None = None
        self.zone: str | None = None
        self._memory: Any = None
        self._roster = knowledge.learned.assets
        self._last_names = self._roster

    @property
    def open_incidents(self) -> list[Incident]:
        return self.tracker.current(self.zone)

    def steps(self, recording: Recording[Any]) -> Iterator[Step]:
        """Go through a whole recording, to its end."""
        for chunk in recording:
            yield self.feed(chunk)
        yield self.finish()

    def feed(self, chunk: Evidence) -> Step:
        """Score the next chunk. Data that follows the model's history goes on from the memory of it."""
        knowledge = self.knowledge
        if chunk.kind != knowledge.detector.kind:
            raise InputError(f"This is {chunk.kind} data, but the model is for {knowledge.detector.kind} data.")
        if isinstance(chunk, Grid):
            if not len(chunk):
                return Step(chunk, self._memory, None, [])
            chunk = self._align(chunk)
        if self.start is None:
            follows = chunk.start >= knowledge.origin.end
            self.start, self._memory = chunk.start, knowledge.memory if follows else knowledge.learned.start()
        before = self._memory
        scores, self._memory = knowledge.learned.score(chunk, before)
        self.end, self.zone = chunk.end, chunk.zone
        return Step(chunk, before, scores, self.tracker.feed(scores, self.zone))

    def finish(self) -> Step:
        """The data has ended: score what was held back, and close the open incident."""
        scores = None if self.start is None else self.knowledge.learned.finish(self._memory)
        closed = [] if scores is None else self.tracker.feed(scores, self.zone)
        return Step(None, self._memory, scores, closed + self.tracker.close(self.zone))

    def fork(self) -> "Scanner":
        """A scanner that goes on from here by itself, leaving this one as it is."""
        twin = copy.copy(self)
        twin.tracker = copy.copy(self.tracker)
        twin.tracker.alarms = copy.deepcopy(self.tracker.alarms)
        return twin

    def checkpoint(self) -> bytes:
        """All that this scanner remembers, for `resume`."""
        newcomers = self._roster[len(self.knowledge.learned.assets) :]
        alarms, closed_until = self.tracker.alarms, self.tracker.closed_until
        first = alarms[0] if alarms else None
        position = _Position(self.start, self.end, self.zone, newcomers, first, closed_until, tuple(alarms[1:]))
        members: dict[str, Member] = {}
        state = {"position": encode(position, members, "position"), "memory": encode(self._memory, members, "memory")}
        stream = io.BytesIO()
        write_archive(stream, {"state.json": state}, members)
        return stream.getvalue()

    def resume(self, checkpoint: bytes) -> None:
        """Go on from a checkpoint of the same model. A damaged one raises one of `archive.DAMAGE`."""
        documents, members = read_archive(io.BytesIO(checkpoint))
        state, learned = documents["state.json"], self.knowledge.learned
        position = decode(_Position, state["position"], members)
        self._memory = None
        if position.start is not None:
            self._memory = decode(type(learned.start()), state["memory"], members)
            learned.verify(self._memory)
        self.start, self.end, self.zone = position.start, position.end, position.zone
        self._roster = self._last_names = learned.assets + position.newcomers
        self.tracker.alarms = [position.alarm, *position.later_alarms] if position.alarm else []
        self.tracker.closed_until = position.closed_until

    def _align(self, chunk: Grid) -> Grid:
        if chunk.step != (step := self.knowledge.origin.step or chunk.step):
            raise InputError(
                f"The data has a step of {describe_duration(chunk.step)}, but the model learned a step of "
                f"{describe_duration(step)}. Read it with the model's step."
            )
        if isinstance(chunk, Fleet) and chunk.names != self._last_names:
            known = set(map(asset_key, self._roster))
            self._roster += tuple(sorted((n for n in chunk.names if asset_key(n) not in known), key=asset_key))
            self._last_names = chunk.names
        return chunk.select(self._roster)
