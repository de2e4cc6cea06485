"""The tanks and junctions that water reaches from an incident's suspects."""

from dataclasses import dataclass, replace

from mainswatch.evidence.incident import FEED_PATTERNS, Incident
from mainswatch.evidence.scan import Scan
from mainswatch.evidence.wording import counted, listed
from mainswatch.incidents.events import principals_of
from mainswatch.incidents.layout import SiteLayout
from mainswatch.read.epanet import Element, WaterNetwork

MOST_LISTED = 1000
"""Of the junctions, the nearest are listed."""


@dataclass(frozen=True)
class Downstream:
    network: WaterNetwork
    layout: SiteLayout = SiteLayout()  # noqa: RUF009
    zone: str = ""

    def added_to_scan(self, scan: Scan) -> Scan:
        return replace(scan, incidents=tuple(self.added_to(found, scan.kind == "process") for found in scan.incidents))

    def added_to(self, incident: Incident, by_name: bool) -> Incident:
        """With `details.downstream`. Unless suspects are placed `by_name`, as tags are, they need a `map_id`."""
        names = [suspect.name for suspect in principals_of(incident) if incident.pattern not in FEED_PATTERNS]
        wanted = [self.layout.about(self.zone, name).map_id or (name if by_name else None) for name in names]
        if not (starts := list(dict.fromkeys(filter(None, map(self.network.find, filter(None, wanted)))))):
            return incident
        reached, model = self._reached(starts), self.network.model
        tanks, junctions = (
            [name for name in reached if model.get_node(name).node_type == kind] for kind in ("Tank", "Junction")
        )
        found = [f"{'tanks' if tanks[1:] else 'tank'} {listed(tanks, 12)}"] if tanks else ["no tank"]
        found.append(
            counted(len(junctions), "junction") + (f" (the nearest: {', '.join(junctions[:3])})" if junctions else "")
        )
        text = f"From {listed([start.id for start in starts])}, water reaches {', and '.join(found)}."
        if not self.network.flows.simulated:
            text += f" EPANET could not simulate {self.network.name}, so every pipe counts as flowing both ways."
        facts = {"tanks": tanks, "junctions": junctions[:MOST_LISTED], "junction_count": len(junctions)}
        return replace(incident, details={**incident.details, "downstream": text, "downstream_nodes": facts})

    def _reached(self, starts: list[Element]) -> list[str]:
        """Nearest first. A reservoir takes up whatever flows into it."""
        import networkx

        ways, sources = self.network.flows.ways, set(self.network.model.reservoir_name_list)
        graph = networkx.DiGraph(way for own in ways.values() for way in own if way[1] not in sources)
        nodes = [start.id for start in starts if start.kind == "node"]
        outlets = [end for start in starts if start.kind == "link" for _, end in ways[start.id] if end not in sources]
        graph.add_nodes_from([*nodes, *outlets])
        fed = {name for layer in networkx.bfs_layers(graph, outlets) for name in layer}
        layers = networkx.bfs_layers(graph, [*nodes, *outlets])
        return [name for layer in layers for name in sorted(layer) if name in fed or name not in nodes]
