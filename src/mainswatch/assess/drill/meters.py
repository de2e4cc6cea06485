"""A drill on a meter fleet."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import fmean
from typing import Any

import numpy as np

from mainswatch.assess.drill.plan import Amount, Cell, DrillPlan, DrillResult, ResultTable, flattery
from mainswatch.assess.drill.trials import (
    FalseAlarms,
    MeterOutcome,
    MeterTrials,
    Trial,
    mean_lost,
    mean_naming_f1,
    median_delay,
    share_found,
    undetected_impact,
)
from mainswatch.assess.planted.meters import STYLES, Tampering, typical_use
from mainswatch.errors import InputError
from mainswatch.evidence.clock import DAY, describe_duration, to_datetime
from mainswatch.evidence.figures import Plot
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.recording import Progress, Recording
from mainswatch.evidence.wording import counted, listed, number
from mainswatch.model.model import Model

SHARES = (0.1, 0.3)
MARGINS = (Amount(0.25, relative=True), Amount(0.75, relative=True))
LENGTH = 14 * DAY
BUDGETS = ("1/3d", "1/7d", "1/14d", "1/30d", "1/90d", "1/365d")
"""The points of the curve of impact against false alarms."""
LEAST_UNSEEN = 7 * DAY
"""With this much data after the model's history, the drill keeps to that data."""
MOST_READINGS = 250_000_000
IMPACT_NOTE = (
    "Undetected impact is Iu of Oluyomi et al.: margin * meters * days until the alarm * price / 24, at a price of 1 "
    "if none is given. It serves to compare with that paper, and is far less than what is really lost."
)


@dataclass(frozen=True)
class _Impact:
    """The water paper's measure, for a drill of its own detector."""

    meters: int
    typical: float
    days: float
    price: float | None

    def cells(self, outcomes: Mapping[Tampering, Sequence[MeterOutcome]]) -> dict[str, Cell]:
        """The mean over the attacks that have a margin."""
        impacts = [
            undetected_impact(own, margin, max(round(tampering.share * self.meters), 1), self.days)
            for tampering, own in outcomes.items()
            if (margin := _margin(tampering, self.typical))
        ]
        return {"undetected_impact": fmean(impacts) * (self.price or 1) if impacts else None}


