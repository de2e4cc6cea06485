"""How long each tag has been in alarm, so that a change which lasts can end as the new normal."""

from typing import NamedTuple

import numpy as np

from mainswatch.detect.process.relations.levels import REFERENCE
from mainswatch.evidence.arrays import Floats
from mainswatch.kernels import subroutine


class Patience(NamedTuple):
    """Times are in nanoseconds."""

    shortest: int
    """How long a tag stays in alarm at least. With a mean score of twice `level`, it stays twice as long."""
    longest: int
    """How long it stays in alarm at most."""
    recurrence: int
    """A tag that alarms again within this time is still in the same episode."""
    level: float = REFERENCE
    """The score above which a tag is in alarm: the model's threshold under the default budget."""


class Episodes(NamedTuple):
    """For each tag. All are zero outside an episode."""

    age: Floats
    """Nanoseconds from the first alarm to the end of the latest."""
    quiet: Floats
    """Nanoseconds since then."""
    area: Floats
    """The alarms' scores times their nanoseconds."""

    @classmethod
    def none(cls, tags: int) -> "Episodes":
        return cls(*np.zeros((3, tags)))

    def end(self, tag: int) -> None:
        self.age[tag] = self.quiet[tag] = self.area[tag] = 0


@subroutine
def follow_episode(episodes: Episodes, tag: int, score: float, elapsed: float, patience: Patience) -> float:
    """Note a tag's score for the next `elapsed` nanoseconds. Gives the episode's age if this ends it, or else zero."""
    age, quiet, area = episodes
    lasted = 0.0
    if score > patience.level:
        age[tag] += quiet[tag] + elapsed
        quiet[tag], area[tag] = 0, area[tag] + score * elapsed
        strength = max(area[tag] / age[tag] / patience.level, 1.0)
        if age[tag] >= min(patience.shortest * strength, patience.longest):
            lasted = age[tag]
    elif age[tag] > 0:
        quiet[tag] += elapsed
    if lasted or quiet[tag] > patience.recurrence:
        age[tag] = quiet[tag] = area[tag] = 0
    return lasted
