"""`mainswatch learn`."""

from pathlib import Path
from typing import Annotated

import typer

from mainswatch.cli.console import check_outputs, emit, progress_bar, warn
from mainswatch.cli.inventory import write_inventory
from mainswatch.cli.parameters import Files, InventoryPath, parse_settings
from mainswatch.cli.reading import Reading, reads_data
from mainswatch.detect.registry import detectors_of
from mainswatch.errors import InputError
from mainswatch.evidence.base import KINDS

_CHOICES = " ".join(f"For {kind}: {', '.join(detectors_of(kind))}." for kind in KINDS)


@reads_data
def command(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")],
    detector: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"{_CHOICES} The first of each is the default.")
    ] = None,
    false_alarms: Annotated[
        str | None, typer.Option(metavar="N/TIME", help="How many false incidents you can bear. Default: 1/30d.")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A detector's setting. May be repeated.")
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TAG", help="A plant's tag that is not to be judged. * matches any text. May be repeated."
        ),
    ] = None,
    safe_range: Annotated[
        list[str] | None,
        typer.Option(metavar="TAG=LOW:HIGH", help="A tag always alarms outside this range. May be repeated."),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="START/END", help="A period to leave out, or a CSV of periods. May be repeated."),
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(
            metavar="ATTACKS.csv",
            help="Known attacks in the data. Detectors that can, tune on them; the others leave them out.",
        ),
    ] = None,
    groups: Annotated[
        Path | None,
        typer.Option(
            metavar="GROUPS.csv", help="Meters: a column of them, then one for each grouping, such as feeder."
        ),
    ] = None,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A watch's store. Its incidents are left out, but those marked benign count as normal."
        ),
    ] = None,
    feed: Annotated[str | None, typer.Option(metavar="ZONE/KIND", help="With --store, which feed of a site.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write a report of the fit.")] = None,
    inventory: InventoryPath = None,
    *,
    reading: Reading,
) -> None:
    """Learn normal behaviour from data without attacks.

    Example: mainswatch learn last-year.csv -o plant.model
    """
    from mainswatch.export.text import model_lines
    from mainswatch.model.model import learn_model
    from mainswatch.read.periods import Period

    check_outputs(
        [output, report, inventory], [*files, truth, groups, reading.get("points"), *map(Path, exclude or ())]
    )
    if feed and not store:
        raise InputError("--feed names a feed in a store. Add --store DIR.")
    excluded: list[Period] = [*(exclude or ())]
    benign: list[Period] = []
    if store:
        from mainswatch.live.feedback import read_verdicts

        verdicts = read_verdicts(store, feed)
        excluded += verdicts.exclude
        benign += verdicts.benign
    known = {"ignore": ignore, "safe_ranges": safe_range}
    with progress_bar() as progress:
        model = learn_model(
            files,
            detector=detector,
            false_alarms=false_alarms,
            settings={**parse_settings(settings), **{key: value for key, value in known.items() if value}},
            truth=truth,
            exclude=excluded,
            benign=benign,
            groups=groups,
            progress=progress,
            **reading,
        )
        model.save(output)
        if report:
            from mainswatch.report.pages import write_fit_report

            write_fit_report(report, model)
    warn(model.warnings)
    write_inventory(inventory, model.model_state.inventory)
    emit([*model_lines(model.model_state), f"Model: {output}\n", *([f"Report: {report}\n"] if report else [])])
