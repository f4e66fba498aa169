"""The network's equations linearised at a solution of EPANET's, and the sensitivities that follow.

With incidence `A` and link conductances `G = dq/d(dh)`, `K = Aᵀ G A`. A flow `p` pushed through the links at fixed
heads moves the heads by `-K⁻¹ Aᵀ p`. One factorisation, and one solve for each sensor, give that sensor's
derivatives against every link, demand and fixed head.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Floats, Indexes
from models.elements.devices import Devices
from models.elements.laws import PipeLaws
from models.elements.solver import incidence
from models.elements.sparsity import Sparsity
from models.epanet.codes import LinkKind, NodeValue, Option
from models.epanet.project import Project
from models.hydraulics import Solution
from models.network import Network

_CLOSED = 1e-9  # m²/s of conductance: not quite 0, so that K stays regular
_MOST_OPEN = 1e5  # m²/s, for a link with no loss or no flow
_LEAST_PRESSURE = 1e-3  # m, since an emitter's slope is infinite at 0
_REGULATING = 2  # a valve's status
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
    by_setting: Floats  # for each of `Response.holding_valves`


class Linearised:
    def __init__(self, network: Network, project: Project) -> None:
        junctions = int(network.is_junction.sum())
        self.network, self.junctions = network, junctions
        self.laws, self._devices = PipeLaws(network, project), Devices(network, project)
        self._pipes = np.flatnonzero(network.is_pipe)
        self._emitters = project.nodes(NodeValue.EMITTER)[: self.junctions]
        self._emitter_exponent = project.option(Option.EMITTER_EXPONENT)
        self._layout = lru_cache(8)(lambda *valves: _Layout(network, junctions, np.array(valves, np.intp)))

    def slopes(
        self,
        solution: Solution,
        diameters: Floats | None = None,
        roughness: Floats | None = None,
        friction: Floats | None = None,
    ) -> Slopes:
        """Each array is by link, where it is not the file's. `friction` is a factor on a pipe's head loss."""
        network, pipes = self.network, self._pipes
        diameters = network.diameter if diameters is None else diameters
        roughness = network.roughness if roughness is None else roughness
        factor = 1.0 if friction is None else friction[pipes]
        loss = self.laws.loss(pipes, diameters[pipes], solution.flow[pipes], roughness[pipes])
        gradient = self._devices.gradients(solution)
        gradient[pipes] = factor * loss.by_flow
        by_diameter, by_roughness = np.zeros((2, len(solution.flow)))
        by_diameter[pipes] = factor * loss.by_diameter
        by_roughness[pipes] = factor * loss.by_roughness
        conductance = np.maximum(1 / np.maximum(gradient, 1 / _MOST_OPEN), _CLOSED)
        holds_flow = (solution.status == _REGULATING) & (network.link_kinds == LinkKind.FCV)
        conductance[(solution.status == 0) | holds_flow] = _CLOSED
        return Slopes(conductance, -by_diameter * conductance, -by_roughness * conductance)

    def at(self, solution: Solution, conductance: Floats) -> "Response":
        pressure = np.maximum(solution.head - self.network.elevation, _LEAST_PRESSURE)[: self.junctions]
        outflow_slopes = self._emitter_exponent * self._emitters * pressure ** (self._emitter_exponent - 1)
        kinds = self.network.link_kinds
        holding = (solution.status == _REGULATING) & (kinds >= LinkKind.PRV) & (kinds <= LinkKind.PBV)
        return Response(self._layout(*np.flatnonzero(holding).tolist()), conductance * ~holding, outflow_slopes)


class _Layout:
    """Where K's terms go. A valve that holds a pressure adds its flow as an unknown, and one equation."""

    def __init__(self, network: Network, junctions: int, valves: Indexes) -> None:
        self.network, self.junctions, self.valves = network, junctions, valves
        nodes, start, end, kinds = len(network.node_ids), network.start, network.end, network.link_kinds[valves]
        own, extra, ones = np.arange(junctions), nodes + np.arange(len(valves)), np.ones(len(valves))
        rows = np.concatenate([start, end, start, end, own, start[valves], end[valves], extra, extra])
        columns = np.concatenate([start, end, end, start, own, extra, extra, start[valves], end[valves]])
        self.valve_terms = np.concatenate(
            [ones, -ones, ones * (kinds != LinkKind.PRV), -ones * (kinds != LinkKind.PSV)]
        )
        self.setting_signs = np.where(kinds == LinkKind.PRV, -1.0, 1.0)  # on the right of each valve's equation
        self.into_nodes = csr_array(-incidence(start, end, nodes + len(valves)).T)
        self.unknowns = np.concatenate([own, extra])
        place = np.full(nodes + len(valves), -1)
        place[self.unknowns] = np.arange(len(self.unknowns))
        self.free = np.flatnonzero((place[rows] >= 0) & (place[columns] >= 0))
        self.fixed = np.flatnonzero((place[rows] >= 0) & (place[columns] < 0))
        self.from_fixed = rows[self.fixed], columns[self.fixed] - junctions
        self.pattern = Sparsity(place[rows[self.free]], place[columns[self.free]], len(self.unknowns))
        self.unknowns = self.unknowns[self.pattern.order]


