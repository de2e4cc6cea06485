"""A small town's control network: an HMI that polls its PLCs over Modbus/TCP, and an engineer who looks in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.assess.planted.network import plant
from mainswatch.assess.planted.packets import Endpoint, answers, arp, changed, sent
from mainswatch.evidence.arrays import Ints, Times
from mainswatch.evidence.clock import HOUR, MINUTE, SECOND
from mainswatch.evidence.control import MODBUS, READ, REQUEST, RESPONSE, WRITE
from mainswatch.evidence.incident import Attack
from mainswatch.evidence.traffic import ACK, FIN, PSH, SYN, Packets, Traffic, join_packets, take_packets

MILLISECOND = SECOND // 1000
_PORT, _READ, _WRITE, _REGISTERS = 502, 3, 6, 10


@dataclass(frozen=True, kw_only=True)
class Network:
    """Who is on the network, and how often they speak. Periods are in nanoseconds."""

    hmi: str = "10.20.0.10"
    plcs: tuple[str, ...] = ("10.20.0.101", "10.20.0.102", "10.20.0.103", "10.20.0.104")
    """The HMI writes set points to all but the last, which it only ever reads."""
    engineer: str = "10.20.0.20"
    intruder: str = "10.20.0.66"
    """Silent unless it strikes."""
    poll: int = 2 * SECOND
    write_every: int = 5 * MINUTE
    visit_every: int = 4 * HOUR
    """How often the engineer's workstation connects to each PLC and reads it."""
    arp_every: int = MINUTE


@dataclass(frozen=True)
class Strike:
    """One of `planted.network.ATTACKS`, at least one poll after the start."""

    kind: str
    start: int
    duration: int | None = None
    victim: str | None = None
    """A PLC. None is the last one."""
    insider: bool = False
    """Whether the HMI itself attacks, and not the intruder."""


def simulate(
    start: int, duration: int, network: Network | None = None, strikes: Sequence[Strike] = (), seed: int = 0
) -> tuple[Traffic, list[Attack]]:
    """The traffic, and the attack list of the strikes. `planted.pcap.write_pcap` makes a capture of it."""
    network, rng, end = network or Network(), np.random.default_rng([seed, start]), start + duration
    hmi, engineer, parts = Endpoint.at(network.hmi), Endpoint.at(network.engineer), []
    visits = _about_every(network.visit_every, start, end, rng)
    for place, plc in enumerate(map(Endpoint.at, network.plcs)):
        turn = place * min(40 * MILLISECOND, network.poll // len(network.plcs))
        polls = np.arange(-(-start // network.poll) * network.poll, end, network.poll) + turn
        polls += (rng.gamma(4, 0.5, len(polls)) * MILLISECOND).astype(np.int64)
        writes = _about_every(network.write_every, start, end, rng)[: None if place < len(network.plcs) - 1 else 0]
        times, functions = np.append(polls, writes), np.repeat([_READ, _WRITE], [len(polls), len(writes)])
        order = np.argsort(times)
        parts += _exchanges(times[order], functions[order], hmi, plc, 49_200 + place, rng)
        parts += _resolutions(_about_every(network.arp_every, start, end, rng), hmi, plc)
        for visit in visits + place * 3 * SECOND:
            parts += _visit(visit, engineer, plc, rng)
    packets = join_packets(parts)
    order = np.argsort(packets["time"], kind="stable")
    traffic, attacks = Traffic(take_packets(packets, order[packets["time"][order] < end]), start, end), []
    for strike in strikes:
        cast = {"victim": strike.victim or network.plcs[-1], "intruder": None if strike.insider else network.intruder}
        planted = plant(traffic, strike.kind, strike.start, duration=strike.duration, seed=seed, **cast)
        if planted is None:
            raise ValueError(f"the simulated network has no link for {strike}")
        traffic = planted.traffic
        attacks.append(planted.attack)
    return traffic, attacks


def _about_every(period: int, start: int, end: int, rng: np.random.Generator) -> Times:
    """One moment in each period."""
    periods = np.arange(start, end, period)
    times: Times = periods + rng.integers(0, period, len(periods))
    return times[times < end]


def _exchanges(
    times: Times, functions: Ints, client: Endpoint, plc: Endpoint, port: int, rng: np.random.Generator
) -> list[Packets]:
    """Requests on one connection, their responses, and the client's acknowledgements of those."""
    count, reads = len(times), functions == _READ
    sizes, (ours, theirs) = np.where(reads, 9 + 2 * _REGISTERS, 12), rng.integers(0, 2**32, 2)
    # A poll differs from the last only in its transaction id, which is where `write_pcap` looks for it.
    transactions = (rng.integers(2**16) + np.arange(count)) % 2**16 << 1 | 1
    values = rng.integers(1, 2**40, (2, count)) << 17
    requests = changed(
        sent(times, client, plc, source_port=port, target_port=_PORT, flags=PSH | ACK, ttl=128, window=64_240),
        sequence=ours + 12 * np.arange(count),
        acknowledged=theirs + np.cumsum(sizes) - sizes,
        payload=12,
        digest=transactions | values[0] * ~reads,
        control=MODBUS,
        function=functions,
        other_function=functions,
        action=np.where(reads, READ, WRITE),
        unit=1,
        role=REQUEST,
        point=np.where(reads, 0, 100 + rng.integers(0, 2, count)),
    )
    delays = (rng.gamma(4, 1, count) * MILLISECOND).astype(np.int64)
    digests = np.where(reads, transactions | values[1], requests["digest"])
    responses = answers(requests, delays, payload=sizes, digest=digests, role=RESPONSE, ttl=64, window=8192)
    plain = dict.fromkeys(
        ("payload", "digest", "control", "function", "other_function", "action", "role", "point", "unit"), 0
    )
    return [requests, responses, answers(responses, MILLISECOND, flags=ACK, ttl=128, window=64_240, **plain)]


def _resolutions(times: Times, asker: Endpoint, asked: Endpoint) -> list[Packets]:
    return [arp(times, asker, asked), arp(times + MILLISECOND, asked, asker, reply=True)]


def _visit(time: int, engineer: Endpoint, plc: Endpoint, rng: np.random.Generator) -> list[Packets]:
    port, times = int(rng.integers(49_152, 65_535)), time + 500 * MILLISECOND * np.arange(1, 5)
    talk = _exchanges(times, np.full(len(times), _READ), engineer, plc, port, rng)
    first, last = talk[0][:1], talk[2][-1:]
    opening = changed(last, time=time + 2 * MILLISECOND, flags=SYN, sequence=first["sequence"] - 1, acknowledged=0)
    accepted = answers(opening, flags=SYN | ACK, sequence=first["acknowledged"] - 1, acknowledged=first["sequence"])
    closing = changed(last, time=last["time"] + MILLISECOND, flags=FIN | ACK)
    closed = answers(closing, acknowledged=closing["sequence"] + 1)
    handshakes = [opening, answers(accepted, flags=ACK, acknowledged=first["acknowledged"]), closing]
    from_plc = changed(join_packets([accepted, closed]), ttl=64, window=8192)
    return [*_resolutions(np.array([time]), engineer, plc), *handshakes, from_plc, *talk]
