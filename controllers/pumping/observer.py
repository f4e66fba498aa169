"""One Kalman filter for the tanks' fills, the town's demand, and the pumps' true flow and power.

The table says how the fills should move. The level transmitters and the meters correct it, and so teach the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.pumping.settings import Floats, Indexes, Mask
from controllers.pumping.table import AT_ONCE, Effects, PumpTable
from controllers.settings import DAY, HOUR, WEEK
from controllers.stored import State

_HOURS = 24
_SURGE_MEMORY = 1.5 * HOUR
_SEASON = 180 * DAY  # over which habits and wear are forgotten
_READING_ERROR = 0.003  # of a tank's fill
_METER_ERROR = 0.03  # of the most that the pumps deliver or draw, over five minutes. It covers the table's error too.
_FLOW_ERROR = 0.08  # of a tank's flow, over five minutes: what the table misses of it
_SURPRISE = 3.0  # standard deviations
_WEAR_RANGE = (-0.2, 0.1)  # The trials vary a pump's speed by a few per cent, and cannot vouch for much more.
_NUDGE = 1e-3


@dataclass(frozen=True)
class _Part:
    """A group of states, each of which fades towards zero."""

    covariance: Floats  # before anything is known
    memory: float  # s


@dataclass(frozen=True)
class Learned:
    """What the filter has learned of the plant, as corrections to the table."""

    table: PumpTable
    wear: Floats  # by pump, as a change of its speed
    transfers: Floats  # m³/s by tank that the table misses: a row for always, and one for each pump that runs
    draws: Floats  # m³/s by tank that are drawn from it for now, beyond its share of the demand
    power_factors: Floats  # by pump, on the table's power
    other_power: float  # W that the station draws beside its pumps

    def at_speeds(self, fills: Floats, demand: float, speeds: Floats) -> Effects:
        table, number = self.table, self.table.nearest_set(speeds)
        terms = table.terms(fills, demand, self.wear + speeds - table.speeds[number])
        return self.corrected(terms @ table.by_set[number], number)

    def corrected(self, values: Floats, number: int) -> Effects:
        """`values` are the table's for the set of that number."""
        effects = self.table.split(values)
        tank_flows = effects.tank_flows + self.transfers[0] + self.table.running[number] @ self.transfers[1:]
        return effects._replace(
            tank_flows=tank_flows - self.draws, powers=np.maximum(effects.powers, 0) * self.power_factors
        )

    def over(self, seconds: float, sets: Indexes) -> Floats:
        """Coefficients by effect, set and term: each tank's flow, each pump's, the power of all, and the pressure."""
        table = self.table
        effects = table.split(table.over(seconds)[:, sets])
        tank_flows = effects.tank_flows.copy()
        tank_flows[0] += self.transfers[0] + table.running[sets] @ self.transfers[1:]  # The first term is constant.
        power = effects.powers @ self.power_factors
        return np.ascontiguousarray(np.dstack([tank_flows, effects.pump_flows, power, effects.pressure]).T)


