from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.planted.network import plant
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, SECOND, to_nanos
from mainswatch.evidence.hosts import host_key
from mainswatch.evidence.recording import Recording
from mainswatch.report.gathering import gather
from mainswatch.report.links import OTHERS, LinkWatch
from tests.support import meters, network, process


def gathered(model, evidence, pieces=1):
    cuts = np.linspace(evidence.start, evidence.end, pieces + 1).astype(np.int64).tolist()
    cuts[0], cuts[-1] = evidence.start, evidence.end
    recording = Recording(evidence.kind, lambda: map(evidence.between, cuts, cuts[1:]))
    scan = model.scan(recording)
    return scan, gather(model.model_state, recording, scan)


@pytest.mark.parametrize("support", [process, meters, network])
def test_the_evidence_is_the_same_however_the_data_is_cut(support):
    sample = support.sample()
    model = mainswatch.learn(sample.normal)
    (scan, whole), (_, cut) = gathered(model, sample.attacked), gathered(model, sample.attacked, 7)
    worst = max(scan.incidents, key=lambda incident: incident.peak_score)
    one, other = whole.incident_details[worst.id], cut.incident_details[worst.id]
    assert np.nanmax(one.score[1]) == pytest.approx(worst.peak_score, rel=1e-3)
    assert one.heat.names[0] == worst.assets[0].name
    assert worst.assets[0].name in (one.readings or one.traffic)
    np.testing.assert_allclose(one.heat.values, other.heat.values, rtol=1e-4)
    for name, lines in (one.readings or one.traffic).items():
        for line, (times, values) in lines.items():
            np.testing.assert_array_equal(times, (other.readings or other.traffic)[name][line][0])
            np.testing.assert_allclose(values, (other.readings or other.traffic)[name][line][1], rtol=1e-4, atol=1e-6)
    assert whole.health.size == cut.health.size == len(sample.attacked)


def test_health_tells_gaps_from_patchy_tags_and_observed_is_the_data():
    sample = process.sample()
    data, start = sample.attacked, sample.attacked.start
    values = data.values.copy()
    values[:96, data.names.index("MILL_PRESSURE")] = np.nan
    data = replace(data, values=values).without(start + 2 * DAY, start + 2 * DAY + 6 * HOUR)
    scan, report_data = gathered(mainswatch.learn(sample.normal), data, 3)
    assert report_data.health.gaps == ((start + 2 * DAY, start + 2 * DAY + 6 * HOUR),)
    assert report_data.health.patchy == (("MILL_PRESSURE", pytest.approx((96 + 24) / (9 * 96))),)
    name, lines = next(iter(report_data.incident_details[scan.incidents[-1].id].readings.items()))
    times, observed = lines["observed"]
    np.testing.assert_array_equal(observed, data.values[np.searchsorted(data.times, times), data.names.index(name)])
    periods = [(to_nanos(incident.start, None), to_nanos(incident.end, None)) for incident in scan.incidents]
    assert report_data.near_misses
    assert not any(first <= miss.time < last for miss in report_data.near_misses for first, last in periods)


def test_the_link_matrix_counts_every_packet_of_a_forged_flood_in_a_few_cells():
    traffic, victim = network.sample().normal, network.NETWORK.plcs[0]
    flood = plant(traffic, "forged-flood", traffic.start + 20 * MINUTE, duration=30 * SECOND, victim=victim)
    watch = LinkWatch([victim], (flood.start, flood.end), (flood.start - MINUTE, flood.end + MINUTE), SECOND)
    watch.see(flood.traffic)
    matrix, packets = watch.matrix(), flood.traffic.between(flood.start, flood.end).packets
    assert (matrix.hosts[0], matrix.hosts[-1], len(matrix.hosts)) == (victim, OTHERS, 9)
    assert matrix.during.sum() == len(packets)
    assert matrix.during[:, 0].sum() == (packets["target"] == host_key(victim)).sum() > 50_000
