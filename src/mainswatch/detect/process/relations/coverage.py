"""Working out, for each tag, the smallest offset and the shortest freeze that would be caught."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainswatch.detect.process.relations.fast.checks import Checks
from mainswatch.detect.process.relations.fast.rows import FastChecks
from mainswatch.detect.process.relations.fast.rules import OVERDUE
from mainswatch.detect.process.relations.fast.scales import RATES, SCATTER
from mainswatch.detect.process.relations.lasting.departures import ABRUPT, DURATIONS, RAW_RECENT, RECENT
from mainswatch.detect.process.relations.lasting.fitting import LastingFit
from mainswatch.detect.process.relations.levels import HIGHEST, LOWEST, REFERENCE
from mainswatch.detect.process.relations.sample import PlantSample
from mainswatch.detect.process.relations.single.extremes import GROSS_WIDTHS
from mainswatch.detect.process.relations.single.stalls import FLAT_FACTOR, RESTING, StallModel
from mainswatch.detect.process.relations.tags import MOVING
from mainswatch.evidence.arrays import Bools, Floats
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.coverage import Guard
from mainswatch.evidence.wording import number

OFFSET_BLOCKS, OFFSET_ROWS = 12, 64
"""How long the offset of a statement lasts: 12 blocks, or 64 rows in a model without lasting checks."""
SURE = 0.93
"""The stated offset would have been caught at this share of the history's moments, in either direction."""
SAFETY = 1.15
"""It is then made this many times larger, as later data is less like the history than the history is."""
NOISE = 2.0
"""How many residual scales of noise may work against an offset in a fast check."""
UNGUARDED = 1.5
"""A tag is not guarded if the offset is over this many times as wide as its normal range."""
_STEPS = 12
"""How many thresholds, from the lowest to the highest, the answers are kept for."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    thresholds: Floats
    """Rising. A threshold between two gets the answers of the higher."""
    offsets: Floats
    """Thresholds by tags, in each tag's unit. Infinite where none is sure to be caught, and NaN for a switch."""
    freezes: Floats
    """Thresholds by tags, in seconds."""
    offset_seconds: float
    widths: Floats
    """Of each tag's range in the history. NaN if it had no readings."""
    ignored: Bools

    def verify(self, tags: int) -> None:
        sound = (
            self.offsets.shape == self.freezes.shape == (*self.thresholds.shape, tags)
            and self.widths.shape == self.ignored.shape == (tags,)
            and self.thresholds.size > 0
        )
        if not sound:
            raise ValueError("the coverage does not fit the tags")

    def guards(self, names: tuple[str, ...], threshold: float) -> tuple[Guard, ...]:
        place = min(int(np.searchsorted(self.thresholds, threshold * (1 - 1e-9))), len(self.thresholds) - 1)
        return tuple(self._guard(name, tag, place) for tag, name in enumerate(names))

    def _guard(self, name: str, tag: int, place: int) -> Guard:
        if self.ignored[tag]:
            return Guard(name, ignored=True)
        if np.isnan(self.widths[tag]):
            return Guard(name, unguarded="it had no readings in the history")
        offset, freeze, why = _rounded_up(self.offsets[place, tag]), float(self.freezes[place, tag]), None
        if np.isinf(self.offsets[place, tag]):
            why = "no offset is sure to show"
        elif offset and offset > UNGUARDED * self.widths[tag]:
            why = f"only an offset of {number(offset)} is sure to show, far more than its whole normal range"
        return Guard(name, offset, offset and self.offset_seconds, freeze if np.isfinite(freeze) else None, why)


def work_out_sensitivity(
    sample: PlantSample,
    fast: FastChecks,
    stalls: StallModel,
    counters: Bools,
    ignored: Bools,
    lasting: LastingFit | None,
) -> Sensitivity:
    step, tags, widths = sample.signals.step, fast.checks.tags, sample.high - sample.low
    thresholds = np.unique([*np.geomspace(LOWEST, HIGHEST, _STEPS), REFERENCE, fast.patience.level])
    duration = OFFSET_BLOCKS * lasting.blocks.length if lasting else OFFSET_ROWS * step
    sizes = _needed_sizes(fast, thresholds)
    offsets = _fast_offsets(sample, fast, sizes, duration // step)
    if lasting:
        offsets = np.fmin(offsets, _lasting_offsets(lasting, thresholds))
    offsets = np.fmin(SAFETY * offsets, np.where(counters, np.inf, (GROSS_WIDTHS + 1) * widths))
    freezes = np.ceil(_freeze_rows(fast.checks, stalls, sizes, thresholds, step)) * step / SECOND
    return Sensitivity(
        thresholds, np.where(tags.discrete, np.nan, offsets), freezes, duration / SECOND, widths, ignored
    )


def _rounded_up(value: float) -> float | None:
    """To two significant digits."""
    if not 0 < value < np.inf:
        return None
    digit = 10.0 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.ceil(value / digit) * digit:.2g}")


