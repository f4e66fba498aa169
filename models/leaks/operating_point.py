"""The reference model solved for one bin with its faults, and the slopes that the fit and the search need there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.arrays import Floats, Indexes
from models.leaks.areas import Areas
from models.leaks.bins import Bin
from models.leaks.faults import Fault, Kind
from models.leaks.noise import noise_shapes
from models.leaks.reference import USE, Load, ReferenceModel, Solved, ValueSlopes
from models.network import Network
from models.observation.switching import switching_push

LEAK_EXPONENT = 0.5  # of pressure: an orifice's. The fit allows for a crack's, which is higher
_BACKGROUND_EXPONENT = 1.15  # of the many small leaks together
_LEAST_PRESSURE = 1.0  # m
_LEAST_DEMAND = 1e-12  # m³/s, so that an area without any has a mean pressure
_ROUGH_TOLERANCE = 0.02  # relative, in matching the inflow where the slopes make up the rest
_LOSS_EXPONENT = 1.6  # of a leak's flow, in the head loss that it causes; 1.85 if nothing else flowed
_LEAST_DRIVING_PRESSURE = 3.0  # m; under this the model's own error would set a leak's flow
_DEVICE_ERROR = 0.4  # of the flow through a pump or a valve, for the error that 1 is in a pipe's log resistance
_LEAK_SHARES = (1.0, 0.5, 0.01)


class UnsolvedError(ArithmeticError):
    pass


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    bin: Bin
    model: ReferenceModel
    areas: Areas
    leaks: Floats  # by node, as solved
    valves: Mapping[int, bool]
    solved: Solved
    slopes: ValueSlopes

    @classmethod
    def solve(
        cls, bin: Bin, model: ReferenceModel, areas: Areas, leaks: Floats, valves: Mapping[int, bool]
    ) -> "OperatingPoint":
        """Where the engine cannot solve the leaks, it solves smaller ones, and the slopes carry the rest."""
        for share in _LEAK_SHARES:
            if (solved := model.solve(bin.load, share * leaks, valves)).is_balanced:
                break
        else:
            raise UnsolvedError("the network cannot be solved with the suspected leaks and shut valves in it")
        leaks = share * leaks
        slopes = model.slopes(bin.load, solved, np.flatnonzero(leaks))
        return cls(bin, model, areas, leaks, valves, solved, slopes)

    def solve_near(self, leaks: Floats, valves: Mapping[int, bool], load: Load | None = None) -> Solved:
        """Under other leaks or valves, or another load than the bin's. One run of the engine is usually enough."""
        load = load or replace(self.bin.load, supply=self.solved.supply)
        solved = self.model.solve(load, leaks, valves, _ROUGH_TOLERANCE)
        if load.boundaries.inflow is None or not solved.is_matched:
            return solved
        return replace(solved, values=solved.values + (load.boundaries.inflow - solved.inflow) * self.slopes.by_inflow)

    def leaks_without(self, leak: Fault, flow: float) -> Floats:
        leaks = self.leaks.copy()
        add_leak(self.model.network, leaks, leak.place, leak.position, -flow)
        return leaks.clip(min=0)

    def drawdown(self, leak: Fault, flow: float) -> float:
        """The pressure that a leak of this flow takes from its own place."""
        own = np.zeros(len(self.leaks))
        add_leak(self.model.network, own, leak.place, leak.position, 1.0)
        slope = own[: self.model.junctions] @ self.slopes.at_leaks @ own[np.flatnonzero(self.leaks)]
        return max(-float(slope) * flow / _LOSS_EXPONENT, 0.0)

    @cached_property
    def head_drop(self) -> Floats:
        network, head = self.model.network, self.solved.solution.head
        return np.asarray(head[network.start] - head[network.end])

    @cached_property
    def push_by_resistance(self) -> Floats:
        """The flow that each link loses, at fixed heads, for a unit of its log resistance."""
        solution = self.solved.solution
        in_pipes = -self.slopes.conductance * self.head_drop * (solution.status > 0)
        return np.where(self.model.network.is_pipe, in_pipes, -_DEVICE_ERROR * solution.flow)

    def effect_of_resistance(self, resistance: Floats) -> Floats:
        """Of these changes in each link's log resistance."""
        return np.asarray((resistance * self.push_by_resistance) @ self.slopes.by_push)

    def by_node(self) -> Floats:
        """For each junction's demand doubling. It is too large to keep."""
        rows = self.slopes.by_outflow * self.solved.demand[:, None]
        rows[:, USE] += self.solved.demand
        return np.asarray(rows)

    @cached_property
    def by_area(self) -> Floats:
        return np.asarray(self.areas.members @ self.by_node())

    @cached_property
    def by_background(self) -> Floats:
        """For each area losing its whole mean demand, at a pressure of 1 m, to leaks too small to find."""
        lost = self._background(self.solved.solution.head)
        return np.asarray(self.areas.members @ (self.slopes.by_outflow * lost[:, None]))

    @cached_property
    def background_scale(self) -> Floats:
        """For each area, the factor that pressure has in `by_background`."""
        at_one_metre = self._background(self.model.network.elevation + 1.0)
        members = self.areas.members
        return np.asarray(members @ self._background(self.solved.solution.head) / (members @ at_one_metre))

    def background_change(self, factors: Floats, head: Floats) -> Floats:
        """The effect of background leakage following the pressure to `head`. `factors` are on `by_background`."""
        more = self._background(head) - self._background(self.solved.solution.head)
        return np.asarray((factors @ self.areas.members * more) @ self.slopes.by_outflow)

    def _background(self, head: Floats) -> Floats:
        model = self.model
        pressure = (head - model.network.elevation)[: model.junctions].clip(min=_LEAST_PRESSURE)
        demand = model.mean_demand[: model.junctions].clip(min=_LEAST_DEMAND)
        return np.asarray(demand * pressure**_BACKGROUND_EXPONENT)

    @cached_property
    def by_total_use(self) -> Floats:
        """For all customers using twice as much. With a metered inflow, only the use itself shows that."""
        if self.bin.load.boundaries.inflow is None:
            return self.slopes.by_use * float(self.solved.values[USE])
        row = np.zeros(len(self.solved.values))
        row[USE] = -min(self.solved.values[USE], self.bin.usual_use)  # a new leak must not pass for more use
        return row

    @cached_property
    def noise_shapes(self) -> Floats:
        return noise_shapes(
            by_node=self.by_node(),
            by_area=self.by_area,
            by_neighbourhood=self.areas.neighbourhoods.T @ self.by_area,
            by_district=self.areas.districts.T @ self.by_area,
            by_use=self.slopes.by_use[None] * self.solved.values[USE],
            by_boundary=self.slopes.by_error[self.model.value_count - 1 :],
            use=self.bin.usual_use,
        )

    def by_leak(self, pipes: Indexes, positions: Floats) -> Floats:
        """A row for each, per m³/s."""
        first, second = self.model.network.link_junctions[:, pipes]
        by_outflow, share = self.slopes.by_outflow, positions[:, None]
        return np.asarray(by_outflow[first] * (1 - share) + by_outflow[second] * share)

    def by_switching(self, links: Indexes) -> Floats:
        """The direction in which each link's closing, or opening, moves the values. Its length is too short by a factor
        that depends on the other ways round."""
        push = switching_push(self.model.network, self.solved.solution)[links]
        return np.asarray(self.slopes.by_push[links] * push[:, None])


def add_leak(network: Network, outflows: Floats, pipe: int, position: float, flow: float) -> None:
    first, second = network.link_junctions[:, pipe]
    outflows[first] += flow * (1 - position)
    outflows[second] += flow * position


def driving_pressure(network: Network, head: Floats, leak: Fault, drawdown: float) -> float:
    """The pressure that there would be without the leak.

    The hole and the pipes to it both lose head as about the square of the flow, so the flow follows the root of this.
    The pressure that is left at a large burst is too near zero to be of use.
    """
    ends = network.link_junctions[:, leak.place]
    at_first, at_second = map(float, head[ends] - network.elevation[ends])
    return max(at_first * (1 - leak.position) + at_second * leak.position + drawdown, _LEAST_DRIVING_PRESSURE)


def valve_states(model: ReferenceModel, faults: Sequence[Fault], time: float) -> dict[int, bool]:
    """Whether each link that is then not as in the file is open."""
    valves = (it for it in faults if it.kind is Kind.VALVE and it.runs_at(time))
    return {valve.place: not model.is_open_in_file[valve.place] for valve in valves}
