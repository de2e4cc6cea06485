"""What a model says that it guards, what a scan says that it did not watch, and what the engineer can tell it."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from benchmarks.real_plants import stated_attacks_found
from mainswatch.evidence.clock import DAY, HOUR, to_datetime
from mainswatch.export.documents import scan_document, scan_from
from tests.support.tables import frame_of
from tests.support.works import CUT, NAMES, START, altered, constant, plus, works

AT = CUT + 5 * DAY


@pytest.fixture(scope="module")
def plant():
    return works(80)


@pytest.fixture(scope="module")
def model(plant):
    return mainswatch.learn(plant.between(START, CUT))


@pytest.fixture(scope="module")
def clean(plant):
    return plant.between(CUT, plant.end)


@pytest.fixture
def folder(tmp_path, monkeypatch, plant, clean):
    monkeypatch.chdir(tmp_path)
    frame_of(plant.between(START, CUT)).write_csv("history.csv")
    frame_of(clean).write_csv("new.csv")
    return tmp_path


def test_attacks_of_the_stated_size_are_found(plant, clean):
    _, offsets, freezes = stated_attacks_found(plant.between(START, CUT), clean, 40)
    assert len(offsets) == len(freezes) == 40
    assert min(np.mean(offsets), np.mean(freezes)) >= 0.9


def test_the_statement_is_not_idle(model, clean):
    """A fifth of the stated offset goes unseen, and a tag that others explain is guarded far more closely."""
    guards = {guard.name: guard for guard in model.coverage}
    for tag in ("CHLORINE", "OUTFLOW"):
        assert model.scan(altered(clean, tag, AT, 12 * HOUR, plus(guards[tag].offset / 5))).incidents == ()
    deviations = dict(zip(NAMES, clean.values.std(axis=0), strict=True))
    assert 5 * guards["OUTFLOW"].offset / deviations["OUTFLOW"] < guards["CHLORINE"].offset / deviations["CHLORINE"]


def test_a_stricter_budget_states_larger_attacks(model, clean):
    usual, strict = (model.scan(clean, false_alarms=budget).coverage.guards for budget in ("1/30d", "1/1y"))
    assert usual == model.coverage
    assert all(
        a.offset <= b.offset and a.freeze_seconds <= b.freeze_seconds for a, b in zip(usual, strict, strict=True)
    )
    assert usual != strict


def test_tags_that_cannot_be_guarded_are_named_and_keep_a_scan_from_being_clear(plant):
    days = np.random.default_rng(0).integers(2, size=80).repeat(144)
    flapping = days * 10 + np.random.default_rng(1).normal(0, 0.01, len(days))
    wider = replace(
        plant, names=(*NAMES, "DUTY", "VOID"), values=np.column_stack([plant.values, flapping, days * np.nan])
    )
    model = mainswatch.learn(wider.between(START, CUT))
    assert [guard.name for guard in model.coverage if guard.unguarded] == ["DUTY", "VOID"]
    assert any(warning.startswith("2 tags cannot be guarded: DUTY (only an offset of") for warning in model.warnings)
    coverage = model.scan(wider.between(CUT, wider.end)).coverage
    assert (coverage.complete, [item.name for item in coverage.unwatched]) == (False, ["DUTY", "VOID"])
    told = mainswatch.learn(wider.between(START, CUT), settings={"ignore": ["duty", "V*"]})
    scan = told.scan(wider.between(CUT, wider.end))
    assert (told.warnings, scan.warnings, scan.coverage.complete) == ((), (), True)


def test_what_a_scan_did_not_watch(model, clean):
    holed = altered(clean, "PH", AT, 8 * HOUR, constant(np.nan)).without(AT + 2 * DAY, AT + 3 * DAY)
    scan = model.scan(replace(holed, names=("STRANGER", *NAMES[1:])))
    assert {item.name: item.why for item in scan.coverage.unwatched} == {
        "AIR": "it had no readings",
        "PH": "it had no readings for 8 hours",
        "STRANGER": "the model does not know it",
    }
    assert scan.coverage.gaps == ((to_datetime(AT + 2 * DAY, None), to_datetime(AT + 3 * DAY, None)),)
    assert scan_from(json.loads(json.dumps(scan_document(scan)))) == scan
    assert model.scan(altered(clean, "PH", AT, HOUR, constant(np.nan))).coverage.complete


def test_coverage_is_shown_by_learn_kept_in_the_model_and_given_by_scan(cli, folder, model, clean):
    said = cli("learn", "history.csv", "-o", "m", "--report", "fit.html").out
    (guard,) = (guard for guard in model.coverage if guard.name == "CHLORINE")
    assert "guards 8 of 8 tags" in said
    assert ["CHLORINE", f"{guard.offset:g}"] in [line.split()[:2] for line in said.splitlines()]
    assert "Smallest offset" in (folder / "fit.html").read_text(encoding="utf-8")
    kept = json.loads(zipfile.ZipFile("m").read("manifest.json"))["coverage"]
    assert json.loads(cli("scan", "m", "new.csv", "--format", "json").out)["coverage"]["tags"] == kept
    assert kept[1].items() >= {"name": "CHLORINE", "offset": guard.offset, "offset_seconds": 43200}.items()


@pytest.mark.parametrize(
    ("tags", "detector", "tone", "words"),
    [
        (NAMES, "relations", "clear", "guards 8 of 8 tags"),
        (NAMES[1:], "relations", "partial", "AIR (it had no readings)"),
        (NAMES, "votes", "partial", "cannot say what it would catch"),
    ],
)
def test_the_verdict_is_green_only_for_what_was_watched(cli, folder, clean, tags, detector, tone, words):
    frame_of(clean.between(CUT, CUT + DAY).select(tags)).write_csv("day.csv")
    cli("learn", "history.csv", "-o", "m", "--detector", detector)
    said = " ".join(cli("scan", "m", "day.csv", "--report", "report.html").out.split())
    first_screen = (
        (folder / "report.html").read_text(encoding="utf-8").split('<section id="verdict"')[1].split("</section>")[0]
    )
    assert f'class="verdict {tone}"' in first_screen
    assert words in first_screen
    assert (words in said) == (tone == "partial")


def test_a_safe_range_always_alarms_and_an_ignored_tag_is_judged_by_it_alone(cli, folder, clean):
    flags = ["--ignore", "ph", "--safe-range", "PH=3:9", "--safe-range", "CHLORINE=:0.6"]
    assert cli("learn", "history.csv", "-o", "m", *flags).err == ""
    model = mainswatch.load("m")
    assert model.scan(altered(clean, "PH", AT, 3 * DAY, constant(8.9))).incidents == ()
    for tag, value, length in (("PH", 9.1, 15 * DAY), ("CHLORINE", 0.61, clean.step)):
        (incident,) = model.scan(altered(clean, tag, AT, length, constant(value)), false_alarms="1/100y").incidents
        assert (incident.raised, incident.end) == (to_datetime(AT, None), to_datetime(AT + length, None))
        assert (incident.pattern, incident.severity, incident.assets[0].name) == ("unsafe value", "high", tag)
        assert "above its safe maximum" in incident.assets[0].why


def test_a_history_outside_its_safe_range_is_remarked(cli, folder):
    assert "leaves the safe range of PH" in cli("learn", "history.csv", "-o", "m", "--safe-range", "PH=6:9").err


def test_a_site_file_takes_the_same(cli, folder, clean):
    frame_of(altered(clean, "PH", AT, HOUR, constant(2.5))).write_csv("new.csv")
    site = '[zones.works.process]\nnormal = "history.csv"\nnew = "new.csv"\nignore = "AIR"\n'
    (folder / "SITE.toml").write_text(site + "safe_ranges = { PH = [3, inf] }")
    (scan,) = json.loads(cli("run", "SITE.toml", "--format", "json").out)["scans"]
    assert [incident["pattern"] for incident in scan["incidents"]] == ["unsafe value"]
    assert [tag["name"] for tag in scan["coverage"]["tags"] if tag["ignored"]] == ["AIR"]
    (folder / "SITE.toml").write_text(site + "safe_ranges = { PH = [9, 3] }")
    assert "key zones.works.process.safe_ranges" in cli("run", "SITE.toml").refusal()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--ignore", "CLORINE"], "Did you mean CHLORINE?"),
        (["--ignore", "*"], "every tag is to be ignored"),
        (["--safe-range", "XYZ=1:2"], "no tag called 'XYZ' to give a safe range"),
        (["--safe-range", "PH"], "TAG=LOW:HIGH"),
        (["--safe-range", "PH=6-9"], "must be two numbers"),
        (["--safe-range", "PH=9:6"], "low end must come first"),
        (["--safe-range", "PH=:"], "needs an end"),
        (["--safe-range", "PH=nan:9"], "finite"),
        (["--ignore", "PH", "--detector", "votes"], "votes has no setting called 'ignore'"),
    ],
)
def test_bad_knowledge_is_refused(cli, folder, flags, said):
    assert said in cli("learn", "history.csv", "-o", "m", *flags).refusal()


def test_a_drill_sizes_its_attacks_in_time(cli, folder, model):
    model.save("m")

    def drill(*flags):
        return cli("drill", "m", "new.csv", "--attack", "freeze", "--runs", 5, "--format", "json", *flags)

    usual, short = (json.loads(drill(*flags).out) for flags in ([], ["--length", "30m"]))
    assert "for 6 hours to 2 days" in usual["notes"][0]
    assert "for 30 minutes" in short["notes"][0]
    assert short["tables"][0]["rows"][0]["share_found"] < usual["tables"][0]["rows"][0]["share_found"] == 1
    assert "no room to plant freeze attacks of 10 days" in drill("--length", "10d").refusal()
