"""What the default detector reports, and what it lets pass."""

import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import mainswatch
from mainswatch.assess.metrics import evaluate
from mainswatch.assess.planted.network import ATTACKS, plant
from mainswatch.assess.planted.packets import Endpoint, answers, arp, changed, sent
from mainswatch.assess.planted.pcap import write_pcap
from mainswatch.assess.town.network import simulate
from mainswatch.evidence.clock import DAY, HOUR, MINUTE, SECOND, to_nanos
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.traffic import ACK, SYN, UDP, Traffic, join_packets, take_packets
from mainswatch.model.scanner import Scanner
from mainswatch.read.periods import as_periods
from tests.contract.test_detectors import assert_alike, cut, scored
from tests.support.network import NETWORK, START

CUT = START + 20 * MINUTE
HMI, PLC, OTHER_PLC, STRANGER = map(Endpoint.at, (NETWORK.hmi, *NETWORK.plcs[:2], NETWORK.intruder))
PATTERNS = {"forged-flood": "flood", "first-write": "unusual command"}


@cache
def halves():
    traffic = simulate(START, 80 * MINUTE, NETWORK)[0]
    return traffic.between(START, CUT), traffic.between(CUT, traffic.end)


@cache
def model():
    return mainswatch.learn(halves()[0])


def later(minutes=10):
    return halves()[1].between(CUT, CUT + minutes * MINUTE)


def adding(traffic, *parts):
    packets = join_packets(parts)
    extra = Traffic(take_packets(packets, np.argsort(packets["time"], kind="stable")), traffic.start, traffic.end)
    return Traffic.merge([traffic, extra])


