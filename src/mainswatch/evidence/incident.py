"""What Mainswatch finds, and what it is checked against."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Severity = Literal["low", "medium", "high"]
SEVERITIES: tuple[Severity, ...] = ("low", "medium", "high")
CONTROL_PATTERN = "broken control rule"
"""The pattern of a switch that does not do what its level demands. The effects may take hours to show."""
OUTAGE_PATTERN = "data outage"
"""The pattern of many tags that are frozen, zero or missing at once."""
STOPPED_PATTERN, QUIET_PATTERN, OFFSET_PATTERN = "stopped reporting", "quiet source", "clock offset"
FEED_PATTERNS = (STOPPED_PATTERN, QUIET_PATTERN, OFFSET_PATTERN)
"""Such incidents come from no detector. They say that data is missing or mistimed, and not that it is false."""


@dataclass(frozen=True)
class Reason:
    """A sentence for the operator, and the same facts for programs."""

    text: str
    pattern: str | None = None
    """What it looks like, in a word or two: `frozen value`, `port scan`."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Plain JSON values, without NaN."""


@dataclass(frozen=True)
class Command:
    """One kind of control request from one host to another."""

    command: str
    action: str
    source: str
    destination: str
    count: int
    """Of the packets that carried it."""
    danger: int
    """Its rank: higher is more dangerous."""


@dataclass(frozen=True)
class Suspect:
    """An asset that an incident points at. `share` is its part of the evidence, from 0 to 1."""

    name: str
    share: float
    why: str
    pattern: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Incident:
    """One attack, as far as the evidence shows.

    `raised` is the start of the first window that alarmed, `start` the best estimate of the onset, and `end` is
    exclusive. `assets` are ranked, most suspect first.
    """

    id: str
    start: datetime
    raised: datetime
    end: datetime
    severity: Severity
    peak_score: float
    summary: str
    assets: tuple[Suspect, ...]
    pattern: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Attack:
    """A row of an attack list. `end` is exclusive."""

    start: datetime
    end: datetime
    assets: tuple[str, ...] = ()
    description: str = ""
