"""Choosing the rules on a sample, and taking their bounds from the whole history."""

import numpy as np

from mainswatch.detect.process.relations.fast.rules import ALWAYS, BROKEN, CASES, Rules
from mainswatch.detect.process.relations.frame import DECIMALS, Frame
from mainswatch.detect.process.relations.sample import FOLDS
from mainswatch.detect.process.relations.tags import MOST_STATES, MOVING, Tags
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.kernels import kernel

CHANCES = 12.0
"""A bound is a rule if, by chance alone, this many visits to the case would have broken it."""
SUBJECTS = 3
"""How many tags are bound to a switch, for its steady cases and again for its changes."""
LEAST_VISITS = 8
"""A state that was left fewer times than this may last for ever."""
EDGE = 0.02
"""The share of the readings next to a bound whose width tells how sharp it is."""
CAP_FACTOR = 1.3
FLAT_TOLERANCE = 8.0
"""The runs of a measurement that repeats values have a long tail, so its record says little of the next one."""
_MOST_ROWS = 1024


class RuleFinder:
    """Built on the frame of a sample. Show it the whole history with `observe`, then ask for `rules`."""

    def __init__(self, frame: Frame, tags: Tags, switches: list[int]) -> None:
        self._tags = tags
        count, cases = len(tags), frame.cases
        series = np.ascontiguousarray(frame.values.T)
        ranked = np.sort(series[:, :: len(frame.values) // 2048 + 1], axis=1)
        pairs = [(tag, ALWAYS) for tag in range(count)]
        kept = [np.arange(CASES) == 0] * count
        for switch in switches:
            for subject, where in _subjects(frame.values, ranked, cases[:, switch], switch).items():
                pairs.append((subject, switch))
                kept.append(where)
        self._subject, self._switch = np.array(pairs, dtype=np.int64).T.copy()
        self._kept = np.array(kept)
        self._unit, self._cap = np.ones(self._kept.shape), np.ones(self._kept.shape)
        for bound, case in zip(*np.nonzero(self._kept), strict=True):
            tag, switch = pairs[bound]
            readings = series[tag] if switch == ALWAYS else series[tag, cases[:, switch] == case]
            self._unit[bound, case] = _unit(readings, tags, tag)
            self._cap[bound, case] = CAP_FACTOR * np.sqrt(2 * np.log(len(readings) + 2))
        self._low = np.full((FOLDS, len(pairs), CASES), np.inf)
        self._high = -self._low
        self._longest = np.zeros((FOLDS, count, MOST_STATES), np.float32)
        self._visits = np.zeros((FOLDS, count, MOST_STATES), np.int64)
        self._longest_rounded = _longest_rounded(series, frame.states)

    def observe(self, frame: Frame, fold: int) -> None:
        _widen(frame.values, frame.cases, self._subject, self._switch, self._low[fold], self._high[fold])
        _lengthen(frame.held, frame.states, self._longest[fold], self._visits[fold])

    def rules(self, without: int) -> Rules:
        """The rules that all folds but this one kept."""
        folds = np.arange(FOLDS) != without
        low, high = self._low[folds].min(axis=0), self._high[folds].max(axis=0)
        # Having just come to a state is one way of being in it.
        low[:, ::2], high[:, ::2] = np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])
        known = self._kept & (low <= high)
        low, high = np.where(known, low, -np.inf), np.where(known, high, np.inf)
        unit, cap = self._unit.copy(), self._cap.copy()
        for part in (low, high, unit, cap):
            part[:, 1::2] = np.where(known[:, 1::2], part[:, 1::2], part[:, ::2])
        often, longest = self._visits[folds].sum(axis=0) >= LEAST_VISITS, self._longest[folds].max(axis=0)
        longest = np.where(often | (self._tags.rare & (longest > 0)), longest, np.float32(np.inf))
        return Rules(self._subject, self._switch, low, high, unit, cap, longest, self._longest_rounded, FLAT_TOLERANCE)


