"""The reference model: the network solved for its sensors' values, with demand scaled to the metered inflow.

A vector of values has the pressure sensors first, then the flow meters, then the net inflow of each tank with a
measured level, and last the customers' total use.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from models.arrays import Floats, Indexes
from models.clock import WEEK
from models.driven.boundaries import Boundaries, DrivenProject
from models.elements.linearised import Linearised, Response, Sensitivity
from models.epanet.codes import LinkKind, LinkValue, NodeKind, NodeValue, Option
from models.hydraulics import UNBALANCED, Solution, continue_when_unbalanced
from models.network import Network

HOUR = 3600  # s
WEEK_HOURS = WEEK // HOUR
USE = -1  # the place of the customers' use in a vector of values

_ACCURACY = 1e-4  # the engine's; its default leaves errors as large as a small leak's effect
_INFLOW_TOLERANCE = 3e-4  # relative; well under a meter's noise
_MOST_SOLVES = 5  # to match the inflow
_LEAST_INFLOW_RESPONSE = 0.2  # below this, tanks take up a change in use and the source meters say too little
_LEAST_USE = 0.01  # of the file's demand
_SAMPLES_AN_HOUR = 4  # of the file's patterns, for their hourly means
_METER_ERROR = 0.05  # of a meter's reading: as likely as a pressure sensor's error of 1 m
_METER_FLOOR = 8.0  # the inflow is matched only to some tenths of a percent, and the meters show that
_METER_ZERO_ERROR = 0.005  # of the network's mean demand, likewise


@dataclass(frozen=True)
class Sensors:
    nodes: Indexes  # with a pressure sensor
    links: Indexes  # with a flow meter
    tanks: Indexes  # with a measured level, whose rise and fall is a flow

    @property
    def count(self) -> int:
        """Of the values, with the customers' use."""
        return len(self.nodes) + len(self.links) + len(self.tanks) + 1

    @property
    def tank_values(self) -> slice:
        return slice(len(self.nodes) + len(self.links), self.count - 1)


@dataclass(frozen=True)
class Load:
    """What the network is solved under."""

    boundaries: Boundaries
    demand: Floats  # the file's, by node
    supply: float  # m³/s that customers and leaks are thought to take, where the search for the inflow starts


@dataclass(frozen=True)
class Solved:
    solution: Solution
    values: Floats
    demand: Floats  # the customers', by junction
    supply: float  # m³/s to customers and leaks
    inflow: float  # m³/s from the sources
    is_matched: bool  # to a metered inflow

    @property
    def is_balanced(self) -> bool:
        return self.solution.warning != UNBALANCED and bool(np.isfinite(self.values).all())


@dataclass(frozen=True)
class Slopes:
    """How the values answer to each cause, with the metered inflow held: a row for each cause."""

    by_outflow: Floats  # at each junction, per m³/s
    by_push: Floats  # per m³/s pushed through each link at fixed heads
    by_use: Floats  # one row: per m³/s more for all customers, with the inflow free
    by_inflow: Floats  # one row: per m³/s more of metered inflow, which the customers take
    by_error: Floats  # per unit of error in each sensor, fixed head and pressure valve's setting, and in the inflow
    conductance: Floats  # of each link
    at_leaks: Floats  # a row for each junction and a column for each of `leak_nodes`: its head, per m³/s


