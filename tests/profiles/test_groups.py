"""Groups, bulk meters, single meters and coverage, on the simulated town."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.town.meters import simulate_meters
from mainswatch.errors import InputError
from mainswatch.evidence.clock import DAY, to_nanos
from mainswatch.model.scanner import Scanner
from mainswatch.read.groups import read_groups
from tests.support.exports import table, wide

HOMES = simulate_meters("2024-01-02", days=100, meters=300, seed=5)
SIZE, SPLIT, ONSET = 30, 60, 70


def days(fleet, first, last):
    return fleet.between(HOMES.start + first * DAY, HOMES.start + last * DAY)


def scaled(fleet, columns, factor, first=ONSET, last=100):
    values = fleet.values.copy()
    values[first * 24 : last * 24, columns] *= factor
    return replace(fleet, values=values)


def feeder(number):
    return slice(number * SIZE, (number + 1) * SIZE)


@cache
def town():
    """Feeder F0 has a bulk meter, which loses 15% and errs by 2% an hour."""
    bulk = np.nansum(HOMES.values[:, feeder(0)], axis=1) / 0.85 * np.random.default_rng(1).normal(1, 0.02, len(HOMES))
    values = np.column_stack([HOMES.values, bulk]).astype(np.float32)
    return replace(HOMES, names=(*HOMES.names, "INFLOW"), values=values)


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    path = tmp_path_factory.mktemp("groups") / "groups.csv"
    rows = [f"{name},F{place // SIZE},{place % 2}.0," for place, name in enumerate(HOMES.names)]
    path.write_text("\n".join(["meter,feeder,firmware,bulk", *rows, "INFLOW,F0,,yes"]))
    return path


@pytest.fixture(scope="module")
def model(listing):
    mainswatch.learn(days(town(), 0, SPLIT), groups=listing).save(listing.with_name("m.model"))
    return mainswatch.load(listing.with_name("m.model"))


def scan(model, fleet):
    return model.scan(days(fleet, SPLIT, 100))


def test_clean_groups_raise_nothing(model):
    assert not scan(model, town()).incidents


def test_one_group_that_halves_is_named_with_its_meters(model):
    (incident,) = scan(model, scaled(town(), feeder(4), 0.5)).incidents
    assert "feeder F4" in incident.summary
    assert to_nanos(incident.raised, None) <= HOMES.start + (ONSET + 7) * DAY
    assert len({asset.name for asset in incident.assets} & set(HOMES.names[feeder(4)])) >= 0.8 * SIZE


def test_a_second_group_is_its_own_incident_in_any_chunks(model):
    fleet = scaled(scaled(town(), feeder(4), 0.4), feeder(7), 0.4, first=85)
    whole, scanner = scan(model, fleet).incidents, Scanner(model.model_state)
    assert [incident.details["groups"] for incident in whole] == [["feeder F4"], ["feeder F7"]]
    pieces = [i for day in range(SPLIT, 100, 4) for i in scanner.feed(days(fleet, day, day + 4)).closed]
    assert [i.summary for i in (*pieces, *scanner.finish().closed)] == [i.summary for i in whole]


def test_a_tenth_hidden_under_a_bulk_meter_is_found_with_its_volume(model):
    (incident,) = scan(model, scaled(town(), feeder(0), 0.9, last=90)).incidents
    hidden = 0.1 * np.nansum(HOMES.values[ONSET * 24 : 90 * 24, feeder(0)])
    assert "feeder F0" in incident.summary
    assert to_nanos(incident.raised, None) <= HOMES.start + (ONSET + 7) * DAY
    assert incident.details["missing"] == pytest.approx(hidden, rel=0.25)


def imbalances(model, fleet):
    return [incident for incident in scan(model, fleet).incidents if incident.pattern == "imbalance"]


@pytest.mark.parametrize("columns", [slice(0, SIZE // 2), slice(-1, None)], ids=["homes", "bulk meter"])
def test_gaps_at_night_are_no_imbalance(model, columns):
    values, rows = town().values.copy(), np.arange(len(HOMES))
    values[(rows >= ONSET * 24) & (rows % 24 < 6), columns] = np.nan
    assert not imbalances(model, replace(town(), values=values))


@pytest.mark.parametrize(("columns", "factor"), [(-1, np.nan), (-1, 0), (slice(0, 20), np.nan)])
def test_a_balance_that_cannot_be_judged_is_not_called_covered(model, columns, factor):
    assert scan(model, town()).coverage.complete
    coverage = scan(model, scaled(town(), columns, factor, last=ONSET + 10)).coverage
    assert coverage.blind_spots() == [
        "Not watched, or not all the time: INFLOW (its group could not be compared with it for 10 days)."
    ]
    assert "could not be compared with its bulk meter" in " ".join(coverage.caveats)


@pytest.mark.parametrize("caught_up", [False, True])
def test_whether_gaps_hide_use_is_learned_from_the_history(listing, caught_up):
    values, random = town().values.copy(), np.random.default_rng(3)
    for day in range(100):
        gap, late = slice(day * 24 + 7, day * 24 + 13), random.choice(SIZE, random.integers(SIZE // 2), replace=False)
        values[gap.stop, late] += caught_up * np.nansum(values[gap, late], axis=0)
        values[gap, late] = np.nan
    fleet = replace(town(), values=values)
    model = mainswatch.learn(days(fleet, 0, SPLIT), groups=listing)
    assert model.knowledge.learned.balances.estimated.tolist() == [not caught_up]
    assert not imbalances(model, fleet)
    (incident,) = imbalances(model, scaled(fleet, feeder(0), 0.88))
    assert to_nanos(incident.raised, None) <= HOMES.start + (ONSET + 7) * DAY


def test_a_meter_cut_to_a_fifth_heads_the_visits_and_raises_no_alarm(model):
    meter = 100 + int(np.nanmean(HOMES.values[:, 100:110], axis=0).argmax())
    found = scan(model, scaled(town(), meter, 0.2, first=80))
    assert not found.incidents
    assert found.visits[0].name == HOMES.names[meter]
    assert found.visits[0].details["amount"] == pytest.approx(0.8 * np.nansum(HOMES.values[80 * 24 :, meter]), rel=0.4)


def test_the_cut_that_coverage_states_is_found(model):
    guards = {guard.name: guard for guard in scan(model, town()).coverage.fleet}
    assert guards["feeder F0"].cut < guards["feeder F2"].cut < 0.8
    (incident,) = scan(model, scaled(town(), feeder(2), 1 - guards["feeder F2"].cut, last=ONSET + 7)).incidents
    assert "feeder F2" in incident.summary


def test_a_fleet_too_small_to_guard_is_not_called_covered():
    few = HOMES.select(HOMES.names[:4])
    coverage = scan(mainswatch.learn(days(few, 0, SPLIT)), few).coverage
    assert not coverage.complete
    assert "too few" in " ".join(coverage.blind_spots())


def test_ratio_judges_each_group_as_a_cluster(listing, tmp_path):
    mainswatch.learn(days(town(), 0, SPLIT), groups=listing, detector="ratio").save(tmp_path / "r.model")
    found = scan(mainswatch.load(tmp_path / "r.model"), scaled(town(), slice(120, 132), 0.02)).incidents
    assert any("feeder F4" in incident.summary for incident in found)


def test_drill_attacks_one_group(model, listing, cli, tmp_path):
    (data := tmp_path / "new.csv").write_text(table(wide(days(town(), SPLIT, 100))))
    drill = "drill", listing.with_name("m.model"), data, "--attack", "proportional", "--margin", "60%", "--runs", 2
    assert "Planted attacks on F4" in cli(*drill, "--group", "F4").out
    assert "feeder F0" in cli(*drill, "--group", "F99").refusal()
    document = json.loads(cli("scan", listing.with_name("m.model"), data, "--format", "json").out)
    assert len(document["coverage"]["fleet"]) == 13


def test_a_list_is_read_as_people_write_it(tmp_path):
    (path := tmp_path / "g.csv").write_text(
        "\ufeffMeter;Feeder;Bulk meter\n007;North;\n8; north ;no\n9;n/a\nZ;North;X\n"
    )
    found = read_groups(path)
    assert found.members == {"007": ("North",), "8": ("North",), "9": ("",)}
    assert found.bulk == {"Z": ("North",)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("meter\nA\n", "column"),
        ("meter,feeder\nA,F1\nA,F2\n", "listed twice"),
        ("meter,feeder\n,F1\n", "names no meter"),
        ("meter,feeder,bulk\nA,F1,maybe\n", "yes or no"),
        ("meter,feeder\nA,F1\n", "none of the history's meters"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(tmp_path, text, cause):
    (path := tmp_path / "g.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        mainswatch.learn(days(HOMES, 0, 20), groups=path)
