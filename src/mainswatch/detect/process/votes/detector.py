"""The settings of `votes`, and how it learns."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from mainswatch.detect.process.standard import TagSummary
from mainswatch.detect.process.votes import history
from mainswatch.detect.process.votes.features import ABOVE, FEATURES, NEVER, ORDER, FeatureExtractor, low_pass
from mainswatch.detect.process.votes.learned import LearnedVotes, VotesMemory, tallies, tree_rows
from mainswatch.detect.process.votes.norms import FeatureNorms
from mainswatch.detect.process.votes.search import HALF_LIVES, P_MINS, WINDOWS, Choice, bridge_rows, search
from mainswatch.detect.protocol import Detector, Duration, Fit, TrainingSet
from mainswatch.detect.trees import TreeArrays
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import HOUR, describe_duration, parse_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.scores import AlarmRules, Trace
from mainswatch.evidence.wording import counted, listed, number

USUAL_WINDOW, MOST_USUAL_ROWS = 10 * HOUR, 600
USUAL_HALF_LIFE = 0.295
"""As a share of the window: the report's 0.943 a row, beside its window of 40 rows."""
USUAL_CUTOFF_PERIOD = 1 / 12
"""As a share of the default window: the report's 0.6 of Nyquist is a period of 3.33 rows, beside its window of 40."""
USUAL_P_MIN = 0.0073
FOLDS = 4


class Votes(Detector[Signals]):
    """Each tag's value, moving average, fluctuation and time above its mean vote when they are improbable."""

    name: ClassVar[str] = "votes"
    kind: ClassVar[Kind] = "process"
    learned_type = LearnedVotes
    truth: ClassVar[str] = "optional"

    model: Literal["filtered", "scores", "votes", "cart"] = Field(
        "filtered",
        description="filtered: decayed scores of filtered readings. scores: without the filter. "
        "votes: each row's votes alone. cart: a decision tree, which needs --truth.",
    )
    window: Duration | None = Field(
        None, description="The window of the features. Default: 10h, less for fast or short data; or searched."
    )
    p_min: float | None = Field(
        None,
        gt=1e-30,
        lt=1,
        description="A feature votes when its p-value is below this. Default: 0.0073, or searched.",
    )
    half_life: Duration | None = Field(
        None, description="How long a vote takes to lose half its weight. Default: 3h in 10h of window, or searched."
    )
    score_min: float | None = Field(
        None, gt=0, description="The threshold. Default: set by the false-alarm budget, or searched."
    )
    cutoff: float | None = Field(
        None,
        ge=0.001,
        lt=1,
        description="The filter's cut-off, as a share of the Nyquist frequency. Default: a period of 50m in 10h of "
        "window, so hourly data is not filtered.",
    )
    status_tags: bool = Field(False, description="Let on/off and other status tags vote too.")
    distribution: Literal["normal", "empirical"] = Field(
        "normal", description="Take p-values from a normal distribution, or from each feature's own quantiles."
    )

    def fit(self, training_set: TrainingSet[Signals]) -> Fit:
        training_set.progress("Measuring the tags", None)
        normal = (chunk.rows(~history.attacked(training_set, chunk)) for chunk in training_set.history)
        return _Fitting(self, training_set, TagSummary.of(normal, training_set.history.label)).fit()


