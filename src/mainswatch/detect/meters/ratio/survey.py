"""Two passes over a fleet's history: one for its scale, one for its daily ratios with and without planted attacks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.meters.days import local_days
from mainswatch.detect.meters.ratio.invariant import Ratios, Scale, daily_ratios
from mainswatch.detect.meters.tampering import Tampering
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Floats, Times
from mainswatch.evidence.clock import DAY, HOUR, describe_duration
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.evidence.wording import counted

SAMPLE = 500_000
LEAST_METERS = 3
QUORUM = 20
"""An hour counts if this many meters report in it, or half as many as usually do."""


@dataclass(frozen=True, eq=False)
class FleetSurvey:
    """What the first pass shows. `least` and `most` are each meter's extremes, NaN if it never reported."""

    names: tuple[str, ...]
    least: Floats
    most: Floats
    scale: Scale
    hourly_use: float
    """The mean over meters and hours, without spikes."""

    def small_attacks(self) -> list[Tampering]:
        """What the searches tune on. The larger is the water paper's: a tenth of the meters, by about the mean use."""
        return [
            Tampering(style, 0.1, size * self.hourly_use)
            for size in (1.0, 0.3)
            for style in ("additive", "deductive", "camouflage")
        ]


@dataclass(frozen=True, eq=False)
class RatioSeries:
    """What the second pass shows. A day's ratio depends on that day alone, so an attack can be cut in anywhere."""

    clean: Ratios
    attacked: Floats
    """For each tampering, the ratios of the same days with it under way throughout."""
    moved: Floats
    """For each tampering, the use that it hid on each of those days, or if it is additive, invented."""
    quorum: int
    last: tuple[Times, Floats]
    """The times and `Scale.sums` of the rows of the last day."""
    end: int
    step: int
    zone: str | None


def survey(history: Recording[Fleet], power: float | None = None, seed: int = 0) -> FleetSurvey:
    rng = np.random.default_rng(seed)
    sample, seen, rate = np.empty(0, np.float32), 0, 1.0
    least = most = np.full(1, np.nan, np.float32)
    for chunk in history:
        values, seen = chunk.values, seen + chunk.values.size
        least, most = np.fmin(least, np.fmin.reduce(values)), np.fmax(most, np.fmax.reduce(values))
        sample, rate = sample[rng.random(len(sample)) * rate < SAMPLE / seen], min(1.0, SAMPLE / seen)
        drawn = values.ravel() if rate == 1 else values.flat[rng.integers(values.size, size=round(rate * values.size))]
        sample = np.append(sample, drawn[np.isfinite(drawn)])
    if DAY % chunk.step:
        raise InputError(
            f"{history.label}: ratio judges whole days, and a step of {describe_duration(chunk.step)} does not "
            "divide a day. Give --step 1h or --step 1d."
        )
    if (varying := int((most > np.maximum(least, 0)).sum())) < LEAST_METERS or not (sample > 0).any():
        raise InputError(
            f"{history.label}: ratio compares meters with each other, and this has {counted(varying, 'meter')} whose "
            f"use varies. Give it at least {LEAST_METERS}, and better 50, or choose --detector profiles."
        )
    scale = Scale.fit(sample, power)
    return FleetSurvey(
        chunk.names, least, most, scale, float(np.clip(sample, 0, scale.ceiling).mean()) * HOUR / chunk.step
    )


def series(
    history: Recording[Fleet],
    surveyed: FleetSurvey,
    tamperings: Sequence[Tampering],
    seed: int = 0,
    progress: Progress = no_progress,
) -> RatioSeries:
    """The daily ratios of `history`, as it is and under each of `tamperings`, none of which withholds readings."""
    rng, scale, span = np.random.default_rng(seed), surveyed.scale, history.span
    victims = [tampering.victims(np.flatnonzero(~np.isnan(surveyed.most)), rng) for tampering in tamperings]
    all_times, all_sums, all_changes = [], [], []
    for chunk in history:
        changes = np.empty((len(tamperings), len(chunk), 4))
        for change, tampering, (columns, signs) in zip(changes, tamperings, victims, strict=True):
            true = chunk.values.take(columns, axis=1)
            reported = tampering.falsify(true, signs, chunk.step / HOUR, rng)
            change[:, :3] = scale.sums(reported) - scale.sums(true)
            change[:, 3] = np.fmax(reported - true if (signs > 0).all() else true - reported, 0).sum(axis=1)
        all_times.append(chunk.times)
        all_sums.append(scale.sums(chunk.values))
        all_changes.append(changes)
        progress("Computing the daily ratio", (chunk.end - span[0]) / max(span[1] - span[0], 1) if span else None)
    times, sums, changes = np.concatenate(all_times), np.concatenate(all_sums), np.concatenate(all_changes, axis=1)
    quorum = int(np.clip(np.median(sums[sums[:, 0] > 0, 0]) // 2, 2, QUORUM))
    clean = daily_ratios(times, sums, chunk.step, chunk.zone, quorum)
    attacked = [daily_ratios(times, sums + change[:, :3], chunk.step, chunk.zone, quorum).values for change in changes]
    days = local_days(times, chunk.zone)
    moved = [np.bincount(days - days[0], change[:, 3])[clean.days - days[0]] for change in changes]
    last = days == days[-1]
    return RatioSeries(
        clean, np.array(attacked), np.array(moved), quorum, (times[last], sums[last]), chunk.end, chunk.step, chunk.zone
    )
