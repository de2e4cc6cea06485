"""Watches as real processes. They are forked from one that has done the imports, which makes each start quickly."""

import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

from mainswatch.cli.app import main
from mainswatch.errors import InputError
from mainswatch.export.documents import incident_document
from mainswatch.live.store import read_store

PATIENCE = int(os.environ.get("TEST_PATIENCE", 180))
"""Seconds. It is only ever used up by a test that fails."""

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.warm_start"])


def wait_for(condition, what="the condition"):
    """Gives the first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.02)
    return value


def stored(store):
    """The incidents of a store, as in the JSON of a scan. None before the watch has stored anything."""
    try:
        return [incident_document(entry.incident) for entry in read_store(store).entries]
    except InputError as error:
        assert "damaged" not in str(error)
        return None


def judged_until(store):
    """The end of what a store covers, or an empty text, which is before any time."""
    try:
        (scan,) = read_store(store).scans.values()
    except InputError:
        return ""
    return scan.end.isoformat() if scan.end > scan.start else ""


class Running:
    """`mainswatch` with these arguments. Its stderr is added to the file `log`."""

    def __init__(self, log, *arguments, environment=None, stdin=os.devnull):
        self.log = Path(log)
        self.log.touch()
        self._offset = self.log.stat().st_size
        settings = (list(map(str, arguments)), str(log), str(stdin), environment or {})
        self._process = _CONTEXT.Process(target=_run, args=settings, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    @property
    def said(self):
        return self.log.read_bytes()[self._offset :].decode(errors="replace")

    def wait_for(self, condition):
        """As `wait_for`, while the watch runs."""

        def alive_and_true():
            alive, value = self._process.is_alive(), condition()
            assert value or alive, self.said
            return value

        return wait_for(alive_and_true, lambda: f"a watch that said:\n{self.said}")

    def wait_to_say(self, text, times=1):
        self.wait_for(lambda: self.said.count(text) >= times)

    def finish(self):
        """The exit code."""
        self._process.join(PATIENCE)
        assert "Traceback" not in self.said, self.said
        return self._process.exitcode

    def stop(self, number=signal.SIGTERM):
        if self._process.is_alive():
            os.kill(self.pid, number)
        return self.finish()

    def kill(self):
        self._process.kill()
        self._process.join()


def _run(arguments, log, stdin, environment):
    os.environ.update(environment)
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    sys.stdin = Path(stdin).open()  # noqa: SIM115
    main(arguments)
