"""Learning the lasting checks: what explains each tag's departures, and how large they normally get."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.detect.process.relations.episodes import Episodes, Patience
from mainswatch.detect.process.relations.holdout import HoldoutScores
from mainswatch.detect.process.relations.lasting.blocks import block_length
from mainswatch.detect.process.relations.lasting.departures import (
    DURATIONS,
    LONGEST,
    RAW_RECENT,
    VIEWS,
    BlockScores,
    DepartureModel,
    DepartureState,
    StandardBlocks,
    least_departures,
)
from mainswatch.detect.process.relations.lasting.rows import LastingChecks, LastingMemory, Standardiser
from mainswatch.detect.process.relations.sample import PlantSample
from mainswatch.detect.process.relations.tags import Tags
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.clock import DAY
from mainswatch.kernels import kernel

LEAST_DAYS = 5
"""A shorter history has too few days to take a record from."""
PREDICTORS, GAIN = 6, 0.01
"""A tag has up to this many predictors, and each must explain this share of what is left."""
RIDGE = 0.05
"""Each predictor's variance is raised by this share, as a relation of one season is less tight in the next."""
RECORD_QUANTILE = 0.75
"""A record is this quantile of the daily maxima, so a few upsets do not set it."""
FACTORS = np.array([2.0, 1.5, 1.5])
"""For each view, how many times its record a departure is allowed."""
MARGINS, MARGIN_EXPONENTS = np.array([1.8, 1.5, 5.0]), np.array([0.35, 0.0, 0.6])
"""For each view, the standard deviations allowed on top of that at 8 blocks, and the power by which they fall with
the duration. The fixed view has the most, since the seasons move a tag away from it."""
SHORT_DAYS = 7.0
"""A short history understates a tag's standard deviation, so margins are `1 + SHORT_DAYS / days` times as wide."""
HABIT_FACTOR, HABIT_WEEKS, HABIT_DAYS = 1.1, 2, 100
"""A little more is always allowed than was reached in 2 separate weeks, and one more for every 100 days of history."""
RESTS_MOSTLY = 0.95
"""A tag that rests for this share of the time, as a standby pump does, is measured by a quarter of its range."""


@dataclass(frozen=True, eq=False)
class LastingFit:
    checks: LastingChecks
    memory: LastingMemory
    totals: Floats
    """The score of each row of the history."""
    blocks: StandardBlocks
    series: Floats
    """The blocks' departures, had none been an alarm."""

    def at_level(self, level: float) -> LastingChecks:
        return replace(self.checks, patience=self.checks.patience._replace(level=level))


def fit_lasting(
    holdout: HoldoutScores, sample: PlantSample, tags: Tags, counters: Bools, patience: Patience
) -> LastingFit | None:
    """None if the history is too short. `counters` only ever rise, so they have no fixed profile."""
    step, count = sample.signals.step, len(holdout.blocks.numbers)
    if count * block_length(step) < LEAST_DAYS * DAY:
        return None
    standardiser = _standardiser(sample, tags)
    blocks = standardiser.apply(holdout.blocks, np.zeros(count), sample.signals)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a tag may have no readings
        model, series = _fit_departures(blocks, counters, patience)
    state = DepartureState.empty(blocks.slots, len(tags))
    totals = np.append(0, blocks.score(model, patience, state).score.max(axis=1))
    totals = totals[np.searchsorted(holdout.blocks.rows, np.arange(sample.total), side="right")]
    state = state._replace(episodes=Episodes.none(len(tags)))
    memory = LastingMemory(holdout.open_block, state, BlockScores.empty(1, len(tags)))
    return LastingFit(LastingChecks(standardiser, model, patience), memory, totals, blocks, series)


def _standardiser(sample: PlantSample, tags: Tags) -> Standardiser:
    centre, scale = np.full((2, len(tags)), np.nan)
    for tag in np.flatnonzero(~tags.discrete).tolist():
        column = sample.signals.values[:, tag]
        if len(readings := column[np.isfinite(column)]):
            low, centre[tag], high = np.quantile(readings, [0.01, 0.5, 0.99])
            least = np.ptp(readings) / 4 if np.isin(readings, tags.levels[tag]).mean() > RESTS_MOSTLY else 0
            scale[tag] = max(readings.clip(low, high).std() or tags.scale[tag], tags.resolution[tag], least)
    return Standardiser(centre, scale)


