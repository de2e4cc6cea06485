"""What every baseline does with new traffic: score each window's features, and name the links that stand out."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.network.baselines.features import FEATURES, window_features
from mainswatch.detect.network.blame import LearnedNetwork, NetworkBlame, pair_filter, strongest
from mainswatch.detect.network.counting import check_columns, count_cells, find, label
from mainswatch.detect.network.links import Links, link_keys
from mainswatch.detect.network.windows import Pending, WindowCutter, Windows
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import Scores
from mainswatch.evidence.traffic import Traffic
from mainswatch.evidence.wording import counted, number

BRIDGE = 30 * SECOND


@dataclass(frozen=True, eq=False)
class Ground:
    """The normal traffic, as far as it takes to cut windows and to explain a score."""

    links: Links
    cutter: WindowCutter
    rates: Floats
    """Each link's mean packets, in the normal windows where it had any."""
    means: Floats
    """Of each feature."""
    deviations: Floats

    def __post_init__(self) -> None:
        check_columns(keys=(self.links.keys, "i8"), rates=(self.rates, "f8"))
        check_columns(all=(np.empty(len(FEATURES)), "f8"), means=(self.means, "f8"), deviations=(self.deviations, "f8"))
        if not all(((array >= 0) & (array < 1e18)).all() for array in (self.rates, self.means, self.deviations)):
            raise ValueError("the normal traffic is not described by valid numbers")

    def standardised(self, rows: Floats) -> Floats:
        """A feature that never varied counts in its own unit."""
        return (rows - self.means) / np.where(self.deviations > 1e-9, self.deviations, 1.0)


@dataclass(frozen=True, eq=False)
class LearnedBaseline(LearnedNetwork[Pending]):
    ground: Ground

    def __post_init__(self) -> None:
        object.__setattr__(self, "assets", self.ground.links.host_names())
        object.__setattr__(self, "step", self.ground.cutter.step)

    @abstractmethod
    def judge(self, rows: Floats) -> Floats:
        """The score of each row of features."""

    @abstractmethod
    def sway(self, row: Floats) -> Floats:
        """How much each feature adds to the score of one row."""

    def start(self) -> Pending:
        return Pending()

    def score(self, chunk: Traffic, memory: Pending) -> tuple[Scores, Pending]:
        windows, pending = self.ground.cutter.cut(chunk, memory)
        return self._scores(windows), pending

    def finish(self, memory: Pending) -> Scores:
        return self._scores(self.ground.cutter.flush(memory))

    def _scores(self, windows: Windows) -> Scores:
        """Features know nothing of hosts, so a window's score is shared by how far each link exceeds its usual rate."""
        judged = np.flatnonzero(~windows.cut_short())
        rows, keys = window_features(windows)[judged], link_keys(windows.traffic)
        total, place_of = self.judge(rows), np.full(len(windows), -1)
        suspect = np.flatnonzero(total > self.rules.floor)
        place_of[judged[suspect]] = suspect
        link_of, firsts = label(keys)
        cells = count_cells(windows.of_packet, link_of, np.arange(len(firsts)))
        own = place_of[cells.windows] >= 0
        places, counts, first = place_of[cells.windows[own]], cells.counts[own], cells.first[own]
        usual = np.append(self.ground.rates, 0.0)[find(self.ground.links.keys, keys[first])]
        excess = (counts / (usual + 1)) ** 2
        chosen = strongest(places, excess, keys[first])
        weights = (total[places] * excess / np.bincount(places, excess)[places])[chosen]
        sources, targets = (windows.traffic.packets[end][first[chosen]] for end in ("source", "target"))
        name = windows.traffic.name
        blame = NetworkBlame.of(places[chosen], weights, [sources, targets, sources, targets], name)

        def why(window: int, asset: int) -> Reason:
            finding = blame.finding(window, asset)
            source, target, rate = name(sources[finding]), name(targets[finding]), usual[chosen[finding]]
            normal = f"{number(rate)} is usual" if rate else "it normally sends none"
            text = f"{source} sent {target} {counted(int(counts[chosen[finding]]), 'packet')} in a window; {normal}"
            return Reason(text, details={"filter": pair_filter(source, target)})

        return Scores(windows.times[judged], total, blame.assets, blame.cells, why, lambda w: self._describe(rows[w]))

    def _describe(self, row: Floats) -> Reason:
        ranked: Ints = np.argsort(-self.sway(row), kind="stable")
        (name, words), value, mean = list(FEATURES.items())[ranked[0]], float(row[ranked[0]]), self.ground.means
        text = (
            f"The {words} in a window was {number(value)}; the normal mean is {number(float(mean[ranked[0]]), value)}"
        )
        return Reason(text, "unusual traffic", {"feature": name, "value": value})
