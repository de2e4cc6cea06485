"""Windows, links and the sample that mixtures are fitted on."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mainswatch.detect.network import links, sample, windows
from mainswatch.detect.network.windows import Pending, WindowCutter
from mainswatch.evidence.clock import DAY, SECOND
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.traffic import PACKET, Traffic


def traffic_at(seconds, sources=1):
    packets = np.zeros(len(seconds), PACKET)
    packets["time"], packets["source"] = np.array(seconds) * SECOND, sources
    return Traffic(packets, int(packets["time"][0]), int(packets["time"][-1]) + 1)


def listing(batches):
    return [row for batch in batches for row in zip(batch.numbers, batch.sizes, batch.resumed, strict=True)]


@given(st.lists(st.sampled_from([0, 0, 0, 0.01, 0.4, 1, 3, 4.5]), min_size=1, max_size=90), st.integers(0, 2**32))
def test_windows_are_the_busy_ones_and_short_lulls_however_the_chunks_are_cut(gaps, seed):
    traffic = traffic_at(np.cumsum(gaps))
    expected, last = [], -99
    for number, size in Counter((traffic.times // SECOND).tolist()).items():
        paused = number - last - 1 > 2
        expected += [(empty, 0, False) for empty in range(last + 1, number) if not paused] + [(number, size, paused)]
        last = number
    edges = [traffic.start, *sorted(np.random.default_rng(seed).integers(traffic.start, traffic.end, 4)), traffic.end]
    assert listing(WindowCutter(SECOND, 2).through(traffic.between(*span) for span in pairwise(edges))) == expected


def test_a_clock_that_jumps_by_years_costs_no_windows():
    jump = 40 * 365 * DAY // SECOND
    assert listing(WindowCutter(SECOND, 600).through([traffic_at([5, jump])])) == [(5, 1, True), (jump, 1, True)]


def test_a_clock_that_stands_still_takes_bounded_memory(monkeypatch):
    monkeypatch.setattr(windows, "MOST_PACKETS", 50)
    cutter, pending = WindowCutter(SECOND, 0), Pending()
    for _ in range(5):
        _, pending = cutter.cut(traffic_at([7.5] * 40), pending)
    assert len(pending.traffic) == 50
    assert cutter.cut(traffic_at([7.5] * 40 + [9]), pending)[0].sizes.tolist() == [50]


def test_windows_at_the_edges_of_a_capture_and_of_a_gap_are_cut_short():
    traffic = traffic_at(np.arange(0.5, 9, 0.25)).without(int(3.6 * SECOND), int(4.2 * SECOND))
    short = [n for batch in WindowCutter(SECOND, 1).through([traffic]) for n in batch.numbers[batch.cut_short()]]
    assert short == [0, 3, 4, 8]


def test_one_pause_in_a_history_is_not_taken_for_a_lull():
    polls = np.arange(0, 200, 10)
    assert links.LinkSurvey(Recording.of(traffic_at([*polls, *polls + 500])), SECOND).cutter().lull == pytest.approx(10)


def test_a_history_with_too_many_links_keeps_the_most_active(monkeypatch):
    monkeypatch.setattr(links, "MOST_LINKS", 2)
    survey = links.LinkSurvey(Recording.of(traffic_at(range(30), [1, 2] * 10 + list(range(3, 13)))), SECOND)
    assert sorted(survey.links().sources) == [1, 2]
    assert "most active" in survey.warnings()[0]


def test_the_sample_is_bounded_and_keeps_whole_windows(monkeypatch):
    monkeypatch.setattr(sample, "MOST_CELLS", 100 * sample.LEAST_CELLS)
    traffic = traffic_at(np.repeat(np.arange(1000), 1 + np.arange(1000) % 4))
    known, sampler = links.LinkSurvey(Recording.of(traffic), SECOND).links(), sample.CountSampler()
    for batch in WindowCutter(SECOND, 0).through(
        traffic.between(n * 100 * SECOND, (n + 1) * 100 * SECOND) for n in range(10)
    ):
        sampler.add_windows(batch, known.count(batch))
    assert 40 < len(sampler.sample) <= 100
    assert sampler.sample.counts.tolist() == (1 + sampler.sample.numbers % 4).tolist()
    assert set(sampler.sample.counts) == {1, 2, 3, 4}
