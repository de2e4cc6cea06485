"""The last pass over the history: each fold is scored by what the others taught, and what is left is learned."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.fast.ewma import EwmaParameters
from mainswatch.detect.process.relations.fast.scales import ResidualScales
from mainswatch.detect.process.relations.fast.scoring import ScorerState, bias_rate, note_peaks
from mainswatch.detect.process.relations.frame import LastRow
from mainswatch.detect.process.relations.lasting.blocks import Blocks, OpenBlock, complete_blocks
from mainswatch.detect.process.relations.replay import ReplayState, match_replays
from mainswatch.detect.process.relations.sample import PlantSample, by_fold
from mainswatch.detect.process.relations.screening import Screening
from mainswatch.detect.process.relations.single.rows import TagChecks, TagMemory, TagScores
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import EARLIEST
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.recording import Progress, Recording
from mainswatch.threads import ahead

MOST_PEAKS = 4_000_000
"""Rows are pooled into stretches, so that no more scores than this are kept."""
MOST_BLOCK_READINGS = 4_000_000
"""The lasting checks learn from the latest blocks that make this many means."""


@dataclass(frozen=True, eq=False)
class HoldoutScores:
    times: Times
    """Of every row."""
    rows_per_peak: int
    peaks: Floats
    """Stretches of `rows_per_peak` rows by fast checks: the highest score."""
    tag_totals: Floats
    """For every row, the highest score of the checks of single tags."""
    blocks: Blocks
    open_block: OpenBlock
    last: LastRow
    bias: Floats
    tag_memory: TagMemory


def score_holdout(
    history: Recording[Signals],
    sample: PlantSample,
    screening: Screening,
    checks: list[Checks],
    scales: list[ResidualScales],
    tag_checks: TagChecks,
    progress: Progress,
) -> HoldoutScores:
    """`checks` and `scales` are those without each fold, and last those of the whole history."""
    count, tags, step = len(checks[-1]), len(checks[-1].tags), sample.signals.step
    per_peak = -(-sample.total * count // MOST_PEAKS)
    peaks = np.zeros((-(-sample.total // per_peak), count), np.float32)
    last, scorer = LastRow.nothing(tags), ScorerState.none(count, tags)
    parameters, links = [EwmaParameters.of(each) for each in scales], checks[-1].links
    tag_memory, open_block, most_blocks = tag_checks.start(), OpenBlock.empty(tags), MOST_BLOCK_READINGS // tags
    times, totals, blocks = [], [], []

    def singly_checked() -> Iterator[tuple[int, int, TagScores, Signals, Ints]]:
        memory, replays, before = tag_checks.start(), ReplayState.nothing(tags), EARLIEST
        for fold, part, done in by_fold(sample, history):
            single = TagScores(tag_checks, checks[fold], part, before, memory)
            believed = screening.without_faults(single.believed)
            single.note_replays(matches := match_replays(believed.values, replays, step))
            memory, replays, before = single.memory, matches.past, int(part.times[-1])
            yield fold, done, single, believed, matches.changes

    for fold, done, single, part, changes in ahead(singly_checked()):
        progress("Setting the threshold", done / sample.total)
        for rows, frame, measured in checks[fold].measure_all(part, last, changes):
            places = (done + rows.start + np.arange(len(measured))) // per_peak
            note_peaks(measured, frame.gaps, parameters[fold], links, bias_rate(step), scorer, places, peaks)
        last, tag_memory = frame.last(), single.memory
        times.append(part.times)
        totals.append(single.total_without(screening.is_fault(part)))
        complete = complete_blocks(part.times, part.values, step, open_block)
        blocks.append(complete._replace(rows=complete.rows + done))
        while sum(len(each.numbers) for each in blocks[1:]) >= most_blocks:
            del blocks[0]
    joined = Blocks(*(np.concatenate(part)[-most_blocks:] for part in zip(*blocks, strict=True)))
    whole = np.concatenate(times), per_peak, peaks, np.concatenate(totals), joined
    return HoldoutScores(*whole, open_block, last, scorer.bias, tag_memory.without_episodes())
