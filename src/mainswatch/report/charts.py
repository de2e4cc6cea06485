"""Charts as plain JSON. The page's script draws them, and is the one place that escapes their text for plotly."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mainswatch.evidence.arrays import Floats, Times
from mainswatch.evidence.clock import MINUTE, SECOND, to_datetime
from mainswatch.evidence.figures import Figure, Plot
from mainswatch.report.data import Heat, Lines
from mainswatch.report.thinning import Thinned

Chart = dict[str, Any]

MILLISECOND = SECOND // 1000
MOST_POINTS = 4000
"""In one series of a figure."""
MOST_CELLS = 100
"""Along each side of a figure's matrix."""


def wall_clock(times: Times | Sequence[int], zone: str | None) -> Times:
    """Milliseconds that show what a clock in `zone` showed, when read as UTC."""
    nanos = np.asarray(times, np.int64)
    if zone not in (None, "UTC"):
        quarters, quarter_of = np.unique(nanos // (15 * MINUTE) * (15 * MINUTE), return_inverse=True)
        offsets = [to_datetime(quarter, zone).utcoffset() for quarter in quarters.tolist()]
        nanos = nanos + np.array(offsets, "timedelta64[ns]").astype(np.int64)[quarter_of]
    return nanos // MILLISECOND


def packed(times: Times) -> Chart:
    """Times as a first one and multiples of a unit between each two, which takes a fraction of the room."""
    steps = np.diff(times, prepend=times[:1])
    unit = int(np.gcd.reduce(steps)) or 1
    return {"first": int(times[0]) if len(times) else 0, "unit": unit, "steps": (steps // unit).tolist()}


def rounded(values: Floats) -> list[float | None]:
    """Four digits, and more where a series varies little beside its size. JSON has no NaN."""
    finite, digits = values[np.isfinite(values)].astype(np.float64), 4
    if len(finite) and (spread := float(finite.max()) - float(finite.min())) and math.isfinite(spread):
        digits += min(max(round(math.log10(float(np.abs(finite).max()) / spread)), 0), 11)
    short = (float(f"{value:.{digits}g}") for value in values.tolist())
    return [(int(v) if v.is_integer() and abs(v) < 1e9 else v) if math.isfinite(v) else None for v in short]


def series_of(lines: Lines, zone: str | None) -> list[Chart]:
    return [
        {"name": name, "times": packed(wall_clock(times, zone)), "y": rounded(values)}
        for name, (times, values) in lines.items()
    ]


def lines_chart(lines: Lines, zone: str | None, frame: Mapping[str, Any], unit: str | None = None) -> Chart:
    """`frame` holds the period that is shown, and that of the incident."""
    return {"type": "lines", "series": series_of(lines, zone), "unit": unit, **frame}


def heat_chart(heat: Heat, zone: str | None, frame: Mapping[str, Any], label: Callable[[str], str]) -> Chart:
    middles = heat.start + heat.width // 2 + heat.width * np.arange(heat.values.shape[1], dtype=np.int64)
    shares = np.round(100 * heat.values / np.nanmax(heat.values))
    return {
        "type": "heat",
        "rows": [label(name) for name in heat.names],
        "times": packed(np.maximum.accumulate(wall_clock(middles, zone))),
        "values": [rounded(row) for row in shares],
        **frame,
    }


def figure_chart(figure: Figure) -> Chart:
    if isinstance(figure, Plot):
        series = [{"name": name, **_few_points(x, y, figure.style)} for name, (x, y) in figure.series.items()]
        return {"type": "plot", "style": figure.style, "series": series, "x": figure.x_label, "y": figure.y_label}
    values = np.asarray(figure.values, np.float64)
    sizes = np.nan_to_num(np.abs(values))
    rows, columns = (np.sort(np.argsort(-sizes.sum(axis=axis), kind="stable")[:MOST_CELLS]) for axis in (1, 0))
    return {
        "type": "matrix",
        "rows": [figure.rows[row] for row in rows],
        "columns": [figure.columns[column] for column in columns],
        "values": [rounded(row) for row in values[np.ix_(rows, columns)]],
        "unit": figure.unit,
    }


def _few_points(x: Floats, y: Floats, style: str) -> Chart:
    x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
    rows = np.arange(0, len(x), -(-len(x) // MOST_POINTS) or 1, dtype=np.int64)
    if style == "lines" and len(x) > MOST_POINTS:
        thinned = Thinned(1, MOST_POINTS // 2)
        thinned.add(np.arange(len(x), dtype=np.int64), y)
        rows = thinned.points()[0]
    return {"x": rounded(x[rows]), "y": rounded(y[rows])}
