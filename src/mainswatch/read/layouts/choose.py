"""Which layout a table has: a historian's own, long (a row for each reading) or wide (a column for each asset).

A guess is tried on the table's first rows. If it would have them overwrite each other, further columns are taken to
name the asset, and then other columns to be the time.
"""

from collections.abc import Iterator
from dataclasses import replace

from mainswatch.errors import InputError
from mainswatch.evidence.wording import listed
from mainswatch.read.diagnostics import Diagnostics, NoReadingsError, quoted
from mainswatch.read.expectation import Expectation
from mainswatch.read.layouts.draft import LayoutDraft
from mainswatch.read.layouts.general import general_layout
from mainswatch.read.layouts.historians import HISTORIANS
from mainswatch.read.layouts.keys import MOST_REPEATS, repeats
from mainswatch.read.layouts.layout import TableLayout
from mainswatch.read.layouts.roles import Roles, stated
from mainswatch.read.layouts.timing import timings
from mainswatch.read.layouts.use import channel_rank, is_use
from mainswatch.read.options import ReadOptions
from mainswatch.read.tables.table import Table


def choose_layout(
    table: Table, options: ReadOptions, expected: Expectation | None, diagnostics: Diagnostics
) -> TableLayout:
    """`expected` settles only what the table and the options leave open."""
    if not any(map(any, table.sample)):
        raise NoReadingsError(
            f"{table.label}: it has no rows of data. Check the period of the export, or give --separator and "
            "--header-line."
        )
    ignored = table.named(options.ignore_column, "--ignore-column")
    guesses = _guesses(table.without(ignored), options, expected)
    layout, roles = first = next(guesses)
    if _overwrites(table, layout):
        layout, roles = next((guess for guess in guesses if not _overwrites(table, guess[0])), first)
    layout = replace(layout, roles=stated(table, layout, roles.ignored | dict.fromkeys(ignored, "by --ignore-column")))
    _note(table, layout, options, diagnostics)
    return layout


def _guesses(table: Table, options: ReadOptions, expected: Expectation | None) -> Iterator[tuple[TableLayout, Roles]]:
    """The likeliest first. Only that one may refuse the table."""
    where = tuple(
        (table.named([name], "--where")[0], text.strip()) for name, _, text in (c.partition("=") for c in options.where)
    )
    if layout := _historian(table, options):
        yield replace(layout, where=where), Roles(table, expected)
        return
    if table.find("start") is not None and table.find("end") is not None and "number" not in table.sorts:
        raise NoReadingsError(f"{table.label}: this is a list of periods, not readings. Give it to --truth.")
    for attempt, timing in enumerate(timings(table, options)):
        try:
            yield general_layout(draft := LayoutDraft(table, timing, options, expected), where), draft
        except InputError:
            if not attempt:
                raise


def _historian(table: Table, options: ReadOptions) -> TableLayout | None:
    if (
        options.layout == "wide"
        or options.asset_column
        or options.value_column
        or options.sum_column
        or options.quality_column
    ):
        return None
    layout = next(filter(None, (dialect(table, options) for dialect in HISTORIANS)), None)
    if layout and options.kind == "meters":
        groups = tuple(replace(group, units=(options.unit,) * len(group.values)) for group in layout.groups)
        return replace(layout, form=replace(layout.form, kind="meters", values=None), groups=groups)
    return layout


def _overwrites(table: Table, layout: TableLayout) -> bool:
    timing = layout.groups[0].timing
    key = [*timing.parts, timing.zone_column, *layout.assets, *layout.channels, layout.unit_column]
    key += [place for place, _ in layout.where]
    return bool(timing.parts) and repeats(table, [place for place in key if place is not None]) > MOST_REPEATS


def _note(table: Table, layout: TableLayout, options: ReadOptions, diagnostics: Diagnostics) -> None:
    def titles(places: tuple[int, ...]) -> str:
        return listed([quoted(table.title(place)) for place in places])

    group = layout.groups[0]
    if not options.layout:
        diagnostics.guess("layout", "long" if layout.assets else "wide", "--layout")
    if not options.time_column and group.timing.form != "rows":
        forms = {"epoch": ", since 1970", "serial": ", a spreadsheet's days", "elapsed": ", time gone by"}
        diagnostics.guess("time column", titles(group.timing.parts) + forms.get(group.timing.form, ""), "--time-column")
    if layout.named_by and not options.asset_column:
        diagnostics.guess("asset column", listed([quoted(name) for name in layout.named_by]), "--asset-column")
    if layout.assets and not (options.value_column or options.sum_column) and len(layout.groups) == 1:
        summed = layout.form.kind == "meters" and len(group.values) > 1
        diagnostics.guess(
            "value column", titles(group.values) + ", added up" * summed, "--sum-column" if summed else "--value-column"
        )
    if unused := [
        quoted(role.name)
        for role, name in zip(layout.roles, table.names, strict=True)
        if name and role.role == "ignored"
    ]:
        diagnostics.guess("columns left out", listed(unused))
    if layout.qualities and not options.quality_column:
        diagnostics.guess("quality", titles(tuple(quality.column for quality in layout.qualities)), "--quality-column")
    drawn = {cell: None for place in layout.channels for cell in table.columns[place].distinct if is_use(cell)}
    if len(drawn) > len(layout.channels) and len(set(map(channel_rank, drawn))) == 1:
        diagnostics.warn(
            "channels",
            f"{table.label}: where a meter has several of {listed(list(map(quoted, drawn)))}, they were added up. "
            "If only one of them is use, choose it with --where.",
        )
    if not any(table.names) and not layout.assets:
        diagnostics.warn("header", f"{table.label}: it has no header, so its columns are known by their numbers.")
    names = (
        (table.title(place), name) for own in layout.groups for place, name in zip(own.values, own.names, strict=True)
    )
    if doubled := [name for title, name in names if name.startswith(f"{title} (")]:
        diagnostics.warn(
            "names", f"{table.label}: columns share a name, so the later ones are called {listed(doubled, 3)}."
        )
    if others := [quoted(role.name) for role in layout.roles if "--value-column" in role.note or "second" in role.note]:
        diagnostics.warn(
            "value column",
            f"{table.label}: {titles(group.values)} was read, and not {listed(others, 3)}. To choose, give "
            "--value-column.",
        )
