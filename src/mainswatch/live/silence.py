"""The incident that a source raises by going quiet."""

import hashlib
import time
from dataclasses import dataclass

from mainswatch.evidence.clock import HOUR, MINUTE, SECOND, describe_duration, machine_time, to_datetime
from mainswatch.evidence.incident import QUIET_PATTERN, Incident
from mainswatch.model.state import ModelState


def usual_patience(model_state: ModelState, dropped: bool) -> int:
    """Meter readings and dropped exports often come once a day."""
    kind = model_state.detector.kind
    least = 26 * HOUR if kind == "meters" or (dropped and kind == "process") else 5 * MINUTE
    return max(3 * (model_state.origin.step or 0), least)


@dataclass(frozen=True)
class Silence:
    """It is timed by this machine's clock, and dated on the data's, from where the data stopped."""

    source: str
    start: int
    zone: str | None
    patience: int
    since: int
    """`start` on this machine's clock."""

    @classmethod
    def of(cls, source: str, end: int | None, zone: str | None, patience: int, since: int) -> "Silence":
        """`end` is where the data stopped, if there ever was any."""
        return cls(source, machine_time(since // SECOND * SECOND, zone) if end is None else end, zone, patience, since)

    def incident(self) -> Incident:
        lasted = max(time.time_ns() - self.since, self.patience + 1000)
        return Incident(
            id=hashlib.sha256(f"{QUIET_PATTERN} {self.start} {self.since}".encode()).hexdigest()[:8],
            start=to_datetime(self.start, self.zone),
            raised=to_datetime(self.start + self.patience, self.zone),
            end=to_datetime(self.start + lasted, self.zone),
            severity="medium",
            peak_score=0.0,
            summary=f"No new data from {self.source} for {describe_duration(lasted)}, so nothing is being judged",
            assets=(),
            pattern=QUIET_PATTERN,
        )
