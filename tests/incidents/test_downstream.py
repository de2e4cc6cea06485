from datetime import datetime

import pytest

from mainswatch.evidence.incident import Incident, Suspect
from mainswatch.incidents.downstream import Downstream
from mainswatch.incidents.layout import Asset, SiteLayout
from mainswatch.read.epanet import read_water_network

pytest.importorskip("wntr")

# The pipe from B to its dead end C is drawn against the flow, and the standby pump to D never runs.
TOWN = """\
[JUNCTIONS]
A 5 1
B 5 1
C 5 1
D 5 0
[RESERVOIRS]
MILL 10
[TANKS]
HILL 30 3 0 6 100 0
[PIPES]
P1 A HILL 100 200 100 0 Open
P2 A B 100 200 100 0 Open
P3 C B 100 200 100 0 Open
[PUMPS]
MAIN MILL A POWER 5
SPARE B D POWER 5
[STATUS]
SPARE Closed
[OPTIONS]
UNITS LPS
[END]
"""


def details(path, suspect, layout=None, by_name=True):
    moment = datetime(2025, 1, 1)
    incident = Incident(
        "1", moment, moment, moment, "low", 1, "", (Suspect(suspect, 0.95, ""), Suspect("P_A", 0.05, ""))
    )
    return Downstream(read_water_network(path), layout or SiteLayout()).added_to(incident, by_name).details


@pytest.fixture
def town(tmp_path):
    (tmp_path / "town.inp").write_text(TOWN)
    return tmp_path / "town.inp"


@pytest.mark.parametrize(
    ("suspect", "tanks", "junctions"),
    [("F_MAIN", ["HILL"], ["A", "B", "C", "D"]), ("P_B", [], ["C", "D"]), ("P_C", [], []), ("S_SPARE", [], ["D"])],
)
def test_downstream_follows_the_flow_from_the_main_suspects(town, suspect, tanks, junctions):
    found = details(town, suspect)["downstream_nodes"]
    assert (found["tanks"], found["junctions"]) == (tanks, junctions)


def test_a_host_needs_a_map_id(town):
    assert not details(town, "MAIN", by_name=False)
    layout = SiteLayout((Asset("10.0.0.5", map_id="MAIN"),))
    assert "reaches tank HILL, and 4 junctions" in details(town, "10.0.0.5", layout, False)["downstream"]


def test_a_network_that_cannot_be_solved_counts_pipes_both_ways_and_says_so(town):
    town.write_text(TOWN.replace("[RESERVOIRS]", "LOOSE 5 1\n[RESERVOIRS]"))
    found = details(town, "P_C")
    assert found["downstream_nodes"]["tanks"] == ["HILL"]
    assert "could not simulate town.inp" in found["downstream"]


def test_c_town_s_pumps_feed_the_tanks_that_control_them(data):
    for pump, tank in {"PU4": "T3", "PU7": "T4", "PU8": "T5", "PU10": "T7"}.items():
        tanks = details(data / "batadal" / "CTOWN.INP", f"F_{pump}")["downstream_nodes"]["tanks"]
        assert tank in tanks
        assert "T1" not in tanks