def drill(model: Model, recording: Recording[Any], plan: DrillPlan, progress: Progress) -> DrillResult:
    styles = plan.chosen(STYLES)
    among = None if plan.group is None else _members(model, plan.group)
    fleet, origin = held_whole(recording), model.model_state.origin
    if among:
        fleet, plan = fleet.select(model.assets), replace(plan, shares=plan.shares or (1.0,))
    if fleet.start < origin.end <= fleet.end - LEAST_UNSEEN:
        fleet = fleet.between(origin.end, fleet.end)
    progress("Scanning the data as it is", None)
    scan = model.scan(replace(Recording.of(fleet), label=recording.label), false_alarms=plan.false_alarms)
    if not (typical := typical_use(fleet)):
        raise InputError(f"{recording.label}: no meter shows any use, so there is nothing to falsify.")
    length = plan.length or max(DAY, min(LENGTH, (fleet.end - fleet.start) // 2 // DAY * DAY))
    trials = MeterTrials(model.model_state, fleet, length, plan.runs, plan.seed, plan.false_alarms)
    if not len(trials.starts) or not len(trials.clean.times) or length < model.model_state.learned.step:
        raise InputError(
            f"{recording.label}: {describe_duration(fleet.end - fleet.start)} of data has no room for an attack of "
            f"{describe_duration(length)} that the model could judge. Drill on more data, or give another --length."
        )
    tamperings, rows, every = list(dict.fromkeys(_tamperings(styles, plan, typical))), [], {}
    impact = (
        _Impact(len(among or fleet.names), typical, length / DAY, plan.price) if model.detector == "ratio" else None
    )
    for done, tampering in enumerate(tamperings):
        progress("Planting attacks", done / len(tamperings))
        every[tampering] = trials.run(replace(tampering, among=among))
        outcomes = [trials.outcome(trial) for trial in every[tampering]]
        rows.append(
            _attack_row(tampering, outcomes, plan, typical) | (impact.cells({tampering: outcomes}) if impact else {})
        )
    if not any(row["naming_f1"] for row in rows):
        rows = [{**row, "naming_f1": None} for row in rows]
    curve = _curve(model, trials, every, plan, impact)
    tables = [
        ResultTable(f"Planted attacks{f' on {plan.group}' if among else ''}, {plan.runs} to a row", rows),
        ResultTable("False alarms in the data as it is", [false_alarm_cells(trials.false_alarms())]),
        ResultTable("Impact against false alarms, over all these attacks", curve),
    ]
    notes = [
        *_notes(trials, plan, typical),
        *([IMPACT_NOTE] if impact else []),
        *scan.warnings,
        *flattery(origin, fleet),
    ]
    return DrillResult(tables, notes, [_curve_plot(curve, trials, plan)])


def _members(model: Model, name: str) -> tuple[str, ...]:
    """Of the group with this name, which may lack its grouping: `F3` for `feeder F3`."""
    if (groups := model.model_state.learned.grouping()) is None:
        raise InputError("--group needs a model that knows groups. Learn it with --groups GROUPS.csv.")
    labels, wanted = [label.casefold() for label in groups.labels], name.strip().casefold()
    found = (
        [labels.index(wanted)]
        if wanted in labels
        else [n for n, own in enumerate(labels) if own.endswith(f" {wanted}")]
    )
    if len(found) != 1:
        choices = [groups.labels[place] for place in found] or groups.labels
        raise InputError(f"--group {name}: this is not one group of the model. Choose from: {listed(choices)}.")
    return tuple(np.array(model.assets, object)[groups.members(found[0])])


def held_whole(recording: Recording[Fleet]) -> Fleet:
    """All of `recording`, unless it is too large to plant attacks in."""
    chunks, readings = [], 0
    for chunk in recording:
        chunks.append(chunk)
        if (readings := readings + chunk.values.size) > MOST_READINGS:
            raise InputError(
                f"{recording.label}: a drill holds its data in memory, and this is over {MOST_READINGS:,} readings. "
                "Take a shorter period with --from and --until."
            )
    return Fleet.join(chunks)


def false_alarm_cells(alarms: FalseAlarms) -> dict[str, Cell]:
    return {
        "days": alarms.days,
        "false_alarms": len(alarms.raised),
        "days_in_alarm": alarms.alarmed_days,
        "days_per_false_alarm": alarms.mean_interval,
        "mean_gap_days": alarms.mean_gap,
    }


def _tamperings(styles: Sequence[str], plan: DrillPlan, typical: float) -> Iterator[Tampering]:
    """Every share with every margin. Where neither is given, two attacks that take the same: narrow and broad."""
    pairs = list(product(plan.shares or SHARES, plan.margins or MARGINS))
    if not plan.shares and not plan.margins:
        pairs = list(zip(SHARES, reversed(MARGINS), strict=True))
    for style in sorted(set(STYLES) & set(styles), key=styles.index):
        for share, margin in pairs:
            fraction = min(1.0, margin.value if margin.relative else margin.value / typical)
            size = {"omission": 0.0, "proportional": fraction}.get(style, margin.given(typical))
            yield Tampering(style, share, size, plan.pulse)


def _margin(tampering: Tampering, typical: float) -> float | None:
    return {"omission": None, "proportional": tampering.margin * typical}.get(tampering.style, tampering.margin)


def _attack_row(
    tampering: Tampering, outcomes: Sequence[MeterOutcome], plan: DrillPlan, typical: float
) -> dict[str, Cell]:
    return {
        "attack": tampering.style,
        "share_of_meters": tampering.share,
        "margin": _margin(tampering, typical),
        **_outcome_cells(outcomes, plan),
        "naming_f1": mean_naming_f1(outcomes),
    }


def _outcome_cells(outcomes: Sequence[MeterOutcome], plan: DrillPlan) -> dict[str, Cell]:
    lost = mean_lost(outcomes)
    money = {} if plan.price is None else {"money_lost": lost * plan.price}
    return {"share_found": share_found(outcomes), "delay_days": median_delay(outcomes), "units_lost": lost, **money}


def _curve(
    model: Model,
    trials: MeterTrials,
    every: Mapping[Tampering, Sequence[Trial]],
    plan: DrillPlan,
    impact: _Impact | None,
) -> list[dict[str, Cell]]:
    """A row for the threshold in force, for each budget that gives another, and for two lower ones."""
    budgets: dict[float, str | None] = {model.model_state.threshold(budget): budget for budget in BUDGETS}
    budgets[trials.threshold] = "in force"
    budgets = {part * min(budgets): None for part in (0.25, 0.5)} | budgets
    rows: list[dict[str, Cell]] = []
    for threshold in sorted(budgets):
        alarms = false_alarm_cells(trials.false_alarms(threshold))
        del alarms["days"], alarms["mean_gap_days"]
        outcomes = {tampering: [trials.outcome(trial, threshold) for trial in own] for tampering, own in every.items()}
        cells = _outcome_cells([each for own in outcomes.values() for each in own], plan)
        rows.append(
            {
                "budget": budgets[threshold],
                "limit": threshold,
                **alarms,
                **cells,
                **(impact.cells(outcomes) if impact else {}),
            }
        )
    return rows


def _curve_plot(curve: Sequence[dict[str, Cell]], trials: MeterTrials, plan: DrillPlan) -> Plot:
    days, impact = trials.false_alarms().days, "units_lost" if plan.price is None else "money_lost"
    x = np.array([row["days_per_false_alarm"] or days for row in curve], dtype=np.float64)
    y = np.array([row[impact] for row in curve], dtype=np.float64)
    return Plot(
        "Impact against false alarms",
        "days per false alarm",
        f"{impact.replace('_', ' ')} before detection",
        {"mean of all planted attacks": (x, y)},
        style="points",
        caption=f"A point for each threshold. One without false alarms stands at the {days:.0f} days of the data.",
    )


def _notes(trials: MeterTrials, plan: DrillPlan, typical: float) -> Iterator[str]:
    fleet = trials.fleet
    unit = fleet.unit or "units"
    first, last = (to_datetime(moment, fleet.zone).date() for moment in (fleet.start, fleet.end - 1))
    timing = f"in pulses of {describe_duration(plan.pulse)}" if plan.pulse else "without a pause"
    yield (
        f"The data has {counted(len(fleet.names), 'meter')}, from {first} to {last}. Each attack runs for "
        f"{describe_duration(trials.length)} {timing}. Margins are {unit} per meter and hour; a typical meter uses "
        f"{number(typical)}."
    )
    yield (
        "An alarm that the data raises anyway earns nothing. Delay is the median of the attacks found. Units lost "
        "are the mean use hidden (additive: invented) until the alarm, or in the whole of a missed attack."
        + (" Give --price to have it in money." if plan.price is None else "")
    )
    alarms = trials.false_alarms()
    if len(alarms.raised) < 2:
        yield f"With fewer than two false alarms there is no gap, and {alarms.mean_gap:g} days stands in for the mean."
    if alarms.alarmed_days > alarms.days / 4:
        yield (
            f"As it is, the data is in alarm on {alarms.alarmed_days / alarms.days:.0%} of its days, which hides the "
            "planted attacks. Look into that with 'mainswatch scan', or learn from newer data."
        )
