"""False readings planted in a fleet, with the truth about them."""

from dataclasses import dataclass, replace

import numpy as np

from mainswatch.detect.meters.tampering import STYLES, Style, Tampering
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import HOUR, LATEST, to_datetime, to_iso
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.incident import Attack
from mainswatch.evidence.wording import number

__all__ = ["PULSE", "STYLES", "PlantedFleet", "Style", "Tampering", "describe", "plant", "typical_use"]

PULSE = 6 * HOUR
"""The usual pulse: six hours on, six off."""


@dataclass(frozen=True, eq=False)
class PlantedFleet:
    """An attacked fleet. `signs` and the columns of `change` follow `attack.assets`; its rows follow `times`."""

    fleet: Fleet
    attack: Attack
    signs: Ints
    """+1 for a meter that was raised, -1 for one that was lowered or silenced."""
    times: Times
    change: Floats
    """Reported less true use, after clipping at zero. A withheld reading counts as a report of nothing."""

    def removed(self, until: int = LATEST) -> float:
        """How much use was really hidden before `until`."""
        return float(np.maximum(-self.change[self.times < until], 0).sum(dtype=np.float64))

    def added(self, until: int = LATEST) -> float:
        """How much use was invented before `until`."""
        return float(np.maximum(self.change[self.times < until], 0).sum(dtype=np.float64))


def plant(fleet: Fleet, tampering: Tampering, start: int, end: int, seed: int = 0) -> PlantedFleet:
    """A copy of `fleet` with an attack from `start` up to `end`, on meters drawn from those that report then."""
    rng = np.random.default_rng(seed)
    rows = np.arange(*np.searchsorted(fleet.times, [start, end]))
    reporting = np.flatnonzero(~np.isnan(fleet.between(start, end).values).all(axis=0))
    if tampering.among is not None:
        reporting = reporting[np.isin(np.array(fleet.names)[reporting], tampering.among)]
    if not len(reporting):
        raise InputError(
            f"No meter reports from {to_iso(start, fleet.zone)} to {to_iso(end, fleet.zone)}, so no attack can be "
            "planted there. Choose another period."
        )
    if tampering.pulse:
        rows = rows[(fleet.times[rows] - start) // max(tampering.pulse, fleet.step) % 2 == 0]
    columns, signs = tampering.victims(reporting, rng)
    cells = np.ix_(rows, columns)
    true, values = fleet.values[cells], fleet.values.copy()
    values[cells] = reported = tampering.falsify(true, signs, fleet.step / HOUR, rng)
    attack = Attack(
        to_datetime(start, fleet.zone),
        to_datetime(min(end, fleet.end), fleet.zone),
        tuple(fleet.names[column] for column in columns),
        describe(tampering, fleet.unit),
    )
    change = np.nan_to_num(reported) - np.nan_to_num(true)
    return PlantedFleet(replace(fleet, values=values), attack, signs, fleet.times[rows], change)


def describe(tampering: Tampering, unit: str | None = None) -> str:
    """`deductive, 30% of meters by 30 L an hour, pulsed`."""
    amount = f" by {number(tampering.margin)}{f' {unit}' if unit else ''} an hour"
    size = {"omission": "", "proportional": f" by {tampering.margin:.0%}"}.get(tampering.style, amount)
    return f"{tampering.style}, {tampering.share:.0%} of meters{size}{', pulsed' if tampering.pulse else ''}"


def typical_use(fleet: Fleet) -> float:
    """The mean hourly use of the median meter that uses anything: a yardstick for margins in any unit."""
    means = np.nansum(fleet.values, axis=0, dtype=np.float64) / np.maximum((~np.isnan(fleet.values)).sum(axis=0), 1)
    return float(np.median(means[means > 0])) * HOUR / fleet.step if (means > 0).any() else 0.0
