"""Finding the fast checks in a screened history, once without each fold and once from all of it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mainswatch.detect.process.relations.fast.checks import Checks, frames
from mainswatch.detect.process.relations.fast.controls import ControlFinder, Controls
from mainswatch.detect.process.relations.fast.equations import variables_of
from mainswatch.detect.process.relations.fast.rule_finding import RuleFinder, switches_of
from mainswatch.detect.process.relations.fast.rules import Rules
from mainswatch.detect.process.relations.fast.scales import ResidualScales, ScaleEstimator
from mainswatch.detect.process.relations.fast.selection import Selector
from mainswatch.detect.process.relations.frame import DECIMALS, Frame, LastRow, frame_of
from mainswatch.detect.process.relations.replay import replay_records
from mainswatch.detect.process.relations.sample import FOLDS, PlantSample, by_fold
from mainswatch.detect.process.relations.tags import Tags, describe_tags
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.recording import Progress, Recording


def find_checks(
    sample: PlantSample, history: Recording[Signals], per_tag: int, terms: int, progress: Progress
) -> tuple[list[Checks], Floats, Bools]:
    """The checks learned without each fold, and last those learned from all. Then what `replay_records` gives."""
    signals, tags = sample.signals, describe_tags(sample)
    whole = frame_of(signals, tags, LastRow.nothing(len(tags)))
    with ThreadPoolExecutor(1) as pool:
        finding = pool.submit(_find_rules, sample, history, whole, tags)
        equations = Selector(sample, tags, variables_of(whole, tags), whole.states, terms).select(per_tag, progress)
        records, varied = replay_records(signals.values, DECIMALS, signals.step)
        progress("Finding rules", None)
        rules = finding.result()
    # A tag with a handful of values repeats itself by chance, so only a far longer repeat tells, and that is not fast.
    longest, decimals = np.where(varied[:, None], records, np.float32(np.inf)), int(np.median(whole.decimals))
    checks = [
        Checks(tags, fold_equations, fold_rules, longest, decimals, controls)
        for fold_equations, (fold_rules, controls) in zip(equations, rules, strict=True)
    ]
    return checks, records, varied


def _find_rules(
    sample: PlantSample, history: Recording[Signals], whole: Frame, tags: Tags
) -> list[tuple[Rules, Controls]]:
    switches, last = switches_of(whole.states, tags), whole.before
    rules, controls = RuleFinder(whole, tags, switches), ControlFinder(whole, tags, switches, FOLDS)
    for fold, part, _ in by_fold(sample, history):
        rules.observe(frame := frame_of(part, tags, last), fold)
        controls.observe(frame, fold)
        last = frame.last()
    return [(rules.rules(fold), controls.controls(fold)) for fold in range(FOLDS + 1)]


def estimate_scales(sample: PlantSample, checks: list[Checks]) -> list[ResidualScales]:
    tags, equations = checks[-1].tags, checks[-1].equations
    estimator = ScaleEstimator(len(checks[-1]), len(equations), len(sample.signals))
    last = LastRow.nothing(len(tags))
    for fold, rows in enumerate(sample.folds):
        for _, frame in frames(sample.signals.rows(rows), tags, last):
            estimator.observe(checks[fold].measure(frame, np.zeros(frame.values.shape[::-1], np.int16)), fold)
            last = frame.last()
    scales = [estimator.scales(fold) for fold in range(FOLDS + 1)]
    # A tag's range is known no better than its mean, which is the equation with a single term.
    means = np.flatnonzero(np.diff(equations.edges) == 1)
    for each in scales:
        each.ceiling[:, len(equations) + equations.target[means]] = each.ceiling[0, means]
    return scales
