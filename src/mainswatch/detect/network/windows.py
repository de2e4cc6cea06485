"""Traffic cut into windows. Only time in which the network is heard counts, so a pause of years costs nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from mainswatch.detect.protocol import Duration
from mainswatch.evidence.arrays import Bools, Ints, Times
from mainswatch.evidence.clock import HOUR, MINUTE, SECOND, parse_duration
from mainswatch.evidence.traffic import Traffic
from mainswatch.kernels import kernel

MOST_PACKETS = 250_000
"""Only so many packets of one window are looked at, which bounds the memory that an unfinished one takes."""
LONGEST_LULL = 600
"""In windows. No more empty ones in a row are judged."""
NEVER = -(2**52)
"""A window number long before any capture."""


def _checked_window(text: str) -> str:
    if not SECOND // 10 <= parse_duration(text) <= MINUTE:
        raise ValueError("a window must last from 100ms to 1m")
    return text


WindowLength = Annotated[Duration, AfterValidator(_checked_window)]


@dataclass(frozen=True, eq=False)
class Pending:
    """What one chunk leaves to the next: the packets of its unfinished window, and the last window's number."""

    traffic: Traffic = field(default_factory=Traffic.empty)
    last: int = NEVER
    unheard_until: int | None = None
    """When the latest time ended in which nobody was listening. With None, that is not known."""


