"""The reading checked against itself. Too much cleaning of one kind is evidence of a wrong guess."""

import shlex
from collections.abc import Sequence

import numpy as np

from mainswatch.errors import InputError
from mainswatch.evidence.wording import listed
from mainswatch.read.diagnostics import Diagnostics, quoted
from mainswatch.read.options import ReadOptions
from mainswatch.read.readings.batch import Batch
from mainswatch.read.readings.context import TableFacts

MOST_OVERWRITTEN = 0.2
"""Exports that overlap revise a few of each other's readings. Two assets under one name overwrite up to half."""
MOST_FALLS, MOST_NEGATIVE = 0.4, 0.5
_FEWEST_ROWS, _MOST_ROWS = 20, 1000
_FEWEST = 5
"""Fewer readings than this are evidence of nothing."""


class OverwrittenError(InputError):
    """Many readings were overwritten. `next_guess` is what else to take for `--asset-column`, if anything."""

    def __init__(self, message: str, next_guess: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.next_guess = next_guess


def check_cleaning(cleaned: Diagnostics, readings: int, options: ReadOptions, findings: TableFacts, label: str) -> None:
    """`readings` have been put on their step so far."""

    def many(cause: str, share: float) -> bool:
        return cleaned.total(cause) > max(share * readings, _FEWEST - 1)

    # Where an id varies, tags that never change may hide the conflicts among plain repeats.
    repeated = cleaned.total("duplicate time") if findings.ids.intersection(findings.varied()) else 0
    if many("conflicting time", MOST_OVERWRITTEN - repeated / max(readings, 1)) and not options.duplicates:
        raise _overwritten(cleaned.total("conflicting time"), findings, label, guessing=not options.layout)
    if many("register fell", MOST_FALLS) and not options.values:
        raise InputError(
            f"{label}: its readings were taken for registers, but they fall in {cleaned.total('register fell'):,} of "
            f"{readings:,}. If they are use, give --values interval; if they do count up, --values register."
        )
    if many("negative use", MOST_NEGATIVE):
        raise InputError(
            f"{label}: {cleaned.total('negative use'):,} of {readings:,} readings are negative, so they are not use. "
            "Name the column of use with --value-column, or export use as positive numbers."
        )


def check_assets_recur(batches: Sequence[Batch], options: ReadOptions, findings: TableFacts, label: str) -> None:
    """A column in which every row has a name and a time of its own numbers the rows, and names no assets."""
    batch = batches[0]
    if batch.tiled or len(batch) < _FEWEST_ROWS or options.asset_column:
        return
    rows = min(len(batch), _MOST_ROWS)
    if len(np.unique(batch.times[:rows])) > 0.9 * rows and np.count_nonzero(np.bincount(batch.series)) > 0.9 * sum(
        map(len, batches)
    ):
        raise InputError(
            f"{label}: {listed([quoted(name) for name in findings.named_by])} was taken to name the assets, but each "
            "would have only one reading. If it numbers the rows, give it as --ignore-column; if not, as "
            "--asset-column."
        )


def _overwritten(count: int, findings: TableFacts, label: str, guessing: bool) -> OverwrittenError:
    varied = findings.varied()
    ids = [name for name in varied if name in findings.ids]
    if first := next(iter(ids or varied), None):
        naming = " ".join(f"--asset-column {shlex.quote(name)}" for name in (*findings.named_by, first))
        remedy = (
            f"The rows differ in {listed([quoted(name) for name in varied], 2)}. If that tells assets apart, give "
            f"{naming}; to read only some rows, give --where "
            f"{shlex.quote(f'{first}={findings.unused[first][0][:60]}')}."
        )
    else:
        remedy = (
            "Give --asset-column for each column that names the asset, or --asset-column 'file name' if each file is "
            "one, and --time-column for each column of the time."
        )
    return OverwrittenError(
        f"{label}: {count:,} readings have the same time and asset as a later one, but another value. {remedy} "
        "If later rows are meant to replace earlier ones, give --duplicates last.",
        (*findings.named_by, ids[0]) if ids and guessing else (),
    )