@dataclass(frozen=True)
class _Fitting:
    settings: Votes
    training_set: TrainingSet[Signals]
    overview: TagSummary

    def fit(self) -> Fit:
        settings, step = self.settings, self.overview.step
        if (self._ignored | np.isnan(self.overview.standard.mean)).all():
            raise InputError(
                f"{self.training_set.history.label}: every tag is a status tag. Add --set status_tags=true."
            )
        labelled = bool(self.training_set.truth) and any(
            history.attacked(self.training_set, c).any() for c in self.training_set.history
        )
        window = self.overview.window_rows(settings.window, USUAL_WINDOW, MOST_USUAL_ROWS)
        choice = Choice(window, settings.p_min or USUAL_P_MIN, self._alpha(window), settings.score_min)
        if labelled and settings.model != "cart":
            choice = self._search(window)
        extractor = self._extractor(choice.window)
        sample = history.sample(self.training_set, extractor)
        # Half of what one feature earns by voting without pause, but never a lone vote.
        floor = max(1.0, 0.5 / (1 - choice.alpha))
        rules = AlarmRules(bridge=bridge_rows(choice.window) * step, floor=floor, threshold=choice.threshold)
        norms = self._norms(sample)
        learned = LearnedVotes(self.overview.names, step, rules, extractor, norms, choice.p_min, choice.alpha)
        if settings.model == "cart":
            learned = replace(
                learned, tree=self._cart(sample, norms), rules=replace(rules, threshold=choice.threshold or 0.5)
            )
        calibration, memory = self._calibrate(learned, sample)
        warnings = self.overview.warnings()
        if self.training_set.truth is not None and not labelled:
            warnings.append("No attack in the list falls within the data, so no settings were searched for.")
        return Fit(learned, calibration, memory, warnings, self._notes(choice, labelled))

    @property
    def _ignored(self) -> Bools:
        return self.overview.status & (not self.settings.status_tags)

    def _alpha(self, window: int, stretch: float = 1.0) -> float:
        if self.settings.model in ("votes", "cart"):
            return 0.0
        asked = self.settings.half_life
        rows = parse_duration(asked) / self.overview.step if asked else USUAL_HALF_LIFE * window * stretch
        return float(0.5 ** (1 / min(rows, 1e9)))

    @property
    def _cutoff(self) -> float | None:
        """As a share of the Nyquist frequency. None where the step is too long to hold what the filter removes."""
        period = USUAL_CUTOFF_PERIOD * self.overview.window_rows(None, USUAL_WINDOW, MOST_USUAL_ROWS)
        cutoff = self.settings.cutoff or round(2 / period, 9)
        return cutoff if self.settings.model == "filtered" and cutoff < 1 else None

    def _extractor(self, window: int) -> FeatureExtractor:
        sections = low_pass(self._cutoff) if self._cutoff else np.empty((0, 6))
        return FeatureExtractor(self.overview.standard, window, sections, ~self.overview.status)

    def _norms(self, sample: history.FeatureBlock, left_out: Bools | bool = False) -> FeatureNorms:
        voting = np.tile(~self._ignored, (len(FEATURES), 1))
        voting[ABOVE] &= self.settings.model in ("filtered", "scores")
        ranked = (self.overview.status | (self.settings.distribution == "empirical")) & ~self._ignored
        return FeatureNorms.of(sample.features[:, ~(sample.attacked | left_out)], voting, ranked)

    def _search(self, usual: int) -> Choice:
        settings, training_set = self.settings, self.training_set
        windows = [usual] if settings.window else sorted({max(2, round(usual * share)) for share in WINDOWS})
        p_mins = [settings.p_min] if settings.p_min else P_MINS
        alphas = sorted({self._alpha(usual, stretch) for stretch in HALF_LIVES})
        choices: list[Choice] = []
        for window in windows:
            training_set.progress("Searching for settings", len(choices) / len(windows))
            extractor = self._extractor(window)
            norms = self._norms(history.sample(training_set, extractor))
            blocks = history.blocks(training_set, extractor)
            choices.append(search(blocks, norms, self.overview.step, window, p_mins, alphas, settings.score_min))
        return max(choices, key=lambda choice: choice.f1)

    def _cart(self, sample: history.FeatureBlock, norms: FeatureNorms) -> TreeArrays:
        """Pruned as R's rpart does by default: a split must mend a hundredth of the impurity."""
        from sklearn.tree import DecisionTreeClassifier

        if not (share := sample.attacked.mean()):
            raise InputError(
                f"{self.training_set.history.label}: model=cart learns from labelled attacks, and none falls "
                "within this data. Give an attack list with --truth, or choose another model."
            )
        tree = DecisionTreeClassifier(min_samples_leaf=7, ccp_alpha=0.01 * 2 * share * (1 - share), random_state=0)
        return TreeArrays.of(tree.fit(tree_rows(sample.features, norms), sample.attacked))

    def _calibrate(self, learned: LearnedVotes, sample: history.FeatureBlock) -> tuple[Trace, VotesMemory]:
        """Score each quarter of the history by the norms of the other three."""
        self.training_set.progress("Testing on unseen data", None)
        normal = sample.times[~sample.attacked]
        edges = normal[len(normal) * np.arange(1, FOLDS) // FOLDS]
        folds = [self._norms(sample, np.searchsorted(edges, sample.times) == fold) for fold in range(FOLDS)]
        aftermath = int(learned.extractor.window + ORDER + 3 / (1 - learned.alpha)) * learned.step
        memory, parts = learned.start(), []
        for chunk in history.pieces(self.training_set):
            features, _ = learned.extractor.extract(chunk, memory.recent)
            memory = learned.score(chunk, memory)[1]
            fold_of, votes = np.searchsorted(edges, chunk.times), np.zeros(len(chunk), dtype=np.int32)
            for fold in np.unique(fold_of):
                rows = fold_of == fold
                votes[rows] = (folds[fold].p_values(features[:, rows]) < learned.p_min).sum(axis=(0, 2))
            parts.append((chunk.times, votes, history.attacked(self.training_set, chunk, aftermath)))
        times, votes, tainted = map(np.concatenate, zip(*parts, strict=True))
        votes[tainted] = 0
        total = tallies(votes.reshape(1, -1, 1), times // learned.step, learned.alpha, np.zeros((1, 1)), NEVER).ravel()
        keep = ~tainted & (learned.tree is None)  # CART has seen every row, and sets its own threshold
        return Trace(times[keep], total[keep]), memory

    def _notes(self, choice: Choice, labelled: bool) -> list[str]:
        step, parts = self.overview.step, [f"window {describe_duration(choice.window * self.overview.step)}"]
        if self.settings.model != "cart":
            parts.append(f"p_min {choice.p_min:g}")
        if choice.alpha:
            half_life = describe_duration(step * np.log(0.5) / np.log(choice.alpha))
            parts.append(f"half_life {half_life} (alpha {number(choice.alpha, 1)} a step)")
        if self._cutoff:
            parts.append(f"cutoff {self._cutoff:.3g} (a period of {describe_duration(2 * step / self._cutoff)})")
        elif self.settings.model == "filtered":
            parts.append("no filter, as the step is too long to need one")
        notes = [f"Settings: {', '.join(parts)}."]
        if labelled and self.settings.model != "cart":
            notes.append(f"The search reached an F1 of {choice.f1:.3f} on these attacks. Expect less on others.")
        if ignored := self.overview.named(self._ignored):
            tags = counted(len(ignored), "status tag")
            notes.append(f"{tags} will vote only with --set status_tags=true: {listed(ignored)}.")
        return notes + self.overview.notes()
