"""The published process detectors, attribution by fusion, and all process detectors side by side.

python -m benchmarks.published [votes] [bigan] [scaling] [attribution] [recovery] [detectors] [--keep DIR]
"""

import argparse
import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from statistics import fmean, median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import mainswatch
from benchmarks.attribution import Explained, attribution_rows, spread_of
from benchmarks.common import data_path, print_table
from benchmarks.control_attacks import TEST_HISTORY_SEED, TEST_SEEDS, simulate_attack, simulate_history
from benchmarks.process import ctown
from mainswatch import Model, Signals
from mainswatch.assess.metrics import Evaluation, evaluate
from mainswatch.assess.planted.process import ATTACKS, plant_attack
from mainswatch.detect.process.bigan.detector import Bigan
from mainswatch.detect.protocol import Fit, TrainingSet
from mainswatch.detect.registry import detectors_of
from mainswatch.evidence.clock import HOUR, to_nanos
from mainswatch.evidence.incident import Attack
from mainswatch.evidence.recording import Recording, no_progress
from mainswatch.model.learning import Marks, learn_state
from mainswatch.read.attacks import read_attacks

SEEDS = (0, 1, 2)
PLANTED, PLANTED_ROWS = 50, 500
BATADAL = ["attacks found", "false incidents", "S", "F1"]


class Bench:
    """The data, and the models that take long to learn. Those of `bigan` are kept in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.normal, self.attacked = ctown(3), ctown(4)
        self.attacks = read_attacks(data_path("batadal", "attacks_dataset04.csv"))
        self.early = self.normal.rows(slice(len(self.normal) * 3 // 4))

    def learn(self, label: str, data: Signals, detector: str, **settings: Any) -> tuple[Model, float]:
        """A model, and the CPU seconds that it took."""
        stem = "-".join([label, detector, *(f"{key}={value}" for key, value in settings.items())])
        path, note = self.folder / f"{stem}.model", self.folder / f"{stem}.json"
        if detector == "bigan" and note.exists():
            return mainswatch.load(path), json.loads(note.read_text())
        began = time.process_time()
        model = mainswatch.learn(data, detector=detector, settings=settings)
        seconds = time.process_time() - began
        model.save(path)
        note.write_text(json.dumps(seconds))
        return model, seconds

    def on_dataset04(self, model: Any) -> Evaluation:
        return evaluate(model.scan(self.attacked), self.attacks)

    @cached_property
    def planted(self) -> list[tuple[Signals, Signals, Attack]]:
        """Stretches of dataset03's last quarter: as they were, with one attack planted, and that attack."""
        random, cases = np.random.default_rng(1), []
        for number in range(PLANTED):
            first = int(random.integers(len(self.early), len(self.normal) - PLANTED_ROWS))
            clean = self.normal.rows(slice(first, first + PLANTED_ROWS))
            cases.append((clean, *plant_attack(clean, ATTACKS[number % len(ATTACKS)], random, (20 * HOUR, 100 * HOUR))))
        return cases

    def other_attacks(self) -> Iterator[tuple[str, Signals, list[tuple[Signals, Attack]]]]:
        """The planted and the simulated attacks, each with a name and the history to learn."""
        yield "planted", self.early, [(tampered, attack) for _, tampered, attack in self.planted]
        trials = map(simulate_attack, TEST_SEEDS)
        yield "simulated", simulate_history(TEST_HISTORY_SEED), [(trial.signals, trial.attack) for trial in trials]

    def caught(self, model: Any) -> Iterator[tuple[Signals, Attack]]:
        """The planted attacks that put more of their time in alarm than it was in the clean data."""
        for clean, tampered, attack in self.planted:
            before, after = (evaluate(model.scan(data), [attack]).recall for data in (clean, tampered))
            if after > before:
                yield tampered, attack


def summary(result: Evaluation) -> tuple[Any, ...]:
    return f"{result.attacks_found} of {result.attacks}", result.false_incidents, result.s, result.f1


