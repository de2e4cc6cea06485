"""From the flags of `drill`, as typed, to a plan."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from mainswatch.assess.drill.plan import Amount, Plan
from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import parse_duration
from mainswatch.limits.budget import Budget

MOST_RUNS = 1000
LARGEST = 1e15
"""No margin or price is larger."""
_TAKEN = {
    "process": {"attack", "length"},
    "network": {"attack", "keep"},
    "meters": {"attack", "share", "margin", "pulse", "length", "price", "group"},
    "rsl": {"poison", "share", "margin", "price"},
    "fgav": {"poison", "price"},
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
    runs: int,
    seed: int,
    false_alarms: str | None,
) -> Plan:
    """A flag that this drill would ignore is refused."""
    lists = {"attack": attack or None, "share": share or None, "margin": margin or None}
    given = {"poison": poison, **lists, "pulse": pulse, "length": length, "price": price, "keep": keep, "group": group}
    drill = poison if poison and kind == "meters" else kind
    for flag, value in given.items():
        if value is not None and flag not in _TAKEN[drill]:
            where = f"a drill on {kind} data" if drill == kind else f"--poison {poison}"
            raise InputError(f"--{flag} does not apply to {where}. Leave it out.")
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"--runs {runs}: give a number from 1 to {MOST_RUNS}.")
    if seed < 0:
        raise InputError(f"--seed {seed}: give a number from 0 up.")
    if price is not None and not 0 < price <= LARGEST:
        raise InputError(f"--price {price:g}: give the price of one unit of the readings, such as 0.25.")
    if false_alarms is not None:
        Budget.parse(false_alarms)
    return Plan(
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
    )


def _amount(text: str) -> Amount:
    relative = text.strip().endswith("%")
    try:
        return Amount(float(text.strip().removesuffix("%")) / (100 if relative else 1), relative)
    except ValueError:
        return Amount(math.nan)


def _share(text: str) -> float:
    if not 0 < (share := _amount(text).value) <= 1:
        raise InputError(f"--share {text}: this is not a share of the meters. Write it like 30% or 0.3.")
    return share


def _margin(text: str) -> Amount:
    if not 0 < (margin := _amount(text)).value <= LARGEST:
        raise InputError(
            f"--margin {text}: this is not an amount. Give use per meter and hour as a plain number in the file's "
            "unit (100 W is 0.1 if it holds kWh), or as a percentage of typical use, like 25%."
        )
    return margin
