"""`mainswatch drill` on meters."""

import json

import pytest

import mainswatch
from mainswatch.evidence.clock import DAY
from tests.support.homes import homes, write_wide


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """A model of the first 90 days, and a file of all 130."""
    folder, fleet = tmp_path_factory.mktemp("drill"), homes(130, meters=30)
    mainswatch.learn(fleet.between(fleet.start, fleet.start + 90 * DAY), detector="ratio").save(folder / "m.model")
    return folder / "m.model", write_wide(fleet, folder / "homes.parquet")


def document(cli, *arguments):
    outcome = cli("drill", *arguments, "--format", "json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def test_no_flags_plant_every_type_after_the_history(cli, given):
    outcome = cli("drill", *given, "--runs", 2)
    assert outcome.code == 0
    for word in ("additive", "deductive", "camouflage", "proportional", "omission", "2023-04-02", "in force"):
        assert word in outcome.out
    assert "flatters" not in outcome.out


def test_a_mean_gap_that_was_not_measured_is_explained(cli, given):
    result = document(cli, *given, "--runs", 1, "--attack", "omission", "--from", "2023-04-02", "--until", "2023-04-06")
    assert result["tables"][1]["rows"][0]["mean_gap_days"] == 364
    assert any("364 days stands in" in note for note in result["notes"])


def test_a_chosen_attack_is_priced(cli, given):
    flags = ("--attack", "deductive", "--share", "40%", "--margin", "0.2", "--pulse", "6h", "--price", 2, "--runs", 5)
    result = document(cli, *given, *flags)
    (row,), curve = result["tables"][0]["rows"], result["tables"][2]["rows"]
    assert (row["attack"], row["share_of_meters"], row["margin"]) == ("deductive", 0.4, 0.2)
    assert row["share_found"] >= 0.8
    assert row["money_lost"] == pytest.approx(2 * row["units_lost"], rel=1e-4)
    assert curve[0]["days_in_alarm"] > curve[-1]["days_in_alarm"]
    assert document(cli, *given, *flags) == result
    assert document(cli, *given, *flags, "--seed", 1) != result


def test_drilling_on_the_history_is_remarked(cli, given):
    notes = document(cli, *given, "--until", "2023-03-01", "--attack", "omission", "--runs", 1)["notes"]
    assert any("flatters" in note for note in notes)


@pytest.mark.parametrize(("poison", "poisoned_tables"), [("rsl", 1), ("fgav", 3)])
def test_poison_compares_six_losses_and_recommends_one(cli, given, poison, poisoned_tables):
    result = document(cli, *given, "--poison", poison, "--runs", 3)
    for table in result["tables"][1 : 1 + poisoned_tables]:
        assert [row["loss"] for row in table["rows"]] == ["L1", "L2", "QH", "QC", "NQH", "NQC"]
        assert table["rows"][0]["lower_limit_times"] > 1
    assert result["notes"][-1].startswith("Recommendation: ")


def test_the_poison_and_the_evading_attack_can_be_set(cli, given):
    def poisoned(*flags):
        return document(cli, *given, "--runs", 2, "--poison", *flags)["tables"][1]

    gentle, hard = (poisoned("fgav", "--count", 3, "--epsilon", size, "--beta", 0.001) for size in (1e-5, 0.5))
    assert gentle["title"] == "FGAV, as given: 3 residuals pushed each way by 1e-05"
    assert gentle["rows"][1]["lower_limit_times"] < 1.1 < 10 < hard["rows"][1]["lower_limit_times"]
    evading = ("--attack", "additive", "--evasion-share", "50%", "--evasion-margin", "0.001")
    additive = poisoned("rsl", "--poison-type", "additive", *evading)
    assert "over-report" in additive["title"]
    assert additive["rows"][0]["units_lost"] == pytest.approx(0.001 * 15 * 24 * 13, rel=0.05)


@pytest.mark.parametrize("poison", ["rsl", "fgav"])
def test_a_poisoning_report_draws_the_sweeps(cli, given, poison, tmp_path):
    assert cli("drill", *given, "--poison", poison, "--runs", 1, "--report", tmp_path / "drill.html").code == 0
    assert (tmp_path / "drill.html").read_text().count("Impact against the ") >= 3


def test_ratio_s_undetected_impact_is_the_water_paper_s(cli, given):
    flags = ("--attack", "deductive", "--share", "40%", "--margin", "0.2", "--price", 2, "--runs", 1)
    (row,) = document(cli, *given, *flags)["tables"][0]["rows"]
    assert row["undetected_impact"] == pytest.approx(0.2 * 12 * row["delay_days"] * 2 / 24, rel=1e-4)


def test_results_go_to_files(cli, given, tmp_path):
    text, page = tmp_path / "drill.txt", tmp_path / "drill.html"
    outcome = cli("drill", *given, "--attack", "additive", "--runs", 1, "-o", text, "--report", page)
    assert (outcome.code, outcome.out) == (0, "")
    assert "Impact against false alarms" in text.read_text()
    assert "Impact against false alarms" in page.read_text()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--attack", "flood"], "Choose from: additive"),
        (["--share", "30"], "like 30% or 0.3"),
        (["--margin", "100W"], "file's unit"),
        (["--margin", "nan"], "not an amount"),
        (["--price", "inf"], "price of one unit"),
        (["--runs", "0"], "from 1 to"),
        (["--seed", "-1"], "from 0 up"),
        (["--length", "1y"], "no room"),
        (["--length", "2h"], "no room"),
        (["--keep", "folder"], "does not apply to a drill on meters"),
        (["--poison", "fgav", "--share", "0.3"], "does not apply to --poison fgav"),
        (["--epsilon", "0.01"], "Add --poison fgav"),
        (["--poison", "fgav", "--count", "0"], "from 1 up"),
        (["--poison", "fgav", "--beta", "nan"], "such as 0.0002"),
        (["--poison", "rsl", "--attack", "omission"], "Choose from: deductive"),
        (["--poison", "rsl", "--attack", "additive", "--attack", "deductive"], "one --attack"),
        (["--poison", "rsl", "--evasion-share", "30"], "--evasion-share 30"),
        (["--poison", "rsl", "--from", "2023-04-15"], "needs 60"),
    ],
)
def test_bad_flags_are_refused(cli, given, flags, said):
    assert said in cli("drill", *given, *flags).refusal()
