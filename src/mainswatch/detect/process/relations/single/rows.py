"""The checks of single tags, applied to a chunk: outages, flatlines, replays, gross readings and safe ranges."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.detect.process.relations import causes
from mainswatch.detect.process.relations.episodes import Patience
from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.frame import DECIMALS, decimals_of, gaps_between
from mainswatch.detect.process.relations.levels import score_of_ratio
from mainswatch.detect.process.relations.reasons import RuleReasons
from mainswatch.detect.process.relations.replay import ReplayMatches
from mainswatch.detect.process.relations.sample import PlantSample
from mainswatch.detect.process.relations.single.alarms import (
    FROZEN,
    GROSS,
    OUTAGE,
    REPLAY,
    UNSAFE,
    AlarmState,
    TagAlarms,
    end_lasting_alarms,
)
from mainswatch.detect.process.relations.single.extremes import Extremes, find_extremes
from mainswatch.detect.process.relations.single.stalls import StallModel, StallState, find_stalls
from mainswatch.detect.process.relations.tags import AT_HIGH, AT_LOW, MOST_STATES
from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.clock import describe_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import OUTAGE_PATTERN, Reason
from mainswatch.evidence.scores import SetAside
from mainswatch.evidence.wording import number

UNSAFE_PATTERN = "unsafe value"
REPLAY_FACTOR, REPLAY_MARGIN = 3, 6
"""A replay alarms once it has this many times as many changes as the tag's record, and this many more. A tag with a
handful of values needs twice that."""


@dataclass(frozen=True, eq=False)
class TagMemory:
    stalls: StallState
    extremes: Floats
    alarms: AlarmState

    def without_episodes(self) -> "TagMemory":
        """For the end of a history. A fault that goes on from it, or comes again, is then a new incident."""
        stalls = self.stalls._replace(outages=np.zeros_like(self.stalls.outages))
        return replace(self, stalls=stalls, alarms=AlarmState.none(self.extremes.shape[1]))


@dataclass(frozen=True, eq=False)
class TagChecks:
    stalls: StallModel
    extremes: Extremes
    replay_limits: Floats
    """Tags by decimals: a repeat of more changes than this is an alarm."""
    ignored: Bools
    """The tags that are judged by their safe range alone, if they have one."""
    patience: Patience

    @classmethod
    def of(
        cls,
        sample: PlantSample,
        checks: Checks,
        habits: StallModel,
        replay_records: Floats,
        varied: Bools,
        counters: Bools,
        safe: Floats,
        ignored: Bools,
        patience: Patience,
    ) -> "TagChecks":
        """With the records of the screened history. A switch has none, as only the fast checks know its rules."""
        tags, rules, never = checks.tags, checks.rules, np.float32(np.inf)
        stalls = habits._replace(
            levels=tags.levels,
            record=np.where(tags.discrete[:, None], never, rules.longest),
            rounded=rules.longest_rounded * (np.arange(DECIMALS + 1) < checks.decimals),
        )
        extremes = Extremes.of(sample.low, sample.high, counters, safe, sample.signals.step, sample.total)
        limits = (REPLAY_FACTOR * replay_records + REPLAY_MARGIN) * np.where(varied, 1, 2)[:, None]
        return cls(stalls, extremes, np.where(tags.discrete[:, None], never, limits), ignored, patience)

    def verify(self, tags: int) -> None:
        stalls = self.stalls
        sound = (
            stalls.usual.shape == stalls.drops_out.shape == stalls.regular.shape == self.ignored.shape == (tags,)
            and stalls.levels.shape == stalls.record.shape == (tags, MOST_STATES)
            and stalls.rests.shape == (tags, 2)
            and stalls.rounded.shape == self.replay_limits.shape == (tags, DECIMALS + 1)
            and self.extremes.gross.shape == self.extremes.safe.shape == (2, tags)
            and min(stalls.many, *stalls.outage_limits, self.extremes.rows) > 0
        )
        if not sound:
            raise ValueError("the checks of single tags do not fit the tags")

    def start(self) -> TagMemory:
        tags = len(self.ignored)
        return TagMemory(StallState.none(tags), np.zeros((2, tags)), AlarmState.none(tags))


class TagScores:
    """One chunk under the checks of single tags. `total` is known once `note_replays` has been called."""

    def __init__(self, model: TagChecks, checks: Checks, chunk: Signals, before: int, memory: TagMemory) -> None:
        self._model, self._checks, self._chunk = model, checks, chunk
        self.memory = deepcopy(memory)
        """For the rows that follow."""
        raw = np.require(chunk.values, np.float64, ["C", "W"])
        values = np.where(model.ignored, np.nan, raw) if model.ignored.any() else raw
        self._alarms, self._gaps = TagAlarms.none(*raw.shape), gaps_between(chunk.times, before, chunk.step)
        self._decimals = decimals_of(values, checks.tags)
        self.rounding = checks.rounding(self._decimals)
        self.blank = np.zeros(raw.shape, bool)
        """The readings of outages and dead sensors."""
        stalls = (model.stalls, self.memory.stalls, self._alarms, self.blank)
        find_stalls(chunk.times, self._gaps, values, self._decimals, chunk.step, *stalls)
        find_extremes(raw, self.blank, model.extremes, self.memory.extremes, self._alarms)
        blanked = self.blank.any()
        self.outage: Bools = np.logical_or.reduce(self.blank, axis=1) if blanked else np.zeros(len(raw), bool)
        self.outage[self.outage] = (self._alarms.cause[self.outage] == OUTAGE).any(axis=1)
        self.believed = replace(chunk, values=np.where(self.blank, np.nan, values) if blanked else values)
        """The chunk as the other checks should see it."""
        self.total: Floats = np.zeros(len(chunk))

    def note_replays(self, matches: ReplayMatches) -> None:
        self._matches, alarms, limits = matches, self._alarms, self._model.replay_limits
        likely = np.flatnonzero(matches.changes.max(axis=1) > limits[:, -1] / 2)
        places, rows = np.nonzero(matches.changes[likely] > limits[likely, -1:] / 2)
        tags = likely[places]
        decimals = np.where(self.rounding[rows] > 0, self._decimals[rows], DECIMALS)
        changes = matches.changes[tags, rows]
        scores = np.vectorize(score_of_ratio, [float])(changes / limits[tags, decimals])
        cells = rows[higher := scores > alarms.score[rows, tags]], tags[higher]
        alarms.score[cells], alarms.cause[cells], alarms.lasted[cells] = scores[higher], REPLAY, changes[higher]
        step, patience = self._chunk.step, self._model.patience
        self._ended = end_lasting_alarms(alarms, self._gaps, step, patience, self.memory.alarms, self.total)

    def total_without(self, cells: Bools | None) -> Floats:
        """Each row's highest score outside these cells."""
        if cells is None:
            return self.total
        total, rows = self.total.copy(), np.flatnonzero(self.total)
        total[rows] = (self._alarms.score[rows] * ~cells[rows]).max(axis=1)
        return total

    def by_tag(self, rows: Ints) -> Floats:
        return self._alarms.score[rows]

    def cause_weights(self, rows: Ints) -> Floats:
        cause, values = self._alarms.cause[rows], self._chunk.values[rows]
        resting = (values == 0) | (values[..., None] == self._checks.tags.levels[:, [AT_LOW, AT_HIGH]]).any(axis=-1)
        weights = np.where(np.isin(cause, (GROSS, UNSAFE)), causes.UNPRECEDENTED, causes.FALSIFIED)
        weights = np.where(cause == REPLAY, self._checks.replay_weights, weights)
        return np.where((cause == FROZEN) & resting, causes.UNUSUAL, weights).astype(np.float32)

    def onsets(self, rows: Ints) -> Times:
        lasted = self._alarms.lasted[rows, self._alarms.score[rows].argmax(axis=1)].astype(np.int64)
        onsets: Times = self._chunk.times[rows] - np.maximum(lasted - 1, 0) * self._chunk.step
        return onsets

    def set_aside(self) -> list[SetAside]:
        return [SetAside(*ended, "it is set aside until it behaves again") for ended in self._ended]

    def why(self, row: int, tag: int) -> Reason:
        cause, value = self._alarms.cause[row, tag], float(self._chunk.values[row, tag])
        rows, words = float(self._alarms.lasted[row, tag]), RuleReasons(self._checks, self._chunk)
        lasted, details = describe_duration(rows * self._chunk.step), {"observed": value}
        if cause == OUTAGE:
            stopped = int((self._alarms.cause[row] == OUTAGE).sum())
            what = f"stayed at {number(value)}" if not np.isnan(value) else "had no reading"
            text = f"{what} for {lasted}, as one of {stopped:,} tags that stopped at once"
            return Reason(text, OUTAGE_PATTERN, {**details, "stopped": stopped})
        if cause == FROZEN:
            return words.flatline(tag, value, self._checks.tags.state_of(tag, value), rows)
        if cause == REPLAY:
            return words.replay(tag, row, self._matches)
        if cause == GROSS:
            return words.range(tag, value, bool(self._checks.tags.discrete[tag]))
        low, high = self._model.extremes.safe[:, tag]
        bound = (
            f"below its safe minimum of {number(low, value)}"
            if value < low
            else f"above its safe maximum of {number(high, value)}"
        )
        return Reason(f"read {number(value, low if value < low else high)}, {bound}", UNSAFE_PATTERN, details)
