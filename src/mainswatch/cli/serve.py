"""`mainswatch serve`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from mainswatch.cli.console import say, warn
from mainswatch.cli.parameters import PORT, Port
from mainswatch.errors import require_extra


def command(
    store: Annotated[Path, typer.Argument(metavar="DIR", help="The --store of a watch, which may be running.")],
    port: Port = PORT,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback, it needs TLS or --behind-proxy.")
    ] = "127.0.0.1",
    certificate: Annotated[Path | None, typer.Option(metavar="FILE", help="Serve TLS with this PEM file.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's key, in PEM.")] = None,
    behind_proxy: Annotated[
        bool, typer.Option("--behind-proxy", help="People reach it only through a proxy that adds TLS.")
    ] = False,
    name: Annotated[
        list[str] | None, typer.Option(metavar="HOST", help="A host name that it answers to. May be repeated.")
    ] = None,
) -> None:
    """Serve the web console of a watch, and its API.

    Example: mainswatch serve state
    """
    require_console("The console")
    from mainswatch.console.server import Listener, serving
    from mainswatch.console.users import Users
    from mainswatch.live.service import as_service

    nobody = not Users(store).listed()
    listener = Listener(port, host, certificate, key, behind_proxy, name or ())
    with as_service() as stopping, serving(store, listener) as address:
        if nobody:
            warn([f"Nobody can log in yet. Run: mainswatch users {store} --add NAME --role operator"])
        say(f"The console is at {address}")
        while not stopping():
            time.sleep(0.1)


def require_console(purpose: str) -> None:
    for module in ("fastapi", "uvicorn", "argon2"):
        require_extra("console", module, purpose)
