"""Who sent how much to whom around a network incident, counted from the packets themselves."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mainswatch.evidence.clock import MINUTE, SECOND
from mainswatch.evidence.hosts import host_key
from mainswatch.evidence.traffic import Traffic
from mainswatch.incidents.layout import ends_of
from mainswatch.report.data import Lines, LinkMatrix

MOST_HOSTS, CHARTED_HOSTS = 8, 2
MOST_PAIRS = 2000
"""Beyond this, the quietest links are counted together. A flood may forge any number of them."""
BASELINE = 15 * MINUTE
"""An incident is compared with at least this much time before it."""
OTHERS = "others"
_OTHER = -1

_Pairs = Counter[tuple[int, int]]


class LinkWatch:
    def __init__(self, assets: Sequence[str], incident: tuple[int, int], shown: tuple[int, int], width: int) -> None:
        self._assets, self._incident, self._shown, self._width = assets, incident, shown, width
        self._names: dict[int, str] = {}
        self._suspects: list[int] = []
        self._before: _Pairs = Counter()
        self._during: _Pairs = Counter()
        self._first: int | None = None
        self._last = shown[0]
        self._counts = np.zeros((CHARTED_HOSTS, 2, -(-(shown[1] - shown[0]) // width)))

    def see(self, chunk: Traffic) -> None:
        wide = chunk.between(min(self._shown[0], self._incident[0] - BASELINE), self._shown[1])
        if wide.start == wide.end:
            return
        if self._first is None:
            self._first = wide.start
            self._name_suspects()
        self._last = wide.end
        self._count(self._before, wide.between(wide.start, self._incident[0]))
        self._count(self._during, wide.between(*self._incident))
        part = wide.between(*self._shown)
        periods = (part.times - self._shown[0]) // self._width
        for counts, host in zip(self._counts, self._suspects, strict=False):
            for side, end in enumerate(("source", "target")):
                counts[side] += np.bincount(periods[part.packets[end] == host], minlength=counts.shape[1])

    def matrix(self) -> LinkMatrix | None:
        """The suspects, then those they spoke with most, then the busiest of the rest."""
        if self._first is None or not (every := self._before + self._during):
            return None
        suspects = set(self._suspects)
        pairs = sorted(every, key=lambda pair: (suspects.isdisjoint(pair), -every[pair]))
        found = list(dict.fromkeys([*self._suspects, *(host for pair in pairs for host in pair)]))
        hosts = [host for host in found if host != _OTHER][:MOST_HOSTS]
        place, size = {host: index for index, host in enumerate(hosts)}, len(hosts) + (len(found) > len(hosts))
        before, during = np.zeros((2, size, size), np.int64)
        for matrix, counted in ((before, self._before), (during, self._during)):
            for (source, target), count in counted.items():
                matrix[place.get(source, -1), place.get(target, -1)] += count
        start, end = self._incident
        usual = before * ((end - start) / (start - self._first)) if start > self._first else None
        return LinkMatrix((*(self._names[host] for host in hosts), OTHERS)[:size], during, usual)

    def rates(self) -> dict[str, Lines]:
        """Packets a second of the leading suspects."""
        times = self._shown[0] + self._width * np.arange(self._counts.shape[2], dtype=np.int64)
        if self._first is None or not (heard := (times + self._width > self._first) & (times < self._last)).any():
            return {}
        rates = self._counts[..., heard] * SECOND / self._width
        return {
            self._names[host]: {"sent": (times[heard], sent), "received": (times[heard], received)}
            for host, (sent, received) in zip(self._suspects, rates, strict=False)
        }

    def _name_suspects(self) -> None:
        for name in (host for asset in self._assets for host in ends_of(asset)):
            with suppress(ValueError):
                self._names[host_key(name)] = name
        self._suspects = list(self._names)[:MOST_HOSTS]

    def _count(self, pairs: _Pairs, traffic: Traffic) -> None:
        sources, source_of = np.unique(traffic.packets["source"], return_inverse=True)
        targets, target_of = np.unique(traffic.packets["target"], return_inverse=True)
        links, counts = np.unique(source_of * len(targets) + target_of, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        ends = np.column_stack([sources[links // max(len(targets), 1)], targets[links % max(len(targets), 1)]])[order]
        counts = counts[order]
        for (source, target), count in zip(ends[:MOST_PAIRS].tolist(), counts.tolist(), strict=False):
            if (source, target) not in pairs and len(pairs) >= MOST_PAIRS:
                source, target = (host if host in self._suspects else _OTHER for host in (source, target))
            pairs[source, target] += count
            self._names.update(
                {host: traffic.name(host) for host in {source, target} - {_OTHER} if host not in self._names}
            )
        rest = np.where(np.isin(ends[MOST_PAIRS:], self._suspects), ends[MOST_PAIRS:], _OTHER)
        pooled, pool_of = np.unique(rest, axis=0, return_inverse=True)
        for (source, target), count in zip(pooled.tolist(), np.bincount(pool_of, counts[MOST_PAIRS:]), strict=True):
            pairs[source, target] += int(count)
