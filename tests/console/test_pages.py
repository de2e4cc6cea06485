"""What the pages and the API say."""

import csv
import html
import io
import re
import shutil
import time
from contextlib import closing

import pytest

from mainswatch.console import overview, search
from mainswatch.console.users import Users
from mainswatch.live.database import Database, sole_watch
from mainswatch.live.marks import mark_incidents
from tests.formats.record import HERE
from tests.support.consoles import HOSTILE, ids_in


def words(answer):
    assert answer.status_code == 200, answer.text
    return " ".join(html.unescape(re.sub(r"<script.*?</script>|<[^>]*>", " ", answer.text, flags=re.DOTALL)).split())


def found(viewer, **asked):
    return re.findall(r'href="/incident\?id=(\w+)"', viewer.get("/incidents", params=asked).text)


def test_the_first_screen_tells_a_stopped_watch_from_one_that_runs_and_one_that_hangs(client, store, monkeypatch):
    monkeypatch.setattr(overview, "FRESH", -1)
    viewer, now = client("viewer"), time.time()
    with closing(Database(store)) as database, database.transaction(write=True) as sql:
        sql.execute("UPDATE facts SET document = json_set(document, '$.time', ?)", [now])
    assert "The watch has stopped, so nothing is being judged" in words(viewer.get("/"))
    with sole_watch(store):
        assert "3 incidents need attention The gravest is high. 1 is still open. Everything is being watched." in words(
            viewer.get("/")
        )
        assert viewer.get("/now").json() == {"alarm": None, "attention": 3}
        monkeypatch.setattr(time, "time", lambda: now + 200)
        assert "is not responding, so nothing is being judged. It last reported 3 minutes ago" in words(viewer.get("/"))


def test_no_incidents_is_not_all_clear_while_a_feed_fails(client, store, monkeypatch):
    monkeypatch.setattr(overview, "FRESH", -1)
    viewer = client("viewer")

    def report(problems):
        with closing(Database(store)) as database, database.transaction(write=True) as sql:
            sql.execute("UPDATE incidents SET status = 'closed', mark = 'fault'")
            change = """json_set(document, '$.time', ?, '$.feeds."".problems', json(?))"""
            sql.execute(f"UPDATE facts SET document = {change}", [time.time(), problems])
        return words(viewer.get("/"))

    assert "Nothing is being watched" in report("[]")
    with sole_watch(store):
        assert "Nothing needs attention" in report("[]")
        said = report('["no usable readings of 1 tag: PH"]')
    assert "No incidents, but not everything is being watched" in said
    assert "failing No usable readings of 1 tag: PH." in said


def test_an_incident_has_its_evidence_and_shows_how_the_last_one_like_it_was_judged(client, store):
    first, second, other = ids_in(store)
    mark_incidents(store, [(first, "fault")], None, "day shift", "Fouled probe")
    viewer = client("viewer")
    said = words(viewer.get("/incident", params={"id": second}))
    assert "Observed against expected" in said
    assert re.search(r"Similar past incidents .* 100% alike\. Marked fault by day shift: Fouled probe", said)
    assert "none like it" in words(viewer.get("/incident", params={"id": other}))
    assert viewer.get("/incident", params={"id": "0"}).status_code == 404


def test_a_search_goes_by_words_notes_marks_status_and_days(client, store, monkeypatch):
    first, second, third = ids_in(store)
    mark_incidents(store, [(first, "fault")], None, "day shift", "GRÜNE Sonde")
    viewer = client("viewer")
    assert found(viewer, q="", severity="", mark="", since="") == [third, second, first]
    assert (found(viewer, q="ONERROR"), found(viewer, q="grüne img"), found(viewer, q=third)) == (
        [second, first],
        [first],
        [third],
    )
    assert (found(viewer, mark="none"), found(viewer, status="open")) == ([third, second], [third])
    assert found(viewer, since="2025-04-08", until="2025-04-08") == [second]
    assert found(viewer, q="%") == found(viewer, q="' OR 1=1 --") == found(viewer, feed="x") == []
    assert viewer.get("/incidents", params={"since": "soon"}).status_code == 422
    monkeypatch.setattr(search, "PAGE", 2)
    assert found(viewer, page=2) == [first]


def test_the_downloads_hold_what_was_asked_for(client, cli, store):
    viewer, incident = client("viewer"), ids_in(store)[0]
    rows = list(csv.reader(io.StringIO(viewer.get("/incidents.csv", params={"status": "closed"}).text)))
    header, *listed = csv.reader(io.StringIO(cli("incidents", store, "--format", "csv").out))
    assert rows == [header, listed[1], listed[0]]
    report = viewer.get("/report", params={"id": incident})
    assert report.headers["content-disposition"] == f'attachment; filename="incident-{incident}.html"'
    assert "Observed against expected" in report.text
    assert HOSTILE not in report.text


def test_the_api_searches_marks_and_tells_of_health(client, store):
    program, incident = client(), ids_in(store)[0]
    program.headers["Authorization"] = f"Bearer {Users(store).new_token('operator', None)}"
    marked = program.post("/api/marks", json={"id": incident, "mark": "attack", "note": HOSTILE}).json()
    assert (marked["mark"], marked["marks"][0]["note"]) == ("attack", HOSTILE)
    assert program.get("/api/search", params={"mark": "attack"}).json() == {"total": 1, "incidents": [marked]}
    health = program.get("/api/health").json()
    assert (health["watch"], health["complete"], health["attention"]) == ("stopped", False, 2)
    for body, code in (({"id": "0", "mark": None}, 404), ({"id": incident, "mark": "odd"}, 422)):
        answer = program.post("/api/marks", json=body)
        assert (answer.status_code, type(answer.json()["detail"])) == (code, str)


@pytest.mark.parametrize("kind", ["process", "meters", "network"])
def test_a_store_of_format_1_opens_and_says_that_its_incidents_have_no_evidence(kind, client, store):
    shutil.copy(HERE / "stores-1" / f"{kind}-1.sqlite", store / "store.sqlite")
    operator, (incident,) = client("operator"), ids_in(store)
    assert "1 incident needs attention" in words(operator.get("/"))
    assert "has no stored evidence" in words(operator.get("/incident", params={"id": incident}))
    operator.post("/mark", data={"id": incident, "mark": "fault", "csrf": operator.csrf})
    assert "Marked fault by operator" in words(operator.get("/report", params={"id": incident}))
