"""Keys for things in traffic, and sparse counts of them by window."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.hosts import MIXER
from mainswatch.kernels import kernel


class Cells(NamedTuple):
    """The cells of a windows-by-columns matrix of packet counts that are not zero, ordered by window."""

    windows: Ints
    columns: Ints
    counts: Ints
    first: Ints
    """The row of the cell's first packet."""
    last: Ints

    def select(self, which: Ints | Bools) -> "Cells":
        return Cells(*(column[which] for column in self))


def key_of(first: Ints, *others: Ints | int) -> Ints:
    """One 64-bit key for each row of these columns. Model files hold such keys, so the recipe must not change."""
    key: Any = first.astype(np.int64) * MIXER
    for part in others:
        key = (key ^ (key >> 29) ^ (int(part) if isinstance(part, int) else part)) * MIXER  # numpy is slow with enums
    mixed: Ints = key ^ (key >> 32)
    return mixed


def find(known: Ints, keys: Ints) -> Ints:
    """The place of each key in the sorted `known`, or -1."""
    if not len(known):
        return np.full(keys.shape, -1)
    places = np.minimum(known.searchsorted(keys), len(known) - 1)
    return np.where(known[places] == keys, places, -1)


def among(known: Ints, keys: Ints) -> Bools:
    return find(known, keys) >= 0


def check_columns(**columns: tuple[Any, DTypeLike]) -> None:
    """Raise ValueError unless these arrays from a file are equally long, and each of the type given with it."""
    lengths = {array.shape for array, _ in columns.values()}
    if len(lengths) > 1 or any(array.ndim != 1 or array.dtype != kind for array, kind in columns.values()):
        raise ValueError(f"the arrays {', '.join(columns)} do not fit together")


@kernel
def raise_to(highest: Floats, places: Ints, values: Floats) -> None:
    """`np.maximum.at`, many times faster."""
    for row in range(len(places)):
        highest[places[row]] = max(highest[places[row]], values[row])


@kernel
def label(keys: Ints) -> tuple[Ints, Ints]:
    """Number the distinct keys in order of appearance. Gives each row's number, and each number's first row."""
    size = 16
    while size < 2 * len(keys):
        size *= 2
    slots = np.full(size, -1, np.int32)
    labels, firsts = np.empty(len(keys), np.int32), np.empty(len(keys), np.int64)
    distinct = np.empty(len(keys), np.int64)
    count = 0
    for row in range(len(keys)):
        slot = (keys[row] * MIXER >> 32) & (size - 1)
        while slots[slot] >= 0 and distinct[slots[slot]] != keys[row]:
            slot = (slot + 1) & (size - 1)
        if slots[slot] < 0:
            slots[slot], firsts[count], distinct[count] = count, row, keys[row]
            count += 1
        labels[row] = slots[slot]
    return labels, firsts[:count]


def count_cells(window_of: Ints, group_of: Ints, column_of: Ints) -> Cells:
    """Count packets by window and column. A packet's group gives its column, and a column of -1 is not counted."""
    return Cells(*_count_cells(window_of, group_of, column_of.astype(np.int32, copy=False)))


@kernel
def _count_cells(window_of: Ints, group_of: Ints, column_of: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    windows, columns, counts, first, last = np.empty((5, len(group_of)), np.int32)
    width = 0
    for column in column_of:
        width = max(width, column + 1)
    newest = np.full(width, -1, np.int32)
    size = opened = 0
    for row in range(len(group_of)):
        column = column_of[group_of[row]]
        if column < 0:
            continue
        if size and windows[size - 1] != window_of[row]:
            opened = size
        cell = newest[column]
        if cell < opened:
            cell = newest[column] = size
            windows[cell], columns[cell], counts[cell], first[cell] = window_of[row], column, 0, row
            size += 1
        counts[cell] += 1
        last[cell] = row
    return windows[:size], columns[:size], counts[:size], first[:size], last[:size]
