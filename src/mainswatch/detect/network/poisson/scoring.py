"""The coverage test's scores, and the links that are to blame for them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mainswatch.detect.network.blame import MOST_FINDINGS, NetworkBlame, pair_filter, strongest
from mainswatch.detect.network.counting import Cells, among, count_cells, find, label
from mainswatch.detect.network.links import Links, link_keys
from mainswatch.detect.network.poisson.attack_modes import NO_MATCH, AttackModes, excess_shapes
from mainswatch.detect.network.poisson.coverage import CoverageTest, cover, surprises
from mainswatch.detect.network.sample import Counts
from mainswatch.detect.network.windows import Windows
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import Scores
from mainswatch.evidence.wording import counted, number

UNSEEN_RATE = 1e-12
"""The rate of a link that normal traffic never used. No `alpha` that can be set covers one packet on it."""
BLAMED = 2.0
"""No threshold lies below this score, and no link that is less surprising takes blame."""


class Examined(NamedTuple):
    """The coverage test of some windows, and a row for each link that may be to blame."""

    coverage: CoverageTest
    shapes: Floats
    """Of each window's excess on its surprising links."""
    places: Ints
    sources: Ints
    targets: Ints
    counts: Ints
    expected: Floats
    scores: Floats


def examine(windows: Windows, links: Links, rates: Floats) -> Examined:
    cells = links.count(windows)
    coverage = cover(Counts.of(windows.numbers, cells), rates, windows.cut_short())
    parts: list[Any] = [_heard(windows, links, rates, coverage), _silent(windows, links, rates, coverage, cells)]
    places, sources, targets, counts, expected = map(np.concatenate, zip(*parts, strict=True))
    scores = surprises(counts, expected)
    shapes = excess_shapes(len(windows), places, np.maximum(counts - expected, 0) * (scores > BLAMED))
    return Examined(coverage, shapes, places, sources, targets, counts, expected, scores)


def score_windows(windows: Windows, links: Links, rates: Floats, attacks: AttackModes) -> Scores:
    coverage, shapes, places, sources, targets, counts, expected, scores = examine(windows, links, rates)
    matches = attacks.match(shapes)
    modes = 1 + np.where(matches == NO_MATCH, coverage.modes, len(rates) + matches)
    kept = strongest(places, scores, sources * 31 + targets)
    kept = kept[scores[kept] > BLAMED]
    name = links.directory(windows.traffic).name
    blame = NetworkBlame.of(places[kept], scores[kept], [sources[kept], targets[kept]] * 2, name)

    def tell(row: int) -> Reason:
        source, target, rate = name(sources[row]), name(targets[row]), float(expected[row])
        pattern = "new link" if rate <= UNSEEN_RATE else "flood" if counts[row] > rate else "silence"
        norm = "this link is new" if rate <= UNSEEN_RATE else f"the nearest mode expects {number(rate)}"
        details = {"filter": pair_filter(source, target), "source": source, "destination": target}
        return Reason(
            f"{source} sent {counted(counts[row], 'packet')} to {target} in one window; {norm}", pattern, details
        )

    def describe(window: int) -> Reason:
        rows = kept[places[kept] == window]
        reason = tell(rows[0]) if len(rows) else Reason("No mode of traffic covers this window")
        if matches[window] == NO_MATCH:
            return reason
        kind, mode = attacks.names[matches[window]], int(modes[window])
        details = {**reason.details, "matches": kind, "mode": mode}
        return replace(reason, text=f"{reason.text}. This matches the {kind} mode (mode {mode})", details=details)

    return Scores(
        times=windows.times,
        total=coverage.scores,
        assets=blame.assets,
        by_asset=blame.cells,
        why=lambda window, asset: tell(kept[blame.finding(window, asset)]),
        describe=describe,
        curves={
            "Packets per window": {"all": windows.sizes.astype(float), "expected": rates.sum(axis=1)[coverage.modes]},
            "Nearest mode": {"mode": modes.astype(float)},
        },
    )


_Rows = tuple[Ints, Ints, Ints, Ints, Floats]
"""Window, source, target, count and expected count."""


def _heard(windows: Windows, links: Links, rates: Floats, coverage: CoverageTest) -> _Rows:
    """The links with packets in the windows that scored high. Here each unknown link stands alone."""
    rows = np.flatnonzero(coverage.scores[windows.of_packet] > BLAMED)
    traffic = windows.traffic.rows(rows)
    keys = link_keys(traffic)
    link_of, firsts = label(keys)
    cells = count_cells(windows.of_packet[rows], link_of, np.arange(len(firsts)))
    expected = rates[coverage.modes[cells.windows], find(links.keys, keys[cells.first])]
    judged = (cells.counts > expected) | ~windows.cut_short()[cells.windows]
    packets, first = traffic.packets, cells.first[judged]
    counts = cells.counts[judged].astype(np.int64)
    return cells.windows[judged], packets["source"][first], packets["target"][first], counts, expected[judged]


def _silent(windows: Windows, links: Links, rates: Floats, coverage: CoverageTest, cells: Cells) -> _Rows:
    """The busiest links of each such window's mode, where they have no packets."""
    high = np.flatnonzero((coverage.scores > BLAMED) & ~windows.cut_short())
    busiest = np.argsort(-rates[:, :-1], axis=1, kind="stable")[:, : 2 * MOST_FINDINGS]
    places, columns = np.repeat(high, busiest.shape[1]), busiest[coverage.modes[high]].ravel()
    expected = rates[coverage.modes[places], columns]
    heard = np.sort(cells.windows.astype(np.int64) * rates.shape[1] + cells.columns)
    silent = (expected > BLAMED * math.log(10)) & ~among(heard, places * rates.shape[1] + columns)
    columns = columns[silent]
    return places[silent], links.sources[columns], links.targets[columns], np.zeros_like(columns), expected[silent]
