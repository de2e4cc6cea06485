"""`ratio` for each group of a fleet, as its papers apply it to clusters, beside that of the whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.detect.meters.ratio.learned import RULES, RatioMemory, RatioState
from mainswatch.detect.protocol import Learned
from mainswatch.evidence.clock import DAY
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.groups import Groups
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import EpisodeWindow, Scores, Trace


@dataclass(frozen=True, eq=False)
class ClusterMemory:
    parts: tuple[RatioMemory, ...]


@dataclass(frozen=True, eq=False)
class ClusteredRatio(Learned[Fleet, ClusterMemory]):
    """A day scores the highest of all the ratios, so that one threshold keeps one budget."""

    assets: tuple[str, ...]
    groups: Groups
    labels: tuple[str, ...]
    """For each part, its group. That of the whole fleet is first, and empty."""
    parts: tuple[RatioState, ...]

    step = DAY
    rules = replace(RULES, threshold=None, floor=1.0)

    def __post_init__(self) -> None:
        if not 0 < len(self.parts) == len(self.labels) or self.groups.membership.shape[1] != len(self.assets):
            raise ValueError("the clusters do not fit together")

    def start(self) -> ClusterMemory:
        return ClusterMemory(tuple(part.start() for part in self.parts))

    def verify(self, memory: ClusterMemory) -> None:
        for part, own in zip(self.parts, memory.parts, strict=True):
            part.verify(own)

    def grouping(self) -> Groups:
        return self.groups

    def score(self, chunk: Fleet, memory: ClusterMemory) -> tuple[Scores, ClusterMemory]:
        places = {name: column for column, name in enumerate(self.assets)}
        views = [chunk, *(of_meters(chunk, [places[name] for name in part.assets]) for part in self.parts[1:])]
        results = [part.score(view, own) for part, view, own in zip(self.parts, views, memory.parts, strict=True)]
        return self._joined([scores for scores, _ in results]), ClusterMemory(tuple(after for _, after in results))

    def finish(self, memory: ClusterMemory) -> Scores | None:
        results = [
            scores
            for part, own in zip(self.parts, memory.parts, strict=True)
            if (scores := part.finish(own)) is not None
        ]
        return self._joined(results) if len(results) == len(self.parts) else None

    def _joined(self, results: Sequence[Scores]) -> Scores:
        """Only the days that the whole fleet has are scored. Each part with an excess is an episode."""
        whole, nobody, episodes = results[0], np.zeros(len(self.assets), np.float32), []
        for label, scores in zip(self.labels, results, strict=True):
            for day in np.flatnonzero((scores.total > self.rules.floor) & np.isin(scores.times, whole.times)).tolist():
                window, score = int(np.searchsorted(whole.times, scores.times[day])), float(scores.total[day])
                onset = int((scores.times if scores.onset is None else scores.onset)[day])
                summary = _about(label, scores.describe(day)) if scores.describe else None
                episodes.append(EpisodeWindow(label, window, score, onset, nobody, lambda _: Reason(""), summary))
        total = highest([Trace(scores.times, scores.total) for scores in results]).total
        return replace(whole, total=total, episodes=sorted(episodes, key=lambda episode: episode.window))


def of_meters(fleet: Fleet, columns: Sequence[int]) -> Fleet:
    return replace(fleet, names=tuple(fleet.names[column] for column in columns), values=fleet.values[:, list(columns)])


def highest(traces: Sequence[Trace]) -> Trace:
    """On the days of the first."""
    times, total = traces[0].times, traces[0].total.copy()
    for trace in traces[1:]:
        _, own, theirs = np.intersect1d(times, trace.times, return_indices=True)
        total[own] = np.maximum(total[own], trace.total[theirs])
    return Trace(times, total)


def _about(label: str, story: Reason) -> Reason:
    if not label:
        return story
    text = story.text.replace("The fleet's", "the").replace("this fleet", "this group")
    return Reason(f"In {label}, {text}", story.pattern, {**story.details, "groups": [label]})
