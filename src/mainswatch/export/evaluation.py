"""An evaluation as JSON and as text."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from mainswatch.assess.metrics import AttackOutcome, Evaluation
from mainswatch.evidence.clock import SECOND, describe_duration
from mainswatch.export.documents import SCHEMA
from mainswatch.export.text import columns, show_time


def evaluation_document(evaluation: Evaluation) -> dict[str, Any]:
    outcomes = [
        {
            "start": outcome.attack.start.isoformat(),
            "end": outcome.attack.end.isoformat(),
            "description": outcome.attack.description,
            "found": outcome.incident is not None,
            "incident": outcome.incident.id if outcome.incident else None,
            "delay_seconds": outcome.delay_seconds,
            "recall": outcome.recall,
            "naming": asdict(outcome.naming) if outcome.naming else None,
        }
        for outcome in evaluation.outcomes
    ]
    return {"schema": SCHEMA, **asdict(replace(evaluation, outcomes=())), "outcomes": outcomes}


def evaluation_lines(result: Evaluation) -> Iterator[str]:
    delay, between = result.mean_delay_seconds, result.seconds_between_false_alarms
    facts = {
        "Attacks found": f"{result.attacks_found} of {result.attacks}"
        + ("" if delay is None else f", after {_time(delay)} on average" if delay else ", without delay"),
        "False incidents": f"{result.false_incidents} of {result.incidents}"
        + (f", one in {_time(between)} of normal time" if between else ""),
        "Windows": f"precision {result.precision:.3f}, recall {result.recall:.3f}, "
        f"specificity {result.specificity:.3f}, F1 {result.f1:.3f}",
        "eTaPR": f"precision {result.etap:.3f}, recall {result.etar:.3f}, F1 {result.etaf1:.3f}",
    }
    if result.s is not None:
        facts["BATADAL's S"] = f"{result.s:.3f} (time to detect {result.s_ttd:.3f}, classification {result.s_clf:.3f})"
    if named := result.attribution:
        facts["Attribution"] = (
            f"top 1 {named.top_1:.0%}, top 3 {named.top_3:.0%}, top 5 {named.top_5:.0%}, "
            f"precision {named.precision:.3f}, recall {named.recall:.3f}, F1 {named.f1:.3f}"
        )
    yield from (f"{label:17}{fact}\n" for label, fact in facts.items())
    if result.outcomes:
        yield "\n"
        header = ["attack from", "until", "incident", "delay", "recall", "asset rank", "description"]
        yield from columns(header, [_row(outcome) for outcome in result.outcomes])


def _row(outcome: AttackOutcome) -> list[object]:
    return [
        show_time(outcome.attack.start),
        show_time(outcome.attack.end),
        outcome.incident.id if outcome.incident else "missed",
        "-" if outcome.delay_seconds is None else _time(outcome.delay_seconds),
        f"{outcome.recall:.2f}",
        (outcome.naming and outcome.naming.rank) or "-",
        outcome.attack.description,
    ]


def _time(seconds: float) -> str:
    return describe_duration(seconds * SECOND) if seconds else "none"
