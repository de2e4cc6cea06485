"""The checks of lasting departures, applied to rows: from readings to blocks, and from blocks' scores to reasons."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations import causes
from mainswatch.detect.process.relations.episodes import Patience
from mainswatch.detect.process.relations.lasting.blocks import NONE, Blocks, OpenBlock, block_length, complete_blocks
from mainswatch.detect.process.relations.lasting.departures import (
    ABRUPT,
    DURATIONS,
    FIXED,
    LONGEST,
    RAW_FIXED,
    RAW_RECENT,
    RECENT,
    VIEWS,
    BlockScores,
    DepartureModel,
    DepartureState,
    StandardBlocks,
    accept_level,
)
from mainswatch.detect.process.relations.levels import CERTAIN
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import describe_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import SetAside
from mainswatch.evidence.wording import listed, number

_LARGEST = 1e6
"""No departure counts as more standard deviations than this, so that none overflows."""


@dataclass(frozen=True, eq=False)
class LastingMemory:
    block: OpenBlock
    state: DepartureState
    latest: BlockScores
    """Of the last complete block, whose scores stand until the next is complete."""


@dataclass(frozen=True, eq=False)
class Standardiser:
    centre: Floats
    scale: Floats
    """For each tag, its standard deviation without its outliers. NaN for a tag that is no measurement."""

    def apply(self, blocks: Blocks, rounding: Floats, like: Signals) -> StandardBlocks:
        """`rounding` is each block's last digit, where that is coarser than the history's."""
        length = block_length(like.step)
        means, jumps, slack = (
            (part / self.scale).clip(-_LARGEST, _LARGEST).astype(np.float32)
            for part in (blocks.means - self.centre, blocks.jumps, rounding[:, None])
        )
        wall_numbers = like.wall_times(blocks.numbers * length) // length
        return StandardBlocks(blocks.numbers, wall_numbers, means, jumps, slack, length)


@dataclass(frozen=True, eq=False)
class LastingChecks:
    standardiser: Standardiser
    model: DepartureModel
    patience: Patience

    def verify(self, tags: int) -> None:
        model, ladder = self.model, (VIEWS, len(DURATIONS))
        sound = (
            self.standardiser.centre.shape == self.standardiser.scale.shape == model.reach.shape == (tags,)
            and model.profile.shape[1:] == model.weights.shape[:-1] == (tags,)
            and model.predictors.shape == model.weights.shape
            and model.record.shape == model.habit.shape == (*ladder, tags)
            and (model.margin.shape, model.factor.shape) == (ladder, (VIEWS,))
            and len(model.profile) > 0
            and ((model.predictors >= 0) & (model.predictors < tags)).all()
        )
        if not sound:
            raise ValueError("the lasting checks do not fit the tags")

    def start(self) -> LastingMemory:
        slots, tags = self.model.profile.shape
        return LastingMemory(OpenBlock.empty(tags), DepartureState.empty(slots, tags), BlockScores.empty(1, tags))

    def accept(self, memory: LastingMemory, tag: int, first: int) -> None:
        """Take a tag's level from block `first` on as normal. `memory` is changed in place."""
        state, last = memory.state, int(memory.state.clock[0])
        earlier = np.arange(last - LONGEST + 1, min(first, last + 1))
        state.series[:, tag, earlier % LONGEST] = np.nan
        accept_level(tag, last, self.model, state, np.empty(LONGEST, np.float32))
        state.episodes.end(tag)
        memory.latest.score[:, tag] = 0

    def score(self, chunk: Signals, rounding: Floats, memory: LastingMemory) -> tuple["LastingScores", LastingMemory]:
        block, state, scores = deepcopy(memory.block), memory.state, memory.latest
        blocks = complete_blocks(chunk.times, chunk.values, chunk.step, block)
        numbers = np.append(state.clock[0], blocks.numbers)
        if len(blocks.numbers):
            state = deepcopy(state)
            standard = self.standardiser.apply(blocks, rounding[blocks.rows], chunk)
            fresh = standard.score(self.model, self.patience, state)
            fresh.score[fresh.accepted > 0] = np.maximum(fresh.score[fresh.accepted > 0], CERTAIN)
            scores = BlockScores._make(map(np.concatenate, zip(scores, fresh, strict=True)))
        latest = BlockScores._make(part[-1:].copy() for part in scores)
        return LastingScores(self, chunk, scores, numbers, blocks.rows), LastingMemory(block, state, latest)


