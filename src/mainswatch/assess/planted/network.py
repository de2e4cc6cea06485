"""Attacks planted in traffic. They are rows in memory, or a file; nothing is ever sent.

Unless an intruder is named, the attacker is a host that the traffic knows, and uses a link that it already uses where
the attack allows. An allow-list of links cannot see such a flood, replay, first write or silence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mainswatch.assess.planted.packets import Endpoint, answers, arp, changed, fresh_digests, sent
from mainswatch.evidence.arrays import Bools, Times
from mainswatch.evidence.clock import MINUTE, SECOND, to_datetime
from mainswatch.evidence.control import DNP3, IEC104, MODBUS, REQUEST, RESPONSE
from mainswatch.evidence.hosts import IPV4_HOST, NO_HOST, host_key
from mainswatch.evidence.incident import Attack
from mainswatch.evidence.traffic import ACK, ARP, RST, SYN, TCP, Packets, Traffic, join_packets, take_packets
from mainswatch.protocols.table import PROTOCOLS

LOOK_BACK = 10 * MINUTE
"""The link to attack is one that was in use this long before."""
FLOOD_FACTORS = (5, 50)
"""A flood sends between these multiples of the link's busiest second."""
FORGED_HOSTS = 100_000
MOST_FLOOD = 200_000
"""Packets."""

# The function code and the size of its request, in the order in which they are tried.
_WRITES = {
    MODBUS: ((6, 12), (5, 12), (16, 15), (15, 14), (22, 14)),
    DNP3: ((5, 35), (2, 21), (13, 15)),
    IEC104: ((45, 16), (46, 16), (50, 20), (105, 16)),
}


@dataclass(frozen=True)
class PlantedTraffic:
    """Traffic with an attack in it, from its first packet up to just after its last."""

    traffic: Traffic
    kind: str
    start: int
    end: int
    hosts: tuple[str, ...]
    """The attacker, as the packets show it, and the victim."""

    @property
    def attack(self) -> Attack:
        """As a row of an attack list, which counts in microseconds."""
        return Attack(to_datetime(self.start, "UTC"), to_datetime(self.end + 999, "UTC"), self.hosts, self.kind)


@dataclass(frozen=True)
class _Scene:
    traffic: Traffic
    start: int
    end: int
    link: Packets
    """What the client sent the victim of late."""
    client: Endpoint
    victim: Endpoint
    attacker: Endpoint
    """The intruder, or else the client."""
    rng: np.random.Generator

    def spread(self, count: int) -> Times:
        times: Times = np.sort(self.rng.integers(self.start, self.end, count))
        times += self.start - times[0]
        return times

    def more_of(self, packets: Packets, times: Times, **columns: int) -> Packets:
        """Packets like the last of these, with new payloads, that go on with its connection."""
        made = changed(take_packets(packets, np.full(len(times), -1)), time=times, **columns)
        sequence = packets["sequence"][-1] + packets["payload"][-1] + np.arange(len(times)) * made["payload"]
        digests = fresh_digests(len(times), self.rng) * (made["payload"] > 0)
        sender = {"source": self.attacker.key, "source_mac": self.attacker.mac}
        return changed(made, sequence=sequence * (made["protocol"] == TCP), digest=digests, **sender)


@dataclass(frozen=True)
class _Change:
    added: Packets
    hosts: tuple[int, ...]
    removed: Bools | None = None
    """Of all the traffic's packets."""


def _host_scan(scene: _Scene) -> _Change | None:
    if not scene.attacker.key & IPV4_HOST:
        return None
    neighbours = scene.attacker.key & ~255 | np.arange(1, 255)
    neighbours = neighbours[neighbours != scene.attacker.key]
    asked = arp(scene.spread(len(neighbours)), scene.attacker, scene.victim, target=neighbours)
    return _Change(asked, (scene.attacker.key,))


def _knocks(scene: _Scene, count: int, **columns: object) -> Packets:
    numbers = {"sequence": scene.rng.integers(0, 2**32, count), "source_port": scene.rng.integers(32768, 61000, count)}
    return sent(scene.spread(count), scene.attacker, scene.victim, flags=SYN, window=1024, **numbers, **columns)


