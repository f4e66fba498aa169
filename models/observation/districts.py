"""Districts: the parts into which flow meters and shut links divide a network."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from models.arrays import Indexes, Mask
from models.epanet.codes import LinkKind, LinkValue
from models.epanet.controls import Controls
from models.network import Network
from models.pressure_zones import parts

_WHOLE_NETWORK = "network"  # the name of the only district
_MOST_METERS_IN_NAME = 3

Meters = tuple[tuple[int, int], ...]  # each link, with 1 if its flow is positive into the district and else -1


@dataclass(frozen=True, eq=False)
class Districts:
    of_node: Indexes  # of reservoirs and tanks too, which may have a district to themselves
    names: tuple[str, ...]
    meters: tuple[Meters, ...]

    @classmethod
    def of(cls, network: Network, metered_links: Iterable[int]) -> "Districts":
        """A meter inside a loop divides nothing, and is on no district's border."""
        metered = sorted(set(metered_links))
        joins = ~_always_shut(network)
        joins[metered] = False
        of_node = parts(network, joins)
        borders: list[list[tuple[int, int]]] = [[] for _ in range(of_node.max() + 1)]
        for link in metered:
            upstream, downstream = of_node[network.start[link]], of_node[network.end[link]]
            if upstream != downstream:
                borders[upstream].append((link, -1))
                borders[downstream].append((link, 1))
        meters = tuple(map(tuple, borders))
        return cls(of_node=of_node, names=_names(network, of_node, meters), meters=meters)

    def __len__(self) -> int:
        return len(self.names)


def _always_shut(network: Network) -> Mask:
    with network.open() as project:
        is_shut: Mask = (project.links(LinkValue.INITIAL_STATUS) == 0) & (network.link_kinds != LinkKind.PUMP)
        controls = Controls(project)
        is_shut[list(controls.switched_links)] = False
    return is_shut


def _names(network: Network, of_node: Indexes, meters: tuple[Meters, ...]) -> tuple[str, ...]:
    """The tag that most of its nodes have, or else the meters that feed it, or else its first node."""
    if len(meters) == 1:
        return (_WHOLE_NETWORK,)
    names: list[str] = []
    for district, border in enumerate(meters):
        nodes = np.flatnonzero(of_node == district).tolist()
        tag, tagged = Counter(network.node_tags[node] for node in nodes).most_common(1)[0]
        inlets = [network.link_ids[link] for link, sign in border if sign > 0]
        first_node = network.node_ids[nodes[0]]
        choices = [tag if 2 * tagged > len(nodes) else "", " + ".join(inlets[:_MOST_METERS_IN_NAME]), first_node]
        unused = (name for name in choices if name and name not in names)
        names.append(next(unused, f"{first_node} ({district + 1})"))
    return tuple(names)
