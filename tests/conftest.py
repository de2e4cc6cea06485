"""Fixtures that every part of the suite may use."""

import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mainswatch.cli.app import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

DATA = Path(os.environ.get("MAINSWATCH_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")


def pytest_make_parametrize_id(val, argname):
    """Archives carry the time of their making, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """The slowest files go first. Most compile other kernels, which the later files then find in the cache."""
    first = ("relations/test_public_data.py::", "protocols/test_decoders.py::", "tests/read/", "test_browser.py::")
    items.sort(key=lambda item: [part not in item.nodeid for part in first])


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not DATA.is_dir():
        pytest.skip("the public data sets are not in $MAINSWATCH_DATA, which is ../shared/data by default")
    return DATA


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def refusal(self):
        """The one message of a command that refused its input."""
        assert self.code == 2, self
        assert self.out == ""
        assert self.err.startswith("Error: ")
        assert self.err.count("\n") == 1, self.err
        return self.err


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run
