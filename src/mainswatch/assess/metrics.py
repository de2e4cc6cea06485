"""A scan against an attack list. An incident counts from `raised` to `end`, and nothing is point-adjusted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import fmean

import numpy as np

from mainswatch.assess.etapr import etapr
from mainswatch.assess.spans import lengths, merged, overlaps
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.clock import SECOND, to_nanos
from mainswatch.evidence.incident import Attack, Incident
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import counted


@dataclass(frozen=True)
class Naming:
    """How well a ranked list names the attacked assets. `rank` is that of the first one named, from 1."""

    rank: int | None
    precision: float
    recall: float
    f1: float

    @classmethod
    def of(cls, named: Sequence[str], attacked: Sequence[str]) -> "Naming":
        truth = set(map(asset_key, attacked))
        hits = [place for place, name in enumerate(named, 1) if asset_key(name) in truth]
        precision, recall = _ratio(len(hits), len(named)), _ratio(len(hits), len(truth))
        return cls(hits[0] if hits else None, precision, recall, f1_of(precision, recall))


@dataclass(frozen=True)
class AttackOutcome:
    """What became of one attack. Its `incident` is the one that covers most of it."""

    attack: Attack
    incident: Incident | None
    delay_seconds: float | None
    recall: float
    naming: Naming | None
    """None where the attack list names no assets."""


@dataclass(frozen=True)
class Attribution:
    """Means over the attacks whose assets are listed. A missed attack counts as zero."""

    attacks: int
    top_1: float
    top_3: float
    top_5: float
    precision: float
    recall: float
    f1: float

    @classmethod
    def of(cls, namings: Sequence[Naming]) -> "Attribution":
        top_1, top_3, top_5 = (fmean(n.rank is not None and n.rank <= k for n in namings) for k in (1, 3, 5))
        precision, recall, f1 = np.mean([(n.precision, n.recall, n.f1) for n in namings], axis=0).tolist()
        return cls(len(namings), top_1, top_3, top_5, precision, recall, f1)


@dataclass(frozen=True)
class Evaluation:
    """Precision, recall, specificity and F1 count windows. `s` is the BATADAL competition's score."""

    precision: float
    recall: float
    specificity: float
    f1: float
    attacks: int
    attacks_found: int
    mean_delay_seconds: float | None
    incidents: int
    false_incidents: int
    seconds_between_false_alarms: float | None
    s: float | None
    s_ttd: float | None
    s_clf: float | None
    etap: float
    etar: float
    etaf1: float
    attribution: Attribution | None
    outcomes: tuple[AttackOutcome, ...]
    warnings: tuple[str, ...]


def f1_of(precision: float, recall: float) -> float:
    return _ratio(2 * precision * recall, precision + recall)