class LastingScores:
    """A chunk's rows, each with the scores of the last block that was complete by then."""

    def __init__(self, checks: LastingChecks, chunk: Signals, scores: BlockScores, numbers: Ints, rows: Ints) -> None:
        self._checks, self._chunk, self._scores, self._numbers = checks, chunk, scores, numbers
        self._length, self._rows = block_length(chunk.step), rows
        self._block = np.searchsorted(rows, np.arange(len(chunk)), side="right")
        self._current = chunk.times // self._length - numbers[self._block] <= 1
        self._current[rows[scores.accepted[1:].any(axis=1)]] = True
        self.total: Floats = scores.score.max(axis=1)[self._block] * self._current

    def by_tag(self, rows: Ints) -> Floats:
        scores: Floats = self._scores.score[self._block[rows]] * self._current[rows, None]
        return scores

    def cause_weights(self, rows: Ints) -> Floats:
        return np.full((len(rows), len(self._chunk.names)), causes.UNUSUAL, np.float32)

    def movements(self, rows: Ints) -> Floats:
        """These rows by tags: how far each tag itself has departed, in standard deviations, or NaN."""
        recent, fixed = (self._scores.series[self._block[rows], view] for view in (RAW_RECENT, RAW_FIXED))
        return np.where(self._current[rows, None], np.abs(np.where(np.isnan(recent), fixed, recent)), np.nan)

    def onsets(self, rows: Ints) -> Times:
        block = self._block[rows]
        durations = DURATIONS[self._scores.durations[block, self._scores.score[block].argmax(axis=1)]]
        numbers = np.where(self._numbers[block] == NONE, 0, self._numbers[block])
        onsets: Times = (numbers + 1 - durations) * self._length
        return onsets

    def expected(self, rows: Ints, tags: Ints) -> Floats:
        """The last block's means, less their departures."""
        block = self._block[rows]
        views = np.where(np.isnan(self._scores.series[block, RECENT, tags]), FIXED, RECENT)
        views[self._scores.views[block, tags] == FIXED] = FIXED
        standard, units = (
            self._scores.means[block, tags] - self._scores.series[block, views, tags],
            self._checks.standardiser,
        )
        expected: Floats = units.centre[tags] + standard * units.scale[tags]
        return expected

    @property
    def without_baseline(self) -> bool:
        """Whether in some block most tags that had readings had no recent baseline yet."""
        recent, read = (np.isfinite(self._scores.series[1:, raw]).sum(axis=1) for raw in (RAW_RECENT, RAW_FIXED))
        return bool((2 * recent < read).any())

    def set_aside(self) -> list[SetAside]:
        ages = self._scores.accepted[1:]
        return [
            SetAside(int(self._rows[block]), int(tag), float(ages[block, tag]), "its new level is taken as normal")
            for block, tag in zip(*np.nonzero(ages), strict=True)
        ]

    def why(self, row: int, tag: int) -> Reason:
        block, model = self._block[row], self._checks.model
        view, least = self._scores.views[block, tag], float(self._scores.least[block, tag])
        lasted = describe_duration(DURATIONS[self._scores.durations[block, tag]] * self._length)
        size, side = number(abs(least) * self._checks.standardiser.scale[tag]), "above" if least > 0 else "below"
        related = [self._chunk.names[other] for other in model.predictors[tag][model.weights[tag] != 0][:3]]
        given = f", allowing for {listed(related)}" if related else ""
        reference = "its level in the history" if view == FIXED else "its level of the last week"
        if view == ABRUPT:
            text = f"jumped {'up' if least > 0 else 'down'} by at least {size}, and had stayed there for {lasted}"
        else:
            text = f"had been at least {size} {side} {reference} for {lasted}{given}"
        observed, expected = float(self._chunk.values[row, tag]), float(self.expected(*np.array([[row], [tag]]))[0])
        if np.isfinite(observed) and np.isfinite(expected):
            text = f"{text}; it read {number(observed, expected)} where {number(expected, observed)} was expected"
        details = {"observed": observed, "expected": expected, "related": related}
        return Reason(text, ("lasting departure", "step change", "drift")[view], details)
