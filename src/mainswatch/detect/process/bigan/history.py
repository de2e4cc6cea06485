"""Passes over the history: windows to train on, and the scores of those kept from training."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.bigan.learned import LearnedBigan
from mainswatch.detect.process.bigan.windows import HELD_EVERY, HoldoutSplit, StandardRows, WindowShape, gather
from mainswatch.detect.process.standard import TagSummary
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.scores import Trace

MOST_WINDOWS, MOST_CELLS = 20_000, 20_000_000
MOST_COMPARED = 400
FEWEST_WINDOWS = 5
SPREAD_QUANTILE, SPREAD_FLOOR = 0.999, 0.5
"""A tag's spread reaches to this quantile. This share of the median tag's is added, for tags that never vary."""


@dataclass(frozen=True, eq=False)
class Cut:
    """A chunk's windows, as places in `rows`."""

    rows: StandardRows
    training: Ints
    testing: Ints
    testing_times: Times


@dataclass(frozen=True, eq=False)
class WindowedHistory:
    recording: Recording[Signals]
    overview: TagSummary
    frame: WindowShape

    def cuts(self) -> Iterator[Cut]:
        overview, frame = self.overview, self.frame
        holdout, memory, done = HoldoutSplit(overview.rows, frame.span), StandardRows.none(len(overview.names)), 0
        for chunk in self.recording:
            rows = memory.then(chunk, overview.standard)
            places = frame.places(rows, len(memory.ticks))
            training, testing = (side & frame.usable(places) for side in holdout.split(done + np.arange(len(chunk))))
            yield Cut(rows, places[training], places[testing], chunk.times[testing])
            memory, done = rows.last(frame.span), done + len(chunk)

    def samples(self, seed: int) -> tuple[Floats, Floats]:
        """A bounded number of windows to train on, and of others to compare the generator's with."""
        randoms, overview = np.random.default_rng(seed).spawn(2), self.overview
        most = min(MOST_WINDOWS, MOST_CELLS // (self.frame.points * len(overview.names)))
        shares = np.array([most / (HELD_EVERY - 1), MOST_COMPARED]) * HELD_EVERY / overview.rows
        parts: tuple[list[Floats], list[Floats]] = ([], [])
        for cut in self.cuts():
            for part, places, share, draws in zip(parts, (cut.training, cut.testing), shares, randoms, strict=True):
                part.append(gather(cut.rows, places[draws.random(len(places)) < share]))
        training, testing = map(np.concatenate, parts)
        if min(len(training), len(testing)) < FEWEST_WINDOWS:
            raise InputError(
                f"{self.recording.label}: the data has too few unbroken windows to learn from. Give a longer --step, "
                "or a shorter window with --set window=."
            )
        return training, testing

    def residual_norms(self, learned: LearnedBigan, seed: int) -> tuple[Floats, Floats]:
        """Each tag's mean residual in the windows kept from training, and how far above that normal windows reach.

        The reach is taken from the trained windows too, as a standby pump may have run only in those.
        """
        randoms, tags = np.random.default_rng(seed).spawn(2), len(learned.assets)
        share = min(MOST_WINDOWS, MOST_CELLS // tags) / self.overview.rows
        parts: tuple[list[Floats], list[Floats]] = ([], [])
        for cut in self.cuts():
            for part, places, draws in zip(parts, (cut.training, cut.testing), randoms, strict=True):
                part.append(learned.judge(cut.rows, places[draws.random(len(places)) < share]).residuals)
        usual = np.concatenate(parts[1]).mean(axis=0)
        reach = np.maximum(np.quantile(np.concatenate([*parts[0], *parts[1]]), SPREAD_QUANTILE, axis=0) - usual, 0)
        return usual, reach + max(SPREAD_FLOOR * float(np.median(reach)), 1e-3)

    def test(self, learned: LearnedBigan) -> tuple[Trace, StandardRows]:
        """The scores of the windows kept from training, and the last memory."""
        times, totals = [], []
        for cut in self.cuts():
            times.append(cut.testing_times)
            totals.append(np.add(*learned.parts(learned.judge(cut.rows, cut.testing))))
        return Trace(np.concatenate(times), np.concatenate(totals)), cut.rows.last(self.frame.span)
