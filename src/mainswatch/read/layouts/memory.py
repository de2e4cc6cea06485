"""What a model remembers of its history's layout. A few new rows show less than a long history did."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from mainswatch.read.layouts.layout import CHANNEL, FILE_NAME, TableLayout
from mainswatch.read.options import COLUMN_OPTIONS, ReadOptions
from mainswatch.read.tables.table import Table
from mainswatch.read.text.cells import name_key, numbers_in


def flags_for(table: Table, layout: TableLayout) -> dict[str, tuple[str, ...]]:
    """The options that repeat the guesses which rested on the table's content."""
    group, found = layout.groups[0], dict[str, Sequence[int]]()
    if layout.named_by or layout.form.wide:  # a historian's own layout needs none
        found = {"asset_column": layout.assets, "quality_column": [quality.column for quality in layout.qualities]}
        if layout.form.kind == "meters" and len(layout.groups) == 1 and layout.assets:
            found["sum_column" if CHANNEL in group.names[0] else "value_column"] = group.values
    flags = {option: tuple(map(table.title, places)) for option, places in found.items() if places}
    return {
        option: titles for option, titles in flags.items() if list(map(table.lookup, titles)) == list(found[option])
    }


def good_codes(table: Table, layout: TableLayout) -> dict[str, str]:
    """The commonest code of each quality column. In a short export it may well be a bad one."""
    return {
        f"good {table.title(quality.column)}": str(quality.good[0])
        for quality in layout.qualities
        if quality.commonest and table.columns[quality.column].filled
    }


def suited(options: ReadOptions, given: ReadOptions, table: Table) -> ReadOptions:
    """`options` without the remembered columns that this table lacks. What was `given` must be there."""
    changes, details = {}, {FILE_NAME, *map(name_key, table.details)}
    for option in COLUMN_OPTIONS:
        if (names := getattr(options, option)) != getattr(given, option):
            changes[option] = [name for name in names if name_key(name) in details or _is_there(table, name)]
    return replace(options, **changes) if changes else options  # type: ignore[arg-type]


def _is_there(table: Table, name: str) -> bool:
    return table.lookup(name) is not None or all(
        table.lookup(part.strip()) is not None for part in re.split("[+,]", name)
    )


def as_in_the_history(table: Table, layout: TableLayout, usual: Callable[[str], str | None]) -> TableLayout:
    """For a table with the history's columns."""
    qualities = tuple(
        replace(quality, good=(*numbers_in([code]), *quality.good[1:]))
        if (code := usual(f"good {table.title(quality.column)}")) and quality.commonest
        else quality
        for quality in layout.qualities
    )
    return replace(layout, form=replace(layout.form, familiar=True), qualities=qualities)
