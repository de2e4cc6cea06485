"""Compiling on several cores."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import mainswatch
from mainswatch import precompile
from mainswatch.precompile import SHARED, WORKER, Precompiler

PACKAGE = Path(mainswatch.__path__[0])
KERNEL = f"{SHARED}frame"


def shared_kernels():
    for path in PACKAGE.parent.joinpath(*SHARED.split(".")).rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        yield from (f"{module}.{name}" for name in re.findall(r"@kernel\ndef (\w+)", path.read_text()))


def work(claims, *kinds):
    subprocess.run([sys.executable, "-m", WORKER, claims, *kinds], check=True)


def test_a_worker_reaches_every_shared_kernel_and_can_leave_each_to_others(tmp_path):
    work(tmp_path, "network", "meters")
    assert {path.name for path in tmp_path.iterdir()} == {"network", "meters", *shared_kernels()}
    work(tmp_path, "network", "meters")  # with all of them taken, the plant runs as plain Python


@pytest.fixture
def starts(tmp_path, monkeypatch):
    """On three cores, a stand-in for the worker notes its arguments and claims one kernel."""
    log = tmp_path / "starts"
    log.touch()
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\necho "$5 $6" >> {log}\ntouch "$4/$$"\nsleep 0.6\n')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    monkeypatch.setattr(precompile, "_cores", lambda: 3)
    return lambda: [line.split() for line in log.read_text().splitlines()]


def test_workers_start_once_and_are_counted(starts):
    told = []
    precompiler = Precompiler(enabled=True, tell=told.append)
    precompiler.before_compiling("mainswatch.read.grids.use")
    assert starts() == []
    for _ in range(2):
        precompiler.before_compiling(KERNEL)
    assert starts() == [[]] * 3
    assert told[-1] == 3


def test_a_command_that_needs_more_kinds_starts_them_at_its_first_kernel(starts):
    Precompiler(enabled=True, also=("network", "meters")).before_compiling("mainswatch.kernels")
    assert starts() == [["network", "meters"]] * 3


def test_a_program_that_imports_us_starts_no_process(starts):
    precompile.PRECOMPILER.before_compiling(KERNEL)
    assert starts() == []


def test_a_worker_that_cannot_start_is_no_error(starts, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/nowhere/python")
    (precompiler := Precompiler(enabled=True)).before_compiling(KERNEL)
    assert not precompiler.enabled
