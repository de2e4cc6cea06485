"""The scores of the checks that each judge one tag by itself, and how long they may keep it in alarm."""

from typing import NamedTuple

import numpy as np

from mainswatch.detect.process.relations.episodes import Episodes, Patience, follow_episode
from mainswatch.detect.process.relations.levels import CERTAIN
from mainswatch.evidence.arrays import Floats, Ints
from mainswatch.kernels import inlined, kernel, subroutine

OUTAGE, FROZEN, REPLAY, GROSS, UNSAFE = range(1, 6)
"""The causes of an alarm."""


class TagAlarms(NamedTuple):
    """Rows by tags. Each cell has the highest score that a check gave it."""

    score: Floats
    cause: Ints
    lasted: Floats
    """For how many rows the cause has been there."""

    @classmethod
    def none(cls, rows: int, tags: int) -> "TagAlarms":
        return cls(
            np.zeros((rows, tags), np.float32), np.zeros((rows, tags), np.int8), np.zeros((rows, tags), np.float32)
        )


class AlarmState(NamedTuple):
    """It is brought up to date in place."""

    episodes: Episodes
    set_aside: Floats
    """For each tag that is set aside, for how many more nanoseconds it must behave. Otherwise zero."""
    seen: Ints
    """For each tag, a bit for each cause that has alarmed in its episode."""
    silenced: Ints
    """The same for the causes that it is set aside for. It still alarms for any other."""

    @classmethod
    def none(cls, tags: int) -> "AlarmState":
        return cls(Episodes.none(tags), np.zeros(tags), *np.zeros((2, tags), np.int64))

    def silence(self, tag: int, patience: Patience) -> None:
        """Set a tag aside for the causes of its episode, if it has one."""
        if self.episodes.age[tag]:
            self.set_aside[tag], self.silenced[tag] = patience.longest, self.silenced[tag] | self.seen[tag]
            self.episodes.end(tag)


@inlined
def raise_alarm(alarms: TagAlarms, row: int, tag: int, score: float, cause: int, lasted: float) -> None:
    if score > alarms.score[row, tag]:
        alarms.score[row, tag], alarms.cause[row, tag], alarms.lasted[row, tag] = score, cause, lasted


@kernel
def end_lasting_alarms(
    alarms: TagAlarms, gaps: Ints, step: int, patience: Patience, state: AlarmState, total: Floats
) -> list[tuple[int, int, float]]:
    """Silence the tags that are set aside, and write each row's highest score into `total`.

    Gives the row and the tag of each episode that ended so, and its age. Nothing silences a reading outside its safe
    range.
    """
    ended = [(0, 0, 0.0)][:0]
    busy = True
    for row in range(len(total)):
        score = alarms.score[row]
        highest = np.float32(0)
        for tag in range(len(score)):
            highest = max(highest, score[tag])
        if busy or highest > patience.level:
            busy, highest = False, np.float32(0)
            for tag in range(len(score)):
                age = _follow_tag(tag, score, alarms.cause[row, tag], gaps[row], step, patience, state)
                if age:
                    ended.append((row, tag, age))
                busy |= state.set_aside[tag] > 0 or state.episodes.age[tag] > 0
                highest = max(highest, score[tag])
        total[row] = highest
    return ended


@subroutine
def _follow_tag(
    tag: int, score: Floats, cause: int, gap: int, step: int, patience: Patience, state: AlarmState
) -> float:
    """Follow one tag through one row, whose scores it may change. Gives the age of an episode that ends here."""
    episodes, set_aside, seen, silenced = state
    bit = 1 << cause if score[tag] > patience.level and cause != UNSAFE else 0
    if set_aside[tag]:
        set_aside[tag] = patience.longest if silenced[tag] & bit else max(set_aside[tag] - step, 0)
        if silenced[tag] >> cause & 1:
            score[tag], bit = 0, 0
        silenced[tag] *= set_aside[tag] > 0
    follow_episode(episodes, tag, 0.0, (gap - 1.0) * step, patience)
    seen[tag] = seen[tag] * (episodes.age[tag] > 0) | bit
    age = follow_episode(episodes, tag, float(score[tag]) if bit else 0.0, float(step), patience)
    if age:
        set_aside[tag], score[tag] = patience.longest, max(score[tag], CERTAIN)
        silenced[tag] |= seen[tag]
    return age
