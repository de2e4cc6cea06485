"""What a utility has said of itself: what its assets are, what controls what, and when work was planned."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from mainswatch.evidence.base import asset_key, matches
from mainswatch.evidence.clock import HOUR

JOIN_WITHIN = 6 * HOUR
_HOST = re.compile(r"[\d*>]+\.[\d.*>]+|[\da-fA-F*]*:[\da-fA-F:*>]+")
"""An IPv4, IPv6 or MAC address, a link, or a pattern of them."""


def ends_of(name: str) -> list[str]:
    """The two hosts of a link `A>B`, or the one that a host's name is."""
    return name.split(">", 1)


@dataclass(frozen=True)
class Asset:
    """What is known of the assets that `pattern` matches, in one zone or else in all."""

    pattern: str
    zone: str | None = None
    name: str | None = None
    unit: str | None = None
    group: str | None = None
    controls: tuple[str, ...] = ()
    """Patterns of the tags or meters that this host drives."""
    map_id: str | None = None


@dataclass(frozen=True)
class Maintenance:
    """Planned work. Without zones or assets, it covers all."""

    start: datetime
    end: datetime
    note: str = ""
    zones: tuple[str, ...] = ()
    assets: tuple[str, ...] = ()


@dataclass(frozen=True)
class SiteLayout:
    assets: tuple[Asset, ...] = ()
    maintenance: tuple[Maintenance, ...] = ()
    join_within: int = JOIN_WITHIN
    timezone: str | None = None

    def about(self, zone: str, name: str) -> Asset:
        """All that is known of one asset. Its own entry outranks a pattern, and its zone's outranks the site's."""
        entries = [*self._exact.get(asset_key(name), ()), *(a for a in self._patterns if matches(a.pattern, name))]
        entries = [entry for entry in entries if entry.zone in (None, zone)]

        def first(field: str) -> str | None:
            return next(filter(None, (getattr(entry, field) for entry in entries)), None)

        return Asset(name, zone, first("name"), first("unit"), first("group"), map_id=first("map_id"))

    @cached_property
    def controllers(self) -> tuple[Asset, ...]:
        return tuple(asset for asset in self.assets if asset.controls)

    def label(self, zone: str, name: str) -> str:
        """`Hill tank level (L_T1)`, or just `L_T1`."""
        known = self.about(zone, name).name
        return f"{known} ({name})" if known else name

    def strays(self, known: Mapping[str, Sequence[str]]) -> list[str]:
        """The names and patterns given for tags and meters that fit none of those `known` in each zone.

        A misspelt one would quietly keep incidents apart. Hosts are passed over, as any may turn up one day.
        """
        given = [(asset.zone, name) for asset in self.assets for name in (asset.controls or [asset.pattern])]
        given += [(None, name) for window in self.maintenance for name in window.assets]
        keys = {zone: set(map(asset_key, names)) for zone, names in known.items()}

        def fits(pattern: str, zone: str | None) -> bool:
            scopes = [names for place, names in keys.items() if zone in (None, place)]
            if "*" not in pattern:
                return any(asset_key(pattern) in names for names in scopes)
            return any(matches(pattern, name) for names in scopes for name in names)

        checked = [(zone, name) for zone, name in given if zone in (None, *keys) and not _HOST.fullmatch(name)]
        return list(dict.fromkeys(name for zone, name in checked if not fits(name, zone)))

    @cached_property
    def _exact(self) -> dict[str, list[Asset]]:
        exact: dict[str, list[Asset]] = {}
        for asset in sorted(self.assets, key=lambda asset: asset.zone is None):
            exact.setdefault(asset_key(asset.pattern), []).append(asset)
        return exact

    @cached_property
    def _patterns(self) -> list[Asset]:
        patterns = (asset for asset in self.assets if "*" in asset.pattern)
        return sorted(patterns, key=lambda asset: (asset.zone is None, -len(asset.pattern)))
