"""Data whose daily pattern fits the history's at another clock offset. docs/inputs.md states the rule."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, describe_duration, to_datetime
from mainswatch.evidence.grid import Fleet, Grid
from mainswatch.evidence.incident import OFFSET_PATTERN, Incident

SLOT, LONGEST_STEP = 30 * MINUTE, 3 * HOUR
"""One row is looked at in each slot of the day. Slower data shows no daily pattern."""
LEAST_DAYS = 7
LEAST_SHARE, MOST_SERIES = 0.3, 32
"""The series that count: up to 32 whose time of day explains at least 30% of their variance."""
CLEAR_SHARE = 0.5
"""A plant has a daily pattern only if it explains this much of one tag's. Weaker ones come and go."""
LARGEST_MISFIT = 9.0
"""In squared standard deviations, so that one false tag cannot outweigh the rest."""
MEMORY = 7 * DAY
"""The time constant with which a misfit is forgotten, so that a change of the clocks is followed."""
BETTER, MARGIN = 0.6, 2.0
"""Another offset is taken while its misfit, plus 2 for each series, is below 0.6 of the misfit without one."""
SURE_AFTER = DAY
"""An offset raises its incident once it has been taken for this long."""
MOST_CHANGES = 64


def _samples(chunk: Grid, after: int | None) -> tuple[Times, Ints, Floats]:
    """The first row of each slot that is later than `after`: its time, its slot of the day, and its series."""
    length = max(chunk.step, SLOT)
    numbers = chunk.times // length
    rows = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1 if after is None else after // length) > 0)
    times, values = chunk.times[rows], chunk.values if len(rows) == len(chunk) else chunk.values[rows]
    if isinstance(chunk, Fleet):  # logarithms, so that no large meter leads the mean
        panel = np.log1p(np.maximum(values[:, :: values.shape[1] // 500 + 1], 0), dtype=np.float64)
        read = np.isfinite(panel).sum(axis=1)
        values = (np.nansum(panel, axis=1) / np.where(read, read, np.nan))[:, None]
    return times, chunk.wall_times(times) % DAY // length, values


@dataclass(frozen=True, eq=False)
class DailyProfile:
    series: Ints
    """A plant's tags, or the one mean of a fleet."""
    means: Floats
    """Slots by series."""
    deviations: Floats
    """For each series, around those means."""

    def __post_init__(self) -> None:
        if not len(self.means) or not self.means.shape[1:] == self.deviations.shape == self.series.shape:
            raise ValueError("the daily profile does not fit its series")


class ProfileSurvey:
    """Goes through a history for its daily profile."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._sums = np.zeros((3, 0, 0))
        """Counts, sums and sums of squares, by slots and series."""
        self._origin: Floats = np.empty(0)
        self._least = CLEAR_SHARE

    def add(self, chunk: Grid) -> None:
        length = max(chunk.step, SLOT)
        if length > LONGEST_STEP or DAY % length:
            return
        _, slots, values = _samples(chunk, self._last)
        self._least = LEAST_SHARE if isinstance(chunk, Fleet) else CLEAR_SHARE
        if self._last is None:
            self._sums, self._origin = np.zeros((3, DAY // length, values.shape[1])), np.nan_to_num(values[0])
        self._last, known = int(chunk.times[-1]), np.isfinite(values)
        values = np.where(known, values - self._origin, 0).clip(-1e100, 1e100)
        for slot in np.unique(slots).tolist():
            own = values[slots == slot]
            self._sums[:, slot] += known[slots == slot].sum(axis=0), own.sum(axis=0), (own**2).sum(axis=0)

    def profile(self) -> DailyProfile | None:
        counts, sums, squares = self._sums
        if not (enough := np.flatnonzero((counts >= LEAST_DAYS).all(axis=0))).size:
            return None
        counts, sums, squares = counts[:, enough], sums[:, enough], squares[:, enough].sum(axis=0)
        rows = counts.sum(axis=0)
        within = np.maximum(squares - (sums**2 / counts).sum(axis=0), 0) / (rows - len(counts))
        whole = (squares - sums.sum(axis=0) ** 2 / rows) / (rows - 1)
        shares = np.where(whole > 0, 1 - within / np.maximum(whole, 1e-300), 0)
        best = np.argsort(-shares, kind="stable")[: min((shares >= LEAST_SHARE).sum(), MOST_SERIES)]
        means, deviations = sums / counts + self._origin[enough], np.sqrt(np.maximum(within, whole / 100))
        return DailyProfile(enough[best], means[:, best], deviations[best]) if shares.max() >= self._least else None


@dataclass(frozen=True, eq=False)
class OffsetState:
    misfits: Floats
    """For each whole number of slots that could be added to the data's clock."""
    last: int | None = None
    shifts: tuple[tuple[int, int], ...] = ()
    """As in `Grid`."""
    since: int | None = None
    """When the data's own clock last stopped fitting."""
    told: bool = False

    @classmethod
    def none(cls, profile: DailyProfile) -> Self:
        return cls(np.zeros(len(profile.means)))

    @property
    def shift(self) -> int:
        return self.shifts[-1][1] if self.shifts else 0


def follow_offset(profile: DailyProfile, chunk: Grid, state: OffsetState) -> tuple[Grid, list[Incident], OffsetState]:
    """`chunk` with the shifts at which it is to be judged, and the one incident if it is raised here."""
    misfits, shifts, since, told = state.misfits, list(state.shifts), state.since, state.told
    length, incidents = DAY // len(misfits), []
    times, slots, values = _samples(chunk, state.last)
    for time, slot, row in zip(times.tolist(), slots.tolist(), values[:, profile.series], strict=True):
        sizes = np.fmin(np.abs(row - profile.means) / profile.deviations, LARGEST_MISFIT**0.5)[:, np.isfinite(row)]
        misfits = misfits * (1 - length / MEMORY) + np.roll((sizes**2).sum(axis=1), -slot)
        best = int(misfits.argmin())
        clear = misfits[best] + MARGIN * len(row) < BETTER * misfits[0]
        shift = DAY // 2 - (DAY // 2 - best * length) % DAY if clear else 0
        if shift != (shifts[-1][1] if shifts else 0):
            shifts.append((time, shift))
        since = (time if since is None else since) if abs(shift) >= HOUR else None
        if since is not None and not told and time - since >= SURE_AFTER:
            told, incidents = True, [_incident(since, time, shift, chunk)]
    after = OffsetState(misfits, int(chunk.times[-1]), tuple(shifts[-MOST_CHANGES:]), since, told)
    return replace(chunk, shifts=tuple(shifts)), incidents, after


def describe_offset(shift: int) -> str:
    return (
        f"The data's clock is about {describe_duration(abs(shift))} {'behind' if shift > 0 else 'ahead of'} the "
        "history's, going by its daily pattern, and is judged at that offset. Give the history's zone as --timezone"
    )


def _incident(since: int, now: int, shift: int, chunk: Grid) -> Incident:
    return Incident(
        id=hashlib.sha256(f"{OFFSET_PATTERN} {now} {shift}".encode()).hexdigest()[:8],
        start=to_datetime(since, chunk.zone),
        raised=to_datetime(now, chunk.zone),
        end=to_datetime(now + chunk.step, chunk.zone),
        severity="low",
        peak_score=0.0,
        summary=describe_offset(shift),
        assets=(),
        pattern=OFFSET_PATTERN,
        details={"offset_hours": shift / HOUR},
    )
