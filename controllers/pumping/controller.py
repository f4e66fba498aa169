"""One step of the pumps that fill tanks: `take` the readings, `work` at the plan if one is begun, and `decide`."""

from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from controllers.modes import Mode
from controllers.pumping.accounts import MonthlyPeak, RecentDays
from controllers.pumping.duty import Duty
from controllers.pumping.guard import Command, Need
from controllers.pumping.level_sensor import LevelFault
from controllers.pumping.plant import Plant
from controllers.pumping.scheduler import Moment, Scheduler, Tanks
from controllers.pumping.settings import Floats, PumpingSettings
from controllers.pumping.signals import (
    PumpingDecision,
    PumpingFault,
    PumpingFinding,
    PumpingOrders,
    PumpingReadings,
    PumpState,
    TankState,
)
from controllers.pumping.table import PumpTable
from controllers.pumping.tariff import Calendar, Tariff
from controllers.settings import DAY, HOUR, MINUTE
from controllers.stored import State

_LONGEST_GAP = 10 * MINUTE  # A pump may start and stop unseen in a gap that is this much longer than a cycle.
_WELL_OUTSIDE = 0.02  # of the range from reserve to maximum, so that a level which touches a limit is no finding


class PumpingController:
    def __init__(
        self, settings: PumpingSettings, tariff: Tariff, calendar: Calendar, *, is_record: bool = False
    ) -> None:
        """A record's rows may be far apart, and its pumps cannot follow commands that were never sent to them."""
        self._is_record = is_record
        self._longest_gap = (HOUR if is_record else settings.cycle) + _LONGEST_GAP
        self.settings, self.tariff, self.calendar = settings, tariff, calendar
        self.duties = [Duty(pump) for pump in settings.pumps]
        self.days, self.peak = RecentDays(), MonthlyPeak()
        self.plant: Plant | None = None  # These two wait for the table.
        self.scheduler: Scheduler | None = None
        self.now = 0.0  # s on its own clock
        self.counted = 0.0  # s of pumping that the last step accounted for
        self._unseen = DAY  # s since the pumps were last seen
        self._readings = PumpingReadings(0.0, 0.0, [None] * len(settings.tanks), [None] * len(settings.pumps))
        self._orders = PumpingOrders(is_auto=False, available=[True] * len(settings.pumps))
        self._written: list[Command] | None = None  # what stands on the PLC, while Farpoint is in charge

    def adopt(self, table: PumpTable, learned: State | None = None) -> None:
        """Starts from a new table, with the plant's saved state for that same table, if anything."""
        plant = Plant(table)
        if learned is not None:
            plant.restore(learned)
        self.plant, self.scheduler = plant, Scheduler(self.settings, plant.observer, self.duties, self.calendar)

    def drop_table(self) -> None:
        self.plant = self.scheduler = self._written = None

    def take(self, readings: PumpingReadings, orders: PumpingOrders) -> None:
        self.now += readings.elapsed
        self.counted = 0.0
        self._unseen += readings.elapsed
        self._readings, self._orders = readings, orders
        speeds = self._speeds(readings)
        if speeds is None:
            self._presume_obeyed(self.duties, readings.elapsed)
            return
        seconds, self._unseen = self._unseen, 0.0
        was_gap = seconds > self._longest_gap
        told = None if was_gap or self._is_record else self._written
        for pump, duty in enumerate(self.duties):
            if was_gap:
                duty.skip(self.now, seconds)
            duty.see(self.now, min(seconds, self.settings.cycle), float(speeds[pump]))
            duty.compare(self.now, told[pump].speed if told else None)
        if self.plant is None or self.scheduler is None:
            return
        week_second = float(self.calendar.week_seconds(np.array([readings.time]))[0])
        if was_gap:
            self.plant.skip(seconds)
        self.plant.take(readings, 0.0 if was_gap else seconds, week_second, speeds)
        if self.plant.is_known:
            if not was_gap:
                self._count(self.plant, seconds)
            moment = Moment(self.now, readings.time)
            self.scheduler.review(moment, _tanks(self.plant), orders, self.tariff, self.peak.peak)

    def _presume_obeyed(self, duties: list[Duty], seconds_ago: float) -> None:
        """A start that has been commanded is counted even if it is never seen."""
        for duty, command in zip(duties, self._written or (), strict=False):
            duty.see(self.now, seconds_ago, command.speed or duty.speed)

    def _speeds(self, readings: PumpingReadings) -> Floats | None:
        """A pump whose state cannot be read is taken to obey. Returns None if the pumps' states are not known."""
        if not readings.is_live:
            return None
        standing = [command.speed for command in self._written] if self._written else [None] * len(self.duties)
        speeds = [told if seen is None else seen for seen, told in zip(readings.speeds, standing, strict=True)]
        return None if None in speeds else np.array(speeds, float).clip(0, 1)

    def _count(self, plant: Plant, seconds: float) -> None:
        self.counted = seconds
        time, power = self._readings.time, self.power(plant)
        self.days.add(seconds, power, self.price(time - seconds / 2), plant.demand)
        # The peaks of the PLC's own triggers are left out. A plan would take them as paid for, and repeat them.
        self.peak.add(time, seconds, power if self._written else 0.0, self.calendar.month_end(time))

    def power(self, plant: Plant) -> float:
        """In W, since the step before."""
        metered = self._readings.power
        return float(plant.effects.powers.sum()) if metered is None else metered

    def price(self, time: float) -> float:
        return float(self.tariff.prices(np.array([time]), self.calendar)[0])

    @property
    def is_planning(self) -> bool:
        return self.scheduler is not None and self.scheduler.is_planning

    def work(self) -> None:
        """Does a piece of the plan that is being made, of about a millisecond."""
        if self.scheduler is not None:
            self.scheduler.work()

    def decide(self) -> PumpingDecision:
        plant, scheduler, readings = self.plant, self.scheduler, self._readings
        commands = None
        if plant and scheduler and plant.is_known and not self._unseen:
            commands = scheduler.commands(self.now, _tanks(plant), self._orders)
        mode = Mode.SHADOW if not self._orders.is_auto else Mode.AUTO if commands else Mode.FALLBACK
        self._written = commands if mode is Mode.AUTO else None
        tanks = self._tank_states()
        pumps = [
            PumpState(
                name=duty.settings.name,
                speed=readings.speeds[pump],
                command=commands[pump].speed if commands else None,
                reason=commands[pump].reason if commands else None,
                starts=len(duty.starts),
                is_available=self._orders.available[pump],
            )
            for pump, duty in enumerate(self.duties)
        ]
        findings = list(self._findings(tanks, has_commands=commands is not None)) if readings.is_live else []
        demand, power = (plant.demand, self.power(plant)) if plant and commands else (None, readings.power)
        return PumpingDecision(mode, tanks, pumps, findings, self.price(readings.time), demand, power)

    def _tank_states(self) -> list[TankState]:
        plant, scheduler, states = self.plant, self.scheduler, []
        for number, (tank, reading) in enumerate(zip(self.settings.tanks, self._readings.levels, strict=True)):
            if plant is None or scheduler is None or self._unseen:
                states.append(TankState(tank.name, reading, None, Need.NONE, None))
                continue
            fault, level = plant.sensors[number].fault, reading
            if fault or reading is None:
                level = float(plant.table.levels_at(plant.fills)[number]) if plant.is_known else None
            states.append(TankState(tank.name, level, fault, scheduler.needs[number], float(plant.ages[number])))
        return states

    def _findings(self, tanks: list[TankState], *, has_commands: bool) -> Iterator[PumpingFinding]:
        shortfalls = self.scheduler.first_shortfalls(self.now) if self.scheduler and has_commands else {}
        for number, (tank, state) in enumerate(zip(self.settings.tanks, tanks, strict=True)):
            if state.fault or state.level is None:
                yield PumpingFinding(PumpingFault.LEVEL_SENSOR, tank.name, state.fault or LevelFault.SILENT)
            slack = _WELL_OUTSIDE * (tank.maximum - tank.reserve)
            if state.level is not None and state.level < tank.reserve - slack:
                yield PumpingFinding(PumpingFault.TANK_LOW, tank.name, amount=state.level)
            elif state.level is not None and state.level > tank.maximum + slack:
                yield PumpingFinding(PumpingFault.TANK_HIGH, tank.name, amount=state.level)
            elif number in shortfalls:
                yield PumpingFinding(PumpingFault.RESERVE_AT_RISK, tank.name, amount=shortfalls[number])
        for duty in self.duties:
            if not duty.is_following:
                yield PumpingFinding(PumpingFault.PUMP, duty.settings.name, amount=float(duty.is_running))
        if self.tariff.is_missing(self._readings.time + HOUR):
            yield PumpingFinding(PumpingFault.PRICES_MISSING)
        if not has_commands:
            yield PumpingFinding(PumpingFault.NO_PLAN)

    def state(self) -> State:
        """What holds whatever the network file says. The plant's state has the rest."""
        duties = deepcopy(self.duties)
        self._presume_obeyed(duties, 0.0)
        return {
            "pumps": {duty.settings.name: duty.state(self.now) for duty in duties},
            "unseen": self._unseen,
            "days": self.days.state(),
            "peak": self.peak.state(),
        }

    def restore(self, state: State, seconds_ago: float) -> None:
        for duty in self.duties:
            if stored := state["pumps"].get(duty.settings.name):
                duty.restore(stored, self.now - seconds_ago)
        self._unseen = state["unseen"] + seconds_ago
        self.days.restore(state["days"])
        self.peak.restore(state["peak"])


def _tanks(plant: Plant) -> Tanks:
    return Tanks(plant.fills, plant.doubts, plant.effects.tank_flows, plant.ages)
