"""One pass over evidence, chunk by chunk. Scans of files, drills and live watches all go through here."""

import copy
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mainswatch.errors import InputError
from mainswatch.evidence.base import Evidence, asset_key
from mainswatch.evidence.clock import HOUR, describe_duration
from mainswatch.evidence.grid import Fleet, Grid, Signals
from mainswatch.evidence.incident import Incident, Suspect
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.scores import Scores
from mainswatch.evidence.wording import listed
from mainswatch.incidents.events import principals_of
from mainswatch.incidents.offset import OffsetState, describe_offset, follow_offset
from mainswatch.incidents.stopped import StoppedTags, StopState
from mainswatch.incidents.tracker import Alarm, Tracker
from mainswatch.model.archive import read_archive, write_archive
from mainswatch.model.codec import Member, decode, encode
from mainswatch.model.state import ModelState

MOST_ACCEPTED, ACCEPT_AFTER = 3, 2 * HOUR
"""A change can be accepted if it is of this few tags, once it has lasted long enough for its size to be known."""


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
    stops: StopState | None = None
    offset: OffsetState | None = None


class Scanner:
    """Feed it chunks in time order, and it gives scores and incidents."""

    def __init__(self, model_state: ModelState, false_alarms: str | None = None, doubt_clock: bool = False) -> None:
        """`doubt_clock` looks for a clock offset even in data without a zone."""
        self.model_state, self._doubt_clock = model_state, doubt_clock
        self.tracker = Tracker(model_state.learned, model_state.detector.name, model_state.threshold(false_alarms))
        self.start: int | None = None
        self.end: int | None = None
        self.zone: str | None = None
        self._memory: Any = None
        self._roster = model_state.learned.assets
        self._last_names = self._roster
        self._stopped = _stopped_tags(model_state)
        self._stops = self._stopped.start() if self._stopped else None
        self._offset: OffsetState | None = None

    @property
    def open_incidents(self) -> list[Incident]:
        return self.tracker.current(self.zone) + self._open_stop()

    @property
    def openings(self) -> list[int]:
        """When each open incident was raised."""
        stop = [self._stops.raised] if self._stops and self._stops.stops else []
        return [alarm.raised for alarm in self.tracker.alarms] + stop

    def visits(self, most: int) -> tuple[Suspect, ...]:
        """The single assets that are most worth a visit, as things stand."""
        return () if self._memory is None else self.model_state.learned.visits(self._memory, self._roster, most)

    def silent_assets(self, patience: int) -> list[str]:
        """A plant's tags that have had no reading for this long, on the data's clock."""
        return self._stopped.silent(self._stops, patience) if self._stopped and self._stops else []

    def clock_warnings(self, zone_given: bool) -> list[str]:
        if self._offset and self._offset.told and self._offset.shift:
            return [f"{describe_offset(self._offset.shift)}."]
        if (
            zone_given
            or self.zone is None
            or self.model_state.origin.zone
            or self.model_state.detector.kind == "network"
        ):
            return []
        return [
            f"The model learned from times without a zone, but these are in {self.zone}. If its history was in "
            "another zone, the time of day is misread. Give the history's zone as --timezone."
        ]

    def steps(self, recording: Recording[Any]) -> Iterator[Step]:
        """Go through a whole recording, to its end."""
        for chunk in recording:
            yield self.feed(chunk)
        yield self.finish()

    def feed(self, chunk: Evidence) -> Step:
        """Score the next chunk. Data that follows the model's history goes on from the memory of it."""
        model_state = self.model_state
        if chunk.kind != model_state.detector.kind:
            raise InputError(f"This is {chunk.kind} data, but the model is for {model_state.detector.kind} data.")
        closed: list[Incident] = []
        if isinstance(chunk, Grid):
            if not len(chunk):
                return Step(chunk, self._memory, None, [])
            chunk = self._align(chunk)
            if (profile := model_state.daily_profile) and (chunk.zone or self._doubt_clock):
                chunk, closed, self._offset = follow_offset(profile, chunk, self._offset or OffsetState.none(profile))
        if self.start is None:
            follows = chunk.start >= model_state.origin.end
            self.start, self._memory = chunk.start, model_state.memory if follows else model_state.learned.start()
        before = self._memory
        scores, self._memory = model_state.learned.score(chunk, before)
        self.end, self.zone = chunk.end, chunk.zone
        if self._stopped and self._stops and isinstance(chunk, Signals):
            over, self._stops = self._stopped.feed(chunk, scores.outage, self._stops)
            closed += over
        return Step(chunk, before, scores, self.tracker.feed(scores, self.zone) + closed)

    def finish(self) -> Step:
        """The data has ended: score what was held back, and close the open incident."""
        scores = None if self.start is None else self.model_state.learned.finish(self._memory)
        closed = [] if scores is None else self.tracker.feed(scores, self.zone)
        closed += self.tracker.close(self.zone) + self._open_stop()
        self._stops = self._stops and replace(self._stops, stops=())
        return Step(None, self._memory, scores, closed)

    def accept(self, alarm: Alarm) -> Incident | None:
        """Take the lasting change behind an open incident as normal, and close it. None if there is none to take."""
        learned, now = self.model_state.learned, self.end or 0
        incident = self.tracker.current(self.zone)[self.tracker.alarms.index(alarm)]
        going = {name for name, end in alarm.members.items() if now - end <= learned.rules.bridge}
        suspects = [suspect for suspect in principals_of(incident) if suspect.name in going]
        if not 0 < len(suspects) <= MOST_ACCEPTED or now - alarm.start < ACCEPT_AFTER:
            return None
        if (memory := learned.accept(self._memory, suspects, alarm.start)) is None:
            return None
        self._memory, incident = memory, self.tracker.dismiss(alarm, self.zone)
        names = [suspect.name for suspect in suspects]
        outcome = (
            f"It was marked benign, so the readings of {listed(names)} are taken as normal at their present level."
        )
        return replace(incident, details={**incident.details, "set_aside": names, "outcome": outcome})

    def fork(self) -> "Scanner":
        """A scanner that goes on from here by itself, leaving this one as it is."""
        twin, alarms = copy.copy(self), copy.deepcopy(self.tracker.alarms)
        twin.tracker = copy.copy(self.tracker)
        twin.tracker.alarms = alarms
        return twin

    def checkpoint(self) -> bytes:
        """All that this scanner remembers, for `resume`."""
        newcomers = self._roster[len(self.model_state.learned.assets) :]
        alarms, closed_until = self.tracker.alarms, self.tracker.closed_until
        first = alarms[0] if alarms else None
        later = tuple(alarms[1:])
        position = _Position(
            self.start, self.end, self.zone, newcomers, first, closed_until, later, self._stops, self._offset
        )
        members: dict[str, Member] = {}
        state = {"position": encode(position, members, "position"), "memory": encode(self._memory, members, "memory")}
        stream = io.BytesIO()
        write_archive(stream, {"state.json": state}, members)
        return stream.getvalue()

    def resume(self, checkpoint: bytes) -> None:
        """Go on from a checkpoint of the same model. A damaged one raises one of `archive.DAMAGE`."""
        documents, members = read_archive(io.BytesIO(checkpoint))
        state, learned = documents["state.json"], self.model_state.learned
        position = decode(_Position, state["position"], members)
        self._memory = None
        if position.start is not None:
            self._memory = decode(type(learned.start()), state["memory"], members)
            learned.verify(self._memory)
        self.start, self.end, self.zone = position.start, position.end, position.zone
        self._roster = self._last_names = learned.assets + position.newcomers
        self.tracker.alarms = [position.alarm, *position.later_alarms] if position.alarm else []
        self.tracker.closed_until = position.closed_until
        self._stops, self._offset = position.stops or self._stops, position.offset

    def _open_stop(self) -> list[Incident]:
        if self._stopped and self._stops and self._stops.stops and self.end is not None:
            return [self._stopped.incident(self._stops, self.end, self.zone)]
        return []

    def _align(self, chunk: Grid) -> Grid:
        if chunk.step != (step := self.model_state.origin.step or chunk.step):
            raise InputError(
                f"The data has a step of {describe_duration(chunk.step)}, but the model learned a step of "
                f"{describe_duration(step)}. Read it with the model's step."
            )
        if isinstance(chunk, Fleet) and chunk.names != self._last_names:
            known = set(map(asset_key, self._roster))
            self._roster += tuple(sorted((n for n in chunk.names if asset_key(n) not in known), key=asset_key))
            self._last_names = chunk.names
        return chunk.select(self._roster)


def _stopped_tags(model_state: ModelState) -> StoppedTags | None:
    """Single meters fall silent all the time, so a fleet's silence is left to its detector."""
    origin, names = model_state.origin, model_state.learned.assets
    if model_state.detector.kind != "process" or origin.step is None:
        return None
    gaps = np.zeros(len(names), np.int64) if model_state.usual_gaps is None else model_state.usual_gaps
    ignored = np.isin(names, [guard.name for guard in model_state.guards() if guard.ignored])
    return StoppedTags(names, origin.step, np.where(ignored, -1, gaps), origin.end - origin.start)
