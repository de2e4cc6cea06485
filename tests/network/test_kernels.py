"""Each kernel of the network detectors against a slow, obvious twin."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

from mainswatch.detect.network.conversations.answers import unanswered
from mainswatch.detect.network.conversations.buckets import FAMILIAR_VISITS, Channels, pour, visit
from mainswatch.detect.network.conversations.counters import Counters, Tally
from mainswatch.detect.network.conversations.flows import Flows, group_flows
from mainswatch.detect.network.conversations.recently_seen import HARMLESS, RELAYED, RecentlySeen
from mainswatch.detect.network.conversations.rules import Rule
from mainswatch.detect.network.conversations.silence import SilenceRule
from mainswatch.detect.network.conversations.units import UnitSurvey
from mainswatch.detect.network.counting import count_cells, key_of, label, raise_to
from mainswatch.detect.network.links import Links, LinkSurvey
from mainswatch.detect.network.poisson.coverage import cover, surprise
from mainswatch.detect.network.sample import Counts
from mainswatch.detect.network.windows import Pending, WindowCutter
from mainswatch.evidence.clock import SECOND
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.traffic import ACK, PACKET, RST, SYN, TCP, UDP, Traffic

seeds = st.integers(0, 2**32)


def cells_of(matrix):
    """The cells of a dense matrix of windows by columns."""
    windows, columns = (np.repeat(part, matrix[matrix > 0]).astype(np.int32) for part in np.nonzero(matrix))
    return count_cells(windows, columns, np.arange(matrix.shape[1]))


def test_the_recipe_for_stored_keys_does_not_change():
    assert key_of(np.array([1, 2**49 + 5]), 7, np.array([0, -3])).tolist() == [1889476427031155196, 2388502352449755127]


@given(st.lists(st.integers(-5, 5) | st.integers(-(2**63), 2**63 - 1)))
def test_labels_follow_the_order_of_appearance(keys):
    labels, firsts = label(np.array(keys, np.int64))
    distinct = list(dict.fromkeys(keys))
    assert labels.tolist() == [distinct.index(key) for key in keys]
    assert firsts.tolist() == [keys.index(key) for key in distinct]


@given(seeds)
def test_cells_count_packets(seed):
    random = np.random.default_rng(seed)
    windows, groups = np.sort(random.integers(0, 9, 60, np.int32)), random.integers(0, 6, 60, np.int32)
    columns, rows = random.integers(-1, 4, 6), defaultdict(list)
    for row in np.flatnonzero(columns[groups] >= 0):
        rows[windows[row], columns[groups[row]]].append(row)
    expected = [(*cell, len(own), own[0], own[-1]) for cell, own in rows.items()]
    assert list(zip(*count_cells(windows, groups, columns), strict=True)) == expected


@given(seeds)
def test_raise_to_is_maximum_at(seed):
    random = np.random.default_rng(seed)
    places, values, (fast, slow) = random.integers(0, 5, 20, np.int32), random.normal(size=20), np.zeros((2, 5))
    raise_to(fast, places, values)
    np.maximum.at(slow, places, values)
    assert fast.tolist() == slow.tolist()


@given(st.integers(0, 3000), st.floats(1e-3, 2000))
def test_surprise_is_the_nearer_poisson_tail(count, rate):
    values = np.arange(count, count + 9000) if count > rate else np.arange(count + 1)
    tail = np.logaddexp.reduce(poisson.logpmf(values, rate))
    assert surprise(count, rate) == pytest.approx(-tail / np.log(10), rel=1e-6, abs=1e-6)


@given(seeds)
def test_cover_takes_the_best_mode_of_the_worst_link(seed):
    random = np.random.default_rng(seed)
    rates, short = random.gamma(0.5, 8, (3, 4)) + 1e-3, random.random(12) < 0.3
    matrix = random.poisson(rates[random.integers(0, 3, 12)]) * (random.random((12, 4)) < 0.8)
    slow = [
        [max(surprise(x, r) * (x > r or not cut) for x, r in zip(row, mode, strict=True)) for mode in rates]
        for row, cut in zip(matrix, short, strict=True)
    ]
    scores, modes = cover(Counts.of(np.arange(12), cells_of(matrix)), rates, short)
    assert scores == pytest.approx(np.min(slow, axis=1))
    assert scores == pytest.approx(np.array(slow)[np.arange(12), modes])


@given(seeds)
def test_all_packets_of_a_flow_are_alike(seed):
    random, packets = np.random.default_rng(seed), np.zeros(600, PACKET)
    ports = [0, 123, 139, 502, 2000, 20000]
    choices = {"source": [1, 2], "source_port": ports, "target_port": ports, "protocol": [TCP, UDP], "role": [0, 1, 2]}
    for column, values in (choices | {"flags": [0, SYN, SYN | ACK, ACK, RST]}).items():
        packets[column] = random.choice(values, len(packets))
    packets["control"] = packets["role"] > 0
    packets["flags"] *= packets["protocol"] == TCP
    flows, flow_of = group_flows(packets)
    each = Flows(packets)
    assert len(flows) < len(np.unique(packets))
    for name in ("link", "side", "opens", "answers", "housekeeping", "browses", "requests"):
        assert getattr(flows, name)[flow_of].tolist() == getattr(each, name).tolist(), name
    for port, side in (("target_port", each.side >= 0), ("source_port", each.side <= 0)):
        assert flows[port][flow_of][side].tolist() == packets[port][side].tolist()


@given(seeds)
def test_repeats_are_old_segments_that_are_not_retransmissions(seed):
    random, packets = np.random.default_rng(seed), np.zeros(80, PACKET)
    seconds = 10**9 + np.cumsum(random.choice([0, 1, 2, 4000], 80, p=[0.3, 0.4, 0.28, 0.02]))
    packets["time"], packets["protocol"] = seconds * SECOND, TCP
    packets["sequence"], packets["payload"] = random.integers(0, 12, 80), random.choice([1, 12, 12], 80)
    expected, seen, retried, latest = [], {}, set(), None
    for row in np.flatnonzero(packets["payload"] > 1):
        segment = packets["sequence"][row]
        age = seconds[row] - seen.get(segment, 0)
        if 0 < age < 3:
            retried.add(segment)
        if 3 <= age <= 3600 and segment not in retried and segment != latest:
            expected += [row] * (2 if age >= 10 else 1)
        seen[segment], latest = seconds[row], segment
    assert RecentlySeen().repeats(packets, np.zeros(80, np.int32), np.array([77])).tolist() == expected


@given(seeds)
def test_a_probe_is_fresh_after_a_minute(seed):
    random, seen, expected = np.random.default_rng(seed), {}, []
    marks, seconds = key_of(random.integers(0, 6, 50), 1), np.cumsum(random.integers(0, 20, 50))
    for mark, second in zip(marks, seconds, strict=True):
        expected.append(second - seen.get(mark, -99) > 60)
        seen[mark] = second
    assert RecentlySeen().fresh(0, marks, seconds * SECOND).tolist() == expected


@given(seeds)
def test_buckets_leak_window_by_window(seed):
    random = np.random.default_rng(seed)
    matrix, (ceiling, drain, depth) = random.integers(0, 9, (40, 2)) * (random.random((40, 2)) < 0.7), (7, 2, 6)
    expected, levels = [], [0, 0]
    for (_, channel), count in np.ndenumerate(matrix):
        level = depth / 2 if levels[channel] >= depth and count <= drain else levels[channel]
        level = max(level + count - drain, 0)
        levels[channel] = min(level, depth)
        if count:
            expected.append(max(count / ceiling, level / depth * (count > drain)))
    buckets, states = np.array([[ceiling, drain, depth]] * 2, float), Channels().lookup(np.arange(2))
    assert pour(cells_of(matrix), np.arange(40), buckets, states, 1.0).ratios == pytest.approx(expected)


@given(st.lists(st.sampled_from([1, 1, 3, 9, 9, 40, 55]), min_size=1, max_size=30), st.sampled_from([0, 10]))
def test_visits_stop_being_news(gaps, familiar):
    numbers, bridge, settle = np.cumsum(gaps), 3, 6
    visits = np.split(numbers, np.flatnonzero(np.diff(numbers) > bridge + 1) + 1)
    starts, expected, row = [own[0] for own in visits], [], 0
    for n, own in enumerate(visits):
        interval = starts[n] - starts[n - 1]
        even = n > 1 and abs(interval - (starts[n - 1] - starts[n - 2])) <= 1 + interval // 50
        row = row + 1 if even or (n and own[0] - visits[n - 1][-1] <= familiar) else 1
        expected += [(now - own[0] < settle and not (familiar and row >= FAMILIAR_VISITS), own[0]) for now in own]
    states = Channels().lookup(np.arange(1))
    news, led = visit(numbers, np.zeros(len(numbers), np.int32), numbers, states, bridge, settle, familiar)
    assert list(zip(news, led, strict=True)) == expected


@given(seeds, st.integers(0, 60))
def test_a_link_is_overdue_in_every_window_past_its_patience(seed, cut):
    matrix = (np.random.default_rng(seed).random((60, 3)) < 0.2).astype(int)
    links = Links(np.arange(3), np.arange(3) + 10, np.arange(3) + 20, Traffic.empty().ipv6)
    watch, expected, idle = (
        SilenceRule(links, np.array([2, 4, 0]), np.zeros(3, bool), stall=3, settle=5),
        set(),
        Counter(),
    )
    for (window, link), count in np.ndenumerate(matrix):
        idle[link] = 0 if count else idle[link] + 1
        if watch.patience[link] and max(watch.patience[link], 3) < idle[link] <= watch.patience[link] + 5:
            expected.add((window, link, idle[link]))
    found, unheard = set(), np.zeros(3, np.int64)
    for first, part in ((0, matrix[:cut]), (cut, matrix[cut:])):
        windows, *rest = watch.overdue(Tally(Rule.PACKETS, cells_of(part), links.keys), unheard, len(part))
        found |= set(zip(windows + first, *rest, strict=True))
    assert found == expected


@given(seeds)
def test_any_packet_back_ends_a_run_of_requests(seed):
    random, packets = np.random.default_rng(seed), np.zeros(60, PACKET)
    packets["time"], packets["source"] = np.arange(60) * SECOND // 4, random.integers(1, 4, 60)
    packets["target"] = (packets["source"] + random.integers(0, 2, 60)) % 3 + 1
    packets["control"] = packets["role"] = random.random(60) < 0.7
    expected, runs, traffic = [], Counter(), Traffic(packets, 0, 60 * SECOND)
    for row, (source, target, asks) in enumerate(packets[["source", "target", "role"]].tolist()):
        runs[target, source] = 0
        runs[source, target] += asks
        if asks and runs[source, target] > 1:
            rest = packets[["source", "target", "role"]][row + 1 : row // 4 * 4 + 4].tolist()
            followed = any(later == (source, target, 1) or later[:2] == (target, source) for later in rest)
            expected.append((row, runs[source, target], not followed))
    links, counter = (
        LinkSurvey(Recording.of(traffic), SECOND).links(),
        Counters(WindowCutter(SECOND, 0).flush(Pending(traffic))),
    )
    rows, _, lengths, pending = unanswered(counter, links, np.zeros(len(links), np.int64))
    assert list(zip(rows, lengths, pending, strict=True)) == expected


@given(seeds)
def test_copies_are_the_same_packet_again_soon(seed):
    random, packets = np.random.default_rng(seed), np.zeros(200, PACKET)
    packets["time"] = np.cumsum(random.choice([1, 2, 400], 200) * SECOND // 1000)
    for column in ("sequence", "ttl", "source_mac", "target_mac"):
        packets[column] = random.integers(1, 3, 200)
    expected, seen = [], {}
    for time, sequence, ttl, sender, target in packets[
        ["time", "sequence", "ttl", "source_mac", "target_mac"]
    ].tolist():
        then, earlier_ttl, earlier_sender, earlier_target, copied = seen.get(sequence, (-9 * SECOND, 0, 0, 0, False))
        mirrored = (ttl, sender, copied) == (earlier_ttl, earlier_sender, False) and time - then <= SECOND // 200
        routed = ttl == earlier_ttl - 1 and time - then <= SECOND
        expected.append(RELAYED if routed and sender == earlier_target else HARMLESS if mirrored or routed else 0)
        seen[sequence] = time, ttl, sender, target, mirrored
    assert RecentlySeen().copies(packets).tolist() == expected


@given(seeds)
def test_a_unit_is_allowed_twice_its_longest_lasting_run_of_failures(seed):
    random, rows, longest, run = np.random.default_rng(seed), [], 0, 0
    for turn, role in enumerate([2] * 60 + random.choice([2, 3], 40, p=[0.2, 0.8]).tolist()):
        rows += [(1 + 10 * turn * SECOND, 1, 2, 1), (2 + 10 * turn * SECOND, 2, 1, role)]
        run = run + 1 if role == 3 else 0
        longest = max(longest, run - 1)
    packets, survey = np.zeros(len(rows), PACKET), UnitSurvey()
    packets[["time", "source", "target", "role"]], packets["control"] = rows, 1
    survey.add(Counters(WindowCutter(SECOND, 0).flush(Pending(Traffic(packets, 0, 1000 * SECOND)))))
    assert survey.units().allowed.tolist() == [max(2 * longest, 4)]
