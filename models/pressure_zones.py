"""Pressure zones: the parts of a network that pumps, pressure valves and shut links divide it into."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from models.arrays import Mask
from models.epanet.codes import LinkKind, LinkValue, NodeKind
from models.graph import parts
from models.network import Network

_DIVIDING = (LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)


@dataclass(frozen=True)
class PressureZone:
    nodes: Mask
    valves: tuple[int, ...]  # the pressure-reducing ones that feed it
    pumps: tuple[int, ...]
    reservoirs: tuple[int, ...]
    has_tank: bool


def joining_links(network: Network) -> Mask:
    """Marks the links that lie within a pressure zone."""
    with network.open() as project:
        is_open: Mask = project.links(LinkValue.INITIAL_STATUS) > 0
    return is_open & ~np.isin(network.link_kinds, _DIVIDING)


class PressureZones:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._part = parts(network, joining_links(network))

    def around(self, nodes: Iterable[int]) -> PressureZone:
        """The zone that holds these nodes, or all of those that do."""
        network = self._network
        inside = np.isin(self._part, self._part[list(nodes)])
        enters = inside[network.end] & ~inside[network.start]

        def indexes(mask: Mask) -> tuple[int, ...]:
            return tuple(np.flatnonzero(mask).tolist())

        return PressureZone(
            nodes=inside,
            valves=indexes(enters & (network.link_kinds == LinkKind.PRV)),
            pumps=indexes(enters & (network.link_kinds == LinkKind.PUMP)),
            reservoirs=indexes(inside & (network.node_kinds == NodeKind.RESERVOIR)),
            has_tank=bool((inside & (network.node_kinds == NodeKind.TANK)).any()),
        )
