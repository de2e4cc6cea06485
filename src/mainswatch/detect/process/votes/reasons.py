"""Sentences on what moved: a tag's level, its fluctuation, or its time above the mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.votes.features import ABOVE, AVERAGE, FEATURES, FLUCTUATION, VALUE, FeatureExtractor
from mainswatch.detect.process.votes.norms import FeatureNorms
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.clock import describe_duration
from mainswatch.evidence.incident import Reason, Suspect
from mainswatch.evidence.wording import counted, number

_MOVED = {VALUE: "level", AVERAGE: "level", FLUCTUATION: "fluctuation", ABOVE: "time above the mean"}


@dataclass(frozen=True, eq=False)
class VoteReasons:
    """One tag in one window: each feature's value, its p-value and its weight in the score."""

    extractor: FeatureExtractor
    norms: FeatureNorms
    step: int
    p_min: float
    tag: int
    values: Floats
    p: Floats
    weights: Floats

    def reason(self) -> Reason:
        heaviest = np.argsort(-np.round(self.weights, 6), kind="stable").tolist()
        ranked = [feature for feature in heaviest if self.weights[feature] > 0] or [VALUE]
        voting = [feature for feature in ranked if self.p[feature] < self.p_min]
        if AVERAGE in voting and VALUE in voting:
            voting.remove(VALUE)
        leading = (voting or ranked)[0]
        text = "; ".join(map(self._clause, voting)) or self._aside(leading)
        known = {name: float(f"{p:.3g}") for name, p in zip(FEATURES, self.p, strict=True) if np.isfinite(p)}
        return Reason(text, f"unusual {_MOVED[leading]}", {"p_values": known})

    def _aside(self, feature: int) -> str:
        """For a feature that counts without voting now: its votes are still decaying, or CART split on it."""
        now = f" (now p = {self.p[feature]:.2g})" if np.isfinite(self.p[feature]) else ""
        return f"its {_MOVED[feature]} adds to the score{now}"

    def _clause(self, feature: int) -> str:
        value, usual = float(self.values[feature]), float(self.norms.mean[feature, self.tag])
        lead = f"{_MOVED[feature]} {'rose' if value > usual else 'fell'}"
        span = describe_duration(self.extractor.window * self.step)
        odds = f"p = {self.p[feature]:.1g}" if self.p[feature] >= 1e-9 else "p < 1e-09"
        if feature == ABOVE:
            return f"{lead}: {value:.0%} of {span}, usually {usual:.0%} ({odds})"
        standard = self.extractor.standard
        shift = 0 if feature == FLUCTUATION else standard.mean[self.tag]
        value, usual = (round(x, 6) * standard.scale[self.tag] + shift for x in (value, usual))
        now, normally = number(value, usual), number(usual, value)
        told = {VALUE: now, AVERAGE: f"averaged {now} over {span}", FLUCTUATION: f"moved by {now} in {span}"}
        return f"{lead}: {told[feature]}, usually {normally} ({odds})"


def summary(suspects: Sequence[Suspect]) -> Reason:
    first, others = suspects[0], len(suspects) - 1
    rest = f", and {counted(others, 'more tag')} voted" if others else ""
    return Reason(f"{first.name} showed an {first.pattern}{rest}", first.pattern)
