"""The console in Chromium, beside a watch. Both are real processes."""

import json
import re
from contextlib import contextmanager

import pytest

from mainswatch.console.users import Users
from tests.support.browser import chromium, chromium_path
from tests.support.consoles import HOSTILE, PASSWORD
from tests.support.watching import PATIENCE, Running

pytestmark = pytest.mark.skipif(chromium_path() is None, reason="Chromium is not installed")


@contextmanager
def logged_in(address, name, password):
    """A page, and a list of all that it should not have done."""
    with chromium() as browser:
        page, faults = browser.new_page(), []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
        page.goto(address)
        page.get_by_label("Name").fill(name)
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name="Log in").click()
        yield page, faults


@pytest.fixture
def run(tmp_path):
    started = []
    yield (
        lambda *arguments, **more: (
            started.append(Running(tmp_path / f"log{len(started)}", *arguments, **more)) or started[-1]
        )
    )
    for process in started:
        process.kill()


def address_of(process):
    return process.wait_for(lambda: re.search(r"http://\S+", process.said))[0]


def test_an_incident_arrives_is_opened_and_marked_and_the_mark_is_sent(plant, run, cli, tmp_path):
    store, source, alerts = tmp_path / "live", tmp_path / "live.csv", tmp_path / "alerts"
    lines = (plant / "new.csv").read_bytes().splitlines(keepends=True)
    source.write_bytes(b"".join(lines[:100]))
    Users(store).add("shift", PASSWORD, "operator")
    watch = run("watch", plant / "model", "--source", source, "--store", store, "--alert", alerts)
    watch.wait_to_say("Watching")
    server = run("serve", store, "--port", 0)
    with logged_in(address_of(server), "shift", PASSWORD) as (page, faults):
        page.get_by_role("heading", name="Nothing needs attention").wait_for()
        page.evaluate("window.unbroken = true")
        with source.open("ab") as stream:
            stream.writelines(lines[100:400])
        page.get_by_role("heading", name="1 incident needs attention").wait_for()
        page.locator("#timeline .point").first.wait_for(state="attached")
        assert page.evaluate("window.unbroken")
        page.locator("#waiting").get_by_text(HOSTILE).click()
        page.locator(".panel .legendtext", has_text="expected").first.wait_for()
        page.get_by_label("Note").fill(HOSTILE)
        page.get_by_role("button", name="Fault").click()
        page.get_by_text(f"Marked fault by shift: {HOSTILE}").wait_for()

        (mark,) = json.loads(cli("incidents", store, "--format", "json").out)["marks"]
        assert (mark["mark"], mark["by"], mark["note"]) == ("fault", "shift", HOSTILE)
        watch.wait_for(lambda: "Marked fault" in alerts.read_text() and alerts.read_text().endswith("\n"))
        assert json.loads(alerts.read_text().splitlines()[-1])["unmapped"]["review"]["note"] == HOSTILE

        page.set_viewport_size({"width": 360, "height": 700})
        for link in (None, "All incidents", "Now"):
            if link:
                page.get_by_role("link", name=link).click()
            page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
            assert not page.locator("img").count()
        assert watch.stop() == 0
        page.get_by_role("alert").get_by_text("The watch has stopped").wait_for()
        assert not faults
        assert server.stop() == 0
        page.get_by_role("alert").get_by_text("The console has lost its server").wait_for()
