"""A one-class support vector machine with a Gaussian kernel, on standardised window features."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from mainswatch.detect.network.baselines.feature_sample import sample_features
from mainswatch.detect.network.baselines.features import FEATURES
from mainswatch.detect.network.baselines.judging import BRIDGE, Ground, LearnedBaseline
from mainswatch.detect.network.windows import WindowLength
from mainswatch.detect.protocol import Detector, Fit, TrainingSet
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import parse_duration
from mainswatch.evidence.scores import AlarmRules
from mainswatch.evidence.traffic import Traffic

BOUNDARY = 1.0
"""The score of a window on the machine's own boundary."""
MOST_ROWS = 5000
"""Fitting takes time by the square of this."""
_BATCH = 2**20


@dataclass(frozen=True, eq=False)
class LearnedOcsvm(LearnedBaseline):
    vectors: Floats
    weights: Floats
    """The dual coefficients over the offset, so that the kernel sum is 1 on the boundary."""
    gamma: float

    rules = AlarmRules(BRIDGE, floor=BOUNDARY)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vectors.shape != (self.weights.size, len(FEATURES)) or self.weights.ndim != 1 or not self.weights.size:
            raise ValueError("the support vectors and their weights do not fit together")
        positive = np.append(self.weights, self.gamma)
        if not ((np.abs(self.vectors) < 1e18).all() and ((positive > 0) & (positive < 1e18)).all()):
            raise ValueError("the support vectors are not valid numbers")

    def judge(self, rows: Floats) -> Floats:
        """1 - log(kernel sum). Unlike the decision function, that keeps rising far from the boundary."""
        points, total = self.ground.standardised(rows), np.empty(len(rows))
        batch = max(_BATCH // len(self.weights), 1)
        for first in range(0, len(points), batch):
            terms = self._log_terms(points[first : first + batch])
            top = terms.max(axis=1)
            total[first : first + batch] = BOUNDARY - top - np.log(np.exp(terms - top[:, None]).sum(axis=1))
        return np.maximum(total, 0)

    def sway(self, row: Floats) -> Floats:
        point = self.ground.standardised(row)
        squares: Floats = (point - self.vectors[self._log_terms(point[None]).argmax()]) ** 2
        return squares

    def _log_terms(self, points: Floats) -> Floats:
        squares = (points**2).sum(axis=1)[:, None] - 2 * points @ self.vectors.T + (self.vectors**2).sum(axis=1)
        terms: Floats = np.log(self.weights) - self.gamma * squares
        return terms


class Ocsvm(Detector[Traffic]):
    """The paper's one-class SVM baseline."""

    name: ClassVar[str] = "ocsvm"
    kind: ClassVar[Kind] = "network"
    learned_type = LearnedOcsvm

    window: WindowLength = Field("1s", description="The time that one row of features sums up.")
    nu: float = Field(0.01, ge=1e-4, le=0.5, description="The share of normal windows left outside the boundary.")
    gamma: float = Field(
        1 / len(FEATURES), ge=1e-6, le=1e3, description="How fast the kernel falls with the squared distance."
    )

    def fit(self, training_set: TrainingSet[Traffic]) -> Fit:
        seen = sample_features(training_set, parse_duration(self.window))
        training_set.progress("Fitting the machine", None)
        learned = self.fit_rows(seen.ground, seen.rows)
        calibration = seen.held_out(lambda part: self.fit_rows(seen.ground, seen.rows[part]).judge)
        return Fit(learned, calibration, learned.start(), seen.warnings)

    def fit_rows(self, ground: Ground, rows: Floats) -> LearnedOcsvm:
        from sklearn.svm import OneClassSVM

        if len(rows) > MOST_ROWS:
            rows = np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False)
        machine = OneClassSVM(nu=self.nu, gamma=self.gamma).fit(ground.standardised(rows))
        return LearnedOcsvm(ground, machine.support_vectors_, machine.dual_coef_[0] / machine.offset_[0], self.gamma)
