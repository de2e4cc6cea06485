"""One batch of windows held against the norms."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mainswatch.detect.network.blame import NetworkBlame
from mainswatch.detect.network.conversations.answers import overlong
from mainswatch.detect.network.conversations.buckets import States, Tolerance, pour, visit
from mainswatch.detect.network.conversations.commands import commands_in
from mainswatch.detect.network.conversations.counters import Counters, Tally, without_copies
from mainswatch.detect.network.conversations.findings import FINDING, Findings, grade, sift
from mainswatch.detect.network.conversations.norms import ConversationsMemory, TrafficNorms
from mainswatch.detect.network.conversations.novelties import Novelties, noting_leases
from mainswatch.detect.network.conversations.roles import assign_roles, leaders_of
from mainswatch.detect.network.conversations.rules import BUCKETS, NEWCOMERS, RATES, Rule
from mainswatch.detect.network.conversations.sequences import out_of_order
from mainswatch.detect.network.conversations.silence import STALL, SilenceRule
from mainswatch.detect.network.conversations.words import Wording
from mainswatch.detect.network.counting import find, key_of, raise_to
from mainswatch.detect.network.windows import NEVER, Pending, Windows
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.clock import MINUTE, SECOND
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.scores import Scores
from mainswatch.protocols.table import PROTOCOLS

FAMILIAR = 10 * MINUTE
LASTING = 15
"""An attack is reported for this many times as long as a newcomer is."""
SETTLED = (
    "A change has lasted or come back so often that it is no longer reported, so that it cannot hide other attacks. "
    "If it is meant to stay, learn again."
)
PAUSED = (
    "At times nothing at all was captured, as happens between two files. Those times were not judged. "
    "If the capture was running, the tap or the whole network was down."
)
UNREPORTED = "An unknown host, {}, appeared. The history is too short for that alone to be an incident."


class WindowReview:
    """Made from windows and the memory before them, it has their scores and the memory after them."""

    def __init__(
        self, norms: TrafficNorms, windows: Windows, memory: ConversationsMemory, bridge: int, settle: int
    ) -> None:
        recent = replace(memory.recent, packets=memory.recent.packets.copy())
        windows = _as_learned(without_copies(windows, recent, norms.allow_list), norms.allow_list.protocols)
        self._norms, self._windows, self._before = norms, windows, memory
        self._bridge, self._settle = bridge // windows.step, max(settle // windows.step, 1)
        self._counters = Counters(windows)
        # The large tables are copied just before they are used, which leaves them in the processor's cache.
        self._recent = noting_leases(windows.traffic.points, norms.allow_list, recent.copy())
        self._novelties = Novelties(self._counters, norms.allow_list, self._recent)
        self._unheard, self._unanswered, self._units = (
            memory.unheard.copy(),
            memory.unanswered.copy(),
            memory.units.copy(),
        )
        self._forged, self._numbers_before, self._goose = out_of_order(self._counters, memory.goose, norms.disorderly)
        self._states: list[tuple[Ints, States]] = []
        self._settled = False
        self.load = np.zeros(len(windows))
        """For each window, the highest of its rates over their buckets."""
        self._rates = self._counters.rates(self._recent)
        found = [self._judge(tally) for tally in self._tallies()]
        found = [part for part in (*found, self._silences()) if len(part)]
        self.findings: Findings = sift(np.concatenate(found, dtype=FINDING)) if found else np.empty(0, FINDING)

    def memory(self, pending: Pending) -> ConversationsMemory:
        channels = self._before.channels
        if self._states:
            channels = channels.updated(*map(np.concatenate, zip(*self._states, strict=True)))
        return ConversationsMemory(
            self._unheard, self._unanswered, pending, channels, self._recent, self._units, self._goose
        )

    def scores(self) -> Scores:
        windows, found = self._windows, self.findings
        hosts = [found[column] for column in ("actor", "other", "source", "target")]
        blame = NetworkBlame.of(found["window"], found["weight"], hosts, lambda key: self._wording.name(key))
        total, onset = np.minimum(self.load, self._norms.threshold), windows.times
        np.maximum.at(total, found["window"], found["score"])
        np.minimum.at(onset, found["window"], found["onset"] * windows.step)

        def why(window: int, asset: int) -> Reason:
            finding = found[blame.finding(window, asset)]
            return self._wording.retell(finding, self.tell(finding), blame.assets[asset])

        return Scores(
            times=windows.times,
            total=total,
            assets=blame.assets,
            by_asset=blame.cells,
            why=why,
            describe=self._describe,
            onset=onset,
            curves=self._curves(),
            warnings=self._warnings(),
            commands=lambda alarmed: commands_in(self._counters, found, alarmed, self._wording.name),
        )

    def tell(self, finding: Any) -> Reason:
        return self._wording.tell(finding)

    @cached_property
    def _wording(self) -> Wording:
        return Wording(self._windows, self._norms, self._numbers_before)

    def _warnings(self) -> tuple[str, ...]:
        hosts = [UNREPORTED.format(self._wording.name(host)) for host in self._novelties.unreported]
        return (SETTLED,) * self._settled + (PAUSED,) * self._paused() + tuple(hosts)

    def _paused(self) -> bool:
        breaks = np.diff(self._windows.numbers, prepend=self._before.pending.last)
        return bool(((breaks > max(STALL // self._windows.step, 1)) & (breaks < -NEVER // 2)).any())

    def _describe(self, window: int) -> Reason:
        place = np.searchsorted(self.findings["window"], window)
        if place == len(self.findings) or self.findings["window"][place] != window:
            return Reason("Traffic was near the most that the history showed")
        return self.tell(self.findings[place])

    def _tallies(self) -> Iterator[Tally]:
        norms, counters = self._norms, self._counters
        ignored = overlong(counters, norms.links, norms.runs, self._unanswered)
        control = (*norms.writes.tallies(counters), *norms.units.tallies(counters, self._units), self._forged)
        tallies = (*self._rates, *self._novelties.tallies(), ignored, *control)
        return (tally for tally in tallies if tally and len(tally.cells.counts))

    def _judge(self, tally: Tally) -> Findings:
        rule, numbers, threshold = tally.rule, self._windows.numbers, self._norms.threshold
        keys = key_of(tally.keys, rule)
        states = self._before.channels.lookup(keys)
        self._states.append((keys, states))
        spill = threshold if rule in RATES else 1.0
        poured = pour(tally.cells, numbers, self._buckets(tally), states, spill)
        over = np.flatnonzero(poured.ratios > spill)
        found = np.empty(0, FINDING)
        if len(over):
            cells = tally.cells.select(over)
            leaders = leaders_of(self._counters, cells)
            news, led = visit(numbers[cells.windows], cells.columns, leaders, states, *self._tolerance(rule))
            self._settled |= not news.all()
            poured.ratios[over[~news]] = 0
            over, cells = over[news], cells.select(news)
            found = np.zeros(len(over), FINDING)
            found["window"], found["rule"], found["row"] = cells.windows, rule, cells.first
            found["onset"], found["total"] = poured.onsets[over], poured.totals[over]
            found["point"] = -1 if tally.points is None else tally.points[over]
            ratios = poured.ratios[over] / spill if tally.scores is None else tally.scores[over]
            found["score"] = threshold * grade(rule, ratios, found["total"])
            assign_roles(found, rule, self._counters, cells, led[news], self._owner)
        if rule in RATES:
            raise_to(self.load, tally.cells.windows, poured.ratios)
        return found

    def _owner(self, macs: Ints, times: Ints) -> Ints:
        return self._recent.met_as(macs, times, self._norms.allow_list.owner(macs))

    def _buckets(self, tally: Tally) -> Floats:
        if tally.rule in RATES:
            rows: Floats = self._norms.buckets[tally.rule, find(self._norms.links.keys, tally.keys)]
            return rows
        most, forgotten = BUCKETS.get(tally.rule, (0.5, 1e9))
        return np.tile([most, forgotten * self._windows.step / SECOND, most], (len(tally.keys), 1))

    def _tolerance(self, rule: Rule) -> Tolerance:
        familiar = FAMILIAR // self._windows.step if rule in (*NEWCOMERS, Rule.NEW_ADDRESS) else 0
        return Tolerance(self._bridge, self._settle * (1 if rule in NEWCOMERS else LASTING), familiar)

    def _silences(self) -> Findings:
        norms, tally, settle = self._norms, self._rates[Rule.PACKETS], LASTING * self._settle
        watch = SilenceRule(norms.links, norms.patience, norms.runs > 0, STALL // self._windows.step, settle)
        windows, links, lengths = watch.overdue(tally, self._unheard, len(self._windows))
        self._settled |= bool(((norms.patience > 0) & (self._unheard > norms.patience + settle)).any())
        found = np.zeros(len(windows), FINDING)
        if len(found):
            source, target = norms.links.sources[links], norms.links.targets[links]
            found["window"], found["rule"], found["source"], found["target"] = windows, Rule.SILENCE, source, target
            found["onset"], found["total"] = self._windows.numbers[windows] - lengths, lengths
            found["weight"] = found["score"] = norms.threshold * grade(Rule.SILENCE, np.ones(len(found)), lengths)
            found["actor"], found["other"] = watch.fallen(links)
        return found

    def _curves(self) -> dict[str, dict[str, Floats]]:
        size, (packets, commands, _) = len(self._windows), (tally.cells for tally in self._rates)
        return {
            "Packets per window": {
                "all": self._windows.sizes.astype(np.float64),
                "commands": np.bincount(commands.windows, commands.counts, size).astype(np.float64),
            },
            "Active links": {"links": np.bincount(packets.windows, minlength=size).astype(np.float64)},
        }


def _as_learned(windows: Windows, protocols: tuple[int, ...]) -> Windows:
    """Without the messages of protocols that were not decoded in the history, where every one would look new."""
    if PROTOCOLS.keys() <= set(protocols):
        return windows
    traffic = windows.traffic
    if not (unknown := (traffic.packets["control"] > 0) & ~np.isin(traffic.packets["control"], protocols)).any():
        return windows
    packets = traffic.packets.copy()
    for column in ("control", "function", "other_function", "action", "role"):
        packets[column][unknown] = 0
    points = traffic.points[np.isin(traffic.points["control"], protocols)]
    return replace(windows, traffic=replace(traffic, packets=packets, points=points))
