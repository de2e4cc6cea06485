"""`mainswatch run`."""

from pathlib import Path
from typing import Annotated

import typer

from mainswatch.cli.console import check_outputs, emit, progress_bar, say, warn
from mainswatch.cli.parameters import Explain, Output, TableOrJson

Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Share the work with the Dask cluster there, such as tcp://10.0.0.5:8786."),
]


def command(
    site_path: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The utility's zones, files and assets.")],
    form: TableOrJson = "table",
    output: Output = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write an offline report.")] = None,
    fail_on_incident: Annotated[
        bool, typer.Option("--fail-on-incident", help="Exit with 1 if there is an incident outside maintenance.")
    ] = False,
    scheduler: Scheduler = None,
    explain: Explain = None,
) -> None:
    """Scan a whole utility, and join its incidents into cases.

    Models that are missing or stale are learned first. 'mainswatch demo' writes a site file to start from.

    Example: mainswatch run SITE.toml --report report.html
    """
    from mainswatch.export.cases import cases_json, cases_lines
    from mainswatch.live.feedback import taught_by
    from mainswatch.site.cluster import connect
    from mainswatch.site.config import load_site
    from mainswatch.site.running import run_site

    site = load_site(site_path if scheduler is None else site_path.absolute())  # workers start in other folders
    site = taught_by(site.explaining(explain), site.store)
    check_outputs([output, report], site.files())
    network_map = site.network_map() if report else None
    with connect(scheduler, site.files()) as cluster, progress_bar() as progress:
        run = run_site(site, report is not None, cluster, progress)
        if report:
            from mainswatch.report.pages import write_story

            write_story(report, run.story, network_map)
    for feed in run.learned:
        say(f"Learned {feed.name}: {feed.model_path}")
    warn(run.warnings)
    emit(cases_json(run.story, run.warnings) if form == "json" else cases_lines(run.story), output)
    if report:
        say(f"Report: {report}")
    if fail_on_incident and not all(case.planned for case in run.story.cases):
        raise typer.Exit(1)
