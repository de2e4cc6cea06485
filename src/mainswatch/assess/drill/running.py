"""From the flags of `drill`, as typed, to a plan, and from there to the drill that fits the model's kind."""

import math
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from mainswatch.assess.drill.plan import Amount, DrillPlan, DrillResult
from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import parse_duration
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.limits.budget import Budget
from mainswatch.model.model import Model

MOST_RUNS = 1000
LARGEST = 1e15
"""No margin or price is larger."""
_POISONING = {"poison", "price", "attack", "evasion-share", "evasion-margin", "beta"}
_TAKEN = {
    "process": {"attack", "length"},
    "network": {"attack", "keep"},
    "meters": {"attack", "share", "margin", "pulse", "length", "price", "group"},
    "rsl": {*_POISONING, "share", "margin", "poison-type"},
    "fgav": {*_POISONING, "epsilon", "count"},
}


def plan_from_flags(
    kind: Kind,
    *,
    attack: Sequence[str],
    share: Sequence[str],
    margin: Sequence[str],
    pulse: str | None,
    length: str | None,
    price: float | None,
    poison: Literal["rsl", "fgav"] | None,
    keep: Path | None,
    group: str | None = None,
    poison_type: Literal["deductive", "additive"] | None = None,
    evasion_share: str | None = None,
    evasion_margin: str | None = None,
    epsilon: float | None = None,
    count: int | None = None,
    beta: float | None = None,
    curves: bool = False,
    runs: int,
    seed: int,
    false_alarms: str | None,
) -> DrillPlan:
    """A flag that this drill would ignore is refused."""
    lists = {"attack": attack or None, "share": share or None, "margin": margin or None}
    given = {"poison": poison, **lists, "pulse": pulse, "length": length, "price": price, "keep": keep, "group": group}
    evasion = {"evasion-share": evasion_share, "evasion-margin": evasion_margin, "poison-type": poison_type}
    drill = poison if poison and kind == "meters" else kind
    for flag, value in {**given, **evasion, "epsilon": epsilon, "count": count, "beta": beta}.items():
        if value is not None and flag not in _TAKEN[drill]:
            where = f"a drill on {kind} data" if drill == kind else f"--poison {poison}"
            takers = [name for name in ("rsl", "fgav") if drill == "meters" and flag in _TAKEN[name]]
            remedy = f"Add --poison {' or '.join(takers)}, or leave it out" if takers else "Leave it out"
            raise InputError(f"--{flag} does not apply to {where}. {remedy}.")
    if poison and len(set(attack)) > 1:
        raise InputError("--poison takes one --attack: the one that then tries to evade. Run a drill for each.")
    for flag, size in {"epsilon": epsilon, "beta": beta}.items():
        if size is not None and not 1e-12 <= size <= 1:
            raise InputError(f"--{flag} {size:g}: give a small difference of two ratios, such as 0.0002.")
    if count is not None and count < 1:
        raise InputError(f"--count {count}: give a number of residuals from 1 up.")
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"--runs {runs}: give a number from 1 to {MOST_RUNS}.")
    if seed < 0:
        raise InputError(f"--seed {seed}: give a number from 0 up.")
    if price is not None and not 0 < price <= LARGEST:
        raise InputError(f"--price {price:g}: give the price of one unit of the readings, such as 0.25.")
    if false_alarms is not None:
        Budget.parse(false_alarms)
    return DrillPlan(
        attacks=tuple(dict.fromkeys(attack)),
        runs=runs,
        seed=seed,
        false_alarms=false_alarms,
        keep=keep,
        shares=tuple(map(_share, share)),
        margins=tuple(map(_margin, margin)),
        pulse=None if pulse is None else parse_duration(pulse),
        length=None if length is None else parse_duration(length),
        price=price,
        group=group,
        poison=poison,
        poison_type=poison_type or "deductive",
        evasion_share=None if evasion_share is None else _share(evasion_share, "evasion-share"),
        evasion_margin=None if evasion_margin is None else _margin(evasion_margin, "evasion-margin"),
        epsilon=epsilon,
        count=count,
        beta=beta,
        curves=curves,
    )


def _amount(text: str) -> Amount:
    relative = text.strip().endswith("%")
    try:
        return Amount(float(text.strip().removesuffix("%")) / (100 if relative else 1), relative)
    except ValueError:
        return Amount(math.nan)


def _share(text: str, flag: str = "share") -> float:
    if not 0 < (share := _amount(text).value) <= 1:
        raise InputError(f"--{flag} {text}: this is not a share of the meters. Write it like 30% or 0.3.")
    return share


def _margin(text: str, flag: str = "margin") -> Amount:
    if not 0 < (margin := _amount(text)).value <= LARGEST:
        raise InputError(
            f"--{flag} {text}: this is not an amount. Give use per meter and hour as a plain number in the file's "
            "unit (100 W is 0.1 if it holds kWh), or as a percentage of typical use, like 25%."
        )
    return margin


def run_drill(
    model: Model, recording: Recording[Any], plan: DrillPlan, progress: Progress = no_progress
) -> DrillResult:
    if recording.kind != model.kind:
        raise InputError(
            f"{recording.label}: this is {recording.kind} data, but the model is for {model.kind} data. "
            f"Drill it with a model that learned from {recording.kind} data."
        )
    module = import_module(f"mainswatch.assess.drill.{'poisoning' if plan.poison else model.kind}")
    findings: DrillResult = module.drill(model, recording, plan, progress)
    return findings