def _fit_departures(history: StandardBlocks, counters: Bools, patience: Patience) -> tuple[DepartureModel, Floats]:
    """The model, and the history's series. Until its records are known, the model allows everything."""
    tags, slots = history.means.shape[1], history.slots
    ladder, slot_of = (VIEWS, len(DURATIONS), tags), history.wall_numbers % slots
    profile = np.array([np.nanmedian(history.means[slot_of == slot], axis=0) for slot in range(slots)])
    profile = np.where(np.isnan(profile), np.nanmedian(history.means, axis=0), profile)
    days = np.isfinite(history.means).sum(axis=0) / slots
    margin = MARGINS[:, None] * (DURATIONS / 8) ** -MARGIN_EXPONENTS[:, None] * (1 + SHORT_DAYS / max(days.max(), 1))
    model = DepartureModel(
        profile=np.where(counters, np.nan, profile).astype(np.float32),
        predictors=np.zeros((tags, PREDICTORS), np.int64),
        weights=np.zeros((tags, PREDICTORS), np.float32),
        reach=np.zeros(tags, np.float32),
        record=np.zeros(ladder, np.float32),
        margin=margin.astype(np.float32),
        factor=FACTORS.astype(np.float32),
        habit=np.full(ladder, np.inf, np.float32),
    )
    raw = history.score(model, patience, DepartureState.empty(slots, tags)).series[:, RAW_RECENT]
    model.reach[:] = np.nan_to_num(np.nanquantile(np.abs(raw), 0.99, axis=0))
    _choose_predictors(np.nan_to_num(raw.clip(-model.reach, model.reach)), model)
    series = history.score(model, patience, DepartureState.empty(slots, tags)).series
    maxima = _daily_maxima(series, history.numbers, np.unique(history.wall_numbers // slots, return_inverse=True)[1])
    model.record[:] = _quantile(maxima, RECORD_QUANTILE)
    model.habit[:] = np.where(days >= LEAST_DAYS, HABIT_FACTOR * _repeated(np.nan_to_num(maxima)), np.inf)
    return model, series


def _quantile(maxima: Floats, share: float) -> Floats:
    """Along the first axis, of the values that are not NaN, or zero. `np.nanquantile` takes seconds on a wide plant."""
    known = np.isfinite(maxima).sum(axis=0, keepdims=True)
    places = np.ceil(share * (known - 1)).clip(0).astype(np.intp)
    found: Floats = np.nan_to_num(np.take_along_axis(np.sort(maxima, axis=0), places, axis=0)[0])
    return found


def _repeated(maxima: Floats) -> Floats:
    """The size that was reached in several separate weeks."""
    weeks = np.sort(np.maximum.reduceat(maxima, np.arange(0, len(maxima), 7)), axis=0)
    rank = HABIT_WEEKS + len(maxima) // HABIT_DAYS
    size: Floats = weeks[-rank] if len(weeks) >= rank else np.zeros_like(weeks[0])
    return size


def _choose_predictors(departures: Floats, model: DepartureModel) -> None:
    """Forward selection and ridge regression for each tag, into `model`."""
    covariance = (departures.T @ departures).astype(np.float64) / len(departures)
    variance = np.diag(covariance) * (1 + RIDGE) + 1e-4
    for tag in np.flatnonzero(np.diag(covariance) > 0).tolist():
        chosen: list[int] = []
        basis = np.empty((0, len(variance)))
        for _ in range(PREDICTORS):
            left = variance - (basis**2).sum(axis=0)
            gains = (covariance[tag] - basis[:, tag] @ basis) ** 2 / np.maximum(left, 1e-9)
            gains[[tag, *chosen]] = 0
            if gains[best := int(gains.argmax())] < GAIN * left[tag]:
                break
            column = covariance[best] - basis[:, best] @ basis
            basis = np.vstack([basis, column / np.sqrt(left[best])])
            chosen.append(best)
        among = covariance[np.ix_(chosen, chosen)]
        np.fill_diagonal(among, variance[chosen])
        model.predictors[tag, : len(chosen)] = chosen
        model.weights[tag, : len(chosen)] = np.linalg.solve(among, covariance[chosen, tag])


def _daily_maxima(series: Floats, numbers: Ints, day_of: Ints) -> Floats:
    """Days by views by durations by tags. NaN where a view said nothing all day."""
    tags = series.shape[2]
    maxima = np.full((day_of.max() + 1, VIEWS, len(DURATIONS), tags), np.nan, np.float32)
    rings, sizes = np.full((VIEWS, tags, LONGEST), np.nan, np.float32), np.empty(len(DURATIONS), np.float32)
    _note_maxima(series, numbers, day_of, rings, sizes, maxima)
    return maxima


@kernel
def _note_maxima(series: Floats, numbers: Ints, day_of: Ints, rings: Floats, sizes: Floats, maxima: Floats) -> None:
    tags = series.shape[2]
    for block in range(len(numbers)):
        number = numbers[block]
        for back in range(min(number - numbers[block - 1] - 1, LONGEST) if block else 0):
            rings[:, :, (number - 1 - back) % LONGEST] = np.nan
        for view in range(VIEWS):
            for tag in range(tags):
                rings[view, tag, number % LONGEST] = series[block, view, tag]
                if not np.isnan(series[block, view, tag]):
                    least_departures(rings[view, tag], number, sizes)
                    for duration in range(len(DURATIONS)):
                        if not maxima[day_of[block], view, duration, tag] >= abs(sizes[duration]):
                            maxima[day_of[block], view, duration, tag] = abs(sizes[duration])
