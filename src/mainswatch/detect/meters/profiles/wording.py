"""The inspection list, in words."""

from collections.abc import Sequence

import numpy as np

from mainswatch.detect.meters.profiles.amounts import hourly_errors
from mainswatch.detect.meters.profiles.balance import Imbalance
from mainswatch.detect.meters.profiles.episodes import Episode
from mainswatch.detect.meters.profiles.features import FEATURES
from mainswatch.detect.meters.profiles.naming import LOWERED, RAISED, SILENCED
from mainswatch.detect.meters.profiles.visits import LowRuns
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.groups import Groups
from mainswatch.evidence.incident import Reason, Suspect
from mainswatch.evidence.wording import counted, listed, number

IMBALANCE = "imbalance"
NAMED_SHARE, ENRICHED = 0.4, 3.0
"""A summary names a group if it lists this share of its meters, and so many times the share that it lists elsewhere."""
_SIGNS = {
    (LOWERED, "floor"): "its lowest readings fell",
    (LOWERED, "small"): "its small readings shrank or vanished",
    (LOWERED, "level"): "its readings fell",
    (LOWERED, "idle"): "it shows no use at all",
    (RAISED, "floor"): "its lowest readings rose",
    (RAISED, "small"): "its quiet hours vanished",
    (RAISED, "level"): "its readings rose",
}


class MeterReasons:
    """What an episode says of each of its meters, as of one day. It keeps none of the episode's large arrays."""

    def __init__(self, episode: Episode, usual_use: Floats, unit: str | None) -> None:
        self._unit, self._usual_use, self._fates = unit, usual_use, episode.labelling.labels
        self._days = episode.last - episode.onset + 1
        self._errors = hourly_errors(episode)
        self._reported, self._expected = (
            x / np.maximum(episode.heard, 1) for x in (episode.reported, episode.expected)
        )
        self._mostly_heard = episode.heard > episode.days / 2
        self._signs = {label: _sign(label, episode.support.scores[label]) for label in (LOWERED, RAISED)}

    def why(self, meter: int) -> Reason:
        label = int(self._fates[meter])
        if label == SILENCED:
            return self._silence(meter)
        hourly, low = abs(float(self._errors[meter])), label == LOWERED
        amount = hourly * 24 * self._days
        text = (
            f"reads about {_quantity(hourly, self._unit)} an hour too {'low' if low else 'high'}, "
            f"{_quantity(amount, self._unit)} in {counted(self._days, 'day')}: {self._signs[label]}"
        )
        details = {
            "direction": "down" if low else "up",
            "amount": _short(amount),
            "amount_per_hour": _short(hourly),
            "reported_per_day": _short(24 * float(self._reported[meter])),
            "expected_per_day": _short(24 * float(self._expected[meter])),
            "unit": self._unit,
        }
        return Reason(text, "deductive" if low else "additive", details)

    def _silence(self, meter: int) -> Reason:
        usual = _short(24 * float(self._usual_use[meter]))
        state = "has lost many of its readings" if self._mostly_heard[meter] else "has been silent"
        text = f"{state} for {counted(self._days, 'day')}; it usually reads {_quantity(usual, self._unit)} a day"
        return Reason(text, "omission", {"direction": "silent", "expected_per_day": usual, "unit": self._unit})


def summarise(suspects: Sequence[Suspect]) -> Reason:
    """One sentence for an incident, from its inspection list."""
    groups = {way: [s for s in suspects if s.details["direction"] == way] for way in ("down", "up", "silent")}
    amounts = {way: sum(s.details.get("amount", 0.0) for s in group) for way, group in groups.items()}
    unit = suspects[0].details["unit"]
    parts = [
        f"{counted(len(groups[way]), 'meter reads', 'meters read')} too {word} "
        f"(about {_quantity(amounts[way], unit)} {verb})"
        for way, word, verb in (("down", "low", "hidden"), ("up", "high", "added"))
        if groups[way]
    ]
    if groups["silent"]:
        parts.append(f"{counted(len(groups['silent']), 'meter')} fell silent")
    most = max(groups, key=lambda way: len(groups[way]))
    balanced = most != "silent" and 4 * min(len(groups["down"]), len(groups["up"])) >= len(groups[most])
    details = {
        **{f"meters_{way}": len(group) for way, group in groups.items()},
        "hidden": _short(amounts["down"]),
        "added": _short(amounts["up"]),
        "unit": unit,
    }
    return Reason(listed(parts), "camouflage" if balanced else groups[most][0].pattern, details)


