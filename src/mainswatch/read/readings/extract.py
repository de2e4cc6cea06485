"""Frames of one table to batches of readings.

A `ReadingExtractor` carries all that it must remember from frame to frame, so the frames may be of any size, and may
come as a file grows.
"""

import numpy as np
import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.read.bounds import MOST_COLUMNS
from mainswatch.read.layouts.layout import CHANNEL, Group, TableLayout
from mainswatch.read.layouts.use import is_use
from mainswatch.read.readings.assets import NOBODY
from mainswatch.read.readings.batch import BAD, Batch
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.readings.row_times import RowTimes
from mainswatch.read.readings.unused import UnusedColumns
from mainswatch.read.readings.values import Values, condemned, factors, in_range
from mainswatch.read.tables.table import Table
from mainswatch.read.times.stamps import NO_TIME, Moments, tidy_texts
from mainswatch.read.units import conversion, quantity_of, unit_in


class ReadingExtractor:
    def __init__(
        self, table: Table, layout: TableLayout, order: str | None, context: ReadContext, settled: bool = True
    ) -> None:
        """Without `settled`, `order` may have to be worked out again for further rows."""
        self._table, self._layout, self._context, self.settled = table, layout, context, settled
        self._assets, self._diagnostics, self._fleet = context.assets, context.diagnostics, layout.form.kind == "meters"
        self._times, self._unused = RowTimes(table, layout, order, context), UnusedColumns(table, layout, context)
        forced = bool(context.options_for(layout.form.familiar).decimal)
        self._values = Values(table.label, table.decimal, forced, not self._fleet, context)
        self._listed = bool(layout.assets or layout.channels or layout.channel) or layout.unit_column is not None
        self._units = {c: unit for group in layout.groups for c, unit in zip(group.values, group.units, strict=False)}
        columns = [column for group in layout.groups for column in group.values]
        self.numbers = [] if layout.either else [column for column in columns if table.sorts[column] == "number"]
        """The columns that the table may parse as plain numbers."""
        if not self._listed:
            self._enrol()
        if layout.label is not None and (layout.form.name == "WADI" or "-1" in table.names[layout.label]):
            context.labels.signed = True

    def _enrol(self) -> None:
        assets, known = self._assets, len(self._assets.owners)
        for group in self._layout.groups:
            for column, series in zip(group.values, assets.numbers(group.names).tolist(), strict=True):
                if self._table.sorts[column] == "number":
                    assets.numeric.add(series)
                if column in self._layout.idle and series >= known:
                    assets.idle[series] = None if self._table.sorts[column] == "empty" else np.nan

    def take(self, frame: pl.DataFrame) -> list[Batch]:
        """The readings of these rows, in the order of the file."""
        if not frame.height:
            return []
        moments = self._times.read(frame)
        wanted = np.logical_and.reduce([_holds(frame, column, text) for column, text in self._layout.where])
        batches = [
            batch for group in self._layout.groups for batch in self._group(frame, group, moments[group.timing], wanted)
        ]
        if not self._fleet and len(self._assets.names) > MOST_COLUMNS:
            raise InputError(
                f"{self._table.label}: it has more than {MOST_COLUMNS:,} tags, past the limit. "
                "Check --asset-column, or give --kind meters."
            )
        return [batch for batch in batches if batch.values.size]

    def account(self) -> None:
        """Say what was wrong with the rows so far."""
        self._times.account()

    def _group(self, frame: pl.DataFrame, group: Group, moments: Moments, wanted: Bools) -> list[Batch]:
        layout, keep = self._layout, (moments.wall != NO_TIME) & wanted
        series = None
        if self._listed and keep.any():
            series = self._series(frame, group.names[0], keep)
            keep &= series != NOBODY
        if not keep.any():
            return []
        if not keep.all():
            frame, series = frame.filter(keep), None if series is None else series[keep]
            moments = Moments(moments.wall[keep], None if moments.offsets is None else moments.offsets[keep])
        times, no_room = self._times.place(group, moments, series)
        if group is layout.groups[0]:
            self._unused.see(frame)
        if layout.label is not None:
            self._context.labels.add(times, frame.to_series(layout.label))
        batches = [self._tile(frame, group, times)] if series is None else self._lists(frame, group, times, series)
        if no_room is None:
            return batches
        for batch in batches:
            self._diagnostics.count("doubled hour", batch.rows(no_room).listed().series)
        return [batch.rows(~no_room) for batch in batches]

    def _series(self, frame: pl.DataFrame, suffix: str, wanted: Bools | None = None) -> Ints:
        """Of each row. A meter's channels that are not use belong to nobody."""
        layout, (name, _, part) = self._layout, suffix.partition(CHANNEL)
        names = _names(frame, layout.assets, name)
        if wanted is not None and not wanted.all():
            names = _only(names, wanted)
        if not self._fleet or not (layout.channels or layout.channel or layout.unit_column is not None or part):
            return self._assets.column(names)
        channels = [_texts(frame, column) for column in layout.channels]
        other = np.full(frame.height, not is_use(layout.channel))
        for texts in channels:
            other |= texts.is_in([text for text in texts.unique() if not is_use(text)]).to_numpy()
        if layout.unit_column is not None:
            texts = _texts(frame, layout.unit_column)
            other |= texts.is_in([text for text in texts.unique() if not self._is_read(text)]).to_numpy()
        if other.any():
            self._diagnostics.count("other channel", self._assets.column(names.filter(other)))
        for text in (*channels, *filter(None, (layout.channel, part))):
            names = names.cast(pl.String) + CHANNEL + text
        return self._assets.column(_only(names, ~other))

    def _is_read(self, unit: str) -> bool:
        return is_use(unit) and (
            not self._layout.quantity or quantity_of(unit_in(unit)) in (None, self._layout.quantity)
        )

    def _tile(self, frame: pl.DataFrame, group: Group, times: Times) -> Batch:
        columns, series = frame.get_columns(), self._assets.numbers(group.names)
        cells = [columns[column] for column in group.values]
        for place, column in enumerate(group.values):
            if not cells[place].dtype.is_float():
                cells[place] = pl.Series(cells[place].name, self._read(cells[place], column, series[place : place + 1]))
        values = pl.DataFrame(cells).to_numpy(order="c", writable=True)
        self._assets.wake(series, values)
        places = {column: [place] for place, column in enumerate(group.values)}
        for quality in self._layout.qualities:
            bad = condemned(columns[quality.column], quality)
            for place in range(len(cells)) if quality.only is None else places.get(quality.only, []):
                values[bad, place] = BAD
                self._diagnostics.count("bad quality", series[place : place + 1], int(bad.sum()))
        scales = [self._context.fleet_factor(unit, self._table.label) for unit in group.units]
        values = in_range(values, series, False, self._diagnostics)
        values = values * np.array(scales) if set(scales) - {1} else values
        known = series != NOBODY
        return Batch(times, series, values) if known.all() else Batch(times, series[known], values[:, known])

    def _lists(self, frame: pl.DataFrame, group: Group, times: Times, series: Ints) -> list[Batch]:
        layout, batches = self._layout, []
        verdicts = [(quality.only, condemned(frame.to_series(quality.column), quality)) for quality in layout.qualities]
        filled = bool(layout.assets) and not (self._fleet and len(group.values) > 1)
        for column, suffix in zip(group.values[: 1 if layout.either else None], group.names, strict=False):
            own = series if suffix == group.names[0] else self._series(frame, suffix)
            cells = _first_filled(frame, group.values) if layout.either else frame.to_series(column)
            bad = np.logical_or.reduce([rows for only, rows in verdicts if only in (None, column)])
            values = self._read(_only(cells, ~bad) if bad.any() else cells, column, own)
            if bad.any():
                self._diagnostics.count("bad quality", own[bad])
                values = np.where(bad, BAD, values)
            batch = Batch(
                times, own, self._in_unit(frame, column, own, in_range(values, own, filled, self._diagnostics))
            )
            batches.append(
                batch
                if filled
                else batch.rows(~np.isnan(batch.values))
                if len(group.values) > 1 and self._fleet
                else batch
            )
        return batches

    def _read(self, cells: pl.Series, column: int, series: Ints) -> Floats:
        """A cell that names a unit is turned into its meter column's unit, or into its tag's."""

        def factor(own: int, unit: str) -> float:
            if not self._fleet:
                return self._context.tag_factor(own, unit, self._table.label)
            if (found := conversion(unit_in(unit), self._units.get(column))) is None:
                self._context.refuse(
                    f"{self._table.label}: a column in {self._units[column]} has readings in {unit}. Export it in "
                    "one unit."
                )
            return np.nan if found is None else found

        return self._values.read(cells, self._table.title(column), series, factor)

    def _in_unit(self, frame: pl.DataFrame, column: int, series: Ints, values: Floats) -> Floats:
        layout, label, context = self._layout, self._table.label, self._context
        named = layout.channels[:1] if layout.unit_column is None else (layout.unit_column,)
        scales: Floats | float = 1.0
        if named and self._fleet:
            stated = self._units.get(column)
            scales = factors(
                _texts(frame, named[0]),
                series[:1],
                lambda _, text: context.fleet_factor(unit_in(text) or stated, label),
            )
        elif named:
            scales = factors(
                _texts(frame, named[0]), series, lambda own, text: context.tag_factor(own, text.strip(), label)
            )
        elif self._fleet:
            scales = context.fleet_factor(self._units.get(column), label)
        return values if np.all(scales == 1) else values * scales


