"""The result of a scan."""

from dataclasses import dataclass
from datetime import datetime

from mainswatch.evidence.base import Kind
from mainswatch.evidence.coverage import Coverage
from mainswatch.evidence.incident import Incident, Suspect
from mainswatch.evidence.inventory import Inventory


@dataclass(frozen=True)
class Scan:
    """The incidents from `start` up to `end`: the stretches whose score was above `limit`."""

    kind: Kind
    detector: str
    step_seconds: float
    start: datetime
    end: datetime
    incidents: tuple[Incident, ...]
    warnings: tuple[str, ...] = ()
    limit: float | None = None
    false_alarms: str | None = None
    """The budget that set the limit, unless the method set its own."""
    coverage: Coverage | None = None
    """For a plant or a fleet: what would have been caught, and what was not watched."""
    inventory: Inventory | None = None
    """For a network: its hosts, and what could not be seen."""
    visits: tuple[Suspect, ...] = ()
    """For a fleet: the single meters that are most worth a visit when the data ends. They raise no alarm."""
