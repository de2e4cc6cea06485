"""One message of Modbus/TCP, DNP3 or IEC 60870-5-104: whether it is one, how long it is, and what it does."""

import numpy as np

from mainswatch.evidence.control import (
    ACTIONS,
    DNP3,
    IEC104,
    MODBUS,
    OTHER,
    READ,
    REFUSAL,
    REQUEST,
    RESPONSE,
    RESTART,
)
from mainswatch.kernels import inlined
from mainswatch.read.captures.octets import Octets, be16, byte, le16

NOT_A_MESSAGE, TOO_SHORT = -1, 0
LONGEST = 292
"""A DNP3 frame with its checksums. The other two are shorter."""


def _crc_table() -> list[int]:
    table = list(range(256))
    for _ in range(8):
        table = [crc >> 1 ^ (0xA6BC if crc & 1 else 0) for crc in table]
    return table


def _iec_sizes() -> list[int]:
    """The bytes that one object of each type takes after its address, or -1 where that varies."""
    runs = {
        1: (1, 4, 1, 4, 2, 5, 5, 8, 3, 6, 3, 6, 5, 8, 5, 8, 6, 7, 7, 5, 2),
        30: (8, 8, 9, 12, 10, 10, 12, 12, 10, 11, 11),
        45: (1, 1, 1, 3, 3, 5, 4),
        58: (8, 8, 8, 10, 10, 12, 11),
        70: (1,),
        100: (1, 1, 0, 7, 2, 1, 2, 9),
        110: (3, 3, 5, 1),
    }
    sizes = {first + place: size for first, run in runs.items() for place, size in enumerate(run)}
    return [sizes.get(type_id, -1) for type_id in range(256)]


_CRC, _IEC_SIZES = np.array(_crc_table()), np.array(_iec_sizes())
_DIAGNOSTICS, _RESTART_COMMUNICATIONS, _LISTEN_ONLY = 8, 1, 4
_ACTIVATION, _DEACTIVATION, _IEC_READ = 6, 8, 102


@inlined
def message_size(control: int, data: Octets, at: int, end: int) -> int:
    """The size of the message that starts at `at`, TOO_SHORT if its header goes past `end`, or NOT_A_MESSAGE."""
    left = end - at
    if control == MODBUS:
        if left < 8:
            for place in range(2, min(left, 5)):
                if byte(data, at + place):
                    return NOT_A_MESSAGE
            return TOO_SHORT
        length = be16(data, at + 4)
        sound = be16(data, at + 2) == 0 and 2 <= length <= 254 and byte(data, at + 7) & 0x7F != 0
        return 6 + length if sound else NOT_A_MESSAGE
    if control == DNP3:
        if byte(data, at) != 0x05 or (left > 1 and byte(data, at + 1) != 0x64):
            return NOT_A_MESSAGE
        if left < 10:
            return TOO_SHORT
        crc, user = 0, byte(data, at + 2) - 5
        for place in range(8):
            crc = crc >> 8 ^ _CRC[(crc ^ byte(data, at + place)) & 255]
        return 10 + user + (user + 15) // 16 * 2 if user >= 0 and crc ^ 0xFFFF == le16(data, at + 8) else NOT_A_MESSAGE
    if byte(data, at) != 0x68:
        return NOT_A_MESSAGE
    if left < 3:
        return TOO_SHORT
    length, numbered = byte(data, at + 1), byte(data, at + 2) & 1 == 0
    return 2 + length if (10 <= length <= 253 if numbered else length == 4) else NOT_A_MESSAGE


@inlined
def is_well_formed(control: int, data: Octets, at: int, size: int) -> bool:
    """Whether a message's size is what its function calls for. That is enough to know it on any port."""
    if control == MODBUS:
        return _modbus_roles(data, at, size) != 0
    if control == DNP3 or size == 6:
        return True
    each, count = _IEC_SIZES[byte(data, at + 6)], byte(data, at + 7) & 0x7F
    objects = 3 + count * each if byte(data, at + 7) & 0x80 else count * (3 + each)
    return bool(each >= 0 and size == 12 + objects and 1 <= byte(data, at + 8) & 0x3F <= 47)


@inlined
def _modbus_roles(data: Octets, at: int, size: int) -> int:
    """REQUEST if the message is shaped like one, plus RESPONSE if it is shaped like one."""
    function, body = byte(data, at + 7), size - 8
    counted = body > 1 and body == 1 + byte(data, at + 8)
    if function & 0x80:
        asks, answers = False, body == 1 and 1 <= byte(data, at + 8) <= 11
    elif function <= 4:
        asks, answers = body == 4 and 1 <= be16(data, at + 10) <= 2000, counted
    elif function in (5, 6, _DIAGNOSTICS):
        asks = answers = body == 4
    elif function in (15, 16):
        asks, answers = body > 5 and body == 5 + byte(data, at + 12), body == 4
    elif function in (20, 21):
        asks = answers = counted
    elif function == 22:
        asks = answers = body == 6
    elif function == 23:
        asks, answers = body > 9 and body == 9 + byte(data, at + 16), counted
    elif function == 43:
        asks, answers = body == 3 and byte(data, at + 8) == 14, body > 6 and byte(data, at + 8) == 14
    else:
        asks, answers = body == 0 and function in (7, 11, 12, 17), False
    return (REQUEST if asks else 0) | (RESPONSE if answers else 0)


@inlined
def describe_message(control: int, data: Octets, at: int, end: int, size: int, role: int, sure: bool) -> int:
    """A note of the message, or zero if it shows no function code before `end`. A graver message has a higher note.

    `role` is what the ports suggest. Unless that is `sure`, the message itself decides where it can.
    """
    left, point = min(end - at, size), 0
    if control == MODBUS:
        function = byte(data, at + 7) & 0x7F
        action = ACTIONS[MODBUS, function]
        if byte(data, at + 7) & 0x80:
            role = REFUSAL
        elif not sure and left == size:
            shaped = _modbus_roles(data, at, size)
            role = shaped if shaped in (REQUEST, RESPONSE) else role
        if left >= 10 and function == _DIAGNOSTICS and be16(data, at + 8) in (_RESTART_COMMUNICATIONS, _LISTEN_ONLY):
            action = RESTART
        elif left >= 10 and role == REQUEST and (function <= 6 or function in (15, 16, 22, 23)):
            point = be16(data, at + 12) if function == 23 and left >= 14 else be16(data, at + 8)
    elif control == DNP3:
        if left < 13 or byte(data, at + 2) < 8 or not byte(data, at + 10) & 0x40:  # only a first segment has a code
            return 0
        function = byte(data, at + 12)
        action, role = ACTIONS[DNP3, function], RESPONSE if function & 0x80 else REQUEST
    else:
        if left < 9:
            return 0
        function, cause = byte(data, at + 6), byte(data, at + 8) & 0x3F
        action = ACTIONS[IEC104, function]
        if not sure:
            role = REQUEST if cause in (_ACTIVATION, _DEACTIVATION) or function == _IEC_READ else RESPONSE
        if role == RESPONSE and (byte(data, at + 8) & 0x40 or cause >= 44):
            role = REFUSAL
        if role == REQUEST and left >= 14:
            point = le16(data, at + 12)
    gravity = 1 if action == READ else 2 if action == OTHER else 1 + action  # a vendor's own code may do anything
    return int(gravity << 40 | action << 32 | (4 - role) << 24 | function << 16 | point)


@inlined
def parts_of(note: int) -> tuple[int, int, int, int]:
    """The function, action, role and point of a note."""
    return note >> 16 & 255, note >> 32 & 255, 4 - (note >> 24 & 255), note & 0xFFFF
