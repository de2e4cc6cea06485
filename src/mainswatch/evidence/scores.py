"""What a detector makes of a chunk of evidence."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.clock import describe_duration
from mainswatch.evidence.incident import Command, Reason


@dataclass(frozen=True, eq=False)
class SparseScores:
    """The cells of a windows-by-assets matrix that are not zero, ordered by window, each cell at most once."""

    windows: Ints
    assets: Ints
    values: Floats

    def part(self, which: Ints | Bools | slice) -> "SparseScores":
        return SparseScores(self.windows[which], self.assets[which], self.values[which])


class SetAside(NamedTuple):
    """In this window, which alarms under any budget, the detector stopped holding a lasting change against an asset."""

    window: int
    asset: int
    lasted: float
    """For how many nanoseconds the asset had been in alarm."""
    outcome: str
    """What becomes of it, as in "its new level is taken as normal"."""

    def sentence(self, assets: Sequence[str]) -> str:
        return f"{assets[self.asset]} was wrong for {describe_duration(self.lasted)}, so {self.outcome}."


@dataclass(frozen=True, eq=False)
class EpisodeWindow:
    """One window of one episode, from a detector that tells simultaneous attacks apart by itself."""

    key: str
    """The same in all windows of the episode."""
    window: int
    score: float
    onset: int
    blame: Floats
    """For each asset."""
    why: Callable[[int], Reason]
    summary: Reason | None = None

    def scores(self, whole: "Scores") -> "Scores":
        """As if `whole` held nothing else."""
        times, total, summary = whole.times[self.window : self.window + 1], np.array([self.score]), self.summary
        describe = None if summary is None else lambda _: summary
        return Scores(
            times,
            total,
            whole.assets,
            self.blame[None],
            lambda _, asset: self.why(asset),
            describe,
            np.array([self.onset]),
        )


@dataclass(frozen=True, eq=False)
class Scores:
    """Scores of the windows that a chunk completed, possibly none. Higher is stranger."""

    times: Times
    """The start of each window, rising. Windows that were not judged are left out."""
    total: Floats
    """One finite score for each window. The threshold applies to this."""
    assets: tuple[str, ...]
    by_asset: Floats | SparseScores
    """Windows by assets: how much of the blame each asset takes. Zero, never NaN, is none."""
    why: Callable[[int, int], Reason]
    """Explains `by_asset[window, asset]`. Asked only of a few positive cells, so it may be slow."""
    describe: Callable[[int], Reason] | None = None
    """Explains a window as a whole. Asked of an incident's peak."""
    onset: Times | None = None
    """For each window, when the evidence behind its score began."""
    observed: Floats | None = None
    """Windows by assets, in the data's own unit."""
    expected: Floats | None = None
    """What `observed` should have been."""
    curves: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """More for a report to draw: chart title, then line name, then a value for each window."""
    asset_curves: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """The same for a suspect asset: chart title, then line name, then windows by assets."""
    warnings: tuple[str, ...] = ()
    """What the user should know of these windows, such as an asset that is no longer judged. Each is told once."""
    caveats: tuple[str, ...] = ()
    """Where these windows were judged less keenly than the model can. A scan lists them with its coverage."""
    set_aside: Sequence[SetAside] = ()
    unjudged: Bools | None = None
    """Windows by assets: a tag's readings that the detector did not believe, or a bulk meter without a balance."""
    outage: Bools | None = None
    """The windows that lie in a data outage, whether or not it is long enough to alarm."""
    own_scores: Floats | None = None
    """Windows by assets: what each blamed asset scores by itself, to be compared with the threshold. Else its blame."""
    cause_weights: Floats | None = None
    """Windows by assets: what a positive cell counts for in ranking an incident's assets, if not its blame."""
    commands: Callable[[Ints], Sequence[Command]] | None = None
    """The control commands in some alarmed windows, which are given in rising order."""
    episodes: Sequence[EpisodeWindow] | None = None
    """In the order of their windows. Where they are given, each episode is an incident of its own."""

    def __len__(self) -> int:
        return len(self.times)

    def cells(self, windows: Ints) -> SparseScores:
        """The positive cells of `by_asset` in these windows, which are given in rising order."""
        if isinstance(self.by_asset, SparseScores):
            every = self.by_asset
            near = slice(*np.searchsorted(every.windows, [windows[0], windows[-1] + 1])) if len(windows) else slice(0)
            keep = np.isin(every.windows[near], windows) & (every.values[near] > 0)
            return every.part(near).part(keep)
        block = self.by_asset[windows]
        rows, columns = np.nonzero(block > 0)
        return SparseScores(windows[rows], columns, block[rows, columns])


@dataclass(frozen=True, eq=False)
class Trace:
    """Total scores of a run of windows."""

    times: Times
    total: Floats

    def without(self, periods: Sequence[tuple[int, int]]) -> "Trace":
        keep = np.ones(len(self.times), dtype=bool)
        for period in periods:
            keep[slice(*np.searchsorted(self.times, period))] = False
        return Trace(self.times[keep], self.total[keep])


@dataclass(frozen=True)
class AlarmRules:
    """How a detector's scores become incidents."""

    RENAMED: ClassVar = {"limit": "threshold"}

    bridge: int
    """Alarms with at most this many nanoseconds of quiet between them are one incident."""
    floor: float = 0.0
    """The threshold never goes below this, however quiet the normal data was."""
    saturates: bool = False
    """Whether a short history holds the scores down. Then their few peaks are extrapolated less far."""
    threshold: float | None = None
    """A threshold that the method itself sets. It holds unless the user gives a false-alarm budget."""
    naming: Literal["summed", "peak", "latest"] = "summed"
    """Rank assets by blame summed over the alarmed windows, or name every asset blamed in the peak or last one."""
    most_assets: int = 10
    """With `summed`, how many assets an incident names at most."""
    least_share: float = 0.02
    """With `summed`, the share of the blame below which an asset is not named."""
    recurrence: int = 0
    """An incident goes on if one of its main suspects alarms again within this many nanoseconds."""
    separate_after: int | None = None
    """Another asset's alarm joins an incident only for this long after it was raised. Later, it opens its own.

    For this, `naming` must be `summed`.
    """
    onset_half_life: int | None = None
    """With `summed`, blame counts half as much this long after the incident was raised: causes come before effects."""
    reference: float | None = None
    """The threshold that keeps the default budget on most data. A history can raise it only so far."""
    ceiling: float = math.inf
    """The threshold never goes above this, however strict the budget."""
    alarm_time: int | None = None
    """How much time in alarm the budget allows for each false incident."""
