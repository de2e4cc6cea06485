"""The settings of `ratio`, and how it learns."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
from pydantic import Field, field_validator

from mainswatch.detect.meters.days import day_starts, local_days
from mainswatch.detect.meters.ratio.clusters import ClusteredRatio, ClusterMemory, highest, of_meters
from mainswatch.detect.meters.ratio.invariant import Ratios
from mainswatch.detect.meters.ratio.learned import RatioMemory, RatioState
from mainswatch.detect.meters.ratio.search import search_loss, search_margin
from mainswatch.detect.meters.ratio.survey import FleetSurvey, RatioSeries, series, survey
from mainswatch.detect.meters.ratio.tiers import LEAST_SPREAD, Margin, Recipe, Season, Tiers
from mainswatch.detect.meters.tampering import Tampering
from mainswatch.detect.protocol import Detector, Duration, Fit, Learned, TrainingSet
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.base import Kind
from mainswatch.evidence.clock import DAY, parse_duration
from mainswatch.evidence.figures import Figure, Plot
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.groups import Groups
from mainswatch.evidence.scores import Trace
from mainswatch.evidence.wording import counted, listed, number
from mainswatch.limits.loss_search import OMEGAS
from mainswatch.limits.losses import CAUCHY, HUBER, UNWEIGHTED, Loss, LossName

LEAST_DAYS = {"weekday": 21, "calendar": 660}
"""Three weeks, or two years with few gaps."""
FOLDS = 5


class Ratio(Detector[Fleet]):
    """Watches one number a day for the whole fleet. It says when readings were falsified, but not whose."""

    name: ClassVar[str] = "ratio"
    kind: ClassVar[Kind] = "meters"
    learned_type = RatioState
    takes_groups: ClassVar[bool] = True

    margin: Season = Field(
        default="weekday", description="The safe margin: weekday (mean and MAD), or calendar (day of the year and sd)."
    )
    epsilon: float = Field(
        default=1.96, gt=0, le=100, description="How many MADs or sds the safe margin reaches each way."
    )
    frame: Duration = Field(default="5d", description="Over how many days the excess beyond the safe margin is summed.")
    loss: LossName = Field(
        default="l1", description="How the limits on that sum are learned: l1, l2, qh, qc, nqh or nqc."
    )
    omega: float = Field(default=3.0, ge=1, le=100, description="The weight that pushes those limits outwards.")
    search: bool = Field(
        default=False, description="Choose epsilon, frame and omega on small attacks planted in the history."
    )
    beta: float | None = Field(
        default=None,
        ge=1e-12,
        le=1,
        description="Where Huber and Cauchy begin to discount an error. Default: searched.",
    )
    tier: int = Field(default=2, ge=1, le=2, description="Alarm on the summed excess (2), or on every day outside (1).")
    power: float | None = Field(
        default=None, ge=-1, le=1, description="The Box-Cox lambda. Learned unless it is given."
    )
    seed: int = Field(default=0, ge=0, description="Seeds the sample of readings and the planted attacks.")

    @field_validator("frame")
    @classmethod
    def _whole_days(cls, frame: str) -> str:
        if parse_duration(frame) % DAY or parse_duration(frame) > 90 * DAY:
            raise ValueError("give whole days, from 1d to 90d")
        return frame

    def recipe(self) -> Recipe:
        """These settings before any search."""
        loss = Loss(self.loss, self.omega)
        return Recipe(self.margin, self.epsilon, parse_duration(self.frame) // DAY, loss, loss)

    @classmethod
    def stored_type(cls, fields: Collection[str]) -> type[Learned[Any, Any]]:
        return ClusteredRatio if "parts" in fields else RatioState

    def fit(self, training_set: TrainingSet[Fleet]) -> Fit:
        whole = self._fit_one(training_set)
        if training_set.groups is None:
            return whole
        groups, fits, failed = Groups.of(training_set.groups, whole.learned.assets), {"": whole}, []
        for group, label in enumerate(groups.labels):
            training_set.progress("Learning each group", group / len(groups.labels))
            own = partial(of_meters, columns=np.flatnonzero(groups.members(group)).tolist())
            history = replace(training_set.history, chunks=partial(map, own, training_set.history))
            try:
                fits[label] = self._fit_one(TrainingSet(history, budget=training_set.budget))
            except InputError:
                failed.append(label)
        parts = tuple(cast(RatioState, fit.learned) for fit in fits.values())
        few = [f"No ratio could be learned for {listed(failed)}, for want of meters or days."] if failed else []
        return replace(
            whole,
            learned=ClusteredRatio(whole.learned.assets, groups, tuple(fits), parts),
            calibration=highest([fit.calibration for fit in fits.values()]),
            memory=ClusterMemory(tuple(fit.memory for fit in fits.values())),
            warnings=[*whole.warnings, *few],
        )

    def _fit_one(self, training_set: TrainingSet[Fleet]) -> Fit:
        training_set.progress("Sampling the readings", None)
        surveyed = survey(training_set.history, self.power, self.seed)
        attacks = surveyed.small_attacks()
        found = series(training_set.history, surveyed, attacks, self.seed, training_set.progress)
        ratios = found.clean
        if len(ratios) < LEAST_DAYS[self.margin]:
            other = ", or leave out --set margin=calendar" if self.margin == "calendar" else ""
            raise InputError(
                f"{training_set.history.label}: there are readings for {counted(len(ratios), 'whole day')}, and the "
                f"{self.margin} margin of ratio needs {LEAST_DAYS[self.margin]}. Learn from more history{other}."
            )
        training_set.progress("Learning the limits", None)
        recipe = self._searched(found)
        tiers = Tiers.fit(ratios, recipe)
        shifts = (found.attacked - ratios.values).mean(axis=1)
        learned = RatioState(
            assets=surveyed.names,
            row_step=found.step,
            scale=surveyed.scale,
            quorum=found.quorum,
            tiers=tiers,
            tier=self.tier,
            raised_by=_movers(attacks, shifts),
            lowered_by=_movers(attacks, -shifts),
        )
        return Fit(
            learned,
            Trace(day_starts(ratios.days, found.zone), _held_out_scores(ratios, tiers, self.tier)),
            _last_memory(learned, found),
            warnings=list(_warnings(surveyed, found)),
            notes=list(self._notes(learned, recipe, ratios)),
            figures=list(_figures(tiers, ratios)),
        )

    def _searched(self, found: RatioSeries) -> Recipe:
        """The last quarter of the history, up to three months, judges what the rest of it learns."""
        recipe, cut = self.recipe(), len(found.clean) - int(np.clip(len(found.clean) // 4, 7, 91))
        parts = found.clean.take(slice(cut)), found.clean.take(slice(cut, None)), found.attacked[:, cut:]
        if self.search:
            recipe = search_margin(recipe, *parts)
        if self.loss != "l1":
            recipe = search_loss(self.loss, recipe, *parts, OMEGAS if self.search else [self.omega], self.beta)
        return recipe

    def _notes(self, learned: RatioState, recipe: Recipe, ratios: Ratios) -> Iterator[str]:
        scale, tiers = learned.scale, learned.tiers
        yield (
            f"Readings are clipped to {number(scale.floor)}..{number(scale.ceiling)}, shifted by {number(scale.floor)} "
            f"and Box-Cox transformed with lambda {scale.power:g}. The daily ratio is {ratios.values.mean():.4f} "
            f"+- {number(tiers.epsilon * tiers.margin.spread)}; {np.count_nonzero(tiers.excess(ratios))} of "
            f"{len(ratios)} days left that safe margin."
        )
        chosen = [f"epsilon {recipe.epsilon:g}", f"frame {recipe.frame}d"]
        chosen += [] if self.loss in UNWEIGHTED else [f"omega {recipe.upper.omega:g}"]
        if self.loss in HUBER + CAUCHY:
            chosen.append(f"beta {number(recipe.lower.beta)} below and {number(recipe.upper.beta)} above")
        yield (
            f"{'The search chose' if self.search else 'It uses'} {', '.join(chosen)}. The {self.loss.upper()} limits "
            f"on the summed excess are {number(tiers.lower)} and {number(tiers.upper)}."
        )


def _movers(attacks: Sequence[Tampering], shifts: Floats) -> tuple[str, ...]:
    """The styles whose shift is mainly positive, the strongest first. One may go both ways, by its size."""
    styles = np.array([attack.style for attack in attacks])
    main = [shift > np.abs(shifts[styles == style]).max() / 2 for style, shift in zip(styles, shifts, strict=True)]
    return tuple(dict.fromkeys(attacks[place].style for place in np.argsort(-shifts) if main[place]))


def _held_out_scores(ratios: Ratios, tiers: Tiers, tier: int) -> Floats:
    """Each fifth of the history, against the centres that the rest of it gives."""
    folds = np.arange(len(ratios)) * FOLDS // len(ratios)
    scores = np.empty(len(ratios))
    for fold in range(FOLDS):
        centres = Margin.fit(ratios.take(folds != fold), tiers.margin.season).centres
        unseen = replace(tiers, margin=replace(tiers.margin, centres=centres))
        scores[folds == fold] = unseen.scores(ratios, tier)[folds == fold]
    return scores


def _last_memory(learned: RatioState, found: RatioSeries) -> RatioMemory:
    times, sums = found.last
    before = found.clean.take(found.clean.days < local_days(times[:1], found.zone))
    return learned.advance(RatioMemory(before, times, sums, found.zone), found.end)[1]


def _warnings(surveyed: FleetSurvey, found: RatioSeries) -> Iterator[str]:
    names = np.array(surveyed.names, dtype=object)
    if empty := names[np.isnan(surveyed.most)].tolist():
        yield f"No readings for {counted(len(empty), 'meter')}: {listed(empty)}."
    if constant := names[surveyed.least == surveyed.most].tolist():
        yield f"The same reading throughout for {counted(len(constant), 'meter')}: {listed(constant)}."
    if stretch := odd_stretch(found.clean):
        start, end = (np.datetime64(day, "D") for day in stretch)
        yield (
            f"The ratio stands far from its usual level from {start} to {end}, which widens the limits and hides "
            f"attacks. If readings were false then, learn again with --exclude {start}/{end}."
        )


def _figures(tiers: Tiers, ratios: Ratios) -> Iterator[Figure]:
    days = (ratios.days - ratios.days[0]).astype(np.float64)
    centre, reach = tiers.margin.centre(ratios.days), tiers.epsilon * tiers.margin.spread
    lines = {"ratio": ratios.values, "upper margin": centre + reach, "lower margin": centre - reach}
    yield Plot("The daily ratio and its safe margin", "day", "ratio", {name: (days, y) for name, y in lines.items()})
    limits = {"upper limit": tiers.upper, "lower limit": tiers.lower}
    flat = {name: (days[[0, -1]], np.full(2, limit)) for name, limit in limits.items()}
    yield Plot("The residual under the curve and its limits", "day", "RUC", {"RUC": (days, tiers.ruc(ratios)), **flat})


SHORTEST, LONGEST = 14, 366
CONTRAST = 5.0
"""How many sds of the other days a stretch must lie from their mean. Seasons do not."""


def odd_stretch(ratios: Ratios) -> tuple[int, int] | None:
    """The first day of the stretch that differs most from the rest and the day after its last, if it stands apart."""
    count = len(ratios)
    running = np.append(0, np.cumsum(ratios.values - ratios.values.mean()))
    candidates = []
    for length in range(SHORTEST, min(count // 2, LONGEST) + 1):
        explained = (running[length:] - running[:-length]) ** 2 / (length * (count - length))
        candidates.append((explained.max(), int(explained.argmax()), length))
    if not candidates:
        return None
    _, first, length = max(candidates)
    inside, rest = ratios.values[first : first + length], np.delete(ratios.values, slice(first, first + length))
    if abs(np.median(inside) - rest.mean()) < CONTRAST * max(rest.std(), LEAST_SPREAD):
        return None
    return int(ratios.days[first]), int(ratios.days[first + length - 1]) + 1
