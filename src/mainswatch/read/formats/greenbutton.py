"""Green Button: an Atom feed of usage points, their reading types, and blocks of interval readings."""

import codecs
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.clock import SECOND
from mainswatch.read.archives import InputFile
from mainswatch.read.bounds import MOST_NESTING
from mainswatch.read.diagnostics import NoReadingsError
from mainswatch.read.formats.intervals import interval_batch
from mainswatch.read.layouts.layout import Form
from mainswatch.read.readings.batch import Batch
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.times.stamps import EARLIEST, LATEST
from mainswatch.read.times.zones import standard_zone

FORM = Form("Green Button", "meters", hint="interval", stamps="start", guessed=False)

_UNITS = {"72": "Wh", "169": "therm", "119": "ft3", "128": "gal", "42": "m3", "134": "L"}
_REGISTERS = {"1": True, "2": True, "3": True, "9": True, "4": False}
"""By `accumulationBehaviour`: whether the values count up."""
_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")
_FIELDS = (
    "title",
    "uom",
    "powerOfTenMultiplier",
    "flowDirection",
    "accumulationBehaviour",
    "tzOffset",
    "dstOffset",
    "start",
    "duration",
    "value",
)


@dataclass(eq=False)
class _AtomEntry:
    kind: str = ""
    href: str = ""
    links: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """Start, duration and value of each."""


