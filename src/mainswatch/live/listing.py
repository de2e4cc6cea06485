"""The incidents of a store, in the formats of a scan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from mainswatch.evidence.scan import Scan
from mainswatch.export.alerts import MARKS, Review, iso_of_millis
from mainswatch.export.cases import case_document, cases_lines
from mainswatch.export.documents import SCHEMA, incident_document, json_text, scan_document
from mainswatch.export.formats import format_lines
from mainswatch.export.sheets import csv_row
from mainswatch.live.cases import Placed
from mainswatch.live.entries import Entry
from mainswatch.live.store import Contents
from mainswatch.report.story import Story


def listing_lines(contents: Contents, form: str) -> Iterator[str]:
    if form == "json":
        yield json_text(listing_document(contents))
    elif form == "csv":
        yield from csv_lines(contents)
    elif form == "table":
        for place, (feed, scan) in enumerate(annotated(contents).items()):
            yield ("\n" if place else "") + (f"{feed}: " if feed else "")
            yield from format_lines(scan, form)
        if contents.site and len(contents.scans) > 1:
            yield "\n"
            yield from cases_lines(story_of(contents))
    else:
        lines = getattr(import_module(f"mainswatch.export.{form}"), f"{form}_lines")
        for feed, scan in contents.scans.items():
            yield from lines(scan, feed)


def annotated(contents: Contents) -> Mapping[str, Scan]:
    entries = [with_standing(entry, contents.reviews.get(entry.key, ())) for entry in contents.entries]
    return {
        feed: replace(scan, incidents=tuple(entry.incident for entry in entries if entry.feed == feed))
        for feed, scan in contents.scans.items()
    }


def with_standing(entry: Entry, reviews: Sequence[Review]) -> Entry:
    """For a person: an incident that is open or marked says so among its details."""
    words = ["still open"] * (entry.status != "closed") + ([entry.mark] if entry.mark else [])
    more = {"status": ", ".join(words), "marks": "; ".join(_told(review) for review in reviews if review.made)}
    details = {**entry.incident.details, **{key: text for key, text in more.items() if text}}
    return replace(entry, incident=replace(entry.incident, details=details))


def _told(review: Review) -> str:
    return f"{iso_of_millis(review.made or 0)[:16].replace('T', ' ')} UTC: {review.sentence}"


def story_of(contents: Contents) -> Story:
    return Placed.of(contents.entries, contents.scans, contents.site).story


def listing_document(contents: Contents) -> dict[str, Any]:
    """One feed is the JSON of a scan. Several are a list of those, and all their incidents together."""
    documents = {feed: {**scan_document(scan), **_standing(contents, feed)} for feed, scan in contents.scans.items()}
    if len(documents) == 1:
        return documents.popitem()[1]
    story = story_of(contents) if contents.site else None
    return {
        "schema": SCHEMA,
        **({"cases": [case_document(story, case) for case in story.cases]} if story else {}),
        "feeds": [{"feed": feed, **document} for feed, document in documents.items()],
        "incidents": [{"feed": entry.feed, **incident_document(entry.incident)} for entry in contents.entries],
    }


def _standing(contents: Contents, feed: str) -> dict[str, list[Any]]:
    entries = [entry for entry in contents.entries if entry.feed == feed]
    return {
        "open": [entry.incident.id for entry in entries if entry.status != "closed"],
        **{mark: [entry.incident.id for entry in entries if entry.mark == mark] for mark in MARKS},
        "marks": [
            {"incident": entry.incident.id, **review.document()}
            for entry in entries
            for review in contents.reviews.get(entry.key, ())
        ],
    }


def csv_lines(contents: Contents) -> Iterator[str]:
    """The rows of a scan, and three more columns."""
    together = replace(next(iter(contents.scans.values())), incidents=tuple(e.incident for e in contents.entries))
    more = [[e.feed, "closed" if e.status == "closed" else "open", e.mark or ""] for e in contents.entries]
    for line, cells in zip(format_lines(together, "csv"), [["feed", "status", "mark"], *more], strict=True):
        yield line.removesuffix("\n") + "," + csv_row(cells)
