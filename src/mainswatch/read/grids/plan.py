"""All that is decided about a grid before the first window is filled. It is plain data, and can be stored."""

from dataclasses import dataclass
from typing import Any

from mainswatch.read.diagnostics import Diagnostics
from mainswatch.read.grids.resampler import Metering, Resampler, WindowGrid
from mainswatch.read.grids.signals import Holding, SignalResampler
from mainswatch.read.readings.assets import AssetIndex


@dataclass(frozen=True, eq=False)
class GridPlan:
    windows: WindowGrid
    holding: Holding | None = None
    metering: Metering | None = None
    """Only a fleet has this."""

    def resampler(self, assets: AssetIndex, zone: str | None, diagnostics: Diagnostics) -> Resampler[Any]:
        """One that is new to the data."""
        if self.metering is None:
            return SignalResampler(self.windows, self.holding, assets, zone, diagnostics)
        from mainswatch.read.grids.fleet import FleetResampler

        return FleetResampler(self.windows, self.metering, assets, zone, diagnostics)
