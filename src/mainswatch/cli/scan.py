"""`mainswatch scan`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from mainswatch.cli.console import check_outputs, emit, progress_bar, say, warn
from mainswatch.cli.inventory import write_inventory
from mainswatch.cli.parameters import Explain, FalseAlarms, Files, InventoryPath, ModelPath, Output
from mainswatch.cli.reading import Reading, reads_data
from mainswatch.cli.run import Scheduler
from mainswatch.errors import InputError
from mainswatch.export.formats import format_lines
from mainswatch.files import replacing


@reads_data
def command(
    model_path: ModelPath,
    files: Files,
    form: Annotated[
        Literal["table", "json", "csv", "ocsf", "ecs", "cef", "ipal"],
        typer.Option("--format", help="How to write the incidents."),
    ] = "table",
    output: Output = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write an offline report.")] = None,
    map_path: Annotated[
        Path | None,
        typer.Option(
            "--map",
            metavar="FILE.inp",
            help="Say what lies downstream of the suspects in this EPANET network, and draw it in the report.",
        ),
    ] = None,
    scores: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Also write every window's scores.")] = None,
    false_alarms: FalseAlarms = None,
    explain: Explain = None,
    fail_on_incident: Annotated[
        bool, typer.Option("--fail-on-incident", help="Exit with 1 if there is an incident.")
    ] = False,
    scheduler: Scheduler = None,
    inventory: InventoryPath = None,
    *,
    reading: Reading,
) -> None:
    """Find, name and explain the attacks in new data.

    Example: mainswatch scan plant.model last-week.csv --report report.html
    """
    from mainswatch.export.sheets import ScoreSheet
    from mainswatch.model.model import load_model
    from mainswatch.read.sources import Distributed
    from mainswatch.site.cluster import connect

    check_outputs([output, report, scores, inventory], [model_path, map_path, reading.get("points"), *files])
    network_map = downstream = None
    if map_path:
        from mainswatch.incidents.downstream import Downstream
        from mainswatch.read.epanet import read_water_network
        from mainswatch.report.maps import read_map

        network_map = read_map(map_path) if report else None
        downstream = Downstream(network_map.network if network_map else read_water_network(map_path))
    model = load_model(model_path)
    threshold = model.model_state.threshold(false_alarms)
    if scheduler is not None and model.kind != "meters":
        raise InputError(
            f"{model_path}: this is a model for {model.kind} data, and only a meter fleet can be scanned in parts. "
            "Leave out --scheduler, or share out whole zones with 'mainswatch run SITE.toml --scheduler'."
        )
    with connect(scheduler, files) as cluster:
        with progress_bar() as progress:
            recording = model.open(Distributed(files, cluster) if cluster else files, progress, **reading)
            with ExitStack() as stack:
                columns = None if model.kind == "network" else model.assets
                sheets = [ScoreSheet(stack.enter_context(replacing(scores)), threshold, columns)] if scores else []
                scan = model.scan(
                    recording, false_alarms=false_alarms, explain=explain, progress=progress, observers=sheets
                )
            scan = downstream.added_to_scan(scan) if downstream else scan
            if report:
                from mainswatch.report.pages import write_scan_report

                write_scan_report(
                    report, model, recording, scan, model_path=model_path, network_map=network_map, progress=progress
                )
        warn(scan.warnings)
        write_inventory(inventory, scan.inventory)
        if form == "ipal":
            from mainswatch.export.ipal import ipal_lines

            emit(ipal_lines(scan, recording), output)
        else:
            emit(format_lines(scan, form), output)
    if report:
        say(f"Report: {report}")
    if fail_on_incident and scan.incidents:
        raise typer.Exit(1)