def votes(bench: Bench) -> None:
    split = to_nanos("2016-11-15", None)
    first, last = bench.attacked.between(bench.attacked.start, split), bench.attacked.between(split, bench.attacked.end)

    def row(settings: dict[str, Any]) -> tuple[Any, ...]:
        began = time.process_time()
        tuned = mainswatch.learn(bench.attacked, detector="votes", settings=settings, truth=bench.attacks)
        seconds = f"{time.process_time() - began:.1f}"
        early = mainswatch.learn(first, detector="votes", settings=settings, truth=bench.attacks)
        unlabelled = "-"
        if settings.get("model") != "cart":
            unlabelled = bench.on_dataset04(bench.learn("dataset03", bench.normal, "votes", **settings)[0]).f1
        label = " ".join(f"`{key}={value}`" for key, value in settings.items())
        return label, bench.on_dataset04(tuned).f1, evaluate(early.scan(last), bench.attacks).f1, unlabelled, seconds

    choices = [{"model": model} for model in ("cart", "votes", "scores", "filtered")]
    choices += [{"status_tags": "true"}, {"distribution": "empirical"}]
    print_table(["setting", "tuned F1", "held-out F1", "F1 without labels", "CPU s to tune"], map(row, choices))


def reweighed(model: Model, normal: Signals, **settings: Any) -> Model:
    """The same networks with another `omega` or `scale_residuals`, and the threshold set anew."""

    class Reweighed(Bigan):
        def fit(self, training_set: TrainingSet[Signals]) -> Fit:
            learned, history = model.model_state.learned, self.history(training_set.history)
            spread = history.residual_norms(learned, self.seed)[1] if self.scale_residuals else None
            learned = replace(learned, omega=self.omega, spread=spread)
            return Fit(learned, *history.test(learned))

    detector = Reweighed(**model.settings | settings)
    return Model(*learn_state(Recording.of(normal), detector, None, Marks(), no_progress))


def bigan(bench: Bench) -> None:
    def row(seed: int) -> tuple[Any, ...]:
        model, seconds = bench.learn("dataset03", bench.normal, "bigan", seed=seed)
        fused = evaluate(model.scan(bench.attacked, explain="fusion"), bench.attacks)
        return seed, *summary(bench.on_dataset04(model)), fused.attribution.f1, f"{seconds:.0f}"

    rows = list(map(row, SEEDS))
    medians = [median(row[column] for row in rows) for column in range(1, 2 + len(BATADAL))]
    print_table(["seed", *BATADAL, "fusion's naming F1", "CPU s to learn"], [*rows, ("median", *medians, "")])
    usual, plain = (
        bench.learn("dataset03", bench.normal, "bigan", seed=0, **own)[0] for own in ({}, {"reconstruction": 0})
    )
    print_table(
        ["reconstruction", "scale_residuals", "omega", *BATADAL],
        (
            (
                f"{model.settings['reconstruction']:g}",
                str(scaled).lower(),
                f"{omega:g}",
                *summary(bench.on_dataset04(weighed)),
            )
            for model, scaled, omega in [
                (usual, True, 0.1),
                (usual, True, 0.9),
                (usual, False, 0.1),
                (plain, True, 0.1),
                (plain, False, 0.1),
                (plain, False, 1),
            ]
            for weighed in [reweighed(model, bench.normal, omega=omega, scale_residuals=scaled)]
        ),
    )


def scaling(bench: Bench) -> None:
    """`bigan` with and without `scale_residuals`, on other attacks than dataset04's."""

    def rows() -> Iterator[tuple[Any, ...]]:
        for label, normal, cases in bench.other_attacks():
            model, _ = bench.learn(label, normal, "bigan")
            for scaled in (False, True):
                weighed = reweighed(model, normal, scale_residuals=scaled)
                results = [evaluate(weighed.scan(data, explain="fusion"), [attack]) for data, attack in cases]
                found = [result for result in results if result.attacks_found]
                false, s = sum(result.false_incidents for result in results), fmean(result.s for result in results)
                yield (
                    label,
                    str(scaled).lower(),
                    f"{len(found)} of {len(cases)}",
                    false,
                    s,
                    fmean(r.attribution.f1 for r in found),
                )

    print_table(["attacks", "scale_residuals", "found", "false incidents", "S", "fusion's naming F1"], rows())


