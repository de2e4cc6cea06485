"""A drill in which the attacker gets at the history that a fleet's limits are learned from."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from mainswatch.assess.drill.contest import EVASION_SHARE, TUNE, Contest, evading_attack, fgav_attacks, prepare
from mainswatch.assess.drill.meters import LENGTH, false_alarm_cells, held_whole
from mainswatch.assess.drill.plan import Cell, DrillPlan, DrillResult, ResultTable
from mainswatch.assess.drill.sweeps import sweep_plots
from mainswatch.assess.drill.trials import MeterTrials, median_delay, share_found
from mainswatch.assess.planted.meters import Tampering, describe, plant, typical_use
from mainswatch.assess.poison import FRAMES, RSL_DAYS, LossResult
from mainswatch.detect.meters.ratio.detector import Ratio
from mainswatch.detect.meters.ratio.learned import RatioState
from mainswatch.detect.meters.ratio.tiers import Recipe
from mainswatch.errors import InputError
from mainswatch.evidence.clock import DAY
from mainswatch.evidence.figures import Figure, Matrix
from mainswatch.evidence.grid import Fleet
from mainswatch.evidence.recording import Progress, Recording, no_progress
from mainswatch.evidence.wording import counted, number
from mainswatch.limits.budget import DEFAULT_BUDGET, Budget
from mainswatch.limits.losses import CAUCHY, HUBER, LOSSES, UNWEIGHTED, LossName
from mainswatch.model.learning import Marks, learn_state
from mainswatch.model.model import Model

MOST_ALARMED = 0.15
"""A loss that is in alarm for more of the clean days than this is noisy, however few incidents that makes."""
CLOSE, DEFEATED = 1.1, 3.0
"""Impacts within the first factor of each other are alike; a poison that multiplies it by the second has won."""

LossResults = Mapping[LossName, Mapping[str, LossResult]]
"""For each loss, how it did under each poison. The first is `none`."""


def drill(model: Model, recording: Recording[Any], plan: DrillPlan, progress: Progress) -> DrillResult:
    own = model.model_state.detector
    detector = own if isinstance(own, Ratio) else Ratio()
    if isinstance(learned := model.model_state.learned, RatioState):
        detector = detector.model_copy(update={"epsilon": learned.tiers.epsilon, "frame": f"{learned.tiers.frame}d"})
    fleet = held_whole(recording)
    recording = replace(Recording.of(fleet), label=recording.label)
    contest, evading = prepare(recording, detector, plan, progress), evading_attack(plan, 0)
    recipes, results = {}, {}
    for done, name in enumerate(LOSSES):
        progress("Comparing the losses", done / len(LOSSES))
        recipes[name] = contest.tuned(name, plan.beta)
        results[name] = contest.results(recipes[name], plan.poison or "rsl", plan.runs, plan.seed, fgav_attacks(plan))
    tables = [_table(poison, results, contest, plan) for poison in results["l1"]]
    days, attack = len(contest.evasion.clean), f"{evading.style} attack on {evading.share:.0%} of the meters"
    notes = [
        f"The limits are those of the ratio detector, learned from the first {len(contest.training)} days of this "
        f"data, tuned on the next {len(contest.tuning)} and tested on the last {days}. Each poisoned row is the mean "
        f"of {counted(plan.runs, 'run')}, and gives its limits as multiples of those without poison.",
        f"Units lost are what the {attack} takes until its alarm, in at most {days // FRAMES} days."
        if plan.evasion_margin
        else f"Units lost are what the largest {attack} takes in {days // FRAMES} days without an alarm of its own.",
    ]
    figures: list[Figure] = [_impacts(results)]
    if plan.curves and contest.surveyed:
        progress("Sweeping the attacks", None)
        figures += sweep_plots(recording, contest.surveyed, contest, recipes, plan)
    if plan.poison == "rsl":
        progress(f"Learning {model.detector} again", None)
        table, remarks = _relearn(model, fleet, recording.label, plan)
        tables, notes = tables + table, notes + remarks
    budget = model.model_state.budget(plan.false_alarms) or DEFAULT_BUDGET
    if not isinstance(own, Ratio):
        notes.append(
            f"This model's detector, {model.detector}, does not use these losses. What follows is the best choice "
            "for ratio, and no reason to change detectors."
        )
    return DrillResult(tables, [*notes, recommend(results, recipes, days, budget, plan.beta)], figures)


def recommend(
    results: LossResults, recipes: Mapping[LossName, Recipe], days: int, budget: Budget, beta: float | None = None
) -> str:
    """Of the losses that keep the budget, those that let least through when poisoned; and of these, the quietest."""
    honest = {name: each["none"] for name, each in results.items()}
    impact = {name: fmean(s.impact for key, s in each.items() if key != "none") for name, each in results.items()}
    noise = {name: fmean(s.alarmed_share for s in each.values()) for name, each in results.items()}
    allowed = max(1.0, days * DAY / budget.interval)
    quiet = [name for name, s in honest.items() if s.false_alarms <= allowed and s.alarmed_share <= MOST_ALARMED]
    if quiet:
        close = [name for name in quiet if impact[name] <= CLOSE * min(impact[other] for other in quiet)]
        best = min(close, key=lambda name: (noise[name], impact[name]))
        text = f"Of the losses that keep to {budget}, it lets the least through when poisoned"
        text += f", or is within {CLOSE - 1:.0%} of that with less time in false alarm." if len(close) > 1 else "."
    else:
        best = min(noise, key=lambda name: (noise[name], impact[name]))
        text = f"No loss keeps to {budget} on this data, and this one is in false alarm the least."
    tightest = min(impact, key=impact.__getitem__)
    if CLOSE * impact[tightest] < impact[best]:
        text += (
            f" {tightest.upper()} lets {1 - impact[tightest] / impact[best]:.0%} less through, but is in false alarm "
            f"on {honest[tightest].alarmed_share:.0%} of the days."
        )
    if impact[tightest] > DEFEATED * honest[best].impact > 0:
        text += (
            f" No loss stops this poison: even the best lets {impact[tightest] / honest[best].impact:.0f} times as "
            "much through as without it, so leave doubtful periods out with --exclude."
        )
    omega = "" if best in UNWEIGHTED else f" --set omega={recipes[best].upper.omega:g}"
    flags = f"--set loss={best}{omega}" + (f" --set beta={beta:g}" if beta and best in HUBER + CAUCHY else "")
    return f"Recommendation: {best.upper()}. {text} To use it, learn with --detector ratio {flags}"


def _table(poison: str, results: LossResults, contest: Contest, plan: DrillPlan) -> ResultTable:
    rows: list[dict[str, Cell]] = []
    for name, each in results.items():
        result = each[poison]
        limits = {"lower_limit_times": result.lower_times, "upper_limit_times": result.upper_times}
        rows.append(
            {
                "loss": name.upper(),
                **({} if poison == "none" else limits),
                "units_lost": result.impact,
                **({} if plan.price is None else {"money_lost": result.impact * plan.price}),
                "false_alarms": result.false_alarms,
                "days_in_alarm": result.alarmed_share * len(contest.evasion.clean),
                "mean_gap_days": result.mean_gap,
            }
        )
    way = "over" if plan.poison_type == "additive" else "under"
    titles = {"none": "Without poison", "rsl": f"RSL: random meters {way}-report during learning"}
    by = f" by {number(plan.epsilon)}" if plan.epsilon else ""
    titles |= {n: f"FGAV, {n}: {each.count} residuals pushed each way{by}" for n, each in fgav_attacks(plan).items()}
    return ResultTable(titles[poison], rows)


def _impacts(results: LossResults) -> Matrix:
    impacts = np.array([[result.impact for result in each.values()] for each in results.values()])
    losses, poisons = tuple(name.upper() for name in results), tuple(results["l1"])
    return Matrix("Lost to the evading attack, by loss and poison", losses, poisons, impacts, "units")


def _relearn(model: Model, fleet: Fleet, label: str, plan: DrillPlan) -> tuple[list[ResultTable], list[str]]:
    """The model's own detector and settings, learned from the same days without poison and with it."""
    cut = int(fleet.times[round(TUNE * len(fleet))])
    history, later, typical = fleet.between(fleet.start, cut), fleet.between(cut, fleet.end), typical_use(fleet)
    margin = plan.margins[0].given(typical) if plan.margins else float(f"{typical / 2:.2g}")
    attack = Tampering(plan.poison_type, plan.shares[0] if plan.shares else EVASION_SHARE, margin)
    length = min(RSL_DAYS * DAY, (cut - fleet.start) // 3)
    start = (fleet.start + cut - length) // 2
    rows, warnings, known = [], [], model.model_state
    try:
        poisoned = plant(history, attack, start, start + length, plan.seed).fleet
        for name, data in (("clean", history), ("poisoned", poisoned)):
            training_set = replace(Recording.of(data), label=label)
            again = learn_state(training_set, known.detector, known.false_alarms, Marks(), no_progress)[0]
            trials = MeterTrials(
                again, later, min(LENGTH, (later.end - cut) // 2), plan.runs, plan.seed, plan.false_alarms
            )
            outcomes = trials.outcomes(attack)
            found = {"share_found": share_found(outcomes), "delay_days": median_delay(outcomes)}
            rows.append({"history": name, **found, **false_alarm_cells(trials.false_alarms())})
            warnings.append(again.warnings)
    except InputError as error:
        return [], [f"This model's own detector could not be learned again from that part of the data. {error}"]
    new = [warning for warning in warnings[1] if warning not in warnings[0]]
    note = (
        f"The last table poisons {length // DAY} days of the history with the attack that it then looks for "
        f"({describe(attack, fleet.unit)}). {'Learning warned: ' + ' '.join(new) if new else 'Learning did not warn.'}"
    )
    return [ResultTable(f"This model's own detector, {model.detector}, learned again", rows)], [note]
