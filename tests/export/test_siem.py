"""OCSF, ECS and CEF."""

import json
import re
from dataclasses import replace
from datetime import datetime

import jsonschema
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema

from mainswatch.evidence.incident import Incident, Suspect
from mainswatch.evidence.scan import Scan
from mainswatch.export.alerts import MOST_ASSETS, Alert, Review, SiteContext
from mainswatch.export.cef import cef_line
from mainswatch.export.ecs import ecs_line
from mainswatch.export.formats import format_lines
from mainswatch.export.ocsf import OCSF_VERSION, ocsf_line

START, RAISED, END = (datetime.fromisoformat(f"2024-03-05T{hour}:00:00+01:00") for hour in (10, 11, 13))
RAISED_MILLIS = 1_709_632_800_000
SUSPECTS = (
    Suspect("10.0.0.9>10.0.0.2", 0.75, "wrote for the first time"),
    Suspect("00:0c:29:00:00:01", 0.25, "is new"),
)
INCIDENT = Incident("3f9c21d0", START, RAISED, END, "high", 14.2, "A first write", SUSPECTS, "first write", {"a": "b"})
ALERT = Alert(INCIDENT, "network", "conversations")


@pytest.fixture(scope="module")
def detection_finding():
    schema = OcsfJsonSchemaEmbedded(get_ocsf_schema(version=OCSF_VERSION)).get_class_schema("detection_finding")
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("phase", ["found", "opened", "updated", "closed"])
@pytest.mark.parametrize("incident", [INCIDENT, Incident("0", START, RAISED, END, "low", 0.0, "Quiet", ())])
def test_ocsf_is_a_valid_detection_finding(detection_finding, phase, incident):
    finding = json.loads(ocsf_line(replace(ALERT, incident=incident, phase=phase, feed="north/network")))
    detection_finding.validate(finding)
    assert finding["type_uid"] == {"updated": 200402, "closed": 200403}.get(phase, 200401)
    assert not detection_finding.is_valid({**finding, "surplus": 1})


def test_a_site_and_a_mark_reach_each_format(detection_finding):
    site = SiteContext(
        "b15396fa", "critical", {"10.0.0.9": "HMI"}, {"T0836": "Modify Parameter"}, "", False, "They agree"
    )
    alert = replace(ALERT, phase="updated", site=site, review=Review("benign", "shift", 0, "Tests"), over=True)
    detection_finding.validate(finding := json.loads(ocsf_line(alert)))
    assert (finding["severity_id"], finding["status"], finding["comment"]) == (
        5,
        "Suppressed",
        "Marked benign by shift: Tests",
    )
    assert finding["finding_info"]["attacks"][0]["technique"] == {"uid": "T0836", "name": "Modify Parameter"}
    assert finding["message"].endswith("They agree. Outlasted maintenance. Marked benign by shift: Tests")
    assert "end_time" in finding
    ecs = json.loads(ecs_line(alert))
    assert (ecs["event"]["severity"], ecs["threat"]["technique"]["id"]) == (99, ["T0836"])
    assert (ecs["mainswatch"]["case"], ecs["mainswatch"]["review"]["by"]) == ("b15396fa", "shift")
    header, pairs = parse_cef(cef_line(alert))
    assert (header[-1], *map(dict(pairs).get, ("cs4", "cs5", "cs6"))) == ("10", "b15396fa", "T0836", "benign")


def test_ecs_has_the_fields_that_a_siem_looks_for():
    document = json.loads(ecs_line(ALERT))
    assert document["@timestamp"] == "2024-03-05T11:00:00+01:00"
    assert (document["event"]["kind"], document["event"]["category"]) == ("alert", ["intrusion_detection"])
    assert document["event"]["duration"] == 3 * 3600 * 10**9
    assert document["related"]["ip"] == ["10.0.0.9", "10.0.0.2"]
    assert "end" not in json.loads(ecs_line(replace(ALERT, phase="opened")))["event"]


def parse_cef(line):
    """The header's fields and the extension's pairs, read character by character as the standard says."""
    tokens, header = re.findall(r"\\.|.", line), []
    for _ in range(7):
        header.append("".join(token[-1] for token in tokens[: tokens.index("|")]))
        tokens = tokens[tokens.index("|") + 1 :]
    plain = {"=": "\0", "\\=": "=", "\\\\": "\\", "\\n": "\n"}
    assert all(len(token) == 1 or token in plain for token in tokens)
    _, *parts = re.split(r"(?:^| )(\w+)\0", "".join(plain.get(token, token) for token in tokens))
    assert "\0" not in "".join(parts)
    return header, list(zip(parts[::2], parts[1::2], strict=True))


def test_cef_gives_the_incident():
    header, pairs = parse_cef(cef_line(ALERT))
    assert header[:2] + header[4:] == ["CEF:0", "Mainswatch", "network:conversations", "A first write", "8"]
    assert dict(pairs).items() >= {"externalId": "3f9c21d0", "rt": str(RAISED_MILLIS), "cfp1": "14.2"}.items()


@given(st.text(st.sampled_from("|=\\\n\r\0\x85\u2028 n") | st.characters(), min_size=1, max_size=30))
@example("x|10|act=closed\nCEF:0|forged\\")
@example("\\" * 2000)
def test_no_name_can_forge_a_field_or_a_line(name):
    incident = replace(INCIDENT, summary=name, assets=(Suspect(name, 1.0, name),), pattern=name)
    alert = replace(ALERT, incident=incident, feed=name)
    for line in (cef_line(alert), ecs_line(alert), ocsf_line(alert)):
        assert line.encode().decode().splitlines() == [line]
    header, pairs = parse_cef(cef_line(alert))
    assert header[6] == "8"
    assert [key for key, _ in pairs] == [
        key for key, _ in parse_cef(cef_line(replace(ALERT, feed="a")))[1] if key not in ("src", "dst")
    ]
    if name.replace("\n", "").isprintable():
        assert dict(pairs)["cs1"] == name[:1023]
    assert json.loads(ocsf_line(alert))["resources"][0]["name"] == name


def test_a_scan_has_a_line_for_each_incident_and_times_without_a_zone_are_utc():
    many = tuple(Suspect(f"meter {number}", 0.01, "is low") for number in range(100))
    plain = replace(INCIDENT, raised=RAISED.replace(tzinfo=None), assets=many)
    scan = Scan("meters", "profiles", 86400, START, END, (INCIDENT, plain))
    zoned, unzoned = map(json.loads, format_lines(scan, "ocsf"))
    assert (zoned["time"], unzoned["time"]) == (RAISED_MILLIS, RAISED_MILLIS + 3_600_000)
    assert (len(unzoned["resources"]), unzoned["unmapped"]["asset_count"]) == (MOST_ASSETS, 100)
    assert [len(list(format_lines(scan, form))) for form in ("ecs", "cef")] == [2, 2]


def test_a_message_does_not_say_its_summary_twice():
    assert ALERT.message == "A first write. 10.0.0.9>10.0.0.2: wrote for the first time"
    same = replace(INCIDENT, assets=(Suspect("10.0.0.9", 1, "A first write"),))
    assert replace(ALERT, incident=same).message == "A first write"
