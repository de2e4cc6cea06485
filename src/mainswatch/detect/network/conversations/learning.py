"""Norms from a history, in bounded memory."""

from dataclasses import dataclass

import numpy as np

from mainswatch.detect.network.conversations.allow_list import PARTS, AllowList, Claims
from mainswatch.detect.network.conversations.answers import Answers
from mainswatch.detect.network.conversations.bucket_sizes import Depths, Peaks
from mainswatch.detect.network.conversations.counters import Counters, without_copies
from mainswatch.detect.network.conversations.flows import Flows
from mainswatch.detect.network.conversations.norms import TrafficNorms
from mainswatch.detect.network.conversations.recently_seen import RecentlySeen
from mainswatch.detect.network.conversations.rules import Rule
from mainswatch.detect.network.conversations.sequences import LastFrames
from mainswatch.detect.network.conversations.silence import Rhythms
from mainswatch.detect.network.conversations.units import Units, UnitSurvey
from mainswatch.detect.network.conversations.writes import Writes, WriteSurvey
from mainswatch.detect.network.counting import among, find, label
from mainswatch.detect.network.links import Links
from mainswatch.detect.network.mixture import Mixture, Training, choose_mixture, sparse_matrix
from mainswatch.detect.network.sample import CountSampler
from mainswatch.detect.network.windows import Windows, places_in_runs
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.evidence.clock import HOUR
from mainswatch.evidence.traffic import Traffic, join_packets, take_packets

MATURE = 12 * HOUR
"""A history this long has shown most of a network's housekeeping."""
MOST_FIRSTS = 200_000
MOST_FACTS_AT_ONCE = 10_000
"""In one window. More are a flood of forged addresses, which must not crowd out the rest of the history."""
MOST_MODES = 6


class Firsts:
    """Keeps each packet that showed something for the first time."""

    def __init__(self) -> None:
        self._facts: Ints = np.empty(0, np.int64)
        self._packets = Traffic.empty().packets
        self._ticks: Ints = np.empty(0, np.int64)
        self._seen = 0

    def add(self, windows: Windows, flows: Flows) -> None:
        if len(self._packets) < MOST_FIRSTS:
            self._add(windows, flows)
        self._seen += len(windows)

    def _add(self, windows: Windows, flows: Flows) -> None:
        facts, rows = Claims(flows).shown(self._facts)
        new = np.flatnonzero(~among(self._facts, facts))
        new = new[np.argsort(rows[new], kind="stable")]
        new = new[label(facts[new])[1]]
        places = windows.numbers.searchsorted(flows["time"][rows[new]] // windows.step)
        kept = places_in_runs(np.bincount(places)) < MOST_FACTS_AT_ONCE
        shown, firsts = np.unique(rows[new[kept]], return_index=True)
        if len(shown):
            self._facts = np.sort(np.concatenate([self._facts, facts[new[kept]]]))
            self._packets = join_packets([self._packets, take_packets(flows.packets, shown)])
            self._ticks = np.concatenate([self._ticks, self._seen + places[kept][firsts]])

    def allow_list(self, step: int) -> AllowList:
        return AllowList.of(Flows(self._packets), self._ticks * PARTS // self._seen, self._seen * step >= MATURE)


@dataclass(frozen=True)
class DraftNorms:
    """Norms as far as one pass can tell them. `depths` needs another."""

    links: Links
    allow_list: AllowList
    mixture: Mixture
    usual: Floats
    patience: Ints
    runs: Ints
    depths: Depths
    writes: Writes
    units: Units
    disorderly: Ints

    def norms(self, threshold: float) -> TrafficNorms:
        rates = self.depths.buckets, self.usual, self.patience, self.runs
        return TrafficNorms(self.links, self.allow_list, *rates, threshold, self.writes, self.units, self.disorderly)


class Learner:
    """Goes through a history once, and can give a draft at any point."""

    def __init__(self, links: Links, step: int, seed: int) -> None:
        self._links, self._step, self._seed = links, step, seed
        self._firsts, self._sampler, self._recent = Firsts(), CountSampler(), RecentlySeen()
        self._peaks, self._rhythms = Peaks(links, step), Rhythms(len(links))
        self._answers = Answers(links, step)
        self._works = np.zeros(len(links) + 1, np.bool_)
        self._writes, self._units = WriteSurvey(), UnitSurvey()
        self._goose, self._disorderly = LastFrames(), np.empty(0, np.int64)

    def add(self, windows: Windows) -> None:
        windows = without_copies(windows, self._recent)
        counters = Counters(windows)
        tallies, flows = counters.rates(self._recent), counters.flows
        self._firsts.add(windows, flows)
        self._answers.add(counters)
        self._units.add(counters)
        self._writes.add(windows)
        _, disorderly, _, self._goose = self._goose.follow(windows.traffic.points)
        self._disorderly = np.union1d(self._disorderly, disorderly)
        self._sampler.add_windows(windows, self._links.count(windows))
        self._peaks.add(tallies, len(windows))
        packets = tallies[Rule.PACKETS]
        self._rhythms.add(packets.cells, find(self._links.keys, packets.keys), len(windows))
        self._works[find(self._links.keys, flows.link[~flows.housekeeping])] = True

    def draft(self) -> DraftNorms:
        matrix = sparse_matrix(self._sampler.sample, len(self._links) + 1)
        mixture, _ = choose_mixture(matrix, MOST_MODES, Training(steps=100, seed=self._seed))
        patience = np.where(self._works[:-1], self._rhythms.patience(), 0)
        steady = self._works[:-1] & self._rhythms.steady()
        depths = Depths(self._links, self._peaks.buckets(mixture, steady))
        allow_list, runs = self._firsts.allow_list(self._step), self._answers.allowed(steady, patience)
        control = self._writes.writes(), self._units.units(), self._disorderly
        return DraftNorms(self._links, allow_list, mixture, self._peaks.usual(), patience, runs, depths, *control)
