from dataclasses import replace
from datetime import UTC

import pytest

from mainswatch.evidence.base import matches
from mainswatch.evidence.clock import HOUR
from mainswatch.incidents.cases import join_cases
from mainswatch.incidents.events import DisplayClock, events_of
from mainswatch.incidents.layout import Asset, Maintenance, SiteLayout
from tests.support.stories import at, incident, scan

PLC, OTHER_PLC, INTRUDER = "10.0.0.5", "10.0.0.6", "10.0.0.66"
LAYOUT = SiteLayout(
    (
        Asset(PLC, name="North PLC", controls=("N_*",)),
        Asset(OTHER_PLC, controls=("S_*",)),
        Asset("N_*", group="North"),
        Asset("M*", group="North"),
    )
)


def cases(*scans, layout=LAYOUT):
    pairs = [item if isinstance(item, tuple) else ("town", item) for item in scans]
    return join_cases(events_of(pairs, layout, DisplayClock.of([one for _, one in pairs], layout.timezone)), layout)


def primes(found):
    return [[event.incident.assets[0].name for event in case.events] for case in found]


def test_a_chain_of_ties_is_one_case_in_order_and_says_why():
    (case,) = cases(
        scan("meters", incident(0, 72, "M1", "M2"), step=86_400),
        scan("process", incident(14, 20, "N_LEVEL", pattern="frozen value")),
        scan(
            "network",
            incident(9, 9.1, INTRUDER, pattern="host scan"),
            incident(13, 13.1, f"{INTRUDER}>{PLC}", pattern="new link", action="write"),
        ),
    )
    # The meters' window opens at midnight, but it only says that they began on that day.
    assert [event.kind for event in case.events] == ["network", "network", "process", "meters"]
    assert [case.ties[event][1] for event in case.events[1:]] == [
        f"both involve {INTRUDER}",
        f"North PLC ({PLC}) controls N_LEVEL",
        "both are at North",
    ]
    assert {check.asset for check in case.checks()[:2]} == {INTRUDER, PLC}
    suggested = {technique.id: technique.formerly for technique in case.techniques()}
    assert list(suggested)[:2] == ["T0846", "T1692.001"]
    assert (suggested["T1692.001"], suggested["T1692.002"]) == ("T0855", "T0856")


@pytest.mark.parametrize(("kinds", "severity"), [(1, "medium"), (2, "high"), (3, "critical")])
def test_each_further_kind_raises_the_severity(kinds, severity):
    scans = [
        scan("process", incident(1, 2, "N_LEVEL"), incident(3, 4, "N_LEVEL")),
        scan("network", incident(1, 2, PLC)),
        scan("meters", incident(1, 2, "M1")),
    ]
    assert [case.severity for case in cases(*scans[:kinds])] == [severity]


def test_the_same_name_and_group_in_another_zone_is_another_asset():
    found = cases(*((zone, scan("process", incident(1, 5, "N_LEVEL"))) for zone in ("east", "west")))
    assert [case.zones for case in found] == [["east"], ["west"]]
    assert found[0].id != found[1].id


@pytest.mark.parametrize(("scope", "count"), [(None, 1), ("office", 2)])
def test_only_a_site_wide_controller_reaches_into_another_zone(scope, count):
    scans = ("office", scan("network", incident(1, 2, PLC))), ("plant", scan("process", incident(2, 5, "N_LEVEL")))
    assert len(cases(*scans, layout=SiteLayout((Asset(PLC, scope, controls=("N_*",)),)))) == count


@pytest.mark.parametrize(("start", "count"), [(8, 1), (8.1, 2)])
def test_ties_hold_only_within_the_joining_time(start, count):
    scans = scan("network", incident(1, 2, PLC)), scan("process", incident(start, 20, "N_LEVEL"))
    assert len(cases(*scans)) == count
    assert len(cases(*scans, layout=replace(LAYOUT, join_within=7 * HOUR))) == 1


def test_the_zone_alone_joins_only_what_the_site_does_not_place_apart():
    scans = scan("network", incident(1, 2, OTHER_PLC)), scan("process", incident(2, 5, "N_LEVEL"))
    assert len(cases(*scans)) == 2
    assert len(cases(*scans, layout=SiteLayout())) == 1


def test_a_long_incident_does_not_collect_all_that_happens_meanwhile():
    found = cases(scan("meters", incident(0, 500, "M1")), scan("process", incident(200, 201, "X")), layout=SiteLayout())
    assert len(found) == 2


def test_a_minor_suspect_ties_nothing():
    found = cases(scan("process", incident(1, 2, "N_LEVEL"), incident(3, 4, ("S_FLOW", 0.95), ("N_LEVEL", 0.05))))
    assert primes(found) == [["N_LEVEL"], ["S_FLOW"]]


def test_times_without_a_zone_are_put_on_the_sites_clock():
    write = incident(12, 12.1, PLC)
    utc = {key: getattr(write, key).replace(tzinfo=UTC) for key in ("start", "raised", "end")}
    capture = replace(scan("network", replace(write, **utc)), start=at(0).replace(tzinfo=UTC))
    table = scan("process", incident(13, 15, "N_LEVEL"))
    assert primes(cases(capture, table)) == [[PLC, "N_LEVEL"]]
    assert primes(cases(capture, table, layout=replace(LAYOUT, timezone="Europe/Madrid"))) == [["N_LEVEL", PLC]]


@pytest.mark.parametrize(
    ("window", "end", "marked", "planned"),
    [
        (Maintenance(at(8), at(12)), 13, True, True),
        (Maintenance(at(8), at(12)), 60, True, False),
        (Maintenance(at(10), at(12)), 11, False, False),
        (Maintenance(at(8), at(12), zones=("elsewhere",)), 11, False, False),
        (Maintenance(at(8), at(12), assets=("S_*",)), 11, False, False),
        (Maintenance(at(8), at(12), zones=("town",), assets=("n_*",)), 11, True, True),
    ],
)
def test_maintenance_marks_what_it_covers(window, end, marked, planned):
    (case,) = cases(scan("process", incident(9, end, "N_LEVEL")), layout=SiteLayout(maintenance=(window,)))
    assert (case.events[0].maintenance is not None, case.planned) == (marked, planned)


def test_planned_work_neither_raises_nor_outranks_a_real_incident():
    layout = replace(LAYOUT, maintenance=(Maintenance(at(0), at(5), assets=(PLC,)),))
    scans = scan("network", incident(1, 2, PLC, severity="high")), scan("process", incident(2, 5, "N_LEVEL"))
    found = cases(*scans, layout=layout)
    assert [(case.severity, case.planned) for case in found] == [("medium", False), ("high", True)]
    assert found[1].techniques() == []


@pytest.mark.parametrize(
    ("pattern", "name", "expected"),
    [
        ("tank[1].*", " TANK[1].Level", True),
        ("10.0.0.5", "10.0.0.50", False),
        ("10.0.0.5", "10x0.0.5", False),
        ("*a*ab", "aab", True),
        ("*a" * 30 + "b", "a" * 200, False),
    ],
)
def test_only_a_star_is_special_in_a_pattern(pattern, name, expected):
    assert matches(pattern, name) == expected


def test_an_assets_own_entry_outranks_a_pattern_and_a_zone_outranks_the_site():
    layout = SiteLayout(
        (Asset("*", unit="m", group="all"), Asset("L1", name="Site"), Asset("l1", "east", "East", "ft"))
    )
    east, west = layout.about("east", "L1"), layout.about("west", "L1")
    assert (east.name, east.unit, east.group) == ("East", "ft", "all")
    assert (west.name, west.unit) == ("Site", "m")
