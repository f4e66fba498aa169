"""EPANET's model of the network with corrections to its pipes and demands, and its slopes at a solution."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Floats, Mask
from models.driven.boundaries import Boundaries, DrivenProject
from models.elements.linearised import Linearised, Response, Sensitivity, Slopes
from models.epanet.codes import LinkValue, NodeValue, Option
from models.epanet.project import EngineError
from models.hydraulics import UNBALANCED, Solution, continue_when_unbalanced
from models.network import Network
from models.observation.sensors import Sensors

_LOOSEST_ACCURACY = 1e-3  # EPANET's own default
_FEWEST_TRIALS = 60  # enough for a fine accuracy from a cold start
_MOST_TRIALS = 120  # a solution that rounding has stalled takes all of them
_CUT_OFF = 1e7  # m of head for each m³/s of demand, which only a node behind closed links comes near


class Corrections(NamedTuple):
    """What stays the same from moment to moment."""

    roughness: Floats  # by link
    diameter: Floats  # by link
    friction: Floats  # by link, a further factor on a pipe's head loss
    head_change: Floats  # m by node, on reservoirs
    demand_factor: Floats  # by junction, on the file's demand
    leakage: Floats  # m³/s by junction that follows no pattern


class Causes(NamedTuple):
    """Small changes to the network, with a column for each case."""

    push: Floats  # m³/s through each link at fixed heads
    demand: Floats  # m³/s at each junction
    fixed_head: Floats  # m at each reservoir and tank
    setting: Floats  # m at each valve that holds a pressure


@dataclass(frozen=True)
class State:
    """One solved moment."""

    boundaries: Boundaries  # as the engine had them
    solution: Solution
    file_demand: Floats  # m³/s by junction
    scalable_demand: Floats  # the part that a district's factor multiplies: corrected, and 0 where it is metered


@dataclass(frozen=True)
class Linearisation:
    state: State
    corrections: Corrections
    slopes: Slopes
    response: Response
    sensitivity: Sensitivity  # of the sensors
    loss_push: Floats  # by link: the push that stands for a relative rise of its head loss, or of a pump's gain
    is_connected: Mask  # by sensor

    def no_causes(self, cases: int) -> Causes:
        return Causes(*(np.zeros((len(rows), cases)) for rows in self.sensitivity))

    def head_changes(self, causes: Causes) -> Floats:
        return self.response.heads(causes.push, causes.demand, causes.fixed_head, causes.setting)


class CorrectedProject:
    """Use as a context manager."""

    def __init__(self, network: Network, accuracy: float) -> None:
        self.network = network
        self.project = network.open()
        self.project.drops_cut_off_demand = True
        continue_when_unbalanced(self.project)
        trials = min(max(self.project.option(Option.TRIALS), _FEWEST_TRIALS), _MOST_TRIALS)
        self.project.set_option(Option.TRIALS, trials)
        self._loosest_accuracy = max(self.project.option(Option.ACCURACY), _LOOSEST_ACCURACY)
        self.project.set_option(Option.ACCURACY, accuracy)
        self.driven = DrivenProject(network, self.project)
        self._linearised = Linearised(network, self.project)
        self.junctions = self._linearised.junctions
        self.corrections = no_corrections(network)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.project.close()

    def apply(self, corrections: Corrections) -> None:
        network, project, before = self.network, self.project, self.corrections
        if not np.array_equal(corrections.diameter, before.diameter):
            project.set_links(LinkValue.DIAMETER, np.where(corrections.diameter > 0, corrections.diameter, 1.0))
        if not np.array_equal(corrections.roughness, before.roughness):
            project.set_links(LinkValue.ROUGHNESS, np.where(corrections.roughness > 0, corrections.roughness, 1e-12))
        if not np.array_equal(corrections.friction, before.friction):
            # Friction is in proportion to length under every formula.
            project.set_links(LinkValue.LENGTH, np.where(network.is_pipe, network.length * corrections.friction, 1.0))
        for node in np.flatnonzero(corrections.head_change != before.head_change).tolist():
            project.set_node(node, NodeValue.ELEVATION, network.elevation[node] + corrections.head_change[node])
        self.corrections = corrections

    def with_demands(self, moment: Boundaries, factors: Floats) -> Boundaries:
        """The moment with the corrections to demand, and with `factors` by junction in place of its inflow."""
        node_factors = np.ones(len(self.network.node_ids))
        node_factors[: self.junctions] = factors * self.corrections.demand_factor
        outflows = np.zeros(len(node_factors)) if moment.outflows is None else moment.outflows.copy()
        outflows[: self.junctions] += self.corrections.leakage
        return replace(moment, inflow=None, demand_factor=1.0, node_factors=node_factors, outflows=outflows)

    def snapshot(self, boundaries: Boundaries) -> State:
        """Solves one moment by itself. If the engine fails, even from a cold start, the state is `UNBALANCED`."""
        for cold in (False, True):
            with suppress(EngineError):
                state = self.state(boundaries, self.driven.snapshot(boundaries, cold=cold))
                if state.solution.warning != UNBALANCED:
                    return state
        self.driven.restart(boundaries.time, cold=True)  # so that the next solution does not start from this one
        failed = self._read(boundaries, UNBALANCED)
        head, flow = np.nan_to_num(failed.solution.head), np.nan_to_num(failed.solution.flow)
        return replace(failed, solution=replace(failed.solution, head=head, flow=flow))

    def state(self, boundaries: Boundaries, warning: int) -> State:
        """Reads the solution that the engine has just given with that warning."""
        while warning == UNBALANCED and self._loosen():
            warning = self.driven.solve_again()
        return self._read(boundaries, warning)

    def _read(self, boundaries: Boundaries, warning: int) -> State:
        file_demand = self.driven.demands.of_file(self.driven.time)[: self.junctions]
        scalable = file_demand * self.corrections.demand_factor
        scalable[list(boundaries.demands)] = 0.0
        solution = Solution.of(self.project, warning)
        return State(boundaries=boundaries, solution=solution, file_demand=file_demand, scalable_demand=scalable)

    def response(self, solution: Solution) -> tuple[Slopes, Response]:
        """Gives each link's slopes at a solution, and the network's equations linearised there."""
        corrections = self.corrections
        slopes = self._linearised.slopes(solution, corrections.diameter, corrections.roughness, corrections.friction)
        return slopes, self._linearised.at(solution, slopes.conductance)

    def linearise(self, state: State, sensors: Sensors) -> Linearisation:
        corrections, solution = self.corrections, state.solution
        slopes, response = self.response(solution)
        sensitivity = sensors.sensitivity(response, state.file_demand)
        is_connected = np.abs(sensitivity.by_demand).max(axis=0, initial=0.0) < _CUT_OFF
        if not is_connected.all():
            sensitivity = Sensitivity(*(each * is_connected for each in sensitivity))
        return Linearisation(
            state=state,
            corrections=corrections,
            slopes=slopes,
            response=response,
            sensitivity=sensitivity,
            loss_push=loss_push(response, slopes, solution),
            is_connected=is_connected,
        )

    def _loosen(self) -> bool:
        """Rounding alone can keep the flows from settling, above all in open valves that carry nothing."""
        accuracy = self.project.option(Option.ACCURACY)
        if accuracy >= self._loosest_accuracy:
            return False
        reached = max(self.project.flow_change(), accuracy)
        self.project.set_option(Option.ACCURACY, min(3 * reached, self._loosest_accuracy))
        return True


def loss_push(response: Response, slopes: Slopes, solution: Solution) -> Floats:
    network = response.network
    push = slopes.conductance * (solution.head[network.end] - solution.head[network.start])
    push[response.holding_valves] = 0.0
    push[solution.status == 0] = 0.0
    return push


def no_corrections(network: Network) -> Corrections:
    junctions = int(network.is_junction.sum())
    return Corrections(
        roughness=network.roughness,
        diameter=network.diameter,
        friction=np.ones(len(network.link_ids)),
        head_change=np.zeros(len(network.node_ids)),
        demand_factor=np.ones(junctions),
        leakage=np.zeros(junctions),
    )
