"""What each set of pumps does, as a polynomial in the tanks' fills and the demand, fitted to trials in the engine.

A tank's fill is the share of its volume that it holds, from 0 at its lowest level to 1 at its highest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from controllers.pumping.settings import Floats, Indexes, Mask
from controllers.settings import HOUR, WEEK

AT_ONCE = 300.0  # s for which the table's present flows hold
MIDDLING = 0.6  # a tank's fill
_DEGREE = 3
_RIDGE = 1e-5  # It keeps the fit tame where the trials are few, as between tanks that float together.
STEPS = (1800.0, 900.0, 600.0)  # s; a plan takes the longest in which a tank's fill moves little enough
_USUAL_MOVE = 0.2  # of a tank's fill in one step, beyond which a plan could not steer it
_FEEDS = 0.05  # A pump feeds the tanks that gain at least this share of their usual flow, and of its own.


class Effects(NamedTuple):
    """What pumps do. Each array's last axis is the tanks or the pumps, where it has such an axis."""

    tank_flows: Floats  # m³/s into each tank
    pump_flows: Floats  # m³/s
    powers: Floats  # W
    inflow: Floats  # m³/s from all sources
    pressure: Floats  # m, the lowest at a customer


@dataclass(frozen=True, eq=False)
class PumpTable:
    speeds: Floats  # by set and pump; the first set has every pump stopped
    levels: Floats  # m, by tank and point of its volume curve
    volumes: Floats  # m³ above the lowest level, at those points
    file_demand: Floats  # m³/s that the network file gives for each half hour from Monday 00:00
    demand_range: tuple[float, float]  # m³/s, of the trials
    step: float  # s
    at_once: Floats  # coefficients by term, set and effect, for the next few minutes
    over_step: Floats  # coefficients of the means over a step, and of its lowest pressure

    @cached_property
    def capacity(self) -> Floats:
        return self.volumes[:, -1]

    @cached_property
    def running(self) -> Mask:
        return self.speeds > 0

    @cached_property
    def mean_demand(self) -> float:
        return float(self.file_demand.mean())

    @cached_property
    def usual_flows(self) -> Floats:
        """The m³/s into each tank, by set, at a middling fill and the mean demand."""
        return self.split(self.terms(np.full(len(self.capacity), MIDDLING), self.mean_demand) @ self.by_set).tank_flows

    @cached_property
    def flow_scales(self) -> Floats:
        """The usual size of each tank's inflow or outflow, in m³/s."""
        scales: Floats = (np.abs(self.usual_flows).mean(axis=0) + np.abs(self.usual_flows[0])) / 2
        return scales

    @cached_property
    def feeds(self) -> Mask:
        """By pump and tank: whether the pump raises the tank, alone or beside the other pumps."""
        flows, count = self.usual_flows, self.speeds.shape[1]
        gains = np.zeros((count, len(self.capacity)))
        for pump, alone in enumerate(np.eye(count)):
            gains[pump] = flows[self.nearest_set(alone)] - flows[0]
            gains[pump] += flows[self.nearest_set(np.ones(count))] - flows[self.nearest_set(1 - alone)]
        feeds: Mask = gains > _FEEDS * np.maximum(np.abs(gains).max(axis=1, keepdims=True), self.flow_scales)
        return feeds

    @cached_property
    def by_set(self) -> Floats:
        """The coefficients of `at_once`, by set, term and effect."""
        return np.ascontiguousarray(self.at_once.transpose(1, 0, 2))

    def over(self, seconds: float) -> Floats:
        """The coefficients of the means over a time of up to one step."""
        share = min(max((seconds - AT_ONCE) / (self.step - AT_ONCE), 0.0), 1.0)
        return self.at_once + share * (self.over_step - self.at_once)

    def fills_at(self, levels: Floats) -> Floats:
        """A level beyond a tank's limits gives a fill beyond 0 or 1."""
        lowest, highest = self.levels[:, 0], self.levels[:, -1]
        curves = zip(levels, self.levels, self.volumes, strict=True)
        within = np.array([np.interp(level, points, volumes) for level, points, volumes in curves]) / self.capacity
        fills: Floats = within + (levels - levels.clip(lowest, highest)) / (highest - lowest)
        return fills

    def levels_at(self, fills: Floats) -> Floats:
        """The last axis is the tanks."""
        volumes = np.moveaxis(fills * self.capacity, -1, 0)
        curves = zip(volumes, self.volumes, self.levels, strict=True)
        return np.stack([np.interp(held, points, levels) for held, points, levels in curves], axis=-1)

    def demand_in_file(self, week_seconds: Floats) -> Floats:
        return self.file_demand[(week_seconds % WEEK // (HOUR / 2)).astype(np.intp)]

    def nearest_set(self, speeds: Floats) -> int:
        """The set with the same pumps running, at the nearest speeds."""
        mismatch = (self.running != (speeds > 0)).sum(axis=1) * len(speeds) + np.abs(self.speeds - speeds).sum(axis=1)
        return int(mismatch.argmin())

    def terms(self, fills: Floats, demand: Floats | float, speed_changes: Floats | float = 0.0) -> Floats:
        return _terms(fills, demand, speed_changes, self.demand_range, self.speeds.shape[1])

    def split(self, values: Floats) -> Effects:
        """Names the last axis of terms times coefficients."""
        tanks, pumps = len(self.capacity), self.speeds.shape[1]
        flows, powers = values[..., tanks : tanks + pumps], values[..., tanks + pumps : -2]
        return Effects(values[..., :tanks], flows, powers, values[..., -2], values[..., -1])


def choose_step(tank_flows: Floats, capacity: Floats, substep: float, steps: Sequence[float]) -> float:
    """`tank_flows` are by trial, set, substep and tank."""
    for step in steps:
        moves = tank_flows[:, :, : round(step / substep)].sum(axis=2) * substep / capacity
        if np.nanmedian(np.abs(moves).max(axis=-1)) <= _USUAL_MOVE:
            return step
    return steps[-1]


def fit(fills: Floats, demands: Floats, speed_changes: Floats, effects: Effects, substeps: int) -> Floats:
    """Coefficients for the first `substeps` of trials. The effects are by trial, set and substep; NaN is left out."""
    means = [each[:, :, :substeps].mean(axis=2) for each in effects[:-1]]
    lowest_pressure = effects.pressure[:, :, :substeps].min(axis=2)
    values = np.concatenate([*means[:-1], means[-1][..., None], lowest_pressure[..., None]], axis=-1)
    terms = _terms(fills.T, demands, speed_changes.T, (demands.min(), demands.max()), speed_changes.shape[1]).T
    ridge = _RIDGE * len(terms) * np.diag((terms**2).mean(axis=0) * (np.arange(terms.shape[1]) > 0))
    coefficients = []
    for of_set in values.transpose(1, 0, 2):
        is_solved = np.isfinite(of_set).all(axis=1)
        used = terms[is_solved]
        coefficients.append(np.linalg.solve(used.T @ used + ridge, used.T @ of_set[is_solved]))
    return np.stack(coefficients, axis=1)


def _terms(
    fills: Floats, demand: Floats | float, speed_changes: Floats | float, demand_range: tuple[float, float], pumps: int
) -> Floats:
    """Every product of up to three of the variables, and then each pump's change of speed.

    The first axis is the tanks in `fills`, the pumps in `speed_changes`, and the terms in the result.
    Beyond the trials' range the products are held, and only the demand's own term goes on.
    """
    low, high = demand_range
    variables = np.ones((len(fills) + 2, *fills.shape[1:]))
    variables[1] = scaled_demand = (2 * demand - low - high) / (high - low)
    variables[2:] = 2 * fills - 1
    variables = np.minimum(np.maximum(variables, -1), 1)
    first, second, third = _factors(len(variables))
    terms = np.empty((len(first) + pumps, *fills.shape[1:]))
    terms[: len(first)] = variables[first] * variables[second] * variables[third]
    terms[1] = scaled_demand
    terms[len(first) :] = speed_changes
    return terms


def count_terms(tanks: int, pumps: int) -> int:
    return len(_factors(tanks + 2)[0]) + pumps


@cache
def _factors(variables: int) -> tuple[Indexes, ...]:
    return tuple(np.array(list(combinations_with_replacement(range(variables), _DEGREE))).T)
