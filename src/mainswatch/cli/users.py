"""`mainswatch users`."""

import getpass
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from mainswatch.cli.console import emit, say
from mainswatch.errors import InputError, require_extra


def command(
    store: Annotated[Path, typer.Argument(metavar="DIR", help="The --store of a watch.")],
    add: Annotated[str | None, typer.Option(metavar="NAME", help="Add a user, or give one a new password.")] = None,
    token: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print a new bearer token for this user, who is added if new.")
    ] = None,
    role: Annotated[
        Literal["viewer", "operator"] | None,
        typer.Option(help="With --add or --token. Only an operator may mark incidents. A new user is a viewer."),
    ] = None,
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="With --add, read the password from stdin.")
    ] = False,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Remove a user, with all tokens.")] = None,
    revoke: Annotated[str | None, typer.Option(metavar="NAME", help="Remove a user's tokens.")] = None,
) -> None:
    """List, add and remove the users of the console.

    At a terminal, --add asks for a password. Elsewhere it makes one up and prints it.

    Example: mainswatch users state --add shift --role operator
    """
    from mainswatch.console.users import Users, check_name, new_password
    from mainswatch.export.text import columns

    users = Users(store)
    if (role and add is None and token is None) or (password_stdin and add is None):
        raise InputError("--role goes with --add or --token, and --password-stdin with --add. Name the user.")
    for name, tokens_only in ((revoke, True), (remove, False)):
        if name is not None:
            users.remove(name, tokens_only)
            say(f"Removed the tokens of {name}." if tokens_only else f"Removed {name}.")
    if add is not None:
        require_extra("console", "argon2", "A password")
        check_name(add)
        given = sys.stdin.readline(2000).rstrip("\r\n") if password_stdin else _asked()
        users.add(add, password := new_password() if given is None else given, role)
        say(f"{add} can now log in as {next(own for name, own, _, _ in users.listed() if name == add)}.")
        if given is None and token is None:
            emit([f"Password: {password}\n"])
        elif given is None:  # stdout is for the token alone
            say(f"Password: {password}")
    if token is not None:
        emit([f"{users.new_token(token, role)}\n"])
    if {add, token, remove, revoke} == {None}:
        if not store.is_dir():
            raise InputError(
                f"{store}: there is no such folder. Name the folder that 'mainswatch watch' got as --store."
            )
        rows = [[name, own, "yes" if password else "no", str(count)] for name, own, password, count in users.listed()]
        emit(columns(["Name", "Role", "Password", "Tokens"], rows) if rows else ["There are no users yet.\n"])


def _asked() -> str | None:
    if not sys.stdin.isatty() or not (password := getpass.getpass("Password (or Enter to have one made up): ")):
        return None
    if getpass.getpass("The same again: ") != password:
        raise InputError("The two passwords differ. Try again.")
    return password
