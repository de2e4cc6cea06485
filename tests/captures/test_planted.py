"""The simulated network, the attacks planted in traffic, the pcap writer and the drill."""

import json
from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.drill.network import NetworkTrials
from mainswatch.assess.planted.network import ATTACKS, FORGED_HOSTS, plant
from mainswatch.assess.planted.pcap import write_pcap
from mainswatch.assess.town.network import Strike, simulate
from mainswatch.evidence import control as c
from mainswatch.evidence.clock import MINUTE, SECOND
from mainswatch.evidence.hosts import host_key
from mainswatch.evidence.traffic import ARP, SYN
from mainswatch.read.captures.recording import open_captures
from tests.support import frames as f
from tests.support.network import NETWORK, START

AT = START + 2 * MINUTE + 12_345


@pytest.fixture(scope="module")
def town():
    return simulate(START, 5 * MINUTE, NETWORK)[0]


def added(planted, clean):
    known = set(clean.packets.tolist())
    return planted.traffic.packets[[row not in known for row in planted.traffic.packets.tolist()]]


def links(packets):
    return set(packets[["source", "target"]].tolist())


def test_the_town_follows_its_seed(town):
    assert np.array_equal(simulate(START, 5 * MINUTE, NETWORK)[0].packets, town.packets)
    assert not np.array_equal(simulate(START, 5 * MINUTE, NETWORK, seed=1)[0].times[:9], town.times[:9])
    written = {town.name(key) for key in town.packets["target"][town.packets["action"] == c.WRITE]}
    assert written == {NETWORK.hmi, *NETWORK.plcs[:-1]}


@pytest.mark.parametrize("kind", ATTACKS)
def test_an_attack_is_seeded_and_changes_only_its_own_period(town, kind):
    before, planted = town.packets.copy(), plant(town, kind, AT, seed=3)
    assert np.array_equal(town.packets, before)
    assert np.array_equal(plant(town, kind, AT, seed=3).traffic.packets, planted.traffic.packets)
    assert (np.diff(planted.traffic.times) >= 0).all()
    assert AT <= planted.start < planted.end
    assert len(planted.traffic) != len(town)
    outside = [traffic.without(planted.start, planted.end).packets for traffic in (town, planted.traffic)]
    assert np.array_equal(*outside)


@pytest.mark.parametrize("kind", ["flood", "replay", "first-write", "silence", "port-scan"])
def test_an_allow_list_of_links_cannot_see_it(town, kind):
    assert links(plant(town, kind, AT).traffic.packets) == links(town.packets)


def test_each_attack_is_what_it_is_called(town):
    new = {kind: added(plant(town, kind, AT, victim=NETWORK.plcs[0]), town) for kind in ATTACKS}
    assert len(set(new["host-scan"]["target"])) == 253
    assert len(set(new["port-scan"]["target_port"][new["port-scan"]["flags"] == SYN])) >= 100
    assert len(set(new["flood"]["digest"])) == len(new["flood"]) >= 100
    assert len(np.unique(new["forged-flood"]["source"])) > 0.99 * FORGED_HOSTS
    earlier = set(town.between(START, AT).packets[["sequence", "digest"]].tolist())
    assert set(new["replay"][["sequence", "digest"]].tolist()) <= earlier
    assert new["first-write"][["function", "action", "role"]].tolist() == [(5, c.WRITE, 1), (5, c.WRITE, 2)]
    lies = new["man-in-the-middle"][new["man-in-the-middle"]["ethertype"] == ARP]
    assert set(lies["claimed_mac"]).isdisjoint(town.packets["source_mac"])
    quiet = plant(town, "silence", AT, victim=NETWORK.plcs[0]).traffic.between(AT, AT + 30 * SECOND)
    assert host_key(NETWORK.plcs[0]) not in quiet.packets["source"]


@pytest.mark.parametrize(("poll", "port"), [(f.dnp3(1), 20_000), (f.iec104(100), 2404)])
def test_a_first_write_speaks_the_links_own_protocol(tmp_path, poll, port):
    clean, _ = f.parse(f.pcap([f.segment(poll, (40_000, port), 99 * n) for n in range(50)]))
    write_pcap(tmp_path / "a.pcap", plant(clean, "first-write", f.T0 + 3 * SECOND).traffic)
    packets = open_captures([tmp_path / "a.pcap"]).whole().packets
    asked = packets[packets["role"] == c.REQUEST]
    assert set(asked["control"]) == {clean.packets["control"][0]}
    assert np.bincount(asked["action"]).tolist() == [0, 50, 0, 1]


