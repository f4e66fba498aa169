"""Runs a station through troubles, once under the scheduler and once under its PLC's plain triggers."""

import json
import math
import random
import tempfile
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from controllers.pumping.tariff import JOULES, MarketPrices
from service.config.load import load_config
from service.control.pumping.driver import PumpingDriver
from service.control.pumping.station_calendar import StationCalendar
from service.worker.network_file import check_network
from service.worker.pumping.table import make_table
from tests.support.pumping.stations import RESERVE, Station, draw_station
from tests.support.pumping.town import DAY, HOUR, MONDAY, Town

LEVEL_FAULTS = ("frozen level", "shifted level", "zero level", "silent level")
PUMP_FAULTS = ("tripped pump", "dead pump")
TROUBLES = (
    *LEVEL_FAULTS,
    *PUMP_FAULTS,
    *("hot spell", "fire", "fire override", "missing prices", "clock step", "silent box", "restart", "dead meter"),
)
_LONGEST = {"fire": 3, "fire override": 4, "silent box": 8, "tripped pump": 20, "dead pump": 20}  # h; otherwise 24
_WATCHDOG = 900  # s
_BEFORE_CLOCK_CHANGE = 1_792_713_600  # 23 October 2026; Berlin's clocks go back two days later


@dataclass(frozen=True)
class Trouble:
    kind: str
    start: float  # s from the grant of remote control
    end: float
    choice: float = 0.0  # from 0 to 1: which tank or pump, and how badly


@dataclass(frozen=True)
class Case:
    station: Station
    troubles: tuple[Trouble, ...] = ()
    seed: int = 0
    days: float = 2  # under remote control
    start: int = MONDAY
    watched: int = DAY  # s before that, in which the scheduler only watches

    @property
    def has_failed_pump(self):
        return any(trouble.kind in PUMP_FAULTS for trouble in self.troubles)


@dataclass
class Outcome:
    cost: float = 0.0  # of the energy
    peak: float = 0.0  # W, in a half hour
    pumped: float = 0.0  # m³
    used: float = 0.0  # m³ of stored water
    spilt: float = 0.0
    minutes_under: float = 0.0
    float_trips: int = 0
    most_starts: int = 0
    findings: Counter = field(default_factory=Counter)
    trace: list = field(default_factory=list)  # the time, the tanks' shares and the decision, in each cycle

    def cost_beside(self, plain, demand_charge=0.0):
        """With the stored water that was used, at what a m³ costs under the triggers."""
        return self.cost + self.used * plain.cost / plain.pumped + demand_charge * self.peak


def draw_case(seed):
    chance, station = random.Random(f"case {seed}"), draw_station(seed)
    kinds = chance.sample(TROUBLES, chance.choice([1, 1, 2]))
    if set(kinds) <= set(LEVEL_FAULTS):
        kinds = kinds[:1]
    troubles = []
    for kind in kinds:
        start = chance.uniform(1, 24) * HOUR
        troubles.append(
            Trouble(kind, start, start + chance.uniform(0.3, 1) * _LONGEST.get(kind, 24) * HOUR, chance.random())
        )
    has_clock_change = chance.random() < 0.2
    station = replace(station, timezone="Europe/Berlin") if has_clock_change else station
    start = _BEFORE_CLOCK_CHANGE if has_clock_change else MONDAY + chance.randrange(7) * DAY
    return Case(station, tuple(troubles), seed, start=start + chance.randrange(24) * HOUR)


def _false_level(trouble, town, tank):
    span, held = town.station.tanks[tank], town.station.level(tank, town.shares[tank])
    noise = random.Random(1)
    return {
        "frozen level": lambda _: held + noise.gauss(0, 0.005) * (trouble.choice > 0.7),
        "shifted level": lambda level: (
            level + span * (0.25 + trouble.choice / 4) * (1 if trouble.choice * 100 % 2 < 1 else -1)
        ),
        "zero level": lambda _: 0.0,
        "silent level": lambda _: None,
    }[trouble.kind]


def _inflict(town, active):
    """Sets the troubles that are in the town itself."""
    town.heat, town.fire, town.tripped, town.dead = 1.0, 0.0, set(), set()
    false_levels = {}
    for trouble in active.values():
        tank, pump = (list(names)[int(trouble.choice * len(names))] for names in (town.shares, town.speeds))
        if trouble.kind in LEVEL_FAULTS:
            false_levels[tank] = town.false_levels.get(tank) or _false_level(trouble, town, tank)
        elif trouble.kind in PUMP_FAULTS:
            (town.tripped if trouble.kind == "tripped pump" else town.dead).add(pump)
        elif trouble.kind == "hot spell":
            town.heat = 1.1 + 0.2 * trouble.choice
        elif trouble.kind == "fire":
            town.fire = town.stored(RESERVE) * (0.2 + 0.4 * trouble.choice) / (3 * HOUR)
    town.false_levels = false_levels


