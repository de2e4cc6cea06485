"""The commands, and what becomes of an error."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module
from typing import Annotated

import typer

from mainswatch.cli.console import say
from mainswatch.errors import InputError
from mainswatch.precompile import PRECOMPILER
from mainswatch.version import __version__

# Each is a module here with a function called `command`.
COMMANDS = (
    "demo",
    "inspect",
    "learn",
    "scan",
    "evaluate",
    "drill",
    "run",
    "watch",
    "incidents",
    "test-alert",
    "serve",
    "users",
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mainswatch {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find cyber attacks on water and power utilities.

    Learn what is normal from your own SCADA history, meter readings or network captures, then scan new data for
    when an attack happened, which assets it touched, and why. Start with: mainswatch demo
    """


for _name in COMMANDS:
    app.command(_name)(import_module(f"mainswatch.cli.{_name.replace('-', '_')}").command)


def main(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="mainswatch")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        say("Error: out of memory. Read less at once, with --from and --until or a longer --step.")
        sys.exit(2)
    except BrokenPipeError:  # the reader of our output has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    except OSError as error:
        say(f"Error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}.")
        sys.exit(2)


def _keep_freed_memory() -> None:
    """glibc gives each large array's pages back as it is freed, and the next chunk then faults them in again.

    With one arena, a thread also reuses what another has freed.
    """
    if sys.platform == "linux":
        import ctypes

        trim_threshold, mmap_threshold, most_arenas = -1, -3, -8
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(mmap_threshold, 32 * 2**20)
            ctypes.CDLL(None).mallopt(trim_threshold, 256 * 2**20)
            ctypes.CDLL(None).mallopt(most_arenas, 1)


def run() -> None:
    """`main` as a whole process. Importing makes many objects and no garbage, so the collector is called less."""
    gc.set_threshold(100_000)
    PRECOMPILER.enabled = True
    if sys.argv[1:2] not in (["watch"], ["serve"]):
        _keep_freed_memory()
    try:
        main()
    finally:
        gc.freeze()  # nor need it go through them all once more on the way out