def test_traffic_without_ip_takes_only_the_attacks_that_fit():
    goose, _ = f.parse(f.pcap([f.ethernet(0x88B8, bytes([n]) * 30, target="01:0c:cd:01:00:01") for n in range(99)]))
    assert [kind for kind in ATTACKS if plant(goose, kind, f.T0 + 5 * SECOND)] == ["flood", "replay", "silence"]
    assert plant(goose, "flood", goose.start) is None


def assert_survives_a_file(traffic, path):
    write_pcap(path, [traffic.between(traffic.start, AT), traffic.between(AT, traffic.end)])
    back = open_captures([path]).whole()
    for column in set(traffic.packets.dtype.names) - {"digest", "point"}:
        assert np.array_equal(back.packets[column], traffic.packets[column]), column
    return back


def test_written_traffic_reads_back(tmp_path):
    strikes = [Strike(kind, AT + n * SECOND) for n, kind in enumerate(ATTACKS) if kind != "forged-flood"]
    traffic, attacks = simulate(START, 3 * MINUTE, NETWORK, strikes)
    assert [attack.description for attack in attacks] == [strike.kind for strike in strikes]
    back = assert_survives_a_file(traffic, tmp_path / "a.pcap")
    asked = traffic.packets["role"] == c.REQUEST
    ours, theirs = traffic.packets["digest"][asked].tolist(), back.packets["digest"][asked].tolist()
    assert len(set(zip(ours, theirs, strict=True))) == len(set(ours)) < len(ours)  # a replay stays one


def test_every_family_of_frame_reads_back(tmp_path):
    others = [f.ipv6(17, f.udp(b"odd")), f.ipv6(58, b"\x80\0\0\0ping"), f.ipv4(1, b"\x08\0\0\0"), f.ipv4(89, bytes(9))]
    frames = [f.ethernet(0x86DD if frame[0] == 0x60 else 0x0800, frame) for frame in others]
    traffic, _ = f.parse(f.pcap([*frames, f.ethernet(0x88B8, bytes(1400)), f.ethernet(40, b"\x42" * 40)]))
    assert np.array_equal(assert_survives_a_file(traffic, tmp_path / "a.pcap").ipv6, traffic.ipv6)


@pytest.fixture(scope="module")
def drilled(tmp_path_factory):
    """A model, and a capture of the traffic that follows its history."""
    folder, traffic = tmp_path_factory.mktemp("drill"), simulate(START, 35 * MINUTE, NETWORK)[0]
    mainswatch.learn(traffic.between(START, START + 30 * MINUTE)).save(folder / "town.model")
    write_pcap(folder / "later.pcap", traffic.between(START + 30 * MINUTE, traffic.end))
    return folder / "town.model", folder / "later.pcap"


def test_a_drill_finds_attacks_and_keeps_captures_that_show_them(cli, drilled, tmp_path):
    flags = ["--attack", "port-scan", "--attack", "first-write", "--runs", 2, "--keep", tmp_path / "kept"]
    outcome = cli("drill", *drilled, *flags, "--format", "json")
    assert outcome.code == 0, outcome
    rows = json.loads(outcome.out)["tables"][0]["rows"]
    assert [(row["runs"], row["share_found"], row["share_named_in_top_2"]) for row in rows] == [(2, 1, 1)] * 2
    assert len((tmp_path / "kept" / "attacks.csv").read_text().splitlines()) == 5
    assert mainswatch.load(drilled[0]).scan(tmp_path / "kept" / "first-write-02.pcap").incidents
    assert "not empty" in cli("drill", *drilled, *flags).refusal()


def test_an_alarm_that_the_clean_traffic_raises_too_earns_nothing(drilled):
    model = mainswatch.load(drilled[0])
    strangers = simulate(START + 40 * MINUTE, 3 * MINUTE, replace(NETWORK, hmi="10.20.0.77"))[0]
    trials = NetworkTrials(model, strangers, runs=3, seed=0)
    assert trials.incidents
    assert [outcome.delay for _, outcome in trials.run("port-scan")] == [None] * 3
