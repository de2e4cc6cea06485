"""`mainswatch demo`."""

from pathlib import Path
from typing import Annotated

import typer

from mainswatch.cli.console import emit, progress_bar, warn
from mainswatch.cli.parameters import PORT, Port
from mainswatch.cli.serve import require_console


def command(
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the data, models and report.")
    ] = Path("mainswatch-demo"),
    live: Annotated[bool, typer.Option("--live", help="Replay the week through a watch into the web console.")] = False,
    port: Port = PORT,
) -> None:
    """Simulate an attack on a town, find it, and write a report.

    The files are ordinary exports and captures, so every other command can be tried on them.
    """
    from mainswatch.export.cases import cases_lines
    from mainswatch.site.demo import REPORT, SITE, introduction, next_steps, run_demo, write_demo

    if live:
        require_console("The live demo")
    with progress_bar() as progress:
        write_demo(folder, progress)
    emit(introduction(folder))
    with progress_bar() as progress:
        run = run_demo(folder, progress)
    if live:
        _replay(folder / SITE, port)
        return
    warn(run.warnings)
    emit([*cases_lines(run.story), *next_steps(folder), f"\nReport: {folder / REPORT}\n"])


def _replay(site_path: Path, port: int) -> None:
    from mainswatch.console.demo import USER, replay_town
    from mainswatch.live.service import as_service

    def announce(address: str, password: str) -> None:
        emit([f"Console:  {address}\nName:     {USER}\nPassword: {password} (for this run only)\n\n"])
        emit(["An hour of the week passes each second, and the attack begins after a minute. Press Ctrl-C to stop.\n"])

    with as_service() as stopping:
        replay_town(site_path, port, stopping, announce)
