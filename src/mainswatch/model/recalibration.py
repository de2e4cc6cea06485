"""A history in which a sensor was recalibrated, as if it had always read as it does now.

docs/live.md states the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.evidence.arrays import Floats, Times
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.clock import DAY, HOUR, to_iso, to_nanos
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Attack
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.wording import number

BEFORE, AFTER, ONSET = 14 * DAY, 7 * DAY, 2 * DAY
"""The data that is compared around an incident's start, and how much earlier or later the step may have come."""
MOST_ROWS, FEWEST_ROWS = 4000, 8
MOST_TAGS, MOST_PREDICTORS = 3, 8
LEAST_GAIN = 0.3
"""A predictor must explain this share of the variance that is left."""
SIGNIFICANT = 4.0
"""A step counts if it is this many times the scatter, before it, of medians that are taken over as long a time."""


@dataclass(frozen=True)
class Recalibration:
    tag: str
    since: int
    until: int
    """The step came between these two moments."""
    step: float
    zone: str | None
    clarity: float
    """The step over the scatter before it."""

    def __str__(self) -> str:
        return (
            f"{self.tag} has read {number(abs(self.step))} {'higher' if self.step > 0 else 'lower'} since "
            f"{to_iso(self.until, self.zone)}, which was marked benign. Its earlier readings were moved to that level."
        )

    def applied(self, chunk: Signals) -> Signals:
        if chunk.start >= self.until:
            return chunk
        values, column = chunk.values.copy(), chunk.names.index(self.tag)
        values[chunk.times <= self.since, column] += self.step
        values[(chunk.times > self.since) & (chunk.times < self.until), column] = np.nan
        return replace(chunk, values=values)


def levelled(recording: Recording[Signals], benign: Sequence[Attack]) -> tuple[Recording[Signals], list[Recalibration]]:
    """Without the lasting steps that the assets of the `benign` periods took."""
    found: list[Recalibration] = []

    def mended(chunk: Signals) -> Signals:
        for recalibration in found:
            chunk = recalibration.applied(chunk)
        return chunk

    history = replace(recording, chunks=lambda: map(mended, recording))
    for period in (period for period in benign if 0 < len(period.assets) <= MOST_TAGS):
        if around := _around(history, period):
            start, keys = to_nanos(period.start, around.zone), set(map(asset_key, period.assets))
            suspects = [column for column, name in enumerate(around.names) if asset_key(name) in keys]
            # One step can put several tags at odds, so the clearest is undone before the others are looked at again.
            while steps := [step for tag in suspects if (step := _step_of(around, tag, start))]:
                found.append(clearest := max(steps, key=lambda step: step.clarity))
                suspects.remove(around.names.index(clearest.tag))
                around = clearest.applied(around)
    return history if found else recording, found


def _around(history: Recording[Signals], period: Attack) -> Signals | None:
    """One row in every few."""
    parts = []
    for chunk in history:
        start = to_nanos(period.start, chunk.zone)
        if len(part := chunk.between(start - BEFORE, start + AFTER)):
            parts.append(part.rows(part.times // part.step % ((BEFORE + AFTER) // part.step // MOST_ROWS + 1) == 0))
    return Signals.join(parts) if sum(map(len, parts)) else None


def _step_of(around: Signals, tag: int, start: int) -> Recalibration | None:
    around = around.rows(np.isfinite(around.values[:, tag]))
    times, before = around.times, around.times < start - min(ONSET, (start - around.start) // 4 if len(around) else 0)
    if before.sum() < 6 * FEWEST_ROWS or (times >= start).sum() < FEWEST_ROWS:
        return None
    residuals = _residuals(around, tag, int(before.sum()))
    later = residuals[times >= start]
    step, size = float(np.median(later)), min(len(later), int(before.sum()) // 6)
    medians = np.median(residuals[before][: before.sum() // size * size].reshape(-1, size), axis=1)
    row, clarity = _change_point(times, residuals, step, start), abs(step) / max(medians.std(), 1e-300)
    jump = np.median(residuals[row : row + FEWEST_ROWS]) - np.median(residuals[max(row - FEWEST_ROWS, 0) : row])
    last = np.median(later[-max(len(later) // 4, FEWEST_ROWS) :])
    if clarity <= SIGNIFICANT or max(abs(jump - step), abs(last - step)) >= abs(step) / 2:
        return None  # it is too small, came slowly, or has passed
    return Recalibration(around.names[tag], int(times[row - 1]), int(times[row]), step, around.zone, clarity)


def _residuals(around: Signals, tag: int, rows: int) -> Floats:
    """What the other tags and the time of day leave unexplained, by a least-squares fit on the first `rows`."""
    others = np.delete(around.values, tag, axis=1)
    others = others[:, np.isfinite(others).mean(axis=0) > 0.9]
    others = others[:, np.isfinite(others[:rows]).any(axis=0)]
    others = np.nan_to_num(others - np.nanmean(others[:rows], axis=0))
    angles = around.wall_times(around.times) % DAY / DAY * 2 * np.pi
    daily = around.step <= 3 * HOUR and around.times[rows - 1] - around.start >= 2 * DAY
    waves = [wave(harmonic * angles) for wave in (np.sin, np.cos) for harmonic in (1, 2, 3) if daily]
    design, target = np.column_stack([np.ones(len(angles)), *waves]), around.values[:, tag]
    while True:
        solution = np.linalg.lstsq(design[:rows], np.column_stack([target, others])[:rows])[0]
        left = np.column_stack([target, others]) - design @ solution
        spread = (left[:rows] ** 2).sum(axis=0)
        useful = spread[1:] > 1e-9 * (others[:rows] ** 2).sum(axis=0)
        gains = np.where(useful, left[:rows, 0] @ left[:rows, 1:], 0) ** 2 / np.maximum(spread[1:], 1e-300)
        if design.shape[1] > len(waves) + MOST_PREDICTORS or gains.max(initial=0) <= LEAST_GAIN * spread[0]:
            return np.asarray(left[:, 0] - np.median(left[:rows, 0]))
        design = np.column_stack([design, others[:, gains.argmax()]])


def _change_point(times: Times, residuals: Floats, step: float, start: int) -> int:
    """The first row of the new level."""
    cost = np.cumsum(np.abs(residuals) - np.abs(residuals - step))[:-1]
    return int(np.where(np.abs(times[1:] - start) <= ONSET, cost, np.inf).argmin()) + 1
