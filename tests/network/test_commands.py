"""What the default detector makes of commands, points, refusals and copies. 300 seconds are learned, and more
scanned."""

import struct
from dataclasses import replace

import numpy as np
import pytest

import mainswatch
from mainswatch.evidence.clock import SECOND, to_nanos
from mainswatch.evidence.recording import Recording
from mainswatch.evidence.traffic import SYN, Traffic
from tests.contract.test_detectors import assert_alike, cut, scored
from tests.formats.record import HERE
from tests.protocols.examples import EXAMPLES
from tests.support import frames as f
from tests.support import messages as m

SPLIT, STRANGER = f.T0 + 300 * SECOND, "10.0.0.66"


def polled(**options):
    script = m.Script()
    script.poll(range(480), **options)
    return script


def learned(traffic):
    return mainswatch.learn(traffic.between(traffic.start, SPLIT))


def scan(script):
    """Each scan is also made in small chunks, which must change nothing."""
    traffic = script.traffic()
    model, rest = learned(traffic), traffic.between(SPLIT, traffic.end)
    whole, pieces = model.scan(rest), model.scan(cut(rest, 37))
    assert_alike(scored(model, cut(rest, 37)), scored(model, Recording.of(rest)))
    assert [(i.summary, i.details) for i in pieces.incidents] == [(i.summary, i.details) for i in whole.incidents]
    return whole


def only(script):
    (incident,) = scan(script).incidents
    return incident


def write(script, second, address, *values, **how):
    header = {"transaction": round(second) + 20_000}
    request = (
        f.modbus(6, m.registers(address, *values), **header)
        if len(values) == 1
        else m.write_registers(address, *values, **header)
    )
    script.ask(second + 0.5, request, f.modbus(request[7], request[8:12], **header), **how)


def writing(values, address=7):
    script = polled()
    for number, second in enumerate(range(0, 480, 10)):
        write(script, second, address, *np.atleast_1d(values(number)).tolist())
    return script


@pytest.mark.parametrize(
    "name", ["S7 stop", "CIP stop among reads, routed", "BACnet restart", "MMS control", "OPC UA writes", "RTU write"]
)
def test_a_first_command_is_named_in_any_protocol(name):
    script, example = polled(), EXAMPLES[name]
    script.send(400, example.message, ports=(50_000, example.port), udp=example.udp)
    incident = only(script)
    assert (incident.severity, incident.assets[0].name) == ("high", f.HMI)
    assert example.command in incident.summary


def test_a_value_far_outside_its_range():
    script = writing(lambda n: 98 + n % 5)
    write(script, 401, 7, 104)
    write(script, 441, 7, 11_100)
    incident = only(script)
    assert f"{f.HMI} wrote 11,100 to register 7 of {f.PLC}, which normally gets 98 to 102" in incident.summary
    assert {key: incident.assets[0].details[key] for key in ("point", "value", "usual_values")} == {
        "point": 7,
        "value": 11_100,
        "usual_values": [98, 102],
    }


def words(value):
    return struct.unpack(">HH", struct.pack(">f", value))


@pytest.mark.parametrize(
    ("usual", "odd", "found"),
    [
        (lambda n: 1000 * n, 60_000, False),  # a counter
        (lambda n: (n % 7 - 3) % 2**16, 2**16 - 5, False),  # signed
        (lambda n: (n % 7 - 3) % 2**16, 30_000, True),
        (lambda n: n % 3, 2**16 - 1, False),
        (lambda n: 0, 1, False),
        (lambda n: (5, 100 + n % 3), (5, 9000), True),  # not the first of its message
        (lambda n: words(98.3 + n * 7 % 5), words(11_100), True),
        (lambda n: words(98.3 + n * 7 % 5), words(110.7), False),
    ],
)
def test_which_values_are_far(usual, odd, found):
    script = writing(usual)
    write(script, 401, 7, *np.atleast_1d(odd).tolist())
    assert len(scan(script).incidents) == found


def test_a_new_point():
    script = writing(lambda n: 100)
    write(script, 401, 8, 100)
    assert "wrote 100 to register 8" in only(script).summary