class Box:
    """The scheduler as the service steps it, with no link and no waiting."""

    def __init__(self, config):
        self._config = config
        self._table = make_table(check_network(config.model), config.pumping.settings(config.cycle))
        self.driver = PumpingDriver(config)
        self.driver.controller.adopt(self._table)
        self._last = None

    def restart(self):
        old = self.driver.controller
        saved, learned = json.loads(json.dumps([old.state(), old.plant.state()]))
        self.driver = PumpingDriver(self._config)
        self.driver.controller.restore(saved, 0.0)
        self.driver.controller.adopt(self._table, learned)
        self.driver.take_prices(old.tariff.market)

    def step(self, time, values, clock_error=0.0, *, plans=True):
        elapsed, self._last = 0.0 if self._last is None else time - self._last, time
        self.driver.take(time + clock_error, elapsed, values)
        while plans and self.driver.controller.is_planning:
            self.driver.controller.work()
        return self.driver.decide().decision


def _market(case, tariff, calendar):
    """Half-hourly prices that swing about the schedule's, and end where the trouble with them begins."""
    ends = [trouble.start for trouble in case.troubles if trouble.kind == "missing prices"]
    times = np.arange(case.start, case.start + (case.days + 3) * DAY, 1800.0)
    prices = tariff.prices(times, calendar) * (1 + 0.4 * np.sin(times / DAY * math.tau * 2))
    known = times < case.start + case.watched + min(ends, default=-math.inf)
    whole = MarketPrices(times, times + 1800, prices) if ends else MarketPrices()
    return whole, MarketPrices(times[known], times[known] + 1800, prices[known])


def run(case, *, is_scheduled=True):
    with tempfile.TemporaryDirectory() as folder, closing(Town(case.station, case.seed, case.start)) as town:
        config = load_config(case.station.write(Path(folder)))
        tariff, calendar = config.pumping.tariff.scheduled(), StationCalendar(config.zone_info)
        whole, known = _market(case, tariff, calendar)
        box = Box(config) if is_scheduled else None
        if box:
            box.driver.take_prices(known)
        granted, cycle = case.start + case.watched, case.station.cycle
        while town.time < granted:
            if box:
                box.step(town.time, town.tags() | {"remote": 0.0}, plans=granted - town.time <= HOUR)  # to save time
            town.step(cycle)
        outcome = Outcome(used=town.stored())
        town.spilt = town.seconds_under_reserve = town.float_trips = 0
        times = np.arange(granted, granted + case.days * DAY, cycle)
        powers = _controlled(case, town, box, times, outcome)
        outcome.cost = float(replace(tariff, market=whole).prices(times * 1.0, calendar) @ powers) * cycle / JOULES
        outcome.peak = float(np.bincount((times - granted).astype(int) // 1800, powers).max()) * cycle / 1800
        outcome.used -= town.stored()
        outcome.spilt, outcome.float_trips = town.spilt, town.float_trips
        outcome.minutes_under, outcome.most_starts = town.seconds_under_reserve / 60, town.most_starts(granted)
    return outcome


def _controlled(case, town, box, times, outcome):
    """Returns the power in each cycle."""
    powers, commands, heard, before = [], None, times[0], {}
    for time in times.tolist():
        active = {it.kind: it for it in case.troubles if it.start <= time - times[0] < it.end}
        _inflict(town, active)
        if box and "restart" in active.keys() ^ before.keys():
            box.restart()
        before = active
        if box and "silent box" not in active:
            values = town.tags() | {"remote": 1.0, "fire": float("fire override" in active)}
            if "dead meter" in active:
                values["inflow" if active["dead meter"].choice < 0.7 else "power"] = 0.0
            decision = box.step(time, values, clock_error=-5 * HOUR * ("clock step" in active))
            commands = {pump.name: pump.command for pump in decision.pumps} if decision.mode == "auto" else None
            heard = time
            outcome.findings.update(finding.fault.value for finding in decision.findings)
            outcome.trace.append((time - times[0], dict(town.shares), decision))
        town.step(case.station.cycle, commands if time - heard <= _WATCHDOG else None)
        outcome.pumped += town.inflow * case.station.cycle
        powers.append(town.power)
    return np.array(powers)


@dataclass(frozen=True)
class Judged:
    case: Case
    scheduled: Outcome
    plain: Outcome

    @property
    def extra_minutes_under(self):
        return self.scheduled.minutes_under - self.plain.minutes_under

    @property
    def holds(self):
        return self.scheduled.spilt == 0 and self.extra_minutes_under <= 60

    @property
    def share_saved(self):
        charge = 1.5 * self.case.days / 30 * ("demand_charge" in self.case.station.tariff)
        return 1 - self.scheduled.cost_beside(self.plain, charge) / self.plain.cost_beside(self.plain, charge)

    @property
    def has_false_level_alarm(self):
        is_due = any(trouble.kind in LEVEL_FAULTS for trouble in self.case.troubles)
        return not is_due and "level_sensor_failed" in self.scheduled.findings

    def __str__(self):
        station, ours = self.case.station, self.scheduled
        return (
            f"seed {self.case.seed}: {'+'.join(station.tanks)}, {len(station.pumps)} pumps, "
            f"{' and '.join(trouble.kind for trouble in self.case.troubles)}; saved {self.share_saved:.0%}, "
            f"under {ours.minutes_under:.0f} min against {self.plain.minutes_under:.0f}, spilt {ours.spilt:.0f} m3, "
            f"{ours.float_trips} float trips, {ours.most_starts} of {station.starts} starts, {dict(ours.findings)}"
        )


def judge(case):
    return Judged(case, run(case), run(case, is_scheduled=False))
