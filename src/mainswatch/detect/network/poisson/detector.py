"""`poisson`: a window is anomalous when no mode of traffic covers it. docs/methods/poisson.md describes it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from mainswatch.detect.network.blame import LearnedNetwork
from mainswatch.detect.network.links import Links, LinkSurvey
from mainswatch.detect.network.mixture import Mixture, Training, choose_mixture, fit_mixture, sparse_matrix
from mainswatch.detect.network.modes import mode_figures
from mainswatch.detect.network.poisson.attack_modes import AttackModes
from mainswatch.detect.network.poisson.coverage import cover
from mainswatch.detect.network.poisson.labelled import MOST_KINDS, NORMAL, KnownAttacks, kind_of, label_windows
from mainswatch.detect.network.poisson.scoring import BLAMED, UNSEEN_RATE, score_windows
from mainswatch.detect.network.sample import Counts, CountSampler
from mainswatch.detect.network.windows import Pending, WindowCutter, WindowLength
from mainswatch.detect.protocol import Detector, Duration, Fit, TrainingSet
from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import parse_duration
from mainswatch.evidence.figures import Figure, Plot
from mainswatch.evidence.incident import Attack, Reason, Suspect
from mainswatch.evidence.scores import AlarmRules, Scores, Trace
from mainswatch.evidence.traffic import Traffic
from mainswatch.evidence.wording import counted, listed

MOST_MODES = 12


@dataclass(frozen=True, eq=False)
class LearnedPoisson(LearnedNetwork[Pending]):
    cutter: WindowCutter
    links: Links
    mixture: Mixture
    """The modes of normal traffic. Its last link pools all that are not in `links`."""
    rules: AlarmRules
    attacks: AttackModes = field(default_factory=AttackModes)

    def __post_init__(self) -> None:
        if self.mixture.rates.shape[1] != len(self.links) + 1:
            raise ValueError("the mixture does not fit the links")

    @cached_property
    def assets(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.links.host_names()

    @property
    def step(self) -> int:  # type: ignore[override]
        return self.cutter.step

    def start(self) -> Pending:
        return Pending()

    def score(self, chunk: Traffic, memory: Pending) -> tuple[Scores, Pending]:
        windows, pending = self.cutter.cut(chunk, memory)
        return score_windows(windows, self.links, self.mixture.rates, self.attacks), pending

    def finish(self, memory: Pending) -> Scores:
        return score_windows(self.cutter.flush(memory), self.links, self.mixture.rates, self.attacks)

    def summarise(self, suspects: Sequence[Suspect], peak: Reason | None) -> Reason:
        story = super().summarise(suspects, peak)
        match = {key: peak.details[key] for key in ("matches", "mode") if peak and key in peak.details}
        return replace(story, details={**story.details, **match})


class Poisson(Detector[Traffic]):
    """The Poisson mixture anomaly detection system of Marino, Wickramasinghe, Rieger and Manic."""

    name: ClassVar[str] = "poisson"
    kind: ClassVar[Kind] = "network"
    learned_type = LearnedPoisson
    truth: ClassVar[str] = "optional"

    window: WindowLength = Field("1s", description="The time over which packets are counted.")
    modes: int = Field(0, ge=0, le=64, description=f"K, the number of modes. With 0, BIC chooses up to {MOST_MODES}.")
    alpha: float = Field(1e-8, ge=1e-11, le=0.01, description="The tail probability below which a count is uncovered.")
    steps: int = Field(300, ge=1, le=100_000, description="How many mini-batches EM takes.")
    batch: int = Field(256, ge=1, le=100_000, description="Windows in a mini-batch.")
    learning_rate: float = Field(0.05, gt=0, le=1, description="Adam's first step size. It falls to 0.")
    bridge: Duration = Field("30s", description="Alarms with at most this much quiet between them are one incident.")
    seed: int = Field(0, ge=0, description="Seeds the first guess and the mini-batches.")

    def fit(self, training_set: TrainingSet[Traffic]) -> Fit:
        training_set.progress("Counting packets", None)
        survey, sampler = LinkSurvey(training_set.history, parse_duration(self.window)), CountSampler()
        links, cutter = survey.links(), survey.cutter()
        for windows in cutter.through(training_set.history):
            sampler.add_windows(windows, links.count(windows), ~windows.cut_short())
        sample, width, attacks = sampler.sample, len(links) + 1, training_set.truth or ()
        labels = label_windows(sample.numbers * cutter.step, cutter.step, attacks)
        if len(normal := sample.select(labels == NORMAL)) < 2:
            raise InputError(
                f"{training_set.history.label}: hardly one whole window is normal traffic. Learn from a longer capture."
            )
        training_set.progress("Fitting the mixture", None)
        mixture, criteria = self._mixture(normal, width, self.modes)
        notes = [f"{counted(len(links), 'link')}, in {counted(len(mixture), 'mode')} of traffic."]
        threshold, scanned = -math.log10(self.alpha), _without_unseen(mixture, sample, normal)
        rules = AlarmRules(parse_duration(self.bridge), floor=BLAMED, threshold=threshold)
        learned, captions = LearnedPoisson(cutter, links, scanned, rules), None
        calibration = self._held_out(normal, width, len(mixture), cutter.step)
        if attacks:
            training_set.progress("Fitting the attacks' modes", None)
            history = cutter.through(training_set.history)
            known = KnownAttacks.learn(history, cutter.step, attacks, links, scanned, threshold, self._training)
            learned, captions = replace(learned, attacks=known.modes), known.captions(sample, labels, attacks)
            mixture = known.mixture
            notes += _attack_notes(known.modes, attacks)
        figures = [*mode_figures(mixture, links, captions), *_choice_figure(criteria)]
        return Fit(learned, calibration, Pending(), survey.warnings(), notes, figures)

    @property
    def _training(self) -> Training:
        return Training(self.steps, self.batch, self.learning_rate, self.seed)

    def _mixture(self, sample: Counts, width: int, modes: int) -> tuple[Mixture, list[float]]:
        matrix, training = sparse_matrix(sample, width), self._training
        return (fit_mixture(matrix, modes, training), []) if modes else choose_mixture(matrix, MOST_MODES, training)

    def _held_out(self, sample: Counts, width: int, modes: int, step: int) -> Trace:
        """The later half of the windows, scored by a mixture of the earlier half."""
        later = np.arange(len(sample)) >= len(sample) // 2
        mixture, tested = self._mixture(sample.select(~later), width, modes)[0], sample.select(later)
        return Trace(tested.numbers * step, cover(tested, mixture.rates, np.zeros(len(tested), np.bool_)).scores)


def _without_unseen(mixture: Mixture, sample: Counts, normal: Counts) -> Mixture:
    """With no room for the links that only attacks used, nor for unknown links unless normal traffic had them."""
    width = mixture.rates.shape[1]
    sampled, known = (np.bincount(counts.columns, minlength=width) > 0 for counts in (sample, normal))
    known[:-1] |= ~sampled[:-1]  # in the history, but too rare for the sample
    return Mixture(mixture.weights, np.where(known, mixture.rates, UNSEEN_RATE))


def _choice_figure(criteria: Sequence[float]) -> list[Figure]:
    if not criteria:
        return []
    curve = np.arange(1.0, len(criteria) + 1), np.array(criteria) - min(criteria)
    return [Plot("The choice of K", "modes", "BIC above the lowest", {"BIC": curve})]


def _attack_notes(modes: AttackModes, attacks: Sequence[Attack]) -> Iterator[str]:
    if kinds := list(dict.fromkeys(modes.names)):
        yield f"Scans will recognise {listed(kinds)}, by {counted(len(modes.names), 'further mode')}."
    if missed := [kind for kind in dict.fromkeys(map(kind_of, attacks)) if kind not in kinds]:
        yield (
            f"There is no mode for {listed(missed)}. An attack needs more packets than normal traffic covers, and at "
            f"most {MOST_KINDS} descriptions are kept."
        )
