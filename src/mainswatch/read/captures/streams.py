"""The control messages in one packet's payload, with those that began in the segment before it."""

from typing import Any

import numpy as np

from mainswatch.evidence.control import DNP3, IEC104, MODBUS, REQUEST, RESPONSE
from mainswatch.evidence.hosts import MIXER
from mainswatch.evidence.traffic import TCP
from mainswatch.kernels import inlined
from mainswatch.read.captures.messages import (
    LONGEST,
    NOT_A_MESSAGE,
    TOO_SHORT,
    describe_message,
    is_well_formed,
    message_size,
    parts_of,
)
from mainswatch.read.captures.octets import Octets, be16, byte
from mainswatch.read.captures.records import Records

TAIL = np.dtype(
    [("flow", "<i8"), ("next", "<u4"), ("size", "<u2"), ("control", "<u2"), ("bytes", "u1", (LONGEST + 4,))]
)
"""The start of a message that a TCP segment left unfinished, and the sequence number that continues it."""
TAILS = 256
SCRATCH = LONGEST + 2**16

_PORTS = (0, 502, 20000, 2404)
_FAILED = -1


@inlined
def read_commands(data: Octets, at: int, end: int, wire: int, packet: Any, tails: Records, scratch: Octets) -> None:
    """Fill in the control columns of `packet`, whose payload was captured from `at` to `end` and ends at `wire`."""
    flow = ((packet["source"] * 31 + packet["target"]) * 65537 + packet["source_port"]) * 65537 + packet["target_port"]
    tail = tails[(flow * MIXER >> 48) & (len(tails) - 1)]
    asks, answers = packet["target_port"] == _PORTS[MODBUS], packet["source_port"] == _PORTS[MODBUS]
    if not tail["size"] and asks != answers and message_size(MODBUS, data, at, end) == end - at:
        # Most packets are one whole Modbus message, and this short way gives what the long one would.
        role = REQUEST if asks else RESPONSE
        _record(packet, MODBUS, describe_message(MODBUS, data, at, end, end - at, role, True), 0)
    else:
        _read_segment(data, at, end, wire, packet, flow, tail, scratch)


@inlined
def _read_segment(
    data: Octets, at: int, end: int, wire: int, packet: Any, flow: int, tail: Any, scratch: Octets
) -> None:
    """A segment that continues a message is also read by itself, so that a false length cannot hide what follows."""
    stream = packet["protocol"] == TCP and end == wire
    control, gravest, other, rest = 0, 0, 0, _FAILED
    if tail["size"] and stream and tail["flow"] == flow and tail["next"] == packet["sequence"]:
        control, size = tail["control"] & 3, _continue(tail, data, at, end, scratch)
        gravest, other, rest = _read_run(control, scratch, 0, size, size, packet, True, 0, 0)
        _keep(tail, control, scratch, size if rest == _FAILED else rest, size, flow, packet)
    continued = rest != _FAILED
    for attempt in range(3):
        guess = control if gravest or continued else _guess(data, at, end, packet, attempt)
        if guess:
            trusted = not continued and _PORTS[guess] in (packet["source_port"], packet["target_port"])
            first, second, rest = _read_run(guess, data, at, end, wire, packet, trusted, gravest, other)
            if rest != _FAILED:
                if stream and rest < end and not continued:
                    _keep(tail, guess, data, rest, end, flow, packet)
                control, gravest, other = guess, first, second
                break
    if gravest:
        _record(packet, control, gravest, other)


@inlined
def _record(packet: Any, control: int, gravest: int, other: int) -> None:
    packet["control"], packet["other_function"] = control, parts_of(other or gravest)[0]
    packet["function"], packet["action"], packet["role"], packet["point"] = parts_of(gravest)


@inlined
def _guess(data: Octets, at: int, end: int, packet: Any, attempt: int) -> int:
    """The protocol to try, if its first bytes allow it. A Modbus transaction id can look like either other start."""
    if attempt == 0:
        return MODBUS if (be16(data, at + 2) == 0 if end - at >= 4 else packet["target_port"] == _PORTS[MODBUS]) else 0
    if attempt == 1:
        return DNP3 if byte(data, at) == 0x05 else 0
    return IEC104 if byte(data, at) == 0x68 and packet["protocol"] == TCP else 0


@inlined
def _read_run(
    control: int, data: Octets, at: int, end: int, wire: int, packet: Any, trusted: bool, gravest: int, other: int
) -> tuple[int, int, int]:
    """Add a run of messages to the two gravest notes. Also gives where an unfinished one starts, or _FAILED.

    Unless the run is `trusted`, it must open with a whole, well-formed message and hold nothing else but messages.
    """
    to_server, from_server = packet["target_port"] == _PORTS[control], packet["source_port"] == _PORTS[control]
    sure = to_server != from_server
    role = REQUEST if (to_server if sure else packet["target_port"] <= packet["source_port"]) else RESPONSE
    first, lost = at, False
    while at < end:
        size = message_size(control, data, at, end)
        whole = size > 0 and at + size <= wire
        if size == NOT_A_MESSAGE or (
            (lost or (at == first and not trusted))
            and not (whole and at + size <= end and is_well_formed(control, data, at, size))
        ):
            if at == first or not trusted:
                return gravest, other, _FAILED
            at, lost = at + 1, True  # look for the next message after a bad one
            continue
        if size == TOO_SHORT or not whole:
            return gravest, other, at
        note = describe_message(control, data, at, end, size, role, sure)
        if parts_of(note)[0] == parts_of(gravest)[0]:
            gravest = max(gravest, note)
        elif note > gravest:
            gravest, other = note, gravest
        else:
            other = max(other, note)
        at, lost = at + size, False
    return gravest, other, end


@inlined
def _continue(tail: Any, data: Octets, at: int, end: int, scratch: Octets) -> int:
    held = min(int(np.int64(tail["size"])), LONGEST)
    size = min(held + end - at, len(scratch))
    for place in range(size):
        scratch[place] = tail["bytes"][place] if place < held else byte(data, at + place - held)
    return size


@inlined
def _keep(tail: Any, control: int, data: Octets, at: int, end: int, flow: int, packet: Any) -> None:
    tail["flow"], tail["next"] = flow, (packet["sequence"] + packet["payload"]) & 0xFFFF_FFFF
    tail["size"], tail["control"] = min(end - at, LONGEST), control
    for place in range(tail["size"]):
        tail["bytes"][place] = byte(data, at + place)
