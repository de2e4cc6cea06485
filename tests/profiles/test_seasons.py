"""Slow change: seasons that are no attack, and attacks that creep or overlap."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

import mainswatch
from mainswatch.evidence.clock import to_nanos
from tests.profiles.test_attacks import TOWN, at, days, model


def test_an_attack_that_creeps_up_over_four_weeks_is_found():
    values = TOWN.values.copy()
    values[70 * 24 : 98 * 24, :24] *= np.linspace(1, 0.4, 28 * 24, dtype=np.float32)[:, None]
    (incident,) = model().scan(days(60, 98, replace(TOWN, values=values))).incidents
    assert incident.pattern == "deductive"
    assert len({asset.name for asset in incident.assets} & set(TOWN.names[:24])) > 0.7 * len(incident.assets)


def test_a_second_attack_during_the_first_is_its_own_incident():
    values = TOWN.values.copy()
    values[70 * 24 :, :24] = np.maximum(values[70 * 24 :, :24] - 30, 0)
    values[90 * 24 :, 50:70] += 30
    first, second = model().scan(days(60, 105, replace(TOWN, values=values))).incidents
    assert (first.pattern, second.pattern) == ("deductive", "additive")
    assert to_nanos(first.end, None) > to_nanos(second.raised, None) >= at(90)
    assert {asset.name for asset in second.assets} == set(TOWN.names[50:70])


def test_a_summer_that_the_history_never_showed_is_no_lasting_alarm(data):
    fleet = mainswatch.read(data / "iowa" / "feeder_c.parquet", kind="meters")
    may = to_nanos(datetime(2017, 5, 1), None)
    found = mainswatch.learn(fleet.between(fleet.start, may)).scan(fleet.between(may, fleet.end))
    assert sum((incident.end - incident.raised for incident in found.incidents), timedelta()) < timedelta(15)


def test_the_end_of_an_attack_that_was_taken_as_normal_is_a_short_incident():
    values = TOWN.values.copy()
    values[70 * 24 : 130 * 24, :24] += 30
    held = mainswatch.learn(days(0, 60), settings={"hold": "30d"})
    attack, its_end = held.scan(days(60, 190, replace(TOWN, values=values))).incidents
    assert attack.end - attack.start > timedelta(28)
    assert its_end.end - its_end.start < timedelta(12)
