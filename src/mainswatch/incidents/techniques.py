"""MITRE ATT&CK for ICS techniques that would leave such evidence. They are suggestions: so would many a fault."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mainswatch.evidence.base import Kind
from mainswatch.evidence.incident import FEED_PATTERNS, OFFSET_PATTERN, Incident, Suspect
from mainswatch.incidents.events import Event

ATTACK_VERSION = "19"

NAMES = {
    "T0814": "Denial of Service",
    "T0816": "Device Restart/Shutdown",
    "T0830": "Adversary-in-the-Middle",
    "T0831": "Manipulation of Control",
    "T0832": "Manipulation of View",
    "T0836": "Modify Parameter",
    "T0843": "Program Download",
    "T0845": "Program Upload",
    "T0846": "Remote System Discovery",
    "T0846.001": "Remote System Discovery: Port Scan",
    "T0848": "Rogue Master",
    "T0864": "Transient Cyber Asset",
    "T0886": "Remote Services",
    "T0888": "Remote System Information Discovery",
    "T1691.002": "Block Operational Technology Message: Reporting Message",
    "T1692.001": "Unauthorized Message: Command Message",
    "T1692.002": "Unauthorized Message: Reporting Message",
    "T1693": "Modify Firmware",
}
FORMERLY = {"T1691.002": "T0804", "T1692.001": "T0855", "T1692.002": "T0856"}
"""The ids before version 19."""

_FALSE_VIEW = ("T0832", "T1692.002")
# By kind, then by an incident's or a suspect's pattern. None stands for any other pattern.
_BY_PATTERN: dict[Kind, dict[str | None, tuple[str, ...]]] = {
    "network": {
        "host scan": ("T0846",),
        "port scan": ("T0846.001",),
        "unit scan": ("T0846",),
        "function scan": ("T0888",),
        "forged message": ("T1692.002",),
        "flood": ("T0814",),
        "replay": ("T1692.001",),
        "new host": ("T0864",),
        "new service": ("T0886",),
        "man in the middle": ("T0830",),
        "unusual command": ("T1692.001",),
        "silence": ("T1691.002",),
        None: (),
    },
    "process": {
        "frozen value": _FALSE_VIEW,
        "false view": ("T0832",),
        "replay": _FALSE_VIEW,
        "data outage": ("T1691.002", "T0832"),
        "stuck state": ("T0831",),
        "unseen state": ("T0831",),
        "broken control rule": ("T0831", "T0836"),
        None: ("T0831", "T0832"),
    },
    "meters": {"omission": ("T1691.002",), None: ("T1692.002",)},
}
_BY_ACTION = {"write": ("T1692.001", "T0836"), "operate": ("T1692.001",), "restart": ("T1692.001", "T0816")}


@dataclass(frozen=True)
class Technique:
    id: str
    because: str

    @property
    def name(self) -> str:
        return NAMES[self.id]

    @property
    def formerly(self) -> str | None:
        return FORMERLY.get(self.id)


def techniques_for(events: Sequence[Event]) -> list[Technique]:
    """Each technique once, in the order of the evidence for it."""
    found: dict[str, str] = {}
    for event in events:
        for ids, because in _signs(event):
            for technique in ids:
                found.setdefault(technique, because)
    return [Technique(*item) for item in found.items()]


def _signs(event: Event) -> Iterator[tuple[Sequence[str], str]]:
    incident, known = event.incident, _BY_PATTERN[event.kind]
    if incident.pattern in FEED_PATTERNS:
        yield () if incident.pattern == OFFSET_PATTERN else ("T1691.002",), incident.pattern
        return
    signs: list[Incident | Suspect] = [incident, *event.principals[:3]]
    for sign in signs:
        pattern, action = sign.pattern or "", str(sign.details.get("action"))
        if pattern or sign is incident:
            yield known.get(pattern, known[None]), pattern or f"abnormal {event.kind} data"
        if action == "transfer":
            command = str(sign.details.get("command"))
            yield (
                ("T1693" if "firmware" in command else "T0845" if "upload" in command else "T0843",),
                "transfer command",
            )
        if action in _BY_ACTION and pattern != "flood":
            yield _BY_ACTION[action], f"{action} command"
            if pattern in ("new host", "new link"):
                yield ("T0848",), f"{action} command over a new link"