class ReferenceModel:
    def __init__(self, network: Network, sensors: Sensors) -> None:
        self.network, self.sensors = network, sensors
        project = network.open()
        continue_when_unbalanced(project)
        project.set_option(Option.ACCURACY, min(_ACCURACY, project.option(Option.ACCURACY)))
        self.is_open_in_file = project.links(LinkValue.INITIAL_STATUS) > 0
        self.driven = DrivenProject(network, project)
        self.junctions = int(network.is_junction.sum())
        ends = np.array([network.start, network.end])
        # Each link's two nodes, with its junction in place of a tank or a reservoir.
        self.link_junctions = np.where(network.is_junction[ends], ends, ends[::-1])
        self.pressure_valves = np.flatnonzero(network.link_kinds == LinkKind.PRV)
        self.resistance = np.zeros(len(network.link_ids))  # the logarithm of each pipe's over the file's
        self._linearised = Linearised(network, project)
        self._imposed: tuple[Boundaries, Mapping[int, bool]] | None = None
        self._no_demand = np.zeros(len(network.node_ids))
        is_reservoir = network.node_kinds == NodeKind.RESERVOIR
        self._reservoirs = np.flatnonzero(is_reservoir)
        outward = is_reservoir[network.start].astype(float) - is_reservoir[network.end]
        into_tanks = np.equal.outer(network.end, sensors.tanks) * 1.0 - np.equal.outer(network.start, sensors.tanks)
        sums = np.column_stack([into_tanks, outward])
        self._summed_links = np.flatnonzero(sums.any(axis=1))
        # From the sensors and those links to the measured values, and last the inflow from the sources.
        self._to_measured = block_diag(np.eye(sensors.tank_values.start), sums[self._summed_links])
        self.mean_demand = np.mean([self.file_demand(hour) for hour in range(WEEK_HOURS)], axis=0)
        # For each value, a factor on the least error that it is ever taken to have.
        self.floor_factors = np.where(np.arange(sensors.count) < len(sensors.nodes), 1.0, _METER_FLOOR)
        fixed_heads = range(self.junctions, len(network.node_ids))
        self.error_names = [  # the node or link of each row of `Slopes.by_error`
            *(network.node_ids[node] for node in sensors.nodes.tolist()),
            *(network.link_ids[link] for link in sensors.links.tolist()),
            *(network.node_ids[node] for node in (*sensors.tanks.tolist(), *fixed_heads)),
            *(network.link_ids[valve] for valve in self.pressure_valves.tolist()),
            "inflow",
        ]
        self.mean_use = max(float(self.mean_demand.clip(min=0).sum()), 1e-6)

    def close(self) -> None:
        self.driven.project.close()

    def file_demand(self, week_hour: int) -> Floats:
        """By node, the mean over one hour of the week, counted from Monday's midnight."""
        start = week_hour * HOUR - self.driven.start_clock
        times = start + np.arange(_SAMPLES_AN_HOUR) * HOUR / _SAMPLES_AN_HOUR
        return np.asarray(np.mean([self.driven.demands.of_file(time % WEEK) for time in times.tolist()], axis=0))

    def set_resistance(self, resistance: Floats) -> None:
        """Resistance is in proportion to length under every head-loss formula, so it is set through the length."""
        self.resistance = resistance
        self.driven.project.set_links(LinkValue.LENGTH, np.maximum(self.network.length, 1e-3) * np.exp(resistance))

    def solve(
        self,
        load: Load,
        leaks: Floats | None = None,
        valves: Mapping[int, bool] | None = None,
        tolerance: float = _INFLOW_TOLERANCE,
    ) -> Solved:
        """`leaks` are outflows by node, and `valves` says whether links that are not as in the file are open."""
        leaks = self._no_demand if leaks is None else leaks
        customers, injected = load.demand.clip(min=0), load.demand.clip(max=0)
        in_file, leaked = float(customers.sum()), float(leaks.sum())
        inflow = load.boundaries.inflow if in_file > 0 else None
        use = in_file if inflow is None else max(load.supply - leaked, _LEAST_USE * in_file)
        response, before, is_matched = 1.0, None, False
        for _ in range(_MOST_SOLVES):
            demand = customers * (use / in_file) if in_file > 0 else customers
            solution = self._solve_once(load.boundaries, valves or {}, demand + injected + leaks)
            supplied = -float(solution.demand[self._reservoirs].sum() + injected.sum())
            if inflow is None:
                break
            is_matched = abs(inflow - supplied) <= tolerance * max(abs(inflow), use)
            if before is not None:
                response = (supplied - before[1]) / (use - before[0])
            wanted = max(use + (inflow - supplied) / max(response, _LEAST_INFLOW_RESPONSE), _LEAST_USE * in_file)
            if is_matched or response < _LEAST_INFLOW_RESPONSE or wanted == use:
                break
            before, use = (use, supplied), wanted
        used = float(demand.sum())
        return Solved(
            solution=solution,
            values=np.append(self._read(solution), used),
            demand=demand[: self.junctions],
            supply=used + leaked,
            inflow=supplied,
            is_matched=is_matched,
        )

    def _solve_once(self, boundaries: Boundaries, valves: Mapping[int, bool], outflows: Floats) -> Solution:
        """Setting boundaries costs more than solving, so it is skipped where they are those of the last solution."""
        driven = self.driven
        if self._imposed is not None and self._imposed[0] is boundaries and self._imposed[1] == valves:
            driven.demands.impose(driven.time, {}, self._no_demand, outflows)
            return Solution.of(driven.project, driven.solve_again())
        self._imposed = None
        whole = replace(
            boundaries,
            statuses={**valves, **boundaries.statuses},
            inflow=None,
            demand_factor=1.0,
            node_factors=self._no_demand,
            outflows=outflows,
        )
        warning = driven.snapshot(whole)
        self._imposed = boundaries, valves
        return Solution.of(driven.project, warning)

    def response(self, solution: Solution) -> tuple[Response, Floats]:
        """The equations linearised at a solution, and each link's conductance."""
        conductance = self._linearised.slopes(solution, friction=np.exp(self.resistance)).conductance
        return self._linearised.at(solution, conductance), conductance

    def slopes(self, load: Load, solved: Solved, leak_nodes: Indexes) -> Slopes:
        sensors = self.sensors
        response, conductance = self.response(solved.solution)
        nodes, links = np.concatenate([leak_nodes, sensors.nodes]), np.concatenate([sensors.links, self._summed_links])
        whole = response.sensitivity(nodes, links)
        sensitivity = Sensitivity(*(rows[:, len(leak_nodes) :] for rows in whole))
        shares = solved.demand / max(float(solved.demand.sum()), 1e-12)
        by_use = shares @ sensitivity.by_demand @ self._to_measured
        values_by_use = np.append(by_use[:-1], 1.0)
        by_inflow = np.zeros(sensors.count)
        if load.boundaries.inflow is not None:
            by_inflow = values_by_use / max(float(by_use[-1]), _LEAST_INFLOW_RESPONSE)

        # From the sensitivities' columns to the values: what raises the inflow lowers the use that is inferred.
        to_values = self._to_measured @ np.vstack([np.eye(sensors.count)[:USE], -by_inflow])
        by_sensor = np.diag(self.error_units(solved.values))[:USE]
        by_sensor[sensors.tank_values] = 0.0  # a level that shifts moves the tank's head, and not its balance
        is_holding = np.equal.outer(self.pressure_valves, response.holding_valves)
        by_boundary = np.vstack([sensitivity.by_head, is_holding @ sensitivity.by_setting])
        by_inflow_meter = -_METER_ERROR * (load.boundaries.inflow or 0.0) * by_inflow
        return Slopes(
            by_outflow=sensitivity.by_demand @ to_values,
            by_push=sensitivity.by_push @ to_values,
            by_use=values_by_use,
            by_inflow=by_inflow,
            by_error=np.vstack([by_sensor, by_boundary @ to_values, by_inflow_meter]),
            conductance=conductance,
            at_leaks=whole.by_demand[:, : len(leak_nodes)].copy(),
        )

    def tank_areas(self) -> Floats:
        """For each value: the area in m² of the tank whose inflow it is, or else zero."""
        diameters = self.driven.project.nodes(NodeValue.TANK_DIAMETER)[self.sensors.tanks]
        areas = np.zeros(self.sensors.count)
        areas[self.sensors.tank_values] = np.pi / 4 * diameters**2
        return areas

    def error_units(self, values: Floats) -> Floats:
        """For each value, the error that is as likely as 1 m in a pressure."""
        units = _METER_ERROR * np.abs(values) + _METER_ZERO_ERROR * self.mean_use
        units[: len(self.sensors.nodes)] = 1.0
        return np.asarray(units)

    def _read(self, solution: Solution) -> Floats:
        sensors = self.sensors
        pressures = solution.head[sensors.nodes] - self.network.elevation[sensors.nodes]
        return np.concatenate([pressures, solution.flow[sensors.links], solution.demand[sensors.tanks]])
