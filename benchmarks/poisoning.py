"""The comparisons of Bhattacharjee, Islam and Abedzadeh again: six losses under RSL and FGAV poisoning.

python -m benchmarks.poisoning [london|texas|texas-fixed]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import mainswatch
from benchmarks.common import data_path, print_table
from mainswatch.assess.drill.contest import Contest, prepare
from mainswatch.assess.drill.plan import Amount, DrillPlan
from mainswatch.assess.poison import FRAMES, Evasion
from mainswatch.detect.meters.ratio.detector import Ratio
from mainswatch.detect.meters.ratio.invariant import Ratios
from mainswatch.detect.meters.ratio.search import search_margin
from mainswatch.evidence.recording import Recording
from mainswatch.limits.losses import CAUCHY, LOSSES, Loss

RUNS = 20
PRICE = 0.12  # dollars a kWh
YEAR = 364  # the Texas series leave out 29 February and 31 December


def compare(contests, recipes, impact):
    """A row for each poison. `contests` differ only in their RSL poison, by which they are named."""
    rows = {}
    for recipe in recipes:
        results = {}
        for name, contest in contests.items():
            each = contest.results(recipe, "rsl", RUNS, 0)
            results |= {"none": each["none"], name: each["rsl"]}
        fgav = contest.results(recipe, "fgav", RUNS, 0)
        results |= {f"FGAV {scale}": result for scale, result in fgav.items() if scale != "none"}
        for name, result in results.items():
            rows.setdefault(name, []).append(result)
    losses = [name.upper() for name in LOSSES]
    measures = {
        impact[0]: lambda s: f"{s.impact * impact[1]:,.0f}",
        "lower limit, times its own without poison": lambda s: f"{s.lower_times:.1f}",
        "false alarms (mean gap, days)": lambda s: f"{s.false_alarms:.1f} ({s.mean_gap:.0f})",
    }
    for title, show in measures.items():
        print_table([title, *losses], ([name, *map(show, row)] for name, row in rows.items()))


def london():
    warnings.simplefilter("ignore")
    recording = Recording.of(mainswatch.read(data_path("london", "readings.parquet"), kind="meters"))
    contests = {
        f"RSL {share:.0%} by {watts} W": prepare(
            recording, Ratio(), DrillPlan(poison="rsl", runs=RUNS, shares=(share,), margins=(Amount(watts / 1000),))
        )
        for share, watts in [(0.2, 20), (0.2, 50), (0.5, 50), (0.5, 300)]
    }
    first = next(iter(contests.values()))
    compare(contests, [first.tuned(name) for name in LOSSES], ("dollars lost", PRICE))


def texas_year(name):
    """Rows are `day,ratio`. Of a day that is there twice the first counts, and a ragged row ends in its ratio."""
    ratios = {}
    for line in data_path("texas-ratios", f"{name}.txt").read_text().split():
        ratios.setdefault(int(line.split(",")[0]), float(line.split(",")[-1]))
    return np.array([ratios[day] for day in range(YEAR)])


def texas_days(year):
    days = np.arange(f"{year}-01-01", f"{year}-12-31", dtype="datetime64[D]")
    return days[days != np.datetime64("2016-02-29")].astype(np.int64)


def texas_contests():
    """The paper's split. Only 200 and 800 W attacks are published, so other margins are interpolated, day by day."""
    training = Ratios(np.append(texas_days(2014), texas_days(2015)), np.append(texas_year("2014"), texas_year("2015")))
    clean = Ratios(texas_days(2016), texas_year("2016"))
    known = np.column_stack([clean.values, texas_year("2016_ded_200_5"), texas_year("2016_ded_800_5")])

    def deducted(watts):
        return np.array([np.interp(watts, [0, 200, 800], day) for day in known])

    tuning, test, ladder = slice(90), slice(90, None), np.arange(10, 801, 10)
    attacked = np.array([texas_year(f"2016_{style}_200_5") for style in ("add", "ded", "cam")])[:, tuning]
    recipe = search_margin(Ratio(margin="calendar").recipe(), training, clean.take(tuning), attacked)
    watts = np.outer(ladder, np.full(YEAR - 90, FRAMES / (YEAR - 90)))  # sums to the margin over a stretch
    evasion = Evasion(clean.take(test), np.array([deducted(margin)[test] for margin in ladder]), watts)
    print(f"The search chose kappa {recipe.epsilon} and a frame of {recipe.frame} days.\n")
    contests = {}
    for margin in (100, 300, 800):
        poisons = np.tile(training.values + np.tile(deducted(margin) - clean.values, 2), (RUNS, 1))
        contests[f"RSL {margin} W"] = Contest(recipe, training, poisons, clean.take(tuning), attacked, evasion)
    return contests


def texas():
    contests = texas_contests()
    first = next(iter(contests.values()))
    compare(contests, [first.tuned(name) for name in LOSSES], ("largest margin that evades, W", 1))


def texas_fixed():
    """With the paper's own betas, and the weights of its first algorithm."""
    contests = texas_contests()
    recipe = next(iter(contests.values())).recipe
    losses = [Loss(name, 2.0, 0.0002 if name in CAUCHY else 0.0001) for name in LOSSES]
    recipes = [replace(recipe, lower=loss, upper=loss) for loss in losses]
    compare(contests, recipes, ("largest margin that evades, W", 1))


if __name__ == "__main__":
    tables = {"london": london, "texas": texas, "texas-fixed": texas_fixed}
    for table in sys.argv[1:] or tables:
        print(f"{table}\n")
        tables[table]()
