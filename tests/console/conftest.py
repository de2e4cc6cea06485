"""A store with hostile names in it, and clients of its console."""

import re
import shutil
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient

import mainswatch
from mainswatch.cli.app import main
from mainswatch.console.access import Console
from mainswatch.console.app import create_app
from mainswatch.console.users import Users
from mainswatch.evidence.clock import DAY, HOUR
from tests.support.consoles import HOSTILE, PASSWORD
from tests.support.tables import frame_of
from tests.support.works import CUT, START, altered, plus, works


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    """A folder with `model` and `new.csv`. The hostile tag is false twice, and then FLOW is until the data ends."""
    folder, data = tmp_path_factory.mktemp("plant"), works(70)
    for tag, day, hours in (("CONDUCTIVITY", 1, 8), ("CONDUCTIVITY", 4, 8), ("FLOW", 7, 99)):
        data = altered(data, tag, CUT + day * DAY, hours * HOUR, plus(80))
    data = replace(data, names=tuple(HOSTILE if name == "CONDUCTIVITY" else name for name in data.names))
    mainswatch.learn(data.between(START, CUT)).save(folder / "model")
    frame_of(data.between(CUT, CUT + 7 * DAY + 6 * HOUR)).write_csv(folder / "new.csv")
    return folder


@pytest.fixture(scope="session")
def watched(plant):
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "watch",
                str(plant / "model"),
                "--source",
                str(plant / "new.csv"),
                "--store",
                str(plant / "store"),
                "--once",
            ]
        )
    for name in ("operator", "viewer"):
        Users(plant / "store").add(name, PASSWORD, name)
    return plant / "store"


@pytest.fixture
def store(watched, tmp_path):
    return shutil.copytree(watched, tmp_path / "store")


@pytest.fixture
def console(store):
    return Console(store)


@pytest.fixture
def client(console):
    """Gives a client, which is logged in if a name is given. `csrf` is its token."""
    app = create_app(console)

    def make(name=None):
        one = TestClient(app, "http://localhost", follow_redirects=False)
        if name:
            assert one.post("/login", data={"name": name, "password": PASSWORD}).status_code == 303
            one.csrf = re.search(r'name="csrf" value="(.+?)"', one.get("/").text)[1]
        return one

    return make
