"""The layouts of a plant's tables, once it is known which columns name the tags."""

import re

from mainswatch.errors import InputError
from mainswatch.read.layouts import names, quality
from mainswatch.read.layouts.blocks import part_groups
from mainswatch.read.layouts.draft import LayoutDraft
from mainswatch.read.layouts.layout import Form, Group, TableLayout
from mainswatch.read.layouts.roles import is_idle
from mainswatch.read.tables.table import Column, Table, places_of
from mainswatch.read.text.words import is_mode

_LONE = (names.TAG, names.ANY_ASSET)


def tag_layout(draft: LayoutDraft) -> TableLayout:
    if draft.options.sum_column:
        raise InputError(f"{draft.table.label}: --sum-column adds up a meter's use. Give --kind meters too.")
    if groups := part_groups(draft, lambda: draft.lone_name("value", _LONE)):
        return TableLayout(Form("table of days", "process"), groups)
    return _long(draft) if draft.assets else _wide(draft)


def _wide(draft: LayoutDraft) -> TableLayout:
    """Beside a column that is just called `Value`, codes and texts describe it and are no tags."""
    active = draft.given or [c for c in draft.free() if not is_idle(c) and not quality.judges_a_reading(c)]
    named = [column for column in active if re.fullmatch(names.VALUE, column.plain)]
    lone = len(named) == 1 and all(c in named or (_is_coded(c) and not draft.is_known(c.title)) for c in active)
    judged = draft.take_qualities(single=lone, letters=True)
    draft.take_values(values := named if lone else draft.given or draft.free())
    titles = (draft.lone_name(values[0].title, _LONE),) if lone else draft.titles(values)
    form = Form(_wide_name(draft.table), "process", wide=True)
    return draft.wide(form, Group(draft.timing, places_of(values), titles), judged)


def _is_coded(column: Column) -> bool:
    if column.sort == "text":
        return not any(map(is_mode, column.distinct))
    return column.whole and column.constant and len(column.filled) > 10


def _wide_name(table: Table) -> str:
    if "normalattack" in table.plain_names:
        return "SWaT"
    if any(name.startswith("\\\\") for name in table.names) and table.find("date") is not None:
        return "WADI"
    return table.format or "wide table"


def _long(draft: LayoutDraft) -> TableLayout:
    """Several columns of values, as of a station's level and flow, each give a tag of their own."""
    judged, free = draft.take_qualities(single=True, letters=True), draft.free()
    typed = [] if draft.given else _typed(free)
    values = draft.given or typed or [column for column in free if re.fullmatch(names.VALUE, column.plain)][:1]
    draft.take_values(values := values or [column for column in free if column.sort == "number"] or free[:1])
    single = len(values) == 1 or bool(typed)
    group = Group(
        draft.timing, places_of(values), (draft.lone_name("", ()),) * len(values) if single else draft.titles(values)
    )
    unit = draft.unit_column(values[0]) if single else None
    return TableLayout(
        Form("long table", "process"),
        (group,),
        either=bool(typed),
        qualities=judged,
        unit_column=unit.place if unit else None,
    )


def _typed(columns: list[Column]) -> list[Column]:
    """Such as `doubleValue` and `stringValue`, of which each row fills one."""
    kinds = "double|float|real|num(eric|ber)?|int(eger)?|long|bigint|bool(ean)?|str(ing)?|text|varchar"
    typed = [c for c in columns if re.fullmatch(f"({kinds})(v|val|value)|(measure)?(val|value)({kinds})", c.plain)]
    rows = zip(*(column.cells for column in typed), strict=True)
    return (
        typed
        if len(typed) > 1 and all(sum(cell.lower() not in ("", "null") for cell in row) < 2 for row in rows)
        else []
    )
