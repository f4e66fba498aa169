"""The network's equations linearised at a solution of EPANET's, and the sensitivities that follow.

With incidence `A` and link conductances `G = dq/d(dh)`, `K = Aᵀ G A`. A flow `p` pushed through the links at fixed
heads moves the heads by `-K⁻¹ Aᵀ p`. One factorisation, and one solve for each sensor, give that sensor's
derivatives against every link, demand and fixed head.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from models.arrays import Floats, Indexes
from models.elements.devices import Devices
from models.elements.laws import PipeLaws
from models.epanet.codes import LinkKind, NodeValue, Option
from models.epanet.project import Project
from models.hydraulics import Solution
from models.network import Network

_CLOSED, _MOST_OPEN = 1e-9, 1e5  # m²/s of conductance
_REGULATING = 2  # a valve's status
_MOST_DENSE = 100  # unknowns; up to here a sparse factorisation costs more than it saves
_NONE = np.zeros(0, np.intp)


class Slopes(NamedTuple):
    """The derivatives of each link's flow: by its head loss, and at fixed heads by its diameter and roughness."""

    conductance: Floats
    by_diameter: Floats
    by_roughness: Floats


class Sensitivity(NamedTuple):
    """A column for each sensor: the heads first, and then the flows."""

    by_push: Floats  # a row for each link
    by_demand: Floats  # for each junction
    by_head: Floats  # for each reservoir and tank


class Linearised:
    def __init__(self, network: Network, project: Project) -> None:
        self.network, self.junctions = network, int(network.is_junction.sum())
        self.laws, self._devices = PipeLaws(network, project), Devices(network, project)
        self._pipes = np.flatnonzero(network.is_pipe)
        self._emitters = project.nodes(NodeValue.EMITTER)[: self.junctions]
        self._emitter_exponent = project.option(Option.EMITTER_EXPONENT)

    def slopes(self, solution: Solution, diameters: Floats | None = None, roughness: Floats | None = None) -> Slopes:
        """`diameters` and `roughness` are by link, where they are not the file's."""
        network, pipes = self.network, self._pipes
        diameters = network.diameter if diameters is None else diameters
        loss = self.laws.loss(
            pipes, diameters[pipes], solution.flow[pipes], None if roughness is None else roughness[pipes]
        )
        gradient, (by_diameter, by_roughness) = self._devices.gradients(solution), np.zeros((2, len(solution.flow)))
        gradient[pipes], by_diameter[pipes], by_roughness[pipes] = loss.by_flow, loss.by_diameter, loss.by_roughness
        conductance = np.maximum(1 / np.maximum(gradient, 1 / _MOST_OPEN), _CLOSED)
        holds_flow = (solution.status == _REGULATING) & (network.link_kinds == LinkKind.FCV)
        conductance[(solution.status == 0) | holds_flow] = _CLOSED
        return Slopes(conductance, -by_diameter * conductance, -by_roughness * conductance)

    def at(self, solution: Solution, conductance: Floats) -> "Response":
        pressure = np.maximum(solution.head - self.network.elevation, 1e-3)[: self.junctions]
        outflow_slopes = self._emitter_exponent * self._emitters * pressure ** (self._emitter_exponent - 1)
        kinds = self.network.link_kinds
        holding = (solution.status == _REGULATING) & (kinds >= LinkKind.PRV) & (kinds <= LinkKind.PBV)
        return Response(self.network, conductance * ~holding, outflow_slopes, np.flatnonzero(holding))


class Response:
    """K, factorised. A valve that holds a pressure adds its flow as an unknown, and that pressure as an equation."""

    def __init__(self, network: Network, conductance: Floats, outflow_slopes: Floats, valves: Indexes) -> None:
        self._network, self._conductance, self._valves = network, conductance, valves
        self._junctions, self._nodes = len(outflow_slopes), len(network.node_ids)
        start, end, g, kinds = network.start, network.end, conductance, network.link_kinds[valves]
        own, extra, ones = np.arange(self._junctions), self._nodes + np.arange(len(valves)), np.ones(len(valves))
        blocks = (
            (g, start, start), (g, end, end), (-g, start, end), (-g, end, start), (outflow_slopes, own, own),
            (ones, start[valves], extra), (-ones, end[valves], extra),
            (ones * (kinds != LinkKind.PRV), extra, start[valves]),
            (-ones * (kinds != LinkKind.PSV), extra, end[valves]),
        )  # fmt: skip
        values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
        self._unknowns = np.concatenate([own, extra])
        place = np.full(self._nodes + len(valves), -1)
        place[self._unknowns] = np.arange(len(self._unknowns))
        free, fixed = (place[rows] >= 0) & (place[columns] >= 0), (place[rows] >= 0) & (place[columns] < 0)
        self._from_fixed = values[fixed], rows[fixed], columns[fixed] - self._junctions
        self._solve = _factorised(values[free], place[rows[free]], place[columns[free]], len(self._unknowns))

    def sensitivity(self, nodes: Indexes, links: Indexes = _NONE) -> Sensitivity:
        """Of the heads at `nodes` and the flows in `links`."""
        network, meters = self._network, len(nodes) + np.arange(len(links))
        read = np.zeros((self._nodes + len(self._valves), len(nodes) + len(links)))  # what each sensor reads
        read[nodes, np.arange(len(nodes))] = 1
        read[network.start[links], meters] += self._conductance[links]
        read[network.end[links], meters] -= self._conductance[links]
        valve, meter = np.nonzero(self._valves[:, None] == links)
        read[self._nodes + valve, meters[meter]] = 1
        adjoint = np.zeros_like(read)
        adjoint[self._unknowns] = self._solve(read[self._unknowns], True)
        by_push = adjoint[network.end] - adjoint[network.start]
        by_push[links, meters] += 1
        values, rows, fixed = self._from_fixed
        by_head = read[self._junctions : self._nodes]
        np.subtract.at(by_head, fixed, values[:, None] * adjoint[rows])
        return Sensitivity(by_push, -adjoint[: self._junctions], by_head)

    def heads(self, push: Floats, demand: Floats, fixed_heads: Floats) -> Floats:
        """The other way round: every node's change of head, for each column of causes."""
        network, (values, rows, fixed) = self._network, self._from_fixed
        inflow = np.zeros((self._nodes + len(self._valves), push.shape[1]))
        np.add.at(inflow, network.end, push)
        np.subtract.at(inflow, network.start, push)
        np.subtract.at(inflow, rows, values[:, None] * fixed_heads[fixed])
        inflow[: self._junctions] -= demand
        return np.vstack([self._solve(inflow[self._unknowns], False)[: self._junctions], fixed_heads])


def _factorised(values: Floats, rows: Indexes, columns: Indexes, size: int) -> Callable[[Floats, bool], Floats]:
    """The function that solves with the matrix, or its transpose. Where a part is cut off, nothing responds."""
    if size <= _MOST_DENSE:
        matrix = np.bincount(rows * size + columns, values, size * size).reshape(size, size)

        def solve(given: Floats, is_transposed: bool) -> Floats:
            try:
                return np.asarray(np.linalg.solve(matrix.T if is_transposed else matrix, given), float)
            except np.linalg.LinAlgError:
                return np.zeros_like(given)

        return solve
    try:
        factors = splu(csc_array((values, (rows, columns)), (size, size)), relax=1, panel_size=1)
    except RuntimeError:
        return lambda given, _: np.zeros_like(given)
    return lambda given, is_transposed: factors.solve(given, "T" if is_transposed else "N")
