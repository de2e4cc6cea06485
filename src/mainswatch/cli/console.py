"""Results to stdout or a file; progress, warnings and errors to stderr."""

import io
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mainswatch.errors import InputError
from mainswatch.evidence.recording import Progress, no_progress
from mainswatch.evidence.wording import one_line
from mainswatch.files import replacing


def say(message: str) -> None:
    print(one_line(message), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def emit(lines: Iterable[str], output: Path | None = None) -> None:
    """Write a result to `output`, or else to stdout."""
    if output is None or str(output) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        sys.stdout.writelines(lines)
        sys.stdout.flush()
        return
    with replacing(output) as stream:
        stream.writelines(line.encode(errors="backslashreplace") for line in lines)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Before any long work: refuse an output that cannot be written, or would replace an input or another output."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file to write.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another path.")
        if path.resolve() in taken and not path.is_char_device():
            raise InputError(f"{path}: this command also reads or writes that file. Choose another name.")
        taken.add(path.resolve())


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on stderr that goes away afterwards, if a person is watching. A second one counts compiled kernels."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich import console, progress

    from mainswatch.kernels import on_compiling

    label = progress.TextColumn("{task.description}", markup=False)
    parts = (label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
    with progress.Progress(*parts, console=console.Console(stderr=True), transient=True) as bars:
        tasks = {"Starting": bars.add_task("Starting", total=None)}

        def show(task: str, done: float | None) -> None:
            if task not in tasks:
                bars.remove_task(tasks.popitem()[1])
                tasks[task] = bars.add_task(one_line(task), total=None)
            if done is not None:
                bars.update(tasks[task], total=1.0, completed=done)

        def compiling(count: int) -> None:
            if not compiled:
                compiled.append(bars.add_task("", total=None))
            bars.update(compiled[0], description=f"Compiling for this machine, on first use only: {count} done")

        compiled: list[progress.TaskID] = []
        with on_compiling(compiling):
            yield show
