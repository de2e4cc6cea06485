"""An EPANET network as a drawing, and where on it an asset stands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mainswatch.errors import InputError
from mainswatch.read.epanet import Element, WaterNetwork, read_water_network

SIZE = 1000
"""The longer side of the drawing."""
MOST_STROKES = 40_000

Point = tuple[int, int]


@dataclass(frozen=True)
class NetworkMap:
    name: str
    width: int
    height: int
    pipes: str
    """An SVG path."""
    tanks: tuple[Point, ...]
    places: Mapping[Element, Point]
    network: WaterNetwork

    def find(self, asset: str) -> tuple[str, Point] | None:
        """The id of the asset's element, and where it is."""
        element = self.network.find(asset)
        return (element.id, self.places[element]) if element else None


def read_map(path: Path) -> NetworkMap:
    network = (read := read_water_network(path)).model
    nodes = [node for _, node in network.nodes()]
    corners = np.array([node.coordinates for node in nodes], np.float64).reshape(-1, 2)
    if not len(corners) or not np.isfinite(corners).all() or not (reach := np.ptp(corners, axis=0)).any():
        raise InputError(f"{path}: there are no coordinates to draw. Export it from EPANET with its [COORDINATES].")
    scale, (left, top) = SIZE / reach.max(), (corners[:, 0].min(), corners[:, 1].max())

    def point(place: Sequence[float]) -> Point:
        return round((place[0] - left) * scale), round((top - place[1]) * scale)

    strokes: dict[str, int] = {}
    places = {}
    for name, link in network.links():
        line = [point(place) for place in (link.start_node.coordinates, *link.vertices, link.end_node.coordinates)]
        strokes["M" + "L".join(f"{x} {y}" for x, y in dict.fromkeys(line))] = int(np.ptp(line, axis=0).sum())
        (x, y), (next_x, next_y) = line[len(line) // 2 - 1 :][:2]
        places[Element(name, "link")] = (x + next_x) // 2, (y + next_y) // 2
    spots = {node.name: point(node.coordinates) for node in nodes}
    return NetworkMap(
        name=path.name,
        width=round(reach[0] * scale),
        height=round(reach[1] * scale),
        pipes="".join(sorted(strokes, key=lambda stroke: -strokes[stroke])[:MOST_STROKES]),
        tanks=tuple(spots[name] for name in (*network.tank_name_list, *network.reservoir_name_list)),
        places=places | {Element(name, "node"): spot for name, spot in spots.items()},
        network=read,
    )
