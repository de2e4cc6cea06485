"""The time of each row, from the one or more columns that hold it."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from mainswatch.evidence.arrays import Floats, Times
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, SECOND
from mainswatch.read.text.cells import CLOCK, COMPACT, PERIOD
from mainswatch.read.times.stamps import EARLIEST, LATEST, NO_TIME, Moments, Stamps, nanos_of, tidy_texts
from mainswatch.read.times.zones import offsets_of, zone_in

EXCEL_EPOCH = -25_569
"""The day from which spreadsheets count, in days since 1970."""


@dataclass(frozen=True)
class Timing:
    """Where a table has its times, and in what form."""

    form: Literal[
        "stamp", "date and time", "date and hhmm", "parts", "epoch", "serial", "elapsed", "clock", "rows", "names"
    ]
    columns: tuple[int, ...] = ()
    unit: float = 0
    """Nanoseconds for each one that a number counts, or for each row."""
    additions: tuple[tuple[int, int], ...] = ()
    """Further columns to add, such as one of minutes, each with its unit."""
    year: int | None = None
    """The column of the year, where the date is only the number of a day in it."""
    periods: bool = False
    """Whether a cell holds a start and an end. The start is read."""
    zone: str | None = None
    """The zone that the table states for times that name none."""
    zone_column: int | None = None

    @property
    def parts(self) -> tuple[int, ...]:
        """Every column that the time is made of."""
        return (*([] if self.year is None else [self.year]), *self.columns, *(column for column, _ in self.additions))


class TimeParser:
    """Reads the times of one table, frame by frame. Times without a date count from 1970."""

    def __init__(self, timing: Timing, order: str | None, rows_before: int = 0) -> None:
        self._timing, self._stamps = timing, Stamps(order)
        self.rows = rows_before
        """How many rows have been given a time by counting."""
        self.zone: str | None = None
        """The zone that the column's type names. Its times are then UTC."""
        self._date: str | None = None
        self._last, self._days = 0, 0

    def read(self, frame: pl.DataFrame) -> Moments:
        timing = self._timing
        columns = [frame.to_series(column) for column in timing.columns]
        if timing.year is not None:
            year, day = (
                pl.Series(_floats(part), nan_to_null=True).cast(pl.Int64, strict=False)
                for part in (frame.to_series(timing.year), columns[0])
            )
            columns[0] = (year.cast(pl.String) + "-" + day.cast(pl.String)).str.to_date("%Y-%j", strict=False)
        if timing.periods:
            columns[-1] = tidy_texts(columns[-1].cast(pl.String)).str.replace(PERIOD, "${1}")
        match timing.form:
            case "stamp":
                found = self._stamp(columns[0])
            case "date and time" | "date and hhmm":
                found = self._date_and_time(*columns)
            case "parts":
                found = self._stamps.parse(_joined_parts(columns))
            case "clock":
                found = Moments(self._unwrapped(_clock_nanos(columns[0])))
            case "names":  # the times stand above the columns
                found = Moments(np.zeros(frame.height, np.int64))
            case "rows":
                found = Moments(self._counted(frame))
            case _:
                found = Moments(self._number(columns[0]))
        for column, unit in timing.additions:
            extra = _rounded(np.nan_to_num(_floats(frame.to_series(column))).clip(0, 1000), unit)
            found = replace(found, wall=np.where(found.wall == NO_TIME, NO_TIME, found.wall + extra))
        if found.offsets is None and timing.zone_column is not None and not self.zone:
            return _in_zones(found.wall, frame.to_series(timing.zone_column))
        if (timing.zone == "UTC" or timing.form == "epoch") and found.offsets is None:
            self.zone = self.zone or "UTC"
        return found

    def _stamp(self, column: pl.Series) -> Moments:
        if column.dtype.is_temporal():
            self.zone = getattr(column.dtype, "time_zone", None)
            return Moments(nanos_of(column))
        whole = column.cast(pl.Int64, strict=False) if column.dtype.is_float() else column
        return self._stamps.parse(whole.cast(pl.String))

    def _date_and_time(self, date: pl.Series, time: pl.Series) -> Moments:
        """A date may be written only where it changes."""
        text = date.dt.date().cast(pl.String) if date.dtype.is_temporal() else date.cast(pl.String)
        if (serial := text.str.contains(r"^\s*[0-9]{5}(\.0+)?\s*$")).any():
            spelt = pl.Series(_floats(text) + EXCEL_EPOCH).cast(pl.Int32, strict=False).cast(pl.Date).cast(pl.String)
            text = spelt.zip_with(serial.fill_null(False), text)
        text = tidy_texts(text).str.replace(r"[ T]0?0:00(:00(\.0+)?)?$", "").replace("", None)
        text = pl.concat([pl.Series([self._date], dtype=pl.String), text]).forward_fill()
        self._date = text[-1]
        if self._timing.unit:
            days, hours = self._stamps.parse(text[1:]).wall, _floats(time)
            if self._timing.form == "date and hhmm":
                hours = hours // 100 * 60 + hours % 100
            sound = (days != NO_TIME) & (hours >= 0) & (hours * self._timing.unit <= DAY)
            return Moments(np.where(sound, days + _rounded(np.where(sound, hours, 0), self._timing.unit), NO_TIME))
        clock = time.dt.time() if time.dtype == pl.Datetime else time
        return self._stamps.parse(text[1:] + " " + tidy_texts(clock.cast(pl.String)).replace("", None))

    def _number(self, column: pl.Series) -> Times:
        form, unit, counts = self._timing.form, self._timing.unit, _floats(column)
        if form == "serial":
            counts, unit = counts * (unit / DAY) + EXCEL_EPOCH, DAY
        sound = (counts >= EARLIEST / unit) & (counts < LATEST / unit)
        counts = np.where(sound, counts, 0)
        if form != "epoch":
            return np.where(sound, _rounded(counts, unit), NO_TIME)
        whole = np.floor(counts)  # apart from the rest, as a float64 cannot hold nanoseconds
        nanos = whole.astype(np.int64) * int(unit) + ((counts - whole) * unit).astype(np.int64)
        return np.where(sound, (nanos + 500) // 1000 * 1000, NO_TIME)

    def _unwrapped(self, nanos: Times) -> Times:
        """Times of day pass into the next day where they fall back by more than half of one."""
        known = nanos != NO_TIME
        if known.any():
            days = self._days + np.cumsum(np.diff(nanos[known], prepend=self._last) < -DAY // 2)
            self._last, self._days = int(nanos[known][-1]), int(days[-1])
            nanos[known] += days * DAY
        return nanos

    def _counted(self, frame: pl.DataFrame) -> Times:
        filled = filled_rows(frame).to_numpy()
        counts = self.rows + np.cumsum(filled) - 1
        self.rows += int(filled.sum())
        return np.where(filled & (counts < LATEST // self._timing.unit), counts * int(self._timing.unit), NO_TIME)


def epoch_unit(count: float) -> int | None:
    """The unit in which this is a time since 1970 that lies between 1979 and 2103."""
    return next((unit for unit in (SECOND, SECOND // 1000, 1000, 1) if 3e8 <= count * unit / SECOND < 4.2e9), None)


def is_serial(count: float) -> bool:
    """Whether this many of a spreadsheet's days lie between 1979 and 2099."""
    return 29_000 <= count < 73_000


def moment_of(cell: str | float) -> tuple[int, int] | None:
    """The time and the offset that one number stands for, if it counts from 1970 or is a spreadsheet's days."""
    text = f"{cell:.6f}".removesuffix(".000000") if isinstance(cell, float) else str(cell).strip()
    if not re.fullmatch(r"[0-9]{1,19}([.,][0-9]*)?", text) or (
        len(text) in (8, 10, 12, 14) and re.match(COMPACT, text)
    ):
        return None
    count = float(text.replace(",", "."))
    if unit := epoch_unit(count):
        return (int(count) * unit + int(count % 1 * unit) + 500) // 1000 * 1000, 0
    return (int(_rounded(np.array([count + EXCEL_EPOCH]), DAY)[0]), NO_TIME) if is_serial(count) else None


def filled_rows(frame: pl.DataFrame) -> pl.Series:
    """Which rows hold anything at all."""
    texts, others = pl.col(pl.String), pl.exclude(pl.String)
    filled = pl.any_horizontal(texts.str.contains(r"[^\s\x00\x1a`]").fill_null(False), others.is_not_null())
    return frame.select(filled).to_series()


def _in_zones(wall: Times, cells: pl.Series) -> Moments:
    """With the offset of the zone that each row names. A row in an unknown zone has no time."""
    cells, wall, offsets = cells.cast(pl.String).fill_null(""), wall.copy(), np.full(len(wall), NO_TIME)
    for text in cells.filter(wall != NO_TIME).unique():
        rows = (cells == text).to_numpy() & (wall != NO_TIME)
        if zone := zone_in(text.strip(), heading=False):
            offsets[rows] = offsets_of(wall[rows], None, zone)
        elif text.strip():
            wall[rows] = NO_TIME
    return Moments(wall, offsets if (offsets != NO_TIME).any() else None)


def _floats(column: pl.Series) -> Floats:
    if column.dtype == pl.String:
        column = tidy_texts(column).str.replace("[,;:]", ".")
    return column.cast(pl.Float64, strict=False).to_numpy()


def _rounded(counts: Floats, unit: float) -> Times:
    """In nanoseconds. Days and hours are written with too few decimals to hit their second, so that is taken where
    it lies within the last decimal."""
    millis = counts * (unit / 1e6)
    seconds = np.rint(millis / 1000) * 1000
    for decimals in (4, 5, 6):
        short = np.abs(np.round(counts, decimals) - counts) < 1e-10
        millis = np.where(short & (np.abs(millis - seconds) <= unit / 1e6 / 10**decimals), seconds, millis)
    nanos: Times = np.rint(millis).astype(np.int64) * 1_000_000
    return nanos


def _clock_nanos(column: pl.Series) -> Times:
    parts = tidy_texts(column.cast(pl.String)).str.extract_groups(CLOCK).struct.unnest()
    hours, half = _floats(parts["1"]), parts["4"].str.to_lowercase()
    hours = np.where(half.is_null().to_numpy(), hours, hours % 12 + 12 * half.eq_missing("p").to_numpy())
    nanos = hours * HOUR + _floats(parts["2"]) * MINUTE + np.nan_to_num(_floats(parts["3"])) * SECOND
    return np.where(np.isnan(nanos), NO_TIME, np.rint(np.nan_to_num(nanos) / 1000).astype(np.int64) * 1000)


def _joined_parts(columns: list[pl.Series]) -> pl.Series:
    """Year, month, day and what there is of hour, minute and second, as one text."""
    text, *rest = (
        pl.Series(_floats(column), nan_to_null=True).cast(pl.Int64, strict=False).cast(pl.String) for column in columns
    )
    for mark, part in zip("-- ::", rest, strict=False):
        text = text + mark + part.str.zfill(2)
    return text
