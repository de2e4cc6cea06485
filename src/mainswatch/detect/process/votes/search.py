"""The search for the settings with the best F1 on labelled data.

Votes are counted once for every `p_min`, and one sort of a score gives its F1 at every threshold. So the search takes
seconds, where a plain grid takes hours.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.votes.features import NEVER
from mainswatch.detect.process.votes.history import FeatureBlock
from mainswatch.detect.process.votes.learned import tallies
from mainswatch.detect.process.votes.norms import FeatureNorms
from mainswatch.evidence.arrays import Bools, Floats

P_MINS = (1e-8, 1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 2e-3, 4e-3, 0.0073, 0.012, 0.02, 0.035, 0.05, 0.1)
WINDOWS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75)
"""As shares of the usual window. The report tried 10 to 70 rows, and chose 40."""
HALF_LIVES = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0)
"""As shares of the usual half-life."""
MOST_RANKED = 50_000


@dataclass(frozen=True)
class Choice:
    window: int
    p_min: float
    alpha: float
    threshold: float | None
    f1: float = 0.0


def search(
    blocks: Iterable[FeatureBlock],
    norms: FeatureNorms,
    step: int,
    window: int,
    p_mins: Sequence[float],
    alphas: Sequence[float],
    threshold: float | None,
) -> Choice:
    """The best choice for one window. With a `threshold`, only the rest is searched."""
    parts = []
    for block in blocks:
        p = norms.p_values(block.features)
        counts = np.array([(p < p_min).sum(axis=(0, 2)) for p_min in p_mins], dtype=np.int32)
        parts.append((block.times // step, counts, block.attacked))
    ticks, votes, attacked = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    # Every attacked row is ranked, but of a long history's normal rows only every so many.
    stride = len(ticks) // MOST_RANKED + 1
    ranked = attacked | (np.arange(len(ticks)) % stride == 0)
    choices = []
    for p_min, count in zip(p_mins, votes, strict=True):
        for alpha in alphas:
            score = tallies(count.reshape(1, -1, 1), ticks, alpha, np.zeros((1, 1)), NEVER).ravel()
            best = best_threshold(bridged(score, bridge_rows(window))[ranked], attacked[ranked], stride, threshold)
            choices.append(Choice(window, p_min, alpha, *best))
    return max(choices, key=lambda choice: choice.f1)


def bridge_rows(window: int) -> int:
    """How many quiet rows may lie inside one incident."""
    return window // 2


def bridged(score: Floats, rows: int) -> Floats:
    """`score` with its dips of up to `rows` filled, so that it exceeds a threshold just where an incident would run."""
    from scipy.ndimage import grey_closing

    return np.asarray(grey_closing(np.pad(score, rows + 1), size=rows + 1)[rows + 1 : -rows - 1])


def best_threshold(score: Floats, attacked: Bools, normal_weight: int, threshold: float | None) -> tuple[float, float]:
    """The threshold with the highest F1, unless one is given, and that F1."""
    order = np.argsort(-score)
    falling, hits = score[order], np.cumsum(attacked[order])
    f1 = 2 * hits / (hits + normal_weight * (np.arange(1, len(score) + 1) - hits) + hits[-1])
    if threshold is not None:
        alarms = int((score > threshold).sum())
        return threshold, float(f1[alarms - 1]) if alarms else 0.0
    below = np.append(falling[1:], 0)
    f1[falling - below < 1e-9] = 0  # no threshold parts equal scores
    best = int(np.argmax(f1))
    return float(falling[best] + below[best]) / 2, float(f1[best])