def test_a_link_that_seldom_wrote_may_write_beside_its_points_and_the_scan_says_so():
    script = polled()
    for second, address in ((100, 7), (350, 9), (400, 4000)):
        write(script, second, address, 100)
    result = scan(script)
    assert ["register 4000" in incident.summary for incident in result.incidents] == [True]
    assert any(f"beside a known one is not reported on {f.HMI}>{f.PLC}" in text for text in result.inventory.rules_off)


def test_a_link_that_kept_finding_new_points_may_find_more():
    script = polled()
    for second in range(0, 480, 20):
        write(script, second, 130 * second, 1)
    result = scan(script)
    assert not result.incidents
    assert any("kept showing new ones" in text for text in result.inventory.rules_off)


@pytest.mark.parametrize(("answer", "told"), [(b"\x0b", "keeps refusing"), (None, "stopped answering")])
def test_one_unit_behind_a_gateway_fails(answer, told):
    script = polled(units=(1, 2))
    script.poll(range(400), units=(3,))
    for second in range(400, 480):
        header = {"transaction": second, "unit": 3}
        script.ask(second + 0.1, f.modbus(3, m.registers(0, 2), **header), answer and f.modbus(0x83, answer, **header))
    incident = only(script)
    assert f"{f.PLC} (unit 3) {told}" in incident.summary
    assert incident.assets[0].name == f.PLC


def test_refusals_that_the_history_had_are_no_incident():
    script = polled()
    for second in range(0, 480, 3):
        script.ask(second + 0.5, f.modbus(3, m.registers(900, 1), second), f.modbus(0x83, b"\2", second))
    assert not scan(script).incidents


def test_wrong_addresses_are_blamed_on_who_asks():
    script = polled()
    for second in range(400, 410):
        script.ask(second + 0.5, f.modbus(3, m.registers(second, 1), second), f.modbus(0x83, b"\2", second))
    incident = only(script)
    assert (incident.pattern, incident.assets[0].name) == ("refusals", f.HMI)
    assert "illegal data address" in incident.summary


@pytest.mark.parametrize("pattern", ["unit scan", "function scan"])
def test_a_sweep_is_one_incident(pattern):
    script = polled()
    for n in range(2, 70):
        unit, function = (n, 3) if pattern == "unit scan" else (1, n + 24)
        script.ask(400.5 + n, f.modbus(function, transaction=n, unit=unit), f.modbus(function | 0x80, b"\1", n, unit))
    incident = only(script)
    assert (incident.pattern, incident.assets[0].name) == (pattern, f.HMI)


def test_an_incident_lists_every_command_with_the_most_dangerous_first():
    script, tag = polled(), m.cip(0x4D, m.symbol(b"Speed"), struct.pack("<HHh", 0xC3, 1, 5))
    several = m.multiple(tag, m.cip(0x16, b"\x20\1\x24\1"), m.CIP_STOP, m.cip(0x05, b"\x20\1\x24\1"), m.CIP_READ)
    for second, request in ((400, tag), (405, several), (410, m.cip(0x4D, b"\x20\xa1\x24\1", bytes(9)))):
        script.send(second, m.enip(request), STRANGER, ports=(50_000, 44_818))
    incident = only(script)
    listed = [(sent["command"].split(" (")[0], sent["count"]) for sent in incident.details["commands"]]
    assert listed == [
        ("CIP firmware transfer", 1),
        ("CIP reset", 1),
        ("CIP stop", 1),
        ("CIP save", 1),
        ("CIP write tag", 2),
    ]
    assert "never carried: CIP firmware transfer" in incident.summary


def test_an_impostors_familiar_write_is_named():
    script = writing(lambda n: 100)
    write(script, 403, 7, 100, macs=("02:06:06:06:06:06", None))
    assert "Commands sent: Modbus write single register" in only(script).summary


@pytest.mark.parametrize("dialled_out", [False, True])
def test_who_asks_is_the_actor_of_a_flood_of_answers(dialled_out):
    script, ports = m.Script(), (2404, 50_000) if dialled_out else (50_000, 2404)
    for second in [*range(480), *np.arange(400.5, 405, 0.2)]:
        script.send(second, m.asdu(100, 6, (0, b"\x14")), ports=ports)
        for n in range(8):
            script.send(second + 0.01 * (n + 1), m.asdu(1, 20, (n, b"\1")), f.PLC, f.HMI, ports[::-1])
    incident = only(script)
    assert (incident.pattern, incident.assets[0].name) == ("flood", f.HMI)
    assert incident.summary.startswith(f"{f.HMI} made {f.PLC} answer")


