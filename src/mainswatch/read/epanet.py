"""An EPANET file: its drawing, and which way its water flows."""

import logging
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from mainswatch.errors import InputError, require_extra
from mainswatch.evidence.base import asset_key

SHORTEST_RUN, LONGEST_RUN = 86_400, 7 * 86_400
"""In seconds. The file's own duration is simulated, within these bounds."""
LEAST_FLOW = 1e-5
"""In cubic metres a second. Less than this is the solver's rounding."""


@dataclass(frozen=True)
class Element:
    """A node and a link may share an id."""

    id: str
    kind: Literal["node", "link"]


@dataclass(frozen=True)
class FlowDirections:
    """For each link, the pairs of nodes from and to which it ever carries water."""

    ways: Mapping[str, tuple[tuple[str, str], ...]]
    simulated: bool
    """If not, every plain pipe counts both ways."""


@dataclass(frozen=True, eq=False)
class WaterNetwork:
    name: str
    model: Any
    """WNTR's."""

    @cached_property
    def _elements(self) -> dict[str, Element]:
        """Where an id is shared, the later one here is the likelier to have a sensor."""
        model = self.model
        every = [
            *(Element(name, "link") for name in model.pipe_name_list),
            *(Element(name, "node") for name in model.node_name_list),
            *(Element(name, "link") for name in (*model.valve_name_list, *model.pump_name_list)),
            *(Element(name, "node") for name in model.tank_name_list),
        ]
        return {asset_key(element.id): element for element in every}

    def find(self, asset: str) -> Element | None:
        """The element whose id is the asset's name, or a word of it: `T1` for `L_T1`, `PU-2` for `PU-2.flow`."""
        key = asset_key(asset)
        words = list(re.finditer(r"[^\W_]+", key))[:20]
        parts = [key[one.start() : other.end()] for at, one in enumerate(words) for other in words[at:]]
        for part in [key, *sorted(parts, key=len, reverse=True)]:
            # A bare number inside a name is seldom an id, unless all that stands before it is a letter: `P_10`.
            if part in self._elements and (not part.isdigit() or re.fullmatch(rf"(?:[a-z][\W_])?{part}", key)):
                return self._elements[part]
        return None

    @cached_property
    def flows(self) -> FlowDirections:
        """Pumps, check valves and control valves count forwards even if they never open, as a standby pump does not."""
        rates, ways = _simulate(self.model), {}
        for name, link in self.model.links():
            ends = link.start_node_name, link.end_node_name
            one_way = link.link_type == "Pump" or getattr(link, "check_valve", False)
            one_way = one_way or getattr(link, "valve_type", None) in ("PRV", "PSV", "FCV")
            low, high = (-1.0, 1.0) if rates is None else (rates[name].min(), rates[name].max())
            forwards, backwards = one_way or high > LEAST_FLOW, not one_way and low < -LEAST_FLOW
            ways[name] = (ends,) * bool(forwards) + (ends[::-1],) * bool(backwards)
        return FlowDirections(ways, rates is not None)


def read_water_network(path: Path) -> WaterNetwork:
    require_extra("map", "wntr", "An EPANET network")
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Name an EPANET .inp file.")
    with _quietly():
        from wntr.epanet.io import InpFile

        try:
            return WaterNetwork(path.name, InpFile().read(str(path)))
        except Exception as error:  # wntr lets through whatever its parser runs into
            cause = " ".join(str(error.__cause__ or error).replace(" (%s)", "").split())[:120]
            raise InputError(f"{path}: this cannot be read as an EPANET file: {cause}. Export it as .inp.") from error


def _simulate(model: Any) -> Any:
    """Each link's flow over time, or None if EPANET cannot solve the network."""
    from wntr.sim import EpanetSimulator

    options = model.options
    options.time.duration = min(max(options.time.duration, SHORTEST_RUN), LONGEST_RUN)
    options.time.report_start, options.time.report_timestep, options.time.statistic = 0, 3600, "NONE"
    options.quality.parameter = "NONE"
    # The file may name other files to read or write.
    options.hydraulic.hydraulics = options.hydraulic.hydraulics_filename = options.report.report_filename = None
    # EPANET puts its scratch files in the working directory.
    with _quietly(), tempfile.TemporaryDirectory() as folder, chdir(folder):
        try:
            return EpanetSimulator(model).run_sim(convergence_error=True).link["flowrate"]
        except Exception:  # anything from a network without a source to a platform without the solver
            return None


@contextmanager
def _quietly() -> Iterator[None]:
    log = logging.getLogger("wntr")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        log.setLevel(level)
