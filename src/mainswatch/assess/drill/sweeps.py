"""The curves of Bhattacharjee, Islam and Abedzadeh: each loss's impact as one parameter of the attack grows."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from mainswatch.assess.drill.contest import POISON_MARGINS, POISON_SHARES, Contest, evading_attack, fgav_attacks
from mainswatch.assess.drill.plan import DrillPlan
from mainswatch.assess.poison import Evasion, under_fgav, under_rsl
from mainswatch.detect.meters.ratio.survey import FleetSurvey, series
from mainswatch.detect.meters.ratio.tiers import Recipe, Tiers
from mainswatch.detect.meters.tampering import Tampering
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.figures import Plot
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.wording import number
from mainswatch.limits.losses import LossName

STRENGTHS = np.linspace(0, 1, 7)
"""As shares of the strongest poison."""
MARGINS, USUAL_MARGIN = np.linspace(0.05, 1, 12), 0.25
"""Of the evading attack, in mean hourly uses."""
SHARES = np.linspace(*POISON_SHARES, 6)
"""Of the meters that evade. The paper gives them the range of those that poison."""
MOST_RUNS = 5
"""For each point of a curve."""


def sweep_plots(
    recording: Recording[Fleet],
    surveyed: FleetSurvey,
    contest: Contest,
    recipes: Mapping[LossName, Recipe],
    plan: DrillPlan,
) -> list[Plot]:
    """Impact against the poison's strength, and against the evading attack's margin and share of the meters."""
    use, runs, training = surveyed.hourly_use, min(plan.runs, MOST_RUNS), contest.training
    usual = evading_attack(plan, plan.evasion_margin.given(use) if plan.evasion_margin else USUAL_MARGIN * use)
    by_margin = [replace(usual, margin=margin) for margin in (MARGINS * use).tolist()]
    by_share = [replace(usual, share=share) for share in SHARES.tolist()]
    scales = list(fgav_attacks(plan).values())
    attack, share = scales[len(scales) // 2], plan.shares[0] if plan.shares else float(np.mean(POISON_SHARES))
    if plan.poison == "rsl":
        strengths = STRENGTHS * max([margin.given(use) for margin in plan.margins] or [POISON_MARGINS[1] * use])
        poisons = [Tampering(plan.poison_type, share, margin) for margin in strengths.tolist()]
        axis, held = "poison's margin, per meter and hour", f"It is on {share:.0%} of the meters."
    else:
        strengths = STRENGTHS * (plan.epsilon or np.abs(Tiers.fit(training, contest.recipe).ruc(training)).max())
        poisons, axis, held = [], "epsilon", f"It moves {attack.count} residuals each way."
    found = series(recording, surveyed, [*by_margin, *by_share, *poisons], plan.seed)
    evading, test = len(by_margin) + len(by_share), slice(-len(contest.evasion.clean), None)
    evasion = Evasion(contest.evasion.clean, found.attacked[:evading, test], found.moved[:evading, test])

    def poisoned(recipe: Recipe, strength: int | None = None) -> Iterable[Tiers]:
        """With the poison at one of `strengths`, or as the tables have it."""
        if plan.poison != "rsl":
            own = attack if strength is None else replace(attack, epsilon=float(strengths[strength]))
            return under_fgav(training, recipe, own, runs, plan.seed)
        if strength is None:
            return under_rsl(training, recipe, contest.poisons[:runs], plan.seed)
        poison = found.attacked[evading + strength, : len(training)]
        return under_rsl(training, recipe, np.tile(poison, (runs, 1)), plan.seed)

    def by_strength(recipe: Recipe) -> Floats:
        learned = (poisoned(recipe, place) for place in range(len(strengths)))
        return np.array([np.mean([contest.evasion.impact(tiers) for tiers in each]) for each in learned])

    def plot(title: str, label: str, x: Floats, curves: Mapping[LossName, Floats], caption: str) -> Plot:
        lines = {name.upper(): (x, y * (plan.price or 1)) for name, y in curves.items()}
        return Plot(title, label, "money lost" if plan.price else "units lost", lines, caption=caption)

    lost = {name: np.mean([evasion.impacts(t) for t in poisoned(recipe)], axis=0) for name, recipe in recipes.items()}
    until = f"What one {usual.style} attack takes from the poisoned model until its alarm."
    return [
        plot(
            "Impact against the poison's strength",
            axis,
            strengths,
            {name: by_strength(recipe) for name, recipe in recipes.items()},
            f"The impact of the tables, as the poison grows. {held}",
        ),
        plot(
            "Impact against the evading attack's margin",
            "margin, per meter and hour",
            MARGINS * use,
            {name: each[: len(by_margin)] for name, each in lost.items()},
            f"{until} It is on {usual.share:.0%} of the meters.",
        ),
        plot(
            "Impact against the evading attack's scale",
            "percent of the meters",
            100 * SHARES,
            {name: each[len(by_margin) :] for name, each in lost.items()},
            f"{until} Its margin is {number(usual.margin)}.",
        ),
    ]
