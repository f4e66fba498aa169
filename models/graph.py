"""The network as a graph: its connected parts, and distances along its links."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from models.arrays import Floats, Indexes, Mask
from models.epanet.topology import connected_parts
from models.network import Network

_DEVICE_LENGTH = 1.0  # m that a pump or a valve counts for
_SHORTEST_PIPE = 0.01  # m; a sparse graph cannot hold an edge of length zero


class Nearest(NamedTuple):
    """For each node, the nearest of some centres."""

    centre: Indexes  # negative where none can be reached
    distance: Floats  # m


def parts(network: Network, joins: Mask) -> Indexes:
    """Gives each node a number, which it shares with all that the links of `joins` connect it to."""
    return connected_parts(network.start[joins], network.end[joins], len(network.node_ids))


class PipeGraph:
    """Distances are in metres along the shortest way, and infinite where there is no way."""

    def __init__(self, network: Network, links: Mask | None = None) -> None:
        """Only `links` may be walked along. By default, all may."""
        self._network = network
        self.length: Floats = np.where(network.is_pipe, np.maximum(network.length, _SHORTEST_PIPE), _DEVICE_LENGTH)
        walked = np.arange(len(self.length)) if links is None else np.flatnonzero(links)
        shortest_first = walked[np.argsort(self.length[walked])]
        ends = np.sort([network.start[shortest_first], network.end[shortest_first]], axis=0)
        # A sparse array would add up the lengths of parallel links, so only the shortest of them is kept.
        ends, first = np.unique(ends, axis=1, return_index=True)
        size = len(network.node_ids)
        self._graph = csr_array((self.length[shortest_first[first]], tuple(ends.astype(np.int32))), (size, size))

    def from_node(self, node: int) -> Floats:
        return np.asarray(dijkstra(self._graph, directed=False, indices=node))

    def from_nodes(self, nodes: Indexes) -> Floats:
        """Gives a row for each of `nodes`."""
        return np.asarray(dijkstra(self._graph, directed=False, indices=nodes))

    def from_link(self, link: int, limit: float = np.inf) -> Floats:
        """Measures from the middle of `link` to the middle of every link. Beyond `limit` it may be infinite."""
        network = self._network
        ends = [network.start[link], network.end[link]]
        to_node = dijkstra(self._graph, directed=False, indices=ends, limit=limit, min_only=True)
        between_ends = np.minimum(to_node[network.start], to_node[network.end])
        distance: Floats = between_ends + (self.length + self.length[link]) / 2
        distance[link] = 0.0
        return distance

    def nearest(self, centres: Sequence[int] | Indexes) -> Nearest:
        distance, _, centre = dijkstra(
            self._graph, directed=False, indices=centres, return_predecessors=True, min_only=True
        )
        return Nearest(np.asarray(centre, np.intp), np.asarray(distance))

    def spread(self, candidates: Indexes, count: int) -> tuple[list[int], Floats]:
        """Picks the first candidate, and then each time the one that is farthest from all those picked.

        Returns them, with a row of distances for each.
        """
        centres = [int(candidates[0])]
        distances = [self.from_node(centres[0])]
        nearest = distances[0]
        while len(centres) < count:
            centres.append(int(candidates[nearest[candidates].argmax()]))
            distances.append(self.from_node(centres[-1]))
            nearest = np.minimum(nearest, distances[-1])
        return centres, np.array(distances)
