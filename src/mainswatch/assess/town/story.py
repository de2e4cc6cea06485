"""One week of one town, as the files that a utility would export.

On the Hill, an intruder scans the control network and writes to a PLC. Its pump then runs on while the tank's level
is reported as it was, and from that night some of the district's meters read low. At the Harbour a pump weakens that
same afternoon, by coincidence, and a pressure sensor is recalibrated two days later.
"""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import polars as pl

from mainswatch.assess.planted.lists import write_attacks
from mainswatch.assess.planted.meters import plant
from mainswatch.assess.planted.pcap import write_pcap
from mainswatch.assess.town.meters import simulate_meters
from mainswatch.assess.town.network import Network, Strike, simulate
from mainswatch.assess.town.plant import TOWN, PumpStation, StationTampering, simulate_plant
from mainswatch.detect.meters.tampering import Tampering as MeterTampering
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, SECOND, to_datetime, to_nanos
from mainswatch.evidence.grid import Grid
from mainswatch.evidence.incident import Attack

MONDAY = to_nanos("2025-05-12", None)
WEDNESDAY, FRIDAY, END = (MONDAY + days * DAY for days in (2, 4, 7))
PLANT_DAYS, METER_DAYS, CAPTURE_DAYS = 63, 91, 2
"""Of normal history."""

HARBOUR = (
    PumpStation("QUAY", area=150, start_level=2.0, stop_level=4.0, pump_flow=170, demand=50),
    PumpStation("FERRY", area=50, start_level=1.5, stop_level=3.5, pump_flow=60, demand=22),
)
NETWORK = Network(plcs=("10.20.0.101", "10.20.0.103", "10.20.0.102"), poll=30 * SECOND, arp_every=10 * MINUTE)
STRIKES = (
    Strike("host-scan", WEDNESDAY + 9 * HOUR + 12 * MINUTE),
    Strike("first-write", WEDNESDAY + 13 * HOUR + 47 * MINUTE),
)
OVERFLOW = StationTampering("hidden overflow", "HILL", WEDNESDAY + 14 * HOUR, WEDNESDAY + 26 * HOUR)
UNDER_READING = MeterTampering("deductive", share=0.2, margin=25), WEDNESDAY + DAY, WEDNESDAY + 4 * DAY
FAULTS = (
    StationTampering("weak pump", "FERRY", WEDNESDAY + 13 * HOUR, WEDNESDAY + 22 * HOUR),
    StationTampering("false pressure", "QUAY", FRIDAY + 9 * HOUR, FRIDAY + 11 * HOUR),
)


def write_town(folder: Path, seed: int = 0) -> None:
    """Write SITE.toml and all that it names into an empty folder, with a list of what was planted beside each week."""
    hill, harbour = folder / "hill", folder / "harbour"
    for zone, stations, tampering in ((hill, TOWN, [OVERFLOW]), (harbour, HARBOUR, FAULTS)):
        zone.mkdir()
        start = MONDAY - PLANT_DAYS * DAY
        signals = simulate_plant(
            start, PLANT_DAYS + 7, seed=seed + len(stations), stations=stations, tampering=tampering
        )
        _write_tables(zone / "plant", signals, [act.attack() for act in tampering])

    fleet = simulate_meters(to_datetime(MONDAY - METER_DAYS * DAY, None), METER_DAYS + 7, meters=200, seed=seed)
    planted = plant(fleet, *UNDER_READING, seed=seed)
    _write_tables(hill / "meters", planted.fleet, [planted.attack])

    start, end = MONDAY - CAPTURE_DAYS * DAY, END
    traffic, attacks = simulate(start, end - start, NETWORK, STRIKES, seed)
    write_pcap(hill / "network-normal.pcap", traffic.between(start, MONDAY))
    write_pcap(hill / "network-week.pcap", traffic.between(MONDAY, end))
    write_attacks(hill / "network-attacks.csv", attacks)
    (folder / "SITE.toml").write_bytes(files("mainswatch.assess.town").joinpath("SITE.toml").read_bytes())


def _write_tables(stem: Path, grid: Grid, attacks: Sequence[Attack]) -> None:
    for name, part in (("normal", grid.between(grid.start, MONDAY)), ("week", grid.between(MONDAY, END))):
        write_table(Path(f"{stem}-{name}.csv"), part)
    write_attacks(Path(f"{stem}-attacks.csv"), attacks)


def write_table(path: Path, grid: Grid) -> None:
    """Tags are written as a wide CSV, and meters as a long one."""
    table = pl.from_numpy(grid.values.round(2), list(grid.names), orient="row").fill_nan(None)
    table.insert_column(0, pl.Series("time", grid.times.astype("datetime64[ns]")).dt.strftime("%Y-%m-%d %H:%M"))
    if grid.kind == "meters":
        table = table.unpivot(index="time", variable_name="meter", value_name="litres").drop_nulls()
    table.write_csv(path)
