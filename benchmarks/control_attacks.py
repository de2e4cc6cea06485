"""Simulated control attacks on C-Town: `python -m benchmarks.control_attacks [--development | --seeds FIRST LAST]`.

EPANET solves the hydraulics, so an attack has its physical consequences. Every attack is expressed as a change to the
levels at which actuators switch, and what the historian is told is applied to the readings afterwards.
"""

import argparse
import hashlib
import json
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import mainswatch
from benchmarks.common import data_path, print_table
from mainswatch import Signals
from mainswatch.assess.metrics import Evaluation, evaluate
from mainswatch.evidence.clock import SECOND, to_nanos
from mainswatch.evidence.incident import Attack

DEVELOPMENT_SEEDS, DEVELOPMENT_HISTORY_SEED = range(96), 0
TEST_SEEDS, TEST_HISTORY_SEED = range(1000, 1060), 1000
KINDS = ("forced actuator", "changed switching levels", "spoofed level")
CACHE = Path(tempfile.gettempdir()) / "mainswatch-control-attacks"
SOURCE_HASH = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]

HISTORY_END = datetime(2015, 1, 5)
"""A Monday. Hours are counted from here: a history ends at hour zero, and trials lie in the year after it."""
WARM_UP_HOURS = 7 * 24
SEASON, DAILY_NOISE, HOURLY_NOISE = 0.03, 0.025, 0.1
"""The season's amplitude and the standard deviations of the noise, as shares of demand."""
WEEKLY_SHARE = 0.45
"""How much is kept of each weekday's departure from the mean day. With all of it, the weeks would be too alike."""
REPLAY_NOISE = 0.02
"""The standard deviation of the noise on replayed readings, as a share of the tag's own when it is not zero."""

TANK_HEIGHTS = {"T1": 6.5, "T2": 5.9, "T3": 6.75, "T4": 4.7, "T5": 4.5, "T6": 5.5, "T7": 5.0}
JUNCTIONS = ("J280", "J269", "J300", "J256", "J289", "J415", "J302", "J306", "J307", "J317", "J14", "J422")
IMPLAUSIBLE = 200.0
"""No flow in L/s or pressure in metres is this high unless the solver failed, in which case the attack is redrawn."""
FAR = 100.0
"""A level in metres that no tank reaches."""
Levels = tuple[float, float]
"""An actuator opens below the first level and closes above the second."""
ALWAYS_ON, ALWAYS_OFF = (FAR, FAR), (-FAR, -FAR)
CONTROLS: dict[str, tuple[str, Levels]] = {
    "PU1": ("T1", (4.0, 6.3)),
    "PU2": ("T1", (1.0, 4.5)),
    "PU3": ("T1", ALWAYS_OFF),
    "PU4": ("T3", (3.0, 5.3)),
    "PU5": ("T3", (1.0, 3.5)),
    "PU6": ("T4", (2.0, 3.5)),
    "PU7": ("T4", (3.0, 4.5)),
    "PU8": ("T5", (1.5, 4.0)),
    "PU9": ("T5", ALWAYS_OFF),
    "PU10": ("T7", (2.5, 4.8)),
    "PU11": ("T7", (1.0, 3.0)),
    "V2": ("T2", (0.5, 5.5)),
}
"""Each actuator's tank and normal levels. The network has no controls for PU3 and PU9, which stay off."""
CONTROLLED = tuple(name for name, (_, levels) in CONTROLS.items() if levels != ALWAYS_OFF)
TAGS = (
    *(f"L_{tank}" for tank in TANK_HEIGHTS),
    *(f"{quantity}_{actuator}" for actuator in CONTROLS for quantity in "FS"),
    *(f"P_{junction}" for junction in JUNCTIONS),
)
STATUSES = [TAGS.index(f"S_{actuator}") for actuator in CONTROLS]


@dataclass(frozen=True)
class Trial:
    """What the historian recorded of one attack and the normal days around it."""

    signals: Signals
    attack: Attack
    """It starts when the attacker takes control, which may be before the plant behaves differently."""
    kind: str
    covered: bool
    first_effect: datetime
    """The first hour at which an actuator's true state differs from the same run without the attack."""


@dataclass(frozen=True)
class _Plan:
    """An attack from row `start` up to row `end`."""

    start: int = 0
    end: int = 0
    levels: Mapping[str, Levels] = field(default_factory=dict)
    tank: str = ""
    assets: tuple[str, ...] = ()
    description: str = ""
    false_level: Callable[[np.ndarray], np.ndarray] | None = None