def _port_scan(scene: _Scene) -> _Change | None:
    ports = 1 + scene.rng.permutation(1024)[: scene.rng.integers(100, 1000)]
    knocks = _knocks(scene, len(ports), target_port=ports)
    refusals = answers(knocks, flags=RST | ACK, window=0, acknowledged=knocks["sequence"] + 1)
    return _Change(join_packets([knocks, refusals]), (scene.attacker.key, scene.victim.key))


def _flood(scene: _Scene) -> _Change | None:
    busiest = np.unique(scene.link["time"] // SECOND, return_counts=True)[1].max()
    rate = busiest * np.exp(scene.rng.uniform(*np.log(FLOOD_FACTORS)))
    times = scene.spread(min(max(int(rate * (scene.end - scene.start) / SECOND), 1), MOST_FLOOD))
    return _Change(scene.more_of(_messages(scene.link), times), (scene.attacker.key, scene.victim.key))


def _forged_flood(scene: _Scene) -> _Change | None:
    forged = IPV4_HOST | scene.rng.integers(11 << 24, 126 << 24, FORGED_HOSTS)
    knocks = _knocks(scene, FORGED_HOSTS, source=forged, target_port=scene.link["target_port"][-1] or 502)
    return _Change(knocks, (scene.victim.key,))


def _replay(scene: _Scene) -> _Change | None:
    """A stretch of the link's own messages, sent again at their own pace and unchanged."""
    messages, length = _messages(scene.link), scene.end - scene.start
    first = scene.rng.integers(max(int(np.searchsorted(messages["time"], scene.start - length)), 1))
    recorded = messages[first : np.searchsorted(messages["time"], messages["time"][first] + length)]
    again = changed(recorded, time=recorded["time"] - recorded["time"][0] + scene.start, source_mac=scene.attacker.mac)
    return _Change(again, (scene.client.key, scene.victim.key)) if recorded["payload"].any() else None


def _first_write(scene: _Scene) -> _Change | None:
    """One request, and its answer, of a kind that changes the device and that this link has never carried."""
    asked, every = _messages(scene.link), scene.traffic.packets
    control = int(asked["control"][-1])
    own = (
        (every["source"] == scene.attacker.key) & (every["target"] == scene.victim.key) & (every["control"] == control)
    )
    carried = {*np.unique(every["function"][own]).tolist(), *np.unique(every["other_function"][own]).tolist()}
    for function, size in _WRITES.get(control, ()):
        if function not in carried:
            code = {"function": function, "other_function": function, "action": PROTOCOLS[control].action(function)}
            write = scene.more_of(asked, np.array([scene.start]), payload=size, role=REQUEST, **code)
            done = answers(write, role=RESPONSE, payload=min(size, 12) if control == MODBUS else size)
            reply = [] if control == DNP3 else [done]
            return _Change(join_packets([write, *reply]), (scene.attacker.key, scene.victim.key))
    return None


def _silence(scene: _Scene) -> _Change | None:
    """The victim stops answering. Where nothing answers, as with GOOSE, the sender stops."""
    every = scene.traffic.packets
    host = scene.victim.key if (every["source"] == scene.victim.key).any() else scene.client.key
    removed = (every["source"] == host) & (every["time"] >= scene.start) & (every["time"] < scene.end)
    return _Change(every[:0], (host,), removed) if removed.any() else None


def _man_in_the_middle(scene: _Scene) -> _Change | None:
    """Forged ARP replies to both ends, whose packets then travel by way of the attacker."""
    mac = scene.attacker.mac if scene.attacker != scene.client else 0x0200_0000_0000 | int(scene.rng.integers(2**32))
    times, every = np.arange(scene.start, scene.end, 2 * SECOND), scene.traffic.packets
    pairs = ((scene.client, scene.victim), (scene.victim, scene.client))
    lies = [arp(times, Endpoint(posed.key, mac), fooled, reply=True) for posed, fooled in pairs]
    between = np.any([(every["source"] == one.key) & (every["target"] == other.key) for one, other in pairs], axis=0)
    diverted = between & (every["time"] > scene.start) & (every["time"] < scene.end) & (every["ethertype"] != ARP)
    taken = take_packets(every, diverted)
    relayed = [changed(taken, target_mac=mac), changed(taken, source_mac=mac, time=taken["time"] + 200_000)]
    return _Change(join_packets([*lies, *relayed]), (scene.client.key, scene.victim.key), diverted)


# Each attack, how long it lasts unless told, and whether its victim must be an IPv4 host.
_ATTACKS: dict[str, tuple[Callable[[_Scene], _Change | None], int, bool]] = {
    "host-scan": (_host_scan, 5 * SECOND, True),
    "port-scan": (_port_scan, 5 * SECOND, True),
    "flood": (_flood, 10 * SECOND, False),
    "forged-flood": (_forged_flood, 10 * SECOND, True),
    "replay": (_replay, 10 * SECOND, False),
    "first-write": (_first_write, SECOND, False),
    "silence": (_silence, 30 * SECOND, False),
    "man-in-the-middle": (_man_in_the_middle, 20 * SECOND, True),
}
ATTACKS = tuple(_ATTACKS)
LONGEST = max(duration for _, duration, _ in _ATTACKS.values())


def plant(
    traffic: Traffic,
    kind: str,
    start: int,
    *,
    duration: int | None = None,
    seed: int = 0,
    intruder: str | None = None,
    victim: str | None = None,
) -> PlantedTraffic | None:
    """`traffic` with one of the `ATTACKS` from `start`, or None where no link before then lends itself to it.

    `intruder` is the IPv4 address of a new host that attacks. The seed picks the link, unless `victim` settles it.
    """
    make, usual, needs_ipv4 = _ATTACKS[kind]
    rng, end = np.random.default_rng([seed, ATTACKS.index(kind)]), min(start + (duration or usual), traffic.end)
    past = traffic.between(start - LOOK_BACK, start).packets
    if victim is not None:
        past = take_packets(past, past["target"] == host_key(victim))
    if needs_ipv4 or intruder:
        past = take_packets(past, (past["target"] & IPV4_HOST != 0) & (past["target_mac"] >> 40 & 1 == 0))
    for source, target in _links(past, rng) if start < end else []:
        link = take_packets(past, (past["source"] == source) & (past["target"] == target) & (past["ethertype"] != ARP))
        client, server = Endpoint(source, int(link["source_mac"][-1])), Endpoint(target, int(link["target_mac"][-1]))
        attacker = Endpoint.at(intruder) if intruder else client
        if change := make(_Scene(traffic, start, end, link, client, server, attacker, rng)):
            return _applied(traffic, kind, change)
    return None


def _links(past: Packets, rng: np.random.Generator) -> list[tuple[int, int]]:
    """The links to try, shuffled: those that carry commands if any do, and of them those in steady use."""
    past = take_packets(past, (past["ethertype"] != ARP) & (past["source"] != NO_HOST))
    asking = past["role"] == REQUEST
    chosen = asking if asking.any() else past["target_port"] <= past["source_port"]
    links, counts = np.unique(np.stack([past["source"], past["target"]], 1)[chosen], axis=0, return_counts=True)
    steady = links[counts >= counts.max(initial=0) / 10]
    return [(source, target) for source, target in rng.permutation(steady)[:20].tolist()]


def _messages(link: Packets) -> Packets:
    """A link's commands, or else its packets with a payload, or else all of them."""
    for wanted in (link["role"] == REQUEST, link["payload"] > 0):
        if wanted.any():
            return take_packets(link, wanted)
    return link


def _applied(traffic: Traffic, kind: str, change: _Change) -> PlantedTraffic:
    added = take_packets(change.added, change.added["time"] < traffic.end)
    touched = added["time"] if change.removed is None else np.append(added["time"], traffic.times[change.removed])
    start, end = int(touched.min()), int(touched.max()) + 1
    kept = traffic if change.removed is None else traffic.rows(~change.removed)
    extra = Traffic(take_packets(added, np.argsort(added["time"], kind="stable")), start, end)
    during = Traffic.merge([kept.between(start, end), extra])
    whole = Traffic.join([kept.between(kept.start, start), during, kept.between(end, kept.end)])
    return PlantedTraffic(replace(whole, ipv6=traffic.ipv6), kind, start, end, tuple(map(traffic.name, change.hosts)))
