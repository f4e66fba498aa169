"""Districts: the parts into which flow meters and shut links divide a network."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Indexes, Mask
from models.epanet.codes import LinkKind, LinkValue
from models.epanet.controls import Controls
from models.errors import InputError
from models.graph import parts
from models.network import Network

_WHOLE_NETWORK = "network"  # the name of the only district
_MOST_METERS_IN_NAME = 3

Meters = tuple[tuple[int, int], ...]  # each link, with 1 if its flow is positive into the district and else -1


@dataclass(frozen=True, eq=False)
class Districts:
    of_node: Indexes  # of reservoirs and tanks too, which may have a district to themselves
    names: tuple[str, ...]
    default_names: tuple[str, ...]  # from the file and the meters alone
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
        names = _names(network, of_node, meters)
        return cls(of_node=of_node, names=names, default_names=names, meters=meters)

    def named(self, network: Network, nodes: Mapping[str, str]) -> "Districts":
        """Gives each name of `nodes` to the district that holds its node. Raises InputError if they do not fit."""
        given: dict[int, str] = {}
        for name, node in nodes.items():
            if (first := given.setdefault(int(self.of_node[network.node(node)]), name)) != name:
                problem = f'"{first}" and "{name}" are one district, since no flow meter or shut link separates them'
                raise InputError(problem, cure="Keep one name, or give the meter between them under [model.flows].")
        own = [f"{name} ({number + 1})" if name in nodes else name for number, name in enumerate(self.names)]
        return replace(self, names=tuple(given.get(number, name) for number, name in enumerate(own)))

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
