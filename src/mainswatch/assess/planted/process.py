"""False readings planted in one tag of a plant's clean history."""

from dataclasses import replace

import numpy as np

from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.clock import DAY, HOUR, to_datetime
from mainswatch.evidence.grid import Signals
from mainswatch.evidence.incident import Attack

ATTACKS = ("freeze", "offset", "drift", "replay", "stuck")
"""`freeze` holds an analogue tag's last value, `offset` adds to it, `drift` adds more and more, `replay` repeats an
earlier stretch of it, and `stuck` holds a discrete tag in its state."""

LENGTHS, FEWEST_ROWS = (6 * HOUR, 2 * DAY), 3
MOST_STATES = 6
SIZES = (0.5, 2.0)
"""An offset, and half the end of a drift, lie between these many standard deviations of the tag."""
REPLAY_NOISE = 0.01
"""Half the replays are disguised with noise of this many standard deviations."""
_TRIES = 200


def lengths_in(signals: Signals) -> tuple[int, int]:
    """The usual shortest and longest attack in nanoseconds, cut down where the data holds under five of the longest."""
    longest = min(max(LENGTHS[1], 4 * FEWEST_ROWS * signals.step), len(signals) // 5 * signals.step)
    return longest * LENGTHS[0] // LENGTHS[1], longest


def plant_attack(
    signals: Signals, attack: str, random: np.random.Generator, lengths: tuple[int, int] | None = None
) -> tuple[Signals, Attack] | None:
    """Plant `attack` on a random tag at a random time, for a time between `lengths`.

    A draw that would change under a fifth of its readings is no attack, and is drawn again. None means that no tag
    can take this attack.
    """
    shortest, longest = (max(time // signals.step, FEWEST_ROWS) for time in lengths or lengths_in(signals))
    for _ in range(_TRIES if 3 * longest < len(signals) else 0):
        tag = int(random.integers(len(signals.names)))
        column = signals.values[:, tag]
        length = int(random.integers(shortest, longest + 1))
        first = int(random.integers(2 * length, len(signals) - length))
        states = len(np.unique(column[np.isfinite(column)]))
        if states < 2 or (states <= MOST_STATES) != (attack == "stuck"):
            continue
        false = _falsify(column, first, length, attack, random)
        changed = np.flatnonzero(np.abs(false - column[first : first + length]) > 0)
        if 5 * len(changed) < length:
            continue
        values = signals.values.copy()
        values[first : first + length, tag] = false
        # It lasts from its first false reading to its last, since nothing else of it exists.
        start, end = signals.times[first + changed[0]], signals.times[first + changed[-1]] + signals.step
        truth = Attack(to_datetime(start, signals.zone), to_datetime(end, signals.zone), (signals.names[tag],), attack)
        return replace(signals, values=values), truth
    return None


def _falsify(column: Floats, first: int, length: int, attack: str, random: np.random.Generator) -> Floats:
    if attack in ("freeze", "stuck"):
        return np.full(length, column[first - 1])
    if attack == "replay":
        source = int(random.integers(first - length))
        noise = random.integers(2) * REPLAY_NOISE * np.nanstd(column) * random.standard_normal(length)
        earlier = column[source : source + length]
        return np.where(earlier != 0, earlier + noise, earlier)
    size = random.choice([-1, 1]) * random.uniform(*SIZES) * np.nanstd(column)
    added = size if attack == "offset" else 2 * size * np.arange(1, length + 1) / length
    false: Floats = column[first : first + length] + added
    return false