def switches_of(states: Ints, tags: Tags) -> list[int]:
    """The tags that change state often enough to have rules. Of those that always change together, one."""
    found: dict[bytes, int] = {}
    for tag in np.argsort(~tags.discrete, kind="stable").tolist():
        changes = (np.diff(states[:, tag]) != 0) & (states[1:, tag] >= 0) & (states[:-1, tag] >= 0)
        if changes.sum() >= CHANCES:
            key = np.packbits(changes).tobytes()
            found.setdefault(key + str(tag).encode() if key in found and tags.discrete[tag] else key, tag)
    return sorted(found.values())


def _subjects(values: Floats, ranked: Floats, cases: Ints, switch: int) -> dict[int, Bools]:
    """The tags that the cases of one switch confine most, and for each the cases that do."""
    ruled_out = np.zeros((values.shape[1], CASES))
    for case in np.unique(cases[cases >= 0]).tolist():
        rows = np.flatnonzero(cases == case if case % 2 else cases // 2 == case // 2)
        come = np.flatnonzero(cases == case | 1)
        # Extremes lie at the changes, so those rows are kept when the others are thinned.
        near = np.concatenate([come, np.flatnonzero((cases[:-1] == case) & (cases[1:] != case))])[:_MOST_ROWS]
        block = values[np.append(rows[:: len(rows) // _MOST_ROWS + 1], near)]
        low, high = np.fmin.reduce(block)[:, None], np.fmax.reduce(block)[:, None]
        share = ((ranked < low) | (ranked > high)).mean(axis=1)
        ruled_out[:, case] = np.where(share * len(come) >= CHANCES / 2 * (1 + case % 2), share, 0)
    ruled_out[switch] = 0
    steady = ruled_out[:, ::2].sum(axis=1)
    # What sets off a change, such as a tank's level, is confined then far more than at other times.
    sudden = ruled_out[:, 1::2].sum(axis=1) - steady
    best = [
        tag for power in (steady, sudden) for tag in np.argsort(-power, kind="stable")[:SUBJECTS] if power[tag] > 0.1
    ]
    return {int(tag): ruled_out[tag] > 0 for tag in sorted(set(best))}


def _unit(readings: Floats, tags: Tags, tag: int) -> float:
    readings = readings[np.isfinite(readings)]
    if tags.discrete[tag] or not len(readings):
        levels = tags.levels[tag][np.isfinite(tags.levels[tag])]
        apart = np.diff(levels).min() if len(levels) > 1 else min(max(abs(tags.centre[tag]) / 10, 1e-3), 1)
        return float(apart / BROKEN)
    lowest, low, high, highest = np.quantile(readings, [0, EDGE, 1 - EDGE, 1])
    return float(max((low - lowest + highest - high) / 4, tags.scale[tag] / 30, tags.resolution[tag] / 2))


@kernel
def _widen(values: Floats, cases: Ints, subject: Ints, switch: Ints, low: Floats, high: Floats) -> None:
    for row in range(len(values)):
        for bound in range(len(subject)):
            case = 0 if switch[bound] == ALWAYS else cases[row, switch[bound]]
            if case >= 0:
                value = values[row, subject[bound]]
                if value < low[bound, case]:
                    low[bound, case] = value
                if value > high[bound, case]:
                    high[bound, case] = value


@kernel
def _lengthen(held: Floats, states: Ints, longest: Floats, visits: Ints) -> None:
    for row in range(len(held)):
        for tag in range(held.shape[1]):
            state = states[row, tag]
            if state >= 0:
                longest[tag, state] = max(longest[tag, state], held[row, tag])
                visits[tag, state] += held[row, tag] == 1


@kernel
def _longest_rounded(series: Floats, states: Ints) -> Floats:
    longest = np.zeros((len(series), DECIMALS + 1), np.float32)
    for tag in range(len(series)):
        for decimals in range(DECIMALS):
            last, held, factor = np.nan, 0, 10.0**decimals
            for row in range(series.shape[1]):
                rounded = np.rint(series[tag, row] * factor)
                held = held + 1 if rounded == last and states[row, tag] == MOVING else 1
                last, longest[tag, decimals] = rounded, max(longest[tag, decimals], held)
    return longest
