"""A drill on a network's captures. The attacks are planted in memory, and at most written to files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np

from mainswatch.assess.drill.plan import Cell, DrillPlan, DrillResult, ResultTable, flattery
from mainswatch.assess.drill.trials import earned
from mainswatch.assess.planted.lists import write_attacks
from mainswatch.assess.planted.network import ATTACKS, LONGEST, PlantedTraffic, plant
from mainswatch.assess.planted.pcap import write_pcap
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Times
from mainswatch.evidence.clock import MINUTE, SECOND, describe_duration, to_nanos
from mainswatch.evidence.incident import Incident
from mainswatch.evidence.recording import Progress, Recording
from mainswatch.evidence.traffic import Traffic
from mainswatch.evidence.wording import counted, listed
from mainswatch.model.model import Model
from mainswatch.model.scanner import Scanner, Step

MOST_PACKETS = 500_000
"""A drill takes only this much from the start of its data."""
WARM_UP = MINUTE
"""No attack starts sooner, unless that is over a quarter of the data."""
GRACE = 10 * SECOND
"""An alarm up to this long after an attack's last packet still finds it."""


@dataclass(frozen=True)
class NetworkOutcome:
    delay: float | None
    """Seconds from the attack's first packet to the end of the first window that it alarmed. None if missed."""
    named: bool = False
    """Whether the attacker or the victim is among that incident's top two assets."""
    pattern: str | None = None


def drill(model: Model, recording: Recording[Any], plan: DrillPlan, progress: Progress) -> DrillResult:
    kinds, traffic = plan.chosen(ATTACKS), _head(recording)
    if plan.keep:
        _make_folder(plan.keep)
    trials = NetworkTrials(model, traffic, plan.runs, plan.seed, plan.false_alarms)
    rows, impossible, kept = [], [], []
    for place, kind in enumerate(kinds):
        outcomes: list[NetworkOutcome] = []
        for planted, outcome in trials.run(kind):
            outcomes.append(outcome)
            if plan.keep:
                name = f"{kind}-{len(outcomes):02}.pcap"
                write_pcap(plan.keep / name, planted.traffic.between(planted.start - WARM_UP, planted.end + WARM_UP))
                kept.append(replace(planted.attack, description=name))
            progress("Planting attacks", (place + len(outcomes) / plan.runs) / len(kinds))
        if outcomes:
            rows.append({"attack": kind, **_summarise(outcomes)})
        else:
            impossible.append(kind)
    if not rows:
        raise InputError(
            f"{recording.label}: there is no link to plant {listed(impossible)} attacks on. Drill on a longer "
            "capture, in which hosts talk to each other."
        )
    notes = [
        f"The attacks are planted, between known hosts, in {describe_duration(traffic.end - traffic.start)} of this "
        f"traffic. Nothing was sent. As it is, that traffic raises {counted(trials.incidents, 'incident')}; "
        "an alarm close to one of those earns nothing."
    ]
    if impossible:
        notes.append(f"No link could take these attacks: {listed(impossible, len(ATTACKS))}.")
    notes += flattery(model.model_state.origin, traffic)
    if plan.keep:
        write_attacks(plan.keep / "attacks.csv", kept)
        notes.append(f"The folder of --keep holds {counted(len(kept), 'capture')}, and attacks.csv lists them.")
    return DrillResult([ResultTable("Planted attacks", rows)], notes)


