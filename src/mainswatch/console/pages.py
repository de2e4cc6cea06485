"""The pages that people use, and their downloads."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import HTMLResponse, RedirectResponse, StreamingResponse

from mainswatch.console.access import Console, Fields, LoggedIn, Signed, This, require_operator
from mainswatch.console.overview import DAYS
from mainswatch.console.reading import find, link_to, snapshot
from mainswatch.console.rendering import page
from mainswatch.console.search import PAGE, Search, entries_at, similar_to
from mainswatch.console.users import User
from mainswatch.evidence.clock import HOUR, to_nanos
from mainswatch.export.alerts import MARKS, Mark, json_line
from mainswatch.live.cases import zone_of
from mainswatch.live.entries import find_entry
from mainswatch.live.listing import csv_lines, with_standing
from mainswatch.live.marks import LONGEST_NOTE, mark_incidents, reviews_of
from mainswatch.live.store import Contents
from mainswatch.report.pages import panel_html, story_page

router = APIRouter(include_in_schema=False)
IncidentId = Annotated[str, Query(alias="id", max_length=500)]
MOST_REPORTED, _BATCH = 50, 500
_CHOICES: dict[str, Mark | None] = {**{mark: mark for mark in MARKS}, "none": None}


def _page(template: str, console: Console, user: User, **values: Any) -> Response:
    return page(template, user=user, overview=console.overviews.get(values.get("days", DAYS[1])), **values)


def _days(asked: int) -> int:
    return asked if asked in DAYS else DAYS[1]


@router.get("/")
def home(console: This, user: LoggedIn, days: int = 0) -> Response:
    return _page("home.html", console, user, days=_days(days), periods=DAYS)


@router.get("/now")
def now(console: This, _: LoggedIn, days: int = 0, version: str | None = None) -> Response:
    """What a page asks for every few seconds. The first screen sends the `version` that it shows."""
    overview = console.overviews.get(_days(days))
    news: dict[str, Any] = {"alarm": overview.status.alarm, "attention": overview.attention}
    if version not in (None, overview.version):
        html = overview.html.encode(errors="backslashreplace").decode()
        news |= {"version": overview.version, "html": html, "timeline": overview.timeline}
    return Response(json_line(news), media_type="application/json")


@router.get("/incident")
def incident(console: This, user: LoggedIn, given: IncidentId) -> Response:
    with snapshot(console.folder) as store:
        entry = find(store, given)
        similar, reviews = similar_to(store.sql, entry), reviews_of(store.sql, *entry.key)
        notes = {other.key: reviews_of(store.sql, *other.key)[-1:] for other, _ in similar if other.mark}
        placed = store.place(store.case_around(entry), evidence=[entry])
        alike = store.place([other for other, _ in similar])
    event = placed.events[entry.key]
    values = {"entry": entry, "event": event, "placed": placed, "case": placed.story.case_of[event], "reviews": reviews}
    values |= {"similar": similar, "alike": alike, "notes": notes, "longest_note": LONGEST_NOTE}
    return _page("incident.html", console, user, panel=panel_html(placed.story, event, alone=True), **values)


@router.post("/mark")
def mark(console: This, user: Signed, fields: Fields) -> Response:
    """The first id is that of the page. Any others are of the same case."""
    require_operator(user)
    ids, choice = list(dict.fromkeys(fields.get("id", [""]))), fields.get("mark", [""])[0]
    if choice not in _CHOICES:
        raise HTTPException(400, f"Choose a mark: {', '.join(_CHOICES)}.")
    with snapshot(console.folder) as store:
        entries = [find(store, given) for given in ids]
    note = " ".join(fields.get("note", [""])[0].split())
    mark_incidents(console.folder, [(given, _CHOICES[choice]) for given in ids], None, user.name, note)
    console.overviews.forget()
    return RedirectResponse(link_to(entries[0]), 303)


@router.get("/report")
def report(console: This, _: LoggedIn, given: IncidentId) -> Response:
    """The offline report of an incident's case."""
    with snapshot(console.folder) as store:
        entry = find(store, given)
        entries = [with_standing(own, reviews_of(store.sql, *own.key)) for own in store.case_around(entry)]
        start = min(to_nanos(own.incident.start, "UTC") for own in entries)
        end = max(to_nanos(own.incident.end, "UTC") for own in entries)
        margin = max(end - start, HOUR)
        gravest = sorted(entries, key=lambda own: -own.incident.peak_score)[:MOST_REPORTED]
        zones = {zone_of(own.feed) for own in entries}
        store.scans = {feed: scan for feed, scan in store.scans.items() if zone_of(feed) in zones}
        story = store.place(entries, gravest, (start - margin, end + margin)).story
    name = f"case-{story.cases[0].id}" if story.joined else f"incident-{story.events[0].incident.id}"
    return HTMLResponse(story_page(story).encode(errors="backslashreplace"), headers=_download(f"{name}.html"))


@router.get("/incidents")
def incidents(console: This, user: LoggedIn, search: Annotated[Search, Query()]) -> Response:
    with snapshot(console.folder) as store:
        rows = search.matching(store.sql)
        entries = entries_at(store.sql, search.on_page(rows))
        placed, feeds = store.place(entries) if entries else None, list(filter(None, store.scans))
    asked = urlencode(search.model_dump(exclude_defaults=True, exclude={"page"}))
    values = {"search": search, "asked": asked, "total": len(rows), "pages": -(-len(rows) // PAGE), "feeds": feeds}
    return _page("search.html", console, user, entries=entries, placed=placed, marks=MARKS, **values)


@router.get("/incidents.csv")
def incidents_csv(console: This, _: LoggedIn, search: Annotated[Search, Query()]) -> Response:
    """Every page of a search, with the columns of `mainswatch incidents --format csv`."""
    with snapshot(console.folder) as store:
        if not store.scans:
            raise HTTPException(404, "No watch has stored anything here yet.")
        keys = search.keys(store.sql)
    return StreamingResponse(_csv(console.folder, keys), media_type="text/csv", headers=_download("incidents.csv"))


def _csv(folder: Path, keys: Sequence[tuple[str, str]]) -> Iterator[bytes]:
    """A batch at a time, so that a slow download holds no snapshot of the store."""
    for first in range(0, max(len(keys), 1), _BATCH):
        with snapshot(folder) as store:
            entries = [entry for key in keys[first : first + _BATCH] if (entry := find_entry(store.sql, *key))]
        lines = islice(csv_lines(Contents(store.scans, entries)), bool(first), None)
        yield "".join(lines).encode(errors="backslashreplace")


def _download(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{quote(name)}"'}