class Response:
    """K, factorised."""

    def __init__(self, layout: _Layout, conductance: Floats, outflow_slopes: Floats) -> None:
        self.holding_valves = layout.valves
        self._layout = layout
        self.network = layout.network
        self._conductance = conductance
        self._junctions = layout.junctions
        self._nodes = len(layout.network.node_ids)
        self._unknowns = layout.unknowns
        values = np.concatenate(
            [conductance, conductance, -conductance, -conductance, outflow_slopes, layout.valve_terms]
        )
        self._from_fixed = values[layout.fixed], *layout.from_fixed
        self._solve = layout.pattern.factorised(values[layout.free])

    def sensitivity(self, nodes: Indexes, links: Indexes = _NONE) -> Sensitivity:
        """Gives the derivatives of the heads at `nodes` and the flows in `links`."""
        network, meters = self.network, len(nodes) + np.arange(len(links))
        read = np.zeros((self._nodes + len(self.holding_valves), len(nodes) + len(links)))  # what each sensor reads
        read[nodes, np.arange(len(nodes))] = 1
        read[network.start[links], meters] += self._conductance[links]
        read[network.end[links], meters] -= self._conductance[links]
        valve, meter = np.nonzero(self.holding_valves[:, None] == links)
        read[self._nodes + valve, meters[meter]] = 1
        by_head = read[self._junctions : self._nodes].copy()
        adjoint = read  # reused, since fresh memory of this size costs as much as the solve
        adjoint[self._unknowns] = self._solve(read[self._unknowns], True)
        adjoint[self._junctions : self._nodes] = 0
        by_push = adjoint.take(network.end, axis=0)
        by_push -= adjoint.take(network.start, axis=0)
        by_push[links, meters] += 1
        values, rows, fixed = self._from_fixed
        np.subtract.at(by_head, fixed, values[:, None] * adjoint[rows])
        by_setting = self._layout.setting_signs[:, None] * adjoint[self._nodes :]
        return Sensitivity(by_push, -adjoint[: self._junctions], by_head, by_setting)

    def heads(self, push: Floats, demand: Floats, fixed_heads: Floats, settings: Floats | None = None) -> Floats:
        """The other way round: every node's change of head, for each column of causes."""
        values, rows, fixed = self._from_fixed
        inflow = self._layout.into_nodes @ push
        if settings is not None:
            inflow[self._nodes :] += self._layout.setting_signs[:, None] * settings
        np.subtract.at(inflow, rows, values[:, None] * fixed_heads[fixed])
        inflow[: self._junctions] -= demand
        inflow[self._unknowns] = self._solve(inflow[self._unknowns], False)
        return np.vstack([inflow[: self._junctions], fixed_heads])