def calls(times, client, server, port, client_ports=50_000):
    """Short connections, one at each time."""
    opened = sent(np.asarray(times), client, server, source_port=client_ports, target_port=port, flags=SYN)
    talk = changed(opened, time=opened["time"] + SECOND // 100, flags=ACK)
    return join_packets([opened, answers(opened, flags=SYN | ACK), talk, answers(talk)])


def seconds(incident):
    """From and to, counted from the end of the history."""
    return tuple((to_nanos(moment, "UTC") - CUT) // SECOND for moment in (incident.raised, incident.end))


def test_normal_traffic_raises_nothing():
    assert not model().scan(later(60)).incidents


@pytest.mark.parametrize("kind", ATTACKS)
def test_an_attack_is_one_incident_that_is_named_and_ends_promptly(kind):
    planted = plant(later(), kind, CUT + 2 * MINUTE)
    (incident,) = model().scan(planted.traffic).incidents
    raised, end = seconds(incident)
    assert incident.pattern == PATTERNS.get(kind, kind.replace("-", " "))
    assert 120 <= raised <= 126
    assert end == pytest.approx((planted.end - CUT) / SECOND, abs=2)
    assert planted.hosts[0] in [asset.name for asset in incident.assets[:3]]


@pytest.mark.parametrize("kind", ["host-scan", "port-scan", "flood", "first-write"])
def test_the_intruder_is_named_first(kind):
    planted = plant(later(), kind, CUT + MINUTE, intruder=NETWORK.intruder)
    (incident,) = model().scan(planted.traffic).incidents
    assert incident.assets[0].name == NETWORK.intruder


def test_a_man_in_the_middle_is_named_by_the_address_that_he_used_before():
    traffic = adding(later(), arp(np.array([CUT + SECOND]), STRANGER, PLC))
    planted = plant(traffic, "man-in-the-middle", CUT + MINUTE, intruder=NETWORK.intruder)
    assert model().scan(planted.traffic).incidents[0].assets[0].name == NETWORK.intruder


def test_a_link_tells_its_ends_and_its_command():
    planted = plant(later(), "first-write", CUT + MINUTE, victim=NETWORK.plcs[-1])
    hmi, plc, link = model().scan(planted.traffic).incidents[0].assets
    assert (hmi.name, plc.name, link.name) == (*planted.hosts, ">".join(planted.hosts))
    assert (link.details["source"], link.details["destination"]) == planted.hosts
    assert (link.details["command"], link.details["action"]) == ("Modbus write single register (function 6)", "write")


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
@pytest.mark.parametrize("kind", ["host-scan", "port-scan", "replay", "first-write", "man-in-the-middle"])
def test_the_filter_shows_the_attack_in_tshark_and_little_else(kind, tmp_path):
    normal = later(3)
    traffic = plant(normal, kind, CUT + MINUTE).traffic
    write_pcap(tmp_path / "a.pcap", traffic)
    shown = model().scan(traffic).incidents[0].details["filter"]
    command = ["tshark", "-nr", tmp_path / "a.pcap", "-Y", shown, "-T", "fields", "-e", "frame.number"]
    rows = np.array(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split(), int) - 1
    added = np.flatnonzero(~np.isin(traffic.times, normal.times) & (traffic.packets["role"] < 2))
    assert np.isin(added, rows).mean() > 0.95
    assert len(rows) < len(added) + 0.1 * len(normal)


def test_all_attacks_at_once_do_not_depend_on_the_chunks():
    traffic = later()
    for place, kind in enumerate(kind for kind in ATTACKS if kind != "forged-flood"):
        intruder = NETWORK.intruder if place % 2 else None
        traffic = plant(traffic, kind, CUT + (60 + 45 * place) * SECOND, intruder=intruder).traffic
    assert_alike(scored(model(), cut(traffic, 60)), scored(model(), Recording.of(traffic)))


def test_forged_addresses_and_the_answers_to_them_are_one_incident_in_bounded_memory():
    traffic = later()
    for seed in range(3):
        traffic = plant(
            traffic, "forged-flood", CUT + (60 + 10 * seed) * SECOND, seed=seed, victim=NETWORK.plcs[0]
        ).traffic
    knocks = take_packets(traffic.packets, traffic.packets["flags"] == SYN)[::100]
    traffic = adding(traffic, answers(knocks, delay=45 * SECOND, flags=SYN | ACK)[-20:])
    scanner, incidents = Scanner(model().model_state), []
    for chunk in cut(traffic, 30):
        incidents += scanner.feed(chunk).closed
    assert [(incident.pattern, seconds(incident)) for incident in incidents] == [("flood", (60, 90))]
    assert NETWORK.plcs[0] in [asset.name for asset in incidents[0].assets[:2]]
    assert len(scanner.checkpoint()) < 5_000_000


@pytest.mark.parametrize(("length", "expected"), [(10, []), (40, [("silence", (72, 100))])])
def test_a_link_that_is_idle_both_ways_may_just_be_reconnecting(length, expected):
    packets = later().packets
    idle = (packets["time"] >= CUT + MINUTE) & (packets["time"] < CUT + MINUTE + length * SECOND)
    scan = model().scan(later().rows(~(idle & ((packets["source"] == PLC.key) | (packets["target"] == PLC.key)))))
    assert [(incident.pattern, seconds(incident)) for incident in scan.incidents] == expected
    assert all(incident.assets[0].name == NETWORK.plcs[0] for incident in scan.incidents)


def test_a_device_that_is_gone_for_good_is_one_incident_and_hides_nothing_later():
    gone = plant(later(60), "silence", CUT + MINUTE, duration=HOUR, victim=NETWORK.plcs[0]).traffic
    scan = model().scan(plant(gone, "first-write", CUT + 50 * MINUTE, victim=NETWORK.plcs[1]).traffic)
    assert [incident.pattern for incident in scan.incidents] == ["silence", "unusual command"]


def test_a_slow_flood_under_the_ceiling_fills_the_bucket():
    times = np.arange(CUT + MINUTE, CUT + 2 * MINUTE, SECOND // 4)
    traffic = adding(later(), sent(times, HMI, PLC, source_port=49_200, target_port=502, flags=ACK))
    (incident,) = model().scan(traffic).incidents
    assert incident.pattern == "flood"
    assert seconds(incident) == (pytest.approx(67, abs=5), 120)
    assert to_nanos(incident.start, "UTC") == pytest.approx(CUT + MINUTE, abs=2 * SECOND)


@pytest.mark.parametrize(
    ("client", "server", "pattern"),
    [(STRANGER, PLC, "new host"), (OTHER_PLC, PLC, "new link"), (HMI, PLC, "new service")],
)
def test_one_connection_that_the_history_lacks_is_reported(client, server, pattern):
    (incident,) = model().scan(adding(later(), calls([CUT + MINUTE], client, server, 22))).incidents
    assert (incident.pattern, incident.assets[0].name) == (pattern, later().name(client.key))
    assert "TCP port 22" in incident.summary


def test_a_new_host_that_stays_is_one_incident_and_hides_nothing_that_it_does_later():
    traffic = adding(later(20), calls(np.arange(CUT + MINUTE, CUT + 20 * MINUTE, 2 * SECOND), STRANGER, PLC, 502))
    traffic = plant(traffic, "first-write", CUT + 10 * MINUTE, intruder=NETWORK.intruder).traffic
    scan = model().scan(traffic)
    assert [(incident.pattern, seconds(incident)[0]) for incident in scan.incidents] == [
        ("new host", 60),
        ("unusual command", 600),
    ]
    assert any("no longer reported" in warning for warning in scan.warnings)


def test_a_new_job_that_comes_by_the_clock_becomes_familiar():
    times = np.arange(CUT + MINUTE, CUT + HOUR, 5 * MINUTE)
    assert len(model().scan(adding(later(60), calls(times, OTHER_PLC, PLC, 21))).incidents) == 3


def test_housekeeping_that_the_history_missed_raises_nothing():
    moment = np.array([CUT + MINUTE])
    housekeeping = [
        arp(moment, PLC, OTHER_PLC),
        arp(moment, STRANGER, PLC),
        sent(moment, PLC, OTHER_PLC, protocol=UDP, source_port=123, target_port=123),
        sent(moment, HMI, Endpoint.at("239.1.2.3"), protocol=UDP, source_port=4000, target_port=3702),
        calls(moment, HMI, PLC, 139),
    ]
    assert not model().scan(adding(later(), *housekeeping)).incidents


def test_after_a_long_history_even_a_quiet_new_device_is_told():
    history = simulate(CUT - 13 * HOUR, 13 * HOUR, replace(NETWORK, poll=20 * SECOND))[0]
    traffic = simulate(CUT, 10 * MINUTE, replace(NETWORK, poll=20 * SECOND))[0]
    (incident,) = (
        mainswatch.learn(history).scan(adding(traffic, arp(np.array([CUT + MINUTE]), STRANGER, PLC))).incidents
    )
    assert (incident.pattern, incident.severity) == ("new host", "low")


@pytest.mark.parametrize("port", [443, 9999])
def test_a_clients_own_ports_are_no_services_even_below_the_servers(port):
    times = np.arange(START, CUT + 9 * MINUTE, 7 * SECOND)
    traffic = adding(Traffic.join([halves()[0], later()]), calls(times, HMI, PLC, port, 1025 + np.arange(len(times))))
    learned, rest = mainswatch.learn(traffic.between(START, CUT)), traffic.between(CUT, traffic.end)
    scan = learned.scan(adding(rest, calls([CUT + MINUTE], HMI, PLC, 4444)))
    assert [(incident.pattern, seconds(incident)) for incident in scan.incidents] == [("new service", (60, 61))]


def test_a_client_that_always_had_new_servers_may_have_more_but_only_of_that_service():
    times = np.arange(START, CUT + 9 * MINUTE, 50 * SECOND)
    visits = [calls([time], HMI, Endpoint.at(f"93.184.0.{n + 1}"), 443) for n, time in enumerate(times)]
    traffic = adding(Traffic.join([halves()[0], later()]), *visits, calls([CUT + MINUTE], HMI, STRANGER, 22))
    scan = mainswatch.learn(traffic.between(START, CUT)).scan(traffic.between(CUT, traffic.end))
    assert [seconds(incident) for incident in scan.incidents] == [(60, 61)]


def test_links_that_burst_at_random_are_neither_floods_nor_silences():
    random, whole, parts = np.random.default_rng(0), Traffic.join(halves()), []
    for number, rate in enumerate(np.geomspace(1 / 200, 2, 20)):
        times = random.integers(START, whole.end - SECOND, round(rate * 80 * 60))
        times = times.repeat(random.geometric(0.3, len(times)))
        parts.append(
            sent(times, Endpoint.at(f"10.1.0.{number + 1}"), HMI, source_port=50_000, target_port=80, flags=ACK)
        )
    traffic = adding(whole, *parts)
    assert not mainswatch.learn(traffic.between(START, CUT)).scan(traffic.between(CUT, traffic.end)).incidents


def test_time_may_pass_without_packets():
    scanner = Scanner(model().model_state)
    scanner.feed(later().between(CUT, CUT + SECOND // 2))
    assert scanner.feed(Traffic.empty(CUT + SECOND // 2, CUT + HOUR)).scores.times.tolist() == [CUT]
    assert not scanner.feed(Traffic.empty(CUT + HOUR, CUT + DAY)).scores
    assert not scanner.finish().closed


def test_an_ipv6_host_is_named_in_full(data):
    capture = data / "capture-formats" / "zeek" / "icmp6-ping.pcap"
    incident = model().scan(capture).incidents[0]
    assert f"ipv6.addr == {incident.assets[0].name}" in incident.details["filter"]
    assert incident.assets[0].name.startswith("2620:")


def test_a_retransmission_that_backs_off_is_no_replay():
    request = take_packets(later().packets, later().packets["role"] == 1)[100:101]
    waits = np.cumsum(0.3 * 2 ** np.arange(8) * SECOND).astype(np.int64)
    assert not model().scan(adding(later(), changed(request.repeat(8), time=request["time"] + waits))).incidents


@pytest.mark.parametrize("pause", [3 * SECOND, 40 * SECOND, 3000 * DAY])
def test_a_pause_is_no_silence(pause):
    first, second = (
        later().between(CUT + 1234, CUT + 5 * MINUTE + 60_000_000),
        later().between(CUT + 6 * MINUTE, CUT + HOUR),
    )
    shift = pause - MINUTE
    second = Traffic(changed(second.packets, time=second.times + shift), second.start + shift, second.end + shift)
    scan = model().scan(Traffic.join([first, second]))
    assert not scan.incidents
    assert any("nothing at all" in warning for warning in scan.warnings) == (pause > 12 * SECOND)


def test_an_attack_late_in_the_history_is_pointed_out_and_does_not_raise_the_limit():
    learned = mainswatch.learn(plant(halves()[0], "flood", CUT - 3 * MINUTE).traffic)
    assert any("At 2024-03-04T08:17:00" in warning for warning in learned.warnings)
    assert learned.limit == 1


def test_a_network_of_many_bursts_gets_a_higher_limit_that_hides_no_command():
    history = halves()[0]
    for place, plc in enumerate(NETWORK.plcs):
        history = plant(history, "flood", CUT - (2 + 2 * place) * MINUTE, seed=place, victim=plc).traffic
    learned = mainswatch.learn(history)
    assert learned.limit > 2
    assert learned.scan(plant(later(), "first-write", CUT + MINUTE).traffic).incidents


def test_arrays_that_do_not_fit_together_are_refused():
    learned = model().model_state.learned
    with pytest.raises(ValueError, match="do not fit"):
        replace(learned.norms, buckets=learned.norms.buckets[:, 1:])
    with pytest.raises(ValueError, match="do not fit"):
        learned.verify(replace(learned.start(), unheard=np.zeros(1, np.int64)))
    with pytest.raises(ValueError, match="wrong shape"):
        replace(learned.start().recent, segments=np.zeros(4, np.int64))


def test_the_qut_substation(data):
    learned = mainswatch.learn(data / "qut" / "normal_day1.pcap.zip")
    assert len(learned.scan(data / "qut" / "normal_day2.pcap.zip").incidents) <= 1
    result = evaluate(learned.scan(data / "qut" / "attack_day.pcap.zip"), as_periods(data / "qut" / "attacks.csv"))
    assert result.attacks_found >= 11


def test_the_lemay_attacker_is_named(data):
    *others, fake_command = sorted((data / "lemay").glob("*.pcap"))
    learned = mainswatch.learn(fake_command, until="2015-02-24T17:40:00")
    incidents = [incident for path in (*others, fake_command) for incident in learned.scan(path).incidents]
    assert [incident.assets[0].name for incident in incidents] == ["192.168.1.101"] * 4
