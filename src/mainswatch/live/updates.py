"""When an open incident has changed enough for another alert."""

from typing import NamedTuple

from mainswatch.evidence.incident import Incident
from mainswatch.incidents.cases import CASE_SEVERITIES, CaseSeverity

CLEAR_LEAD = 1.5
"""An asset takes the lead once its share is this many times that of every asset that has led before."""


class Told(NamedTuple):
    """What the alerts of one incident have said. Nothing is news twice, so a close race sends no stream of them."""

    severity: CaseSeverity
    leaders: list[str]
    updates: int = 0
    case_severity: CaseSeverity = "low"

    @classmethod
    def of(cls, incident: Incident, severity: CaseSeverity | None = None) -> "Told":
        return cls(severity or incident.severity, [asset.name for asset in incident.assets[:1]])

    @property
    def severities(self) -> tuple[CaseSeverity, CaseSeverity]:
        return self.severity, self.case_severity

    def after(self, incident: Incident, severity: CaseSeverity | None = None) -> "Told":
        """It differs if `incident` is graver or has a new leader."""
        severity = max(self.severity, severity or incident.severity, key=CASE_SEVERITIES.index)
        known = max((asset.share for asset in incident.assets if asset.name in self.leaders), default=0.0)
        new = [asset for asset in incident.assets[:1] if asset.name not in self.leaders]
        if severity == self.severity and not (new and new[0].share >= CLEAR_LEAD * known):
            return self
        return self._replace(severity=severity, leaders=self.leaders + [asset.name for asset in new])
