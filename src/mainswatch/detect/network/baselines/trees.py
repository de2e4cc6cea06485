"""A decision tree and a random forest that tell attacked windows from normal ones by their features."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from mainswatch.detect.network.baselines.feature_sample import FeatureSample, sample_features
from mainswatch.detect.network.baselines.features import FEATURES
from mainswatch.detect.network.baselines.judging import BRIDGE, LearnedBaseline
from mainswatch.detect.network.windows import WindowLength
from mainswatch.detect.protocol import Detector, Fit, TrainingSet
from mainswatch.detect.trees import TreeArrays
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import parse_duration, to_iso
from mainswatch.evidence.scores import AlarmRules
from mainswatch.evidence.traffic import Traffic

MAJORITY = 0.5


@dataclass(frozen=True, eq=False)
class LearnedTrees(LearnedBaseline):
    trees: tuple[TreeArrays, ...]

    rules = AlarmRules(BRIDGE, threshold=MAJORITY)

    def __post_init__(self) -> None:
        super().__post_init__()
        if {tree.width for tree in self.trees} != {len(FEATURES)}:
            raise ValueError("the trees are not trees of window features")

    def judge(self, rows: Floats) -> Floats:
        """The probability of an attack."""
        mean: Floats = sum((tree.predict(rows) for tree in self.trees), np.zeros(len(rows))) / len(self.trees)
        return mean.clip(0, 1)

    def sway(self, row: Floats) -> Floats:
        moved: Floats = np.sum([tree.contributions(row[None])[0] for tree in self.trees], axis=0)
        return moved


class _Classifier(Detector[Traffic]):
    kind: ClassVar[Kind] = "network"
    truth: ClassVar[str] = "required"
    learned_type = LearnedTrees

    window: WindowLength = Field("1s", description="The time that one row of features sums up.")
    depth: int = Field(32, ge=1, le=100, description="The most questions that a tree asks of a window.")
    seed: int = Field(0, ge=0, lt=2**32, description="Another seed grows other trees.")

    @abstractmethod
    def estimator(self) -> Any:
        """The scikit-learn classifier, not yet fitted."""

    def fit(self, training_set: TrainingSet[Traffic]) -> Fit:
        seen = sample_features(training_set, parse_duration(self.window))
        if not seen.attacked.any():
            span = " to ".join(to_iso(time, "UTC") for time in seen.times[[0, -1]])
            raise InputError(
                f"{training_set.history.label}: no attack in the list falls in this traffic, which runs from {span}. "
                f"{self.name} needs attacks to learn from. Check the times and the time zone of the list."
            )
        training_set.progress("Growing the trees", None)
        learned = self._grow(seen, np.ones(len(seen.rows), np.bool_))
        return Fit(learned, seen.held_out(lambda part: self._grow(seen, part).judge), learned.start(), seen.warnings)

    def _grow(self, seen: FeatureSample, part: Bools) -> LearnedTrees:
        weights = seen.weights[part] if seen.weights.max() > 1 else None
        fitted = self.estimator().fit(seen.rows[part], seen.attacked[part].astype(np.int64), sample_weight=weights)
        return LearnedTrees(seen.ground, tuple(map(TreeArrays.of, getattr(fitted, "estimators_", [fitted]))))


class Tree(_Classifier):
    """The paper's decision tree baseline."""

    name: ClassVar[str] = "tree"

    def estimator(self) -> Any:
        from sklearn.tree import DecisionTreeClassifier

        return DecisionTreeClassifier(max_depth=self.depth, random_state=self.seed)


class Forest(_Classifier):
    """The paper's random forest baseline."""

    name: ClassVar[str] = "forest"

    trees: int = Field(100, ge=1, le=1000, description="How many trees vote.")

    def estimator(self) -> Any:
        from sklearn.ensemble import RandomForestClassifier

        return RandomForestClassifier(self.trees, max_depth=self.depth, random_state=self.seed)
