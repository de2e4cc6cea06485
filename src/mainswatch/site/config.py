"""SITE.toml, read and checked, as one feed for each kind of evidence in each zone."""

import glob
import json
import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic import ValidationError

from mainswatch.detect.registry import configure, detectors_of
from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import parse_duration
from mainswatch.files import PathLike
from mainswatch.incidents.layout import Asset, Maintenance, SiteLayout
from mainswatch.model.learning import Marks
from mainswatch.read.epanet import WaterNetwork, read_water_network
from mainswatch.report.maps import NetworkMap, read_map
from mainswatch.site.schema import (
    READ_KEYS,
    TABLE_KINDS,
    TAG_KEYS,
    AssetTable,
    KindTable,
    MaintenanceTable,
    SiteTable,
    TomlTable,
    ZoneTable,
)

MOST_BYTES = 16 * 2**20
_EXAMPLE = "'mainswatch demo' writes an example."
_HINTS = {
    r"\\": "Put a Windows path in 'single quotes'.",
    "[\u2018-\u201e]": "Type plain quotes in place of the curly ones.",
    "\u00a0": "That line has a no-break space, as pasted text may. Type a plain one.",
    r"=\s*[^\s\"'\[{]": "Put text in quotes.",
}
"""What is most often wrong with a line that is not TOML, by a pattern that shows it."""


@dataclass(frozen=True)
class SiteFeed:
    """One kind of evidence in one zone: all that it takes to learn and scan it, here or in another process."""

    site_path: Path
    zone: str
    key: str
    """The name of its table: its kind, or `wire`."""
    table: KindTable
    """With the site's time zone and budget filled in."""
    model_path: Path
    historian: "SiteFeed | None" = None
    """For `wire`, the zone's `process`, whose tags it is compared with."""
    verdicts: Marks = field(default_factory=Marks)
    """What the site's store holds for it."""

    @property
    def kind(self) -> Kind:
        return TABLE_KINDS[self.key]

    @property
    def name(self) -> str:
        return f"{self.zone}/{self.key}"

    @property
    def reading(self) -> dict[str, Any]:
        """Keywords of `ReadOptions`."""
        points = {"points": self.path(self.table.points)} if self.table.points else {}
        return {"kind": self.kind, "timezone": self.table.timezone, **points, **self.table.read}

    def path(self, text: str) -> Path:
        """A path in the site file is relative to that file."""
        return _beside(self.site_path, text)

    def files(self, key: str) -> list[Path]:
        """The files and folders that `normal` or `new` stands for now."""
        found: list[Path] = []
        for text in getattr(self.table, key):
            path = self.path(text)
            pattern = Path(glob.escape(str(self.site_path.parent))) / Path(text).expanduser()
            paths = [path] if path.exists() else sorted(map(Path, glob.glob(str(pattern))))  # noqa: PTH207
            if not paths:
                with self.blaming(key):
                    raise InputError(f"there is no file {path}. Paths are relative to {self.site_path.name}.")
            found += paths
        return list(dict.fromkeys(found))

    @contextmanager
    def blaming(self, *keys: str) -> Iterator[None]:
        """Put the site file and this feed's key before any InputError."""
        try:
            yield
        except InputError as error:
            raise _refusal(self.site_path, ("zones", self.zone, self.key, *keys), _for_sites(str(error))) from None


@dataclass(frozen=True)
class Site:
    path: Path
    name: str
    feeds: tuple[SiteFeed, ...]
    layout: SiteLayout
    map_path: Path | None
    store: Path

    def files(self) -> list[Path]:
        """All that a run reads, and its models. Missing data is refused here, before any long work."""
        feeds = [feed for feed in self.feeds if feed.table.new]
        data = [path for feed in feeds for key in ("normal", "new") for path in feed.files(key)]
        lists = [
            feed.path(text)
            for feed in feeds
            for text in (feed.table.truth, feed.table.points, feed.table.groups, *feed.table.exclude)
            if text
        ]
        return [self.path, *data, *lists, *(feed.model_path for feed in feeds), *filter(None, [self.map_path])]

    def explaining(self, explain: str | None) -> "Site":
        """With this way to explain in every plant's table, if one is given."""
        if explain is None:
            return self
        if all(feed.kind != "process" for feed in self.feeds):
            raise InputError(f"{self.path}: fusion explains process data, and this site has none. Leave out --explain.")
        tables = (feed.table.model_copy(update={"explain": explain}) for feed in self.feeds)
        feeds = zip(self.feeds, tables, strict=True)
        return replace(self, feeds=tuple(replace(f, table=table) if f.kind == "process" else f for f, table in feeds))

    def water_network(self, warn: Callable[[str], object]) -> WaterNetwork | None:
        """Detection does not need the map, so one that cannot be read is only a warning."""
        try:
            return read_water_network(self.map_path) if self.map_path else None
        except InputError as error:
            warn(f"{_refusal(self.path, ('map',), str(error))} Until then, incidents do not say what lies downstream.")
            return None

    def network_map(self) -> NetworkMap | None:
        try:
            return read_map(self.map_path) if self.map_path else None
        except InputError as error:
            raise _refusal(self.path, ("map",), str(error)) from None