def simulate_history(seed: int, days: int = 365, *, cache: Path | None = CACHE) -> Signals:
    """Normal operation up to `HISTORY_END`. With `cache=None` nothing is read from or kept on disk."""
    first, hours = -24 * days, 24 * days

    def simulate() -> tuple[np.ndarray, dict]:
        return _run(_network(np.random.default_rng([0, seed]), first, hours), hours, _Plan()).round(2), {}

    return _signals(first, _cached(cache, f"history-{seed}-{days}", simulate)[0])


def simulate_attack(seed: int, *, cache: Path | None = CACHE) -> Trial:
    """One attack. Any 24 consecutive seeds hold each kind with each form of cover, and as many without cover."""
    values, facts = _cached(cache, f"attack-{seed}", lambda: _trial(seed))
    start, end, effect = (_moment(facts["first"] + facts[row]) for row in ("start", "end", "effect"))
    attack = Attack(start, end, tuple(facts["assets"]), facts["description"])
    return Trial(_signals(facts["first"], values), attack, facts["kind"], facts["covered"], effect)


def _trial(seed: int) -> tuple[np.ndarray, dict]:
    rng = np.random.default_rng([1, seed])
    kind = KINDS[seed % 3]
    covered, noisy, hide_actuators = (bool(seed // period % 2) for period in (3, 6, 12))
    first, start = 24 * int(rng.integers(7, 350)), 10 * 24 + int(rng.integers(24))
    end = start + int(rng.integers(24, 101))
    hours = end + 4 * 24
    network = _network(rng, first, hours)
    normal = _run(network, end, _Plan())
    for _ in range(100):
        plan = (_force, _change_levels, _spoof)[seed % 3](rng, start, end)
        values = _run(network, hours, plan)
        changed = values[start:end, STATUSES] != normal[start:end, STATUSES]
        if changed.any() and values.max() < IMPLAUSIBLE:
            break
    else:
        raise RuntimeError(f"No attack drawn for seed {seed} changed the hydraulics and could be solved.")

    assets, description = list(plan.assets), plan.description
    if plan.false_level:
        column = TAGS.index(f"L_{plan.tank}")
        values[start:end, column] = plan.false_level(values[start:end, column])
    if covered:
        moved = [name for name, did in zip(CONTROLS, changed.any(axis=0), strict=True) if did and name in plan.levels]
        hidden = [f"L_{plan.tank}", *(tag for name in moved if hide_actuators for tag in _actuator_tags(name))]
        days = _replay(rng, values, plan, hidden, noisy)
        assets += [tag for tag in hidden if tag not in assets]
        description += f" The historian gets {', '.join(hidden)} from {days} days earlier{', with noise' * noisy}."
    effect = start + int(changed.any(axis=1).argmax())
    facts = {"first": first, "start": start, "end": end, "effect": effect, "kind": kind, "covered": covered}
    return values.round(2), facts | {"assets": assets, "description": description}


def _force(rng: np.random.Generator, start: int, end: int) -> _Plan:
    name, on = str(rng.choice(list(CONTROLS))), bool(rng.integers(2))
    state = (("closed", "open") if name == "V2" else ("off", "on"))[on]
    levels = {name: ALWAYS_ON if on else ALWAYS_OFF}
    return _Plan(start, end, levels, CONTROLS[name][0], _actuator_tags(name), f"{name} is forced {state}.")


def _change_levels(rng: np.random.Generator, start: int, end: int) -> _Plan:
    name = str(rng.choice(CONTROLLED))
    tank, normal = CONTROLS[name]
    low, high = normal
    while high - low < 0.5 or max(abs(low - normal[0]), abs(high - normal[1])) < 0.5:
        low, high = np.sort(rng.uniform(0.2, TANK_HEIGHTS[tank] - 0.1, 2)).round(1).tolist()
    description = f"{name} switches at {low} and {high} m of {tank} instead of {normal[0]} and {normal[1]} m."
    return _Plan(start, end, {name: (low, high)}, tank, _actuator_tags(name), description)


def _spoof(rng: np.random.Generator, start: int, end: int) -> _Plan:
    tank = str(rng.choice(sorted({tank for tank, _ in CONTROLS.values()})))
    height = TANK_HEIGHTS[tank]
    normal = {name: CONTROLS[name][1] for name in CONTROLLED if CONTROLS[name][0] == tank}
    if rng.integers(2):
        constant = round(rng.uniform(0.1, height), 2)
        levels = {
            name: (FAR if constant < low else -FAR, -FAR if constant > high else FAR)
            for name, (low, high) in normal.items()
        }
        description = f"The level of {tank} reads a constant {constant} m."
        return _Plan(start, end, levels, tank, (f"L_{tank}",), description, lambda true: np.full_like(true, constant))
    offset = round(float(rng.choice([-1, 1]) * rng.uniform(0.5, 2.5)), 2)
    levels = {name: (low - offset, high - offset) for name, (low, high) in normal.items()}
    description = f"The level of {tank} reads {abs(offset)} m too {'high' if offset > 0 else 'low'}."
    return _Plan(start, end, levels, tank, (f"L_{tank}",), description, lambda true: (true + offset).clip(0, height))


def _replay(rng: np.random.Generator, values: np.ndarray, plan: _Plan, tags: Sequence[str], noisy: bool) -> int:
    """Overwrite `tags` with readings from before the attack, and return how many days old these are."""
    days = int(rng.integers(max(2, -((plan.start - plan.end) // 24)), plan.start // 24 + 1))
    for tag in tags:
        column = values[:, TAGS.index(tag)]
        old, before = column[plan.start - 24 * days : plan.end - 24 * days].copy(), column[: plan.start]
        if noisy and not tag.startswith("S_") and (live := old > 0).any():
            old[live] = (old[live] + rng.normal(0, REPLAY_NOISE * before[before > 0].std(), live.sum())).clip(0)
        column[plan.start : plan.end] = old
    return days


def _actuator_tags(name: str) -> tuple[str, str]:
    return f"F_{name}", f"S_{name}"


def _network(rng: np.random.Generator, first: int, hours: int) -> str:
    """The text of an EPANET input file that covers the warm-up and then `hours` hours from hour `first`."""
    text = re.sub(r";.*", "", data_path("batadal", "CTOWN.INP").read_text(encoding="latin-1"))
    sections = {
        name: [line.split() for line in body.splitlines() if line.strip()]
        for name, body in re.findall(r"^\[(\w+)\]([^\[]*)", text, re.MULTILINE)
        if name not in ("COORDINATES", "VERTICES", "LABELS", "BACKDROP", "END")
    }
    weeks: dict[str, list[float]] = {}
    for name, *factors in sections["PATTERNS"]:
        weeks.setdefault(name, []).extend(map(float, factors))
    clock = np.arange(first - WARM_UP_HOURS, first + hours)
    season = 1 - SEASON * np.cos(2 * np.pi * clock / (365 * 24))
    sections["PATTERNS"] = []
    for name, week in weeks.items():
        days = np.reshape(week, (7, 24))
        usual = np.take(WEEKLY_SHARE * days + (1 - WEEKLY_SHARE) * days.mean(axis=0), clock, mode="wrap")
        daily = _noise(rng, DAILY_NOISE, 0.5, len(clock) // 24 + 1).repeat(24)[: len(clock)]
        demand = usual * season * (1 + daily) * (1 + _noise(rng, HOURLY_NOISE, 0.1, len(clock)))
        sections["PATTERNS"] += [[name, f"{factor:.4f}"] for factor in demand]

    # The toolkit can give a valve's control a flow setting but not "open" or "closed", so V2 becomes a short pipe.
    valve = next(row for row in sections["VALVES"] if row[0] == "V2")
    sections["VALVES"].remove(valve)
    sections["PIPES"].append([*valve[:3], "0.1", valve[3], "140", "0", "Open"])
    sections["CONTROLS"] = [
        [f"LINK {name} {action} IF NODE {tank} {side} {level}"]
        for name, (tank, (low, high)) in CONTROLS.items()
        for action, side, level in (("OPEN", "BELOW", low), ("CLOSED", "ABOVE", high))
    ]
    sections["TIMES"].append([f"Duration {len(clock)}:00"])
    # Demand that ignores pressure would draw water from a district whose tank an attack has emptied.
    sections["OPTIONS"] += [["Demand Model PDA"], ["Minimum Pressure 0"], ["Required Pressure 10"]]
    sections["OPTIONS"] += [["Headerror 0.1"], ["Flowchange 0.5"]]
    return "".join(f"[{name}]\n" + "".join(f"{' '.join(row)}\n" for row in rows) for name, rows in sections.items())


def _noise(rng: np.random.Generator, deviation: float, correlation: float, count: int) -> np.ndarray:
    """First-order autoregressive noise."""
    return lfilter([deviation * np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=count))


@contextmanager
def _epanet(network: str) -> Iterator:
    """An open hydraulic solver. EPANET puts scratch files in the working directory, so that is changed meanwhile."""
    from wntr.epanet.toolkit import ENepanet

    # EPANET warns of low pressure and of stalled pumps at every step, and attacks are meant to cause these.
    logging.getLogger("wntr.epanet.toolkit").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("network.inp").write_text(network, encoding="latin-1")
        solver = ENepanet()
        solver.ENopen("network.inp", "network.rpt", "")
        try:
            solver.ENopenH()
            solver.ENinitH(0)
            yield solver
            solver.ENcloseH()
        finally:
            solver.ENclose()


def _run(network: str, hours: int, plan: _Plan) -> np.ndarray:
    """The true value of each tag at each whole hour after the warm-up."""
    from wntr.epanet.util import EN

    values = np.full((hours, len(TAGS)), np.nan)
    with _epanet(network) as solver:
        node, link = (solver.ENgetnodevalue, solver.ENgetnodeindex), (solver.ENgetlinkvalue, solver.ENgetlinkindex)
        sources = {"L": (*node, EN.PRESSURE), "P": (*node, EN.PRESSURE), "F": (*link, EN.FLOW), "S": (*link, EN.STATUS)}
        sensors = [(get, find(tag[2:]), int(code)) for tag in TAGS for get, find, code in [sources[tag[0]]]]

        def switch_at(name: str, levels: Levels) -> None:
            for side, level in enumerate(levels):
                number = 2 * list(CONTROLS).index(name) + side + 1
                old = solver.ENgetcontrol(number)
                # The toolkit refuses negative levels. Below one is the same as above FAR, and the other way round.
                above, level = (side, level) if level >= 0 else (1 - side, FAR)
                test = int(EN.HILEVEL if above else EN.LOWLEVEL)
                solver.ENsetcontrol(number, test, old["linkindex"], old["setting"], old["nodeindex"], level)

        seconds = -WARM_UP_HOURS * 3600
        while seconds < hours * 3600:
            row, rest = divmod(seconds, 3600)
            if not rest and row in (plan.start, plan.end):
                for name, levels in plan.levels.items():
                    switch_at(name, levels if row == plan.start else CONTROLS[name][1])
            solver.ENrunH()
            if not rest and row >= 0:
                values[row] = [get(index, code) for get, index, code in sensors]
            if not (step := solver.ENnextH()):
                break
            seconds += step
    if np.isnan(values).any():
        raise RuntimeError("EPANET did not solve every hour.")
    return values.clip(0)


def _moment(hour: int) -> datetime:
    return HISTORY_END + timedelta(hours=hour)


def _signals(first: int, values: np.ndarray) -> Signals:
    step = 3600 * SECOND
    return Signals(to_nanos(_moment(first), None) + step * np.arange(len(values), dtype=np.int64), step, TAGS, values)


def _cached(cache: Path | None, name: str, simulate: Callable[[], tuple[np.ndarray, dict]]) -> tuple[np.ndarray, dict]:
    if cache is None:
        return simulate()
    path = Path(cache) / f"{name}-{SOURCE_HASH}.npz"
    if not path.exists():
        values, facts = simulate()
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez_compressed(unfinished, values=values, facts=json.dumps(facts))
        unfinished.replace(path)
    with np.load(path, allow_pickle=False) as stored:
        return stored["values"], json.loads(stored["facts"].item())


def _summary(results: Sequence[Evaluation]) -> list[object]:
    """An attack that was missed counts as not named."""
    first = float(np.mean([result.attribution.top_1 for result in results]))
    top_three = float(np.mean([result.attribution.top_3 for result in results]))
    found, false = sum(r.attacks_found for r in results), sum(r.false_incidents for r in results)
    return [len(results), found, first, top_three, false]


def main() -> None:
    parser = argparse.ArgumentParser(description="Score the default detector on simulated control attacks.")
    parser.add_argument("--development", action="store_true", help="Use the development seeds and their history.")
    parser.add_argument(
        "--seeds",
        nargs=2,
        type=int,
        metavar=("FIRST", "LAST"),
        help="Run these seeds, both included. Development seeds get the development history.",
    )
    parser.add_argument("--cache", type=Path, default=CACHE, help="Keep simulations here (default: %(default)s).")
    options = parser.parse_args()
    seeds = DEVELOPMENT_SEEDS if options.development else TEST_SEEDS
    if options.seeds:
        seeds = range(options.seeds[0], options.seeds[1] + 1)
        if not seeds or seeds[0] < 0:
            parser.error("FIRST must be at least 0 and at most LAST.")
    development = options.development or seeds[-1] in DEVELOPMENT_SEEDS
    history = simulate_history(DEVELOPMENT_HISTORY_SEED if development else TEST_HISTORY_SEED, cache=options.cache)
    model = mainswatch.learn(history)
    groups = {(kind, covered): [] for kind in KINDS for covered in (False, True)}
    for seed in seeds:
        trial = simulate_attack(seed, cache=options.cache)
        groups[trial.kind, trial.covered].append(evaluate(model.scan(trial.signals), [trial.attack]))
    rows = [[kind, "replay" if cover else "none", *_summary(group)] for (kind, cover), group in groups.items() if group]
    rows.append(["all", "all", *_summary([result for group in groups.values() for result in group])])
    print_table(["kind", "cover", "attacks", "found", "named first", "in the top three", "false incidents"], rows)


if __name__ == "__main__":
    main()