class Observer:
    def __init__(self, table: PumpTable) -> None:
        self.table = table
        parts = _parts(table)
        sizes = [len(part.covariance) for part in parts.values()]
        ends = np.cumsum(sizes).tolist()
        self._at = {name: slice(end - size, end) for name, size, end in zip(parts, sizes, ends, strict=True)}
        self._prior = np.zeros((ends[-1], ends[-1]))
        for name, part in parts.items():
            self._prior[self._at[name], self._at[name]] = part.covariance
        self._memory = np.repeat([part.memory for part in parts.values()], sizes)
        self._fills, self._demand = self._at["fills"], slice(self._at["surge"].start, self._at["weekend"].stop)
        self._mean, self._covariance = np.zeros(ends[-1]), self._prior.copy()
        self._mean[self._fills] = 0.5
        at_full_speed = table.split(table.terms(self.fills, table.mean_demand) @ table.by_set[-1])
        self.most_inflow = max(float(at_full_speed.inflow), table.mean_demand)  # m³/s
        self._most_power = max(float(at_full_speed.powers.sum()), 1.0)
        variables = len(table.capacity) + 1 + table.speeds.shape[1]
        self._nudges = _NUDGE * np.eye(variables, variables + 1, 1)

    @property
    def fills(self) -> Floats:
        return self._mean[self._fills].copy()

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each tank's fill."""
        return np.sqrt(self._covariance.diagonal()[self._fills])

    @property
    def learned(self) -> Learned:
        mean = self._mean.copy()
        return Learned(
            table=self.table,
            wear=mean[self._at["wear"]],
            transfers=mean[self._at["transfers"]].reshape(-1, len(self.table.capacity)),
            draws=mean[self._at["draws"]],
            power_factors=1 + mean[self._at["power"]],
            other_power=float(mean[self._at["other_power"]][0]) * self._most_power,
        )

    def forecast(self, week_seconds: Floats, ahead: Floats) -> Floats:
        """The demand in m³/s at these times of the week, which lie `ahead` seconds from now."""
        kept = np.exp(-ahead[:, None] / self._memory[self._demand])
        learned = (self._demand_rows(week_seconds) * kept) @ self._mean[self._demand]
        demands: Floats = np.maximum(self.table.demand_in_file(week_seconds) + learned, 0.0)
        return demands

    def forecast_draws(self, ahead: Floats) -> Floats:
        """The m³/s that will be left of each tank's own draw, by time and tank."""
        return np.outer(np.exp(-ahead / _SURGE_MEMORY), self._mean[self._at["draws"]])

    def demand(self, week_second: float) -> float:
        return float(self.forecast(np.array([week_second]), np.zeros(1))[0])

    def advance(
        self,
        seconds: float,
        week_second: float,
        speeds: Floats,
        inflow: float | None = None,
        power: float | None = None,
    ) -> None:
        """Carries the fills through the `seconds` that end at `week_second`, with the pumps at these speeds.

        `inflow` and `power` are what the meters read in the last few minutes of that time.
        """
        count, capacity = int(np.ceil(seconds / AT_ONCE)), self.table.capacity
        for left in range(count, 0, -1):
            step, before = seconds / count, self._mean.copy()
            effects, slopes = self._linearised(week_second - (left - 0.5) * step, speeds)
            if left == 1:
                self._read_meters(step, effects, slopes, inflow, power)
            flows = effects.tank_flows + (self._mean - before) @ slopes.tank_flows
            change = slopes.tank_flows.T * (step / capacity[:, None])
            self._mean[self._fills] = (self.fills + flows * step / capacity).clip(0, 1)
            self._covariance[self._fills] += change @ self._covariance
            self._covariance[:, self._fills] += self._covariance @ change.T
            missed = _FLOW_ERROR * (self.table.flow_scales + np.abs(flows)) / capacity
            self._covariance[self._fills, self._fills] += np.diag(missed**2 * step * AT_ONCE)
            self._fade(step)

    def skip(self, seconds: float) -> None:
        """Passes a time in which nothing was seen. The fills are then unknown until they are read."""
        self._fade(seconds)
        self.forget_fills(np.ones(len(self.table.capacity), bool))

    def forget_fills(self, tanks: Mask) -> None:
        """Their next readings are then taken as they are, and teach nothing else."""
        for state in np.flatnonzero(tanks).tolist():
            self._covariance[state] = self._covariance[:, state] = 0.0
            self._covariance[state, state] = self._prior[state, state]

    def read_fill(self, tank: int, fill: float, since: float) -> None:
        """`since` is the time in s from the tank's last reading."""
        row = np.zeros(len(self._mean))
        row[tank] = 1.0
        surprise = fill - self._mean[tank]
        excess = (surprise / _SURPRISE) ** 2 - self._covariance[tank, tank] - _READING_ERROR**2
        if excess > 0:
            # A sudden draw, such as a fire, explains the surprise. It must not be learned as a habit or as wear.
            draw = np.zeros(len(self._mean))
            draw[tank] = 1.0
            draw[self._at["draws"].start + tank] = -self.table.capacity[tank] / max(since, AT_ONCE)
            self._covariance += _SURPRISE**2 * excess * np.outer(draw, draw)
        self._update(row, surprise, _READING_ERROR**2)

    def _read_meters(
        self, seconds: float, effects: Effects, slopes: Effects, inflow: float | None, power: float | None
    ) -> None:
        """A reading that is far from what the pumps can do is passed over."""
        variance = _METER_ERROR**2 * AT_ONCE / seconds
        if power is not None:
            learned, row = self.learned, np.zeros(len(self._mean))
            row[self._at["power"]] = effects.powers / learned.power_factors
            row[self._at["other_power"]] = self._most_power
            surprise = power - effects.powers.sum() - learned.other_power
            self._update_unless_wild(row, surprise, variance, self._most_power)
        if inflow is not None:
            self._update_unless_wild(slopes.inflow, inflow - float(effects.inflow), variance, self.most_inflow)

    def _update_unless_wild(self, row: Floats, surprise: float, variance: float, scale: float) -> None:
        if surprise**2 <= _SURPRISE**2 * (row @ self._covariance @ row + (_METER_ERROR * scale) ** 2):
            self._update(row, surprise, variance * scale**2)

    def _update(self, row: Floats, surprise: float, variance: float) -> None:
        shared = self._covariance @ row
        total = row @ shared + variance
        self._mean += shared * surprise / total
        self._covariance -= np.outer(shared, shared) / total
        self._mean[self._fills] = self._mean[self._fills].clip(0, 1)
        self._mean[self._at["wear"]] = self._mean[self._at["wear"]].clip(*_WEAR_RANGE)

    def _fade(self, seconds: float) -> None:
        kept = np.exp(-seconds / self._memory)
        both = np.outer(kept, kept)
        self._mean *= kept
        self._covariance = (self._covariance + self._covariance.T) / 2 * both + self._prior * (1 - both)

    def _demand_rows(self, week_seconds: Floats) -> Floats:
        """The m³/s that each state of the demand adds at these times."""
        hours = week_seconds % DAY / HOUR
        distance = np.abs((hours[:, None] - np.arange(_HOURS) + _HOURS / 2) % _HOURS - _HOURS / 2)
        by_hour = np.maximum(1 - distance, 0.0)
        is_weekend = week_seconds[:, None] % WEEK >= 5 * DAY
        in_file = self.table.demand_in_file(week_seconds)[:, None]
        # Half of the scale is the mean demand, so that a habit can be learned at an hour for which the file has none.
        scale = (in_file + self.table.mean_demand) / 2
        return np.hstack([scale, in_file, in_file, scale * by_hour, scale * by_hour * is_weekend])

    def _linearised(self, week_second: float, speeds: Floats) -> tuple[Effects, Effects]:
        """The effects of these speeds now, and their slopes by each state."""
        table, learned, tanks = self.table, self.learned, len(self.table.capacity)
        number, nudges = table.nearest_set(speeds), self._nudges
        rows = self._demand_rows(np.array([week_second]))[0]
        demand = max(float(table.demand_in_file(np.array(week_second)) + rows @ self._mean[self._demand]), 0.0)
        terms = table.terms(
            np.minimum(self.fills, 1 - _NUDGE)[:, None] + nudges[:tanks],
            demand + nudges[tanks] * table.mean_demand,
            (learned.wear + speeds - table.speeds[number])[:, None] + nudges[tanks + 1 :],
        )
        values = terms.T @ table.by_set[number]
        by_variable = (values[1:] - values[0]) / _NUDGE
        slopes = np.zeros((len(self._mean), values.shape[1]))
        slopes[self._fills] = by_variable[:tanks]
        slopes[self._demand] = np.outer(rows, by_variable[tanks] / table.mean_demand)
        slopes[self._at["wear"]] = by_variable[tanks + 1 :] * (speeds > 0)[:, None]
        acting = np.array([True, *(speeds > 0)])
        slopes[self._at["transfers"], :tanks] = (acting[:, None, None] * np.eye(tanks)).reshape(-1, tanks)
        slopes[self._at["draws"], :tanks] = -np.eye(tanks)
        return learned.corrected(values[0], number), table.split(slopes)

    def state(self) -> State:
        upper = self._covariance[np.triu_indices(len(self._mean))]
        return {"mean": self._mean.tolist(), "covariance": upper.tolist()}

    def restore(self, state: State) -> None:
        covariance = np.zeros_like(self._covariance)
        covariance[np.triu_indices(len(self._mean))] = state["covariance"]
        self._mean = np.array(state["mean"], float).reshape(self._mean.shape)
        self._covariance = covariance + np.triu(covariance, 1).T


