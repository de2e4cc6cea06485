"""What a store can teach the next model."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mainswatch.errors import InputError
from mainswatch.evidence.incident import FEED_PATTERNS, Attack
from mainswatch.evidence.wording import listed
from mainswatch.incidents.events import principals_of
from mainswatch.live.database import FILE
from mainswatch.live.store import Contents, read_store
from mainswatch.model.learning import STORED, Marks

if TYPE_CHECKING:
    from mainswatch.site.config import Site


def read_verdicts(folder: Path, feed: str | None = None) -> Marks:
    contents = read_store(folder, feed)
    if len(contents.scans) > 1:
        raise InputError(f"{folder}: this store has several feeds: {listed(list(contents.scans))}. Give --feed.")
    return _verdicts(contents, next(iter(contents.scans)))


def taught_by(site: "Site", folder: Path) -> "Site":
    """The site with what the store in `folder`, if there is one, holds for each feed."""
    if not (folder / FILE).is_file():
        return site
    contents = read_store(folder, required=False)
    return replace(site, feeds=tuple(replace(feed, verdicts=_verdicts(contents, feed.name)) for feed in site.feeds))


def _verdicts(contents: Contents, feed: str) -> Marks:
    """Incidents that are marked benign count as normal, and all others are left out of the history."""
    benign, others = list[Attack](), list[Attack]()
    for entry in contents.entries:
        if entry.feed == feed and (incident := entry.incident).pattern not in FEED_PATTERNS:
            assets = tuple(suspect.name for suspect in principals_of(incident))
            (benign if entry.mark == "benign" else others).append(Attack(incident.start, incident.end, assets, STORED))
    return Marks(exclude=others, benign=benign)
