"""Screening a history for data outages and dead sensors, so that they are not learned as normal."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mainswatch.detect.process.relations.frame import DECIMALS, gaps_between
from mainswatch.detect.process.relations.sample import PlantSample
from mainswatch.detect.process.relations.single.alarms import OUTAGE, TagAlarms
from mainswatch.detect.process.relations.single.stalls import StallModel, StallState, find_stalls
from mainswatch.detect.process.relations.tags import MOST_STATES
from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.clock import DAY, EARLIEST, HOUR
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.recording import Recording
from mainswatch.kernels import kernel
from mainswatch.limits.budget import Budget

STALL_FACTOR = 1.5
"""A run is a stall if it is this many times as long as the tag's longest on most days."""
DEAD_FACTOR, DEAD_MARGIN, DEAD_ROWS = 5, 3 * HOUR, 10
"""A sensor was dead if a run is this many times as long, longer by this time, and at least this many rows."""
HABIT = 4
"""What a tag does this many times, and once more for every 60 days of history, is its habit and no fault."""
MANY_SHARE, MANY_TAGS = 0.25, 3
"""An outage stops this share of the measurements, and at least this many."""
HICCUP, HICCUP_ROWS = 3 * HOUR, 3
"""Feeds stall this long now and then. Where the history is short, a hundredth of it counts, and at least these rows."""
OUTAGE_SHARE = 0.25
"""The share of the false-alarm budget that a plant's habitual outages may take."""
_FEWEST_PERIODS, _FEWEST_PERIOD_ROWS = 10, 24


class Stretch(NamedTuple):
    """One tag's readings from `since` up to `until`."""

    since: int
    until: int
    tag: int
    missing: bool = False
    """Whether there were none."""


@dataclass(frozen=True, eq=False)
class Screening:
    stalls: StallModel
    """Without the records of flatlines, which are taken from the screened history."""
    outages: list[Stretch]
    dead: list[Stretch]

    @cached_property
    def _stretches(self) -> Ints:
        return np.array([*self.outages, *self.dead], np.int64).reshape(-1, 4)

    def changes(self, sample: PlantSample) -> bool:
        """Whether cleaning may change the history that `sample` was drawn from."""
        return bool(len(self._stretches) or (self.stalls.drops_out & (sample.low <= 0) & (sample.high >= 0)).any())

    def is_fault(self, chunk: Signals) -> Bools | None:
        """The cells of outages and dead sensors, or None if the chunk has none."""
        stretches = self._stretches[(self._stretches[:, 0] < chunk.end) & (self._stretches[:, 1] > chunk.start)]
        if not len(stretches):
            return None
        cells = np.zeros(chunk.values.shape, bool)
        for (first, end), tag in zip(np.searchsorted(chunk.times, stretches[:, :2]), stretches[:, 2], strict=True):
            cells[first:end, tag] = True
        return cells

    def without_faults(self, chunk: Signals) -> Signals:
        cells = self.is_fault(chunk)
        return chunk if cells is None else replace(chunk, values=np.where(cells, np.nan, chunk.values))

    def cleaned(self, chunk: Signals) -> Signals:
        """`chunk` without faults, and without single dropouts to zero."""
        chunk = self.without_faults(chunk)
        if (dropped := (chunk.values == 0) & self.stalls.drops_out).any():
            return replace(chunk, values=np.where(dropped, np.nan, chunk.values))
        return chunk


def periods_of(stretches: Iterable[Stretch]) -> list[tuple[int, int]]:
    """The start and end of each period that the stretches cover, in order."""
    periods: list[tuple[int, int]] = []
    for since, until, *_ in sorted(stretches):
        if periods and since <= periods[-1][1]:
            periods[-1] = periods[-1][0], max(periods[-1][1], until)
        else:
            periods.append((since, until))
    return periods


class _LongestRuns(NamedTuple):
    """Periods by tags: the longest run that ended in each period. One more period holds the runs under way."""

    length: Floats
    value: Floats
    since: Times
    until: Times


