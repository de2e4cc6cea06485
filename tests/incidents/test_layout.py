from datetime import datetime

from mainswatch.incidents.layout import Asset, Maintenance, SiteLayout


def test_names_that_fit_no_tag_or_meter_are_found():
    assets = (
        Asset(" l_t1", "north"),
        Asset("L_T2", "north"),
        Asset("L_T2"),
        Asset("*_PU*"),
        Asset("*_PUMP"),
        Asset("10.0.0.5", "north", controls=("L_*", "L_TI")),
        *map(Asset, ("10.0.1.*", "fe80::1", "00:1b:1b:aa:bb:cc")),
        Asset("anything", "not scanned"),
    )
    window = Maintenance(datetime(2025, 1, 1), datetime(2025, 1, 2), assets=("F_PU1", "F_PU9"))
    known = {"north": ["L_T1", "F_PU1"], "south": ["L_T2"]}
    assert SiteLayout(assets, (window,)).strays(known) == ["L_T2", "*_PUMP", "L_TI", "F_PU9"]
