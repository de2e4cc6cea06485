"""Summing up each asset's blame over an incident, and ranking the assets by it."""

from dataclasses import dataclass

import numpy as np

from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.incident import Reason, Suspect
from mainswatch.evidence.scores import AlarmRules, Scores, SparseScores
from mainswatch.incidents.recovery import Activity


@dataclass
class Blame:
    """One asset's part in an incident so far, and the reason at its worst moment."""

    total: float
    peak: float
    reason: Reason
    deviation: float = 0.0
    """The furthest that it has read from what was expected, where the detector says."""
    activity: Activity = Activity()  # noqa: RUF009


def weigh(scores: Scores, cells: SparseScores) -> tuple[Floats, Floats]:
    """What each cell adds to its asset's `Blame.total`, and what it stands at for `Blame.peak`."""
    if scores.cause_weights is None:
        return cells.values.astype(np.float64), cells.values.astype(np.float64)
    weighted = scores.cause_weights[cells.windows, cells.assets].astype(np.float64)
    return weighted, weighted * scores.total[cells.windows]


def deviations(scores: Scores, cells: SparseScores) -> Floats:
    if scores.observed is None or scores.expected is None:
        return np.zeros(len(cells.values))
    places = cells.windows, cells.assets
    observed, expected = scores.observed[places].astype(np.float64), scores.expected[places]
    known = np.isfinite(observed) & np.isfinite(expected)
    return np.abs(np.subtract(observed, expected, out=np.zeros(len(known)), where=known))


def tally(
    blamed: dict[str, Blame],
    scores: Scores,
    cells: SparseScores,
    most: int | None = None,
    raised: int = 0,
    half_life: int | None = None,
) -> None:
    """Add `cells` to the blame of at most `most` assets. With a `half_life`, blame counts less the later it comes."""
    weighted, strength = weigh(scores, cells)
    apart = deviations(scores, cells)
    if half_life:
        weighted = weighted / (1 + (scores.times[cells.windows] - raised) / half_life)
    order = np.argsort(cells.assets, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(cells.assets[order])) + 1) if len(order) else []
    groups.sort(key=lambda group: (cells.windows[group[0]], scores.assets[cells.assets[group[0]]]))
    for group in groups:
        worst = group[np.argmax(strength[group])]
        window, asset, peak = int(cells.windows[worst]), int(cells.assets[worst]), float(strength[worst])
        total, furthest = float(weighted[group].sum()), float(apart[group].max())
        if known := blamed.get(scores.assets[asset]):
            known.total, known.deviation = known.total + total, max(known.deviation, furthest)
            if peak > known.peak:
                known.peak, known.reason = peak, scores.why(window, asset)
        elif most is None or len(blamed) < most:
            known = blamed[scores.assets[asset]] = Blame(total, peak, scores.why(window, asset), furthest)
        if known and most and scores.observed is not None:
            known.activity = known.activity.after(scores.times[cells.windows[group]], cells.values[group], apart[group])


def ranked_suspects(blamed: dict[str, Blame], rules: AlarmRules) -> tuple[Suspect, ...]:
    whole = sum(blame.total for blame in blamed.values())
    # Rounded, so that the order of summing cannot break a tie.
    ranked = sorted(blamed.items(), key=lambda item: (-round(item[1].total / whole, 9), item[0]))
    if rules.naming == "summed":
        rest = [item for item in ranked[1 : rules.most_assets] if item[1].total >= rules.least_share * whole]
        ranked = ranked[:1] + rest
    return tuple(
        Suspect(name, _share(blame.total / whole), blame.reason.text, blame.reason.pattern, blame.reason.details)
        for name, blame in ranked
    )


def _share(fraction: float) -> float:
    return float(f"{round(fraction, 9):.3g}")
