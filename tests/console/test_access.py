"""Who may see and change what."""

import json
import sqlite3
import ssl
import stat
import time
from contextlib import closing

import httpx2
import pytest

from mainswatch.console import api, login, pages, throttle
from mainswatch.console.server import Listener, serving
from mainswatch.console.users import SESSION_SECONDS, Users
from mainswatch.live.store import read_store
from tests.support.consoles import PASSWORD, ids_in
from tests.support.peers import HOST, certificate, free_port

ROUTES = [
    (method, route.path) for part in (login, pages, api) for route in part.router.routes for method in route.methods
]


def ask(client, method, path, incident, csrf="", **more):
    """A request that would succeed for an operator."""
    marking = {"id": incident, "mark": "benign"}
    body = {"json": marking} if path.startswith("/api/") else {"data": {**marking, "csrf": csrf}}
    return client.request(
        method, path, params={"id": incident, "version": "x"}, **(body if method == "POST" else {}), **more
    )


@pytest.fixture
def clock(monkeypatch):
    """The seconds by which log-ins are slowed. They pass only when a test says so."""
    now = [5000.0]
    monkeypatch.setattr(throttle, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    return now


def bearer(store, name):
    return {"Authorization": f"Bearer {Users(store).new_token(name, None)}"}


def test_the_routes_are_those_that_are_walked_here_and_two_that_hold_no_data(client, store):
    anyone = client()
    own = {route.path for route in anyone.app.routes if hasattr(route, "endpoint")}
    assert own - {path for _, path in ROUTES} == {"/static/{name}", "/openapi.json"}
    described = anyone.get("/openapi.json").json()["paths"]
    assert set(described) == {path for _, path in ROUTES if path.startswith("/api/")}
    assert all(operation["security"] for path in described.values() for operation in path.values())
    for name in ("store.sqlite", "..%2Fusers.py", "%2Fetc%2Fpasswd"):
        assert anyone.get(f"/static/{name}").status_code == 404


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_a_route_gives_nothing_without_a_log_in_and_a_viewer_changes_nothing(method, path, client, store, clock):
    before, incident = read_store(store), ids_in(store)[0]
    for headers in ({}, {"Authorization": "Bearer mw_guess"}, {"Authorization": "Basic Og=="}):
        answer = ask(client(), method, path, incident, headers=headers)
        assert "FLOW" not in answer.text
        assert "onerror" not in answer.text
        if path != "/login":
            assert answer.status_code == 401 or answer.headers["location"].startswith("/login")
    viewer = client("viewer")
    answer = ask(viewer, method, path, incident, viewer.csrf, headers=bearer(store, "viewer"))
    assert (
        answer.status_code == {"/login": 429, "/logout": 303}.get(path, 403) if method == "POST" else answer.is_success
    )
    assert read_store(store) == before


@pytest.mark.parametrize("path", ["/mark", "/api/marks"])
def test_an_operator_marks_in_their_own_name(path, client, store):
    operator, incident = client("operator"), ids_in(store)[0]
    assert not ask(operator, "POST", path, incident, operator.csrf, headers=bearer(store, "operator")).is_error
    ((review,),) = read_store(store).reviews.values()
    assert (review.mark, review.who) == ("benign", "operator")


def test_a_change_needs_the_sessions_own_csrf_token_and_the_api_takes_no_cookie(client, store):
    operator, other, incident = client("operator"), client("operator"), ids_in(store)[0]
    assert [ask(operator, "POST", "/mark", incident, csrf).status_code for csrf in ("", other.csrf, "é")] == [403] * 3
    foreign = {"Sec-Fetch-Site": "same-site"}
    assert ask(operator, "POST", "/mark", incident, operator.csrf, headers=foreign).status_code == 403
    assert ask(operator, "POST", "/api/marks", incident).status_code == 401
    assert not read_store(store).reviews


def test_a_session_ends_by_log_out_by_age_by_a_new_password_and_by_removal(client, store, monkeypatch):
    def age(_):
        now = time.time()
        monkeypatch.setattr(time, "time", lambda: now + SESSION_SECONDS + 1)

    endings = [
        lambda one: one.post("/logout", data={"csrf": one.csrf}),
        lambda _: Users(store).add("viewer", PASSWORD, None),
        age,
        lambda _: Users(store).remove("viewer"),
    ]
    for ending in endings:
        viewer = client("viewer")
        cookie = {"Cookie": "; ".join(f"{name}={key}" for name, key in viewer.cookies.items())}
        assert client().get("/now", headers=cookie).status_code == 200
        ending(viewer)
        assert client().get("/now", headers=cookie).status_code == 401


def test_failed_log_ins_are_slowed_and_the_wait_passes(client, clock):
    def attempt(password, name="viewer"):
        return anyone.post("/login", data={"name": name, "password": password})

    anyone = client()
    assert [attempt("guess").status_code for _ in range(4)] == [401, 401, 401, 429]
    assert attempt(PASSWORD).headers["retry-after"] == "1"
    clock[0] += 1
    assert (attempt("guess").status_code, attempt("guess").headers["retry-after"]) == (401, "2")
    clock[0] += 2
    assert attempt(PASSWORD).status_code == 303
    assert [attempt("guess", f"name{number}").status_code for number in range(7)] == [401] * 6 + [429]


@pytest.mark.parametrize(
    ("asked", "target"),
    [
        ("/incident?id=a%2Fb%3A1", "/incident?id=a%2Fb%3A1"),
        ("//x.invalid", "/"),
        ("/\\x.invalid", "/"),
        ("http://x.invalid", "/"),
    ],
)
def test_a_log_in_leads_only_to_a_page_of_the_console(client, asked, target):
    answer = client().post("/login", data={"name": "viewer", "password": PASSWORD, "next": asked})
    assert answer.headers["location"] == target
    assert {"httponly", "samesite=lax"} <= set(answer.headers["set-cookie"].lower().split("; "))


def test_a_foreign_host_name_and_a_large_body_are_refused_and_every_answer_has_the_policy(client):
    anyone = client()
    hosts = {
        "localhost:1": 200,
        "127.0.0.1": 200,
        "[::1]:2": 200,
        "x.invalid": 400,
        "a@localhost": 400,
        "[": 400,
        "": 400,
    }
    answers = [anyone.get("/login", headers={"Host": host}) for host in hosts]
    assert [answer.status_code for answer in answers] == list(hosts.values())
    answers += [anyone.post("/login", content=bytes(70_000)), anyone.get("/nothing"), anyone.get("/api/incidents")]
    assert [answer.status_code for answer in answers[-3:]] == [413, 404, 401]
    for answer in answers:
        assert answer.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
        assert "unsafe" not in answer.headers["content-security-policy"]


def test_no_secret_is_stored_and_only_the_owner_reads_the_users(cli, client, store):
    outcome = cli("users", store, "--token", "siem")
    (token,) = outcome.out.splitlines()
    (session,) = client("viewer").cookies.values()
    content = (path := store / "users.sqlite").read_bytes()
    assert (outcome.err, stat.S_IMODE(path.stat().st_mode)) == ("", 0o600)
    assert not any(secret.encode() in content for secret in (token, session, PASSWORD))
    with closing(sqlite3.connect(path)) as sql:
        assert sql.execute("SELECT password FROM users WHERE name = 'viewer'").fetchone()[0].startswith("$argon2id$")
    assert client().post("/login", data={"name": "siem", "password": ""}).status_code == 401


def test_users_are_added_listed_and_removed(cli, client, store):
    password = cli("users", store, "--add", "shift", "--role", "operator").out.split()[-1]
    assert client().post("/login", data={"name": "shift", "password": password}).status_code == 303
    headers = {"Authorization": f"Bearer {cli('users', store, '--token', 'shift').out.strip()}"}
    assert ["shift", "operator", "yes", "1"] in [line.split() for line in cli("users", store).out.splitlines()]
    assert client().get("/api/incidents", headers=headers).json() == json.loads(
        cli("incidents", store, "--format", "json").out
    )
    cli("users", store, "--revoke", "shift")
    assert client().get("/api/incidents", headers=headers).status_code == 401
    cli("users", store, "--remove", "shift")
    assert "no user called 'shift'" in cli("users", store, "--remove", "shift").refusal()
    assert "cannot be a user's name" in cli("users", store, "--add", "a\nb").refusal()


def test_a_password_from_stdin_must_be_long_enough(cli, store, monkeypatch, tmp_path):
    (path := tmp_path / "passwords").write_text(f"short\n{PASSWORD}!\r\n")
    with path.open() as stream:
        monkeypatch.setattr("sys.stdin", stream)
        assert "needs 12" in cli("users", store, "--add", "shift", "--password-stdin").refusal()
        assert cli("users", store, "--add", "shift", "--password-stdin").out == ""
    assert Users(store).log_in("shift", f"{PASSWORD}!")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--host", "0.0.0.0"], "in the clear"),
        (["--behind-proxy"], "needs --name"),
        (["--key", __file__], "goes with --certificate"),
        (["--certificate", __file__], "cannot be used"),
    ],
)
def test_an_unsafe_or_broken_way_to_listen_is_refused(cli, store, flags, cause):
    assert cause in cli("serve", store, "--port", 0, *flags).refusal()


def test_it_serves_tls_and_says_when_its_port_is_taken_or_there_is_no_store(cli, store, tmp_path):
    keys, port = certificate(tmp_path), free_port()
    with serving(store, Listener(port, HOST, *keys)) as address:
        with httpx2.Client(verify=ssl.create_default_context(cafile=keys[0]), trust_env=False) as secured:
            answer = secured.post(f"{address}login", data={"name": "viewer", "password": PASSWORD})
        assert answer.headers["set-cookie"].startswith("__Host-")
        assert "Secure" in answer.headers["set-cookie"]
        assert "Give another --host or --port" in cli("serve", store, "--port", port).refusal()
    assert "there is no store here" in cli("serve", tmp_path, "--port", 0).refusal()
