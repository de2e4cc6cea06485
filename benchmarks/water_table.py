"""Table I of Oluyomi, Bhattacharjee and Das again, on its own data and split. The attacks are planted.

python -m benchmarks.water_table [table|variants]
"""

import sys
import warnings

import numpy as np

import mainswatch
from benchmarks.common import data_path, print_table
from mainswatch.assess.drill.trials import MeterTrials, mean_lost, median_delay, share_found, undetected_impact
from mainswatch.assess.planted.meters import PULSE, Tampering
from mainswatch.detect.meters.ratio.detector import Ratio
from mainswatch.detect.meters.ratio.search import search_margin
from mainswatch.detect.meters.ratio.survey import series, survey
from mainswatch.evidence.clock import DAY, to_nanos
from mainswatch.evidence.recording import Recording

PRICE = 0.00255  # euros a litre
DAYS = 31
PAPER = [  # style, share of meters, litres an hour, the paper's impact in euros, and the delay in days that it implies
    ("deductive", 0.1, 50, 0.669, 14),
    ("deductive", 0.2, 40, 0.217, 3),
    ("deductive", 0.3, 30, 0.080, 1),
    ("deductive", 0.4, 20, 0.072, 1),
    ("deductive", 0.5, 10, 0.067, 1.5),
    ("deductive", 0.1, 15, 0.316, 22),
    ("deductive", 0.1, 10, 0.220, 23),
    ("camouflage", 0.1, 50, 1.434, 30),
    ("camouflage", 0.5, 10, 0.089, 2),
]
# What is learned from, where the scan begins, and what is tested on.
PAPER_SPLIT = ("2016-08-01", "2017-03-01"), "2016-03-01", ("2016-05-01", "2016-08-01")
FORWARD_SPLIT = ("2016-03-01", "2016-12-01"), "2016-12-01", ("2016-12-01", "2017-03-01")


def part(fleet, since, until):
    return fleet.between(to_nanos(since, fleet.zone), to_nanos(until, fleet.zone))


def trials_of(fleet, split, detector, **learning):
    history, begin, (since, until) = split
    model = mainswatch.learn(part(fleet, *history), detector=detector, **learning)
    return MeterTrials(model.model_state, part(fleet, begin, until), DAYS * DAY, since=to_nanos(since, fleet.zone))


def found(outcomes):
    delay = median_delay(outcomes)
    return f"{share_found(outcomes):.0%}" + ("" if delay is None else f" in {delay:.1f} d")


def false_alarms(trials):
    alarms = trials.false_alarms()
    return f"{len(alarms.raised)} ({alarms.alarmed_days:.0f} of {alarms.days:.0f} d in alarm)"


def paper_impact(outcomes, tampering, meters):
    return PRICE * undetected_impact(outcomes, tampering.margin, round(tampering.share * meters), DAYS)


def table(fleet):
    both = [trials_of(fleet, PAPER_SPLIT, detector) for detector in ("ratio", "profiles")]
    meters = (~np.isnan(part(fleet, *PAPER_SPLIT[2]).values)).any(axis=0).sum()

    def rows():
        for style, share, margin, impact, delay in PAPER:
            tampering = Tampering(style, share, margin, PULSE)
            row = [f"{style} {share:.0%} by {margin} L", f"{delay} d", impact]
            for trials in both:
                outcomes = trials.outcomes(tampering)
                lost = f"{mean_lost(outcomes) * PRICE:.0f}"
                row += [found(outcomes), paper_impact(outcomes, tampering, meters), lost]
            yield row
        yield ["false alarms", "4, or 1 for camouflage", "", *(x for t in both for x in (false_alarms(t), "", ""))]

    ours = [cell for name in ("ratio", "profiles") for cell in (f"`{name}` found", "Iu", "lost, EUR")]
    print_table(["attack", "paper's delay", "Iu", *ours], rows())


def searched_settings(fleet):
    """The paper's search: learn on its training months, and judge on March and April with 10% of meters by 10 L."""
    history, tuning = Recording.of(part(fleet, *PAPER_SPLIT[0])), Recording.of(part(fleet, "2016-03-01", "2016-05-01"))
    surveyed = survey(history)
    attacks = [Tampering(style, 0.1, 10, PULSE) for style in ("deductive", "camouflage")] * 5
    held_out = series(tuning, surveyed, attacks)
    recipe = search_margin(Ratio().recipe(), series(history, surveyed, []).clean, held_out.clean, held_out.attacked)
    return {"epsilon": recipe.epsilon, "frame": f"{recipe.frame}d", "omega": recipe.upper.omega}


def any_alarm(trials, tampering):
    """As if every alarm during an attack were its detection, also one that the clean data raises."""
    delays = [trial.delays[trial.trace.total > trials.threshold] for trial in trials.run(tampering)]
    firsts = [each[0] for each in delays if len(each)]
    return f"{len(firsts) / len(delays):.0%}" + (f" in {np.median(firsts):.1f} d" if firsts else "")


def variants(fleet):
    attacks = [("deductive", 0.1, 0), ("deductive", 0.1, 10), ("deductive", 0.3, 30), ("camouflage", 0.1, 50)]
    searched, plain = searched_settings(fleet), trials_of(fleet, PAPER_SPLIT, "ratio")

    def row(name, trials, pulse=PULSE, judge=lambda trials, tampering: found(trials.outcomes(tampering))):
        return [name, false_alarms(trials), *(judge(trials, Tampering(*attack, pulse)) for attack in attacks)]

    def rows():
        yield row("`ratio`, as above", plain)
        yield row("`ratio`, any alarm counts", plain, judge=any_alarm)
        yield row("`ratio`, continuous attacks", plain, pulse=None)
        chosen = ", ".join(f"{key} {value}" for key, value in searched.items())
        yield row(f"`ratio`, searched: {chosen}", trials_of(fleet, PAPER_SPLIT, "ratio", settings=searched))
        yield row("`ratio`, tier 1 alone", trials_of(fleet, PAPER_SPLIT, "ratio", settings={"tier": 1}))
        for detector in ("ratio", "profiles"):
            yield row(f"`{detector}`, forward split", trials_of(fleet, FORWARD_SPLIT, detector))

    names = [f"{style} {share:.0%} by {margin} L" if margin else "no attack" for style, share, margin in attacks]
    print_table(["variant", "false alarms", *names], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    alicante = mainswatch.read(data_path("alicante", "swm_trialA.zip"), kind="meters")
    for name in sys.argv[1:] or ("table", "variants"):
        {"table": table, "variants": variants}[name](alicante)