@dataclass(frozen=True, eq=False)
class Windows:
    """Finished windows. Window `n` begins `n` steps after 1970."""

    traffic: Traffic
    step: int
    numbers: NDArray[np.int64]
    sizes: Ints
    """How many packets each holds."""
    resumed: Bools
    """Whether it is the first of the capture, or the first after a pause."""

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def times(self) -> Times:
        return self.numbers * self.step

    @cached_property
    def of_packet(self) -> Ints:
        """For each packet, the place of its window in `numbers`."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    def without(self, dropped: Bools) -> "Windows":
        """The same windows, without some of their packets."""
        sizes = self.sizes - np.bincount(self.of_packet[dropped], minlength=len(self))
        return Windows(self.traffic.rows(~dropped), self.step, self.numbers, sizes, self.resumed)

    def cut_short(self) -> Bools:
        """The windows that nobody listened to from end to end."""
        times, gaps = self.times, self.traffic.gaps
        in_gap = np.searchsorted(gaps[:, 0], times + self.step) > np.searchsorted(gaps[:, 1], times, side="right")
        short: Bools = self.resumed | in_gap | (times + self.step > self.traffic.end)
        return short


@dataclass(frozen=True)
class WindowCutter:
    """Cuts windows of `step` nanoseconds. Up to `lull` empty ones in a row are windows too; more are a pause."""

    step: int
    lull: int
    outage: int = 0
    """From so many empty windows in a row, the network was down if somebody was listening. With 0, it never was."""

    def __post_init__(self) -> None:
        if not (0 < self.step <= MINUTE and 0 <= self.lull <= LONGEST_LULL and self.outage >= 0):
            raise ValueError("the windows have no valid length")

    def cut(self, chunk: Traffic, pending: Pending, outages: bool = False) -> tuple[Windows, Pending]:
        """The windows that `chunk` finishes. Empty ones wait for the next packet, which shows what they were.

        With `outages`, the empty windows of an outage are judged. Otherwise it is a pause, as it is when learning.
        """
        traffic = Traffic.join([pending.traffic, chunk]) if len(pending.traffic) else chunk
        follows = pending.unheard_until is not None and chunk.start <= pending.traffic.end
        unheard = pending.unheard_until or 0 if follows else chunk.start
        edge = max(traffic.end // self.step * self.step, traffic.start)
        windows = self._windows(traffic.between(traffic.start, edge), pending.last, unheard if outages else None)
        rest = traffic.between(edge, traffic.end)
        rest = rest.rows(np.arange(min(len(rest), MOST_PACKETS)))
        last = int(windows.numbers[-1]) if len(windows) else pending.last
        return windows, Pending(rest, last, int(chunk.gaps[:, 1].max(initial=unheard)))

    def flush(self, pending: Pending, outages: bool = False) -> Windows:
        """The unfinished window, now that the data has ended."""
        return self._windows(pending.traffic, pending.last, pending.unheard_until if outages else None)

    def through(self, chunks: Iterable[Traffic]) -> Iterator[Windows]:
        """Every window of a recording, in batches that are not empty."""
        pending = Pending()
        for chunk in chunks:
            windows, pending = self.cut(chunk, pending)
            if len(windows):
                yield windows
        if len(pending.traffic):
            yield self.flush(pending)

    def _windows(self, traffic: Traffic, last: int, unheard_until: int | None) -> Windows:
        busy, sizes = _busy_windows(traffic.times, self.step)
        if len(traffic) > MOST_PACKETS and sizes.max() > MOST_PACKETS:
            traffic = traffic.rows(places_in_runs(sizes) < MOST_PACKETS)
            sizes = np.minimum(sizes, MOST_PACKETS)
        empty = np.diff(busy, prepend=last) - 1
        paused = (empty > self.lull) | (empty < 0)
        runs = np.where(paused, 1, empty + 1)
        if unheard_until is not None and self.outage and paused.any():
            down = paused & (empty >= self.outage) & ~self._unheard(busy - empty - 1, busy, traffic.gaps, unheard_until)
            runs[down], paused = np.minimum(empty[down], LONGEST_LULL) + 1, paused & ~(down & (empty <= LONGEST_LULL))
        numbers, ends = np.repeat(busy - empty, runs) + places_in_runs(runs), np.cumsum(runs) - 1
        numbers[ends] = busy
        all_sizes, resumed = np.zeros(len(numbers), np.int64), np.zeros(len(numbers), np.bool_)
        all_sizes[ends], resumed[ends] = sizes, paused
        return Windows(traffic, self.step, numbers, all_sizes, resumed)

    def _unheard(self, before: Ints, after: Ints, gaps: Times, unheard_until: int) -> Bools:
        """Whether nobody was listening at some time from each window in `before` to the one in `after`."""
        since, until = np.maximum(before, 0) * self.step, (after + 1) * self.step
        in_gap = np.searchsorted(gaps[:, 0], until) > np.searchsorted(gaps[:, 1], since, side="right")
        return np.asarray(in_gap | (before < 0) | (since < unheard_until) & (unheard_until <= until))


class Lulls:
    """Works out from a history's windows how long its network goes quiet of its own accord."""

    def __init__(self) -> None:
        self._counts = np.zeros(LONGEST_LULL + 1, np.int64)
        self._last, self._longest = NEVER, np.zeros(3, np.int64)

    def add(self, windows: Windows) -> None:
        busy = windows.numbers[windows.sizes > 0]
        empty = np.diff(busy, prepend=self._last) - 1
        self._counts += np.bincount(empty[(empty >= 0) & (empty <= LONGEST_LULL)], minlength=LONGEST_LULL + 1)
        self._longest = np.sort(np.append(self._longest, empty[empty < HOUR // windows.step]))[-3:]
        self._last = int(busy[-1])

    def usual(self) -> int:
        """A little over the third longest, since the very longest may be pauses in the capture."""
        repeated = np.flatnonzero(np.cumsum(self._counts[::-1])[::-1] >= 3)
        return min(int(1.1 * repeated.max(initial=0)) + 1, LONGEST_LULL)

    def outage(self) -> int:
        """Over twice the third longest of any length under an hour, from which on the reader takes it for a gap."""
        return 2 * int(self._longest[0]) + 1


def places_in_runs(lengths: Ints) -> Ints:
    """0, 1, 0, 1, 2 for runs of length 2 and 3."""
    places: Ints = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return places


@kernel
def _busy_windows(times: Times, step: int) -> tuple[Ints, Ints]:
    """The number of each window that holds packets, and how many it holds."""
    numbers, sizes = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    count = row = 0
    while row < len(times):
        first, number = row, times[row] // step
        row += 1
        for stride in (16, 1):
            while row + stride <= len(times) and times[row + stride - 1] - number * step < step:
                row += stride
        numbers[count], sizes[count] = number, row - first
        count += 1
    return numbers[:count], sizes[:count]