def _names(frame: pl.DataFrame, columns: tuple[int, ...], suffix: str) -> pl.Series:
    """The cells of these columns, joined by dots."""
    if not columns:
        return pl.repeat(suffix, frame.height, eager=True)
    if len(columns) == 1 and not suffix:
        return frame.to_series(columns[0])
    parts = [tidy_texts(frame.to_series(column).cast(pl.String), quick=True).replace("", None) for column in columns]
    joined = frame.select(pl.concat_str([pl.lit(part) for part in parts], separator=".", ignore_nulls=True)).to_series()
    return joined.replace("", None) + suffix


def _holds(frame: pl.DataFrame, column: int, text: str) -> Bools:
    cells = _texts(frame, column)
    distinct = cells.unique()
    fitting = distinct.filter(tidy_texts(distinct).str.to_lowercase() == text.lower())
    return cells.is_in(fitting.implode()).to_numpy()


def _only(cells: pl.Series, wanted: Bools) -> pl.Series:
    return cells.zip_with(pl.Series(wanted), cells.clear(1))


def _texts(frame: pl.DataFrame, column: int) -> pl.Series:
    return frame.to_series(column).cast(pl.String).fill_null("")


def _first_filled(frame: pl.DataFrame, columns: tuple[int, ...]) -> pl.Series:
    """Databases spell out their nulls."""
    texts = (_texts(frame, column).str.strip_chars() for column in columns)
    nulls = ["", "NULL", "null", "Null", "(null)", "None", "NaN", "nan", "NA", "\\N"]
    return frame.select(pl.coalesce(_only(text, ~text.is_in(nulls).to_numpy()) for text in texts)).to_series()
