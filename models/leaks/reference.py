"""The reference model: the network solved for its sensors' values, with demand scaled to the metered inflow.

A vector of values has the pressure sensors first, then the flow meters, then the net inflow of each tank with a
measured level, and last the customers' total use.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Indexes
from models.clock import HOUR, WEEK
from models.driven.boundaries import Boundaries
from models.elements.linearised import Response, Sensitivity
from models.epanet.codes import LinkKind, LinkValue
from models.epanet.project import EngineError
from models.hydraulics import UNBALANCED, Solution
from models.observation.corrected_project import CorrectedProject, State
from models.observation.sensors import Sensor, SensorKind, Sensors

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
_METER_ZERO_ERROR = 0.005  # of the network's mean demand: a meter's zero is as likely to be this far out


@dataclass(frozen=True)
class Load:
    """What the network is solved under."""

    boundaries: Boundaries
    demand: Floats  # the file's, by node
    supply: float  # m³/s that customers and leaks are thought to take, where the search for the inflow starts


@dataclass(frozen=True)
class Solved:
    state: State
    values: Floats
    demand: Floats  # the customers', by junction
    supply: float  # m³/s to customers and leaks
    inflow: float  # m³/s from the sources
    is_matched: bool  # to a metered inflow

    @property
    def solution(self) -> Solution:
        return self.state.solution

    @property
    def is_balanced(self) -> bool:
        return self.solution.warning != UNBALANCED and bool(np.isfinite(self.values).all())


@dataclass(frozen=True)
class ValueSlopes:
    """How the values answer to each cause, with the metered inflow held: a row for each cause."""

    by_outflow: Floats  # at each junction, per m³/s
    by_push: Floats  # per m³/s pushed through each link at fixed heads
    by_use: Floats  # one row: per m³/s more for all customers, with the inflow free
    by_inflow: Floats  # one row: per m³/s more of metered inflow, which the customers take
    by_error: Floats  # per unit of error in each sensor, fixed head and valve's setting, and in the inflow
    conductance: Floats  # of each link
    at_leaks: Floats  # a row for each junction and a column for each of `leak_nodes`: its head, per m³/s


class ReferenceModel:
    """It adds one thing to the corrected project: the customers' use follows from the metered inflow."""

    def __init__(self, sensors: Sensors) -> None:
        """`sensors` are the loggers, the flow meters and the tanks. The inflow is an input here, and no sensor."""
        self.network = network = sensors.network
        self.sensors = sensors
        self.value_count = len(sensors) + 1
        self.tank_values = slice(len(sensors) - len(sensors.tanks), len(sensors))
        self._model = CorrectedProject(network, _ACCURACY)
        self.driven, self.junctions = self._model.driven, self._model.junctions
        self.is_open_in_file = self.driven.project.links(LinkValue.INITIAL_STATUS) > 0
        self.resistance = np.zeros(len(network.link_ids))  # the logarithm of each pipe's over the file's
        self._with_inflow = Sensors(network, [*sensors.items, Sensor(SensorKind.INFLOW)])
        self._inflow_last = np.argsort(self._with_inflow.kinds == SensorKind.INFLOW, kind="stable")
        self._imposed: tuple[Boundaries, Mapping[int, bool]] | None = None
        self._no_demand = np.zeros(len(network.node_ids))
        self.mean_demand = np.mean([self.file_demand(hour) for hour in range(WEEK_HOURS)], axis=0)
        self.mean_use = max(float(self.mean_demand.clip(min=0).sum()), 1e-6)
        # Each value has a factor on the least error that it is ever taken to have.
        self.floor_factors = np.where(np.arange(self.value_count) < len(sensors.nodes), 1.0, _METER_FLOOR)
        self._reducing_valves = np.flatnonzero(network.link_kinds == LinkKind.PRV)
        self._other_valves = np.flatnonzero(np.isin(network.link_kinds, (LinkKind.PSV, LinkKind.PBV)))
        # These name the rows of `ValueSlopes.by_error`. A stored fault refers to its row, so the order is fixed.
        self.error_names = [
            *(sensor.id(network) for sensor in sensors.items),
            *network.node_ids[self.junctions :],
            *(network.link_ids[valve] for valve in self._reducing_valves.tolist()),
            "inflow",
            *(network.link_ids[valve] for valve in self._other_valves.tolist()),
        ]

    def close(self) -> None:
        self.driven.project.close()

    def file_demand(self, week_hour: int) -> Floats:
        """By node, the mean over one hour of the week, counted from Monday's midnight."""
        start = week_hour * HOUR - self.driven.start_clock
        times = start + np.arange(_SAMPLES_AN_HOUR) * HOUR / _SAMPLES_AN_HOUR
        return np.asarray(np.mean([self.driven.demands.of_file(time % WEEK) for time in times.tolist()], axis=0))

    def set_resistance(self, resistance: Floats) -> None:
        self.resistance = resistance
        self._model.apply(self._model.corrections._replace(friction=np.exp(resistance)))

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
            state = self._solve_once(load.boundaries, valves or {}, demand + injected + leaks)
            read = self._with_inflow.read(state.solution, state.file_demand)[self._inflow_last]
            supplied = float(read[-1])
            if inflow is None or state.solution.warning == UNBALANCED:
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
            state=state,
            values=np.append(read[:-1] - self.sensors.datums, used),
            demand=demand[: self.junctions],
            supply=used + leaked,
            inflow=supplied,
            is_matched=is_matched,
        )

    def _solve_once(self, boundaries: Boundaries, valves: Mapping[int, bool], outflows: Floats) -> State:
        """Setting boundaries costs more than solving, so it is skipped where they are those of the last solution."""
        driven = self.driven
        if self._imposed is not None and self._imposed[0] is boundaries and self._imposed[1] == valves:
            driven.demands.impose(driven.time, {}, self._no_demand, outflows)
            with suppress(EngineError):
                state = self._model.state(boundaries, driven.solve_again())
                if state.solution.warning != UNBALANCED:
                    return state
        self._imposed = None
        whole = replace(
            boundaries,
            statuses={**valves, **boundaries.statuses},
            inflow=None,
            demand_factor=1.0,
            node_factors=self._no_demand,
            outflows=outflows,
        )
        state = self._model.snapshot(whole)
        if state.solution.warning != UNBALANCED:
            self._imposed = boundaries, valves
        return state

    def response(self, solution: Solution) -> Response:
        return self._model.response(solution)[1]

    def slopes(self, load: Load, solved: Solved, leak_nodes: Indexes) -> ValueSlopes:
        linear = self._model.linearise(solved.state, self._with_inflow)
        sensitivity = Sensitivity(*(rows[:, self._inflow_last] for rows in linear.sensitivity))
        shares = solved.demand / max(float(solved.demand.sum()), 1e-12)
        by_use = shares @ sensitivity.by_demand
        values_by_use = np.append(by_use[:-1], 1.0)
        by_inflow = np.zeros(self.value_count)
        if load.boundaries.inflow is not None:
            by_inflow = values_by_use / max(float(by_use[-1]), _LEAST_INFLOW_RESPONSE)

        # Whatever raises the inflow lowers the use that is inferred from it.
        to_values = np.vstack([np.eye(self.value_count)[:USE], -by_inflow])
        by_sensor = np.diag(self.error_units(solved.values))[:USE]
        by_sensor[self.tank_values] = 0.0  # a level that shifts moves the tank's head, and not its balance
        by_reducing, by_other = (
            np.equal.outer(valves, linear.response.holding_valves) @ sensitivity.by_setting @ to_values
            for valves in (self._reducing_valves, self._other_valves)
        )
        by_inflow_meter = -_METER_ERROR * (load.boundaries.inflow or 0.0) * by_inflow
        at_leaks = linear.response.sensitivity(leak_nodes).by_demand if leak_nodes.size else None
        return ValueSlopes(
            by_outflow=sensitivity.by_demand @ to_values,
            by_push=sensitivity.by_push @ to_values,
            by_use=values_by_use,
            by_inflow=by_inflow,
            by_error=np.vstack([by_sensor, sensitivity.by_head @ to_values, by_reducing, by_inflow_meter, by_other]),
            conductance=linear.slopes.conductance,
            at_leaks=np.zeros((self.junctions, 0)) if at_leaks is None else at_leaks,
        )

    def tank_areas(self) -> Floats:
        """Gives each value the area in m² of the tank whose inflow it is, when half full. The others get zero."""
        tanks, areas = self.driven.tanks, np.zeros(self.value_count)
        areas[self.tank_values] = [
            tanks.area(tank, sum(tanks.limits(tank)) / 2) for tank in self.sensors.tanks.tolist()
        ]
        return areas

    def meter_errors(self, links: Collection[int]) -> list[int]:
        """Gives the rows of `ValueSlopes.by_error` for the meters on these links, and for the inflow's."""
        rows = enumerate(self.sensors.metered_links, len(self.sensors.nodes))
        inflow = len(self.error_names) - len(self._other_valves) - 1
        return [*(row for row, link in rows if link in links), inflow]

    def error_units(self, values: Floats) -> Floats:
        """For each value, the error that is as likely as 1 m in a pressure."""
        units = _METER_ERROR * np.abs(values) + _METER_ZERO_ERROR * self.mean_use
        units[: len(self.sensors.nodes)] = 1.0
        return np.asarray(units)
