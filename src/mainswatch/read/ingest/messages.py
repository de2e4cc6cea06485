"""Readings that come one by one, from a broker or a server, as batches."""

import time
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.clock import SECOND, machine_time, to_nanos
from mainswatch.read.diagnostics import quoted
from mainswatch.read.readings.batch import Batch
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.readings.values import Values, in_range
from mainswatch.read.readings.wall_clock import WallClock
from mainswatch.read.times.clock import moment_of
from mainswatch.read.times.order import DateOrder, is_open
from mainswatch.read.times.stamps import NO_TIME, Moments, Stamps

Stamp = str | float | datetime


class MessageReading(NamedTuple):
    time: Stamp
    """As a message spelt it, or a datetime in UTC."""
    name: str
    value: float | str | None
    """None says that the value is unknown."""


class Messages:
    def __init__(self, context: ReadContext, label: str, fleet: bool, dates: DateOrder) -> None:
        self._context, self._label, self._dates = context, label, dates
        self._clock = WallClock(context, label, fleet)
        self._values = Values(label, context.options.decimal, bool(context.options.decimal), not fleet, context)
        self._parsers: dict[str | None, Stamps] = {}

    def batch(self, readings: Sequence[MessageReading], near: Sequence[int]) -> Batch:
        """`near` holds the times at which they are likely to lie."""
        stamps, names, values = zip(*readings, strict=True)
        places = {stamp: place for place, stamp in enumerate(dict.fromkeys(stamps))}
        found, rows = self._moments(list(places), near), np.array([places[stamp] for stamp in stamps])
        series = self._context.assets.numbers(names)
        keep = (found.wall[rows] != NO_TIME) & (series >= 0)
        batch = Batch(found.wall[rows], series, self._numbers(values, series)).rows(keep)
        if not len(batch):
            return batch
        offsets = None if found.offsets is None else found.offsets[rows][keep]
        times, no_room = self._clock.place(Moments(batch.times, offsets), batch.series)
        batch = Batch(times, batch.series, batch.values)
        if no_room is not None:
            self._context.diagnostics.count("doubled hour", batch.series[no_room])
        return batch if no_room is None else batch.rows(~no_room)

    def _moments(self, stamps: Sequence[Stamp], near: Sequence[int]) -> Moments:
        """Each distinct time is worked out once."""
        known = [self._moment(stamp) for stamp in stamps]
        wall, offsets = np.array([moment or (NO_TIME, NO_TIME) for moment in known], np.int64).T.copy()
        if spelt := [place for place, moment in enumerate(known) if moment is None]:
            texts = pl.Series([str(stamps[place]).removesuffix(".0") for place in spelt])
            order = self._context.options.date_order
            if not order and is_open(texts.to_list()):
                order = self._dates.settle([texts], True, near, self._label)
            parsed = self._parsers.setdefault(order, Stamps(order)).parse(texts)
            wall[spelt], offsets[spelt] = parsed.wall, NO_TIME if parsed.offsets is None else parsed.offsets
        if (lost := wall == NO_TIME).any():
            example = quoted(stamps[lost.argmax()])
            self._context.diagnostics.warn(
                "messages", f"{self._label}: {example} is not a time. Such readings are left out."
            )
        return Moments(wall, offsets if (offsets != NO_TIME).any() else None)

    def _moment(self, stamp: Stamp) -> tuple[int, int] | None:
        """Its time and offset, unless it is spelt as a date. Where the data has no zone, a datetime is local time."""
        if not isinstance(stamp, datetime):
            return moment_of(stamp)
        if self._context.timeline.zone:
            return to_nanos(stamp, "UTC"), 0
        now = time.time_ns() // SECOND * SECOND
        return to_nanos(stamp, "UTC") + machine_time(now, None) - now, NO_TIME

    def _numbers(self, values: Sequence[float | str | None], series: Ints) -> Floats:
        context = self._context
        numbers = np.array([None if isinstance(value, str) else value for value in values], np.float64)
        context.assets.numeric.update(np.unique(series[~np.isnan(numbers)]).tolist())
        if spelt := [place for place, value in enumerate(values) if isinstance(value, str)]:
            texts = pl.Series([values[place] for place in spelt], dtype=pl.String)
            numbers[spelt] = self._values.read(
                texts, "value", series[spelt], lambda own, unit: context.tag_factor(own, unit, self._label)
            )
        return in_range(numbers, series, True, context.diagnostics)
