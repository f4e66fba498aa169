"""The network's equations linearised at a solution of EPANET's: `K dh = -Aᵀ dq`, with `K = Aᵀ G A`."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from models.arrays import Floats, Indexes
from models.epanet.codes import Formula, LinkKind, NodeValue, Option
from models.epanet.project import Project
from models.hydraulics import Solution
from models.network import Network

_GRAVITY, _VISCOSITY = 9.81456, 1.02193e-6  # m/s² and m²/s, as the engine has them
_TURBULENT = 4000  # Reynolds number
_LEAST_FLOW = 1e-8  # m³/s
_CONDUCTANCES = (1e-11, 1e4)  # m²/s: of a closed link, and the most of an open one
_PUMP_DROOP = 2 / 3  # -(q/h) dh/dq at the design point of EPANET's one-point curve
_REGULATING = 2  # a valve's status
_MOST_DENSE = 100  # unknowns


class Linearised:
    def __init__(self, network: Network, project: Project) -> None:
        self._network, self._junctions = network, int(network.is_junction.sum())
        self.exponent = 1.852 if network.formula is Formula.HAZEN_WILLIAMS else 2.0
        self._viscosity = _VISCOSITY * project.option(Option.VISCOSITY)
        self._emitters = project.nodes(NodeValue.EMITTER)
        self._emitter_exponent = project.option(Option.EMITTER_EXPONENT)

    def pipe_losses(self, pipes: Indexes, diameters: Floats, flow: Floats) -> tuple[Floats, Floats, Floats]:
        """Head loss, and its derivatives by flow and by diameter."""
        network, q = self._network, np.maximum(np.abs(flow), _LEAST_FLOW)
        length, roughness = network.length[pipes], network.roughness[pipes]
        velocity_head = (q / (np.pi / 4 * diameters**2)) ** 2 / (2 * _GRAVITY)
        if network.formula is Formula.HAZEN_WILLIAMS:
            friction = 10.6668 * length * (q / roughness) ** 1.852 / diameters**4.871
            by_flow, by_diameter = 1.852 * friction, -4.871 * friction
        elif network.formula is Formula.MANNING:
            friction = 10.2366 * length * (q * roughness) ** 2 / diameters**5.333
            by_flow, by_diameter = 2 * friction, -5.333 * friction
        else:
            factor, by_reynolds, by_roughness = _darcy(
                4 * q / (np.pi * diameters * self._viscosity), roughness / diameters
            )
            friction = factor * length / diameters * velocity_head
            by_flow, by_diameter = (2 + by_reynolds) * friction, -(5 + by_reynolds + by_roughness) * friction
        minor, sign = network.minor_loss[pipes] * velocity_head, np.sign(flow)
        return sign * (friction + minor), (by_flow + 2 * minor) / q, sign * (by_diameter - 4 * minor) / diameters

    def link_slopes(self, solution: Solution, diameters: Floats) -> tuple[Floats, Floats]:
        """The derivatives of each link's flow by its head loss, and by its diameter at fixed heads."""
        network, pipes = self._network, np.flatnonzero(self._network.is_pipe)
        drop = np.abs(solution.head[network.start] - solution.head[network.end])
        steepness = np.where(network.link_kinds == LinkKind.PUMP, _PUMP_DROOP, 2.0)
        by_flow = steepness * drop / np.maximum(np.abs(solution.flow), _LEAST_FLOW)
        by_diameter = np.zeros(len(drop))
        _, by_flow[pipes], by_diameter[pipes] = self.pipe_losses(pipes, diameters[pipes], solution.flow[pipes])
        conductance = np.clip(1 / np.maximum(by_flow, 1 / _CONDUCTANCES[1]), *_CONDUCTANCES)
        holds_flow = (solution.status == _REGULATING) & (network.link_kinds == LinkKind.FCV)
        conductance[(solution.status == 0) | holds_flow] = _CONDUCTANCES[0]
        return conductance, -by_diameter * conductance

    def head_response(self, solution: Solution, conductance: Floats, nodes: Indexes, links: Indexes) -> Floats:
        """The change of each node's head (rows) when a unit of flow is pushed through each link at fixed heads."""
        network, count = self._network, self._junctions
        values, rows, columns, size = self._matrix(solution, conductance)
        picked = np.zeros((size, len(nodes)))
        picked[nodes[nodes < count], np.flatnonzero(nodes < count)] = 1
        adjoint = np.zeros((len(network.node_ids), len(nodes)))
        try:
            if size <= _MOST_DENSE:
                transposed = np.bincount(columns * size + rows, values, size * size).reshape(size, size)
                adjoint[:count] = np.linalg.solve(transposed, picked)[:count]
            else:
                adjoint[:count] = splu(coo_array((values, (columns, rows)), (size, size)).tocsc()).solve(picked)[:count]
        except (np.linalg.LinAlgError, RuntimeError):
            pass  # singular where a part is cut off; no response is forecast, and EPANET still judges every design
        return (adjoint[network.end[links]] - adjoint[network.start[links]]).T

    def _matrix(self, solution: Solution, conductance: Floats) -> tuple[Floats, Indexes, Indexes, int]:
        """Entries of K. A valve that holds a pressure adds its flow as an unknown, and that pressure as an equation."""
        network, count, kinds = self._network, self._junctions, self._network.link_kinds
        holding = (solution.status == _REGULATING) & (kinds >= LinkKind.PRV) & (kinds <= LinkKind.PBV)
        valves = np.flatnonzero(holding)
        extra, size, ones = count + np.arange(len(valves)), count + len(valves), np.ones(len(valves))
        start, end = (np.where(ends < count, ends, size) for ends in (network.start, network.end))
        pressure = np.maximum(solution.head - network.elevation, 1e-3)[:count]
        emitters = self._emitter_exponent * self._emitters[:count] * pressure ** (self._emitter_exponent - 1)
        g, junctions = conductance * ~holding, np.arange(count)
        blocks = (
            (g, start, start), (g, end, end), (-g, start, end), (-g, end, start), (emitters, junctions, junctions),
            (ones, start[valves], extra), (-ones, end[valves], extra),
            (ones * (kinds[valves] != LinkKind.PRV), extra, start[valves]),
            (-ones * (kinds[valves] != LinkKind.PSV), extra, end[valves]),
        )  # fmt: skip
        values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
        free = (rows < size) & (columns < size)
        return values[free], rows[free], columns[free], size


def _darcy(reynolds: Floats, roughness: Floats) -> tuple[Floats, Floats, Floats]:
    """Swamee and Jain's factor or the laminar one, with its elasticities to both arguments."""
    smooth, rough = 5.74 / np.maximum(reynolds, _TURBULENT) ** 0.9, roughness / 3.7
    turbulent = 0.25 / np.log10(smooth + rough) ** 2
    common, laminar = -2 / ((smooth + rough) * np.log(smooth + rough)), 64 / reynolds > turbulent
    by_reynolds = np.where(laminar, -1, -0.9 * smooth * common * (reynolds > _TURBULENT))
    return np.maximum(64 / reynolds, turbulent), by_reynolds, rough * common * ~laminar