def load_site(path: PathLike) -> Site:
    """Read and check a site file. The files that it names are not looked at yet."""
    path = Path(path)
    try:
        site = SiteTable.model_validate(_document(path))
    except ValidationError as error:
        problems = error.errors()
        problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
        raise _refusal(path, problem["loc"], _cause(dict(problem))) from None
    feeds = [_feed(path, site, zone, key) for zone, table in site.zones.items() for key in table.tables()]
    map_path = _beside(path, site.map) if site.map else None
    return Site(path, site.name or path.name, tuple(feeds), _layout(path, site), map_path, _beside(path, site.store))


def _document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: this is over {MOST_BYTES // 2**20} MB, the limit for a site file. Check the path.")
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the site file as UTF-8.") from None
    lines = re.split(r"\r\n?|\n", text)
    try:
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        faulty = lines[int(place[1]) - 1] if place else lines[-1]
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, faulty)), _EXAMPLE)
        raise InputError(f"{path}: this is not valid TOML: {error}. {hint}") from None


def _feed(path: Path, site: SiteTable, zone: str, key: str) -> SiteFeed:
    table, kind = site.zones[zone].tables()[key], TABLE_KINDS[key]
    historian = _feed(path, site, zone, "process") if key == "wire" and site.zones[zone].process else None
    defaults = {name: getattr(table, name) or getattr(site, name) for name in ("timezone", "false_alarms")}
    own = _beside(path, site.models) / f"{quote(zone, safe=' ')}.{key}.model"
    feed = SiteFeed(
        path,
        zone,
        key,
        table.model_copy(update=defaults),
        _beside(path, table.model) if table.model else own,
        historian,
    )
    with feed.blaming("detector"):
        if table.detector not in (None, *(known := detectors_of(kind))):
            raise InputError(f"{table.detector!r} is not a detector for {kind} data. Choose from: {', '.join(known)}.")
    with feed.blaming("explain"):
        if table.explain and kind != "process":
            raise InputError("fusion explains the tags of a plant. Move it to a table called process or wire.")
    with feed.blaming("points"):
        if table.points and kind != "process":
            raise InputError("a point list names the tags of a plant. Move it to a table called wire.")
    for name, settings in [("settings", table.settings), *((name, {name: getattr(table, name)}) for name in TAG_KEYS)]:
        if getattr(table, name):
            with feed.blaming(name):
                configure(table.detector or known[0], settings)
    return feed


def _layout(path: Path, site: SiteTable) -> SiteLayout:
    for place, window in enumerate(site.maintenance):
        if unknown := [zone for zone in window.zones if zone not in site.zones]:
            cause = f"there is no zone called {unknown[0]!r}. The zones are: {', '.join(site.zones)}"
            raise _refusal(path, ("maintenance", place, "zones"), cause)
    scopes = [(None, site.assets), *((zone, table.assets) for zone, table in site.zones.items())]
    return SiteLayout(
        tuple(Asset(pattern, zone, **dict(entry)) for zone, entries in scopes for pattern, entry in entries.items()),
        tuple(Maintenance(**dict(window)) for window in site.maintenance),
        parse_duration(site.join_within),
        site.timezone,
    )


def _for_sites(message: str) -> str:
    """Readers advise flags, which a site file spells as keys."""
    for key in (flag.replace("-", "_") for flag in re.findall(r"(?<!\S)--([a-z-]+)", message)):
        if key in READ_KEYS:
            return f'{message} In this file, that flag is: read = {{ {key} = "..." }}'
        if key in KindTable.model_fields:
            return f"{message} In this file, that flag is the key {key}"
    return message


def _beside(site_path: Path, text: str) -> Path:
    return site_path.parent / Path(text).expanduser()


def _refusal(path: Path, place: Sequence[str | int], cause: str) -> InputError:
    """The key is written as TOML writes it, and lists count from 1."""
    key = ""
    for part in place:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        else:
            key += "." + (part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False))
    return InputError(f"{path}, key {key[1:]}: {cause}{'' if cause.endswith(('.', '?')) else '.'}")


_WANTED = {
    "missing": "this key is needed. Add it",
    "string_type": "this must be text. Put it in quotes",
    "string_too_short": "this is empty. Fill it in or leave it out",
    "string_pattern_mismatch": "this holds a NUL character. Remove it",
    "too_short": "there is no zone. Add a table such as [zones.north.process]",
    "tuple_type": "this must be a list. Write [...], or [[maintenance]] above each window",
    **dict.fromkeys(("dict_type", "model_type"), "this must be a table. Write it under a [heading], or as { key = 1 }"),
}


def _cause(problem: dict[str, Any]) -> str:
    if problem["type"] != "extra_forbidden":
        return _WANTED.get(problem["type"]) or str(problem["msg"]).removeprefix("Value error, ")
    *above, key = problem["loc"]
    table = _table_at(above)
    if close := get_close_matches(key, table.model_fields, 1):
        return f"there is no such key. Did you mean {close[0]}?"
    quoting = '. A name with dots needs quotes: [assets."10.0.0.5"]' if table is AssetTable else ""
    return f"there is no such key. The keys here are: {', '.join(table.model_fields)}{quoting}"


def _table_at(place: Sequence[str | int]) -> type[TomlTable]:
    match place:
        case []:
            return SiteTable
        case ["maintenance", _]:
            return MaintenanceTable
        case ["zones", _]:
            return ZoneTable
        case ["zones", _, _]:
            return KindTable
    return AssetTable
