"""Tags that stop reporting, whatever the detector. docs/live.md states the rule."""

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mainswatch.evidence.arrays import Bools, Ints, Times
from mainswatch.evidence.clock import DAY, HOUR, describe_duration, to_datetime
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import STOPPED_PATTERN, Incident, Suspect
from mainswatch.evidence.wording import counted, listed

LEAST_TIME, LEAST_STEPS = 3 * HOUR, 3
"""A shorter gap is a hiccup. Where the history is short, a hundredth of it counts in place of the time."""
HABIT, HABIT_FACTOR = 2, 2
"""A tag's usual gap is its second longest in the history. It has stopped once a gap is twice as long."""
REPEAT_FACTOR, LONGEST_REPEAT = 1.5, 3 * DAY
"""A tag that stops again raises another incident only if it is out 1.5 times as long, or for 3 days."""
LONGEST_INCIDENT = DAY
"""An incident closes after this long, so that a dead sensor does not keep the plant in alarm."""
MANY = 3
"""From this many tags, the severity is medium."""


def runs_of(missing: Bools, carried: int) -> tuple[Ints, Ints]:
    """The first row and the end of each run of missing rows. One of `carried` rows was under way before these."""
    padded = np.concatenate([[carried > 0], missing, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    edges = np.append(-carried, edges) if carried else edges
    return edges[::2], edges[1::2]


class GapSurvey:
    """Goes through a history for each tag's usual gap."""

    def __init__(self, tags: int) -> None:
        self._longest, self._run = np.zeros((HABIT, tags), np.int64), np.zeros(tags, np.int64)
        self._heard = np.zeros(tags, bool)

    def add(self, chunk: Signals) -> None:
        missing = np.isnan(chunk.values)
        self._heard |= ~missing.all(axis=0)
        for tag in np.flatnonzero(missing.any(axis=0) | (self._run > 0)).tolist():
            firsts, ends = runs_of(missing[:, tag], int(self._run[tag]))
            lengths, over = ends - firsts, ends < len(chunk)
            self._run[tag] = lengths[~over].sum()
            self._longest[:, tag] = np.sort(np.append(self._longest[:, tag], lengths[over]))[-HABIT:]

    def usual_gaps(self) -> Ints:
        """In rows, or -1 for a tag that never had a reading."""
        return np.where(self._heard, np.sort(np.vstack([self._longest, self._run]), axis=0)[-HABIT], -1)


class Stop(NamedTuple):
    tag: int
    since: int
    resumed: int | None = None


@dataclass(frozen=True, eq=False)
class StopState:
    """For each tag, unless it says otherwise. Lengths are in rows."""

    unread: Ints
    """Since its last reading, or since the data began."""
    gap: Ints
    """The same without the detector's own outages, or -1 until its first reading."""
    since: Times
    """When that gap began."""
    allowed: Ints
    raised: int = 0
    """Of the open incident, as is `stops`."""
    stops: tuple[Stop, ...] = ()


@dataclass(frozen=True, eq=False)
class StoppedTags:
    names: tuple[str, ...]
    step: int
    usual_gaps: Ints
    """In rows, or -1 for a tag that is not expected to report."""
    history: int
    """Its length in nanoseconds."""

    def start(self) -> StopState:
        least = max(min(LEAST_TIME, self.history // 100) // self.step, LEAST_STEPS)
        unread, since = np.zeros((2, len(self.names)), np.int64)
        return StopState(unread, unread - 1, since, np.maximum(HABIT_FACTOR * self.usual_gaps, least))

    def silent(self, state: StopState, patience: int) -> list[str]:
        """The tags that have had no reading for `patience` nanoseconds, where that is not their habit."""
        overdue = state.unread > np.maximum(HABIT_FACTOR * self.usual_gaps, patience // self.step)
        return [self.names[tag] for tag in np.flatnonzero(overdue & (self.usual_gaps >= 0))]

    def feed(self, chunk: Signals, outage: Bools | None, state: StopState) -> tuple[list[Incident], StopState]:
        """Gives the incidents that closed. The rows of an `outage` are the detector's to report."""
        missing = np.isnan(chunk.values)
        unread = np.zeros_like(state.unread)
        if len(out := np.flatnonzero(missing[-1])):
            tail = missing[::-1, out]
            unread[out] = np.where(tail.all(axis=0), state.unread[out] + len(chunk), tail.argmin(axis=0))
        rows = slice(None) if outage is None or not outage.any() else ~outage
        events, state = self._events(chunk.times[rows], missing[rows], replace(state, unread=unread))
        closed = []
        for now, tag, since in sorted(events, key=lambda event: event[:2]):
            if state.stops and now >= self._deadline(state):
                closed.append(self.incident(state, now, chunk.zone))
                state = replace(state, stops=())
            if since is not None:
                others = tuple(stop for stop in state.stops if stop.tag != tag)
                state = replace(state, raised=state.raised if state.stops else now, stops=(*others, Stop(tag, since)))
                continue
            stops = tuple(s._replace(resumed=s.resumed or now) if s.tag == tag else s for s in state.stops)
            state = replace(state, stops=stops)
            if stops and all(stop.resumed for stop in stops):
                closed.append(self.incident(state, now, chunk.zone))
                state = replace(state, stops=())
        if state.stops and chunk.end >= self._deadline(state):
            return [*closed, self.incident(state, chunk.end, chunk.zone)], replace(state, stops=())
        return closed, state

    def incident(self, state: StopState, now: int, zone: str | None) -> Incident:
        """That of `state.stops`, as it stands `now`."""
        end, stops = min(now, self._deadline(state)), sorted(state.stops, key=lambda stop: (stop.since, stop.tag))
        names, share = [self.names[stop.tag] for stop in stops], float(f"{1 / len(stops):.3g}")
        lengths = [describe_duration((stop.resumed or end) - stop.since) for stop in stops]
        who = f"{counted(len(stops), 'tag')} ({listed(names, 3)})" if stops[1:] else names[0]
        summary = f"{who} stopped reporting, and so could not be judged"
        if end == self._deadline(state) and not all(stop.resumed for stop in stops):
            summary += "; this lasted, and is now set aside"
        return Incident(
            id=hashlib.sha256(f"{STOPPED_PATTERN} {state.raised} {self.names}".encode()).hexdigest()[:8],
            start=to_datetime(stops[0].since, zone),
            raised=to_datetime(state.raised, zone),
            end=to_datetime(end, zone),
            severity="medium" if len(stops) >= MANY else "low",
            peak_score=0.0,
            summary=summary,
            assets=tuple(
                Suspect(name, share, f"had no usable reading for {length}", STOPPED_PATTERN)
                for name, length in zip(names, lengths, strict=True)
            ),
            pattern=STOPPED_PATTERN,
        )

    def _deadline(self, state: StopState) -> int:
        return state.raised + max(LONGEST_INCIDENT, LEAST_STEPS * self.step)

    def _events(
        self, times: Times, missing: Bools, state: StopState
    ) -> tuple[list[tuple[int, int, int | None]], StopState]:
        """When each tag counted as stopped, with the start of its gap, and when it resumed, with None."""
        events: list[tuple[int, int, int | None]] = []
        if not len(times):
            return events, state
        gap, since, allowed = np.zeros_like(state.gap), state.since.copy(), state.allowed.copy()
        for tag in np.flatnonzero((missing.any(axis=0) | (state.gap > 0)) & (self.usual_gaps >= 0)).tolist():
            firsts, ends = runs_of(missing[:, tag], max(int(state.gap[tag]), 0))
            if state.gap[tag] < 0 and missing[0, tag]:  # what an export leaves out has not stopped
                gap[tag], firsts, ends = -int(ends[0] == len(times)), firsts[1:], ends[1:]
            for first, end in np.stack([firsts, ends], axis=1)[ends - firsts > allowed[tag]].tolist():
                if 0 <= (row := first + allowed[tag]) < end:
                    events.append((int(times[row]), tag, int(times[first] if first >= 0 else state.since[tag])))
                if row < end < len(times):
                    events.append((int(times[end]), tag, None))
                    allowed[tag] = max(allowed[tag], min(REPEAT_FACTOR * (end - first), LONGEST_REPEAT // self.step))
            if len(ends) and ends[-1] == len(times):
                gap[tag], since[tag] = ends[-1] - firsts[-1], times[firsts[-1]] if firsts[-1] >= 0 else since[tag]
        return events, replace(state, gap=gap, since=since, allowed=allowed)
