"""Choosing each measurement's equations: forward selection, where a term must help in folds that it never saw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from threadpoolctl import threadpool_limits

from mainswatch.detect.process.relations.fast.equations import WAVES, Equations
from mainswatch.detect.process.relations.sample import FOLDS, PlantSample
from mainswatch.detect.process.relations.tags import MOVING, Tags
from mainswatch.evidence.arrays import Bools, Floats, Ints
from mainswatch.evidence.base import asset_key
from mainswatch.evidence.clock import DAY, HOUR
from mainswatch.evidence.recording import Progress

GAIN = 0.93
"""A term must cut the squared error of unseen folds to this share."""
USEFUL = 0.5
"""A further equation is kept if its squared error is under this share of the tag's variance."""
FINEST = 1e-3
"""No predictor is trusted to less than this share of its size, since a later export may round it."""
LEAST_ROWS = 30
ROWS_PER_TERM = 25
ROWS_FOR_PRODUCTS = 1000
MOST_PRODUCTS = 4
MOST_CANDIDATES = 60
"""In a larger plant, a tag chooses among half this many others: those that move most like it."""

Term = tuple[int, int]


@dataclass(frozen=True, eq=False)
class _Equation:
    target: int
    terms: list[Term]
    weights: Floats
    """A row for each fold, fitted without it, and a last row fitted on all."""
    error: float


@dataclass(frozen=True, eq=False)
class _Grams:
    columns: list[int]
    folds: Ints
    """For each row, the fold that it counts in, or -1."""
    grams: Floats


