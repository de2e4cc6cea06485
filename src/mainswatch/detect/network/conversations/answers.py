"""Requests that go unanswered, which show a fallen device sooner than its silence does."""

from typing import NamedTuple

import numpy as np

from mainswatch.detect.network.conversations.counters import Counters, Tally
from mainswatch.detect.network.conversations.rules import Rule
from mainswatch.detect.network.counting import find, key_of
from mainswatch.detect.network.links import Links
from mainswatch.evidence.arrays import Bools, Ints
from mainswatch.evidence.clock import SECOND
from mainswatch.kernels import kernel

FEWEST = 4
"""So many in a row are a hiccup on any link. A TCP sender takes about four seconds over one more."""
QUICK = 30 * SECOND
"""Only devices that would be missed within this time are watched. Slower polls are left to the rule of silence."""
TOLD = 10
"""A run of this many times its allowance has become a silence, and is reported as that."""


class UnansweredRuns(NamedTuple):
    """The requests that follow an unanswered one."""

    rows: Ints
    links: Ints
    lengths: Ints
    pending: Bools
    """Whether it is its link's last request of the window, and still unanswered when that ends."""


def unanswered(counters: Counters, links: Links, runs: Ints) -> UnansweredRuns:
    """Updates `runs`, which is each link's run so far."""
    flows = counters.flows
    asking = np.where(flows.requests | flows.opens, find(links.keys, flows.link), -1)
    answering = find(links.keys, key_of(flows["target"], flows["source"]))
    return UnansweredRuns(*_runs(counters.windows.of_packet, counters.flow_of, asking, answering, runs))


def overlong(counters: Counters, links: Links, allowed: Ints, runs: Ints) -> Tally:
    """The requests in runs longer than their link is `allowed`. With 0, it is allowed any."""
    rows, asking, lengths, pending = unanswered(counters, links, runs)
    over = pending & (lengths > allowed[asking]) & (lengths <= TOLD * allowed[asking])
    which = np.zeros(len(counters.flows), np.bool_)
    which[counters.flow_of[rows[over]]] = True
    return counters.tally(Rule.UNANSWERED, which, counters.flows.link, rows[over])


class Answers:
    """Learns how many requests in a row each link may leave unanswered."""

    def __init__(self, links: Links, step: int) -> None:
        self._links, self._step = links, step
        self._runs, self._longest = np.zeros((2, len(links)), np.int64)

    def add(self, counters: Counters) -> None:
        found = unanswered(counters, self._links, self._runs)
        np.maximum.at(self._longest, found.links, found.lengths)

    def allowed(self, steady: Bools, patience: Ints) -> Ints:
        quick = np.append(steady & (patience * self._step <= QUICK), False)
        return np.where(quick[:-1] & quick[self._links.reverse], np.maximum(2 * self._longest, FEWEST), 0)


@kernel
def _runs(window_of: Ints, flow_of: Ints, asking: Ints, answering: Ints, runs: Ints) -> tuple[Ints, Ints, Ints, Bools]:
    rows, links, lengths = np.empty((3, len(flow_of)), np.int64)
    pending, newest = np.empty(len(flow_of), np.bool_), np.full(len(runs), -1)
    count = 0
    for row in range(len(flow_of)):
        link, back = asking[flow_of[row]], answering[flow_of[row]]
        if back >= 0:
            if newest[back] >= 0 and window_of[rows[newest[back]]] == window_of[row]:
                pending[newest[back]] = False
            runs[back], newest[back] = 0, -1
        if link >= 0:
            runs[link] += 1
            if runs[link] > 1:
                if newest[link] >= 0 and window_of[rows[newest[link]]] == window_of[row]:
                    pending[newest[link]] = False
                rows[count], links[count], lengths[count], pending[count] = row, link, runs[link], True
                newest[link] = count
                count += 1
    return rows[:count], links[:count], lengths[:count], pending[:count]
