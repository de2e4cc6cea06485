"""Scored days, gathered into `Scores`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mainswatch.detect.meters.days import day_starts
from mainswatch.detect.meters.profiles import wording
from mainswatch.detect.meters.profiles.naming import LABELS
from mainswatch.detect.meters.profiles.scoring import ScoredDay
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.groups import Groups
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import EpisodeWindow, Scores

_EVIDENCE = ("meters lowered", "meters raised", "meters silent")
RESTARTING = (
    "For a week after a gap in the data or a long incident, the baselines restarted, and an attack had to be larger."
)
NO_BALANCE = (
    "On some days a group could not be compared with its bulk meter, because that meter or too many of the group's "
    "gave no readings. A theft there had to be larger."
)


class DailyScores:
    """Collects the days of one chunk."""

    def __init__(self, names: tuple[str, ...], zone: str | None, unit: str | None, groups: Groups | None) -> None:
        self._names, self._zone, self._unit, self._groups = names, zone, unit, groups
        self._days: list[ScoredDay] = []
        self._episodes: list[EpisodeWindow] = []
        self._warnings: list[str] = []

    def add(self, day: ScoredDay) -> None:
        """Keep what the scores need of a day, but not its episodes, whose tallies are large."""
        for episode in day.episodes:
            reasons = wording.MeterReasons(episode, day.usual, self._unit)
            self._note(episode.key, episode.peak, episode.onset, episode.labelling.strength, reasons.why)
        for found in day.imbalances:
            assert self._groups is not None
            blame = (np.arange(len(self._names)) == found.meter).astype(np.float32)
            reason = wording.imbalance(found, day.day, self._groups, self._unit)
            self._note(f"balance {found.group}", found.score, found.onset, blame, _always(reason))
        self._warnings += [wording.acceptance(e, day.day) for e in day.accepted if not e.forming(day.day)]
        self._days.append(replace(day, episodes=(), accepted=()))

    def scores(self) -> Scores:
        days, meters = self._days, len(self._names)
        observed = 24 * _rows([day.use for day in days], meters)
        expected = 24 * _rows([day.expected for day in days], meters)
        evidence = _rows([day.support.scores.max(axis=1) for day in days], LABELS)
        times, blame = (
            day_starts(np.array([day.day for day in days], dtype=np.int64), self._zone),
            np.zeros_like(observed),
        )
        onsets = times.copy()
        for episode in self._episodes:
            blame[episode.window] += episode.blame
            onsets[episode.window] = min(onsets[episode.window], episode.onset)
        unjudged = np.zeros(observed.shape, bool)
        for row, day in zip(unjudged, days, strict=True):
            row[list(day.unjudged)] = True
        caveats = {RESTARTING: any(day.restarting for day in days), NO_BALANCE: any(day.unjudged for day in days)}
        return Scores(
            times=times,
            total=np.array([day.total for day in days]),
            assets=self._names,
            by_asset=blame,
            why=self._why,
            onset=onsets,
            observed=observed,
            expected=expected,
            curves={
                "Evidence of each day": dict(zip(_EVIDENCE, evidence.T, strict=True)),
                f"Daily use of the mean meter{f' ({self._unit})' if self._unit else ''}": {
                    "reported": _mean_where_both(observed, expected),
                    "usual": _mean_where_both(24 * _rows([day.usual for day in days], meters), observed),
                },
                "Meters heard": {"meters": (~np.isnan(observed)).sum(axis=1).astype(np.float64)},
            },
            warnings=tuple(self._warnings),
            caveats=tuple(text for text, holds in caveats.items() if holds),
            unjudged=unjudged if caveats[NO_BALANCE] else None,
            episodes=self._episodes,
        )

    def _note(self, key: str, score: float, onset: int, blame: Floats, why: Callable[[int], Reason]) -> None:
        start = int(day_starts(np.array([onset]), self._zone)[0])
        self._episodes.append(EpisodeWindow(key, len(self._days), score, start, blame, why))

    def _why(self, window: int, meter: int) -> Reason:
        own = (episode.why(meter) for episode in self._episodes if episode.window == window and episode.blame[meter])
        return next(own, Reason("reads as it usually does"))


def _always(reason: Reason) -> Callable[[int], Reason]:
    return lambda _: reason


def _rows(rows: list[Floats], width: int) -> Floats:
    return np.array(rows, dtype=np.float32).reshape(len(rows), width)


def _mean_where_both(values: Floats, other: Floats) -> Floats:
    known = ~np.isnan(values + other)
    count = known.sum(axis=1)
    mean: Floats = values.sum(axis=1, where=known, dtype=np.float64) / np.where(count, count, np.nan)
    return mean