class NetworkTrials:
    """A model, clean traffic, and `runs` moments spread over it. Each attack goes on from the clean scan there."""

    def __init__(self, model: Model, traffic: Traffic, runs: int, seed: int, false_alarms: str | None = None) -> None:
        self._model_state, self._false_alarms, self._traffic, self._seed = (
            model.model_state,
            false_alarms,
            traffic,
            seed,
        )
        self._starts = _spread(traffic, runs, np.random.default_rng(seed)).tolist()
        scanner, since, steps = Scanner(model.model_state, false_alarms), traffic.start, []
        self._threshold, self._checkpoints = scanner.tracker.threshold, []
        for start in self._starts:
            steps.append(scanner.feed(traffic.between(since, start)))
            self._checkpoints.append(scanner.checkpoint())
            since = start
        steps += [scanner.feed(traffic.between(since, traffic.end)), scanner.finish()]
        self._clean = self._alarms(steps)
        self.incidents = sum(len(step.closed) for step in steps)

    def run(self, kind: str) -> Iterator[tuple[PlantedTraffic, NetworkOutcome]]:
        """Plant `kind` at each moment that lends itself to it."""
        for run, (start, checkpoint) in enumerate(zip(self._starts, self._checkpoints, strict=True)):
            if planted := plant(self._traffic, kind, start, seed=self._seed * len(self._starts) + run):
                scanner = Scanner(self._model_state, self._false_alarms)
                scanner.resume(checkpoint)
                # Going on a little past the grace keeps a last window that is cut short from counting.
                steps = [scanner.feed(planted.traffic.between(start, planted.end + GRACE + MINUTE)), scanner.finish()]
                yield planted, self._outcome(planted, steps)

    def _alarms(self, steps: Sequence[Step]) -> Times:
        alarms = [step.scores.times[step.scores.total > self._threshold] for step in steps if step.scores]
        return np.concatenate([np.empty(0, np.int64), *alarms])

    def _outcome(self, planted: PlantedTraffic, steps: Sequence[Step]) -> NetworkOutcome:
        alarms, learned = self._alarms(steps), self._model_state.learned
        during = (alarms + learned.step > planted.start) & (alarms < planted.end + GRACE)
        hits = alarms[earned(alarms, during, self._clean, learned.step + learned.rules.bridge)]
        if not len(hits):
            return NetworkOutcome(None)
        incident = _finder([incident for step in steps for incident in step.closed], int(hits[0]))
        named = {host for asset in incident.assets[:2] for host in asset.name.split(">")}
        delay = (int(hits[0]) + learned.step - planted.start) / SECOND
        return NetworkOutcome(delay, not named.isdisjoint(planted.hosts), incident.pattern)


def _finder(incidents: Sequence[Incident], hit: int) -> Incident:
    return next(incident for incident in incidents if to_nanos(incident.end, "UTC") > hit)


def _spread(traffic: Traffic, runs: int, rng: np.random.Generator) -> Times:
    """A moment in each of `runs` equal shares of the packets, so that none falls where nobody was listening."""
    quarter = (traffic.end - traffic.start) // 4
    room = traffic.between(traffic.start + min(WARM_UP, quarter), traffic.end - min(LONGEST + GRACE, 2 * quarter))
    if not len(room):
        return np.empty(0, np.int64)
    rows = ((np.arange(runs) + rng.random(runs)) * len(room) / runs).astype(np.int64)
    starts: Times = np.sort(np.minimum(room.times[rows] + rng.integers(0, GRACE, runs), room.end))
    return starts


def _summarise(outcomes: Sequence[NetworkOutcome]) -> dict[str, Cell]:
    found = [outcome for outcome in outcomes if outcome.delay is not None]
    patterns = [outcome.pattern for outcome in found if outcome.pattern]
    return {
        "runs": len(outcomes),
        "share_found": len(found) / len(outcomes),
        "median_delay_seconds": median(outcome.delay or 0.0 for outcome in found) if found else None,
        "share_named_in_top_2": fmean(outcome.named for outcome in found) if found else None,
        "usually_called": max(patterns, key=patterns.count, default=None),
    }


def _head(recording: Recording[Traffic]) -> Traffic:
    chunks: list[Traffic] = []
    for chunk in recording:
        room = MOST_PACKETS - sum(map(len, chunks))
        chunks.append(chunk if len(chunk) <= room else chunk.between(chunk.start, int(chunk.times[room])))
        if len(chunk) >= room:
            break
    return Traffic.join(chunks)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = any(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}. Give --keep another folder.") from error
    if taken:
        raise InputError(f"{folder}: this folder is not empty, and files might be replaced. Give --keep a new one.")
