"""The plain estimate: the file under the measured boundaries, with the loggers' residuals spread along the pipes."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats, Mask
from models.driven.boundaries import Boundaries
from models.epanet.codes import LinkKind, NodeKind
from models.epanet.layout import link_curve
from models.graph import PipeGraph, parts
from models.hydraulics import UNBALANCED, Solution, cut_off
from models.observation.corrected_project import CorrectedProject
from models.observation.districts import Districts
from models.observation.sensors import SensorKind, Sensors
from models.plain.check import Heads
from models.pressure_zones import joining_links

_ACCURACY = 1e-3  # of the engine
_FACTORS = (0.05, 8.0)  # on the file's demand; a meter that asks for more or less is not followed
_REACH = 2000.0  # m along the pipes, at which two residuals are correlated by 1/e
_OWN_SHARE = 0.1  # of a residual's variance that is its logger's alone
_WILD = 5.0  # m from its nearest neighbour's residual, beyond which the larger of the two is not followed
_LEAST_DEVIATION = 1.0  # m, for the survey of the loggers and the sources
_UNWATCHED_DEVIATION = 2.0  # m more, far from every logger
_LOSS_SHARE = 0.4  # of the head that friction has taken, far from every logger
_CORRECTION_SHARE = 0.35  # of what the loggers add, so that three deviations reach back to the file
_SHUT_OFF = 1.5  # times the highest head of a pump's curve, which covers a curve of one point
_SOURCE_ERROR = 10.0  # m that a source's head may be out


class PlainModel:
    """It holds an engine project until it is closed. No run leaves anything behind for the next."""

    def __init__(self, sensors: Sensors, districts: Districts) -> None:
        self._sensors, self._districts = sensors, districts
        self._network = network = sensors.network
        self._model = CorrectedProject(network, _ACCURACY)
        project = self._model.project
        joins = joining_links(network)
        self._zone_of = parts(network, joins)
        distances = PipeGraph(network, joins).from_nodes(sensors.nodes).reshape(len(sensors.nodes), len(self._zone_of))
        self._correlations = np.exp(-distances / _REACH)  # by logger and node
        pumps = np.flatnonzero(network.link_kinds == LinkKind.PUMP).tolist()
        self._lifts = {pump: _SHUT_OFF * max(link_curve(project, pump)[1], default=np.inf) for pump in pumps}

    def close(self) -> None:
        self._model.project.close()

    def estimate(self, boundaries: Boundaries, values: Floats) -> tuple[Heads, float] | None:
        """Gives the heads, and the ceiling on any head. `values` are the sensors'. Gives None if the engine fails."""
        solution = self._model.snapshot(self._with_metered_demand(boundaries, values)).solution
        if solution.warning == UNBALANCED:
            return None
        in_file = np.where(cut_off(self._network, solution) if solution.warning else False, np.nan, solution.head)
        residuals = values[self._sensors.is_head] - in_file[self._sensors.nodes]
        is_used = self._agreeing(residuals)
        correlations = self._correlations[is_used]
        among = correlations[:, self._sensors.nodes[is_used]] + _OWN_SHARE * np.eye(is_used.sum())
        weights = np.linalg.inv(among) @ correlations
        correction = residuals[is_used] @ weights
        unwatched = np.sqrt(np.clip(1 - (weights * correlations).sum(axis=0), 0.0, 1.0))
        highest = np.full(self._zone_of.max() + 1, -np.inf)
        np.fmax.at(highest, self._zone_of, in_file)
        far_off = _UNWATCHED_DEVIATION + _LOSS_SHARE * (highest[self._zone_of] - in_file)
        deviation = _LEAST_DEVIATION + unwatched * far_off + _CORRECTION_SHARE * np.abs(correction)
        ceiling = self._ceiling(solution)
        return Heads(np.minimum(in_file + correction, ceiling), deviation), ceiling

    def _with_metered_demand(self, boundaries: Boundaries, values: Floats) -> Boundaries:
        """A district that meters enclose takes what they read. The others share the rest of the inflow."""
        network, sensors, of_node = self._network, self._sensors, self._districts.of_node
        flows = dict(zip(sensors.metered_links, values[sensors.kinds == SensorKind.FLOW].tolist(), strict=True))
        known = np.zeros(len(of_node)) if boundaries.outflows is None else boundaries.outflows
        demand = self._model.driven.demands.of_file(boundaries.time)
        in_file, has_source = np.bincount(of_node, demand), np.bincount(of_node, ~network.is_junction) > 0
        metered = np.array([sum(sign * flows[link] for link, sign in each) for each in self._districts.meters])
        used = metered - np.bincount(of_node, known)
        is_metered = ~has_source & (used > _FACTORS[0] * in_file) & (used < _FACTORS[1] * in_file)
        fixed = known + demand * (np.where(is_metered, used, 0.0) / np.where(is_metered, in_file, 1.0))[of_node]
        scaled = replace(boundaries, node_factors=np.where(is_metered, 0.0, 1.0)[of_node], outflows=fixed)
        rest, inflow = in_file[~is_metered].sum(), boundaries.inflow
        if inflow is None or rest <= 0 or (network.node_kinds == NodeKind.TANK).any():
            return scaled  # with a tank, the engine has to search for the factor
        factor = (inflow - fixed.sum()) / rest
        return replace(scaled, inflow=None, demand_factor=factor if _FACTORS[0] < factor < _FACTORS[1] else 1.0)

    def _agreeing(self, residuals: Floats) -> Mask:
        """A large residual is followed only if the nearest other logger has much the same."""
        is_known = np.isfinite(residuals)
        among = self._correlations[:, self._sensors.nodes] * is_known * ~np.eye(len(residuals), dtype=bool)
        if not among.size:
            return is_known
        neighbours = np.where(among.max(axis=1) > 0, residuals[among.argmax(axis=1)], 0.0)
        is_alone = np.abs(residuals - neighbours) > np.maximum(_WILD, np.abs(residuals) / 2)
        return is_known & ~(is_alone & (np.abs(residuals) > np.abs(neighbours)))

    def _ceiling(self, solution: Solution) -> float:
        network = self._network
        if (solution.demand[network.is_junction] < 0).any():
            return np.inf  # water that is put in at a junction has whatever head it needs
        lifts = [lift * max(solution.setting[pump], 1.0) ** 2 for pump, lift in self._lifts.items()]
        return float(solution.head[~network.is_junction].max() + sum(lifts) + _SOURCE_ERROR)