def attribution(bench: Bench) -> None:
    def rows(detector: str) -> Iterator[tuple[Any, ...]]:
        seeded = {"seed": 0} if detector == "bigan" else {}
        model, _ = bench.learn("dataset03", bench.normal, detector, **seeded)
        real = Explained(model, bench.attacked, spread_of(model, bench.normal)).namings(bench.attacks)
        early, _ = bench.learn("planted", bench.early, detector)
        spread = spread_of(early, bench.early)
        planted = (n for data, attack in bench.caught(early) for n in Explained(early, data, spread).namings([attack]))
        for on_real, on_planted in zip(attribution_rows(real), attribution_rows(planted), strict=True):
            yield f"`{detector}`", *on_real, *on_planted[1:]

    header = ["detector", "assets named by", "dataset04 attacks", "P", "R", "F1", "planted attacks", "P", "R", "F1"]
    print_table(header, (row for detector in ("relations", "bigan") for row in rows(detector)))


def recovery(bench: Bench) -> None:
    """How near the end of an incident, and the end of its cause, lie to the true end of an attack."""

    def errors(model: Model, data: Signals, attacks: Sequence[Attack]) -> Iterator[tuple[float, float]]:
        incidents = model.scan(data).incidents
        for attack in attacks:
            if found := next((found for found in incidents if found.raised < attack.end <= found.end), None):
                ended = datetime.fromisoformat(found.details.get("cause_ended") or found.end.isoformat())
                yield tuple((moment - attack.end) / timedelta(hours=1) for moment in (found.end, ended))

    def rows() -> Iterator[tuple[Any, ...]]:
        others = [(label, normal, [(d, [a]) for d, a in cases]) for label, normal, cases in bench.other_attacks()]
        for detector in detectors_of("process"):
            for label, normal, cases in [("dataset03", bench.normal, [(bench.attacked, bench.attacks)]), *others]:
                seeded = {"seed": 0} if (detector, label) == ("bigan", "dataset03") else {}
                model, _ = bench.learn(label, normal, detector, **seeded)
                ends, causes = np.reshape([each for case in cases for each in errors(model, *case)], (-1, 2)).T
                counts = (int(hits.sum()) for hits in (ends <= 2, abs(causes) <= 2, causes < -2))
                yield f"`{detector}`", label.replace("03", "04"), len(ends), *counts

    near = ["`end` within 2 h", "`cause_ended` within 2 h", "over 2 h early"]
    print_table(["detector", "attacks", "in alarm at their end", *near], rows())


def detectors(bench: Bench) -> None:
    from benchmarks.rivals import RIVALS, Rival

    def row(name: str) -> tuple[Any, ...]:
        if name in RIVALS:
            began = time.process_time()
            model, seconds = Rival(name, bench.normal), time.process_time() - began
        else:
            model, seconds = bench.learn("dataset03", bench.normal, name, **({"seed": 0} if name == "bigan" else {}))
        result = bench.on_dataset04(model)
        named = (f"{round(share * result.attacks)}" for share in (result.attribution.top_1, result.attribution.top_3))
        return name if name in RIVALS else f"`{name}`", *summary(result), result.etaf1, *named, f"{seconds:.1f}"

    header = ["detector", *BATADAL, "eTaF1", "named first", "in top three", "CPU s to learn"]
    print_table(header, map(row, [*detectors_of("process"), *RIVALS]))


TABLES = {table.__name__: table for table in (votes, bigan, scaling, attribution, recovery, detectors)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.published", description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"{', '.join(TABLES)} (default: all)")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep trained networks here, and use them again")
    asked = parser.parse_args()
    if unknown := set(asked.tables) - set(TABLES):
        parser.error(f"there is no table called {unknown.pop()}")
    with TemporaryDirectory() as scratch:
        folder = asked.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        bench = Bench(folder)
        for name in asked.tables or TABLES:
            TABLES[name](bench)


if __name__ == "__main__":
    main()
