"""A drill on a plant's history."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import fmean, median
from typing import Any

import numpy as np

from mainswatch.assess.drill.plan import Cell, DrillPlan, DrillResult, ResultTable, flattery
from mainswatch.assess.metrics import AttackOutcome, Attribution, evaluate
from mainswatch.assess.planted.process import ATTACKS, FEWEST_ROWS, lengths_in, plant_attack
from mainswatch.errors import InputError
from mainswatch.evidence.clock import DAY, SECOND, describe_duration, to_nanos
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Attack
from mainswatch.evidence.recording import Progress, Recording
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import counted, listed
from mainswatch.model.model import Model

ENOUGH_TIME, ENOUGH_READINGS, MOST_READINGS = 30 * DAY, 500_000, 5_000_000
"""A drill scans its data once for every attack, so it takes from the start of it only what is enough in time and in
readings, and never more than the most."""
LEAST_ROWS = 1000
_TRIES = 20

Scanning = Callable[[Signals], Scan]


def drill(model: Model, recording: Recording[Any], plan: DrillPlan, progress: Progress) -> DrillResult:
    attacks = plan.chosen(ATTACKS)
    signals = _head(recording, plan.length)

    def scan(planted: Signals) -> Scan:
        return model.scan(replace(Recording.of(planted), label=recording.label), false_alarms=plan.false_alarms)

    clean = scan(signals)
    known = signals.select(model.assets)
    if any(ignored := [guard.ignored for guard in model.coverage]):  # a tag without readings takes no attack
        known = replace(known, values=np.where(ignored, np.nan, known.values))
    lengths = (plan.length, plan.length) if plan.length else lengths_in(known)
    lasting = " to ".join(dict.fromkeys(describe_duration(max(time, FEWEST_ROWS * known.step)) for time in lengths))
    rows, impossible = [], []
    for place, attack in enumerate(attacks):
        outcomes = []
        for outcome in trials(scan, known, clean, attack, plan.runs, plan.seed, lengths):
            outcomes.append(outcome)
            progress("Planting attacks", (place + len(outcomes) / plan.runs) / len(attacks))
        if outcomes:
            rows.append({"attack": attack, **summarise(outcomes)})
        else:
            impossible.append(attack)
    if not rows:
        raise InputError(
            f"{recording.label}: there is no room to plant {listed(impossible)} attacks of {lasting}. A drill "
            "needs tags that vary, and over three times that much data that raises no alarm. Give more data, or a "
            "shorter --length."
        )
    span = describe_duration(signals.end - signals.start)
    notes = [
        f"The attacks are planted, each for {lasting} on one random tag in {span} of this data, where it raised no "
        f"alarm. As it is, that data raises {counted(len(clean.incidents), 'incident')}."
    ]
    if impossible:
        notes.append(f"No tag could take these attacks: {listed(impossible)}.")
    notes += [*clean.warnings, *flattery(model.model_state.origin, signals)]
    return DrillResult([ResultTable("Planted attacks", rows)], notes)


def trials(
    scan: Scanning,
    signals: Signals,
    clean: Scan,
    attack: str,
    runs: int,
    seed: int,
    lengths: tuple[int, int] | None = None,
) -> Iterator[AttackOutcome]:
    """Plant `attack` `runs` times, never where the `clean` scan alarms, and give what became of each."""
    for run in range(runs):
        random = np.random.default_rng([seed, ATTACKS.index(attack), run])
        for _ in range(_TRIES):
            if (planted := plant_attack(signals, attack, random, lengths)) is None:
                break
            if not _alarms_during(clean, planted[1]):
                yield evaluate(scan(planted[0]), [planted[1]]).outcomes[0]
                break


def summarise(outcomes: list[AttackOutcome]) -> dict[str, Cell]:
    delays = [outcome.delay_seconds for outcome in outcomes if outcome.delay_seconds is not None]
    named = Attribution.of([outcome.naming for outcome in outcomes if outcome.naming])
    return {
        "runs": len(outcomes),
        "share_found": len(delays) / len(outcomes),
        "median_delay_seconds": median(delays) if delays else None,
        "share_of_time_alarmed": fmean(outcome.recall for outcome in outcomes),
        "share_named_first": named.top_1,
        "share_named_in_top_3": named.top_3,
    }


def _alarms_during(scan: Scan, attack: Attack) -> bool:
    start, end = to_nanos(attack.start, "UTC") - round(scan.step_seconds * SECOND), to_nanos(attack.end, "UTC")
    return any(to_nanos(i.raised, "UTC") < end and to_nanos(i.end, "UTC") > start for i in scan.incidents)


def _head(recording: Recording[Signals], length: int | None) -> Signals:
    chunks: list[Signals] = []
    for chunk in recording:
        enough = max(ENOUGH_TIME // chunk.step, ENOUGH_READINGS // len(chunk.names), 4 * (length or 0) // chunk.step)
        room = max(min(enough, MOST_READINGS // len(chunk.names)), LEAST_ROWS) - sum(map(len, chunks))
        chunks.append(chunk.rows(slice(room)))
        if len(chunk) >= room:
            break
    return Signals.join(chunks)
