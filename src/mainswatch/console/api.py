"""The JSON API, for programs that hold a token."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from mainswatch.console.access import This, TokenHolder, require_operator
from mainswatch.console.overview import DAYS
from mainswatch.console.reading import Snapshot, find, snapshot
from mainswatch.console.search import Search, entries_at
from mainswatch.export.alerts import Mark, json_line
from mainswatch.export.documents import incident_document
from mainswatch.live.entries import Entry
from mainswatch.live.listing import listing_document
from mainswatch.live.marks import LONGEST_NOTE, mark_incidents, reviews_of
from mainswatch.live.store import read_store

router = APIRouter(prefix="/api", responses={401: {"description": "No valid bearer token was given."}})
_ID = "As in an alert: `3f9c21d0`, or in a site `north/process:3f9c21d0`."


class Marking(BaseModel):
    id: str = Field(max_length=500, description=_ID)
    mark: Mark | None = Field(description="null takes a mark back.")
    note: str = Field("", max_length=LONGEST_NOTE)


@router.get("/incidents")
def incidents(console: This, _: TokenHolder, feed: str | None = None) -> Response:
    """The JSON of `mainswatch incidents --format json`: all that the store holds, or one feed of a site."""
    return _json(listing_document(read_store(console.folder, feed)))


@router.get("/search")
def search(console: This, _: TokenHolder, asked: Annotated[Search, Query()]) -> Response:
    """`total`, and one page of `incidents`, each as `/api/incident` gives it."""
    with snapshot(console.folder) as store:
        rows = asked.matching(store.sql)
        found = [_document(store, entry) for entry in entries_at(store.sql, asked.on_page(rows))]
    return _json({"total": len(rows), "incidents": found})


@router.get("/incident", responses={404: {"description": "There is no such incident."}})
def incident(console: This, _: TokenHolder, given: Annotated[str, Query(alias="id", description=_ID)]) -> Response:
    """One incident as in the JSON of a scan, with its `feed`, `status`, `mark`, and the record of its `marks`."""
    with snapshot(console.folder) as store:
        return _json(_document(store, find(store, given)))


@router.post("/marks", responses={403: {"description": "The token is a viewer's."}})
def mark(console: This, user: TokenHolder, marking: Marking) -> Response:
    """Mark an incident in the name of the token's user, who must be an operator. It gives the incident."""
    require_operator(user)
    with snapshot(console.folder) as store:
        find(store, marking.id)
    mark_incidents(console.folder, [(marking.id, marking.mark)], None, user.name, marking.note)
    console.overviews.forget()
    return incident(console, user, marking.id)


@router.get("/health")
def health(console: This, _: TokenHolder) -> Response:
    """`watch` is `running`, `stopped` or `unresponsive`. `complete` says whether everything is being watched."""
    overview = console.overviews.get(DAYS[1])
    status = overview.status
    feeds = [
        {
            "feed": feed.name,
            "state": feed.state,
            "problems": feed.problems,
            "blind_spots": feed.health.blind_spots if feed.health else [],
        }
        for feed in status.feeds
    ]
    head = {"watch": status.state, "complete": status.complete, "attention": overview.attention}
    return _json({**head, "problems": status.problems, "feeds": feeds})


def _document(store: Snapshot, entry: Entry) -> dict[str, Any]:
    standing = {"feed": entry.feed, "status": "closed" if entry.status == "closed" else "open", "mark": entry.mark}
    marks = [review.document() for review in reviews_of(store.sql, *entry.key)]
    return {**incident_document(entry.incident), **standing, "marks": marks}


def _json(document: object) -> Response:
    return Response(json_line(document), media_type="application/json")