def green_button_batches(file: InputFile, context: ReadContext) -> Iterator[Batch]:
    """Of each usage point, the finest series of what was delivered to it."""
    label = file.label
    with file.open() as stream:
        try:
            entries = _entries(_decoded(stream, file), label)
        except DefusedXmlException as error:
            raise InputError(
                f"{label}: this XML declares entities, which Green Button never does. Export it again."
            ) from error
        except (ParseError, LookupError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{label}: this XML is damaged: {error}. Export it again.") from error
    if not (points := _by_point(entries)):
        raise NoReadingsError(f"{label}: this XML has no Green Button interval readings. Export the usage data.")
    clock = next((entry.fields for entry in entries if entry.kind == "LocalTimeParameters"), {})
    offset, summer = (_number(clock.get(name, "0")) for name in ("tzOffset", "dstOffset"))
    context.timeline.from_zone(standard_zone(int(offset) * SECOND, summer > 0) if abs(offset) < 86_400 else None, label)
    for point, streams in points.items():
        series = context.assets.numbers([_name(point, file, context)])
        ranks = {sort: _rank(sort.fields, readings) for sort, readings in streams.items() if _is_use(sort.fields)}
        for sort, readings in streams.items():
            if sort in ranks and ranks[sort] == min(ranks.values()) and series[0] >= 0:
                yield _batch(int(series[0]), readings, sort.fields, label, context)
            else:
                context.diagnostics.count("other channel", series, len(readings))


def _decoded(stream: IO[bytes], file: InputFile) -> Any:
    """The XML parser does not know the Asian code pages by itself."""
    declared = re.search(rb"(?i)encoding=.(gb|shift|cp9|euc|big5|windows-31j|ms9)([\w-]*)", file.head(100))
    return codecs.getreader((declared[1] + declared[2]).decode())(stream) if declared else stream


def _entries(stream: IO[bytes], label: str) -> list[_AtomEntry]:
    """Each element is dropped once read, so memory follows the readings and not the text."""
    entries, path = [_AtomEntry()], list[Element]()
    reading: dict[str, str] | None = None
    for event, element in iterparse(stream, ("start", "end")):
        tag, entry = element.tag.rpartition("}")[2], entries[-1]
        if event == "start":
            path.append(element)
            if len(path) > MOST_NESTING:
                raise InputError(
                    f"{label}: its elements nest more than {MOST_NESTING} deep, past the limit. Export it again."
                )
            if tag == "entry" and (entry.kind or entry.links or entry.fields):
                entries[-1 if not entry.kind else len(entries) :] = [_AtomEntry()]
            entry.kind = tag if tag in _KINDS else entry.kind
            reading = {} if tag == "IntervalReading" else reading
            continue
        if tag == "link":
            href = element.get("href", "").rstrip("/")
            entry.links.append(href)
            entry.href = href if element.get("rel") == "self" else entry.href
        elif tag in _FIELDS and element.text:
            (entry.fields if reading is None else reading)[tag] = element.text.strip()
        elif tag == "IntervalReading" and reading is not None:
            entry.readings.extend(_number(reading.get(name, "")) for name in ("start", "duration", "value"))
            reading = None
        path.pop()
        if path:
            del path[-1][:]
    return entries


def _number(text: str) -> float:
    return float(text) if re.fullmatch(r"[-+]?[0-9]{1,20}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?", text) else np.nan


def _by_point(entries: Sequence[_AtomEntry]) -> dict[_AtomEntry, dict[_AtomEntry, Floats]]:
    """The readings of each usage point and reading type. Where links lead nowhere, the order of entries decides."""
    linked = {kind: {link: e for e in entries if e.kind == kind for link in e.links} for kind in _KINDS}
    latest = {kind: next((e for e in entries if e.kind == kind), _AtomEntry()) for kind in _KINDS}

    def above(entry: _AtomEntry, kind: str) -> _AtomEntry:
        hrefs = [entry.href, *entry.links]
        paths = (href[:2000].rsplit("/", cut)[0] for cut in range(5) for href in hrefs)
        return next((linked[kind][path] for path in paths if path in linked[kind]), latest[kind])

    types = {entry.href: entry for entry in entries if entry.kind == "ReadingType"}
    found: dict[_AtomEntry, dict[_AtomEntry, list[Floats]]] = {}
    for entry in entries:
        latest[entry.kind] = entry
        if entry.readings:
            meter = above(entry, "MeterReading")
            sort = next((types[link] for link in meter.links if link in types), latest["ReadingType"])
            point = above(meter if meter.href else entry, "UsagePoint")
            found.setdefault(point, {}).setdefault(sort, []).append(np.array(entry.readings).reshape(-1, 3))
    return {point: {sort: np.vstack(parts) for sort, parts in streams.items()} for point, streams in found.items()}


def _name(point: _AtomEntry, file: InputFile, context: ReadContext) -> str:
    """Its title. Two points with the same title are told apart by their links."""
    key = "/".join(point.href.split("/")[-4:])
    title = point.fields.get("title") or key.rpartition("/")[2] or file.path.stem
    return title if context.assets.claim(title, key) else f"{title} ({key})"


def _is_use(sort: dict[str, str]) -> bool:
    """Energy or volume that is forward or net, not reverse."""
    return sort.get("flowDirection") != "19" and sort.get("uom", "72") in _UNITS


def _rank(sort: dict[str, str], readings: Floats) -> tuple[float, bool, bool]:
    """The finest comes first, then forward before net, and then intervals before a register."""
    net = sort.get("flowDirection", "1") not in ("0", "1")
    return float(np.median(readings[:, 1])), net, _REGISTERS.get(sort.get("accumulationBehaviour", ""), False)


def _batch(series: int, readings: Floats, sort: dict[str, str], label: str, context: ReadContext) -> Batch:
    sound = (readings[:, 0] * SECOND >= EARLIEST) & (readings[:, 0] * SECOND < LATEST) & ~np.isnan(readings[:, 2])
    context.diagnostics.count("no value", np.array([series]), int((~sound).sum()))
    starts, lengths, values = readings[sound].T
    if len(starts) > 2 * len(np.unique(starts)) and len(np.unique(values)) > len(np.unique(starts)):
        raise InputError(
            f"{label}: its {len(starts):,} readings have different values but the same start time, so they cannot "
            "be placed. Ask the utility for a correct file."
        )
    power = np.nan_to_num(_number(sort.get("powerOfTenMultiplier", "0"))).clip(-12, 12)
    values = values * 10**power * context.fleet_factor(_UNITS.get(sort.get("uom", "")), label)
    if (register := _REGISTERS.get(sort.get("accumulationBehaviour", ""))) is not None:
        context.assets.registers[series] = register
    lengths = lengths * (not register)
    nanos = (np.rint(np.nan_to_num(seconds).clip(-4e9, 8e9)).astype(np.int64) * SECOND for seconds in (starts, lengths))
    return interval_batch(series, next(nanos), next(nanos), values, label, context.diagnostics)
