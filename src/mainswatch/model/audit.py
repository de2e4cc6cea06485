"""What a scan did not watch: assets that the data or the model lacks, and stretches that could not be judged."""

import numpy as np

from mainswatch.evidence.arrays import Bools, Times
from mainswatch.evidence.assets import NOUNS, asset_warnings, new_assets
from mainswatch.evidence.clock import HOUR, describe_duration, to_datetime, to_iso_period
from mainswatch.evidence.coverage import Coverage, Guard, Interval, Unwatched
from mainswatch.evidence.grid import Grid, Signals
from mainswatch.evidence.scores import Scores
from mainswatch.evidence.wording import counted, listed
from mainswatch.incidents.stopped import runs_of
from mainswatch.model.scanner import Step
from mainswatch.model.state import ModelState

BLIND_SHARE, BLIND_TIME, BLIND_STEPS = 0.05, 6 * HOUR, 3
"""A tag was not watched if it went unjudged for this share of a scan, or for this time and these steps on end."""
MOST_PERIODS = 20
"""How many gaps and outages a scan lists: the longest."""


class ScanAudit:
    """Whether the data is the model's own plant or fleet, and how much of it could be judged."""

    def __init__(self, model_state: ModelState, label: str, threshold: float) -> None:
        self._kind, self._known, self._step = (
            model_state.detector.kind,
            model_state.learned.assets,
            model_state.learned.step,
        )
        self._label, self._threshold, self._guards = label, threshold, model_state.learned.guards(threshold)
        self._new: list[str] | None = None
        self._unread = np.arange(len(self._known))
        self._windows = self._alarmed = 0
        self._told: dict[str, None] = {}
        self._caveats: dict[str, None] = {}
        self._blind = _BlindSpots(len(self._known), self._step) if self._kind == "process" else None
        self._fleet = model_state.learned.fleet_guards(threshold)
        self._without_balance = np.zeros(len(self._known), np.int64)
        """For each bulk meter, in windows."""
        self.first: int | None = None
        self.last: int | None = None

    def check(self, chunk: object) -> None:
        if self._new is not None or not isinstance(chunk, Grid):
            return
        self._new = new_assets(self._kind, self._known, chunk.names, self._label)

    def count(self, step: Step) -> None:
        if isinstance(step.chunk, Grid) and len(step.chunk) and len(self._unread):
            self._unread = self._unread[np.isnan(step.chunk.values[0, self._unread])]
            self._unread = self._unread[np.isnan(step.chunk.values[:, self._unread]).all(axis=0)]
        if self._blind and step.chunk:
            self._blind.see(step.chunk, step.scores)
        if step.scores:
            self._told.update(dict.fromkeys(step.scores.warnings))
            self._caveats.update(dict.fromkeys(step.scores.caveats))
            if self._kind == "meters" and step.scores.unjudged is not None:
                self._without_balance += step.scores.unjudged[:, : len(self._known)].sum(axis=0)
            self._windows += len(step.scores)
            self._alarmed += int((step.scores.total > self._threshold).sum())
            self.first = self.first or int(step.scores.times[0])
            self.last = int(step.scores.times[-1]) + self._step

    def warnings(self, zone: str | None) -> list[str]:
        found = list(self._told)
        if self._new is not None:
            ignored = {guard.name for guard in self._guards if guard.ignored}
            unread = [self._known[column] for column in self._unread if self._known[column] not in ignored]
            found += asset_warnings(self._kind, unread, self._new)
        if self._blind and (outages := self._blind.outages()):
            shown = [to_iso_period(since, until, zone) for since, until in outages]
            found.append(
                f"The data holds {counted(len(outages), 'data outage')}, in which many tags were frozen, zero or "
                f"missing at once and were not judged: {listed(shown, 3)}."
            )
        if not self._windows:
            found.append(f"Nothing was judged: the data fills no window of {describe_duration(self._step)}.")
        elif self._windows >= 100 and self._alarmed > 0.9 * self._windows:
            found.append(
                f"{self._alarmed / self._windows:.0%} of the data is in alarm. If the {NOUNS[self._kind][1]} or its "
                "units have changed since the model was learned, learn it again."
            )
        return found

    def coverage(self, zone: str | None) -> Coverage | None:
        """None for a network."""
        if self._blind is None:
            return self._fleet_coverage() if self._kind == "meters" else None
        guards = self._guards or [Guard(name) for name in self._known]
        reasons = [(guard, guard.unguarded or self._blind.why(tag)) for tag, guard in enumerate(guards)]
        unwatched = [Unwatched(guard.name, why) for guard, why in reasons if why and not guard.ignored]
        unwatched += [Unwatched(name, "the model does not know it") for name in self._new or ()]

        def periods(spans: list[tuple[int, int]]) -> tuple[Interval, ...]:
            return tuple(
                (to_datetime(since, zone), to_datetime(until, zone)) for since, until in sorted(spans[:MOST_PERIODS])
            )

        return Coverage(
            self._guards,
            tuple(unwatched),
            periods(self._blind.gaps()),
            periods(self._blind.outages()),
            tuple(self._caveats),
        )

    def _fleet_coverage(self) -> Coverage:
        """A few silent meters are part of any fleet's life, and have a warning of their own."""
        unwatched = [Unwatched(guard.name, guard.unguarded) for guard in self._fleet if guard.unguarded]
        if len(self._unread) >= BLIND_SHARE * len(self._known):
            unwatched.append(Unwatched(counted(len(self._unread), "meter"), "there were no readings"))
        for meter in np.flatnonzero(self._without_balance > min(BLIND_STEPS - 1, BLIND_SHARE * self._windows)):
            length = describe_duration(int(self._without_balance[meter]) * self._step)
            unwatched.append(Unwatched(self._known[meter], f"its group could not be compared with it for {length}"))
        return Coverage(unwatched=tuple(unwatched), caveats=tuple(self._caveats), fleet=self._fleet)


