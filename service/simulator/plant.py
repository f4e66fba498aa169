"""The simulated network: EPANET, with demand that wanders, valves that lag, pumps under a PID, and chlorine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Mask
from models.clock import DAY, WEEK
from models.driven.boundaries import Boundaries, DrivenProject
from models.epanet.codes import LinkKind, LinkValue, NodeKind, NodeValue, TimeValue
from models.hydraulics import Solution, continue_when_unbalanced, cut_off, simulate
from models.quality.chemistry import Conditions
from models.quality.flows import FlowStep
from models.quality.steady import analyse
from models.quality.transport import Species, Transport
from service.simulator import true_network
from service.simulator.layout import Feed, Instrument, Layout, Point, ZonePlan

_FIRST_MONDAY = 4 * DAY  # s from 1970
_DEMAND_SWING = 0.025  # relative
_DEMAND_MEMORY = 900.0  # s
_VALVE_LAG = 35.0  # s
_SPEEDS = (0.3, 1.05)  # of a pump, relative
_SPEED_TOLERANCE = 2e-4
_MOST_TRIMS = 6  # of the pumps' speed, in one step
_NOISE = {Instrument.CHLORINE: 0.01, Instrument.LEVEL: 0.005, Instrument.HEAD: 0.005, Instrument.SPEED: 0.0}
_PRESSURE_NOISE = 0.04  # m
_FLOW_NOISE = 0.005  # relative
_HYDRANT = 0.35  # of the zone's peak flow
_BURST = 0.2  # likewise
_BEARABLE_LOSS = 6.0  # m more to the end point, from a hydrant or a burst
_LEAST_DRAW = 1e-5  # m³/s
_BURSTS_TRIED = 8  # places, for one that can pass the whole flow
_CLOSURE_WORSENS = 1.7  # times the loss
_BUSIEST = 20  # pipes, of which one is closed
_QUALITY_STEP = 300  # s


@dataclass(frozen=True)
class Burst:
    """A hole in the middle of a pipe, whose flow follows the root of the pressure."""

    pipe: int
    flow: float  # m³/s
    pressure: float  # m, at which it has that flow


class Plant:
    """`time` is seconds since 1970, and its clock is UTC."""

    def __init__(self, layout: Layout, time: float, seed: int = 1) -> None:
        self.layout, self.network, self.time = layout, layout.network, time
        self.random = np.random.default_rng(seed)
        project = self.network.open()
        continue_when_unbalanced(project)
        project.set_time(TimeValue.DURATION, DAY)
        run = simulate(self.network, project)
        project.start_hydraulics()
        typical = replace(Solution.of(project), head=run.head.mean(axis=0), demand=run.demand.mean(axis=0))
        true_network.add_leakage(self.network, project, typical)
        true_network.let_tanks_overflow(self.network, project, typical)
        self.roughness = true_network.wear_pipes(self.network, project, self.random)
        self._driven = DrivenProject(self.network, project)
        self._feeds = [(zone, feed) for zone in layout.zones if zone.is_controllable for feed in zone.feeds]
        self.outlets = {feed.name: feed.fixed for _, feed in self._feeds}  # what each valve or PID is holding
        self._speeds = dict.fromkeys(self.outlets, 1.0)
        self._running = {feed.name: len(feed.links) for _, feed in self._feeds}
        self._wander = 0.0
        self.demand_scale = 1.0
        self.shut: dict[int, bool] = {}  # by pipe, once it has been worked
        self.draws: dict[int, float] = {}  # by node, in place of its demand
        self.commands: dict[int, float] = {}  # speeds by pump, in place of what the file's controls would do
        self.burst: Burst | None = None
        self.dose = 1.0  # mg/L
        self.temperature = 18.0  # °C
        self._driven.restart(self._model_time())
        self._solve()
        self._chemistry = true_network.hidden_chemistry(self.network, self.random)
        self._carried = FlowStep.of(self.network, project, 0.0, 0)
        usual = replace(
            self._carried,
            duration=DAY,
            flow=run.flow.mean(axis=0).astype(np.float32),
            demand=typical.demand.astype(np.float32),
        )
        self._transport: Transport | None = None  # with no reservoir, nothing is dosed
        self.chlorine = np.zeros(len(self.network.node_ids))
        if self._chemistry.sources:
            start = analyse(self._chemistry, [usual], self._conditions())
            self._transport = Transport(self._chemistry, self._carried, start, [Species.CHLORINE])
            self.chlorine = self._transport.values(Species.CHLORINE)

    def step(self, seconds: int, setpoints: Mapping[str, float], running: Mapping[str, int]) -> None:
        """`setpoints` and `running` are by feed. A feed with no setpoint stays as it is."""
        left = seconds
        while left > 0:
            moved = self._driven.advance(left) or left
            self._carry(moved)
            if (left := left - moved) > 0:
                self._driven.project.solve()
        kept = math.exp(-seconds / _DEMAND_MEMORY)
        self._wander = kept * self._wander + _DEMAND_SWING * math.sqrt(1 - kept * kept) * self.random.normal()
        for name, setpoint in setpoints.items():
            self.outlets[name] -= math.expm1(-seconds / _VALVE_LAG) * (setpoint - self.outlets[name])
        self.time, self._running = self.time + seconds, self._running | dict(running)
        self._solve()

    def true_value(self, point: Point) -> float:
        solution, index = self.solution, point.index
        if point.instrument is Instrument.FLOW:
            return point.sign * solution.flow.item(index)
        if point.instrument is Instrument.SPEED:
            return solution.setting.item(index) if solution.status[index] else 0.0
        if point.instrument is Instrument.CHLORINE:
            return self.dose if self.network.node_kinds[index] == NodeKind.RESERVOIR else self.chlorine.item(index)
        is_from_ground = point.instrument in (Instrument.PRESSURE, Instrument.LEVEL)
        return solution.head.item(index) - (self.network.elevation.item(index) if is_from_ground else point.datum)

    def readings(self) -> dict[str, float]:
        """By tag, in SI units, with each instrument's noise."""
        values, points = {}, self.layout.points
        for (name, point), error in zip(points.items(), self.random.normal(size=len(points)).tolist(), strict=True):
            value = self.true_value(point)
            noise = _NOISE.get(point.instrument, _PRESSURE_NOISE)
            if point.instrument is Instrument.FLOW:
                noise = _FLOW_NOISE * value
            values[name] = value + noise * error
        return values

    @property
    def leakage(self) -> float:
        return float(self._driven.project.nodes(NodeValue.EMITTER_FLOW).sum())

    def power(self, pumps: Sequence[int]) -> float:
        """In W."""
        return 1000 * float(self._driven.project.links(LinkValue.POWER)[list(pumps)].sum())

    def hydrant(self, zone: ZonePlan) -> dict[int, float]:
        """A draw beside the zone's first end point that its outlet can still serve, as `draws` takes it."""
        node, flow = zone.measured_ends[0], _HYDRANT * zone.peak_flow
        while flow > _LEAST_DRAW and not self._is_bearable(zone, replace(self._boundaries(), demands={node: flow})):
            flow *= 0.7
        return {node: flow}

    def random_burst(self, zone: ZonePlan) -> Burst | None:
        """In any pipe of the zone, and small enough for the outlet to serve."""
        pipes, flow = np.flatnonzero(self._pipes_inside(zone)), _BURST * zone.peak_flow
        while pipes.size and flow > _LEAST_DRAW:
            for pipe in self.random.choice(pipes, _BURSTS_TRIED).tolist():
                burst = Burst(pipe=pipe, flow=flow, pressure=self._pressure_in(pipe))
                if self._is_bearable(zone, replace(self._boundaries(), outflows=self._outflows(burst))):
                    return burst
            flow *= 0.7
        return None

    def main(self, zone: ZonePlan) -> int | None:
        """A busy pipe whose closing is plainly felt at the end point, and cuts nobody off."""
        inside, before, usual = self._pipes_inside(zone), self._loss(zone), self._boundaries()
        busiest = np.argsort(-np.abs(self.solution.flow) * inside)[: min(_BUSIEST, inside.sum())].tolist()
        trials = {pipe: self._trial(replace(usual, statuses={**usual.statuses, pipe: False})) for pipe in busiest}
        losses = {pipe: self._loss(zone, trial) for pipe, trial in trials.items()}
        bearable = [pipe for pipe, loss in losses.items() if loss < 3 * before + 1]
        return min(bearable, key=lambda pipe: abs(losses[pipe] - _CLOSURE_WORSENS * before), default=None)

    def close(self) -> None:
        if self._transport:
            self._transport.close()
        self._driven.project.close()

    def _pipes_inside(self, zone: ZonePlan) -> Mask:
        network = self.network
        is_inside = np.isin(network.start, zone.customers) & np.isin(network.end, zone.customers)
        return np.asarray(is_inside & (network.link_kinds == LinkKind.PIPE))

    def _pressure_in(self, pipe: int) -> float:
        ends = [self.network.start[pipe], self.network.end[pipe]]
        return max(float(np.mean(self.solution.head[ends] - self.network.elevation[ends])), 1.0)

    def _outflows(self, burst: Burst) -> Floats:
        outflows = np.zeros(len(self.network.node_ids))
        flow = burst.flow * math.sqrt(self._pressure_in(burst.pipe) / burst.pressure)
        outflows[[self.network.start[burst.pipe], self.network.end[burst.pipe]]] = flow / 2
        return outflows

    def _loss(self, zone: ZonePlan, solution: Solution | None = None) -> float:
        """From the outlet to the first end point; infinite if a customer is cut off."""
        solution = solution or self.solution
        if cut_off(self.network, solution)[list(zone.customers)].any():
            return math.inf
        return float(solution.head[zone.feeds[0].node] - solution.head[zone.measured_ends[0]])

    def _is_bearable(self, zone: ZonePlan, boundaries: Boundaries) -> bool:
        trial = self._trial(boundaries)
        worst_drop = float((self.solution.head - trial.head)[list(zone.customers)].max())
        return self._loss(zone, trial) <= self._loss(zone) + _BEARABLE_LOSS and worst_drop <= 2 * _BEARABLE_LOSS

    def _trial(self, boundaries: Boundaries) -> Solution:
        """Solved under other boundaries, and then put back."""
        usual = self._boundaries()
        trial = Solution.of(self._driven.project, self._driven.solve(boundaries))
        self._driven.solve(replace(usual, statuses={**dict.fromkeys(boundaries.statuses, True), **usual.statuses}))
        return trial

    def _model_time(self) -> float:
        return (self.time - _FIRST_MONDAY - self._driven.start_clock) % WEEK

    def _conditions(self) -> Conditions:
        return Conditions(dict.fromkeys(self._chemistry.dosing_points, self.dose), self.temperature)

    def _carry(self, seconds: int) -> None:
        flow, demand = self.solution.flow.astype(np.float32), self.solution.demand.astype(np.float32)
        step = replace(self._carried, duration=seconds, flow=flow, demand=demand)
        self._carried = self._carried.followed_by(step)
        if self._carried.duration >= _QUALITY_STEP and self._transport:
            self._transport.advance(self._carried, self._conditions())
            self._carried, self.chlorine = self._carried.lasting(0), self._transport.values(Species.CHLORINE)

    def _boundaries(self) -> Boundaries:
        heads, settings = dict[int, float](), dict(self.commands)
        for zone, feed in self._feeds:
            if zone.pump_curve:
                settings |= {
                    pump: self._speeds[feed.name] * (n < self._running[feed.name]) for n, pump in enumerate(feed.links)
                }
            elif feed.links:
                settings[feed.links[0]] = self.outlets[feed.name]
            else:
                heads[feed.node] = feed.elevation + self.outlets[feed.name]
        return Boundaries(
            time=self._model_time(),
            heads=heads,
            settings=settings,
            statuses={pipe: not is_shut for pipe, is_shut in self.shut.items()},
            demands=dict(self.draws),
            demand_factor=self.demand_scale * math.exp(self._wander),
            outflows=self._outflows(self.burst) if self.burst else None,
        )

    def _solve(self) -> None:
        for _ in range(_MOST_TRIMS):
            self._driven.solve(self._boundaries())
            if not [feed for zone, feed in self._feeds if zone.pump_curve and self._trim_speed(zone, feed)]:
                break
        self.solution = Solution.of(self._driven.project)

    def _trim_speed(self, zone: ZonePlan, feed: Feed) -> bool:
        """Returns whether it had to."""
        lacking = feed.elevation + self.outlets[feed.name] - self._driven.project.node(feed.node, NodeValue.HEAD)
        before = self._speeds[feed.name]
        shut_off_head = zone.pump_curve[0][1]
        speed = float(np.clip(math.sqrt(max(before**2 + lacking / shut_off_head, 0.0)), *_SPEEDS))
        self._speeds[feed.name] = speed
        return abs(speed - before) > _SPEED_TOLERANCE
