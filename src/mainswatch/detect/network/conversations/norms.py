"""All that `conversations` has learned of a network, and all that it carries from chunk to chunk."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from mainswatch.detect.network.conversations.allow_list import AllowList
from mainswatch.detect.network.conversations.buckets import Channels
from mainswatch.detect.network.conversations.recently_seen import RecentlySeen
from mainswatch.detect.network.conversations.rules import RATES
from mainswatch.detect.network.conversations.sequences import LastFrames
from mainswatch.detect.network.conversations.units import UNIT, Units, UnitStates
from mainswatch.detect.network.conversations.writes import Writes
from mainswatch.detect.network.counting import check_columns
from mainswatch.detect.network.links import Links
from mainswatch.detect.network.windows import Pending
from mainswatch.evidence.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class TrafficNorms:
    RENAMED: ClassVar = {"customs": "allow_list", "allowances": "buckets", "limit": "threshold"}

    links: Links
    allow_list: AllowList
    buckets: Floats
    """Rates by links by (ceiling, drain, depth). A last link stands for all that are not known."""
    usual: Floats
    """Rates by links, with that last link too: the mean count in a window."""
    patience: Ints
    """For each link, how many windows it may go unheard. With 0, any number."""
    runs: Ints
    """For each link, how many requests in a row may go unanswered. With 0, any number."""
    threshold: float
    """How far over its bucket a rate must be to alarm, as the false-alarm budget had it."""
    writes: Writes = field(default_factory=Writes)
    units: Units = field(default_factory=Units)
    disorderly: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The sorted keys of the GOOSE control blocks whose numbers were out of order in the history."""

    def __post_init__(self) -> None:
        check_columns(keys=(self.links.keys, "i8"), patience=(self.patience, "i8"), runs=(self.runs, "i8"))
        shape = (len(RATES), len(self.links) + 1)
        if self.buckets.shape != (*shape, 3) or self.usual.shape != shape or self.buckets.dtype != np.float64:
            raise ValueError("the buckets do not fit the links")
        if not ((self.buckets > 1e-9).all() and np.isfinite(self.buckets).all() and 1 <= self.threshold < 1e12):
            raise ValueError("the buckets are not valid")


@dataclass(frozen=True, eq=False)
class ConversationsMemory:
    RENAMED: ClassVar = {"sightings": "recent"}

    unheard: Ints
    """For each link, how many windows have passed without it."""
    unanswered: Ints
    """For each link, how many of its requests in a row have had no answer."""
    pending: Pending = field(default_factory=Pending)
    channels: Channels = field(default_factory=Channels)
    recent: RecentlySeen = field(default_factory=RecentlySeen)
    units: UnitStates = field(default_factory=lambda: np.empty(0, UNIT))
    goose: LastFrames = field(default_factory=LastFrames)

    @classmethod
    def blank(cls, norms: TrafficNorms) -> "ConversationsMemory":
        unheard, unanswered = np.zeros((2, len(norms.links)), np.int64)
        return cls(unheard, unanswered, units=np.zeros(len(norms.units.keys), UNIT))
