"""What a watch is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mainswatch.incidents.downstream import Downstream
from mainswatch.live.addresses import is_address, parse_address
from mainswatch.model.state import ModelState
from mainswatch.read.options import ReadOptions

SOURCE_PORTS = {"mqtt": 1883, "mqtts": 8883, "opc.tcp": 4840}


@dataclass(frozen=True)
class FeedPlan:
    """One model and its source."""

    name: str
    """`zone/kind` within a site, and otherwise empty."""
    model_state: ModelState
    identity: str
    """The SHA-256 of the model's file."""
    source: str = field(repr=False)
    options: ReadOptions
    false_alarms: str | None = None
    explain: str | None = None
    downstream: Downstream | None = None

    @property
    def source_label(self) -> str:
        """What messages call the source. It holds no secret."""
        if is_address(self.source):
            return parse_address(self.source, "--source", SOURCE_PORTS).label
        return "stdin" if self.source == "-" else self.source

    @property
    def piped(self) -> bool:
        return self.source == "-" or (not is_address(self.source) and Path(self.source).is_fifo())


@dataclass(frozen=True)
class Settings:
    """What holds for all the feeds of a watch. Durations are in nanoseconds, and None is the default."""

    store: Path
    alerts: Sequence[str] = ()
    alert_format: str | None = None
    metrics: str | None = None
    ca_file: Path | None = None
    quiet_after: int | None = None
    lateness: int | None = None
    once: bool = False
    switch_model: bool = False
