"""The application: its routes, its static files, and what becomes of an error."""

import zlib
from functools import cache
from importlib.resources import files
from urllib.parse import urlencode

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException as Refusal

from mainswatch.console import api, login, pages
from mainswatch.console.access import Console, screen
from mainswatch.console.rendering import page
from mainswatch.errors import InputError
from mainswatch.export.alerts import json_line
from mainswatch.live.database import UnwritableError
from mainswatch.report.rendering import plotly_script, static_text
from mainswatch.version import __version__

_TYPES = {"js": "text/javascript", "css": "text/css"}


def create_app(console: Console) -> FastAPI:
    """FastAPI's own documentation pages are left out, as they load scripts from elsewhere."""
    app = FastAPI(title="Mainswatch", version=__version__, docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.console = console
    app.middleware("http")(screen)
    for part in (login, pages, api):
        app.include_router(part.router)
    app.get("/static/{name}", include_in_schema=False)(_static)
    for kind in (Refusal, RequestValidationError, InputError):
        app.add_exception_handler(kind, _refuse)
    return app


@cache
def _static_files() -> dict[str, tuple[bytes, str]]:
    """Each with its ETag."""
    texts = {"plotly.js": plotly_script(), **{name: static_text(name) for name in ("charts.js", "report.css")}}
    for name in ("console.js", "console.css"):
        texts[name] = files("mainswatch.console").joinpath("static", name).read_text(encoding="utf-8")
    return {name: (text.encode(), f'"{zlib.crc32(text.encode()):x}"') for name, text in texts.items()}


def _static(name: str, request: Request) -> Response:
    if name not in _static_files():
        raise HTTPException(404, "There is no such file.")
    content, tag = _static_files()[name]
    headers = {"Cache-Control": "no-cache", "ETag": tag}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    return Response(content, media_type=_TYPES[name.rpartition(".")[2]], headers=headers)


def _refuse(request: Request, error: Exception) -> Response:
    """A program gets JSON, and a person a page."""
    code, message, headers = 503 if isinstance(error, UnwritableError) else 400, str(error), None
    if isinstance(error, Refusal):
        code, message, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, RequestValidationError):
        problem = error.errors()[0]
        code, message = 422, f"{problem['loc'][-1]}: {problem['msg']}."
    path = request.url.path
    if path.startswith("/api/") or path == "/now":
        return Response(json_line({"detail": message}), code, headers, "application/json")
    if code == 401:
        wanted = f"{path}?{request.url.query}".removesuffix("?") if request.method == "GET" else "/"
        return RedirectResponse("/login" if wanted == "/" else f"/login?{urlencode({'next': wanted})}", 303)
    return page("refusal.html", code, user=None, message=message)