class Selector:
    def __init__(self, sample: PlantSample, tags: Tags, variables: Floats, states: Ints, most_terms: int) -> None:
        self.sample, self.tags, self.variables, self.states = sample, tags, variables, states
        self.most_terms = most_terms
        self.count = count = len(tags)
        self.one = 2 * count
        signals = sample.signals
        present = np.isfinite(variables[:count]).mean(axis=1)
        unordered = [len(signals.states.get(asset_key(name), ())) > 2 for name in signals.names]
        self.usable = (present >= 0.5) & (sample.high > sample.low) & ~np.array(unordered)
        noise = np.where(tags.discrete, 1e-4, np.maximum(FINEST * np.abs(tags.centre) / tags.scale / 2, 1e-3)) ** 2
        self.noise = np.concatenate([noise.clip(max=1), noise.clip(max=1), np.zeros(1 + WAVES)])
        daily = signals.end - signals.start >= 14 * DAY and signals.step <= 3 * HOUR
        self.clock = list(range(self.one + 1, self.one + 1 + WAVES * daily))
        self.filled = _filled(variables)
        self._likeness = self._measure_likeness() if self.usable.sum() > MOST_CANDIDATES else None
        self._last: _Grams | None = None

    def select(self, per_tag: int, progress: Progress) -> list[Equations]:
        """The equations without each fold, and last those of the whole sample."""
        found: list[_Equation] = []
        with threadpool_limits(1, "blas"):  # on matrices this small, threads only wait for each other
            for tag in np.flatnonzero(~self.tags.discrete).tolist():
                progress("Finding equations", tag / self.count)
                found += self._equations_of(tag, per_tag)
        return [self._assemble(found, fold) for fold in range(FOLDS + 1)]

    def _equations_of(self, tag: int, per_tag: int) -> Iterator[_Equation]:
        """From other tags, then from different ones; then with the tag's own past; and its plain mean."""
        rows = self.states[:, tag] == MOVING
        if rows.sum() < LEAST_ROWS or not (plain := self._fit(tag, [], rows)):
            return
        tags = self._candidates(tag)
        columns = [self.one, *tags, *(self.count + other for other in tags), *self.clock]
        grams = self._grams(columns, rows)
        goal, past = columns.index(tag), columns.index(self.count + tag)
        most = min(self.most_terms, int(rows.sum()) // ROWS_PER_TERM)
        noise = self.noise[columns]

        def choose(barred: set[int], start: list[int]) -> _Equation | None:
            free = np.array([v > self.one or (v % self.count not in barred and v != self.one) for v in columns])
            chosen = _forward(grams, noise, goal, start, free, most)
            return self._refine(tag, [columns[place] for place in chosen[1:]], rows) if len(chosen) > 1 else None

        barred, best = {tag}, plain.error
        for _ in range(per_tag):
            equation = choose(barred, [0])
            if equation is None or equation.error > USEFUL * plain.error:
                break
            yield equation
            best = min(best, equation.error)
            named = {variable % self.count for term in equation.terms for variable in term if variable < self.one}
            if not (named := {other for other in named if not self.tags.discrete[other]} or named):
                break
            barred |= named
        yield plain
        if (moving := choose({tag}, [0, past])) and moving.error < GAIN * best:
            yield moving

    def _candidates(self, tag: int) -> list[int]:
        if self._likeness is None:
            others = np.flatnonzero(self.usable)
        else:
            others = np.argsort(-self._likeness[tag], kind="stable")[: MOST_CANDIDATES // 2]
        return sorted({tag, *others[self.usable[others]].tolist()})

    def _measure_likeness(self) -> Floats:
        """The strongest correlation between two tags' readings, their changes, or one's change and the other."""
        stride = self.filled.shape[1] // 4096 + 1
        now, past = self.filled[: self.count, ::stride], self.filled[self.count : self.one, ::stride]
        level, change = _unit(now), _unit(now - past)
        alike = np.maximum(np.abs(level @ level.T) * 0.5, np.abs(change @ change.T))
        likeness: Floats = np.maximum(alike, np.abs(change @ level.T)) * self.usable
        return likeness

    def _grams(self, columns: list[int], rows: Bools) -> Floats:
        """For each fold, the products of these variables over these rows.

        The tags of a small plant share the variables and nearly all the rows, so the last tag's are only corrected.
        """
        steady = rows & self.sample.follows
        used, folds = np.flatnonzero(steady if 2 * steady.sum() > rows.sum() else rows), np.full(len(rows), -1)
        for fold, own in enumerate(np.array_split(used, FOLDS)):
            folds[own] = fold
        last = self._last if self._last and self._last.columns == columns else None
        if last and 4 * len(moved := np.flatnonzero(folds != last.folds)) < len(used):
            design, grams = self.filled[np.ix_(np.array(columns), moved)].astype(np.float64), last.grams.copy()
            for fold in range(FOLDS):
                come, gone = design[:, folds[moved] == fold], design[:, last.folds[moved] == fold]
                grams[fold] += come @ come.T - gone @ gone.T
        else:
            grams = _fold_grams(self.filled[columns][:, used])
        self._last = _Grams(columns, folds, grams)
        return grams

    def _refine(self, tag: int, chosen: list[int], rows: Bools) -> _Equation | None:
        """Add the squares and products of the chosen variables that help."""
        terms = [(variable, self.one) for variable in chosen]
        rows = rows & np.isfinite(self.variables[chosen]).all(axis=0)
        if rows.sum() >= ROWS_FOR_PRODUCTS:
            terms += combinations_with_replacement([variable for variable in chosen if variable < self.one], 2)
            grams = _fold_grams(self._design(tag, terms, rows))
            start, free = list(range(len(chosen) + 1)), np.arange(len(terms) + 2) <= len(terms)
            kept = _forward(grams, self._noise_of(terms), len(terms) + 1, start, free, len(chosen) + MOST_PRODUCTS)
            terms = [terms[place - 1] for place in kept[1:]]
        return self._fit(tag, terms, rows)

    def _design(self, tag: int, terms: Sequence[Term], rows: Bools) -> Floats:
        """One, the terms, and last the tag."""
        design = np.empty((len(terms) + 2, len(rows)), np.float32)
        for place, (first, second) in enumerate([(self.one, self.one), *terms, (tag, self.one)]):
            np.multiply(self.variables[first], self.variables[second], out=design[place])
        return design if rows.all() else design.compress(rows, axis=1)

    def _noise_of(self, terms: Sequence[Term]) -> Floats:
        return np.array([0, *(self.noise[first] + self.noise[second] for first, second in terms), 0])

    def _fit(self, tag: int, terms: list[Term], rows: Bools) -> _Equation | None:
        if rows.sum() < LEAST_ROWS:
            return None
        design = self._design(tag, terms, rows)
        edges = np.append(0, np.cumsum([rows[fold].sum() for fold in self.sample.folds]))
        noise, every = self._noise_of(terms), list(range(len(terms) + 1))
        grams = _fold_grams(design, edges)
        weights, errors = _cross_fit(grams, noise, len(every), every)
        return _Equation(tag, [(self.one, self.one), *terms], weights, float(errors.sum() / rows.sum()))

    def _assemble(self, found: list[_Equation], fold: int) -> Equations:
        terms = np.array([term for equation in found for term in equation.terms], dtype=np.int64).reshape(-1, 2)
        weight = np.concatenate([np.empty(0), *(equation.weights[fold] for equation in found)])
        target = np.array([equation.target for equation in found], dtype=np.int64)
        edges = np.cumsum([0, *(len(equation.terms) for equation in found)])
        unit = np.where(self.tags.discrete, 0, 0.5 / self.tags.scale)
        unit = np.concatenate([unit, unit, np.zeros(1 + WAVES)])
        moved = np.append(0, np.cumsum(np.abs(weight) * unit[terms].sum(axis=1)))
        slack = unit[target] + np.diff(moved[edges])
        first, second = terms.T.copy()
        return Equations(target, edges, first, second, weight.astype(np.float32), slack.astype(np.float32))


def _forward(grams: Floats, noise: Floats, goal: int, start: list[int], free: Bools, most: int) -> list[int]:
    """Add to `start` the variable that explains most of what is left, as long as unseen folds agree."""
    gram = grams.sum(axis=0)
    gram[np.diag_indices_from(gram)] += (noise + 1e-9) * gram[0, 0]
    chosen: list[int] = []
    free, basis = free.copy(), np.empty((0, len(gram)))
    errors = _cross_fit(grams, noise, goal, start)[1]
    pending = list(start)
    while True:
        for variable in pending:
            column = gram[variable] - basis[:, variable] @ basis
            basis = np.vstack([basis, column / np.sqrt(max(column[variable], 1e-12))])
            chosen.append(variable)
            free[variable] = False
        if len(chosen) > most:
            return chosen
        left = np.maximum(np.diag(gram) - (basis**2).sum(axis=0), 1e-9 * gram[0, 0])
        gains = np.where(free, (gram[goal] - basis[:, goal] @ basis) ** 2 / left, 0)
        for candidate in np.argsort(-gains, kind="stable")[:3].tolist():
            if gains[candidate] < (1 - GAIN) * left[goal] / 2:
                return chosen
            trial = _cross_fit(grams, noise, goal, [*chosen, candidate])[1]
            if trial.sum() < GAIN * errors.sum() and (trial < 1.05 * errors).sum() >= FOLDS - 1:
                errors, pending = trial, [candidate]
                break
        else:
            return chosen


def _cross_fit(grams: Floats, noise: Floats, goal: int, chosen: list[int]) -> tuple[Floats, Floats]:
    """Ridge weights without each fold and then with all, and each fold's squared error under the former."""
    part = grams[:, [*chosen, goal]][:, :, [*chosen, goal]]
    taught = np.concatenate([part.sum(axis=0) - part, part.sum(axis=0)[None]])
    ridge = np.diag(noise[chosen] + 1e-9) * np.maximum(taught[:, :1, :1], 1)
    weights = np.linalg.solve(taught[:, :-1, :-1] + ridge, taught[:, :-1, -1:])[..., 0]
    full = np.hstack([weights[:-1], -np.ones((len(grams), 1))])
    errors = np.einsum("fi,fij,fj->f", full, part, full) + weights[:-1] ** 2 @ noise[chosen] * part[:, 0, 0]
    return weights, np.maximum(errors, 1e-8 * part[:, 0, 0])


def _fold_grams(design: Floats, edges: Ints | None = None) -> Floats:
    blocks = np.array_split(design, FOLDS if edges is None else edges[1:-1], axis=1)
    return np.stack([block @ block.T for block in (block.astype(np.float64) for block in blocks)])


def _filled(variables: Floats) -> Floats:
    """With missing values interpolated. This only steers the choice: weights are fitted on true readings."""
    filled = variables.copy()
    for series in filled:
        if (missing := np.isnan(series)).any():
            known = np.flatnonzero(~missing)
            series[missing] = np.interp(np.flatnonzero(missing), known, series[known]) if len(known) else 0
    return filled


def _unit(series: Floats) -> Floats:
    centred = series - series.mean(axis=1, keepdims=True)
    unit: Floats = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9)
    return unit
