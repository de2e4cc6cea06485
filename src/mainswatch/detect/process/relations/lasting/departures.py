"""Lasting departures: how far each tag has been off, for how long, against its own record of that.

Sizes are in each tag's standard deviations, and times in blocks. docs/methods/relations.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from mainswatch.detect.process.relations.episodes import Episodes, Patience, follow_episode
from mainswatch.detect.process.relations.lasting.blocks import NONE
from mainswatch.detect.process.relations.levels import score_of_ratio
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.clock import DAY
from mainswatch.kernels import kernel, subroutine

RECENT, ABRUPT, FIXED = range(3)
VIEWS = 3
"""A departure is seen in three ways: from the recent baseline, the part of it that came as a jump, and from the
history's fixed profile."""
RAW_RECENT, RAW_FIXED = 3, 4
SERIES = 5
"""The views, and then the first and the last of them before other tags have explained any of it."""
DURATIONS = np.array([4, 8, 16, 32])
LONGEST = 32
BASELINE_DAYS, LEAST_BASELINE_DAYS = 7, 3
"""The recent baseline is the median of the same hour on the last 7 days, and is not used with fewer than 3."""
RECORD_DAYS = 14
"""A record rises to the upper quartile of the daily maxima of this many days, which follows a livelier season."""
FORMER_DAYS = 30
"""For this long after a new level was accepted, going back to the former one is no departure."""
_FAR = 1.0
"""A tag that is this far off may be false, so it does not explain those that are less far off."""


class DepartureModel(NamedTuple):
    profile: Floats
    """Blocks of the day by tags: the median of the history."""
    predictors: Ints
    """Tags by places: the tags whose departures explain each one's. A place that is not used has no weight."""
    weights: Floats
    reach: Floats
    """For each tag: the largest departure that explains others. The history showed no more."""
    record: Floats
    """Views by durations by tags: the size that a departure of that duration reaches on a lively day."""
    margin: Floats
    """Views by durations. A departure is allowed `factor * record + margin`."""
    factor: Floats
    """For each view."""
    habit: Floats
    """Like `record`: what is allowed in any case, because the history reached nearly that much again and again."""


class DepartureState(NamedTuple):
    """It is brought up to date in place."""

    clock: Ints
    """The number of the last block, its day, and how many days have ended."""
    seen: Ints
    """For each tag, the last block that had a reading."""
    days: Floats
    """Blocks of the day by days by tags: the latest block means outside episodes, newest first."""
    former: Floats
    """Blocks of the day by tags: the baseline before a new level was accepted."""
    former_until: Ints
    unsettled_until: Ints
    """For each tag, the block until which its baseline may still show its last episode."""
    band: Floats
    """For each tag, how far below and how far above the profile its accepted levels have been."""
    series: Floats
    """Series by tags by the last `LONGEST` blocks, each at its number modulo `LONGEST`."""
    abrupt: Floats
    """Directions by tags: how much of the present departure came as a jump."""
    jumps: Floats
    """Those of the last block."""
    today: Floats
    """Like `DepartureModel.record`: the day's maxima so far."""
    maxima: Floats
    """Those of the last `RECORD_DAYS` days."""
    record: Floats
    """Their upper quartile."""
    episodes: Episodes

    @classmethod
    def empty(cls, slots: int, tags: int) -> "DepartureState":
        def filled(value: float, *shape: int) -> Floats:
            return np.full(shape, value, np.float32)

        ladder = (VIEWS, len(DURATIONS), tags)
        return cls(
            clock=np.array([NONE, NONE, 0]),
            seen=np.full(tags, NONE),
            days=filled(np.nan, slots, BASELINE_DAYS, tags),
            former=filled(np.nan, slots, tags),
            former_until=np.full(tags, NONE),
            unsettled_until=np.full(tags, NONE),
            band=filled(0, 2, tags),
            series=filled(np.nan, SERIES, tags, LONGEST),
            abrupt=filled(0, 2, tags),
            jumps=filled(0, 2, tags),
            today=filled(0, *ladder),
            maxima=filled(0, RECORD_DAYS, *ladder),
            record=filled(0, *ladder),
            episodes=Episodes.none(tags),
        )


