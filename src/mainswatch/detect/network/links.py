"""The directed links of a network, and its link matrix window by window."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainswatch.detect.network.counting import Cells, check_columns, count_cells, find, key_of, label
from mainswatch.detect.network.windows import Lulls, WindowCutter, Windows
from mainswatch.errors import InputError
from mainswatch.evidence.arrays import Ints
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.traffic import Traffic, distinct_addresses
from mainswatch.evidence.wording import counted

MOST_LINKS = 10_000
"""A model knows the links that were active in the most windows, up to this many."""
FEWEST_WINDOWS = 10


@dataclass(frozen=True, eq=False)
class Links:
    """Known links, in order of key. In a link matrix, one more column after theirs pools all other links."""

    keys: Ints
    sources: Ints
    targets: Ints
    ipv6: Ints
    """The addresses of their IPv6 hosts, as in `Traffic`."""

    def __post_init__(self) -> None:
        check_columns(keys=(self.keys, "i8"), sources=(self.sources, "i8"), targets=(self.targets, "i8"))
        self.directory()

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def reverse(self) -> Ints:
        """For each link, the one that runs the other way, or -1."""
        return find(self.keys, key_of(self.targets, self.sources))

    def directory(self, traffic: Traffic | None = None) -> Traffic:
        """Traffic without packets that can name every host of these links, and of `traffic`."""
        ipv6 = self.ipv6 if traffic is None else distinct_addresses(np.concatenate([self.ipv6, traffic.ipv6]))
        return replace(Traffic.empty(), ipv6=ipv6)

    def host_names(self) -> tuple[str, ...]:
        return tuple(map(self.directory().name, np.union1d(self.sources, self.targets).tolist()))

    def count(self, windows: Windows) -> Cells:
        """The link matrix of each window."""
        keys = link_keys(windows.traffic)
        link_of, firsts = label(keys)
        places = find(self.keys, keys[firsts])
        return count_cells(windows.of_packet, link_of, np.where(places < 0, len(self), places))


def link_keys(traffic: Traffic) -> Ints:
    return key_of(traffic.packets["source"], traffic.packets["target"])


class LinkSurvey:
    """A first look through a history: its links, its lulls and its middle."""

    def __init__(self, history: Recording[Traffic], step: int) -> None:
        self._history, self._step = history, step
        self._lulls = Lulls()
        self._rows: Ints = np.empty((0, 3), np.int64)  # key, source, target
        self._active: NDArray[Any] = np.empty(0)
        self._ipv6 = Traffic.empty().ipv6
        self._busy, self._stride = 0, 1
        self._marks: Ints = np.empty(0, np.int64)  # the number of every so many windows with packets
        self._crowded = False
        for windows in WindowCutter(step, 0).through(history):
            self._add(windows)
        self._check()

    def _add(self, windows: Windows) -> None:
        packets, keys = windows.traffic.packets, link_keys(windows.traffic)
        link_of, firsts = label(keys)
        active = np.bincount(count_cells(windows.of_packet, link_of, np.arange(len(firsts))).columns)
        seen = np.column_stack([keys[firsts], packets["source"][firsts], packets["target"][firsts]])
        rows = np.vstack([self._rows, seen])
        _, kept, places = np.unique(rows[:, 0], return_index=True, return_inverse=True)
        self._rows, self._active = rows[kept], np.bincount(places, np.concatenate([self._active, active]))
        if len(self._rows) > MOST_LINKS:
            kept = np.sort(np.argsort(-self._active, kind="stable")[:MOST_LINKS])
            self._rows, self._active, self._crowded = self._rows[kept], self._active[kept], True
        ipv6 = distinct_addresses(np.concatenate([self._ipv6, windows.traffic.ipv6]))
        self._ipv6 = ipv6[np.isin(ipv6[:, 0], self._rows[:, 1:])]
        self._lulls.add(windows)
        busy = windows.numbers[windows.sizes > 0]
        self._marks = np.concatenate([self._marks, busy[-self._busy % self._stride :: self._stride]])
        self._busy += len(busy)
        while len(self._marks) > 1000:
            self._marks, self._stride = self._marks[::2], 2 * self._stride

    def _check(self) -> None:
        if self._busy < FEWEST_WINDOWS:
            raise InputError(
                f"{self._history.label}: there are packets in only {counted(self._busy, 'window')}, and learning "
                f"takes at least {FEWEST_WINDOWS}. Capture for longer: minutes at the least, and better a day."
            )

    def links(self) -> Links:
        keys, sources, targets = np.ascontiguousarray(self._rows.T)
        return Links(keys, sources, targets, self._ipv6)

    def cutter(self) -> WindowCutter:
        return WindowCutter(self._step, self._lulls.usual(), self._lulls.outage())

    def middle(self) -> int:
        """The start of the window that halves the history's traffic."""
        return int(self._marks[len(self._marks) // 2]) * self._step

    def warnings(self) -> list[str]:
        crowded = (
            f"The history has more than {MOST_LINKS:,} links, and only the most active were kept. If it holds a scan "
            "or a flood, leave that out with --exclude START/END."
        )
        return [crowded] if self._crowded else []


def link_name(source: str, target: str) -> str:
    return f"{source}>{target}"
