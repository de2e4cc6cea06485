"""`mainswatch drill`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from mainswatch.cli.console import check_outputs, emit, progress_bar, say, warn
from mainswatch.cli.parameters import FalseAlarms, Files, ModelPath, Output, TableOrJson
from mainswatch.cli.reading import Reading, reads_data


@reads_data
def command(
    model_path: ModelPath,
    files: Files,
    attack: Annotated[
        list[str] | None, typer.Option(metavar="TYPE", help="Plant only this type of attack. May be repeated.")
    ] = None,
    share: Annotated[
        list[str] | None,
        typer.Option(metavar="PERCENT", help="Meters: how many are attacked. May be repeated. Default: 10% and 30%."),
    ] = None,
    margin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AMOUNT",
            help="Meters: false use per meter and hour, in the file's unit or as a percentage of typical use. "
            "May be repeated. Default: 25% and 75%.",
        ),
    ] = None,
    group: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Meters: attack only this group of the model, by default all of it."),
    ] = None,
    pulse: Annotated[
        str | None, typer.Option(metavar="TIME", help="Meters: attack for this long, such as 6h, then rest as long.")
    ] = None,
    length: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How long each attack lasts. Default: 6h to 2d for a plant, 14d for meters."),
    ] = None,
    price: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="Meters: the price of one unit, to count losses in money.")
    ] = None,
    poison: Annotated[
        Literal["rsl", "fgav"] | None,
        typer.Option(help="Meters: poison the learning instead, and compare six ways to learn the limits."),
    ] = None,
    poison_type: Annotated[
        Literal["deductive", "additive"] | None,
        typer.Option(help="RSL: whether the poisoned meters report less or more. Default: deductive."),
    ] = None,
    epsilon: Annotated[
        float | None,
        typer.Option(metavar="NUMBER", help="FGAV: how far each residual is moved. Default: up to the largest one."),
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="FGAV: how many residuals of each sign. Default: 4, 12 and 32.")
    ] = None,
    beta: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="Poison: beta of Huber and Cauchy. Default: searched.")
    ] = None,
    evasion_share: Annotated[
        str | None, typer.Option(metavar="PERCENT", help="Poison: how many meters then attack. Default: 30%.")
    ] = None,
    evasion_margin: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="Poison: by how much they attack. Default: the most that evades."),
    ] = None,
    keep: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Captures: keep the planted captures in this folder.")
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="How many attacks make one row.")] = 20,
    seed: Annotated[int, typer.Option(metavar="N", help="Another seed plants other attacks.")] = 0,
    false_alarms: FalseAlarms = None,
    form: TableOrJson = "table",
    output: Output = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write an offline report.")] = None,
    *,
    reading: Reading,
) -> None:
    """Plant attacks in your own data, and see what would be caught.

    Shows how many are found, and how fast. The data should be free of attacks, and newer than what the model
    learned from. It is not changed.

    Example: mainswatch drill homes.model autumn.csv --price 0.25
    """
    from mainswatch.assess.drill.running import plan_from_flags, run_drill
    from mainswatch.export.findings import findings_json, findings_lines
    from mainswatch.model.model import load_model

    check_outputs([output, report], [model_path, *files])
    model = load_model(model_path)
    plan = plan_from_flags(
        model.kind,
        attack=attack or (),
        share=share or (),
        margin=margin or (),
        pulse=pulse,
        length=length,
        price=price,
        poison=poison,
        keep=keep,
        group=group,
        poison_type=poison_type,
        evasion_share=evasion_share,
        evasion_margin=evasion_margin,
        epsilon=epsilon,
        count=count,
        beta=beta,
        curves=report is not None,
        runs=runs,
        seed=seed,
        false_alarms=false_alarms,
    )
    with progress_bar() as progress:
        recording = model.open(files, progress, **reading)
        findings = run_drill(model, recording, plan, progress)
    warn(recording.warnings)
    emit(findings_json(findings, model, recording.warnings) if form == "json" else findings_lines(findings), output)
    if report:
        from mainswatch.report.pages import data_name, write_findings_report

        write_findings_report(report, f"Drill of {model_path.name} on {data_name(recording)}", findings)
        say(f"Report: {report}")
