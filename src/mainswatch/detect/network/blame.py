"""From findings about hosts and links to blame for each asset, and to the filter that shows an incident."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mainswatch.detect.network.counting import key_of, label
from mainswatch.detect.network.links import link_name
from mainswatch.detect.network.windows import places_in_runs
from mainswatch.detect.protocol import Learned
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.hosts import NO_HOST, all_of, any_of, host_filter, time_filter
from mainswatch.evidence.incident import Reason, Suspect
from mainswatch.evidence.scores import SparseScores
from mainswatch.evidence.traffic import Traffic

M = TypeVar("M")

MOST_FINDINGS = 32
"""How many findings of one window take blame."""
ACTOR, OTHER, LINK = 1.0, 0.6, 0.45
"""The shares of a finding's blame: so the host that acted ranks first, then the host it acted on, then the link."""


def strongest(windows: Ints, scores: Floats, ties: Ints) -> Ints:
    """The findings that take blame: by window, and in each the strongest first."""
    order = np.lexsort((ties, -scores, windows))
    return order[places_in_runs(np.bincount(windows)) < MOST_FINDINGS]


@dataclass(frozen=True, eq=False)
class NetworkBlame:
    assets: tuple[str, ...]
    cells: SparseScores
    finding_of: Ints
    """For each cell, the strongest finding behind it."""

    @classmethod
    def of(cls, windows: Ints, weights: Floats, hosts: Sequence[Ints], name: Callable[[int], str]) -> "NetworkBlame":
        """Share out findings that are in the order of `strongest`.

        `hosts` are four columns: who acted, on whom, and the two ends of the link. `NO_HOST` takes no blame.
        """
        actors, others, sources, targets = hosts
        nobody = np.full(len(actors), NO_HOST)
        first = np.column_stack([actors, others, np.where(targets == NO_HOST, NO_HOST, sources)]).ravel()
        second = np.column_stack([nobody, nobody, targets]).ravel()
        parts = np.flatnonzero(first != NO_HOST)
        first, second, findings = first[parts], second[parts], parts // 3
        asset_of, examples = label(key_of(first, second))
        cell_of, leading = label(windows[findings].astype(np.int64) * len(examples) + asset_of)
        values = np.bincount(cell_of, np.outer(weights, [ACTOR, OTHER, LINK]).ravel()[parts]).astype(np.float64)
        ends = zip(first[examples].tolist(), second[examples].tolist(), strict=True)
        assets = tuple(name(one) if two == NO_HOST else link_name(name(one), name(two)) for one, two in ends)
        return cls(assets, SparseScores(windows[findings[leading]], asset_of[leading], values), findings[leading])

    def finding(self, window: int, asset: int) -> int:
        """The strongest finding behind a cell."""
        since, until = np.searchsorted(self.cells.windows, np.array([window, window + 1], self.cells.windows.dtype))
        return int(self.finding_of[since + np.argmax(self.cells.assets[since:until] == asset)])


def pair_filter(one: str, other: str, arp: bool = True) -> str:
    """A display filter for the packets between two hosts, either way. Without their ARP it is far shorter."""
    return all_of(
        host_filter(name) if arp or "." not in name else f"ip.addr == {name}" for name in sorted([one, other])
    )


class LearnedNetwork(Learned[Traffic, M]):
    """Learned state whose incidents carry a Wireshark display filter."""

    def summarise(self, suspects: Sequence[Suspect], peak: Reason | None) -> Reason:
        story = super().summarise(suspects, peak)
        reasons: list[Any] = [story, *suspects]
        shown = any_of(reason.details["filter"] for reason in reasons if "filter" in reason.details)
        patterns = list(dict.fromkeys(reason.pattern for reason in reasons if reason.pattern))
        return replace(story, details={"filter": shown, "patterns": patterns})

    def bound(self, story: Reason, start: int, end: int) -> Reason:
        shown = all_of([story.details.get("filter", ""), time_filter(start, end)])
        return replace(story, details={**story.details, "filter": shown})
