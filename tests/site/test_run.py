import json
import os

import polars as pl
import pytest

from tests.support.homes import homes, write_wide
from tests.support.process import sample
from tests.support.stories import EPANET
from tests.support.watching import stored

SITE = '[zones.north.process]\nnormal = "normal.csv"\nnew = "new.csv"\n'


@pytest.fixture
def site(tmp_path):
    plant = sample()
    for name, part in (("normal", plant.normal), ("new", plant.attacked)):
        table = pl.from_numpy(part.values, list(part.names), orient="row")
        table.with_columns(time=part.times.astype("datetime64[ns]")).write_csv(tmp_path / f"{name}.csv")
    (tmp_path / "SITE.toml").write_text(SITE)
    return tmp_path / "SITE.toml"


def test_a_model_is_learned_only_when_it_is_missing_or_stale(cli, site):
    def learns():
        outcome = cli("run", site)
        assert outcome.code == 0
        return "Learned north/process" in outcome.err

    normal, model = site.with_name("normal.csv"), site.parent / "models" / "north.process.model"
    assert learns()
    os.utime(normal, (2e9, 2e9))
    site.write_text(f'name = "Renamed"\n{SITE}new_from = 2025-04-10')
    assert not learns()
    normal.write_text("".join(normal.read_text().splitlines(keepends=True)[:-1]))
    assert learns()
    site.write_text(SITE + 'exclude = "2025-03-05/2025-03-06"')
    assert learns()
    model.write_bytes(model.read_bytes()[:100])
    assert learns()
    assert not learns()


def test_it_finds_what_scan_finds_and_can_use_a_ready_model(cli, site):
    model = site.with_name("ready.model")
    cli("learn", site.with_name("normal.csv"), "-o", model)
    scanned = json.loads(cli("scan", model, site.with_name("new.csv"), "--format", "json").out)
    assert scanned["incidents"]
    for text in (SITE, SITE.replace('normal = "normal.csv"', 'model = "ready.model"')):
        site.write_text(text)
        assert json.loads(cli("run", site, "--format", "json").out)["scans"] == [{"zone": "north", **scanned}]
    site.write_text(text.replace("process", "meters"))
    assert "key zones.north.meters.model" in cli("run", site).refusal()


def test_incidents_in_maintenance_are_kept_but_do_not_fail_the_run(cli, site):
    assert cli("run", site, "--fail-on-incident").code == 1
    site.write_text(SITE + '[[maintenance]]\nstart = 2025-04-09\nend = 2025-04-19\nnote = "New pump"')
    outcome = cli("run", site, "--fail-on-incident", "--report", site.with_name("report.html"))
    assert outcome.code == 0
    assert "MAINTENANCE" in outcome.out
    assert "No sign of an attack outside maintenance" in site.with_name("report.html").read_text(encoding="utf-8")


def test_bad_data_names_its_key_and_no_input_is_overwritten(cli, site):
    assert "also reads or writes" in cli("run", site, "-o", site.with_name("new.csv")).refusal()
    for key, value, told in (
        ("exclude", '"gone.csv"', "key zones.north.process.exclude"),
        ("truth", '"gone.csv"', "key zones.north.process.truth"),
        ("read", '{ time_column = "when" }', "read = { time_column"),
    ):
        site.write_text(f"{SITE}{key} = {value}")
        assert told in cli("run", site).refusal()
    site.write_text(SITE)
    site.with_name("new.csv").write_text("")
    assert "key zones.north.process.new" in cli("run", site).refusal()


def test_a_folder_for_models_that_cannot_be_made_names_its_key(cli, site):
    site.write_text(f'models = "new.csv"\n{SITE}')
    assert "key models: the folder" in cli("run", site).refusal()


def test_a_misspelt_asset_is_pointed_out_and_a_model_is_not_taken_for_data(cli, site):
    site.write_text(SITE + '[assets.NO_SUCH_TAG]\nname = "Tank"')
    assert "no model knows: NO_SUCH_TAG" in cli("run", site).err
    assert "a Mainswatch model, not data" in cli("inspect", site.parent / "models" / "north.process.model").refusal()


def test_fusion_and_the_map_explain_a_site_as_they_do_a_scan(cli, site):
    pytest.importorskip("wntr")
    site.with_name("town.inp").write_text(EPANET.replace("PU-1", "HILL_PUMP"))
    site.write_text(f'map = "town.inp"\n{SITE}source = "new.csv"\n')
    (found,) = json.loads(cli("run", site, "--explain", "fusion", "--format", "json").out)["scans"][0]["incidents"]
    assert {"fusion", "downstream"} <= found["details"].keys()
    model, flags = site.parent / "models" / "north.process.model", ("--explain", "fusion", "--format", "json")
    scanned = cli("scan", model, site.with_name("new.csv"), "--map", site.with_name("town.inp"), *flags)
    assert json.loads(scanned.out)["incidents"] == [found]
    site.write_text(site.read_text() + 'explain = "fusion"\n')
    assert "Learned" not in (again := cli("run", site, "--format", "json")).err
    assert json.loads(again.out)["scans"][0]["incidents"] == [found]
    assert cli("watch", site, "--once").code == 0
    assert stored(site.with_name("store")) == [found]


def test_a_map_that_cannot_be_read_stops_only_a_report(cli, site):
    site.write_text(f'map = "gone.inp"\n{SITE}')
    outcome = cli("run", site)
    assert (outcome.code, "do not say what lies downstream" in " ".join(outcome.err.split())) == (0, True)
    assert "key map" in cli("run", site, "--report", site.with_name("report.html")).refusal()


def test_fusion_is_refused_for_a_fleet(cli, site):
    site.write_text(meters := SITE.replace("process", "meters"))
    assert "this site has none" in cli("run", site, "--explain", "fusion").refusal()
    site.write_text(meters + 'explain = "fusion"')
    assert "key zones.north.meters.explain" in cli("run", site).refusal()


def test_a_fleet_is_learned_again_when_its_groups_change(cli, tmp_path):
    fleet = homes(40, meters=30)
    write_wide(fleet, tmp_path / "homes.parquet")
    (site := tmp_path / "SITE.toml").write_text(
        '[zones.north.meters]\nnormal = "homes.parquet"\nnew = "homes.parquet"\ngroups = "groups.csv"'
    )
    for grouping in ("feeder", "district"):
        rows = [f"{name},G{place % 2}" for place, name in enumerate(fleet.names)]
        (tmp_path / "groups.csv").write_text("\n".join([f"meter,{grouping}", *rows]))
        assert f"{grouping} G1" in cli("run", site, "--format", "json").out
