"""Readings that have stopped: a flatline on one tag, or a data outage on many at once.

A run is a stretch in which a tag repeats one value, or has none.
"""

from typing import NamedTuple

import numpy as np

from mainswatch.detect.process.relations.frame import DECIMALS, HALF_DIGITS, SHORT_GAP
from mainswatch.detect.process.relations.levels import CERTAIN, HIGHEST, LOWEST, REFERENCE, score_of_ratio
from mainswatch.detect.process.relations.single.alarms import FROZEN, OUTAGE, TagAlarms, raise_alarm
from mainswatch.detect.process.relations.tags import AT_HIGH, AT_LOW, MOVING
from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.clock import DAY, MINUTE
from mainswatch.kernels import inlined, kernel, subroutine

FLAT_FACTOR = 2.0
"""A flatline alarms once it is this many times as long as the tag's record, and `StallModel.margin` longer still."""
RESTING = DAY
"""It gets this much more time at an end of the range where the tag rests, or at a zero that its readings are near."""
TOGETHER = 2 * MINUTE
"""Tags that stop within this time, or within two steps, stop at once."""
EXCUSED_FOR = 7 * DAY
"""For how long an outage also accounts for the tags that were steady when it began."""
REPEAT_WITHIN, REPEAT_FACTOR, LONGEST_REPEAT = 90 * DAY, 1.5, 3 * DAY
"""A feed that fails again within 90 days alarms again only if it is out 1.5 times as long, or for 3 days."""
LIVE, STALLED, EXCUSED, IN_OUTAGE = range(4)
"""What a tag's run is. A stalled one is unusually long. An excused one was under way when an outage began."""


class StallModel(NamedTuple):
    """For each tag, unless it says otherwise. Lengths are in rows."""

    usual: Floats
    """A longer run is a stall. Infinite for a tag that is no measurement."""
    rests: Floats
    """Tags by two: values at which it habitually rests, or NaN. A run at one of them is no stall."""
    drops_out: Bools
    """Whether zero is far from all its real readings, so that a zero is a stall at once."""
    regular: Bools
    """Whether it has a reading in most rows, so that missing ones are a stall."""
    levels: Floats
    """Tags by states: as in `Tags`."""
    record: Floats
    """Tags by states: the longest run in the history."""
    rounded: Floats
    """Tags by decimals: what it would have been at a coarser rounding, or else zero."""
    many: int
    """How many stalls at once make an outage."""
    outage_limits: tuple[int, int]
    """An outage that lasts more nanoseconds is an alarm: for frozen or zero readings, then for missing ones."""
    margin: int
    """For how many nanoseconds a feed may stall without that being worth an alarm."""


class StallState(NamedTuple):
    """For each tag. It is brought up to date in place."""

    value: Floats
    length: Floats
    """Rows of its run. Zero until it has had a reading."""
    since: Times
    status: Ints
    outages: Times
    """For each kind of outage, as in `outage_limits`: the length and the end of the longest recent one."""

    @classmethod
    def none(cls, tags: int) -> "StallState":
        runs = np.full(tags, np.nan), np.zeros(tags), np.zeros(tags, np.int64), np.zeros(tags, np.int8)
        return cls(*runs, np.zeros((2, 2), np.int64))


def find_stalls(
    times: Times,
    gaps: Ints,
    values: Floats,
    decimals: Ints,
    step: int,
    model: StallModel,
    state: StallState,
    alarms: TagAlarms,
    blank: Bools,
) -> None:
    """Score flatlines and outages, and mark in `blank` the readings that no other check should believe."""
    # A run that is no longer than this is neither a stall nor worth a score, which holds for nearly all of them.
    shortest = model.record.min(axis=1).astype(np.float64)
    ordinary = np.minimum(model.usual, (FLAT_FACTOR * shortest + model.margin / step) / 2)
    _find_stalls(times, gaps, values, decimals, step, ordinary, model, state, alarms, blank)


@kernel
def _find_stalls(
    times: Times,
    gaps: Ints,
    values: Floats,
    decimals: Ints,
    step: int,
    ordinary: Floats,
    model: StallModel,
    state: StallState,
    alarms: TagAlarms,
    blank: Bools,
) -> None:
    for row in range(len(times)):
        if not _lengthen_runs(values[row], times[row], gaps[row] > SHORT_GAP, step, ordinary, model, state):
            continue
        if _note_stalls(decimals[row], model, state):
            _join_outage(step, model, state)
        _release(times[row], model, state)
        for tag in range(values.shape[1]):
            if state.status[tag] == IN_OUTAGE:
                raise_alarm(alarms, row, tag, _outage_score(tag, step, model, state), OUTAGE, state.length[tag])
            if state.status[tag] >= EXCUSED:
                blank[row, tag] = True
            elif state.length[tag] > ordinary[tag] and not np.isnan(state.value[tag]):
                score, resting = _flatline_score(tag, decimals[row], step, model, state)
                if score > LOWEST:
                    raise_alarm(alarms, row, tag, score, FROZEN, state.length[tag])
                    blank[row, tag] = score > HIGHEST and not resting


