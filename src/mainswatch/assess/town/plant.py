"""A simulated waterworks: a chain of tanks, each filled by a pump that its controller switches on the tank's level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mainswatch.evidence.arrays import Floats, Times
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, to_datetime
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Attack

_ROUNDS = 3
"""How often the controllers act between two readings."""


@dataclass(frozen=True)
class PumpStation:
    """A tank, the pump that fills it from the tank before, and the district that it serves. Metres and m3/h."""

    name: str
    area: float
    start_level: float
    stop_level: float
    pump_flow: float
    demand: float

    def tags(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_{part}" for part in ("LEVEL", "PUMP_RUN", "PUMP_FLOW", "OUTFLOW", "PRESSURE"))


TOWN = (
    PumpStation("MILL", area=260, start_level=2.5, stop_level=5.0, pump_flow=300, demand=60),
    PumpStation("HILL", area=120, start_level=2.0, stop_level=4.5, pump_flow=160, demand=45),
    PumpStation("RIDGE", area=60, start_level=1.5, stop_level=3.5, pump_flow=70, demand=25),
)


@dataclass(frozen=True)
class StationTampering:
    """What is done to one station, from `start` up to `end`.

    `hidden overflow` keeps the pump running while the level is reported as it last was. `pump stop` holds the pump
    off. `weak pump` makes it deliver less. `false pressure` only changes what that sensor reports.
    """

    what: Literal["hidden overflow", "pump stop", "weak pump", "false pressure"]
    station: str
    start: int
    end: int

    def attack(self, zone: str | None = None) -> Attack:
        parts = {
            "hidden overflow": ("LEVEL", "PUMP_RUN"),
            "pump stop": ("PUMP_RUN", "PUMP_FLOW", "LEVEL"),
            "weak pump": ("PUMP_FLOW",),
            "false pressure": ("PRESSURE",),
        }[self.what]
        assets = tuple(f"{self.station}_{part}" for part in parts)
        return Attack(to_datetime(self.start, zone), to_datetime(self.end, zone), assets, self.what)


def simulate_plant(
    start: int,
    days: float,
    *,
    seed: int = 0,
    step: int = 15 * MINUTE,
    stations: Sequence[PumpStation] = TOWN,
    tampering: Sequence[StationTampering] = (),
    zone: str | None = None,
) -> Signals:
    """The historian's view of `stations`, with sensor noise and rounding."""
    random = np.random.default_rng(seed)
    times = start + np.arange(int(days * DAY) // step, dtype=np.int64) * step
    count = len(stations)
    area, low, high, rated, usual = np.array(
        [(s.area, s.start_level, s.stop_level, s.pump_flow, s.demand) for s in stations]
    ).T
    done = {what: np.zeros((len(times), count), dtype=bool) for what in _TAMPERINGS}
    for act in tampering:
        done[act.what][(times >= act.start) & (times < act.end), [s.name for s in stations].index(act.station)] = True
    demands = usual * _demand(times, count, random)
    level, running = (low + high) / 2, np.arange(count) % 2 == 0
    shown = level
    readings = np.empty((len(times), count, 5))
    for row, demand in enumerate(demands):
        overflow, stop, weak, _ = (done[what][row] for what in _TAMPERINGS)
        for turn in range(_ROUNDS):
            running = (((running & (level < high)) | (level < low)) | overflow) & ~stop
            supply = np.append(3.0, level[:-1])
            flow = running * (supply > 0.05) * rated * (1 + 0.03 * (supply - level)) * np.where(weak, 0.8, 1)
            outflow = demand * (level > 0.05) + np.append(flow[1:], 0)
            if turn == 0:
                shown = np.where(overflow, shown, level)
                pressure = 30 + level + 4 * flow / rated - 1.5 * (demand / usual) ** 2
                readings[row] = np.column_stack([shown, running, flow, outflow, pressure])
            level = np.clip(level + (flow - outflow) / area * step / HOUR / _ROUNDS, 0, high + 1)
    noise = random.standard_normal(readings.shape)
    readings[..., 0] += 0.01 * noise[..., 0] * ~done["hidden overflow"]
    readings[..., 2:4] *= 1 + 0.006 * noise[..., 2:4]
    readings[..., 4] += 0.05 * noise[..., 4] + 2.0 * done["false pressure"]
    names = tuple(tag for station in stations for tag in station.tags())
    return Signals(times, step, names, readings.reshape(len(times), -1).round(2), zone)


_TAMPERINGS = ("hidden overflow", "pump stop", "weak pump", "false pressure")


def _demand(times: Times, count: int, random: np.random.Generator) -> Floats:
    """Around 1: low at night, with a morning and an evening peak, and different from day to day."""
    hour, day = times % DAY / HOUR, times // DAY - times[0] // DAY
    habit = 0.5 + 0.9 * np.exp(-(((hour - 8) / 2.5) ** 2)) + 0.8 * np.exp(-(((hour - 19) / 3) ** 2))
    weather = np.interp((times - times[0]) / DAY, np.arange(day[-1] + 2), random.normal(1, 0.08, day[-1] + 2))
    demand: Floats = (habit * weather)[:, None] * random.normal(1, 0.05, (len(times), count))
    return demand
