"""The plan of least cost, by forward dynamic programming.

Every path is extended by every set of pumps, one step at a time. Of the paths that then have the same pumps running
and nearly the same water in each tank, only the cheapest goes on.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controllers.pumping.observer import Learned
from controllers.pumping.settings import Floats, Indexes, Mask, PumpingSettings
from controllers.pumping.table import MIDDLING
from controllers.settings import DAY, HOUR

WIDTH = 200  # paths that go on from each step, if there are few enough sets of pumps
_MOST_SETS = 24  # With more sets than this, fewer paths go on, so that a plan takes no longer.
EXTRA_DEMAND = 0.12  # A plan keeps the reserve even if the demand is this much over its forecast.
# Penalties are shares of what a day's pumping costs.
_START = 0.0015  # for a pump's first start in 24 hours. Its last costs three times as much.
_DEAR_DOUBT = 0.025  # of a tank's fill. A start costs more while a level is in doubt: the guard may need it.
_OUTSIDE = 20.0  # for an hour with a whole tank's volume under the reserve, or over the maximum
_SHORT = 0.05  # for an hour with a customer one metre short of pressure
_STALE = 0.02  # for an hour with a tank's water twice as old as it may be
_CHURN = 0.1  # for an hour with a pump that moves too little water
_LEAST_FLOW = 0.25  # of a pump's best flow. Under this it heats its water and wears, and may deliver nothing.
_PEAK_CLASSES = 8
_NEAR = 0.015  # of a tank's fill, from the earlier plan
_FEWEST_CELLS, _MOST_CELLS = 3.0, 200.0
_FORBIDDEN = 1e6  # for a breach of a pump's times or starts
_HOPELESS = 0.5  # A path that is this much dearer than the best is dropped, or it would crowd the others out.


@dataclass(frozen=True)
class Outlook:
    """What is expected of each step of a plan."""

    seconds: Floats  # its length
    prices: Floats  # for a J
    demands: Floats  # m³/s
    draws: Floats  # m³/s from each tank, beyond its share of the demand


@dataclass(frozen=True)
class Situation:
    """Where a plan starts from, and what it may do. Times are in s from its start."""

    fills: Floats
    floors: Floats  # by tank, the fill to stay above: the reserve and a margin
    ceilings: Floats  # by tank, the fill to stay under
    ages: Floats  # s, of each tank's water
    running: Mask
    free_at: Floats  # by pump, when it may next start or stop
    starts_left: Indexes  # by step and pump: how many starts the plan may have made by the step's start
    allowed: Mask  # by set
    peak: float = 0.0  # W that the demand charge is paid on anyway
    peak_price: float = 0.0  # for each W over that
    extra_demand: float = EXTRA_DEMAND
    doubt: float = 0.0  # of a tank's fill: by how much a level that is carried from the flows may be out
    expected: Floats | None = None  # by step and tank, the fills of an earlier plan, near which the search is finer
    last_fills: Floats | None = None  # to end with at least. Without them, the water left has a middling worth.


@dataclass(frozen=True)
class Plan:
    """The rows of `fills` are at the steps' edges, and those of the other arrays are the steps."""

    edges: Floats  # s from the plan's start
    speeds: Floats
    fills: Floats
    powers: Floats  # W
    outlook: Outlook

    def step_at(self, seconds: float) -> int:
        return min(max(int(np.searchsorted(self.edges, seconds, "right")) - 1, 0), len(self.speeds) - 1)

    def fills_at(self, seconds: Floats | float) -> Floats:
        """The last axis is the tank."""
        return np.array([np.interp(seconds, self.edges, of_tank) for of_tank in self.fills.T]).T


class _Effects(NamedTuple):
    """The means over a step."""

    tank_flows: Floats
    pump_flows: Floats
    power: Floats
    pressure: Floats


@dataclass(frozen=True)
class _Paths:
    """The ends of the paths that are still in the running. The last axis of each array is the path."""

    cost: Floats
    fills: Floats
    in_hand: Floats  # the fill that extra demand would have taken, and idle pumps could not have made up
    ages: Floats
    running: Mask
    free_at: Floats
    starts: Indexes
    peak: Floats
    parent: Indexes  # its place in the step before
    last_set: Indexes
    power: Floats


def plan(
    settings: PumpingSettings, learned: Learned, outlook: Outlook, situation: Situation, width: int = WIDTH
) -> Generator[None, None, Plan]:
    """Yields after each step, so that the caller can do the work in short pieces."""
    search = _Search(settings, learned, outlook, situation, width)
    history = [search.first()]
    for step in range(len(outlook.seconds)):
        history.append(search.extend(history[-1], step))
        yield
    path, chosen = search.best(history[-1]), []
    for paths in reversed(history):
        chosen.append((paths.last_set[path], paths.fills[:, path], paths.power[path]))
        path = paths.parent[path]
    sets, fills, powers = (np.array(column[::-1]) for column in zip(*chosen, strict=True))
    return Plan(search.edges, learned.table.speeds[search.sets[sets[1:]]], fills, powers[1:], outlook)