def screen(history: Recording[Signals], sample: PlantSample, budget: Budget) -> Screening:
    step = sample.signals.step
    runs = _longest_runs(history, sample)
    model = _habits(runs, sample)
    outages = list(_outages(history, model)) if np.isfinite(model.usual).sum() >= model.many else []
    allowed = max(int(OUTAGE_SHARE * sample.total * step / budget.interval), HABIT - 1)

    def limit(missing: bool) -> int:
        periods = periods_of(stretch for stretch in outages if stretch.missing == missing)
        habitual = sorted((until - since for since, until in periods), reverse=True)[allowed:][:1]
        return max([model.margin, *(length + length // 4 + step for length in habitual)])

    model = model._replace(outage_limits=(limit(False), limit(True)))
    return Screening(model, outages, list(_dead(runs, model, outages, sample)))


def _longest_runs(history: Recording[Signals], sample: PlantSample) -> _LongestRuns:
    step, tags = sample.signals.step, len(sample.low)
    period = max(min(max(DAY // step, _FEWEST_PERIOD_ROWS), sample.total // _FEWEST_PERIODS), 1)
    shape = (-(-sample.total // period) + 1, tags)
    runs, done = _LongestRuns(np.zeros(shape), np.full(shape, np.nan), *np.zeros((2, *shape), np.int64)), 0
    for chunk in history:
        _lengthen(chunk.times, np.require(chunk.values, np.float64, ["C", "W"]), step, done, period, runs)
        done += len(chunk)
    return runs


@kernel
def _lengthen(times: Times, values: Floats, step: int, done: int, period: int, runs: _LongestRuns) -> None:
    length, last, since, until = runs
    for row in range(len(times)):
        now = (done + row) // period
        for tag in range(values.shape[1]):
            value = values[row, tag]
            if np.isnan(value):
                continue
            if value != last[-1, tag]:
                if length[-1, tag] > length[now, tag]:
                    length[now, tag], last[now, tag] = length[-1, tag], last[-1, tag]
                    since[now, tag], until[now, tag] = since[-1, tag], until[-1, tag]
                length[-1, tag], last[-1, tag], since[-1, tag] = 0, value, times[row]
            length[-1, tag] += 1
            until[-1, tag] = times[row] + step


def _habits(runs: _LongestRuns, sample: PlantSample) -> StallModel:
    tags = len(sample.low)
    usual, rests = np.full(tags, np.inf), np.full((tags, 2), np.nan)
    drops_out, regular = np.zeros((2, tags), bool)
    for tag, column in enumerate(sample.signals.values.T):
        readings, ended = column[np.isfinite(column)], runs.length[:-1, tag] > 0
        if len(np.unique(readings)) <= MOST_STATES or not ended.any():
            continue
        lengths, values = runs.length[:-1, tag][ended], runs.value[:-1, tag][ended]
        resting = _resting_values(values[lengths > 1], len(lengths), sample.low[tag], sample.high[tag])
        rests[tag, : len(resting)] = resting
        usual[tag] = np.floor(STALL_FACTOR * np.quantile(lengths, 0.75))
        real = readings[readings != 0]
        low, near_low, near_high, high = np.quantile(real, [0.01, 0.05, 0.95, 0.99])
        drops_out[tag] = 0 not in resting and max(near_low, -near_high) > real.clip(low, high).std()
        regular[tag] = 2 * len(readings) >= len(column)
    many = max(MANY_TAGS, int(np.ceil(MANY_SHARE * np.isfinite(usual).sum())))
    levels, record = np.full((tags, MOST_STATES), np.nan), np.full((tags, MOST_STATES), np.inf, np.float32)
    rounded = np.zeros((tags, DECIMALS + 1), np.float32)
    step = sample.signals.step
    hiccup = max(min(HICCUP, sample.total * step // 100), HICCUP_ROWS * step)
    return StallModel(usual, rests, drops_out, regular, levels, record, rounded, many, (hiccup, hiccup), hiccup)


def _resting_values(values: Floats, periods: int, low: float, high: float) -> list[float]:
    """Of zero and the ends of a tag's range, those at which its longest run of the day often lies."""
    often = min(max(HABIT, periods / 10), periods / 2)
    return [value for value in dict.fromkeys([0.0, low, high]) if (values == value).sum() >= often][:2]


def _outages(history: Recording[Signals], model: StallModel) -> Iterator[Stretch]:
    state, last = StallState.none(len(model.usual)), EARLIEST
    began: dict[int, Stretch] = {}
    for chunk in history:
        values, step = np.require(chunk.values, np.float64, ["C", "W"]), chunk.step
        alarms, blank = TagAlarms.none(*values.shape), np.zeros(values.shape, bool)
        gaps, decimals = gaps_between(chunk.times, last, step), np.full(len(chunk), DECIMALS, np.int8)
        find_stalls(chunk.times, gaps, values, decimals, step, model, state, alarms, blank)
        for tag in sorted({*began, *np.flatnonzero(blank.any(axis=0)).tolist()}):
            out = alarms.cause[:, tag] == OUTAGE
            for row in np.flatnonzero(np.diff(out, prepend=tag in began)).tolist():
                if out[row]:  # the first reading of a frozen run is real, and that of a run of zeros is not
                    missing = bool(np.isnan(values[row, tag]))
                    before = int(alarms.lasted[row, tag]) - 1 - int(values[row, tag] != 0 and not missing)
                    began[tag] = Stretch(int(chunk.times[row]) - before * step, 0, tag, missing)
                else:
                    yield began.pop(tag)._replace(until=(int(chunk.times[row - 1]) if row else last) + step)
        last = int(chunk.times[-1])
    yield from (stretch._replace(until=last + step) for stretch in began.values())


def _dead(runs: _LongestRuns, model: StallModel, outages: list[Stretch], sample: PlantSample) -> Iterator[Stretch]:
    step = sample.signals.step
    habit = HABIT + sample.total * step // (60 * DAY)
    in_outage = {(stretch.tag, stretch.until) for stretch in outages}
    for tag in np.flatnonzero(np.isfinite(model.usual)).tolist():
        length, value, since, until = (part[:, tag] for part in runs)
        usual = model.usual[tag] / STALL_FACTOR
        long = (length > max(DEAD_FACTOR * usual, usual + DEAD_MARGIN / step, DEAD_ROWS)) & ~np.isin(
            value, model.rests[tag]
        )
        found = [period for period in np.flatnonzero(long).tolist() if (tag, until[period]) not in in_outage]
        limit = 2 * np.sort(length[found])[-habit] if len(found) >= habit else 0
        yield from (Stretch(int(since[period]), int(until[period]), tag) for period in found if length[period] > limit)
