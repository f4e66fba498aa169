"""What the plan would have cost on a record: a second station that the scheduler runs under the recorded demand.

Only the difference between the two stations' tanks is modelled, so whatever the town drew is drawn from both.
The scheduler is given the forecast of each moment, and never the record's future.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.pumping.accounts import Account, MonthlyPeak
from controllers.pumping.controller import PumpingController
from controllers.pumping.duty import Duty
from controllers.pumping.planner import aged
from controllers.pumping.plant import Plant
from controllers.pumping.scheduler import Moment, Scheduler, Tanks
from controllers.pumping.settings import Floats
from controllers.pumping.signals import PumpingOrders
from controllers.pumping.table import AT_ONCE
from controllers.settings import DAY

_MONTH = 30 * DAY  # over which a demand charge is spread


class Ledger:
    """One station's bill, and how its tanks and pumps fared."""

    def __init__(self, tanks: int, pumps: int) -> None:
        self.account = Account()
        self.peak = MonthlyPeak()
        self.seconds_under_reserve = 0.0
        self.lowest_levels = np.full(tanks, np.inf)
        self.most_starts = np.zeros(pumps, int)  # in any 24 hours
        self._months: dict[float, tuple[float, float]] = {}  # by their ends: the seconds seen, and the peak in W

    def add(self, time: float, seconds: float, power: float, price: float, demand: float, month_end: float) -> None:
        self.account.add(seconds, power, price, demand)
        self.peak.add(time, seconds, power, month_end)
        self._months[month_end] = self._months.get(month_end, (0.0, 0.0))[0] + seconds, self.peak.peak

    def note(self, seconds: float, levels: Floats, reserves: Floats, duties: list[Duty]) -> None:
        self.seconds_under_reserve += seconds * bool((levels < reserves).any())
        self.lowest_levels = np.minimum(self.lowest_levels, levels)
        self.most_starts = np.maximum(self.most_starts, [len(duty.starts) - duty.assumed for duty in duties])

    @property
    def highest_peak(self) -> float:
        return max((peak for _, peak in self._months.values()), default=0.0)

    def demand_cost(self, charge: float) -> float:
        """A part of a month bears that part of its charge."""
        return sum(charge * peak * seconds / _MONTH for seconds, peak in self._months.values())


@dataclass
class PumpUse:
    """One pump's work in the record, as the meters have taught it and as the network file's curves give it."""

    seconds: float = 0.0
    volume: float = 0.0  # m³
    energy: float = 0.0  # J
    curve_volume: float = 0.0
    curve_energy: float = 0.0


class Rehearsal:
    def __init__(self, record: PumpingController, plant: Plant) -> None:
        self._record, self._plant = record, plant
        settings = replace(record.settings, cycle=AT_ONCE)
        self._duties = [Duty(pump) for pump in settings.pumps]
        self._scheduler = Scheduler(settings, plant.observer, self._duties, record.calendar)
        self._reserves = np.array([tank.reserve for tank in settings.tanks])
        self._as_in_file = plant.observer.learned  # It has learned nothing yet.
        self.recorded, self.planned = (Ledger(len(settings.tanks), len(settings.pumps)) for _ in range(2))
        self.uses = [PumpUse() for _ in settings.pumps]
        self._extra = np.zeros(len(settings.tanks))  # m³ that the planned station's tanks hold beyond the record's
        self.lifted = 0.0  # m³ that the record's pumps have put into the tanks, or spared them
        self._ages = plant.ages
        self._speeds = np.zeros(len(settings.pumps))
        self._now = self._next_decision = 0.0

    @property
    def fills(self) -> Floats:
        return (self._plant.fills + self._extra / self._plant.table.capacity).clip(0, 1)

    @property
    def extra_water(self) -> float:
        """The m³ that the plan has in store beyond the record."""
        return float(self._extra.sum())

    def follow(self, time: float, orders: PumpingOrders, *, has_power_meter: bool) -> None:
        """To be called after each step of the record's controller. A gap in the record counts for neither station."""
        record, plant = self._record, self._plant
        if not (seconds := record.counted):
            return
        price, month_end = record.price(time - seconds / 2), record.calendar.month_end(time)
        self.recorded.add(time, seconds, record.power(plant), price, plant.demand, month_end)
        self.recorded.note(seconds, plant.table.levels_at(plant.fills), self._reserves, record.duties)
        self._count_uses(seconds)
        learned, left = plant.observer.learned, seconds
        # The record's own move is already in its fills, so it is taken back, and then made again beside the plan's.
        self._extra -= plant.effects.tank_flows * seconds
        while left > 0:
            if self._now >= self._next_decision:
                self._decide(time - left, orders)
            step = min(left, self._next_decision - self._now)
            effects = learned.at_speeds(self.fills, plant.demand, self._speeds)
            self._ages = aged(self._ages, self.fills, effects.tank_flows * step / plant.table.capacity, step)
            self._extra += effects.tank_flows * step
            self._now, left = self._now + step, left - step
            power = float(effects.powers.sum()) + learned.other_power * has_power_meter
            self.planned.add(time - left, step, power, record.price(time - left - step / 2), plant.demand, month_end)
            self.planned.note(step, plant.table.levels_at(self.fills), self._reserves, self._duties)

    def _decide(self, time: float, orders: PumpingOrders) -> None:
        plant, orders = self._plant, replace(orders, is_auto=True)
        for duty, speed in zip(self._duties, self._speeds.tolist(), strict=True):
            duty.see(self._now, AT_ONCE, speed)
        flows = plant.observer.learned.at_speeds(self.fills, plant.demand, self._speeds).tank_flows
        tanks = Tanks(self.fills, plant.doubts, flows, self._ages)
        self._scheduler.review(Moment(self._now, time), tanks, orders, self._record.tariff, self.planned.peak.peak)
        while self._scheduler.is_planning:
            self._scheduler.work()
        self._speeds = np.array([command.speed for command in self._scheduler.commands(self._now, tanks, orders)])
        self._next_decision = self._now + AT_ONCE

    def _count_uses(self, seconds: float) -> None:
        plant, speeds = self._plant, np.array([duty.speed for duty in self._record.duties])
        if not speeds.any():
            return
        stopped = plant.observer.learned.at_speeds(plant.fills, plant.demand, 0 * speeds)
        self.lifted += float((plant.effects.tank_flows - stopped.tank_flows).sum()) * seconds
        in_file = self._as_in_file.at_speeds(plant.fills, plant.demand, speeds)
        for pump in np.flatnonzero(speeds).tolist():
            use = self.uses[pump]
            use.seconds += seconds
            use.volume += float(plant.effects.pump_flows[pump]) * seconds
            use.energy += float(plant.effects.powers[pump]) * seconds
            use.curve_volume += float(in_file.pump_flows[pump]) * seconds
            use.curve_energy += float(in_file.powers[pump]) * seconds
