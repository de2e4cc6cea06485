"""Making up rows of packets, for the simulated network and for planted attacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mainswatch.evidence.arrays import Times
from mainswatch.evidence.hosts import BROADCAST_MAC, host_key
from mainswatch.evidence.traffic import ARP, IPV4, PACKET, TCP, Packets, take_packets

TCP_HEADERS = 54
ANSWER = 2_000_000
"""The nanoseconds that a device takes to answer."""


@dataclass(frozen=True)
class Endpoint:
    key: int
    mac: int

    @classmethod
    def at(cls, address: str) -> "Endpoint":
        """The host with an IPv4 address, and a locally administered MAC address that goes with it."""
        key = host_key(address)
        return cls(key, 0x0200 << 32 | key & 0xFFFF_FFFF)


def changed(packets: Packets, **columns: Any) -> Packets:
    """A copy with other values in some columns. The length of a frame follows its payload."""
    result = take_packets(packets, np.arange(len(packets)))
    if "payload" in columns and "length" not in columns:
        columns["length"] = packets["length"].astype(np.int64) - packets["payload"] + columns["payload"]
    for name, values in columns.items():
        result[name] = np.asarray(values).astype(PACKET[name])  # numbers wrap round, as on the wire
    return result


def sent(times: Times, source: Endpoint, target: Endpoint, /, **columns: Any) -> Packets:
    """TCP segments without a payload, unless `columns` say otherwise."""
    blank = np.zeros(len(times), PACKET)
    blank["length"] = TCP_HEADERS
    ends = {"source": source.key, "source_mac": source.mac, "target": target.key, "target_mac": target.mac}
    usual = {"time": times, "ethertype": IPV4, "protocol": TCP, "ttl": 64, "window": 8192}
    return changed(blank, **(ends | usual | columns))


def arp(times: Times, source: Endpoint, target: Endpoint, /, reply: bool = False, **columns: Any) -> Packets:
    usual = {"ethertype": ARP, "protocol": 0, "ttl": 0, "window": 0, "length": 42, "payload": 28}
    asking = {"function": 2} if reply else {"function": 1, "target_mac": BROADCAST_MAC}
    return sent(times, source, target, **(usual | asking | {"claimed_mac": source.mac} | columns))


def answers(packets: Packets, delay: Any = ANSWER, **columns: Any) -> Packets:
    """A packet back for each of these."""
    pairs = [(f"source{part}", f"target{part}") for part in ("", "_mac", "_port")]
    swapped = {one: packets[other] for pair in pairs for one, other in (pair, pair[::-1])}
    numbers = {"sequence": packets["acknowledged"], "acknowledged": packets["sequence"] + packets["payload"]}
    return changed(packets, **(swapped | numbers | {"time": packets["time"] + delay} | columns))


def fresh_digests(count: int, rng: np.random.Generator) -> Times:
    return rng.integers(0, 2**63, count) | 1
