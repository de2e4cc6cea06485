from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import pytest

import mainswatch
from mainswatch.evidence.recording import Recording
from mainswatch.report.pages import write_scan_report
from tests.support.tags import tags, tampered

DATA, ATTACK = tampered(tags(300, seed=1, first=2000), "FLOW", slice(100, 140), lambda flow: flow + 100)


@cache
def model():
    return mainswatch.learn(tags(2000), detector="votes")


def incident_in(data):
    return max(model().scan(data).incidents, key=lambda incident: incident.peak_score)


def test_the_cause_ends_with_the_attack_though_the_score_stays_high(tmp_path):
    incident = incident_in(DATA)
    late = datetime.fromisoformat(incident.details["cause_ended"]) - ATTACK.end
    assert timedelta(0) <= late <= timedelta(hours=4)
    assert incident.end - ATTACK.end > timedelta(hours=10)
    write_scan_report(tmp_path / "report.html", model(), Recording.of(DATA), model().scan(DATA))
    assert "Its shaded part is the cause" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_attack_that_goes_on_has_no_recovery():
    assert "cause_ended" not in incident_in(DATA.rows(slice(138))).details


@pytest.mark.parametrize("size", [1, 13])
def test_chunks_change_nothing(size):
    chunks = [DATA.rows(slice(first, first + size)) for first in range(0, len(DATA), size)]
    assert incident_in(replace(Recording.of(DATA), chunks=lambda: iter(chunks))) == incident_in(DATA)
