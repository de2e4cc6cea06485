"""Passes over the history, with its known attacks marked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.votes.features import FeatureExtractor
from mainswatch.detect.protocol import TrainingSet
from mainswatch.detect.sampling import Sampler
from mainswatch.evidence.arrays import Bools, Floats, Times
from mainswatch.evidence.clock import to_nanos
from mainswatch.evidence.grid import Signals

BLOCK_CELLS = 250_000
SAMPLE_ROWS, SAMPLE_CELLS = 20_000, 2_000_000


@dataclass(frozen=True, eq=False)
class FeatureBlock:
    """The features of some rows, and which of those rows were under attack."""

    times: Times
    features: Floats
    attacked: Bools


def attacked(training_set: TrainingSet[Signals], chunk: Signals, after: int = 0) -> Bools:
    """The rows that overlap a known attack, or the `after` nanoseconds that follow one."""
    marks = np.zeros(len(chunk), dtype=bool)
    for attack in training_set.truth or ():
        start, end = to_nanos(attack.start, chunk.zone), to_nanos(attack.end, chunk.zone)
        marks |= (chunk.times + chunk.step > start) & (chunk.times - after < end)
    return marks


def pieces(training_set: TrainingSet[Signals]) -> Iterator[Signals]:
    """The history in chunks small enough that their features take little memory."""
    for chunk in training_set.history:
        size = max(BLOCK_CELLS // len(chunk.names), 1000)
        for start in range(0, len(chunk), size):
            yield chunk.rows(slice(start, start + size))


def blocks(training_set: TrainingSet[Signals], extractor: FeatureExtractor) -> Iterator[FeatureBlock]:
    recent = extractor.start()
    for chunk in pieces(training_set):
        features, recent = extractor.extract(chunk, recent)
        yield FeatureBlock(chunk.times, features, attacked(training_set, chunk))


def sample(training_set: TrainingSet[Signals], extractor: FeatureExtractor) -> FeatureBlock:
    """A bounded number of rows from all over the history. They are drawn at random, as a stride could hit a cycle."""
    most, random = min(SAMPLE_ROWS, max(SAMPLE_CELLS // len(extractor.filtered), 1000)), np.random.default_rng(0)
    sampler = Sampler[FeatureBlock](
        lambda b, keep: FeatureBlock(b.times[keep], b.features[:, keep], b.attacked[keep]), shrink=0.9
    )
    for block in blocks(training_set, extractor):
        sampler.add(block, random.random(len(block.times)), most)
    times, features, marks = zip(*((part.times, part.features, part.attacked) for part in sampler.parts), strict=True)
    return FeatureBlock(np.concatenate(times), np.concatenate(features, axis=1), np.concatenate(marks))
