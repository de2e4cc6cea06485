"""What the first readings show of their step, and of whether values hold.

The answers are settings for a resampler, which then needs no look ahead.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Times
from mainswatch.evidence.clock import DAY, describe_duration
from mainswatch.read.grids.checks import check_assets_recur
from mainswatch.read.grids.metering import plan_fleet
from mainswatch.read.grids.pace import SAMPLE_CELLS, pace_of, sampled_steps
from mainswatch.read.grids.plan import GridPlan
from mainswatch.read.grids.resampler import WindowGrid
from mainswatch.read.grids.signals import FOR_EVER, Holding
from mainswatch.read.layouts.layout import Form
from mainswatch.read.readings.batch import Batch
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.times.zones import offset_at

_FEW_TIMES = 128
"""With fewer distinct times than this, values are what they were in the history."""


def plan_grid(batches: Sequence[Batch], span: tuple[int, int], context: ReadContext, label: str) -> GridPlan:
    """`batches` are the first readings, each in time order. `span` is the first and the last time so far."""
    if not batches or (form := context.form) is None:
        raise InputError(f"{label}: it has no readings. Check the export.")
    values = context.options_for(form.familiar).values
    if values and (values in ("interval", "register")) != (form.kind == "meters"):
        raise InputError(f"{label}: --values {values} does not suit {form.kind} data. Check it, and --kind.")
    if form.guessed and not form.wide and not context.expected:
        check_assets_recur(batches, context.options, context.findings, label)
    if form.kind == "meters":
        return plan_fleet(sampled_steps(batches), span, form, context, label)
    return _plan_signals(batches, form, context, label)


def _plan_signals(batches: Sequence[Batch], form: Form, context: ReadContext, label: str) -> GridPlan:
    options, diagnostics = context.options_for(form.familiar), context.diagnostics
    times = np.sort(np.concatenate([batch.times[:SAMPLE_CELLS] for batch in batches]), kind="stable")
    times = times[np.append(True, times[1:] > times[:-1])]
    full = form.wide and all(batch.tiled for batch in batches) and np.isnan(batches[0].values[:1000]).mean() < 0.05
    steps = None if full else sampled_steps(batches)
    gaps = np.diff(times) if form.wide or steps is None else steps["gap"].drop_nulls().to_numpy()
    pace = pace_of(gaps) or pace_of(np.diff(times))
    step = options.step_nanos or (context.expected and context.expected.step) or pace
    if not step:
        if sum(map(len, batches)) == 1:
            raise InputError(f"{label}: it has only one row. Export a longer period, or give the --step.")
        raise InputError(f"{label}: all its rows have the same time. Check --time-column, or give the --step.")
    pace, values = pace or step, options.values or form.values
    uneven = len(gaps) > 10 and (np.abs(gaps - pace) <= pace / 4).mean() < 0.4
    if values is None and form.familiar and len(times) < _FEW_TIMES:
        values = context.usual("values")
    if values is None:
        values = "on-change" if _on_change(steps, form.wide, pace, bool(uneven)) else "sampled"
    context.findings.settled["values"] = values
    windows = _windows(times, step, pace, context.timeline.zone)
    holding = None
    if values == "on-change" or (steps is not None and not form.wide):
        holding = _holding(
            sampled_steps(batches) if steps is None else steps, windows, values, len(context.assets.names)
        )
    if not options.step:
        source = "the model's" if context.expected and context.expected.step else "from the data"
        diagnostics.guess("step", f"{describe_duration(step)}, {source}", "--step")
    if not options.values:
        diagnostics.guess(
            "values", "on-change: each holds until the next" if values == "on-change" else values, "--values"
        )
    if pace > 1.5 * step and values == "sampled":
        diagnostics.warn(
            "pace",
            f"{label}: it has a reading every {describe_duration(pace)}, but is read on a step of "
            f"{describe_duration(step)}. Export it on that step, or learn with a longer --step.",
        )
    return GridPlan(windows, holding)


def _on_change(steps: pl.DataFrame | None, wide: bool, pace: int, uneven: bool) -> bool:
    """A recorder that samples writes the same value again and again; one that stores on change does not."""
    if steps is None:
        return uneven
    repeats = (steps["change"] == 0) & (steps["gap"] <= 1.5 * pace)
    if repeats.sum() * 200 > len(steps):
        return uneven
    if not wide:
        return True
    tags = steps.group_by("series").agg(
        states=pl.col("value").n_unique(), changes=(pl.col("change") != 0).sum(), rows=pl.len()
    )
    switch = (pl.col("states") <= 5) & (pl.col("changes") >= 6) & (pl.col("changes") >= 0.95 * (pl.col("rows") - 1))
    return uneven or not tags.filter(switch).is_empty()


def _windows(times: Times, step: int, pace: int, zone: str | None) -> WindowGrid:
    """Rows that keep to the step keep their own times. Those that wobble around it are kept clear of its edges."""
    origin = -offset_at(int(times[0]), zone) % step if zone else 0
    if pace < 0.75 * step:
        return WindowGrid(step, origin)
    phases, counts = np.unique(times % step, return_counts=True)
    if counts.max() >= 0.9 * len(times):
        return WindowGrid(step, int(phases[counts.argmax()]), step // 10)
    mean = np.exp(2j * np.pi * ((times - origin) % step) / step).mean()
    phase = float(np.angle(mean)) / (2 * np.pi)
    return WindowGrid(step, origin, int((0.5 - phase) * step) if abs(mean) > 0.7 and phase > -0.25 else 0)


def _holding(steps: pl.DataFrame, windows: WindowGrid, values: str, width: int) -> Holding | None:
    """A sampled tag holds until its next sample is due. Where many tags change at every step, silence is an outage."""
    limits = np.full(width, FOR_EVER if values == "on-change" else 0)
    if values == "sampled":
        gap = pl.col("gap")
        tags = steps.group_by("series").agg(
            usual=gap.median(), even=((gap - gap.median()).abs() <= gap.median() / 4).mean()
        )
        for tag, usual, even in tags.iter_rows():
            limits[tag] = max(round(usual / windows.step) - 1, 0) if usual and even >= 0.6 else FOR_EVER
        if not limits.any():
            return None
    heard, counts = np.unique(windows.of(steps["time"].to_numpy()), return_counts=True)
    pauses = np.append(np.diff(heard), 1)
    if len(heard) > 20 and (pauses == 1).mean() >= 0.98 and np.median(counts) >= 5:
        return Holding(limits, 0)
    return Holding(limits, max(10 * int(np.quantile(pauses, 0.99, method="higher")), DAY // windows.step))
