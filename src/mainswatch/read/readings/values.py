"""Cells to numbers: in any locale, with states numbered and status text counted as missing."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.read.bounds import MOST_STATES
from mainswatch.read.diagnostics import Diagnostics, quoted
from mainswatch.read.layouts.layout import Quality
from mainswatch.read.readings.batch import BAD
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.text.cells import BARE_UNIT, COMMAED, POINTED
from mainswatch.read.text.words import is_bad_quality, is_missing, is_state, state_number
from mainswatch.read.times.stamps import tidy_texts

LARGEST = 1e30
"""Controllers write the largest float for a value that they do not have."""
NO_VALUE = (-999, -9_999, -99_999, -999_999)
"""Loggers write these."""

_GROUPED = r"^[-+]?[1-9][0-9]{0,2}(?:\G[0-9]{3})+(?:\D[0-9]*)?$"


class Values:
    """Reads the value columns of one table. NaN is an empty cell, and `BAD` one whose text says there is no value."""

    def __init__(self, label: str, decimal: str | None, forced: bool, states: bool, context: ReadContext) -> None:
        """`forced` says that the user named the `decimal` mark, and `states` that text may be a state."""
        self._label, self._decimal, self._forced, self._states = label, decimal, forced, states
        self._assets, self._diagnostics = context.assets, context.diagnostics
        self._marks: dict[str, str] = {}

    def read(self, cells: pl.Series, column: str, series: Ints, factor: Callable[[int, str], float]) -> Floats:
        """`series` has one for each row, or just one. `factor` is asked for each series and unit that cells name."""
        if cells.dtype != pl.String:
            if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
                if len(series) > 1:
                    self._note_numbers(series, cells)
                return (cells if cells.dtype == pl.Float32 else cells.cast(pl.Float64)).to_numpy()
            cells = cells.cast(pl.String)
        numbers = cells.str.strip_chars().cast(pl.Float64, strict=False)
        if numbers.null_count() == cells.null_count() and self._decimal != ",":
            self._note_numbers(series, numbers)
            return numbers.to_numpy()
        texts = tidy_texts(cells).replace("", None)
        if len(series) == 1 and _all_words(distinct := texts.drop_nulls().unique(maintain_order=True)):
            return self._states_of(texts, distinct, series)
        plain, units = _without_units(texts)
        numbers = self._numbers(plain, column)
        self._note_numbers(series, numbers)
        values = numbers.to_numpy(writable=True)
        if units is not None:
            values = values * factors(
                units.zip_with(numbers.is_not_null(), units.clear(1)).fill_null(""), series, factor
            )
        rows = (numbers.is_null() & texts.is_not_null()).arg_true().to_numpy()
        if len(rows):
            values[rows] = self._words(texts.gather(rows), np.broadcast_to(series, len(values))[rows])
        return values

    def _note_numbers(self, series: Ints, numbers: pl.Series) -> None:
        if self._states and numbers.null_count() < len(numbers):
            numbered = pl.Series(series).filter(numbers.is_not_null()) if len(series) > 1 else pl.Series(series)
            self._assets.numeric.update(numbered.unique().to_list())

    def _numbers(self, texts: pl.Series, column: str) -> pl.Series:
        plain = texts.str.replace("\u2212", "-", literal=True)
        if plain.str.contains(r"[0-9][-\s'\u2019%)]").any():
            plain = plain.str.replace_all(r"[\s'\u2019]([0-9]{3})\b", "${1}").str.replace(
                r"^\((.*)\)$|^(.*)-$", "-${1}${2}"
            )
        mark = self._mark(plain, column)
        group = "." if mark == "," else ","
        if plain.str.contains(group, literal=True).any():
            grouped = plain.str.contains(_GROUPED.replace(r"\G", f"[{group}]").replace(r"\D", f"[{mark}]"))
            plain = plain.str.replace_all(group, "", literal=True).zip_with(grouped.fill_null(False), plain)
        return plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)

    def _mark(self, texts: pl.Series, column: str) -> str:
        """The column's own decimal mark, or else the table's."""
        if column not in self._marks and not self._forced:
            points, commas = (texts.str.contains(pattern).sum() for pattern in (POINTED, COMMAED))
            if points or commas:
                self._marks[column] = "." if points >= commas else ","
        if mark := self._marks.get(column) or self._decimal or next(iter(self._marks.values()), None):
            return mark
        if len(unclear := texts.filter(texts.str.contains(r"^[-+]?[0-9]+,[0-9]{3}$"))):
            raise InputError(
                f"{self._label}: the comma of {quoted(unclear[0])} in {quoted(column)} may mark "
                "decimals or thousands. Give --decimal comma or --decimal point."
            )
        return "."

    def _words(self, texts: pl.Series, series: Ints) -> Floats:
        """Text is a state unless it is a known status, or its tag is one of numbers."""
        frame = pl.DataFrame({"series": series, "text": texts})
        distinct = frame.unique(maintain_order=True)
        numbers = pl.Series("number", [self._word(*row) for row in distinct.iter_rows()], pl.Float64)
        found = frame.join(distinct.with_columns(numbers), on=["series", "text"], maintain_order="left")
        values: Floats = found["number"].to_numpy()
        self._diagnostics.count("status text", series[values == BAD])
        return values

    def _states_of(self, texts: pl.Series, distinct: pl.Series, series: Ints) -> Floats:
        """The short way for one tag's column of words, which a wide export may have by the hundred."""
        numbers = np.array([*(self._word(int(series[0]), text) for text in distinct), np.nan])
        values: Floats = numbers[texts.cast(pl.Enum(distinct)).to_physical().fill_null(len(distinct)).to_numpy()]
        self._diagnostics.count("status text", series, int((values == BAD).sum()))
        return values

    def _word(self, series: int, text: str) -> float:
        if not self._states or is_missing(text) or (series in self._assets.numeric and not is_state(text)):
            return BAD
        states, number = self._assets.states.setdefault(series, {}), state_number(text)
        if number not in states and len(states) >= MOST_STATES:
            return BAD
        states.setdefault(number, text[:200])
        return number