class _Search:
    """Costs are shares of what a day's pumping costs. Arrays of trials are by tank or pump, by set, and by path."""

    def __init__(
        self, settings: PumpingSettings, learned: Learned, outlook: Outlook, situation: Situation, width: int
    ) -> None:
        self._settings, self._learned, self._outlook, self._situation = settings, learned, outlook, situation
        self._table = table = learned.table
        self.edges = np.concatenate([[0.0], np.cumsum(outlook.seconds)])
        self.sets = np.flatnonzero(situation.allowed)
        self._running = table.running[self.sets]
        self._coefficients = {each: learned.over(each, self.sets) for each in set(outlook.seconds.tolist())}
        self._runs = np.array([[pump.minimum_run] for pump in settings.pumps])
        self._rests = np.array([[pump.minimum_rest] for pump in settings.pumps])
        self._start = _START * (1 + situation.doubt / _DEAR_DOUBT)
        self._most_starts = np.array([[pump.maximum_starts] for pump in settings.pumps])
        self._oldest = np.array([[tank.maximum_age] for tank in settings.tanks])
        self._width = round(width * min(_MOST_SETS / len(self.sets), 1))
        self._cells = 32.0  # in each tank's fill. It is adjusted until about that many paths go on.
        self._kinds = self._running @ 2.0 ** np.arange(len(settings.pumps))
        self._set_scales()

    def _set_scales(self) -> None:
        """Takes the station's usual flows and costs from every set of pumps, at a middling fill and the mean demand."""
        table, prices, demand = self._table, self._outlook.prices, float(self._outlook.demands.mean())
        middling, more = np.full((len(table.capacity), 1), MIDDLING), table.mean_demand / 10
        coefficients = self._learned.over(table.step, np.arange(len(table.speeds)))
        usual, drawn = (self._effects(coefficients, middling, each) for each in (demand, demand + more))
        self._demand_shares = ((usual.tank_flows - drawn.tank_flows).mean(axis=1) / more).clip(0)
        self._least_flows = (_LEAST_FLOW * usual.pump_flows.max(axis=1) * self._running.T)[..., None]
        self._least_flows[~self._running.T] = -np.inf
        self._most_power = max(float(usual.power.max()), 1.0)
        gains = (usual.tank_flows - usual.tank_flows[:, :1]).sum()
        energy = max(float(usual.power.sum()), 1.0) / max(gains, 1e-9)  # J that a stored m³ takes
        day_cost = energy * table.flow_scales.sum() * DAY * max(float(np.abs(prices).mean()), 1e-15)
        self._prices = prices / day_cost
        self._water_worth = energy * float(np.median(self._prices) + self._prices.mean()) / 2 * table.capacity
        self._peak_price = self._situation.peak_price / day_cost

    def _effects(self, coefficients: Floats, fills: Floats, demand: float) -> _Effects:
        values = coefficients @ self._table.terms(fills, demand, self._learned.wear[:, None])
        tanks = len(fills)
        return _Effects(values[:tanks], values[tanks:-2], np.maximum(values[-2], 0), values[-1])

    def first(self) -> _Paths:
        now, zero = self._situation, np.zeros(1, np.intp)
        return _Paths(
            cost=np.zeros(1),
            fills=now.fills[:, None],
            in_hand=np.zeros((len(now.fills), 1)),
            ages=now.ages[:, None],
            running=now.running[:, None],
            free_at=now.free_at[:, None],
            starts=np.zeros((len(now.running), 1), np.intp),
            peak=np.array([now.peak]),
            parent=zero,
            last_set=zero,
            power=np.zeros(1),
        )

    def worth(self, cost: Floats, peak: Floats, fills: Floats) -> Floats:
        """The cost so far, less what the water in store is worth."""
        stored = (self._water_worth @ fills.reshape(len(fills), -1)).reshape(cost.shape)
        worth: Floats = cost + self._peak_price * peak - stored
        return worth

    def best(self, paths: _Paths) -> int:
        """The path to follow, of those that have reached the end."""
        if (least := self._situation.last_fills) is None:
            return int(self.worth(paths.cost, paths.peak, paths.fills).argmin())
        lacking = np.maximum(least[:, None] - paths.fills, 0).sum(axis=0)
        return int((paths.cost + self._peak_price * paths.peak + _OUTSIDE * lacking).argmin())

    def extend(self, paths: _Paths, step: int) -> _Paths:
        start, seconds, demand = self.edges[step], self._outlook.seconds[step], self._outlook.demands[step]
        effects = self._effects(self._coefficients[seconds], paths.fills, demand)
        per_flow = (seconds / self._table.capacity)[:, None]
        fills = (paths.fills - self._outlook.draws[step, :, None] * per_flow)[:, None] + effects.tank_flows * per_flow[
            :, None
        ]
        cost = paths.cost + effects.power * (seconds * self._prices[step]) + self._switching(paths, step)
        stale = _STALE * np.maximum(paths.ages / self._oldest - 1, 0).sum(axis=0) / HOUR
        cost += self._breaches(paths, fills, effects) * (self._table.step / HOUR) + stale * seconds
        peak = np.maximum(paths.peak, effects.power)
        # Stale water stays stale, so it counts against a path for the rest of the plan.
        worth = self.worth(cost, peak, fills) + stale * (self.edges[-1] - start)
        chosen, parent = self._cheapest(worth, self._places(fills, step), peak)

        flows, was_running, running = (
            effects.tank_flows[:, chosen, parent],
            paths.running[:, parent],
            self._running[chosen].T,
        )
        idle = effects.tank_flows.max(axis=1)[:, parent] - flows
        extra = self._situation.extra_demand * demand * self._demand_shares
        held_until = start + np.where(running, self._runs, self._rests)
        return _Paths(
            cost=cost[chosen, parent],
            fills=fills[:, chosen, parent].clip(0, 1),
            in_hand=np.maximum(paths.in_hand[:, parent] + (extra - idle) * per_flow, 0.0),
            ages=aged(paths.ages[:, parent], paths.fills[:, parent], flows * per_flow, seconds),
            running=running,
            free_at=np.where(running != was_running, held_until, paths.free_at[:, parent]),
            starts=paths.starts[:, parent] + (running > was_running),
            peak=peak[chosen, parent],
            parent=parent,
            last_set=chosen,
            power=effects.power[chosen, parent],
        )

    def _switching(self, paths: _Paths, step: int) -> Floats:
        """The penalty for the starts and stops that each set takes."""
        is_held = paths.free_at > self.edges[step]
        left = self._situation.starts_left[step][:, None] - paths.starts
        used = 1 - (left - 1) / self._most_starts
        to_start = np.where(is_held | (left <= 0), _FORBIDDEN, self._start * (1 + 2 * used**2)) * ~paths.running
        to_stop = _FORBIDDEN * (is_held & paths.running)
        penalty: Floats = self._running @ to_start + ~self._running @ to_stop
        return penalty

    def _breaches(self, paths: _Paths, fills: Floats, effects: _Effects) -> Floats:
        """The penalty for an hour in the state that each trial ends in."""
        floors, ceilings = self._situation.floors[:, None, None], self._situation.ceilings[:, None, None]
        under = floors - fills
        outside = np.maximum(np.maximum(under, 2 * (fills - ceilings)), 0)
        outside += np.maximum(under + paths.in_hand[:, None], 0) / 10
        short = np.maximum(self._settings.minimum_pressure - effects.pressure, 0)
        is_churning = (effects.pump_flows < self._least_flows).any(axis=0)
        breaches: Floats = _OUTSIDE * outside.sum(axis=0) + _SHORT * short + _CHURN * is_churning
        return breaches

    def _places(self, fills: Floats, step: int) -> Floats:
        """Stretches the fills near the earlier plan's, so that each plan refines the last, and still looks far off."""
        if (expected := self._situation.expected) is None:
            return fills
        places: Floats = np.arcsinh((fills - expected[step, :, None, None]) / _NEAR) / (2 * np.arcsinh(1 / _NEAR))
        return places

    def _cheapest(self, worth: Floats, fills: Floats, peak: Floats) -> tuple[Indexes, Indexes]:
        """The set and the path of the best trial in each cell."""
        keys = np.floor(fills[0] * self._cells)
        for of_tank in fills[1:]:
            keys = keys * 2 * _MOST_CELLS + np.floor(of_tank * self._cells)
        keys = keys * 2 ** self._running.shape[1] + self._kinds[:, None]
        if self._peak_price:
            keys = keys * 2 * _PEAK_CLASSES + np.floor(peak * (_PEAK_CLASSES / self._most_power))
        excess = (worth.ravel() - worth.min()) / _HOPELESS
        hopeful = np.flatnonzero(excess < 1)
        order = hopeful[np.argsort(keys.ravel()[hopeful] + excess[hopeful])]
        in_order = keys.ravel()[order]
        best = order[np.concatenate([[True], in_order[1:] != in_order[:-1]])]
        self._cells = min(max(self._cells * (self._width / len(best)) ** (1 / 3), _FEWEST_CELLS), _MOST_CELLS)
        if len(best) > 2 * self._width:
            best = best[np.argpartition(excess[best], 2 * self._width)[: 2 * self._width]]
        chosen, parent = np.divmod(best, worth.shape[1])
        return chosen, parent


def aged(ages: Floats, fills: Floats, rise: Floats, seconds: float) -> Floats:
    """The age of each tank's water after a step. The water that comes in is new, and mixes completely."""
    held = np.maximum(fills, 0.01)
    new_ages: Floats = (ages + seconds) * held / (held + np.maximum(rise, 0))
    return new_ages