class _BlindSpots:
    """Counts the rows in which each tag of a plant went unjudged, and notes the gaps between rows."""

    def __init__(self, tags: int, step: int) -> None:
        self._step, self._rows = step, 0
        self._end: int | None = None
        self._missing, self._doubted, self._run, self._longest = np.zeros((4, tags), np.int64)
        self._gaps: list[tuple[int, int]] = []
        self._outages: list[tuple[int, int]] = []
        self._absent = 0

    def see(self, chunk: Signals, scores: Scores | None) -> None:
        blind = np.isnan(chunk.values)
        if blind.any():
            self._missing += blind.sum(axis=0)
        if scores and scores.unjudged is not None and scores.unjudged.any():
            self._doubted += (scores.unjudged & ~blind).sum(axis=0)
            blind |= scores.unjudged
        self._follow_runs(blind)
        ends = np.append(chunk.start if self._end is None else self._end, chunk.times[:-1] + self._step)
        self._absent += int((chunk.times - ends).sum())
        longest = np.argsort(ends - chunk.times, kind="stable")[:MOST_PERIODS]
        gaps = [(int(ends[row]), int(chunk.times[row])) for row in longest if chunk.times[row] > ends[row]]
        self._gaps = _longest_first([*self._gaps, *gaps])[:MOST_PERIODS]
        if scores and scores.outage is not None:
            self._note_outages(scores.times[scores.outage])
        self._rows, self._end = self._rows + len(chunk), chunk.end

    def why(self, tag: int) -> str | None:
        """Why the tag counts as not watched, if it does."""
        missing, doubted = int(self._missing[tag]), int(self._doubted[tag])
        if missing + doubted < BLIND_SHARE * self._rows and not self._is_long(int(self._longest[tag]) * self._step):
            return None
        if missing == self._rows:
            return "it had no readings"
        parts = [(missing, "had no readings"), (doubted, "was frozen or in a data outage")]
        return "it " + " and ".join(
            f"{what} for {describe_duration(rows * self._step)}" for rows, what in parts if rows
        )

    def gaps(self) -> list[tuple[int, int]]:
        """Those that matter, longest first."""
        much = self._absent >= BLIND_SHARE * (self._absent + self._rows * self._step)
        return [gap for gap in self._gaps if much or self._is_long(gap[1] - gap[0])]

    def outages(self) -> list[tuple[int, int]]:
        """Longest first. One of a row or two is a hiccup."""
        return _longest_first([span for span in self._outages if span[1] - span[0] >= BLIND_STEPS * self._step])

    def _is_long(self, time: int) -> bool:
        return time >= max(BLIND_TIME, BLIND_STEPS * self._step)

    def _follow_runs(self, blind: Bools) -> None:
        carried, self._run = self._run, np.zeros_like(self._run)
        for tag in np.flatnonzero(blind.any(axis=0)).tolist():
            firsts, ends = runs_of(blind[:, tag], int(carried[tag]))
            self._longest[tag] = max(self._longest[tag], (ends - firsts).max())
            self._run[tag] = (ends[-1] - firsts[-1]) * (ends[-1] == len(blind))

    def _note_outages(self, times: Times) -> None:
        for run in np.split(times, np.flatnonzero(np.diff(times) > self._step) + 1) if len(times) else ():
            since = self._outages.pop()[0] if self._outages and self._outages[-1][1] == run[0] else int(run[0])
            self._outages.append((since, int(run[-1]) + self._step))


def _longest_first(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    return sorted(spans, key=lambda span: (span[0] - span[1], span[0]))
