"""The settings of `bigan`, and how it learns."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from mainswatch.detect.process.bigan.figures import FitFigures
from mainswatch.detect.process.bigan.history import WindowedHistory
from mainswatch.detect.process.bigan.learned import LearnedBigan, require_torch
from mainswatch.detect.process.bigan.windows import WindowShape
from mainswatch.detect.process.standard import TagSummary
from mainswatch.detect.protocol import Detector, Duration, Fit, TrainingSet
from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import HOUR, describe_duration, parse_duration
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.scores import AlarmRules
from mainswatch.evidence.wording import counted

USUAL_WINDOW, MOST_USUAL_ROWS = 8 * HOUR, 120


class Bigan(Detector[Signals]):
    """A bidirectional GAN learns normal windows. One that it cannot rebuild, or takes for a fake, is strange."""

    name: ClassVar[str] = "bigan"
    kind: ClassVar[Kind] = "process"
    learned_type = LearnedBigan
    former_settings: ClassVar[Mapping[str, Any]] = {"scale_residuals": False}

    window: Duration | None = Field(None, description="How long a window is. Default: 8h, less for fast or short data.")
    omega: float = Field(0.1, ge=0, le=1, description="The discriminator's weight in the score; the rest is residual.")
    reconstruction: float = Field(
        500, ge=0, le=1e6, description="The weight of the L1 residual in training. 0 trains a plain BiGAN."
    )
    scale_residuals: bool = Field(
        True, description="Divide each tag's excess residual by its normal spread. The paper sums plain residuals."
    )
    epochs: int = Field(12, ge=1, description="The most epochs to train for.")
    patience: int = Field(
        4, ge=1, description="Stop when this many epochs have lowered neither energy distance nor MMD."
    )
    hidden: int = Field(64, ge=4, le=1024, description="The width of the layers.")
    latent: int | None = Field(
        None, ge=1, le=1024, description="The size of a row's code. Default: a third of the tags that vary, at most 32."
    )
    trim: Duration | None = Field(None, description="Leave out this much at the start of the history: the start-up.")
    seed: int = Field(0, ge=0, lt=2**32, description="The same seed and data give the same model.")

    def history(self, recording: Recording[Signals]) -> WindowedHistory:
        """What this detector learns from, and tests itself on."""
        if trim := self.trim:
            whole = recording
            recording = replace(whole, chunks=lambda: _trimmed(whole, trim))
        overview = TagSummary.of(recording, recording.label)
        rows = overview.window_rows(self.window, USUAL_WINDOW, MOST_USUAL_ROWS)
        return WindowedHistory(recording, overview, WindowShape.spanning(rows))

    def fit(self, training_set: TrainingSet[Signals]) -> Fit:
        require_torch()
        from mainswatch.detect.process.bigan.training import TrainingPlan, train

        training_set.progress("Measuring the tags", None)
        history = self.history(training_set.history)
        overview, frame = history.overview, history.frame
        varying = int((~overview.constant & ~np.isnan(overview.standard.mean)).sum())
        latent = self.latent or min(max(round(varying / 3), 1), 32)
        plan = TrainingPlan(self.hidden, latent, self.epochs, self.patience, self.reconstruction, self.seed)
        trained = train(*history.samples(self.seed), plan, training_set.progress)
        training_set.progress("Testing on unseen data", None)
        learned = LearnedBigan(
            assets=overview.names,
            step=overview.step,
            rules=AlarmRules(bridge=frame.span * overview.step),
            standard=overview.standard,
            frame=frame,
            hidden=self.hidden,
            latent=latent,
            weights=trained.weights,
            omega=self.omega,
            usual=np.zeros(len(overview.names)),
        )
        usual, spread = history.residual_norms(learned, self.seed)
        learned = replace(learned, usual=usual, spread=spread if self.scale_residuals else None)
        calibration, memory = history.test(learned)
        curve, window = trained.curve, describe_duration(frame.points * frame.stride * overview.step)
        early = ", stopping early as the fit had settled" if len(curve) < self.epochs else ""
        note = (
            f"Trained on windows of {window} for {counted(len(curve), 'epoch')}{early}. Energy distance went from "
            f"{curve[0].energy:.3g} to {curve[-1].energy:.3g}, and MMD from {curve[0].mmd:.3g} to {curve[-1].mmd:.3g}."
        )
        figures = FitFigures(curve, trained.real, trained.generated, self.seed)
        notes = [note, *overview.notes()]
        return Fit(learned, calibration, memory, overview.warnings(), notes, figures)


def _trimmed(recording: Recording[Signals], trim: str) -> Iterator[Signals]:
    settled, end = None, 0
    for chunk in recording:
        settled, end = chunk.start + parse_duration(trim) if settled is None else settled, chunk.times[-1]
        if settled <= int(end):
            yield chunk.between(settled, chunk.end)
    if settled is not None and settled > int(end):
        raise InputError(f"{recording.label}: trim={trim} leaves nothing to learn from. Set a shorter one.")
