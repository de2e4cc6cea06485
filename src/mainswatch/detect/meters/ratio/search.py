"""The searches for epsilon, omega and the frame, and for a robust loss's beta, on days held out for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainswatch.detect.meters.ratio.invariant import Ratios
from mainswatch.detect.meters.ratio.tiers import Margin, Recipe, frame_sums
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.limits.loss_search import OMEGAS, Validation, tune_loss
from mainswatch.limits.losses import LossName, balance, sides

EPSILONS = tuple((np.arange(1, 151) / 50).tolist())
FRAMES = tuple(range(2, 15))
ATTACK_DAYS = 14
"""An attack begins afresh this often. One that never ended would hide how slow a long frame is."""


def search_margin(recipe: Recipe, training: Ratios, clean: Ratios, attacked: Floats) -> Recipe:
    """`recipe` with the epsilon, frame and omega that cost least under L1. A tie goes to those nearest its own.

    `attacked` has a row for each attack: the ratios of the `clean` days, had it been under way.
    """
    margin, omegas = Margin.fit(training, recipe.season), np.array(OMEGAS)
    ranked = []
    for epsilon in EPSILONS:
        excess, held_out = margin.excess(training, epsilon), _excesses(margin, epsilon, clean, attacked)
        for frame in FRAMES:
            below, above = sides(frame_sums(training.days, excess, frame))
            if not len(below):
                continue
            costs = _validation(clean.days, *held_out, frame).cost(-balance(below, omegas), balance(above, omegas))
            distance = abs(epsilon / recipe.epsilon - 1) + abs(frame / recipe.frame - 1)
            distances = distance + np.abs(omegas / recipe.upper.omega - 1)
            ranked.append((*min(zip(costs.round(9), distances, OMEGAS, strict=True)), epsilon, frame))
    if not ranked:
        return recipe
    _, _, omega, epsilon, frame = min(ranked)
    return Recipe(recipe.season, epsilon, frame, replace(recipe.lower, omega=omega), replace(recipe.upper, omega=omega))


def search_loss(
    name: LossName,
    recipe: Recipe,
    training: Ratios,
    clean: Ratios,
    attacked: Floats,
    omegas: Sequence[float] = OMEGAS,
    beta: float | None = None,
) -> Recipe:
    """`recipe` with the loss `name`, at the omega out of `omegas` that costs least, and `beta` or else the best."""
    margin = Margin.fit(training, recipe.season)
    ruc = frame_sums(training.days, margin.excess(training, recipe.epsilon), recipe.frame)
    validation = _validation(clean.days, *_excesses(margin, recipe.epsilon, clean, attacked), recipe.frame)
    lower, upper = tune_loss(name, ruc, validation, omegas, beta)
    return replace(recipe, lower=lower, upper=upper)


def _excesses(margin: Margin, epsilon: float, clean: Ratios, attacked: Floats) -> tuple[Floats, Floats]:
    return margin.excess(clean, epsilon), margin.excess(Ratios(clean.days, attacked), epsilon)


def _validation(days: Ints, clean: Floats, attacked: Floats, frame: int) -> Validation:
    ruc = frame_sums(days, clean, frame)
    parted = days + (days - days[0]) // ATTACK_DAYS * frame  # so that no frame reaches back into the attack before
    return Validation(ruc, ruc + frame_sums(parted, attacked - clean, frame))
