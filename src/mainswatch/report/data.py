"""What a report shows of one scan. It is plain data of bounded size, so it can be gathered in another process."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.recording import Guess
from mainswatch.evidence.scan import Scan
from mainswatch.model.provenance import Input, Origin

Series = tuple[Times, Floats]
Lines = Mapping[str, Series]
"""The series of one chart, by name."""


@dataclass(frozen=True, eq=False)
class Heat:
    """The highest blame of each asset in each of a run of equal periods. NaN where nothing was judged."""

    names: tuple[str, ...]
    start: int
    width: int
    values: Floats


@dataclass(frozen=True, eq=False)
class LinkMatrix:
    """Packets from each host to each host during an incident, and as many as the rate before it would give."""

    hosts: tuple[str, ...]
    during: Ints
    usual: Floats | None
    partial: bool = False
    """Whether it counts only the first part of the incident."""


@dataclass(frozen=True, eq=False)
class IncidentDetail:
    """The evidence around one incident."""

    since: int
    until: int
    score: Series
    readings: Mapping[str, Lines]
    """By asset: `observed`, and `expected` where the detector has it."""
    together: Lines
    """The same, summed over every meter that is named."""
    curves: Mapping[str, Lines]
    asset_curves: Mapping[str, Mapping[str, Lines]]
    heat: Heat | None
    links: LinkMatrix | None = None
    traffic: Mapping[str, Lines] = field(default_factory=dict)
    """By host: packets a second, `sent` and `received`."""


@dataclass(frozen=True)
class NearMiss:
    time: int
    score: float
    asset: str | None


@dataclass(frozen=True, eq=False)
class Health:
    size: int
    """Rows or packets."""
    assets: int | None
    completeness: float | None
    """The share of the readings that the span and the step call for."""
    patchy: tuple[tuple[str, float], ...]
    """The assets that miss most, each with the share that it misses."""
    gaps: tuple[tuple[int, int], ...]
    """The longest periods without any data."""
    reporting: Series
    """How many assets had a reading."""
    layout: str
    guesses: tuple[Guess, ...]
    cleaned: Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Provenance:
    inputs: tuple[Input, ...]
    model: Input | None
    origin: Origin
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    """Those of the model."""
    tested_on: int
    """Nanoseconds of unseen normal data that the threshold was set on."""
    normal_peak: float | None
    """The highest score in that data."""


@dataclass(frozen=True, eq=False)
class ReportData:
    """Times are nanoseconds as the data has them, in `zone`."""

    zone: str | None
    score: Series
    curves: Mapping[str, Lines]
    incident_details: Mapping[str, IncidentDetail]
    """By incident id, for the gravest incidents."""
    unit: str | None
    """Of a fleet's readings."""
    near_misses: tuple[NearMiss, ...] = ()
    health: Health | None = None
    """None for a watch's stored incidents, as is `provenance`."""
    provenance: Provenance | None = None


@dataclass(frozen=True, eq=False)
class Lane:
    """One kind of evidence in one zone. Without its data, there is no report_data."""

    zone: str
    scan: Scan
    report_data: ReportData | None = None
    title: str | None = None
    """What it is called, if not by its kind."""

    @property
    def health(self) -> Health | None:
        return self.report_data.health if self.report_data else None

    @property
    def provenance(self) -> Provenance | None:
        return self.report_data.provenance if self.report_data else None

    @property
    def warnings(self) -> list[str]:
        return without_folders(self.scan.warnings, self.provenance.inputs if self.provenance else ())

    @property
    def model_warnings(self) -> list[str]:
        """What looked wrong while learning, unless the scan says the same."""
        if self.provenance is None:
            return []
        made, told = self.provenance, self.warnings
        return [warning for warning in without_folders(made.warnings, made.origin.inputs) if warning not in told]


_AFTER_A_NAME = re.compile(r":|, line | \(| and ")
_FULL_PATH = re.compile(r"(Skipped )?([A-Za-z]:)?[/\\]")
_FILE_NAME = re.compile(r"[^/\\]+\.\w+")


def without_folders(warnings: Iterable[str], inputs: Sequence[Input]) -> list[str]:
    """A reader's warning opens with a file as the user typed it. Where `inputs` are unknown, full paths are cut."""
    names = {item.name for item in inputs}
    return [_shortened(warning, names) for warning in warnings]


def _shortened(warning: str, names: set[str]) -> str:
    guessing = not names and _FULL_PATH.match(warning)
    for separator in re.finditer(r"[/\\]", warning):
        rest = warning[separator.end() :]
        heads = (rest[: end.start()] for end in _AFTER_A_NAME.finditer(rest))
        if any(_FILE_NAME.fullmatch(head) if guessing else head in names for head in heads):
            return f"Skipped {rest}" if warning.startswith("Skipped ") else rest
    return warning
