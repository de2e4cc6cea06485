"""A feed's model: the one on disk, unless what it was learned from has changed."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from mainswatch.detect.registry import detectors_of
from mainswatch.errors import InputError
from mainswatch.evidence.points import tags_by_host
from mainswatch.evidence.recording import Conventions, Progress, no_progress
from mainswatch.files import write_text
from mainswatch.incidents.layout import Asset
from mainswatch.model.model import Model, learn_model, load_model
from mainswatch.model.provenance import hash_file
from mainswatch.read.periods import as_periods
from mainswatch.read.sources import Distributed
from mainswatch.site.cluster import Cluster
from mainswatch.site.config import SiteFeed
from mainswatch.site.schema import TAG_KEYS
from mainswatch.version import __version__

_SCANNING_KEYS = {"new", "new_from", "new_until", "source", "explain"}


def model_for(feed: SiteFeed, progress: Progress = no_progress, executor: Cluster | None = None) -> tuple[Model, bool]:
    """The model, and whether it had to be learned. Scan it with `feed.table.false_alarms`."""
    if feed.table.model:
        with feed.blaming("model"):
            model = load_model(feed.model_path)
            if model.kind != feed.kind:
                raise InputError(f"{feed.model_path} is a model for {model.kind} data. Name one for {feed.kind} data.")
        return model, False
    files = feed.files("normal")
    with feed.blaming("exclude"):
        exclude = as_periods(_excluded(feed))
    with feed.blaming("truth"):
        truth = as_periods(feed.path(feed.table.truth)) if feed.table.truth else None
    with feed.blaming("normal"):
        recipe, receipt = _recipe(feed, files), feed.model_path.with_suffix(".recipe")
    with suppress(OSError, InputError):
        if receipt.read_bytes() == _receipt(recipe, feed, model := load_model(feed.model_path)).encode():
            return model, False
    _make_room(feed)
    with feed.blaming("normal"):
        model = learn_model(
            Distributed(files, executor) if executor else files,
            detector=feed.table.detector or detectors_of(feed.kind)[0],
            false_alarms=feed.table.false_alarms,
            settings=feed.table.detector_settings,
            truth=truth,
            exclude=[*exclude, *feed.verdicts.exclude],
            groups=feed.path(feed.table.groups) if feed.table.groups else None,
            benign=feed.verdicts.benign,
            progress=progress,
            since=feed.table.normal_from,
            until=feed.table.normal_until,
            **feed.reading,
        )
    model.save(feed.model_path)
    write_text(receipt, _receipt(recipe, feed, model))
    return model, True


def _make_room(feed: SiteFeed) -> None:
    try:
        feed.model_path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{feed.site_path}, key models: the folder {feed.model_path.parent} cannot be made: {error.strerror}. "
            "Name another."
        ) from error


def _excluded(feed: SiteFeed) -> list[str | Path]:
    """Periods as they were written, and lists of periods as paths."""
    return [
        text if text[:4].isdigit() and not feed.path(text).is_file() else feed.path(text) for text in feed.table.exclude
    ]


def _recipe(feed: SiteFeed, files: list[Path]) -> str:
    """A hash of all that goes into the model. Contents count, not file times, so a copied site stays fresh."""
    paths = [*files, *(item for item in _excluded(feed) if isinstance(item, Path))]
    paths += [feed.path(text) for text in (feed.table.truth, feed.table.points, feed.table.groups) if text]
    every = [file for path in paths for file in (sorted(filter(Path.is_file, path.rglob("*"))) or [path])]
    # Keys that models of format 1 did not have count only where they are given, so those models stay fresh.
    keys = feed.table.model_dump(
        mode="json", exclude=_SCANNING_KEYS | {k for k in (*TAG_KEYS, "points", "groups") if not getattr(feed.table, k)}
    )
    described = json.dumps([__version__, keys, [hash_file(file).sha256 for file in every]], sort_keys=True)
    return hashlib.sha256(described.encode()).hexdigest()


def _receipt(recipe: str, feed: SiteFeed, model: Model) -> str:
    """Of the store's incidents, only those within the model's history count."""
    marks = feed.verdicts.within(model.model_state.origin)
    lines = [f"recipe {recipe}", f"model {hash_file(feed.model_path).sha256}"]
    for word, periods in (("without", marks.exclude), ("benign", marks.benign)):
        lines += [f"{word} {period.start.isoformat()}/{period.end.isoformat()}" for period in periods]
    return "".join(f"{line}\n" for line in lines)


def controllers_of(feed: SiteFeed, assets: tuple[str, ...], conventions: Conventions | None) -> tuple[Asset, ...]:
    """For tags that are read off the wire, the devices that give them."""
    hosts = tags_by_host(assets, conventions.points) if conventions and conventions.from_wire else {}
    return tuple(Asset(host, feed.zone, controls=tuple(tags)) for host, tags in hosts.items())
