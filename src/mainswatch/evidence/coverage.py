"""What a model can see, and what a scan did not watch. "No incidents" holds only within this."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import median_high

from mainswatch.evidence.clock import SECOND, describe_duration
from mainswatch.evidence.wording import counted, listed, number

Interval = tuple[datetime, datetime]


@dataclass(frozen=True)
class Guard:
    """What would be caught on one tag. None stands for nothing that can be promised."""

    name: str
    offset: float | None = None
    """The smallest offset, in the tag's own unit, that is caught if it lasts for `offset_seconds`."""
    offset_seconds: float | None = None
    freeze_seconds: float | None = None
    """The shortest time for which a frozen reading is caught."""
    unguarded: str | None = None
    """Why the tag cannot be guarded, if it cannot."""
    ignored: bool = False
    """Whether the user asked for it to be left out."""

    def cells(self) -> tuple[str, str, str, str]:
        """For a table: the name, the smallest offset, the shortest freeze, and a remark."""
        freeze = describe_duration(self.freeze_seconds * SECOND) if self.freeze_seconds else "-"
        return self.name, number(self.offset) if self.offset else "-", freeze, self._remark()

    def _remark(self) -> str:
        if self.ignored:
            return "ignored"
        if self.unguarded:
            return "not guarded"
        return "" if self.offset else "judged by its states"


FLEET = "the whole fleet"


@dataclass(frozen=True)
class FleetGuard:
    """What would be caught within a week, about nine times in ten or more, on a fleet or on one of its groups."""

    name: str
    meters: int
    halved: float | None = None
    """For the fleet: the share of its meters in use that must halve their readings."""
    cut: float | None = None
    """For a group: the share of their use that its meters must hide."""
    unguarded: str | None = None


@dataclass(frozen=True)
class Unwatched:
    """An asset that was not watched for all or part of a scan, and why."""

    name: str
    why: str


@dataclass(frozen=True)
class Coverage:
    guards: tuple[Guard, ...] = ()
    """Empty where the detector cannot say what it would catch."""
    unwatched: tuple[Unwatched, ...] = ()
    """The tags that cannot be guarded, that the model does not know, or whose readings were missing or not believed."""
    gaps: tuple[Interval, ...] = ()
    """The longest periods without any data."""
    outages: tuple[Interval, ...] = ()
    """The longest periods in which many tags were frozen, zero or missing at once."""
    caveats: tuple[str, ...] = ()
    """Where the tags were watched, but less keenly than they can be."""
    fleet: tuple[FleetGuard, ...] = ()
    """For meters, in place of `guards`: the whole fleet, and then each group."""

    @property
    def complete(self) -> bool:
        """Whether every tag that is not ignored was guarded all through the scan."""
        return bool(self.guards or self.fleet) and not (self.unwatched or self.gaps or self.outages)

    def blind_spots(self) -> list[str]:
        """Why it is not complete, in sentences."""
        told = (
            []
            if self.guards or self.fleet
            else ["This model cannot say what it would catch. 'mainswatch drill' measures that."]
        )
        if self.unwatched:
            each = [f"{item.name} ({item.why})" for item in self.unwatched]
            told.append(f"Not watched, or not all the time: {listed(each, 3)}.")
        for what, periods in (("gap in the data", self.gaps), ("data outage", self.outages)):
            if periods:
                start, end = max(periods, key=lambda period: period[1] - period[0])
                span = f"{describe_duration((end - start).total_seconds() * SECOND)} from {start:%Y-%m-%d %H:%M}"
                told.append(f"The longest {what} lasted {span}." if periods[1:] else f"A {what} lasted {span}.")
        return told


def offset_time(guards: Sequence[Guard]) -> str | None:
    """How long the stated offsets must last. It is the same for all tags."""
    return next((describe_duration(guard.offset_seconds * SECOND) for guard in guards if guard.offset_seconds), None)


def guard_summary(guards: Sequence[Guard]) -> str:
    """What the model guards, in a sentence or two."""
    ignored = [guard.name for guard in guards if guard.ignored]
    judged = [guard for guard in guards if not guard.ignored]
    guarded = [guard for guard in judged if not guard.unguarded]
    text = f"The model guards {len(guarded):,} of {counted(len(judged), 'tag')}"
    if freezes := [guard.freeze_seconds for guard in guarded if guard.freeze_seconds]:
        text += f", and sees a freeze on a typical one within {describe_duration(median_high(freezes) * SECOND)}"
    return f"{text}. Ignored as asked: {listed(ignored, 3)}." if ignored else f"{text}."


def fleet_summary(guards: Sequence[FleetGuard]) -> str:
    """The same for a fleet and its groups."""
    whole, *groups = guards
    text = f"The model cannot guard the fleet as a whole: {whole.unguarded}."
    if whole.halved:
        text = f"Within a week, the model sees {whole.halved:.0%} of the meters halve their readings, and often fewer."
    if not groups:
        return f"{text} To see an attack on one concentrator or district, learn with --groups."
    cuts = [group.cut for group in groups if group.cut]
    text += f" It guards {len(cuts):,} of {counted(len(groups), 'group')}"
    return f"{text}, and sees a typical one hide {median_high(cuts):.0%} of its use." if cuts else f"{text}."
