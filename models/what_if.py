"""The next day of a live network with links shut and water drawn, and the flow that a fire could have."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.clock import DAY
from models.driven.boundaries import Boundaries, DrivenProject
from models.driven.file_run import RunState
from models.epanet.check_valves import remove_check_valve
from models.epanet.codes import LinkKind, LinkValue, NodeValue
from models.graph import parts
from models.hydraulics import UNBALANCED, Solution, continue_when_unbalanced, cut_off
from models.network import Network
from models.pressure_zones import PressureZone

_HEAD_TOLERANCE = 0.02  # m, in holding an outlet or an end point
_MOST_ADJUSTMENTS = 8
_SPEEDS = (0.2, 1.0)  # of a pump; it is never asked for less than it runs at now
_LEAST_PUMP_HEAD = 5.0  # m, for working out a change of speed
_FIRST_FIRE_FLOW = 0.02  # m³/s
_LARGEST_FIRE_FLOW = 10.0  # m³/s
_FIRE_TOLERANCE = 1e-3  # relative


@dataclass(frozen=True)
class Outlet:
    """A zone's valves, pumps or source, which move together. Heads are at `node`."""

    zone: PressureZone
    node: int
    ends: Indexes
    targets: Floats  # m of pressure at the ends
    head_range: tuple[float, float]
    is_controlled: bool  # it follows the ends; otherwise it stays as it is


@dataclass(frozen=True)
class Step:
    after: int  # s from the start
    pressure: Floats  # NaN where a node is cut off
    demand: Floats  # what each customer asks for
    outlet_heads: list[float]
    warning: int
    state: RunState
    boundaries: Boundaries


@dataclass(frozen=True)
class Change:
    shut: Sequence[int] = ()
    draws: Mapping[int, float] = field(default_factory=dict)


