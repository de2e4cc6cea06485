"""Alarmed windows to incidents, the same however the scores are cut into chunks."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mainswatch.detect.protocol import Learned
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.clock import EARLIEST, LATEST, describe_duration, to_datetime
from mainswatch.evidence.incident import CONTROL_PATTERN, OUTAGE_PATTERN, Command, Incident, Reason, Severity, Suspect
from mainswatch.evidence.scores import EpisodeWindow, Scores, SparseScores
from mainswatch.evidence.wording import listed
from mainswatch.incidents.commands import listing_commands, with_commands
from mainswatch.incidents.ranking import Blame, ranked_suspects, tally
from mainswatch.incidents.reviewed import Reviewed

MOST_TALLIED = 2000
"""How many assets one incident keeps a running sum for."""
MOST_TOLD = 3
"""Of the assets that were set aside, how many get a sentence."""
SPREADING = 3
"""An incident in which this many assets have alarmed takes in all others that do."""
LEAST_RECOVERY = 2
"""A recovery is reported from this many windows on."""
MEDIUM, HIGH = 1.5, 4.0
"""Severity, as the peak score over the threshold."""


@dataclass(eq=False)
class Alarm:
    """An incident that has not closed yet."""

    start: int
    raised: int
    end: int
    peak: float
    described: Reason | None = None
    blamed: dict[str, Blame] = field(default_factory=dict)
    members: dict[str, int] = field(default_factory=dict)
    """Where incidents can overlap: each asset that has alarmed in this one, and the end of its latest alarm."""
    set_aside: dict[str, tuple[int, str]] = field(default_factory=dict)
    """The assets that the detector set aside during it: when it last did, and a sentence that says so."""
    commands: tuple[Command, ...] = ()
    reviewed: Reviewed | None = None
    """Set while it has a mark."""
    episode: str | None = None
    """Its key, where the detector gives episodes."""
    rank: int = 0
    """How many other open incidents were raised in the same window before it."""


class Tracker:
    """Follows one stream of scores. All that it remembers is `alarms` and `closed_until`."""

    def __init__(self, learned: Learned[Any, Any], detector: str, threshold: float) -> None:
        self.learned = learned
        self.threshold = threshold
        self._alarms: list[Alarm] = []
        self._unnamed: dict[Alarm, tuple[Scores, Ints]] = {}
        """The window that names each alarm's assets. Another may yet take its place, so they are not looked up
        early."""
        self.closed_until: int | None = None
        self.renewed: frozenset[str] = frozenset()
        """The ids of reviewed incidents that have had new evidence since. Whoever acts on them clears this."""
        self._identity = hashlib.sha256("\n".join([detector, *sorted(map(asset_key, learned.assets))]).encode())

    @property
    def alarms(self) -> list[Alarm]:
        """Oldest first. There is at most one, unless the detector gives episodes or its rules have `separate_after`."""
        for alarm, (scores, window) in self._unnamed.items():
            alarm.blamed = {}
            tally(alarm.blamed, scores, scores.cells(window))
        self._unnamed = {}
        return self._alarms

    @alarms.setter
    def alarms(self, alarms: list[Alarm]) -> None:
        self._alarms, self._unnamed = alarms, {}

    def feed(self, scores: Scores, zone: str | None) -> list[Incident]:
        """Take the next scores, and give the incidents that they closed."""
        closed = []
        rules, alarmed = self.learned.rules, np.flatnonzero(scores.total > self.threshold)
        if scores.episodes is not None:
            closed += self._feed_by_episode(scores, scores.episodes, zone)
        elif len(alarmed) and rules.separate_after is not None:
            closed += self._feed_by_asset(scores, alarmed, zone)
        elif len(alarmed):
            for run in np.split(alarmed, np.flatnonzero(np.diff(scores.times[alarmed]) > self._reach) + 1):
                closed += self.advance(int(scores.times[run[0]]), zone)
                alarm = self._alarms[0] if self._alarms else self._open(scores, int(run[0]), True)
                self._extend(alarm, scores, run, scores.total[run], None)
        if len(scores):
            closed += self.advance(int(scores.times[-1]) + self.learned.step, zone)
        return closed

    def advance(self, now: int, zone: str | None) -> list[Incident]:
        """Close the incidents that no window from `now` on could join."""
        wait = max(self.learned.rules.bridge, self.learned.rules.recurrence)
        if all(now - alarm.end <= wait for alarm in self._alarms):
            return []
        over = sorted((alarm for alarm in self.alarms if now - alarm.end > wait), key=lambda alarm: alarm.end)
        self.alarms, self.closed_until = [alarm for alarm in self._alarms if now - alarm.end <= wait], over[-1].end
        return [self._incident(alarm, zone) for alarm in over]

    def close(self, zone: str | None) -> list[Incident]:
        return self.advance(LATEST, zone)

    def current(self, zone: str | None) -> list[Incident]:
        """The open incidents as they stand."""
        return [self._incident(alarm, zone) for alarm in self.alarms]

    def identify(self, alarm: Alarm) -> str:
        """The id of its incident."""
        identity = self._identity.copy()
        identity.update(f"{alarm.raised}{'+' * alarm.rank}".encode())
        return identity.hexdigest()[:8]

    def review(self, alarm: Alarm) -> None:
        """From now on, look out for new evidence in it."""
        if alarm.reviewed is None:
            alarm.reviewed = Reviewed.of(
                alarm.blamed, alarm.members, alarm.commands, self.learned.guards(self.threshold)
            )

    def dismiss(self, alarm: Alarm, zone: str | None) -> Incident:
        """Close an incident now."""
        self.alarms = [other for other in self.alarms if other is not alarm]
        self.closed_until = max(self.closed_until or EARLIEST, alarm.end)
        return self._incident(alarm, zone)

    @property
    def _reach(self) -> int:
        """Alarmed windows that start no further apart than this are one run."""
        return self.learned.step + self.learned.rules.bridge

    def _feed_by_episode(self, scores: Scores, episodes: Sequence[EpisodeWindow], zone: str | None) -> list[Incident]:
        """An alarm without a key was stored before detectors gave any, and goes on with the first episode."""
        closed = []
        for episode in (episode for episode in episodes if episode.score > self.threshold):
            own = episode.scores(scores)
            closed += self.advance(int(own.times[0]), zone)
            if (alarm := next((a for a in self._alarms if a.episode in (episode.key, None)), None)) is None:
                alarm = self._open(own, 0, True)
                alarm.rank = sum(other.raised == alarm.raised for other in self._alarms) - 1
            alarm.episode = episode.key
            self._extend(alarm, own, np.array([0]), own.total, None)
        return closed

    def _feed_by_asset(self, scores: Scores, alarmed: Ints, zone: str | None) -> list[Incident]:
        """An asset alarms where its own score passes the threshold, or it leads an alarmed window.

        It is given to an incident whenever it starts to alarm, and stays there until it stops.
        """
        cells = scores.cells(alarmed)
        if not len(cells.values):
            return []
        if scores.own_scores is not None:
            cells = replace(cells, values=scores.own_scores[cells.windows, cells.assets])
        firsts = np.flatnonzero(np.diff(cells.windows, prepend=-1))
        lead = np.repeat(np.lexsort((-cells.values, cells.windows))[firsts], np.diff(firsts, append=len(cells.values)))
        leads = lead == np.arange(len(lead))
        alarming, times = leads | (cells.values > self.threshold), scores.times[cells.windows]
        starts = _run_starts(cells, times, alarming, self._reach)
        edges = np.searchsorted(cells.windows, np.unique(cells.windows[starts])).tolist()
        owners: dict[int, Alarm] = {}
        closed = []
        for first, end in zip(edges, [*edges[1:], len(lead)], strict=True):
            closed += self.advance(int(times[first]), zone)
            beginning = first + np.flatnonzero(starts[first:end])
            for cell in sorted(beginning.tolist(), key=lambda cell: -cells.values[cell]):
                known = self._home_of(scores.assets[cells.assets[cell]], int(times[cell]))
                owners[int(cells.assets[cell])] = known or self._open(scores, int(cells.windows[cell]), leads[cell])
            part = np.arange(first, end)
            # Blame that raises no alarm by itself goes with its window's lead.
            through = cells.assets[np.where(alarming[part], part, lead[part])]
            present = np.unique(through).tolist()
            for alarm in self._alarms:
                if len(own := part[np.isin(through, [asset for asset in present if owners[asset] is alarm])]):
                    self._take(alarm, scores, cells.part(own), alarming[own], leads[own])
        return closed

    def _home_of(self, asset: str, now: int) -> Alarm | None:
        """The open incident that an asset belongs to, if it starts to alarm now."""
        rules = self.learned.rules
        going = [alarm for alarm in reversed(self._alarms) if now - alarm.end <= rules.bridge]
        young = [alarm for alarm in reversed(self._alarms) if now - alarm.raised <= (rules.separate_after or 0)]
        choices = [
            *(alarm for alarm in going if now - alarm.members.get(asset, EARLIEST) <= rules.bridge),
            *(alarm for alarm in going if asset in alarm.members),
            *(alarm for alarm in self._alarms if asset in _principals(alarm)),
            *(alarm for alarm in going if now - alarm.raised <= rules.bridge or _spreads(alarm)),
            *(
                alarm
                for alarm in going
                if alarm in young and not alarm.members.keys().isdisjoint(self.learned.related(asset))
            ),
            *(
                alarm
                for alarm in young
                if any(blame.reason.pattern == CONTROL_PATTERN for blame in alarm.blamed.values())
            ),
        ]
        return choices[0] if choices else None

    def _take(self, alarm: Alarm, scores: Scores, cells: SparseScores, alarming: Bools, leads: Bools) -> None:
        windows, firsts = np.unique(cells.windows, return_index=True)
        levels = np.maximum.reduceat(np.where(leads, scores.total[cells.windows], cells.values), firsts)
        assets, places = np.unique(cells.assets[alarming][::-1], return_index=True)
        ends = scores.times[cells.windows[alarming][::-1][places]] + self.learned.step
        alarm.members.update(zip((scores.assets[asset] for asset in assets), ends.tolist(), strict=True))
        self._extend(alarm, scores, windows, levels, cells)

    def _open(self, scores: Scores, window: int, leading: bool) -> Alarm:
        """`scores.onset` tells of the window's strongest evidence, so it holds only for a `leading` asset."""
        raised = int(scores.times[window])
        onset = min(int(scores.onset[window]), raised) if leading and scores.onset is not None else raised
        self._alarms.append(Alarm(max(onset, self.closed_until or EARLIEST), raised, raised, -np.inf))
        return self._alarms[-1]

    def _extend(self, alarm: Alarm, scores: Scores, run: Ints, levels: Floats, cells: SparseScores | None) -> None:
        """Add the windows `run`, with these scores. `cells` is the blame that falls to `alarm`, unless all does."""
        rules = self.learned.rules
        alarm.end = int(scores.times[run[-1]]) + self.learned.step
        peak = int(run[np.argmax(levels)])
        higher = levels.max() > alarm.peak
        if higher:
            alarm.peak = float(levels.max())
            alarm.described = scores.describe(peak) if scores.describe else None
        if scores.commands:
            alarm.commands = with_commands(alarm.commands, scores.commands(run))
        if reviewed := alarm.reviewed:
            own = np.bincount(run, levels, len(scores)).astype(np.float64)
            same = reviewed.covers_blame(scores, cells or scores.cells(run), own, self.threshold)
            if not (same and reviewed.covers(alarm.members, alarm.commands)):
                self.renewed, alarm.reviewed = self.renewed | {self.identify(alarm)}, None
        if rules.naming == "summed":
            cells = cells or scores.cells(run)
            tally(alarm.blamed, scores, cells, MOST_TALLIED, alarm.raised, rules.onset_half_life)
            for item in scores.set_aside:
                if ((cells.windows == item.window) & (cells.assets == item.asset)).any():
                    alarm.set_aside[scores.assets[item.asset]] = (
                        int(scores.times[item.window]),
                        item.sentence(scores.assets),
                    )
        elif rules.naming == "latest" or higher:
            self._unnamed[alarm] = scores, run[-1:] if rules.naming == "latest" else np.array([peak])

    def _incident(self, alarm: Alarm, zone: str | None) -> Incident:
        suspects = self._suspects(alarm)
        story = self.learned.bound(self.learned.summarise(suspects, alarm.described), alarm.start, alarm.end)
        story = listing_commands(story, alarm.commands)
        summary, details = story.text, story.details
        if alarm.set_aside:
            sentences = [sentence for _, sentence in alarm.set_aside.values()][:MOST_TOLD]
            details = {**details, "set_aside": list(alarm.set_aside), "outcome": " ".join(sentences)}
            # Where other checks went on alarming for the prime suspect, it was not setting aside that ended this.
            prime = suspects[0].name
            if alarm.members.get(prime, alarm.end) - alarm.set_aside.get(prime, (EARLIEST,))[0] <= self._reach:
                summary += "; this lasted, and is now set aside"
        if self.learned.rules.naming == "summed" and alarm.set_aside.keys().isdisjoint(_principals(alarm)):
            details = {**details, **self._recovery(alarm, zone)}
        return Incident(
            id=self.identify(alarm),
            start=to_datetime(alarm.start, zone),
            raised=to_datetime(alarm.raised, zone),
            end=to_datetime(alarm.end, zone),
            severity=severity_of(alarm.peak, self.threshold),
            peak_score=float(f"{alarm.peak:.4g}"),
            summary=summary,
            assets=suspects,
            pattern=story.pattern,
            details=details,
        )

    def _recovery(self, alarm: Alarm, zone: str | None) -> dict[str, str]:
        """The details of an incident that went on after its main suspects were last at fault."""
        causes = {name: blame.activity.last_at_fault for name, blame in _principals(alarm).items()}
        step, lasts = self.learned.step, [last for last in causes.values() if last is not None]
        if not lasts or len(lasts) < len(causes) or alarm.end - (ended := max(lasts) + step) < LEAST_RECOVERY * step:
            return {}
        text = (
            f"The fault in {listed(sorted(causes), 3)} seems to have stopped. The last "
            f"{describe_duration(alarm.end - ended)} of the incident were the plant, or its score, settling."
        )
        return {"cause_ended": to_datetime(ended, zone).isoformat(), "recovery": text}

    def _suspects(self, alarm: Alarm) -> tuple[Suspect, ...]:
        return ranked_suspects(alarm.blamed, self.learned.rules)


def severity_of(peak: float, threshold: float) -> Severity:
    return "high" if peak >= HIGH * threshold else "medium" if peak >= MEDIUM * threshold else "low"


def _principals(alarm: Alarm) -> dict[str, Blame]:
    """The assets with at least half the blame of the prime suspect."""
    most = max((blame.total for blame in alarm.blamed.values()), default=0)
    return {name: blame for name, blame in alarm.blamed.items() if round(blame.total / most, 9) >= 0.5}


def _spreads(alarm: Alarm) -> bool:
    """Whether the process itself is disturbed, and not one sensor or feed, so that more assets may follow."""
    blames = filter(None, map(alarm.blamed.get, alarm.members))
    return sum(blame.reason.pattern != OUTAGE_PATTERN for blame in blames) >= SPREADING


def _run_starts(cells: SparseScores, times: Ints, alarming: Bools, reach: int) -> Bools:
    """The alarming cells whose asset did not alarm within `reach` before, as far as these cells show."""
    order = np.flatnonzero(alarming)[np.argsort(cells.assets[alarming], kind="stable")]
    starts = np.zeros(len(times), bool)
    starts[order] = np.append(True, (np.diff(cells.assets[order]) != 0) | (np.diff(times[order]) > reach))
    return starts
