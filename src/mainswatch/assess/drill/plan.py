"""What a drill is asked, and what it answers. Each kind's module has `drill(model, recording, plan, progress)`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mainswatch.errors import InputError
from mainswatch.evidence.base import Evidence
from mainswatch.evidence.figures import Figure
from mainswatch.model.provenance import Origin

Cell = str | int | float | None


@dataclass(frozen=True)
class Amount:
    """Use per meter and hour: in the data's unit, or if `relative`, as a fraction of a typical meter's."""

    value: float
    relative: bool = False

    def given(self, typical: float) -> float:
        """In the data's unit. A fraction comes to two digits, so that it can be typed again."""
        return float(f"{self.value * typical:.2g}") if self.relative else self.value


@dataclass(frozen=True, kw_only=True)
class DrillPlan:
    attacks: tuple[str, ...] = ()
    """The types of attack to plant. None named means all."""
    runs: int = 20
    """How many seeded attacks make one row."""
    seed: int = 0
    false_alarms: str | None = None
    keep: Path | None = None
    """A folder for the planted captures."""
    shares: tuple[float, ...] = ()
    """Meters: the fractions of the fleet to attack."""
    margins: tuple[Amount, ...] = ()
    pulse: int | None = None
    """Meters: nanoseconds on, and then off. None is continuous."""
    length: int | None = None
    """Plants and meters: how many nanoseconds each attack lasts."""
    price: float | None = None
    """Meters: the price of one unit of the readings."""
    group: str | None = None
    """Meters: the one group to attack, by its name."""
    poison: Literal["rsl", "fgav"] | None = None
    poison_type: Literal["deductive", "additive"] = "deductive"
    """RSL: which way the poisoned meters report. `shares` and `margins` are then the poison's."""
    evasion_share: float | None = None
    evasion_margin: Amount | None = None
    """Of the attack that follows a poisoning. Without a margin, it is the largest that raises no alarm."""
    epsilon: float | None = None
    count: int | None = None
    """FGAV: by how much residuals are moved, and how many of each sign."""
    beta: float | None = None
    """Of the Huber and Cauchy losses, in place of a search."""
    curves: bool = False
    """Whether to draw the figures that take long."""

    def chosen(self, known: Sequence[str]) -> tuple[str, ...]:
        """The attacks to plant, out of those that the data's kind knows."""
        for attack in self.attacks:
            if attack not in known:
                raise InputError(f"There is no {attack!r} attack on this data. Choose from: {', '.join(known)}.")
        return self.attacks or tuple(known)


@dataclass(frozen=True)
class ResultTable:
    """Rows with the same keys. A key names its unit, as `delay_days` does; None is a value that does not exist."""

    title: str
    rows: Sequence[Mapping[str, Cell]]


@dataclass(frozen=True)
class DrillResult:
    tables: Sequence[ResultTable]
    notes: Sequence[str] = ()
    """Sentences that follow the tables, such as a recommendation."""
    figures: Sequence[Figure] = ()


def flattery(origin: Origin, evidence: Evidence) -> list[str]:
    """A note, if the drill is on data that the model learned from."""
    if evidence.start < origin.end and evidence.end > origin.start:
        return ["The model learned from this period, which flatters it. Drill on other data to be sure."]
    return []
