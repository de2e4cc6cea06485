"""The layouts of SCADA historians. Each function gives None for a table that is not its own."""

import re
from dataclasses import replace

from mainswatch.evidence.clock import DAY
from mainswatch.read.layouts.layout import Form, Group, Quality, TableLayout
from mainswatch.read.layouts.names import METER, SUPPLY_POINT, TAG, VALUE, matching
from mainswatch.read.layouts.quality import OPC_GOOD
from mainswatch.read.layouts.timing import find_timing, has_clock, is_time_name, timing_of
from mainswatch.read.options import ReadOptions
from mainswatch.read.tables.table import Table
from mainswatch.read.text.cells import plain_name
from mainswatch.read.times.clock import Timing


def wincc(table: Table, options: ReadOptions) -> TableLayout | None:
    """`Time_ms` is in millionths of a spreadsheet's days. It has no locale, unless a spreadsheet has rounded it."""
    tag, value, serial, validity = map(table.find, ("varname", "varvalue", "timems", "validity"))
    if tag is None or value is None:
        return None
    stamps = [] if serial is None or options.time_column else [cell for cell in table.sample[serial] if cell]
    if serial is not None and stamps and all(re.fullmatch(r"\d{11}([.,]\d+)?", cell) for cell in stamps):
        timing = Timing("serial", (serial,), DAY / 1e6)
    else:
        timing = find_timing(table, options)
    judged = () if validity is None else (Quality(validity, (1.0,)),)
    return TableLayout(Form("Siemens WinCC", "process"), (Group(timing, (value,), ("",)),), (tag,), qualities=judged)


def ignition(table: Table, options: ReadOptions) -> TableLayout | None:
    tag, integrity = table.find("tagpath", "tagname", "tagid"), table.find("dataintegrity")
    values = tuple(c for c in map(table.find, ("floatvalue", "intvalue", "stringvalue")) if c is not None)
    stamp = table.find("tstamp")
    if tag is None or stamp is None or not values:
        return None
    timing = find_timing(table, replace(options, time_column=options.time_column or table.names[stamp]))
    judged = () if integrity is None else (Quality(integrity, OPC_GOOD),)
    group = Group(timing, values, ("",) * len(values))
    return TableLayout(Form("Ignition", "process", values="on-change"), (group,), (tag,), either=True, qualities=judged)


def ignition_names(table: Table) -> tuple[int, int] | None:
    """The columns of id and path, if this is Ignition's table `sqlth_te`, which names the tags."""
    key, path = table.find("id"), table.find("tagpath")
    return None if key is None or path is None or table.find("tstamp") is not None else (key, path)


def wonderware(table: Table, options: ReadOptions) -> TableLayout | None:
    """`Quality` is 0 for good and 133 for a good first value. A text tag has its value in `vValue`."""
    tag, opc, summary = map(table.find, ("tagname", "opcquality", "quality"))
    values = tuple(column for column in map(table.find, ("value", "vvalue")) if column is not None)
    if tag is None or not values or table.find("datetime") is None or (opc is None and summary is None):
        return None
    judged = [] if opc is None else [Quality(opc, OPC_GOOD)]
    if summary is not None:
        opc_codes = "192" in table.sample[summary]
        judged.append(Quality(summary, OPC_GOOD if opc_codes else (0.0, 133.0)))
    group = Group(find_timing(table, options), values, ("",) * len(values))
    return TableLayout(
        Form("Wonderware", "process", values="on-change"), (group,), (tag,), either=True, qualities=tuple(judged)
    )


def datalink(table: Table, options: ReadOptions) -> TableLayout | None:
    """PI DataLink: for each tag, a column of times and one of values. The tag's name may be above either."""
    if len(times := [column for column, sort in enumerate(table.sorts) if sort == "stamp"]) < 2:
        return None
    values = [column + (-1 if times[-1] == len(table.names) - 1 else 1) for column in times]
    if values[0] < 0 or options.time_column or matching(table, f"{TAG}|{METER}|{SUPPLY_POINT}"):
        return None
    others = sum(sort != "empty" for column, sort in enumerate(table.sorts) if column not in times + values)
    if others >= len(times) or any(table.sorts[column] in ("stamp", "clock") for column in values):
        return None
    if options.kind == "meters" and len({has_clock(table, time) for time in times}) > 1:
        return None  # daily totals beside the intervals
    groups = []
    for time, value in zip(times, values, strict=True):
        own = [name for name in (table.names[value], table.names[time]) if _is_tag(name)]
        name = re.sub(r"(?i)[ _.:-]+(values?|time ?(stamps?)?)$", "", own[0]) if own else table.title(value)
        groups.append(Group(timing_of(table, time, None) or Timing("stamp", (time,)), (value,), (name,)))
    names = {group.names for group in groups}
    return TableLayout(Form("PI DataLink", "process"), tuple(groups)) if len(names) == len(groups) else None


def _is_tag(name: str) -> bool:
    return (
        bool(name) and not is_time_name(name) and not re.fullmatch(rf"({VALUE}|timestamp|unnamed)\d*", plain_name(name))
    )


HISTORIANS = (wincc, ignition, wonderware, datalink)
