"""The data of a poisoning drill: daily ratios to learn from, tune on and test on, with the attacks planted in them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.assess.drill.plan import DrillPlan
from mainswatch.assess.planted.meters import Tampering
from mainswatch.assess.poison import FGAV_SCALES, Evasion, Fgav, LossResult, under_fgav, under_rsl
from mainswatch.detect.meters.ratio.detector import LEAST_DAYS, Ratio
from mainswatch.detect.meters.ratio.invariant import Ratios
from mainswatch.detect.meters.ratio.search import search_loss
from mainswatch.detect.meters.ratio.survey import FleetSurvey, series, survey
from mainswatch.detect.meters.ratio.tiers import Recipe, Tiers
from mainswatch.detect.meters.tampering import Style
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.evidence.wording import counted
from mainswatch.limits.losses import LossName

LEARN, TUNE = 0.55, 0.7
"""Where the days are cut: learning comes first, then tuning, then the test."""
LEAST_WHOLE_DAYS = 60
EVASION_SHARE = 0.3
LADDER = np.geomspace(0.005, 3, 32)
"""The margins that an evading attacker tries, in mean hourly uses."""
POISON_SHARES, POISON_MARGINS = (0.2, 0.7), (0.125, 0.75)
"""RSL draws from these ranges; the margins are in mean hourly uses."""
EVASIONS: tuple[Style, ...] = ("deductive", "additive", "camouflage")


@dataclass(frozen=True, eq=False)
class Contest:
    """Daily ratios to learn from, to tune on and to test on. `poisons` are rows of RSL ratios for the training days."""

    recipe: Recipe
    training: Ratios
    poisons: Floats
    tuning: Ratios
    tuning_attacked: Floats
    evasion: Evasion
    surveyed: FleetSurvey | None = None
    """None where only the ratios are known."""

    def tuned(self, name: LossName, beta: float | None = None) -> Recipe:
        """Beta and the weights are chosen once, without poison, and then kept."""
        return search_loss(name, self.recipe, self.training, self.tuning, self.tuning_attacked, beta=beta)

    def results(
        self, recipe: Recipe, poison: str, runs: int, seed: int, scales: Mapping[str, Fgav] = FGAV_SCALES
    ) -> dict[str, LossResult]:
        honest = Tiers.fit(self.training, recipe)
        learned = {"none": [honest]}
        if poison == "rsl":
            learned["rsl"] = list(under_rsl(self.training, recipe, self.poisons, seed))
        else:
            learned |= {
                name: list(under_fgav(self.training, recipe, each, runs, seed)) for name, each in scales.items()
            }
        return {name: LossResult.of(tiers, honest, self.evasion) for name, tiers in learned.items()}


def prepare(recording: Recording[Fleet], detector: Ratio, plan: DrillPlan, progress: Progress = no_progress) -> Contest:
    """Plant the attacks to tune on, to evade with and to poison with, and cut the days in three."""
    surveyed, rng = survey(recording, detector.power, plan.seed), np.random.default_rng(plan.seed)
    use, small = surveyed.hourly_use, surveyed.small_attacks()
    tried = [plan.evasion_margin.given(use)] if plan.evasion_margin else (LADDER * use).tolist()
    ladder = [evading_attack(plan, margin) for margin in tried]
    margins = [margin.given(use) for margin in plan.margins]
    poisons = [
        Tampering(
            plan.poison_type,
            rng.choice(plan.shares) if plan.shares else rng.uniform(*POISON_SHARES),
            rng.choice(margins) if margins else rng.uniform(*POISON_MARGINS) * use,
        )
        for _ in range(plan.runs if plan.poison == "rsl" else 0)
    ]
    found = series(recording, surveyed, [*small, *ladder, *poisons], plan.seed, progress)
    if len(ratios := found.clean) < LEAST_WHOLE_DAYS:
        raise InputError(
            f"{recording.label}: there are readings for {counted(len(ratios), 'whole day')}. --poison learns, tunes "
            f"and tests on this data, and needs {LEAST_WHOLE_DAYS}. Give it the history as well."
        )
    first, second = round(LEARN * len(ratios)), round(TUNE * len(ratios))
    rungs, recipe = slice(len(small), len(small) + len(ladder)), detector.recipe()
    return Contest(
        recipe=recipe if first >= LEAST_DAYS[recipe.season] else replace(recipe, season="weekday"),
        training=ratios.take(slice(first)),
        poisons=found.attacked[rungs.stop :, :first],
        tuning=ratios.take(slice(first, second)),
        tuning_attacked=found.attacked[: rungs.start, first:second],
        evasion=Evasion(
            ratios.take(slice(second, None)),
            found.attacked[rungs, second:],
            found.moved[rungs, second:],
            bool(plan.evasion_margin),
        ),
        surveyed=surveyed,
    )


def fgav_attacks(plan: DrillPlan) -> Mapping[str, Fgav]:
    """The paper's three scales, or the one with the plan's count. From the paper's large count on, it jitters."""
    large = FGAV_SCALES["large"].count
    scales = {"as given": Fgav(plan.count, plan.count >= large)} if plan.count else FGAV_SCALES
    return {name: replace(attack, epsilon=plan.epsilon) for name, attack in scales.items()}


def evading_attack(plan: DrillPlan, margin: float) -> Tampering:
    plan.chosen(EVASIONS)
    style = next((style for style in EVASIONS if style in plan.attacks), EVASIONS[0])
    return Tampering(style, plan.evasion_share or EVASION_SHARE, margin)