def evaluate(scan: Scan, attacks: Sequence[Attack]) -> Evaluation:
    """Score `scan`. A window is attacked if any of it is, and attacks outside the scanned time are left out."""
    windows = _ScanWindows(scan)
    inside = [attack for attack in attacks if np.diff(windows.span(attack.start, attack.end))[0] > 0]
    attack_spans = [windows.span(attack.start, attack.end) for attack in inside]
    alarm_spans = [windows.span(incident.raised, incident.end) for incident in scan.incidents]
    attacked, alarmed = merged(attack_spans), merged(alarm_spans)
    each_attack, each_alarm = (np.array(s, dtype=np.int64).reshape(-1, 2) for s in (attack_spans, alarm_spans))
    shared = overlaps(each_attack, each_alarm)
    covered = overlaps(each_attack, alarmed).sum(axis=1) / lengths(each_attack)
    outcomes = tuple(
        _outcome(attack, row.tolist(), float(share), scan.incidents, windows)
        for attack, row, share in zip(inside, shared, covered, strict=True)
    )

    hits, positives, alarms = (int(x.sum()) for x in (overlaps(attacked, alarmed), lengths(attacked), lengths(alarmed)))
    negatives = windows.count - positives
    precision, recall = _ratio(hits, alarms), _ratio(hits, positives)
    specificity = 1 - _ratio(alarms - hits, negatives)
    false_incidents = int((~shared.any(axis=0)).sum())
    delays = [outcome.delay_seconds for outcome in outcomes if outcome.delay_seconds is not None]
    durations = lengths(each_attack) * scan.step_seconds
    lateness = [1 if o.delay_seconds is None else o.delay_seconds / d for o, d in zip(outcomes, durations, strict=True)]
    s_ttd, s_clf = 1 - fmean(lateness or [1]), (recall + specificity) / 2
    etap, etar = etapr(attacked, alarmed)
    namings = [outcome.naming for outcome in outcomes if outcome.naming]
    return Evaluation(
        precision=precision,
        recall=recall,
        specificity=specificity,
        f1=f1_of(precision, recall),
        attacks=len(inside),
        attacks_found=len(delays),
        mean_delay_seconds=fmean(delays) if delays else None,
        incidents=len(scan.incidents),
        false_incidents=false_incidents,
        seconds_between_false_alarms=negatives * scan.step_seconds / false_incidents if false_incidents else None,
        s=(s_ttd + s_clf) / 2 if inside else None,
        s_ttd=s_ttd if inside else None,
        s_clf=s_clf if inside else None,
        etap=etap,
        etar=etar,
        etaf1=f1_of(etap, etar),
        attribution=Attribution.of(namings) if namings else None,
        outcomes=outcomes,
        warnings=tuple(_warnings(scan, attacks, len(attacks) - len(inside))),
    )


def _warnings(scan: Scan, attacks: Sequence[Attack], outside: int) -> Iterator[str]:
    if outside:
        yield f"Left out {counted(outside, 'attack')} outside the scanned time."
    if not scan.start.tzinfo and any(attack.start.tzinfo for attack in attacks):
        yield (
            "The attack list's times have a zone and the scan's have none, so their clocks were taken to agree. "
            "If they do not, scan with --timezone."
        )


class _ScanWindows:
    """Numbers a scan's windows from zero. A time without a zone is read on the scan's clock."""

    def __init__(self, scan: Scan) -> None:
        moments = [scan.start, scan.end, *(moment for found in scan.incidents for moment in (found.raised, found.end))]
        self._zoned = [moment for moment in moments if moment.tzinfo] if scan.start.tzinfo else []
        self._step = round(scan.step_seconds * SECOND)
        self._start = self.nanos(scan.start)
        self.count = -((self._start - self.nanos(scan.end)) // self._step)

    def nanos(self, moment: datetime) -> int:
        if self._zoned and not moment.tzinfo:
            # A scan's times carry offsets and no zone's name. Where clocks changed, the nearest time knows best.
            nearest = min(self._zoned, key=lambda known: abs(known.replace(tzinfo=None) - moment))
            moment = moment.replace(tzinfo=nearest.tzinfo)
        return to_nanos(moment, "UTC" if self._zoned else None)

    def span(self, start: datetime, end: datetime) -> tuple[int, int]:
        first, last = (self.nanos(start) - self._start) // self._step, -((self._start - self.nanos(end)) // self._step)
        return min(max(first, 0), self.count), min(max(last, 0), self.count)

    def seconds_from(self, start: datetime, moment: datetime) -> float:
        return max(self.nanos(moment) - max(self.nanos(start), self._start), 0) / SECOND


def _outcome(
    attack: Attack, shared: list[int], recall: float, incidents: Sequence[Incident], windows: _ScanWindows
) -> AttackOutcome:
    touching = [incident for incident, count in zip(incidents, shared, strict=True) if count]
    main = incidents[shared.index(max(shared))] if touching else None
    delay = min((windows.seconds_from(attack.start, incident.raised) for incident in touching), default=None)
    named = [asset.name for asset in main.assets] if main else []
    return AttackOutcome(attack, main, delay, recall, Naming.of(named, attack.assets) if attack.assets else None)


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
