"""Trials of every set of a station's pumps in the engine, at random tank levels and demands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.clock import WEEK
from models.driven.boundaries import Boundaries, DrivenProject
from models.driven.file_run import RunState
from models.epanet.codes import LinkValue, NodeValue
from models.epanet.controls import Overruled
from models.epanet.errors import EngineError
from models.errors import InputError
from models.hydraulics import UNBALANCED, continue_when_unbalanced

SUBSTEP = 300  # s for which one solution of the engine is held
_DEMAND_FACTORS = (0.55, 1.6)  # on the file's demand
_FILLS = (0.08, 0.99)  # shares of a tank's volume
_FILL_SCATTER = 0.02  # Tanks that float together are tried a little apart, as their transmitters will read them.
_SPEED_SCATTER = (-0.06, 0.02)  # A worn pump acts as a slower one, so the trials vary each pump's speed.
_CURVE_POINTS = 41
_HALF_HOUR = 1800  # s
_WATTS = 1000.0  # in a kW


@dataclass(frozen=True)
class Trials:
    """The arrays are by trial, then by set of pumps, then by substep. A trial that the engine failed in is NaN."""

    fills: Floats  # by trial and tank: the share of its volume that it starts with
    demands: Floats  # m³/s, by trial
    speed_changes: Floats  # by trial and pump: added to the speed of a pump that runs
    tank_flows: Floats  # m³/s into each tank
    other_tank_flows: Floats  # m³/s into each tank that is not listed
    pump_flows: Floats  # m³/s
    powers: Floats  # W that each pump draws
    inflows: Floats  # m³/s from all sources
    pressures: Floats  # m, the lowest at a customer


class TrialBench:
    """Holds the network at one moment of the week at a time. Tanks that are not listed stay at the file's levels."""

    def __init__(self, driven: DrivenProject, tanks: Sequence[int], pumps: Sequence[int], substeps: int) -> None:
        self._substeps = substeps  # in a trial
        self._driven, self._project = driven, driven.project
        self._tanks, self._pumps = list(tanks), list(pumps)
        self.other_tanks = [tank for tank in driven.tanks.nodes if tank not in tanks]
        self._columns = len(driven.tanks.nodes) + 2 * len(pumps) + 2
        continue_when_unbalanced(self._project)
        self._project.drops_cut_off_demand = True
        self._times = np.arange(0, WEEK, _HALF_HOUR)
        self._is_customer = np.zeros(self._project.node_count, bool)
        self.file_demand = self._read_file_demand()  # m³/s in each half hour from Monday 00:00
        self._reservoirs = [
            node for node in np.flatnonzero(~driven.network.is_junction) if node not in driven.tanks.nodes
        ]
        curves = np.array([self._volume_curve(tank) for tank in self._tanks])
        self.levels: Floats = curves[:, 0]  # m, by tank and point
        self.volumes: Floats = curves[:, 1]  # m³ above the tank's lowest level

    def _read_file_demand(self) -> Floats:
        totals = []
        for time in range(0, WEEK, SUBSTEP):
            demands = self._driven.demands.of_file((time - self._driven.start_clock) % WEEK)
            self._is_customer |= demands > 0
            totals.append(demands.clip(min=0).sum())
        if not self._is_customer.any():
            raise InputError(
                "no junction has a demand", cure="Add demands to the network file: the pumping plan starts from them."
            )
        means: Floats = np.reshape(totals, (len(self._times), -1)).mean(axis=1)
        return means

    def _volume_curve(self, tank: int) -> tuple[Floats, Floats]:
        tanks, volumes = self._driven.tanks, []
        levels = np.linspace(*tanks.limits(tank), _CURVE_POINTS)
        for level in levels.tolist():
            tanks.restore({tank: level})
            volumes.append(self._project.node(tank, NodeValue.TANK_VOLUME))
        if volumes[-1] <= volumes[0]:
            problem = (
                f'tank "{self._driven.network.node_ids[tank]}" holds no water between its minimum and maximum level'
            )
            raise InputError(problem, cure="Correct its diameter, and its minimum and maximum level.")
        return levels, np.array(volumes) - volumes[0]

    def run(self, speeds: Floats, count: int) -> Iterator[Trials | None]:
        """Yields None after each trial, so that the caller can pause, and the result last. `speeds` has a row a set."""
        random = np.random.default_rng(0)
        demands = np.empty(count)
        fills = np.empty((count, len(self._tanks)))
        changes = random.uniform(*_SPEED_SCATTER, (count, len(self._pumps)))
        results = np.empty((count, len(speeds), self._substeps, self._columns))
        for trial in range(count):
            time = (int(random.choice(self._times)) - self._driven.start_clock) % WEEK
            factor = random.uniform(*_DEMAND_FACTORS)
            demands[trial] = factor * self._driven.demands.of_file(time).clip(min=0).sum()
            self._driven.restart(time)
            state = self._driven.state()
            fills[trial] = self._likely_fills(random, state, factor, random.choice(speeds))
            for number, wanted in enumerate(speeds):
                tried = np.where(wanted > 0, wanted + changes[trial], 0.0)
                results[trial, number] = self._try(state, factor, fills[trial], tried)
            yield None
        ends = np.cumsum([len(self._tanks), len(self.other_tanks), len(self._pumps), len(self._pumps), 1])
        listed, others, pump_flows, powers, inflows, pressures = np.split(results, ends, axis=-1)
        yield Trials(fills, demands, changes, listed, others, pump_flows, powers, inflows[..., 0], pressures[..., 0])

    def _likely_fills(self, random: np.random.Generator, state: RunState, factor: float, speeds: Floats) -> Floats:
        """Random levels are left to settle, because tanks that float together are never far apart."""
        count = len(self._tanks)
        drawn = random.uniform(*_FILLS, count) if random.random() < 0.7 else np.full(count, random.uniform(*_FILLS))
        flows = np.nan_to_num(self._try(state, factor, drawn, speeds)[:, :count])
        moved = flows.sum(axis=0) * SUBSTEP / self.volumes[:, -1]
        fills: Floats = np.clip(drawn + moved - moved.mean() + random.normal(0, _FILL_SCATTER, count), *_FILLS)
        return fills

    def _try(self, state: RunState, factor: float, fills: Floats, speeds: Floats) -> Floats:
        """A row for each substep: the tanks' inflows, the pumps' flows and powers, the inflow and the pressure."""
        driven, count = self._driven, len(self._tanks)
        rows = np.full((self._substeps, self._columns), np.nan)
        settings = dict(zip(self._pumps, speeds.tolist(), strict=True))
        overruled = dict.fromkeys(self._pumps, Overruled.ALL)
        # The engine can diverge when a pump starts from the flows of the last solution, so each trial starts cold.
        driven.restart(state.time, RunState(state.time, {}, state.links, overruled), cold=True)
        for substep, row in enumerate(rows):
            levels = self._levels_at(fills)
            try:
                if substep:
                    driven.tanks.restore(levels)
                    warning = self._project.solve()
                else:
                    levels = driven.tanks.file_levels | levels
                    warning = driven.solve(
                        Boundaries(state.time, levels=levels, settings=settings, demand_factor=factor)
                    )
            except EngineError:
                break
            if warning == UNBALANCED:
                break
            row[:] = self._read_solution()
            fills = fills + row[:count] * SUBSTEP / self.volumes[:, -1]
        return rows

    def _levels_at(self, fills: Floats) -> dict[int, float]:
        """The levels stay inside the limits, where the engine would shut the tank's pipes."""
        levels = {}
        for tank, fill, points, volumes in zip(self._tanks, fills.tolist(), self.levels, self.volumes, strict=True):
            levels[tank] = float(np.interp(min(max(fill, 0.005), 0.995) * volumes[-1], volumes, points))
        return levels

    def _read_solution(self) -> list[float]:
        project = self._project
        demand, flow = project.solver.demand, project.solver.flow
        pressure = (project.nodes(NodeValue.HEAD) - self._driven.network.elevation)[self._is_customer].min()
        powers = project.links(LinkValue.POWER)[self._pumps] * _WATTS
        inflow = -demand[self._reservoirs].sum()
        return [*demand[self._tanks + self.other_tanks], *flow[self._pumps], *powers, inflow, max(pressure, 0.0)]
