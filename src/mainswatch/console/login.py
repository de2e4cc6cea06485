"""Logging in and out."""

import math
import re
import threading
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse

from mainswatch.console.access import Console, Fields, Signed, This
from mainswatch.console.rendering import page
from mainswatch.console.users import SESSION_SECONDS
from mainswatch.evidence.wording import counted
from mainswatch.live.trouble import log

router = APIRouter(include_in_schema=False)
_HASHING = threading.Semaphore(2)
"""Each check of a password takes 64 MB."""


@router.get("/login")
def login_form(console: This, then: Annotated[str, Query(alias="next")] = "/") -> Response:
    return _form(console, then)


@router.post("/login")
def log_in(request: Request, console: This, fields: Fields) -> Response:
    name, password, then = (fields.get(key, [""])[0] for key in ("name", "password", "next"))
    name, address = name.strip(), request.client.host if request.client else ""
    if wait := math.ceil(console.throttle.begin(name, address)):
        refusal = _form(console, then, f"Too many log-ins have failed. Try again in {counted(wait, 'second')}.", 429)
        refusal.headers["Retry-After"] = str(wait)
        return refusal
    with _HASHING:
        key = console.users.log_in(name, password)
    if key is None:
        log.warning("A log-in from %s failed.", address)  # the name may be a password in the wrong field
        return _form(console, then, "That name and password do not match.", 401)
    console.throttle.succeeded(name, address)
    log.info("%s logged in from %s.", name, address)
    response = RedirectResponse(then if re.fullmatch(r"/\w[\w?=&%+.~*-]*", then, re.ASCII) else "/", 303)
    response.set_cookie(console.cookie, key, SESSION_SECONDS, secure=console.secure, httponly=True, samesite="lax")
    return response


@router.post("/logout")
def log_out(request: Request, console: This, _: Signed) -> Response:
    console.users.log_out(request.cookies[console.cookie])
    response = RedirectResponse("/login", 303)
    response.delete_cookie(console.cookie, secure=console.secure, httponly=True)
    return response


def _form(console: Console, then: str, refusal: str | None = None, code: int = 200) -> Response:
    nobody = not any(has_password for _, _, has_password, _ in console.users.listed())
    return page("login.html", code, user=None, then=then[:2000], refusal=refusal, nobody=nobody)
