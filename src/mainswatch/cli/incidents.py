"""`mainswatch incidents`."""

import getpass
from pathlib import Path
from typing import Annotated, Literal

import typer

from mainswatch.cli.console import check_outputs, emit, say, warn
from mainswatch.cli.parameters import Output
from mainswatch.errors import InputError
from mainswatch.evidence.wording import counted


def command(
    store: Annotated[Path, typer.Argument(metavar="DIR", help="The --store of a watch, which may be running.")],
    form: Annotated[
        Literal["table", "json", "csv", "ocsf", "ecs", "cef"] | None,
        typer.Option("--format", help="How to write the incidents. Default: table."),
    ] = None,
    output: Output = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write an offline report.")] = None,
    feed: Annotated[str | None, typer.Option(metavar="ZONE/KIND", help="Only this feed of a site.")] = None,
    acknowledge: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Mark an incident as seen. May be repeated.")
    ] = None,
    benign: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Mark an incident as normal, such as a recalibration. May be repeated."),
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Mark an incident as a fault. May be repeated.")
    ] = None,
    attack: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Mark an incident as an attack. May be repeated.")
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why it is marked so.", show_default=False)] = "",
    who: Annotated[str | None, typer.Option("--by", metavar="NAME", help="Who marks it. Default: your login.")] = None,
    unmark: Annotated[list[str] | None, typer.Option(metavar="ID", help="Take a mark back. May be repeated.")] = None,
    clear_outbox: Annotated[
        bool, typer.Option("--clear-outbox", help="Drop the alerts that have not been delivered. Incidents stay.")
    ] = False,
) -> None:
    """List and mark what a watch has stored.

    Example: mainswatch incidents state --benign 3f9c21d0 --note "Recalibrated"
    """
    from mainswatch.export.alerts import Mark
    from mainswatch.live.database import FILE
    from mainswatch.live.listing import annotated, listing_lines
    from mainswatch.live.marks import mark_incidents
    from mainswatch.live.store import read_store

    check_outputs([output, report], [store / FILE])
    asked: dict[Mark | None, list[str] | None] = {"acknowledged": acknowledge, "benign": benign, None: unmark}
    asked |= {"fault": fault, "attack": attack}
    if marks := [(given, mark) for mark, ids in asked.items() for given in ids or ()]:
        mark_incidents(store, marks, feed, who or _login(), note)
        say(f"Updated {counted(len(dict(marks)), 'incident')}.")
    elif note or who:
        raise InputError("--note and --by go with a mark. Add one, such as --acknowledge ID.")
    if clear_outbox:
        from mainswatch.live.outbox import clear

        say(f"Dropped {counted(clear(store), 'alert')} from the outbox.")
    if (marks or clear_outbox) and not (form or output or report):
        return
    contents = read_store(store, feed)
    if report:
        from mainswatch.report.pages import write_incidents_report

        lanes = {name or scan.kind: scan for name, scan in annotated(contents).items()}
        write_incidents_report(report, lanes, contents.site.layout if contents.site else None)
    warn(f"{name}: {text}" if name else text for name, scan in contents.scans.items() for text in scan.warnings)
    emit(listing_lines(contents, form or "table"), output)
    if report:
        say(f"Report: {report}")


def _login() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):  # an account without a name, as in some containers
        return ""