def _needed_sizes(fast: FastChecks, thresholds: Floats) -> Floats:
    """Thresholds by time scales by checks: the average at which a check alarms by itself, or infinity.

    This inverts `ewma.score_of`. An average cannot pass the size at which its check is clipped.
    """
    parameters = fast.parameters
    score = thresholds[:, None, None] / (fast.weighting.checks * fast.weighting.total)
    room = 1 - score * parameters.inverse_ceiling[:SCATTER]
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.sqrt(2 * score / room) / parameters.inverse_scale[:SCATTER]
    return np.where((room > 0) & (sizes < 0.85 * parameters.most), sizes, np.inf)


def _fast_offsets(sample: PlantSample, fast: FastChecks, sizes: Floats, rows: int) -> Floats:
    """Thresholds by tags, from each tag's equations. One with the tag's own past sees only the offset's first row."""
    checks, present = fast.checks, np.isfinite(sample.signals.values).mean(axis=0)
    with np.errstate(divide="ignore"):
        noise = NOISE / fast.parameters.inverse_scale[:SCATTER]
    offsets = np.full((len(sizes), len(checks.tags)), np.inf)
    for equation, tag in enumerate(checks.equations.target.tolist()):
        if present[others := list(checks.effects(equation))].prod() >= SURE:
            reached = 1 - (1 - RATES[:SCATTER]) ** (1 if tag in others else rows)
            needed = ((sizes[:, :, equation] + noise[:, equation]) / reached)[:, reached > 0.9].min(axis=1)
            offsets[:, tag] = np.minimum(offsets[:, tag], needed * checks.tags.scale[tag])
    return offsets


def _lasting_offsets(lasting: LastingFit, thresholds: Floats) -> Floats:
    """Thresholds by tags: the allowance, and what the history's own departures would have taken from an offset."""
    model, own = lasting.checks.model, lasting.series[:, RAW_RECENT]
    offsets = np.full((len(thresholds), own.shape[1]), np.inf)
    given = np.nan_to_num(own.clip(-model.reach, model.reach))
    allowed = np.maximum(model.factor[:, None, None] * model.record + model.margin[..., None], model.habit)
    for tag in np.flatnonzero(np.isfinite(own).sum(axis=0) > OFFSET_BLOCKS).tolist():
        known = np.isfinite(own[:, tag])
        both = np.stack([own[:, tag], own[:, tag] - given[:, model.predictors[tag]] @ model.weights[tag]])[:, known]
        against = np.stack([-both.min(axis=0), both.max(axis=0)])
        jump = np.quantile(lasting.blocks.jumps[known, :, tag], 0.75)
        for place in np.flatnonzero(DURATIONS < OFFSET_BLOCKS - 1).tolist():
            taken = np.quantile(sliding_window_view(against, DURATIONS[place], axis=1).max(axis=2), SURE)
            for view, loss in ((RECENT, taken), (ABRUPT, max(taken, jump))):
                offsets[:, tag] = np.minimum(offsets[:, tag], allowed[view, place, tag] * thresholds / REFERENCE + loss)
    scaled: Floats = offsets * lasting.checks.standardiser.scale
    return scaled


def _freeze_rows(checks: Checks, stalls: StallModel, sizes: Floats, thresholds: Floats, step: int) -> Floats:
    """Thresholds by tags, for the state in which a freeze takes longest to show. Rare states are left out."""
    tags, record = checks.tags, checks.rules.longest.astype(np.float64)
    moving = np.arange(record.shape[1]) == MOVING
    states = (np.isfinite(tags.levels) | (moving & ~tags.discrete[:, None])) & ~tags.rare
    alone = FLAT_FACTOR * stalls.record + (stalls.margin + RESTING * ~moving) / step
    averaged = sizes[:, :2, checks.first_flatline : checks.first_replay] / OVERDUE + 1
    tolerated = np.where(tags.discrete[:, None], record, record + (checks.rules.tolerance - 1) * (record - 2).clip(0))
    # An average follows a steadily growing size with a lag of its time constant.
    fast = ((tolerated + 1) * averaged[..., None] + 1 / RATES[:2, None, None]).min(axis=1)
    rows = np.minimum(alone * (thresholds / REFERENCE)[:, None, None], fast) + 1
    longest: Floats = np.where(states, rows, 0).max(axis=2)
    return np.where(longest > 0, longest, np.inf)
