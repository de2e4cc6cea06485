"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from mainswatch.errors import InputError

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exports, captures, or folders of them.")]
ModelPath = Annotated[Path, typer.Argument(metavar="MODEL", help="A model that 'learn' wrote.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the result here instead of to stdout.")
]
FalseAlarms = Annotated[
    str | None,
    typer.Option(metavar="N/TIME", help="How many false incidents you can bear, such as 1/7d. Default: the model's."),
]
InventoryPath = Annotated[
    Path | None, typer.Option("--inventory", metavar="OUT.csv", help="Also write the hosts of a network.")
]
TableOrJson = Annotated[Literal["table", "json"], typer.Option("--format", help="How to write the result.")]
PORT = 8642
Port = Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The console's port. 0 takes a free one.")]


def parse_settings(pairs: list[str] | None) -> dict[str, str]:
    """The settings that `--set KEY=VALUE` options give."""
    settings = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set {pair}: there is no value. Write --set KEY=VALUE.")
        settings[key.strip()] = value.strip()
    return settings


Destinations = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DESTINATION",
        help="A file, - for stdout, syslog(+tcp,+tls)://HOST, smtp(s,+starttls)://HOST?from=A&to=B, a "
        "webhook's URL, or env:NAME for a variable that holds one of these addresses. Put slack=, teams=, splunk=, "
        "ocsf=, ecs= or cef= before an address to give it that format. May be repeated.",
    ),
]
AlertFormat = Annotated[
    Literal["ocsf", "ecs", "cef"] | None, typer.Option(help="Default: cef for syslog, and otherwise ocsf.")
]
CaFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Also trust these certificate authorities for TLS.")]
Explain = Annotated[
    Literal["fusion"] | None, typer.Option(help="Rank a plant's tags by fusing CART, Shapley and KernelSHAP.")
]