def test_a_station_that_dials_out_again_from_another_port_is_nothing_new():
    script = m.Script()
    for second in range(480):
        ports = (2404, 50_000 + second // 350)
        script.send(second, m.asdu(100, 6, (0, b"\x14")), ports=ports)
        script.send(second + 0.01, m.asdu(1, 20, (1, b"\1")), f.PLC, f.HMI, ports[::-1])
    assert not scan(script).incidents


def test_a_station_that_floods_unasked_is_the_actor():
    script = polled()
    for second in np.arange(400, 405, 0.01):
        script.send(second, m.dnp3_answer(b"", 130), f.PLC, f.HMI, (20_000, 50_000))
        script.send(second + 0.002, f.dnp3(0, b""), ports=(50_000, 20_000))
    flood = [i for i in scan(script).incidents if "flood" in i.details["patterns"]]
    assert [incident.assets[0].name for incident in flood] == [f.PLC]


@pytest.mark.parametrize(("port", "found"), [(80, False), (102, True), (9600, True)])
def test_a_stranger_on_a_control_port_is_reported_though_the_server_kept_gaining_clients(port, found):
    script = polled()
    for number, second in enumerate([*range(20, 300, 40), 400]):
        client, body = f"10.0.0.{40 + number}", f.tcp(b"", (50_000, port))
        script.add(
            second, f.ethernet(0x0800, f.ipv4(6, body[:13] + bytes([SYN]) + body[14:], client), m.mac_of(client))
        )
    assert len(scan(script).incidents) == found


def publishing(numbers):
    script = m.Script()
    for second in range(480):
        script.add(second, m.goose(*numbers(second)))
    return script


@pytest.mark.parametrize("forged", [(9999, 0), (6, 0), (1, 5), (5, 900)])
def test_a_forged_goose_frame(forged):
    script = publishing(lambda second: (5 if forged[0] > 1 else 5000, second))
    script.add(400.4, m.goose(*forged))
    incident = only(script)
    assert (incident.pattern, incident.assets[0].name) == ("forged message", f.HMI_MAC)


@pytest.mark.parametrize(
    "later", [lambda n: (6 + n // 20, n % 20), lambda n: (1, n), lambda n: (5, n + 430), lambda n: (8, n + 3)]
)
def test_events_restarts_and_lost_frames_are_no_forgery(later):
    assert not scan(publishing(lambda second: (5, second) if second < 400 else later(second - 400))).incidents


def copied(script, since, until, delay, change=lambda frame: frame):
    for time, frame in list(script.frames):
        if since <= (second := (time - f.T0) / SECOND) < until:
            script.add(second + delay, change(frame))
    return script


def test_a_mirror_that_starts_doubling_is_no_attack():
    assert not scan(copied(polled(units=range(1, 21)), 400, 480, 0.0001)).incidents


def forwarded_by(mac):
    return lambda frame: frame[:6] + f.mac(mac) + frame[12:22] + bytes([frame[22] - 1]) + frame[23:]


def test_a_routed_copy_is_no_attack_even_across_the_edge_of_a_window():
    assert not scan(copied(polled(), 400, 405, 0.98, forwarded_by("02:09:09:09:09:09"))).incidents


def test_a_stranger_who_is_handed_packets_and_routes_them_on_is_a_man_in_the_middle():
    script, mac = polled(), "02:09:09:09:09:09"
    script.send(400.5, f.modbus(3, m.registers(0, 2)), macs=(None, mac))
    script.add(400.501, forwarded_by(mac)(script.frames[-1][1]))
    assert only(script).pattern == "man in the middle"


@pytest.mark.parametrize(
    ("address", "server", "expected"),
    [
        ("10.0.0.150", "10.0.0.9", ("new host", "low")),
        ("10.0.0.150", STRANGER, ("man in the middle", "high")),
        (f.PLC, "10.0.0.9", ("man in the middle", "high")),
    ],
)
def test_a_lease_excuses_a_new_hardware_address_only_from_a_known_server_and_for_no_control_device(
    address, server, expected
):
    script, laptop, everyone = polled(), "02:02:02:02:02:02", {"target": "255.255.255.255", "udp": True}
    script.send(10, m.dhcp_ack("10.0.0.150", m.mac_of("10.0.0.150")), "10.0.0.9", ports=(67, 68), **everyone)
    script.send(11, bytes(48), "10.0.0.150", "10.0.0.9", (123, 123), udp=True)
    script.send(400, m.dhcp_ack(address, laptop), server, ports=(67, 68), **everyone)
    script.send(402, bytes(48), address, "10.0.0.9", (123, 123), udp=True, macs=(laptop, None))
    incident = only(script)
    assert (incident.pattern, incident.severity) == expected


@pytest.mark.parametrize("length", [60, 900])
def test_a_whole_network_that_stops_within_a_capture_is_a_silence(length):
    script = m.Script()
    script.poll([*range(400), *range(400 + length, 420 + length)])
    incident = only(script)
    assert incident.pattern == "silence"
    assert (to_nanos(incident.raised, "UTC") - f.T0) // SECOND == 412


@pytest.mark.parametrize("period", [100, 900])
def test_a_network_that_is_polled_seldom_is_not_down_between_polls(period):
    script = m.Script()
    script.poll(range(0, 40 * period, period))
    traffic = script.traffic()
    middle = traffic.start + 20 * period * SECOND
    result = mainswatch.learn(traffic.between(traffic.start, middle)).scan(traffic.between(middle, traffic.end))
    assert not result.incidents
    assert any("a stop of all traffic for less than" in text for text in result.inventory.rules_off)


def test_the_time_between_two_files_is_no_silence(tmp_path):
    for name, seconds in (("a", range(300)), ("b", range(300, 400)), ("c", range(440, 480))):
        (script := m.Script()).poll(seconds)
        (tmp_path / f"{name}.pcap").write_bytes(script.pcap())
    assert not mainswatch.learn(tmp_path / "a.pcap").scan([tmp_path / "b.pcap", tmp_path / "c.pcap"]).incidents


def test_a_model_of_format_1_does_not_take_newly_decoded_protocols_for_new_commands():
    old = mainswatch.load(HERE / "models-1" / "conversations.model").model_state.learned.norms.allow_list
    script = polled()
    for second in range(480):
        script.send(second + 0.5, EXAMPLES["S7 writes"].message, ports=(50_000, 102))
    traffic = script.traffic()
    packets = traffic.packets.copy()
    for column in ("control", "function", "other_function", "action", "role"):
        packets[column][packets["target_port"] == 102] = 0
    model_state = learned(Traffic(packets, traffic.start, traffic.end)).model_state
    norms = model_state.learned.norms
    norms = replace(norms, allow_list=replace(norms.allow_list, protocols=old.protocols, detailed=old.detailed))
    model = mainswatch.Model(replace(model_state, learned=replace(model_state.learned, norms=norms)))
    result = model.scan(traffic.between(SPLIT, traffic.end))
    assert not result.incidents
    assert "Learn it again" in result.inventory.rules_off[0]


def scan_after(path, seconds=None):
    traffic = mainswatch.read(path)
    split = traffic.start + seconds * SECOND if seconds else (traffic.start + traffic.end) // 2
    return mainswatch.learn(traffic.between(traffic.start, split)).scan(traffic.between(split, traffic.end))


@pytest.mark.parametrize(
    ("name", "command"), [("RemoteModeChangeAttempt", "stop"), ("FirmwareChange", "firmware transfer")]
)
def test_real_commands_are_named(data, name, command):
    (incident,) = scan_after(data / "protocols" / "cip" / f"EIP-{name}.pcap", 20).incidents
    assert (incident.pattern, incident.assets[0].name) == ("unusual command", "192.168.10.105")
    assert f"never carried: CIP {command}" in incident.summary


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("s7/s7comm_clean.pcap", []),
        ("s7/wincc_s400_production.pcapng", []),
        ("cip/cip_only.pcap", [("silence", "medium")]),
    ],
)
def test_the_second_halves_of_real_normal_captures(data, name, expected):
    assert [(found.pattern, found.severity) for found in scan_after(data / "protocols" / name).incidents] == expected
