"""Templates to one self-contained page that may load nothing and run only its own scripts."""

import base64
import hashlib
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from mainswatch.evidence.clock import to_datetime
from mainswatch.evidence.coverage import fleet_summary, guard_summary, offset_time
from mainswatch.evidence.wording import counted, listed, number, one_line
from mainswatch.limits.budget import Budget
from mainswatch.report.story import show_length, show_moment
from mainswatch.version import __version__

LONGEST_TEXT = 4000
"""Characters of any one name or sentence."""


def render(template: str, **values: Any) -> Markup:
    """A part of a page. Every value is escaped."""
    return Markup(templates().get_template(template).render(values))


def render_page(template: str, charts: bool, **values: Any) -> str:
    scripts = [*([plotly_script(), static_text("charts.js")] if charts else []), static_text("page.js")]
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes)
    # Plotly styles its charts inline and draws heat maps as data URLs. Neither can reach the network.
    policy = f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data: blob:"
    return str(
        render(
            template,
            policy=f"{policy}; base-uri 'none'; form-action 'none'",
            style=Markup(static_text("report.css")),
            scripts=map(Markup, scripts),
            written=f"{show_moment(datetime.now(UTC))} UTC",
            **values,
        )
    )


@cache
def templates(*packages: str) -> Environment:
    """Those of the report, and of these packages too."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in ("mainswatch.report", *packages)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_plain,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(duration=show_length, counted=counted, listed=listed, number=number)
    environment.filters.update(budget=Budget.parse, moment=lambda nanos, zone: show_moment(to_datetime(nanos, zone)))
    environment.filters.update(offset_time=offset_time, guard_summary=guard_summary, fleet_summary=fleet_summary)
    environment.globals.update(version=__version__)
    return environment


def _plain(value: object) -> object:
    """Users' text is shown with its control characters spelt out, so that it cannot reorder what stands beside it."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    return one_line(value if len(value) <= LONGEST_TEXT else f"{value[:LONGEST_TEXT]}…")


def static_text(name: str) -> str:
    return files("mainswatch.report").joinpath("static", name).read_text(encoding="utf-8")


def plotly_script() -> str:
    """Read from plotly's folder, since importing the package takes longer than writing the page."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'plotly'")
    return Path(package.origin).with_name("package_data").joinpath("plotly.min.js").read_text(encoding="utf-8")
