"""Attribution by fusion, after Neshenko, Bou-Harb and Furht. It works for any process detector."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from mainswatch.detect.protocol import Learned
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import FEED_PATTERNS, Incident, Reason, Suspect
from mainswatch.evidence.recording import Progress
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import listed
from mainswatch.explain.excerpts import Excerpt, ExcerptCutter, Judged, Replay
from mainswatch.explain.importance import belief, declared, degrees, exact_shapley, kernel_shap
from mainswatch.explain.methods import Retrial, Surrogate, largest

METHODS = ("cart", "shapley", "kernelshap")


@dataclass(frozen=True, eq=False)
class Rankings:
    """What each method makes of the candidates, which are in the order of their residuals."""

    names: list[str]
    reasons: list[Reason]
    importances: Floats
    """`METHODS` by candidates. The Shapley values are in the unit of the score."""
    score: float
    mended_score: float
    """With every candidate reading as expected."""


def fuse_incidents(learned: Learned[Any, Any], replay: Replay, scan: Scan, progress: Progress) -> tuple[Incident, ...]:
    """The scan's incidents, each naming the tags that the fusion declares, with every ranking in its `details`."""
    threshold = scan.limit or 0.0
    fused: dict[datetime, Incident] = {}
    scored = [incident for incident in scan.incidents if incident.pattern not in FEED_PATTERNS]
    for excerpt, calm in ExcerptCutter(learned, scored, threshold).cut(replay):
        progress("Explaining", len(fused) / len(scan.incidents))
        if rankings := examine(learned, excerpt, calm, threshold):
            fused[excerpt.incident.raised] = fuse(excerpt.incident, rankings)
    return tuple(
        incident if incident.pattern in FEED_PATTERNS else fused.get(incident.raised) or _unfused(incident)
        for incident in scan.incidents
    )


def examine(learned: Learned[Any, Any], excerpt: Excerpt, calm: Judged, threshold: float) -> Rankings | None:
    """None where the detector blames no tag."""
    rows = Signals.join(excerpt.parts)
    scores, _ = learned.score(rows, excerpt.memory)
    judged = Judged.of(scores)
    alarmed = (judged.times >= excerpt.raised) & (judged.total > threshold)
    own = [name not in excerpt.foreign for name in scores.assets]
    if not len(tags := largest(judged.losses[alarmed].sum(axis=0) * own)):
        return None
    retrial = Retrial.of(learned, rows, excerpt.memory, judged, alarmed, tags)
    surrogate = Surrogate.of(np.vstack([calm.losses[:, tags], retrial.losses]), np.append(calm.total, retrial.total))
    losses, game = judged.losses[alarmed][:, tags], retrial.game
    worst = np.flatnonzero(alarmed)[losses.argmax(axis=0)]
    return Rankings(
        names=[scores.assets[tag] for tag in tags],
        reasons=[scores.why(int(window), int(tag)) for window, tag in zip(worst, tags, strict=True)],
        importances=np.stack([surrogate.importance, exact_shapley(surrogate.game(losses)), kernel_shap(game)]),
        score=float(game[-1]),
        mended_score=float(game[0]),
    )


def fuse(incident: Incident, rankings: Rankings | None) -> Incident:
    if rankings is None:
        return _unfused(incident)
    beliefs = np.stack([belief(importance) for importance in rankings.importances])
    weights = degrees(beliefs)
    if not weights.any():
        return _unfused(incident)
    shares = {"fusion": weights @ beliefs, **dict(zip(METHODS, beliefs, strict=True))}
    named, suspects = declared(shares["fusion"]), []
    for place in filter(named.__getitem__, _order(shares["fusion"])):
        name, mine = rankings.names[place], {method: _short(share[place]) for method, share in shares.items()}
        reason = rankings.reasons[place]
        suspects.append(Suspect(name, mine["fusion"], reason.text, reason.pattern, {**reason.details, "shares": mine}))
    lines = {
        f"ranked_by_{method}": _line([(rankings.names[place], share[place]) for place in _order(share)])
        for method, share in shares.items()
    }
    lines["ranked_by_detector"] = _line([(suspect.name, suspect.share) for suspect in incident.assets[:5]])
    facts = {
        "candidates": rankings.names,
        "shares": {method: list(map(_short, share)) for method, share in shares.items()},
        "weights": dict(zip(METHODS, map(_short, weights), strict=True)),
        "score": _short(rankings.score),
        "mended_score": _short(rankings.mended_score),
        "kernelshap_values": list(map(_short, rankings.importances[-1])),
    }
    summary = incident.summary
    if not incident.assets or incident.assets[0].name != suspects[0].name:
        summary += f"; fusion points at {listed([suspect.name for suspect in suspects])}"
    details = {**incident.details, **lines, "fusion": facts}
    return replace(incident, summary=summary, assets=tuple(suspects), details=details)


def _unfused(incident: Incident) -> Incident:
    said = "nothing, as no tag's residual explains the score; the detector's own ranking stands"
    return replace(incident, details={**incident.details, "ranked_by_fusion": said})


def _order(shares: Floats) -> list[int]:
    return [int(place) for place in np.argsort(-np.round(shares, 9), kind="stable")]


def _line(ranking: list[tuple[str, float]]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in ranking if share >= 0.005) or "nothing"


def _short(value: float) -> float:
    return float(f"{round(float(value), 9):.4g}")