def with_groups(story: Reason, groups: Groups, named: Bools) -> Reason:
    """An incident's summary, led by the groups in which its meters lie together. Of two that overlap, the closer
    fit."""
    found, left = [], named.copy()
    while True:
        inside, sizes = groups.sums(left), np.maximum(groups.sizes, 1)
        elsewhere = (left.sum() - inside) / np.maximum(len(named) - sizes, 1)
        fits = (inside >= np.maximum(NAMED_SHARE * sizes, 2)) & (inside / sizes >= ENRICHED * elsewhere)
        if not fits.any():
            break
        found.append(groups.labels[group := int(np.where(fits, inside / (sizes + left.sum()), 0).argmax())])
        left &= ~groups.members(group)
    if not found:
        return story
    where = f"{'In' if 5 * left.sum() <= named.sum() else 'Partly in'} {listed(found, 3)}"
    return Reason(f"{where}, {story.text}", story.pattern, {**story.details, "groups": found})


def imbalance(found: Imbalance, day: int, groups: Groups, unit: str | None) -> Reason:
    amount, days = _quantity(abs(found.missing), unit), counted(day - found.onset + 1, "day")
    outcome = f"about {amount} is missing" if found.missing > 0 else f"they report about {amount} too much"
    text = (
        f"The meters of {groups.labels[found.group]} no longer add up to its bulk meter: {outcome} in {days}, with "
        f"losses of {found.losses:.0%} where {found.usual_losses:.0%} is usual"
    )
    shares = {"losses": _short(found.losses), "usual_losses": _short(found.usual_losses)}
    return Reason(
        text,
        IMBALANCE,
        {"groups": [groups.labels[found.group]], "missing": _short(found.missing), **shares, "unit": unit},
    )


def acceptance(episode: Episode, day: int) -> str:
    return (
        f"The new readings of {counted(int(episode.labelling.named.sum()), 'meter')} have lasted "
        f"{counted(day - episode.onset + 1, 'day')}, and are now taken as normal."
    )


def visit(name: str, share: float, runs: LowRuns, meter: int, unit: str | None) -> Suspect:
    days, usual = int(runs.days[meter]), 24 * float(runs.usual[0, meter])
    reported = 24 * float(runs.reported[meter]) / days
    what, pattern = (
        ("nothing", "no use") if reported < usual / 100 else (f"{reported / usual:.0%} of its usual use", "low use")
    )
    amount = (usual - reported) * days
    details = {
        "days": days,
        "amount": _short(amount),
        "reported_per_day": _short(reported),
        "expected_per_day": _short(usual),
    }
    why = f"has read {what} on {counted(days, 'day')}, which is about {_quantity(amount, unit)} too little"
    return Suspect(name, float(f"{share:.3g}"), why, pattern, {**details, "unit": unit})


def _quantity(value: float, unit: str | None) -> str:
    return f"{number(float(f'{value:.2g}'))} {unit or 'units'}"


def _sign(label: int, support: Floats) -> str:
    """The feature that showed the attack best, and its hours if they stand out from the rest of the day."""
    best = FEATURES[int(np.argmax(support))]
    text = _SIGNS.get((label, best.measure), "its readings changed")
    whole = max(score for score, feature in zip(support, FEATURES, strict=True) if feature.hour is None)
    if best.hour is None or support.max() < 1.3 * whole:
        return text
    until = (best.hour + (3 if best.measure == "floor" else 6)) % 24
    return f"{text}, most clearly from {best.hour:02}:00 to {until:02}:00"


def _short(value: float) -> float:
    return float(f"{value:.4g}") if np.isfinite(value) else 0.0
