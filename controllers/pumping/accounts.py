"""What the pumps' electricity has cost, and the month's highest half hour."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from controllers.pumping.tariff import JOULES
from controllers.settings import DAY, HOUR
from controllers.stored import State

HALF_HOUR = HOUR / 2
_DAYS = 7  # whole days that are kept, beside the one that is running


@dataclass
class Account:
    seconds: float = 0.0
    energy: float = 0.0  # J
    cost: float = 0.0
    drawn: float = 0.0  # m³ that the town has used
    priced_draw: float = 0.0  # the sum of each m³ that it used, times the price of a kWh at that time

    def add(self, seconds: float, power: float, price: float, demand: float) -> None:
        self.seconds += seconds
        self.energy += power * seconds
        self.cost += power * seconds * price / JOULES
        self.drawn += demand * seconds
        self.priced_draw += demand * seconds * price


class Spending(NamedTuple):
    seconds: float
    energy: float  # J
    cost: float
    baseline: float | None  # what that energy would have cost if it had been bought as the town drew its water

    @property
    def saved(self) -> float | None:
        return None if self.baseline is None else self.baseline - self.cost


class RecentDays:
    def __init__(self) -> None:
        self._days = deque([Account()], maxlen=_DAYS + 1)

    def add(self, seconds: float, power: float, price: float, demand: float) -> None:
        if self._days[-1].seconds >= DAY:
            self._days.append(Account())
        self._days[-1].add(seconds, power, price, demand)

    def spending(self) -> Spending:
        """Only whole days count towards a saving, since the pumps' cheap hours lie in one part of the day."""
        whole = list(self._days)[:-1]
        total = Account(*map(sum, zip(*(vars(day).values() for day in whole or self._days), strict=True)))
        has_baseline = bool(whole) and total.drawn > 0
        baseline = total.energy / JOULES * total.priced_draw / total.drawn if has_baseline else None
        return Spending(total.seconds, total.energy, total.cost, baseline)

    def state(self) -> list[State]:
        return [
            {"seconds": day.seconds, "joules": day.energy, "cost": day.cost, "m3": day.drawn, "priced": day.priced_draw}
            for day in self._days
        ]

    def restore(self, state: list[State]) -> None:
        days = [Account(day["seconds"], day["joules"], day["cost"], day["m3"], day["priced"]) for day in state]
        self._days = deque(days or [Account()], maxlen=_DAYS + 1)


class MonthlyPeak:
    """The highest mean power of a half hour of the clock, in W."""

    def __init__(self) -> None:
        self.peak = 0.0
        self._month_end = 0.0
        self._half_hour, self._energy = 0.0, 0.0

    def add(self, time: float, seconds: float, power: float, month_end: float) -> None:
        """The power has held for the `seconds` up to `time`."""
        if month_end != self._month_end:
            self.peak, self._month_end = 0.0, month_end
        half_hour = (time - seconds / 2) // HALF_HOUR
        if half_hour != self._half_hour:
            self._half_hour, self._energy = half_hour, 0.0
        self._energy += power * min(seconds, HALF_HOUR)
        self.peak = max(self.peak, self._energy / HALF_HOUR)

    def state(self) -> State:
        return {"watts": self.peak, "month_end": self._month_end}

    def restore(self, state: State) -> None:
        self.peak, self._month_end = float(state["watts"]), float(state["month_end"])