@inlined
def _lengthen_runs(
    values: Floats, now: int, after_gap: bool, step: int, ordinary: Floats, model: StallModel, state: StallState
) -> bool:
    """Take in one row, and say whether any run is worth a closer look."""
    last, length, since, status, outages = state
    notable = False
    for tag in range(len(values)):
        value = values[tag]
        missing = np.isnan(value)
        same = value == last[tag] or (missing and np.isnan(last[tag]))
        if same and (not after_gap or status[tag] != LIVE):
            length[tag] += length[tag] > 0
            notable |= (length[tag] > ordinary[tag]) | (missing & (length[tag] > 0)) | (status[tag] != LIVE)
        else:
            if status[tag] == IN_OUTAGE:
                _note_outage(outages[int(np.isnan(last[tag]))], int(length[tag] * step), now)
            unheard = missing and after_gap  # what an export leaves out has not stopped
            last[tag], length[tag], since[tag], status[tag] = value, not unheard, now, LIVE
            notable |= (value == 0) & model.drops_out[tag]
    return notable


@inlined
def _note_stalls(decimals: int, model: StallModel, state: StallState) -> bool:
    """Mark the runs that have become stalls, and say whether they may have made an outage."""
    fresh, stalled, status = False, 0, state.status
    for tag in range(len(status)):
        if status[tag] in (LIVE, EXCUSED) and _is_stalled(tag, state.value[tag], state.length[tag], decimals, model):
            status[tag], fresh = STALLED, True
        stalled += status[tag] in (STALLED, IN_OUTAGE)
    return fresh and stalled >= model.many


@inlined
def _release(now: int, model: StallModel, state: StallState) -> None:
    """End an outage that has too few tags left, and the excuses that went with it."""
    _, length, since, status, _ = state
    in_outage, youngest = 0, -(2**62)
    for tag in range(len(status)):
        if status[tag] == IN_OUTAGE:
            in_outage, youngest = in_outage + 1, max(youngest, since[tag])
    for tag in range(len(status)):
        if status[tag] == IN_OUTAGE and in_outage < model.many:
            status[tag], length[tag], since[tag] = LIVE, 1, now  # its run starts afresh
        elif status[tag] == EXCUSED and (in_outage < model.many or now - youngest > EXCUSED_FOR):
            status[tag] = LIVE


@inlined
def _outage_score(tag: int, step: int, model: StallModel, state: StallState) -> float:
    kind = int(np.isnan(state.value[tag]))
    recent, ended = state.outages[kind, 0], state.outages[kind, 1]
    repeat = REPEAT_FACTOR * recent if 0 <= state.since[tag] - ended < REPEAT_WITHIN else 0
    ratio = float(state.length[tag]) * step / max(model.outage_limits[kind], min(repeat, LONGEST_REPEAT))
    return min(REFERENCE * ratio, CERTAIN)


@inlined
def _flatline_score(tag: int, decimals: int, step: int, model: StallModel, state: StallState) -> tuple[float, bool]:
    """The score of a tag's run, and whether the tag is at rest."""
    value = state.value[tag]
    where = _state(tag, value, decimals, model)
    record = max(model.record[tag, where], model.rounded[tag, decimals] * (where == MOVING))
    resting = where != MOVING or (value == 0 and not model.drops_out[tag])
    allowed = FLAT_FACTOR * record + (model.margin + resting * RESTING) / step
    return score_of_ratio(state.length[tag] / allowed), resting


@inlined
def _note_outage(longest: Times, lasted: int, now: int) -> None:
    if REPEAT_FACTOR * lasted > longest[0] or now - longest[1] > REPEAT_WITHIN:
        longest[0], longest[1] = max(lasted, longest[0] * (now - longest[1] <= REPEAT_WITHIN)), now


@inlined
def _is_stalled(tag: int, value: float, length: float, decimals: int, model: StallModel) -> bool:
    if np.isnan(value):
        return bool(model.regular[tag] and length > 1)
    if value == 0 and model.drops_out[tag]:
        return True
    if length <= max(model.usual[tag], model.rounded[tag, decimals]):
        return False
    near = HALF_DIGITS[decimals] * (decimals < DECIMALS)
    return not (abs(value - model.rests[tag, 0]) <= near or abs(value - model.rests[tag, 1]) <= near)


@inlined
def _state(tag: int, value: float, decimals: int, model: StallModel) -> int:
    for state in (AT_LOW, AT_HIGH):
        if abs(value - model.levels[tag, state]) <= HALF_DIGITS[decimals]:
            return state
    return MOVING


@subroutine
def _join_outage(step: int, model: StallModel, state: StallState) -> None:
    """Find the stalls that began at once. If there are many, they are an outage.

    A tag that often repeats a value may have stopped some rows after its last change, so each stall has a window in
    which it began. Stalls began at once if their windows share a moment.
    """
    last, length, since, status, _ = state
    for tag in range(len(status)):
        if status[tag] not in (STALLED, IN_OUTAGE):
            continue
        moment, together, fresh = since[tag], 0, False
        for other in range(len(status)):
            if _may_have_begun(other, moment, step, model, state):
                together, fresh = together + 1, fresh or status[other] == STALLED
        for other in range(len(status) if together >= model.many and fresh else 0):
            if _may_have_begun(other, moment, step, model, state):
                status[other] = IN_OUTAGE
            elif status[other] == LIVE and since[other] <= moment and length[other] > 1 and not np.isnan(last[tag]):
                status[other] = EXCUSED


@subroutine
def _may_have_begun(tag: int, moment: int, step: int, model: StallModel, state: StallState) -> bool:
    """Whether the tag is in a stall whose window holds this moment."""
    until, value = state.since[tag] + max(TOGETHER, 2 * step), state.value[tag]
    if not np.isnan(value) and not (value == 0 and model.drops_out[tag]):
        until += int(min(model.usual[tag] * step, DAY))
    return bool(state.status[tag] in (STALLED, IN_OUTAGE) and state.since[tag] <= moment <= until)
