"""What every request must pass: its host and size, and then a session or a token."""

import hashlib
import hmac
import ipaddress
from collections.abc import Awaitable, Callable, Collection
from pathlib import Path
from typing import Annotated
from urllib.parse import parse_qs, urlsplit

from fastapi import Depends, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from mainswatch.console.overview import OverviewCache
from mainswatch.console.throttle import Throttle
from mainswatch.console.users import User, Users

MOST_BYTES = 64 * 1024
"""Of a request's body."""
# Plotly adds its rules to a style element that is empty, which is all that this hash allows.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='; "
    "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Console:
    """What the routes of one console share."""

    def __init__(self, folder: Path, names: Collection[str] = (), secure: bool = False) -> None:
        """`names` are the host names that it answers to. `secure` says that browsers reach it over TLS."""
        self.folder, self.secure = folder, secure
        self.names = {"localhost", *(name.lower() for name in names)}
        self.users, self.throttle, self.overviews = Users(folder), Throttle(), OverviewCache(folder)
        # Browsers share cookies among all the ports of a host, so each store has its own.
        own = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:8]
        self.cookie = f"{'__Host-' if secure else ''}mainswatch-{own}"

    def answers_to(self, header: str) -> bool:
        """A stranger's page can point a name of its own at this machine, but not an address."""
        try:
            host = urlsplit(f"//{header}").hostname or ""
            return "@" not in header and (host in self.names or ipaddress.ip_address(host).is_loopback or self.secure)
        except ValueError:
            return False


def console_of(request: Request) -> Console:
    console: Console = request.app.state.console
    return console


This = Annotated[Console, Depends(console_of)]


async def screen(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
    """The middleware."""
    headers, changing = request.headers, request.method not in ("GET", "HEAD")
    length = headers.get("content-length", "0")
    response: Response
    if not console_of(request).answers_to(headers.get("host", "")):
        response = PlainTextResponse("This console does not answer to that name. Start it with --name NAME.\n", 400)
    elif "transfer-encoding" in headers or not length.isdecimal() or int(length) > MOST_BYTES:
        response = PlainTextResponse(f"A request must state its length, which is at most {MOST_BYTES:,} bytes.\n", 413)
    elif changing and headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        response = PlainTextResponse("Another site may not send this.\n", 403)
    else:
        response = await proceed(request)
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _session(request: Request, console: This) -> User:
    if user := console.users.of_session(request.cookies.get(console.cookie, "")):
        return user
    raise HTTPException(401, "Log in first.")


def _bearer(
    console: This, given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
) -> User:
    if given and (user := console.users.of_token(given.credentials)):
        return user
    detail = "This needs a bearer token. 'mainswatch users DIR --token NAME' makes one."
    raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


LoggedIn = Annotated[User, Depends(_session)]
TokenHolder = Annotated[User, Depends(_bearer)]


async def _fields(request: Request) -> dict[str, list[str]]:
    return parse_qs((await request.body()).decode(errors="replace"), keep_blank_values=True)


Fields = Annotated[dict[str, list[str]], Depends(_fields)]
"""Of a form that a browser has posted."""


def _signed(user: LoggedIn, fields: Fields) -> User:
    if not hmac.compare_digest(fields.get("csrf", [""])[0].encode(), user.csrf.encode()):
        raise HTTPException(403, "This form is out of date, or came from another site. Load the page again.")
    return user


Signed = Annotated[User, Depends(_signed)]
"""The user of a session, whose form has its CSRF token."""


def require_operator(user: User) -> None:
    if user.role != "operator":
        raise HTTPException(403, f"{user.name} is a viewer, and only an operator may mark incidents.")
