"""The console's templates, which extend those of the report."""

import re
from datetime import datetime
from functools import cache
from typing import Any

from fastapi.responses import HTMLResponse
from jinja2 import Environment
from markupsafe import Markup

from mainswatch.console.reading import link_to
from mainswatch.console.status import show_age
from mainswatch.incidents.techniques import ATTACK_VERSION
from mainswatch.report.rendering import plotly_script, templates
from mainswatch.report.story import KIND_NAMES, show_moment


@cache
def _environment() -> Environment:
    environment = templates("mainswatch.console")
    environment.filters.update(age=show_age, link=link_to, local=_local_time, shown=show_moment)
    environment.filters.update(pair=lambda value: (value, value))
    environment.globals.update(kind_names=KIND_NAMES, attack_version=ATTACK_VERSION, unused_styles=_unused_styles)
    return environment


@cache
def _unused_styles() -> list[str]:
    """Plotly adds styles for its maps, which the policy forbids, unless the page has an element with their id."""
    return re.findall(r'if\(!document\.getElementById\("([0-9a-f]{64})"\)\)', plotly_script())


def _local_time(millis: int) -> str:
    moment = datetime.fromtimestamp(millis / 1000).astimezone()
    return f"{show_moment(moment)} {moment:%Z}"


def fragment(template: str, **values: Any) -> Markup:
    """Every value is escaped."""
    return Markup(_environment().get_template(template).render(values))


def page(template: str, code: int = 200, **values: Any) -> HTMLResponse:
    return HTMLResponse(fragment(template, **values).encode(errors="backslashreplace"), code)
