"""Whether two incidents belong to one story, and why."""

from collections.abc import Mapping
from dataclasses import dataclass

from mainswatch.evidence.base import asset_key, matches
from mainswatch.evidence.incident import OFFSET_PATTERN, QUIET_PATTERN
from mainswatch.incidents.events import Event
from mainswatch.incidents.layout import SiteLayout


@dataclass(frozen=True, eq=False)
class Ties:
    """What the site says of one event's principal assets. Controllers go by their place in the layout."""

    event: Event
    assets: Mapping[str, str]
    groups: frozenset[str]
    is_controller: Mapping[int, str]
    has_controller: Mapping[int, str]

    @classmethod
    def of(cls, event: Event, layout: SiteLayout) -> "Ties":
        names = [suspect.name for suspect in event.principals]
        hosts: dict[int, str] = {}
        driven: dict[int, str] = {}
        for place, host in enumerate(layout.controllers):
            found, patterns = (hosts, (host.pattern,)) if event.kind == "network" else (driven, host.controls)
            named = (name for name in names if any(matches(pattern, name) for pattern in patterns))
            if host.zone in (None, event.zone) and (name := next(named, None)):
                found[place] = name
        groups = frozenset(filter(None, (layout.about(event.zone, name).group for name in names)))
        return cls(event, {asset_key(name): name for name in names}, groups, hosts, driven)

    @property
    def placed(self) -> bool:
        return bool(self.groups or self.is_controller or self.has_controller)


def tie_between(earlier: Ties, later: Ties, layout: SiteLayout) -> tuple[int, str] | None:
    """How weak their best tie is, from 0, and a sentence for it."""
    one, other = earlier.event, later.event
    if one.planned != other.planned or max(one.start, other.start) - min(one.end, other.end) > layout.join_within:
        return None
    if {one.incident.pattern, other.incident.pattern} & {OFFSET_PATTERN, QUIET_PATTERN}:
        return None
    for host, tag in ((earlier, later), (later, earlier)):
        if places := host.is_controller.keys() & tag.has_controller.keys():
            names = (
                (host.event.zone, host.is_controller[min(places)]),
                (tag.event.zone, tag.has_controller[min(places)]),
            )
            return 0, " controls ".join(layout.label(*name) for name in names)
    if one.zone != other.zone:
        return None
    if one.kind == other.kind and (shared := [name for key, name in later.assets.items() if key in earlier.assets]):
        return 1, f"both involve {layout.label(one.zone, shared[0])}"
    if groups := earlier.groups & later.groups:
        return 2, f"both are at {min(groups)}"
    if places := earlier.has_controller.keys() & later.has_controller.keys():
        return 3, f"both are controlled by {layout.label(one.zone, layout.controllers[min(places)].pattern)}"
    # Where the site says nothing of one of them, the zone has to do. That is weak, so they must also begin together.
    together = other.start - one.begun_by <= layout.join_within
    if one.kind != other.kind and together and not (earlier.placed and later.placed):
        return 4, f"both began close together in {one.zone}"
    return None