def _parts(table: PumpTable) -> dict[str, _Part]:
    """The states, in their order. Those of the demand are shares of it."""
    tanks, pumps = len(table.capacity), table.speeds.shape[1]
    hours = np.arange(_HOURS)
    apart = np.abs((hours[:, None] - hours + _HOURS / 2) % _HOURS - _HOURS / 2)
    neighbourly = np.exp(-apart / 3)  # Hours that are up to three apart have much the same habits.
    # What the table gives one tank too much, it mostly gives the others too little.
    between_tanks = (np.eye(tanks) - 0.7 / tanks) * np.outer(table.flow_scales, table.flow_scales)
    # Pumps share their mains, their meter and often their age, so one that has not run is expected to be like the rest.
    between_pumps = 0.85 + 0.15 * np.eye(pumps)

    def independent(deviations: Sequence[float], memory: float) -> _Part:
        return _Part(np.diag(np.square(deviations)), memory)

    return {
        "fills": independent([1.0] * tanks, np.inf),
        "surge": independent([0.08], _SURGE_MEMORY),
        "weather": independent([0.07], DAY),
        "size": independent([0.3], _SEASON),
        "habit": _Part(0.15**2 * neighbourly, _SEASON),
        "weekend": _Part(0.08**2 * neighbourly, _SEASON),
        "wear": _Part(0.04**2 * between_pumps, _SEASON),
        "transfers": _Part(0.15**2 * np.kron(np.eye(1 + pumps), between_tanks).astype(float), WEEK),
        "draws": independent((0.08 * table.flow_scales).tolist(), _SURGE_MEMORY),
        "power": _Part(0.25**2 * between_pumps, _SEASON),
        "other_power": independent([0.1], WEEK),
    }
