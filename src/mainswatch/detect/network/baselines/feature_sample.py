"""What every baseline takes from a history: its links, and a bounded sample of labelled windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.network.baselines.features import window_features
from mainswatch.detect.network.baselines.judging import Ground
from mainswatch.detect.network.links import FEWEST_WINDOWS, LinkSurvey
from mainswatch.detect.network.sample import window_lots
from mainswatch.detect.protocol import TrainingSet
from mainswatch.detect.sampling import Sampler
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Bools, Floats, Ints, Times
from mainswatch.evidence.clock import to_nanos
from mainswatch.evidence.scores import Trace
from mainswatch.evidence.traffic import Traffic

MOST_WINDOWS = 100_000
"""Of normal windows, and again of attacked ones."""
BLOCKS = 10


@dataclass(frozen=True, eq=False)
class FeatureSample:
    """The sampled windows are in time order."""

    ground: Ground
    times: Times
    rows: Floats
    attacked: Bools
    weights: Floats
    """How many windows of the history each stands for."""
    warnings: list[str]

    def held_out(self, fit: Callable[[Bools], Callable[[Floats], Floats]]) -> Trace:
        """Scores of the normal windows: the even blocks by a fit on the odd ones, and the other way round."""
        odd, total = np.arange(len(self.times)) * BLOCKS // len(self.times) % 2 == 1, np.zeros(len(self.times))
        for seen in (odd, ~odd):
            total[~seen] = fit(seen)(self.rows[~seen])
        return Trace(self.times[~self.attacked], total[~self.attacked])


def sample_features(training_set: TrainingSet[Traffic], step: int) -> FeatureSample:
    training_set.progress("Finding the links", None)
    survey = LinkSurvey(training_set.history, step)
    links, cutter = survey.links(), survey.cutter()
    periods = [(to_nanos(attack.start, "UTC"), to_nanos(attack.end, "UTC")) for attack in training_set.truth or ()]
    starts, ends = np.sort(np.array(periods, np.int64).reshape(-1, 2), axis=0).T
    normal, hostile = (
        Sampler[tuple[Ints, Floats]](lambda part, keep: (part[0][keep], part[1][keep])) for _ in range(2)
    )
    sent, active = np.zeros((2, len(links) + 1))
    for windows in cutter.through(training_set.history):
        attacked = starts.searchsorted(windows.times + step) > ends.searchsorted(windows.times, side="right")
        rows, whole, cells = window_features(windows), ~windows.cut_short(), links.count(windows)
        for sample, own in ((normal, whole & ~attacked), (hostile, whole & attacked)):
            sample.add((windows.numbers[own], rows[own]), window_lots(windows.numbers[own]), MOST_WINDOWS)
        calm = ~attacked[cells.windows]
        sent += np.bincount(cells.columns[calm], cells.counts[calm], len(sent))
        active += np.bincount(cells.columns[calm], minlength=len(sent))
    numbers, rows = (np.concatenate(each) for each in zip(*normal.parts, *hostile.parts, strict=True))
    if (calm_count := sum(len(part) for part, _ in normal.parts)) < FEWEST_WINDOWS:
        raise InputError(
            f"{training_set.history.label}: fewer than {FEWEST_WINDOWS} whole windows are normal. Capture for longer."
        )
    order = np.argsort(numbers)
    attacked, usual = order >= calm_count, rows[:calm_count].astype(np.float64)
    ground = Ground(links, cutter, (sent / np.maximum(active, 1))[:-1], usual.mean(axis=0), usual.std(axis=0))
    weights = np.where(attacked, 1 / hostile.share, 1 / normal.share)
    return FeatureSample(ground, numbers[order] * step, rows[order], attacked, weights, survey.warnings())
