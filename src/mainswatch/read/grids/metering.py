"""What the first readings of a fleet show: whether meters count up, which end is timed, and in what unit."""

import numpy as np
import polars as pl

from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools
from mainswatch.evidence.clock import DAY, HOUR, SECOND, describe_duration
from mainswatch.evidence.wording import counted
from mainswatch.read.grids.pace import pace_of
from mainswatch.read.grids.plan import GridPlan
from mainswatch.read.grids.resampler import Metering, WindowGrid
from mainswatch.read.layouts.layout import Form
from mainswatch.read.readings.batch import BAD
from mainswatch.read.readings.context import ReadContext
from mainswatch.read.times.zones import offset_at
from mainswatch.read.units import as_rate, conversion, quantity_of

EARLY = 30 * SECOND
"""A meter's interval that begins this little before the hour is meant to begin on it."""
LEAP = 100
"""A register that leaves zero by this many times the fleet's large steps was not being read before."""


def plan_fleet(steps: pl.DataFrame, span: tuple[int, int], form: Form, context: ReadContext, label: str) -> GridPlan:
    options, diagnostics, zone = context.options_for(form.familiar), context.diagnostics, context.timeline.zone
    pace = pace_of(steps["gap"].drop_nulls().to_numpy()) or HOUR
    if pace > 7 * DAY:
        raise InputError(
            f"{label}: these meters are read every {describe_duration(pace)}, too seldom to tell an attack. "
            "Export their interval readings."
        )
    step = round(pace / HOUR) * HOUR if pace > 1.5 * HOUR else HOUR
    if context.expected:
        context.expected.check_pace(step, label)
    registers, counting = _what_counts_up(steps, options.values, form, context, label)
    stamps = "end" if counting else options.stamps or form.stamps or _timed_end(span, pace, form, context)
    context.findings.settled |= {"values": "register" if counting else "interval", "stamps": stamps}
    if not options.values:
        odd = int((registers[steps["series"].unique().to_numpy()] != counting).sum())
        shown = "register: a total that counts up" if counting else "interval: the use in each"
        diagnostics.guess("values", shown + (f" (but not for {counted(odd, 'meter')})" if odd else ""), "--values")
    if not options.stamps and not counting:
        diagnostics.guess("stamps", f"at the {stamps} of each interval of {describe_duration(pace)}", "--stamps")
    if options.step_nanos not in (None, pace, HOUR):
        diagnostics.warn("step", "Meters are always put on a step of 1 hour, so --step was not used.")
    if step > HOUR:
        diagnostics.warn(
            "spread", f"{label}: a reading covers {describe_duration(pace)}, and was spread over its hours."
        )
        origin, slack = int((steps["time"] // HOUR * HOUR % step).mode().sort()[0]), step // 12
        windows = WindowGrid(step, origin, slack if stamps == "start" else -max(slack, HOUR))
    else:
        windows = WindowGrid(HOUR, -offset_at(span[0], zone) % HOUR if zone else 0, EARLY if stamps == "start" else -1)
    rises = steps["change"].filter((steps["change"] > 0) & (steps["change"] != steps["value"])).quantile(0.95)
    scale, unit = _scale(context, None if counting else pace, label)
    return GridPlan(windows, metering=Metering(registers, counting, scale, unit, LEAP * (rises or np.inf)))


def _timed_end(span: tuple[int, int], pace: int, form: Form, context: ReadContext) -> str:
    """As in the history; or else the end, if the times run from one interval after midnight until midnight."""
    if form.familiar and (usual := context.usual("stamps")):
        return usual
    zone = context.timeline.zone
    first, last = (moment + (offset_at(moment, zone) if zone else 0) for moment in span)
    whole_days = pace <= HOUR and first % DAY == pace and last % DAY == 0 and span[0] % DAY != 0
    return "end" if whole_days and (context.expected is None or context.expected.conventions) else "start"


def _scale(context: ReadContext, interval: int | None, label: str) -> tuple[float, str | None]:
    """What turns the readings into use in the model's unit or else their own, and that unit."""
    scale, unit, wanted = 1.0, context.assets.unit, context.expected.unit if context.expected else None
    if quantity_of(unit) == "flow" and context.expected and not wanted:
        return 1.0, None  # the model learned these numbers as they are
    if interval and (rate := as_rate(unit)):
        scale, unit = interval / rate[1], rate[0]
    if (factor := conversion(unit, wanted)) is None:
        raise InputError(
            f"{label}: it has readings in {unit}, but the model's are in {wanted}. Read each fleet by itself."
        )
    if factor != 1:
        scale, unit = scale * factor, wanted
    if unit != context.assets.unit:
        context.diagnostics.guess("unit", f"{context.assets.unit}, turned into {unit}", "--unit")
    return scale, unit


def _what_counts_up(
    steps: pl.DataFrame, given: str | None, form: Form, context: ReadContext, label: str
) -> tuple[Bools, bool]:
    """For each series, and for the fleet, whether it is a register: as the user says, or the file, or its readings."""
    sampled, stated = steps["series"].unique().to_numpy(), context.assets.registers
    if values := given or form.values:
        return np.full(sampled.max(initial=0) + 1, values == "register"), values == "register"
    registers, fleet = _registers(steps, (context.usual("values") if form.familiar else None) or form.hint)
    if stated:
        registers = np.pad(registers, (0, max(max(stated) + 1 - len(registers), 0)), constant_values=fleet)
        registers[list(stated)] = list(stated.values())
        return registers, bool(registers[sampled].mean() > 0.5)
    if not fleet:
        _check_for_turns(steps, label)
    return registers, fleet


def _check_for_turns(steps: pl.DataFrame, label: str) -> None:
    """Two registers whose readings take turns look like use, but each counts up."""
    value = pl.col("value").replace(BAD, None)
    ahead = pl.when(pl.col("series") == pl.col("series").shift(2)).then(value.diff(2))
    rises, falls, leaps = steps.select(
        rises=(ahead > 0).sum(), falls=(ahead < 0).sum(), leaps=(pl.col("change") < 0).sum()
    ).row(0)
    if rises >= 24 and 50 * falls <= rises <= 3 * leaps and 3 * leaps >= len(steps) and (steps["value"] != 0).all():
        raise InputError(
            f"{label}: every second reading of a meter counts up, so two registers seem to take turns. Add the column "
            "that tells them apart with --asset-column, or choose one with --where. If it is use, give --values "
            "interval."
        )


def _registers(steps: pl.DataFrame, hint: str | None) -> tuple[Bools, bool]:
    """For each sampled meter, and for the fleet: whether its values count up.

    Use falls about as often and as far as it rises. A register falls seldom, or stands far above its own steps. Zeros
    say nothing, as they may stand for a register that was not read.
    """
    change, value, size = pl.col("change"), pl.col("value"), int(steps["series"].to_numpy().max(initial=0)) + 1
    steps = steps.filter(value != 0, value != BAD)
    steps = steps.with_columns(change=pl.when(pl.col("series").diff() == 0).then(value.diff()))
    meters = steps.group_by("series").agg(
        rises=(change > 0).sum(),
        falls=(change < 0).sum(),
        gain=change.sum() / change.clip(0).sum(),
        height=value.median() / change.filter(change > 0).median(),
    )
    falls, moves, height = pl.col("falls"), pl.col("rises") + pl.col("falls"), pl.col("height")
    likely = (pl.col("gain") > 0.8) | (height > 200) | ((height > 20) & (falls <= 3))
    counts_up = ((falls * 50 <= moves) | ((falls * 4 <= moves) & likely)).fill_null(False)
    meters = meters.with_columns(moves=moves, counts_up=counts_up).filter(pl.col("moves") > 0)
    votes = meters.select(up=moves.filter("counts_up").sum(), all=moves.sum(), high=(height > 10).mean()).row(0)
    fleet = 2 * votes[0] > votes[1]
    if votes[1] < 12:
        fleet = hint == "register" if hint else fleet and (votes[2] or 0) >= 0.5
    sure = meters.filter(moves >= 48, pl.col("counts_up") | (falls * 4 > moves))
    registers = np.full(size, fleet)
    registers[sure["series"].to_numpy()] = sure["counts_up"].to_numpy()
    return registers, bool(fleet)
