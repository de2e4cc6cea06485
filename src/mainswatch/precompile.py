"""Filling numba's cache on several cores. One process can compile only one function at a time.

When a command meets a kernel of `relations` that was never compiled, it starts workers and waits for them. Each worker
learns and scans the same tiny plant. It compiles the kernels that it is the first to reach, and runs the others as
plain Python. Other kinds' kernels cannot run so, and one worker takes each such kind whole. Whatever the workers miss,
or if they fail, the command then compiles by itself.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

WORKER = "mainswatch.assess.town.warm_up"
SHARED = "mainswatch.detect.process.relations."
"""The package whose kernels are shared out one by one."""
MOST_WORKERS = 6


@dataclass
class Precompiler:
    enabled: bool = False
    """Only the command line starts processes, and never a program that imports us."""
    also: tuple[str, ...] = ()
    """Kinds that the command is going to need besides plants."""
    tell: Callable[[int], None] = lambda count: None
    """Is told how many kernels the workers have begun."""
    claims: Path | None = None
    """In a worker, the folder in which a file marks each kernel or kind that has been taken."""

    def before_compiling(self, module: str) -> None:
        """A kernel of `module` is about to be compiled for the first time."""
        if self.enabled and (self.also or module.startswith(SHARED)) and (workers := min(_cores(), MOST_WORKERS)) > 1:
            self.enabled = False
            with suppress(OSError):
                self._run_workers(workers)

    def claim(self, name: str) -> bool:
        """Whether this worker is the first to ask for this kernel or kind."""
        try:
            (Path(self.claims or "") / name).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def _run_workers(self, count: int) -> None:
        with tempfile.TemporaryDirectory(prefix="mainswatch-") as claims, ExitStack() as stack:
            command, silent, workers = [sys.executable, "-P", "-m", WORKER, claims, *self.also], subprocess.DEVNULL, []
            for _ in range(count):
                workers.append(
                    stack.enter_context(subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent))
                )
                stack.callback(workers[-1].kill)
            while running := [worker for worker in workers if worker.poll() is None]:
                self.tell(sum(path.is_file() for path in Path(claims).iterdir()))
                with suppress(subprocess.TimeoutExpired):
                    running[0].wait(0.25)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


PRECOMPILER = Precompiler()
