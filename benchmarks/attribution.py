"""How well each way of naming assets does, on the attacks that a detector found."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mainswatch import Model, Scan, Signals
from mainswatch.assess.metrics import Naming, evaluate
from mainswatch.evidence.clock import to_nanos
from mainswatch.evidence.incident import Attack, Incident
from mainswatch.explain.fusion import METHODS
from mainswatch.explain.importance import declared

WAYS = {
    "residual": "largest residual",
    "cart": "CART",
    "shapley": "exact Shapley",
    "kernelshap": "KernelSHAP",
    "fusion": "fusion",
    "own": "the detector's own list",
}


class Explained:
    """One scan, without fusion and with it. `spread` is each of the model's tags' normal standard deviation."""

    def __init__(self, model: Model, signals: Signals, spread: np.ndarray) -> None:
        steps = []
        self.model, self.spread = model, spread
        self.plain: Scan = model.scan(signals, observers=[lambda step: steps.append(step.scores)])
        self.fused: Scan = model.scan(signals, explain="fusion")
        self._times = np.concatenate([scores.times for scores in steps if scores])
        self._residuals = np.concatenate([np.abs(scores.observed - scores.expected) for scores in steps if scores])

    def namings(self, attacks: Sequence[Attack]) -> Iterator[dict[str, Naming]]:
        """For each attack that was found and lists its assets: how well each way named them."""
        for outcome in evaluate(self.plain, attacks).outcomes:
            if outcome.incident and outcome.attack.assets:
                fused = self.fused.incidents[self.plain.incidents.index(outcome.incident)]
                named = self._named(outcome.incident, fused)
                yield {way: Naming.of(named[way], outcome.attack.assets) for way in WAYS}

    def _named(self, plain: Incident, fused: Incident) -> dict[str, list[str]]:
        named = {
            "own": [suspect.name for suspect in plain.assets],
            "fusion": [suspect.name for suspect in fused.assets],
        }
        facts = fused.details.get("fusion")
        for method in METHODS:
            chosen = np.flatnonzero(declared(np.array(facts["shares"][method]))) if facts else []
            named[method] = [facts["candidates"][place] for place in chosen]
        zone = "UTC" if plain.raised.tzinfo else None
        during = slice(*np.searchsorted(self._times, [to_nanos(plain.raised, zone), to_nanos(plain.end, zone)]))
        sizes = np.nansum(self._residuals[during], axis=0) / self.spread
        return {**named, "residual": [self.model.assets[tag] for tag in np.flatnonzero(declared(sizes))]}


def spread_of(model: Model, normal: Signals) -> np.ndarray:
    spread = np.ma.masked_invalid(normal.select(model.assets).values).std(axis=0).filled(0)
    return np.where(spread > 0, spread, 1)


def attribution_rows(namings: Iterable[dict[str, Naming]]) -> Iterator[tuple[str, int, float, float, float]]:
    """For each way: the attacks, and their mean precision, recall and F1."""
    namings = list(namings)
    for way, label in WAYS.items():
        figures = [(naming[way].precision, naming[way].recall, naming[way].f1) for naming in namings] or [(0.0,) * 3]
        yield (label, len(namings), *np.mean(figures, axis=0).tolist())