class BlockScores(NamedTuple):
    """Blocks by tags."""

    score: Floats
    views: Ints
    durations: Ints
    """The place in `DURATIONS` of the statistic that gave the score."""
    least: Floats
    """That statistic, with its sign."""
    accepted: Floats
    """Where a new level was accepted, for how many nanoseconds the tag had been in alarm."""
    means: Floats
    series: Floats
    """Blocks by series by tags."""

    @classmethod
    def empty(cls, blocks: int, tags: int) -> "BlockScores":
        score, least, accepted, means = np.zeros((4, blocks, tags), np.float32)
        view, duration = np.zeros((2, blocks, tags), np.int8)
        return cls(score, view, duration, least, accepted, means, np.full((blocks, SERIES, tags), np.nan, np.float32))


class StandardBlocks(NamedTuple):
    """`Blocks`, standardised."""

    numbers: Ints
    wall_numbers: Ints
    """The same by the wall clock, which gives the day and its hour."""
    means: Floats
    jumps: Floats
    rounding: Floats
    """Blocks by tags: the departure that an export's coarser rounding could account for."""
    length: int

    @property
    def slots(self) -> int:
        """How many blocks make a day."""
        return max(DAY // self.length, 1)

    def score(self, model: DepartureModel, patience: Patience, state: DepartureState) -> BlockScores:
        result = BlockScores.empty(*self.means.shape)
        result.means[:] = self.means
        _score_blocks(self, patience, model, state, result)
        return result


@kernel
def _score_blocks(
    blocks: StandardBlocks, patience: Patience, model: DepartureModel, state: DepartureState, result: BlockScores
) -> None:
    numbers, wall_numbers, means, jumps, rounding, length = blocks
    slots, tags = model.profile.shape
    sizes, scratch = np.empty(len(DURATIONS), np.float32), np.empty(max(tags, RECORD_DAYS), np.float32)
    for block in range(len(numbers)):
        number, slot, series = numbers[block], wall_numbers[block] % slots, result.series[block]
        _pass_time(number, wall_numbers[block] // slots, length, patience, state, scratch)
        _depart(means[block], rounding[block], number, slot, model, state, scratch, series)
        _unexplained(series[RAW_RECENT], model, scratch, series[RECENT])
        _unexplained(series[RAW_FIXED], model, scratch, series[FIXED])
        _allow_recovery(number, model, state, series)
        _abrupt(jumps[block], state, series)
        for tag in range(tags):
            for place in range(SERIES):
                state.series[place, tag, number % LONGEST] = series[place, tag]
            if np.isnan(means[block, tag]):
                follow_episode(state.episodes, tag, 0.0, float(length), patience)
                continue
            _score_tag(tag, number, model, state, result, block, sizes)
            result.accepted[block, tag] = follow_episode(
                state.episodes, tag, np.float64(result.score[block, tag]), float(length), patience
            )
            if result.score[block, tag] > patience.level:
                state.unsettled_until[tag] = number + BASELINE_DAYS * slots
            if result.accepted[block, tag]:
                accept_level(tag, number, model, state, scratch)
            elif state.episodes.age[tag] == 0:
                for day in range(BASELINE_DAYS - 1, 0, -1):
                    state.days[slot, day, tag] = state.days[slot, day - 1, tag]
                state.days[slot, 0, tag] = means[block, tag]


@subroutine
def _pass_time(number: int, day: int, length: int, patience: Patience, state: DepartureState, ranked: Floats) -> None:
    """Mark the blocks that were skipped as missing, and close the day if it is over."""
    clock, skipped = state.clock, min(number - state.clock[0] - 1, LONGEST)
    for back in range(skipped):
        state.series[:, :, (number - 1 - back) % LONGEST] = np.nan
    if skipped > 0:
        for tag in range(len(state.seen)):
            follow_episode(state.episodes, tag, 0.0, float(skipped * length), patience)
    if day != clock[1] and clock[1] != NONE:
        for view in range(FIXED):  # a record that followed a slow ramp would hide it from the fixed view too
            for duration in range(len(DURATIONS)):
                for tag in range(len(state.seen)):
                    state.maxima[clock[2] % RECORD_DAYS, view, duration, tag] = state.today[view, duration, tag]
                    for past in range(RECORD_DAYS):
                        _insert(ranked, past, state.maxima[past, view, duration, tag])
                    state.record[view, duration, tag] = ranked[RECORD_DAYS * 3 // 4]
        state.today[:] = 0
        clock[2] += 1
    clock[0], clock[1] = number, day


@subroutine
def _insert(ranked: Floats, count: int, value: float) -> None:
    """Put `value` in its place among the first `count` of `ranked`."""
    while count and ranked[count - 1] > value:
        ranked[count] = ranked[count - 1]
        count -= 1
    ranked[count] = value


@subroutine
def _baseline(days: Floats, tag: int, ranked: Floats) -> float:
    count = 0
    for day in range(BASELINE_DAYS):
        if not np.isnan(days[day, tag]):
            _insert(ranked, count, days[day, tag])
            count += 1
    return (ranked[count // 2] + ranked[(count - 1) // 2]) / 2 if count >= LEAST_BASELINE_DAYS else np.nan


@subroutine
def _depart(
    means: Floats,
    rounding: Floats,
    number: int,
    slot: int,
    model: DepartureModel,
    state: DepartureState,
    ranked: Floats,
    series: Floats,
) -> None:
    """Each tag's departure from its recent baseline, and from its profile."""
    for tag in range(len(means)):
        mean = means[tag]
        if np.isnan(mean):
            continue
        if number - state.seen[tag] > BASELINE_DAYS * len(state.days):
            state.days[:, :, tag] = np.nan
        state.seen[tag] = number
        recent = mean - _baseline(state.days[slot], tag, ranked)
        if number < state.former_until[tag] and abs(mean - state.former[slot, tag]) < abs(recent):
            recent = mean - state.former[slot, tag]
        fixed = mean - model.profile[slot, tag]
        slack = rounding[tag]
        series[RAW_RECENT, tag] = recent - min(max(recent, -slack), slack)
        series[RAW_FIXED, tag] = fixed - min(max(fixed, state.band[0, tag] - slack), state.band[1, tag] + slack)


@subroutine
def _unexplained(raw: Floats, model: DepartureModel, first: Floats, result: Floats) -> None:
    """The part of each departure that other tags do not explain. It is never larger than the tag's own, so a tag
    that has not moved is never blamed for one that has. `first` is scratch space."""
    first[:] = 0
    for second_pass in range(2):
        far = False
        for tag in range(len(raw)):
            residual = own = raw[tag]
            for place in range(model.predictors.shape[1]):
                other = model.predictors[tag, place]
                given = raw[other]
                if not np.isnan(given):
                    if abs(first[other]) > max(_FAR, abs(first[tag])):
                        given -= first[other]
                    residual -= model.weights[tag, place] * min(max(given, -model.reach[other]), model.reach[other])
            result[tag] = own if np.isnan(own) else min(max(residual, min(own, 0)), max(own, 0))
            far |= abs(result[tag]) > _FAR
        if second_pass or not far:
            return
        for tag in range(len(raw)):
            first[tag] = 0 if np.isnan(result[tag]) else result[tag]


@subroutine
def _allow_recovery(number: int, model: DepartureModel, state: DepartureState, series: Floats) -> None:
    """A predictor's baseline stands still in its episode while others' move on, which leaves them out of step.

    So for a while after, a tag has departed no further than it has from its fixed profile.
    """
    for tag in range(len(state.seen)):
        for place in range(model.predictors.shape[1]):
            if model.weights[tag, place] and number < state.unsettled_until[model.predictors[tag, place]]:
                recent, fixed = series[RECENT, tag], series[FIXED, tag]
                if not np.isnan(recent + fixed):
                    series[RECENT, tag] = min(max(recent, min(fixed, 0)), max(fixed, 0))


@subroutine
def _abrupt(jumps: Floats, state: DepartureState, series: Floats) -> None:
    """A jump sets the abrupt part, which then never grows, and never exceeds the departure.

    The jump of the block before counts too, as the mean of that block showed only part of it.
    """
    for tag in range(jumps.shape[1]):
        departure = series[FIXED if np.isnan(series[RECENT, tag]) else RECENT, tag]
        if np.isnan(departure):
            continue
        for direction in range(2):
            most = max(state.abrupt[direction, tag], jumps[direction, tag], state.jumps[direction, tag])
            state.abrupt[direction, tag] = max(min(-departure if direction else departure, most), 0)
            state.jumps[direction, tag] = jumps[direction, tag]
        series[ABRUPT, tag] = state.abrupt[0, tag] - state.abrupt[1, tag]


@subroutine
def least_departures(ring: Floats, number: int, result: Floats) -> None:
    """For each duration, the departure that every one of the last blocks reached, on the same side, with its sign.

    It is zero if more than a quarter of those blocks are missing.
    """
    result[:] = 0
    least, known, duration = ring[number % LONGEST], 0, 0
    sign = np.float32(1 if least > 0 else -1)
    least *= sign
    for back in range(LONGEST):
        value = ring[(number - back) % LONGEST]
        if not np.isnan(value):
            least, known = min(least, value * sign), known + 1
        if not least > 0:
            return
        if back + 1 == DURATIONS[duration]:
            result[duration] = least * sign if 4 * known >= 3 * (back + 1) else 0
            duration += 1


@subroutine
def _score_tag(
    tag: int, number: int, model: DepartureModel, state: DepartureState, result: BlockScores, block: int, sizes: Floats
) -> None:
    highest = 0.0
    for view in range(VIEWS):
        least_departures(state.series[view, tag], number, sizes)
        for duration in range(len(DURATIONS)):
            size = abs(sizes[duration])
            if size:
                state.today[view, duration, tag] = max(state.today[view, duration, tag], size)
                record = max(model.record[view, duration, tag], state.record[view, duration, tag])
                allowed = model.factor[view] * record + model.margin[view, duration]
                ratio = size / max(allowed, model.habit[view, duration, tag])
                if ratio > highest:
                    highest, result.least[block, tag] = ratio, sizes[duration]
                    result.views[block, tag], result.durations[block, tag] = view, duration
    result.score[block, tag] = score_of_ratio(highest)


@subroutine
def accept_level(tag: int, number: int, model: DepartureModel, state: DepartureState, ranked: Floats) -> None:
    """Move a tag's baseline, and widen its band, by its mean departure over the last day."""
    slots = len(state.days)
    shift = _recent_mean(state.series[RAW_RECENT, tag], number, min(slots, LONGEST))
    widening = _recent_mean(state.series[RAW_FIXED, tag], number, min(slots, LONGEST))
    for slot in range(slots):
        if number >= state.former_until[tag]:
            state.former[slot, tag] = _baseline(state.days[slot], tag, ranked)
        for day in range(BASELINE_DAYS):
            state.days[slot, day, tag] += shift
    state.former_until[tag] = number + FORMER_DAYS * slots
    state.band[int(widening > 0), tag] += widening
    state.series[:, tag] = np.nan
    state.abrupt[:, tag] = 0


@subroutine
def _recent_mean(ring: Floats, number: int, blocks: int) -> float:
    total, count = 0.0, 0
    for back in range(blocks):
        value = ring[(number - back) % LONGEST]
        if not np.isnan(value):
            total, count = total + np.float64(value), count + 1
    return total / max(count, 1)