class WhatIf:
    """Fixed heads and valve settings stay as measured. Tanks, and the links that the file switches, run on."""

    def __init__(
        self, network: Network, live: Boundaries, state: RunState, outlets: Sequence[Outlet], change: Change
    ) -> None:
        self._project = network.open()
        continue_when_unbalanced(self._project)
        if checked := [link for link in change.shut if network.link_kinds[link] == LinkKind.CHECK_VALVE_PIPE]:
            for link in checked:
                remove_check_valve(self._project, link)
            network = replace(network, link_kinds=self._project.link_kinds)
        self._network, self._state, self._outlets = network, state, outlets
        self._driven = DrivenProject(network, self._project)
        switched = self._driven.controls.switched_links
        feeds = {link for outlet in outlets for link in (*outlet.zone.valves, *outlet.zone.pumps)}
        freed = (switched - feeds) | set(change.shut)
        statuses = {link: is_open for link, is_open in live.statuses.items() if link not in freed}
        statuses |= dict.fromkeys(change.shut, False)

        may_flow = self._project.links(LinkValue.INITIAL_STATUS) > 0
        may_flow[[*switched, *live.settings]] = True
        may_flow[list(statuses)] = list(statuses.values())
        part = parts(network, may_flow)
        self._isolated: Mask = ~np.isin(part, part[~network.is_junction])
        self._factors = np.ones(len(part)) if live.node_factors is None else live.node_factors
        outflows = np.zeros(len(part)) if live.outflows is None else live.outflows.copy()
        outflows[list(change.draws)] += list(change.draws.values())
        # The engine would force the demand of a node that is cut off through the shut links.
        self._first = replace(
            live,
            inflow=None,
            settings={link: setting for link, setting in live.settings.items() if link not in freed},
            statuses=statuses,
            demands={node: flow for node, flow in live.demands.items() if not self._isolated[node]},
            node_factors=self._factors * ~self._isolated,
            outflows=outflows * ~self._isolated,
        )

    def close(self) -> None:
        self._project.close()

    def day(self) -> Iterator[Step]:
        """Every hydraulic step of the next 24 hours."""
        driven, boundaries, after = self._driven, self._first, 0
        driven.restart(boundaries.time, self._state)
        warning = driven.solve(boundaries)
        held = [self._head(outlet.node) for outlet in self._outlets]
        while True:
            for outlet, head in zip(self._outlets, held, strict=True):
                if outlet.is_controlled or outlet.zone.pumps:
                    boundaries, warning = self._regulate(boundaries, warning, outlet, head)
            demand = driven.demands.of_file(driven.time) * self._factors * boundaries.demand_factor
            yield Step(
                after=after,
                pressure=self._pressure(warning),
                demand=demand,
                outlet_heads=[self._head(outlet.node) for outlet in self._outlets],
                warning=warning,
                state=driven.state(),
                boundaries=boundaries,
            )
            if after >= DAY:
                return
            after += driven.advance(DAY - after)
            boundaries = replace(boundaries, time=driven.time, levels={})
            warning = driven.solve_again()

    def needed_head(self, step: Step, outlet: Outlet, nodes: Indexes, required: Floats) -> float | None:
        """The outlet's head that gives these nodes their pressure at a step of `day`; None if it cannot be had."""
        boundaries, warning = step.boundaries, self._resume(step)
        for _ in range(2 * _MOST_ADJUSTMENTS):
            lacking = float(np.nanmax(required - self._pressure(warning)[nodes], initial=-math.inf))
            if abs(lacking) <= _HEAD_TOLERANCE:
                return self._head(outlet.node) + lacking
            if not math.isfinite(lacking):
                return None
            before = self._head(outlet.node)
            boundaries = self._raised(boundaries, outlet, lacking)
            warning = self._driven.solve(boundaries)
            if abs(self._head(outlet.node) - before) < 0.05 * abs(lacking):
                break
        return self._head(outlet.node) + lacking if lacking < 0 else None

    def fire_flow(self, step: Step, node: int, customers: Mask, residual: float) -> tuple[float, int | None]:
        """The most that can be drawn at a step of `day`, and the node that limits it."""
        static = self._pressure(self._resume(step))
        if not static[node] > residual:
            return 0.0, node
        watched = np.union1d(np.flatnonzero(customers & (static > residual)), [node])
        assert step.boundaries.outflows is not None
        low, high, flow, limiting = 0.0, math.inf, _FIRST_FIRE_FLOW, None
        while low < _LARGEST_FIRE_FLOW and high - low > _FIRE_TOLERANCE * max(low, _FIRST_FIRE_FLOW):
            outflows = step.boundaries.outflows.copy()
            outflows[node] += flow
            warning = self._resume(replace(step, boundaries=replace(step.boundaries, outflows=outflows)))
            pressure = np.nan_to_num(self._pressure(warning)[watched], nan=-math.inf)
            if pressure.min() >= residual and warning != UNBALANCED:
                low = flow
            else:
                high, limiting = flow, int(watched[pressure.argmin()])
            flow = min(2 * flow, _LARGEST_FIRE_FLOW) if high == math.inf else (low + high) / 2
        return low, limiting

    def _resume(self, step: Step) -> int:
        self._driven.restart(step.state.time, step.state)
        return self._driven.solve(step.boundaries)

    def _head(self, node: int) -> float:
        return self._project.node(node, NodeValue.HEAD)

    def _pressure(self, warning: int) -> Floats:
        pressure = self._network.pressure(self._project.nodes(NodeValue.HEAD))
        is_dry = cut_off(self._network, Solution.of(self._project)) if warning else self._isolated
        return np.where(is_dry, np.nan, pressure)

    def _regulate(self, boundaries: Boundaries, warning: int, outlet: Outlet, held: float) -> tuple[Boundaries, int]:
        """Do what Farpoint, or the pumps' own pressure loop, would."""
        for _ in range(_MOST_ADJUSTMENTS):
            head, wanted = self._head(outlet.node), held
            if outlet.is_controlled:
                lacking = outlet.targets - self._pressure(warning)[outlet.ends]
                is_known = np.isfinite(lacking)
                wanted = float(np.clip(head + lacking[is_known].max(), *outlet.head_range)) if is_known.any() else held
            if abs(wanted - head) <= _HEAD_TOLERANCE:
                break
            boundaries = self._raised(boundaries, outlet, wanted - head)
            warning = self._driven.solve(boundaries)
            if abs(self._head(outlet.node) - head) < _HEAD_TOLERANCE / 2:
                break
        return boundaries, warning

    def _raised(self, boundaries: Boundaries, outlet: Outlet, by: float) -> Boundaries:
        project, network, zone = self._project, self._network, outlet.zone
        settings = dict(boundaries.settings)
        valves, pumps = (
            [link for link in links if boundaries.statuses.get(link, True)] for links in (zone.valves, zone.pumps)
        )
        if valves:
            # From the pressure that it holds, not its setting, so that a valve that is wide open does not wind up.
            shortfall = min(
                project.link(valve, LinkValue.SETTING)
                + network.elevation[network.end[valve]]
                - self._head(network.end[valve])
                for valve in valves
            )
            settings |= {valve: project.link(valve, LinkValue.SETTING) + by - max(shortfall, 0.0) for valve in valves}
        if pumps:
            speed = max(project.link(pump, LinkValue.SETTING) for pump in pumps) or _SPEEDS[0]
            lift = max(self._head(network.end[pumps[0]]) - self._head(network.start[pumps[0]]), _LEAST_PUMP_HEAD)
            # A pump's head at no flow follows the square of its speed, and is about a third over its working head.
            wanted = speed * math.sqrt(max(1 + by / (1.33 * lift), 0.25))
            running = [pump for pump in pumps if project.link(pump, LinkValue.SETTING) > 0]
            if wanted > _SPEEDS[1] or not running:
                running += [pump for pump in pumps if pump not in running][:1]
            settings |= dict.fromkeys(running, min(max(wanted, _SPEEDS[0]), max(_SPEEDS[1], speed)))
        heads = {**boundaries.heads, **{source: self._head(source) + by for source in zone.reservoirs}}
        return replace(boundaries, settings=settings, heads=heads)