def _all_words(distinct: pl.Series) -> bool:
    """Whether these are a few texts, none of which can be read as a number, as `NaN` and `inf` can."""
    return 0 < len(distinct) <= MOST_STATES and not any(re.search(r"(?i)\d|nan|inf", text) for text in distinct)


def _without_units(texts: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """The cells without any unit after their numbers, and those units."""
    if not texts.str.contains(r"[0-9][^-0-9.,eE]").any():
        return texts, None
    parts = texts.str.extract_groups(
        rf"^([-+\u2212(0-9.,\s']*[0-9])(\s?%|\s[^\s0-9]\S{{0,6}}|{BARE_UNIT})$"
    ).struct.unnest()
    return parts["1"].fill_null(texts), parts["2"].str.strip_chars()


def factors(units: pl.Series, series: Ints, factor: Callable[[int, str], float]) -> Floats:
    """The `factor` of each row's series and unit, asked once for each pair in order of appearance."""
    distinct = units.unique(maintain_order=True)
    pairs = pl.Series(
        (series.astype(np.int64) + 1) * len(distinct) + units.cast(pl.Enum(distinct)).to_physical().to_numpy()
    )
    found = {
        pair: float(factor(pair // len(distinct) - 1, distinct[pair % len(distinct)]))
        for pair in pairs.unique(maintain_order=True)
    }
    return np.ones(1) if set(found.values()) <= {1} else pairs.replace_strict(found, return_dtype=pl.Float64).to_numpy()


def in_range(values: Floats, series: Ints, filled: bool, diagnostics: Diagnostics) -> Floats:
    """Values that stand for none become `BAD`. So do empty ones, if each should have been `filled`."""
    lowest, highest = (
        extreme.reduce(values, axis=None) for extreme in ((np.minimum, np.maximum) if filled else (np.fmin, np.fmax))
    )
    if max(NO_VALUE) < lowest and highest < LARGEST:
        return values
    lost = ((np.abs(values) >= LARGEST) & (values != BAD)) | np.isin(values, NO_VALUE) | (np.isnan(values) & filled)
    diagnostics.count("no value", np.broadcast_to(series, values.shape)[lost])
    return np.where(lost, BAD, values)


def condemned(cells: pl.Series, quality: Quality) -> Bools:
    """The rows whose quality is not good."""
    distinct = cells.drop_nulls().unique()
    verdicts = [is_bad_quality(str(cell), quality.good, quality.letters) for cell in distinct]
    return cells.is_in(distinct.filter(pl.Series(verdicts, dtype=pl.Boolean)).implode()).fill_null(False).to_numpy()
