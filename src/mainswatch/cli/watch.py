"""`mainswatch watch`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from mainswatch.cli.console import check_outputs, say
from mainswatch.cli.parameters import AlertFormat, CaFile, Destinations, Explain, FalseAlarms
from mainswatch.cli.reading import Reading, reads_data
from mainswatch.errors import InputError, require_extra
from mainswatch.evidence.clock import parse_duration


@reads_data
def command(
    model_path: Annotated[Path, typer.Argument(metavar="MODEL", help="A model that 'learn' wrote, or a SITE.toml.")],
    source: Annotated[
        str | None,
        typer.Option(
            "--source",
            metavar="SOURCE",
            help="A growing file, a folder of drops, - for stdin, mqtt(s)://HOST/TOPIC or opc.tcp://HOST.",
        ),
    ] = None,
    store: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to keep incidents and state. For a site, 'store' beside its file."),
    ] = None,
    alert: Destinations = None,
    alert_format: AlertFormat = None,
    false_alarms: FalseAlarms = None,
    quiet_after: Annotated[
        str | None, typer.Option(metavar="TIME", help="Raise an incident after this long without new data.")
    ] = None,
    lateness: Annotated[
        str | None, typer.Option(metavar="TIME", help="How long a window waits for readings that are out of order.")
    ] = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve /metrics and /health, by default on loopback.")
    ] = None,
    ca_file: CaFile = None,
    once: Annotated[bool, typer.Option("--once", help="Stop at the end of what is there.")] = False,
    switch_model: Annotated[
        bool, typer.Option("--switch-model", help="Go on in a store that another model has been using.")
    ] = False,
    explain: Explain = None,
    *,
    reading: Reading,
) -> None:
    """Detect attacks in data as it arrives, and send alerts.

    Example: mainswatch watch plant.model --source live.csv --store state --alert syslog://siem
    """
    from mainswatch.live.addresses import is_address
    from mainswatch.live.service import as_service

    site = model_path.suffix.lower() == ".toml"
    if site and source is not None:
        raise InputError(f"{model_path}: a site names its own sources. Leave out --source.")
    if not site and (source is None or store is None):
        raise InputError("Watching a model needs --source, for the data, and --store, a folder for what is found.")
    if metrics:
        require_extra("live", "prometheus_client", "--metrics")
    paths = [Path(text) for text in alert or () if text != "-" and not is_address(text)]
    check_outputs(paths, [model_path, ca_file, None if source is None or is_address(source) else Path(source)])
    with as_service() as stopping:
        from mainswatch.live.plan import Settings
        from mainswatch.live.planning import model_plan, site_plans
        from mainswatch.live.watch import Watch

        facts, quiet = None, None if quiet_after is None else parse_duration(quiet_after)
        wait = None if lateness is None else _wait(lateness)
        if source is None or store is None:
            from mainswatch.site.config import load_site

            described = load_site(model_path).explaining(explain)
            store = store or described.store
            plans, facts = site_plans(described, store, false_alarms, reading)
        else:
            plans = [model_plan(model_path, source, false_alarms, reading, explain)]
        settings = Settings(
            store=store,
            alerts=alert or (),
            alert_format=alert_format,
            metrics=metrics,
            ca_file=ca_file,
            quiet_after=quiet,
            lateness=wait,
            once=once,
            switch_model=switch_model,
        )
        Watch(plans, settings, stopping, facts).run()
    say(f"Stopped. To list what was found: mainswatch incidents {settings.store}")


def _wait(text: str) -> int:
    """Unlike other lengths of time, it may be none."""
    return 0 if re.fullmatch(r"0+(\.0*)?\s*(ms|s|m|h|d)?", text.strip()) else parse_duration(text)
