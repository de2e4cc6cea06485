"""Findings as sentences, with the facts and the Wireshark filter behind each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mainswatch.detect.network.blame import pair_filter
from mainswatch.detect.network.conversations.allow_list import Fact
from mainswatch.detect.network.conversations.command_words import (
    command_details,
    command_filter,
    control_sentence,
    point_details,
    service_of,
    written,
)
from mainswatch.detect.network.conversations.norms import TrafficNorms
from mainswatch.detect.network.conversations.rules import GRADES, REFUSALS, Rule
from mainswatch.detect.network.counting import find, key_of
from mainswatch.detect.network.windows import Windows
from mainswatch.evidence.clock import SECOND, describe_duration
from mainswatch.evidence.control import REQUEST
from mainswatch.evidence.hosts import NO_HOST, all_of, any_of, host_filter, mac_name
from mainswatch.evidence.incident import Reason
from mainswatch.evidence.traffic import ARP, Points, point_text
from mainswatch.evidence.wording import counted, number

_RECEIVED = {
    "flood": "a flood",
    "replay": "replayed packets",
    "port scan": "a port scan",
    "unit scan": "a scan of units",
    "function scan": "a scan of functions",
    "new host": "unfamiliar traffic",
    "new link": "unfamiliar traffic",
    "new service": "traffic for an unfamiliar service",
    "man in the middle": "packets from an impostor",
    "forged message": "GOOSE frames that were out of order",
    "refusals": "refusals",
}
"""What the other end of a link got, by pattern."""
Details = dict[str, Any]


class Wording:
    """Puts the findings of one batch of windows into words."""

    def __init__(self, windows: Windows, norms: TrafficNorms, numbers_before: Mapping[int, list[int]]) -> None:
        self._windows, self._norms, self._numbers_before = windows, norms, numbers_before
        self.name = norms.links.directory(windows.traffic).name

    def tell(self, finding: Any) -> Reason:
        rule, windows = Rule(finding["rule"]), self._windows
        source, target = self.name(finding["source"]), self.name(finding["target"])
        packet = None if rule == Rule.SILENCE else windows.traffic.packets[finding["row"]]
        details: Details = {"filter": pair_filter(source, target, packet is not None and packet["ethertype"] == ARP)}
        if finding["target"] != NO_HOST:
            details |= {"source": source, "destination": target}
        if packet is None:
            text = f"{source} sent nothing to {target} for {describe_duration(finding['total'] * windows.step)}"
            usual = self._usual(finding)
            return Reason(
                f"{text}; it normally sends {usual} packet{'s' * (usual != '1')} a second", "silence", details
            )
        span = describe_duration((windows.numbers[finding["window"]] - finding["onset"] + 1) * windows.step)
        if packet["role"] == REQUEST and packet["control"] and GRADES[rule].pattern != "silence":
            details |= command_details(packet)
        if rule in (Rule.NEW_COMMAND, Rule.NEW_POINT, Rule.NEW_VALUE):
            text = self._command(finding, packet, details)
        elif rule in (Rule.UNITS, Rule.FUNCTIONS, Rule.SILENT_UNIT, *REFUSALS):
            text = control_sentence(rule, packet, source, target, int(finding["total"]), span)
            details |= {} if rule == Rule.FUNCTIONS else {"unit": int(packet["unit"])}
        elif rule in (Rule.HOSTS, Rule.CROWD, Rule.BYSTANDER, Rule.LEASE):
            text, details = self._of_one_host(finding, packet, span)
        elif rule == Rule.NEW_ADDRESS:
            text, details["filter"] = self._impostor(finding, packet)
        else:
            text = self._of_a_link(finding, packet, span)
        return Reason(text, GRADES[rule].pattern, details)

    def retell(self, finding: Any, reason: Reason, asset: str) -> Reason:
        """The same from the side of one asset. The host that acted gets the whole sentence."""
        actor, rule = self.name(finding["actor"]), finding["rule"]
        received = _RECEIVED.get(reason.pattern or "", reason.details.get("command", "commands"))
        if asset == actor or finding["actor"] == NO_HOST:
            return reason
        if reason.pattern == "silence":
            text = "Fell silent" if ">" in asset else f"The other end of a silent link with {actor}"
        elif ">" in asset:
            text = f"Carried {received}"
        elif rule in REFUSALS and finding["actor"] != finding["source"]:
            text = f"Refused requests from {actor}"
        else:
            text = f"Impersonated by {actor}" if rule == Rule.NEW_ADDRESS else f"Received {received} from {actor}"
        return replace(reason, text=text)

    def _usual(self, finding: Any) -> str:
        """What the link sent each second in the history."""
        link = find(self._norms.links.keys, key_of(np.array([finding["source"]]), int(finding["target"])))[0]
        return number(self._norms.usual[int(finding["rule"] == Rule.COMMANDS), link] * SECOND / self._windows.step)

    def _of_a_link(self, finding: Any, packet: Any, span: str) -> str:
        source, target, total = self.name(finding["source"]), self.name(finding["target"]), int(finding["total"])
        known = self._norms.allow_list.knows(key_of(np.array([finding["source"]]), Fact.HOST))[0]
        match rule := Rule(finding["rule"]):
            case Rule.PACKETS | Rule.COMMANDS:
                things, usual = counted(total, "packet" if rule == Rule.PACKETS else "command"), self._usual(finding)
                usual = "none" if usual == "0" else f"{usual} a second"
                if finding["actor"] == finding["source"]:
                    text = f"{source} sent {things} to {target} in {span}; it normally sends {usual}"
                else:
                    text = f"{target} made {source} answer with {things} in {span}; it normally gets {usual}"
            case Rule.REPEATS:
                text = f"Packets that {source} had sent to {target} earlier were sent again, byte for byte"
            case Rule.SEQUENCE:
                text = self._forgery(int(finding["point"]), source)
            case Rule.PORTS:
                text = f"{source} tried {counted(total, 'unfamiliar port')} on {target} in {span}"
            case Rule.UNANSWERED:
                text = f"{source} stopped answering {target}"
            case Rule.NEW_HOST:
                who = f"{source} spoke to a new host, {target}" if known else f"A new host, {source}, spoke to {target}"
                text = f"{who} ({service_of(packet)})"
            case Rule.NEW_LINK:
                text = f"{source} spoke to {target} ({service_of(packet)}); the two have never talked before"
            case _:
                text = f"{source} used a service of {target} that it has never used before ({service_of(packet)})"
        return text

    def _of_one_host(self, finding: Any, packet: Any, span: str) -> tuple[str, Details]:
        source, rule = self.name(finding["source"]), finding["rule"]
        if rule == Rule.CROWD:
            return self._crowd(finding, packet, span)
        if rule == Rule.HOSTS:
            text = f"{source} probed {counted(int(finding['total']), 'address', 'addresses')} in {span}"
        elif rule == Rule.LEASE:
            text = (
                f"A new device, {mac_name(packet['claimed_mac'] or packet['source_mac'])}, was given {source} by DHCP"
            )
        else:
            text = f"A new host, {source}, appeared on the network ({service_of(packet)})"
        return text, {"filter": host_filter(source), "source": source}

    def _command(self, finding: Any, packet: Any, details: Details) -> str:
        """This adds to `details`."""
        source, target, points = details["source"], details["destination"], self._points_of(finding, packet)
        details["filter"] = all_of([details["filter"], command_filter(packet)])
        details |= point_details(points[0]) if len(points) else {}
        if finding["rule"] == Rule.NEW_COMMAND:
            text = f"{source} sent {target} a command that this link has never carried: {details['command']}"
            return f"{text}, which {written(points[0])}" if len(points) else text
        text = f"{source} {written(points[0])} of {target}"
        if finding["rule"] == Rule.NEW_POINT:
            return f"{text}, which it has never written before"
        low, high = details["usual_values"] = list(self._norms.writes.range_of(points))
        return f"{text}, which normally gets {' to '.join(dict.fromkeys(f'{end:,.7g}' for end in (low, high)))}"

    def _points_of(self, finding: Any, packet: Any) -> Points:
        """The one that shows a finding, or else the first of its packet's gravest command, if it has any."""
        points = self._windows.traffic.points
        if finding["point"] >= 0:
            return points[finding["point"] :][:1]
        points = points[slice(*np.searchsorted(points["time"], [packet["time"], packet["time"] + 1]))]
        same = [points[column] == packet[column] for column in ("source", "target", "function", "role")]
        return points[np.all([*same, points["table"] > 0], axis=0)][:1]

    def _forgery(self, row: int, source: str) -> str:
        state, sequence = self._windows.traffic.points[row : row + 2]
        before = "stNum {:,}, sqNum {:,}".format(*self._numbers_before[row])
        return (
            f"GOOSE frames from {source} are out of order, as when one is forged: {point_text(state)} went from "
            f"{before} to stNum {state['value']:,.0f}, sqNum {sequence['value']:,.0f}"
        )

    def _crowd(self, finding: Any, packet: Any, span: str) -> tuple[str, dict[str, Any]]:
        victim = self.name(finding["other"])
        text = f"{victim} was flooded from about {finding['total']:,} unknown addresses in {span}"
        shown = [host_filter(victim, "dst")]
        if finding["actor"] != NO_HOST:
            text += f", through the hardware address {mac_name(packet['source_mac'])}"
            shown.append(f"eth.src == {mac_name(packet['source_mac'])}")
        return text, {"filter": all_of(shown), "destination": victim}

    def _impostor(self, finding: Any, packet: Any) -> tuple[str, str]:
        mac = mac_name(packet["claimed_mac"] or packet["source_mac"])
        actor, victim = self.name(finding["actor"]), self.name(finding["other"])
        who = f"The device {mac}" if actor == mac else f"{actor} ({mac})"
        how = "claimed by ARP to be" if packet["ethertype"] == ARP else "sent packets as"
        shown = any_of([f"eth.addr == {mac}", f"arp.src.hw_mac == {mac}"])
        return f"{who} {how} {victim}, which has another hardware address", shown
