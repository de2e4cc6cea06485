"""The layout of a table that is no historian's own, once its times are known.

Roles are given in this order: what the user named, labels and units, what is no reading, assets and channels,
quality, values.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind
from mainswatch.read.layouts import keys, names, quality, use
from mainswatch.read.layouts.blocks import day_parts, second_table
from mainswatch.read.layouts.draft import LayoutDraft
from mainswatch.read.layouts.layout import TableLayout
from mainswatch.read.layouts.meters import is_channel, meter_layout
from mainswatch.read.layouts.roles import AN_ID, EMPTY, FOLDER
from mainswatch.read.layouts.tags import tag_layout
from mainswatch.read.tables.table import Column, places_of
from mainswatch.read.units import quantity_of, unit_in

_MOST_UNUSED = 12


def general_layout(draft: LayoutDraft, where: tuple[tuple[int, str], ...]) -> TableLayout:
    """Gives each of the table's columns its role."""
    table, options, timing = draft.table, draft.options, draft.timing
    draft.take(dict(where))
    label, spare = _take_labels(draft), _take_what_is_no_reading(draft)
    time = [*timing.parts, *([] if timing.zone_column is None else [timing.zone_column]), *dict(where)]
    if guessing := not options.asset_column and options.layout != "wide" and not table.format:
        draft.assets = _first_asset(draft, time, spare)
    kind = (
        options.kind
        or _kind_shown(draft, spare)
        or (draft.expected.kind if draft.expected else _kind_alone(draft, time))
    )
    channels = [column for column in spare if kind == "meters" and column not in draft.assets and is_channel(column)]
    if guessing:
        draft.assets += _further_assets(draft, [*time, *places_of([*draft.assets, *channels])], spare, kind)
    if options.layout == "long" and not (draft.assets or draft.details):
        raise InputError(f"{table.label}: no column names the tags or meters. Name it with --asset-column.")
    draft.take(places_of([*draft.assets, *channels]))
    layout = meter_layout(draft, channels) if kind == "meters" else tag_layout(draft)
    unused = [
        c.place
        for c in spare
        if (c.place in draft.ignored or c.place in layout.idle)
        and (c.sort == "text" or names.names_an_id(c) or draft.ignored.get(c.place) == AN_ID)
    ]
    unused += [place for place, why in draft.ignored.items() if why == EMPTY]
    return replace(
        layout,
        assets=places_of(draft.assets),
        label=label,
        where=where,
        unused=tuple(dict.fromkeys(unused))[:_MOST_UNUSED],
        named_by=(*draft.details, *(column.title for column in draft.assets)),
    )


def _take_labels(draft: LayoutDraft) -> int | None:
    labels = [column for column in draft.free() if names.holds_labels(column) and not draft.is_known(column.title)]
    draft.ignore(labels, "a further label")
    return next((column.place for column in labels if column.plain != "changepoint"), None)


def _take_what_is_no_reading(draft: LayoutDraft) -> list[Column]:
    """Gives the columns that might yet name assets or channels."""
    draft.ignore(draft.units, "a unit that is not needed")
    if not draft.given:
        draft.ignore(second_table(draft.table, draft.timing), "a second table beside the first")
    columns = [column for column in draft.free() if not quality.judges_a_reading(column)]
    draft.ignore_what_is_no_reading(columns, min(draft.timing.parts, default=1))
    return [
        column
        for column in columns
        if draft.ignored.get(column.place) in (None, AN_ID, FOLDER)
        or names.names_an_id(column)
        or names.names_notes(column)
    ]


def _first_asset(draft: LayoutDraft, time: Sequence[int], spare: Sequence[Column]) -> list[Column]:
    """An id that never changes beside several meters' columns, or beside the model's tags, names none of them."""
    options, table = draft.options, draft.table
    fleet = (options.kind or (draft.expected and draft.expected.kind)) == "meters"
    metered = fleet or _is_metered(draft)
    candidates = [column for column in spare if not (metered and column.sort == "text" and is_channel(column))]
    asset = keys.asset_column(draft, time, candidates, keys.Hints(fleet, metered, options.layout == "long"))
    if asset is None or not asset.constant or options.layout == "long" or draft.given:
        return [asset] if asset else []
    numeric = [column for column in draft.numeric() if column is not asset]
    if any(draft.is_known(column.title) for column in numeric) and not draft.is_known(asset.filled[0]):
        return []
    varying = [column for column in numeric if not column.constant]
    parted = draft.timing.form == "names" or day_parts(table, draft.timing, keyed=True)
    if (fleet or names.names_a_meter(asset)) and len(varying) > 1 and not parted:
        measured = any(use.is_measure(column.name) or use.unit_of(table, column) for column in numeric)
        return [asset] if measured or len(use.distinct_uses(table, varying, [asset.place])) == 1 else []
    return [asset]


def _further_assets(draft: LayoutDraft, key: Sequence[int], spare: Sequence[Column], kind: Kind) -> list[Column]:
    """A meter's further column must be named as an id, as it could as well tell import from export."""
    candidates = [column for column in spare if not draft.is_known(column.title)]
    if kind == "process":
        return keys.completion(draft.table, key, [*candidates, *draft.units])
    candidates = [column for column in candidates if keys.may_name_meters(column, first=not draft.assets)]
    return keys.completion(draft.table, [*key, *places_of(draft.units)], candidates)


def _is_metered(draft: LayoutDraft) -> bool:
    return any(use.METERED.search(column.name.casefold()) for column in (*draft.given, *draft.free()))


def _is_in_units_of_use(draft: LayoutDraft) -> bool:
    units = [cell for column in draft.units for cell in column.distinct if use.is_use(cell)]
    return bool(units) and all(quantity_of(unit_in(cell)) in ("energy", "volume", "gas", "heat") for cell in units)


def _kind_shown(draft: LayoutDraft, spare: Sequence[Column]) -> Kind | None:
    """By the name of the asset column, and then by the names and channels of use beside it."""
    if not draft.assets:
        return None
    if re.fullmatch(names.TAG, draft.assets[0].plain):
        return "process"
    directed = any(column.sort == "text" and all(map(use.is_direction, column.distinct)) for column in spare)
    return (
        "meters"
        if _is_metered(draft) or names.names_a_meter(draft.assets[0]) or (directed and _is_in_units_of_use(draft))
        else None
    )


def _kind_alone(draft: LayoutDraft, time: Sequence[int]) -> Kind:
    """A wide table is of tags, unless it is plainly one meter's: a row for each day, or use with a unit or a number."""
    table, numeric = draft.table, draft.numeric()
    if day_parts(table, draft.timing, bool(draft.assets)):
        return "meters"
    if not draft.assets and _is_metered(draft) and len(numeric) <= 3 and keys.repeats(table, time) > 0.25:
        return "meters"
    used = len(numeric) <= 3 and any(use.CONSUMPTION.search(column.plain) for column in draft.free())
    numbered = names.detail(table, *names.METER_NAMES) or any(map(names.holds_metering_points, table.columns[:20]))
    in_units = _is_in_units_of_use(draft)
    return "meters" if (used and (in_units or numbered)) or (in_units and numbered) else "process"
