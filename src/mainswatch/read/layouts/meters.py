"""The layouts of meter tables, once it is known which columns name the meters and their channels."""

import re
from collections.abc import Sequence
from dataclasses import replace

from mainswatch.read.layouts import names, use
from mainswatch.read.layouts.blocks import part_groups
from mainswatch.read.layouts.draft import LayoutDraft
from mainswatch.read.layouts.layout import CHANNEL, Form, Group, TableLayout
from mainswatch.read.layouts.timing import stated_end
from mainswatch.read.tables.table import Column, Table, places_of
from mainswatch.read.text.cells import words_of
from mainswatch.read.units import as_rate, quantity_of, unit_in

_CHANNEL = re.compile(
    "read(ing)?type|channel(id|name|no|number)?|(flow)?direction|register(id|type|code)?|(nmi)?suffix|type"
    "|obis(code)?|flow|tarif+(name|code|period)?|tou(period)?|kanal|richtung"
)
_MOST_CHANNELS = 12
_LONE = (names.SUPPLY_POINT, names.METER, names.FOREIGN_METER, names.CUSTOMER)


def meter_layout(draft: LayoutDraft, channels: Sequence[Column]) -> TableLayout:
    table = draft.table
    judged = draft.take_qualities(single=True, letters=False)
    if groups := part_groups(draft, lambda: draft.lone_name("use", _LONE)):
        units = (_stated_unit(draft, table.columns[groups[0].values[0]]),)
        form = Form(
            "meter table of days",
            "meters",
            stamps="start" if groups[0].timing.form == "stamp" else stated_end(table, draft.timing),
        )
        layout = TableLayout(form, tuple(replace(group, units=units) for group in groups), qualities=judged)
    else:
        layout = _columns_of_use(draft, TableLayout(Form("", "meters"), (), qualities=judged))
    column = None if draft.options.unit else draft.unit_column(table.columns[layout.groups[0].values[0]])
    return replace(
        layout,
        channels=places_of(channels),
        channel=_stated_channel(table),
        unit_column=column.place if column else None,
        quantity=_quantity_read(draft, column) if column else None,
    )


def _columns_of_use(draft: LayoutDraft, layout: TableLayout) -> TableLayout:
    """Either all are parts of one meter's use, or each is a meter."""
    values, assets = draft.given, places_of(draft.assets)
    one = bool(assets or draft.options.sum_column) or (len(values) == 1 and use.is_measure(values[0].name))
    if not values:
        values, one = use.use_columns(
            draft, assets, lenient=draft.expected is not None and not draft.expected.conventions
        )
    draft.take_values(values)
    if one:
        name = draft.lone_name(values[0].title, _LONE)
        titles = tuple(f"{name}{CHANNEL}#{number}" if len(values) > 1 else name for number in range(len(values)))
    else:
        titles = draft.titles(values)
    group = Group(
        draft.timing, places_of(values), titles, units=tuple(_stated_unit(draft, column) for column in values)
    )
    plain = values[0].plain
    hint = (
        "register"
        if use.REGISTER.search(plain)
        else "interval"
        if use.CONSUMPTION.search(plain) or "interval" in plain
        else None
    )
    form = Form(
        f"{'long' if assets else 'wide'} meter table",
        "meters",
        not assets,
        hint=hint,
        stamps=stated_end(draft.table, draft.timing) or _timed_end(draft, values[0] if one else None),
    )
    return replace(layout, form=form, groups=(group,)) if one else draft.wide(form, group, layout.qualities)


def _timed_end(draft: LayoutDraft, value: Column | None) -> str | None:
    """A model that does not know how its history was read had such times taken for the start."""
    if value is None or (draft.expected and not draft.expected.conventions) or draft.table.sorts.count("stamp") > 1:
        return None
    return "end" if use.is_gain_so_far(draft.table, value, places_of(draft.assets)) else None


def is_channel(column: Column) -> bool:
    """Whether it tells a meter's import from its export, or one tariff from another."""
    cells = column.distinct
    if not 0 < len(cells) <= _MOST_CHANNELS:
        return False
    if column.sort == "text" and (
        all(map(use.is_direction, cells)) or (names.names_a_type(column) and any(map(use.is_direction, cells)))
    ):
        return True
    if not _CHANNEL.fullmatch(column.plain) or any(
        len(cell) > 2 and cell.replace(".", "", 1).isdigit() for cell in cells
    ):
        return False
    if column.plain in ("flow", "register") and (
        0 in column.numbers or max(column.numbers, default=0) > _MOST_CHANNELS
    ):
        return False
    return {word for cell in cells for word in words_of(cell)}.isdisjoint({"actual", "estimated", "estimate", "a"})


def _stated_channel(table: Table) -> str:
    detail = names.detail(table, f"{_CHANNEL.pattern}|kennzahl|grandeurm[ée]tier")
    return (
        table.details[detail] if detail and detail.lower() != "type" and use.is_direction(table.details[detail]) else ""
    )


def _stated_unit(draft: LayoutDraft, column: Column) -> str | None:
    """The user's word, or else the column's own, or else that of the details above the header."""
    table = draft.table
    detail = names.detail(table, names.UNIT)
    return draft.options.unit or use.unit_of(table, column) or (unit_in(table.details[detail]) if detail else None)


def _quantity_read(draft: LayoutDraft, units: Column) -> str | None:
    """Where a meter's use is given in several quantities: the model's, or else the first that is no rate."""
    rows = zip(*(column.cells for column in draft.assets), units.cells, strict=True)
    found = {text: unit for text in units.distinct if use.is_use(text) and (unit := unit_in(text))}
    pairs = {(*row[:-1], quantity_of(found[row[-1]])) for row in rows if row[-1] in found}
    if len({pair[:-1] for pair in pairs}) == len(pairs):
        return None
    wanted = quantity_of(draft.expected.unit if draft.expected else None)
    return quantity_of(min(found.values(), key=lambda unit: (quantity_of(unit) != wanted, bool(as_rate(unit)))))
