"""The rules that a history turns off, in sentences."""

from collections.abc import Iterator

import numpy as np

from mainswatch.detect.network.conversations.learning import MATURE
from mainswatch.detect.network.conversations.norms import TrafficNorms
from mainswatch.detect.network.counting import among, key_of
from mainswatch.detect.network.links import link_name
from mainswatch.detect.network.windows import WindowCutter
from mainswatch.evidence.arrays import Ints
from mainswatch.evidence.clock import MINUTE, describe_duration
from mainswatch.evidence.wording import counted, listed


def rules_off(norms: TrafficNorms, cutter: WindowCutter) -> Iterator[str]:
    allow_list, writes = norms.allow_list, norms.writes
    if not allow_list.detailed:
        yield (
            "This model knows only the function codes of Modbus/TCP, DNP3 and IEC 104. Learn it again to have other "
            "protocols, points, values and refusals judged."
        )
    if not allow_list.mature:
        yield (
            f"The history is shorter than {describe_duration(MATURE)}. So a new host that only does housekeeping, such "
            "as ARP, is not reported, and nor is a new kind of poll."
        )
    if not norms.patience.any():
        yield "No link was regular enough in the history to be missed, so no silence is reported."
    elif (outage := cutter.outage * cutter.step) > MINUTE:
        yield (
            f"The whole network was often quiet in the history, so a stop of all traffic for less than "
            f"{describe_duration(outage)} may go unreported."
        )
    if names := _link_names(norms, writes.growing_links):
        yield f"A write to a new point is not reported on {names}, where the history kept showing new ones."
    if names := _link_names(norms, writes.unsettled_links):
        yield f"A write to a new point beside a known one is not reported on {names}, where the history had few writes."
    if len(norms.disorderly):
        yield (
            f"The numbers of {counted(len(norms.disorderly), 'GOOSE control block')} were out of order in the history, "
            "so a forged frame is not reported there."
        )


def _link_names(norms: TrafficNorms, keys: Ints) -> str:
    links, name = norms.links, norms.links.directory().name
    each = [among(keys, key_of(links.sources, links.targets, number)) for number in norms.allow_list.protocols]
    ends = np.column_stack([links.sources, links.targets])[np.any(each, axis=0)].tolist()
    return listed(sorted(link_name(name(one), name(two)) for one, two in ends), 3) if ends else ""
