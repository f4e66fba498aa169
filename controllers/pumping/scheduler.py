"""Keeps a plan current, and passes its present step through the guard."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controllers.pumping.duty import Duty
from controllers.pumping.guard import Command, Need, PumpView, TankView, guard, need_of
from controllers.pumping.observer import Observer
from controllers.pumping.planner import Outlook, Plan, Situation, plan
from controllers.pumping.settings import Floats, Mask, PumpingSettings
from controllers.pumping.signals import PumpingOrders
from controllers.pumping.tariff import JOULES, Calendar, Tariff
from controllers.settings import DAY, HOUR, MINUTE

HORIZON = 32 * HOUR
_OLDEST_PLAN = HOUR
_NEAR, _PARTS = 4 * HOUR, 2  # The first hours are planned in half steps.
_YOUNGEST_PLAN = 5 * MINUTE  # No plan is replaced sooner for a departure from it.
_DEPARTURE = 0.015  # of a tank's fill, from the plan
_MARGINS = (0.02, 0.008)  # of a tank's fill, which a plan keeps over the reserve and under the maximum
_MOST_DOUBT = 0.7  # of the range from reserve to maximum, so that a carried level still leaves room to steer in
_PRICE_SAMPLES = 6  # in each step of a plan


class Tanks(NamedTuple):
    """The tanks now. Each array's last axis is the tank."""

    fills: Floats
    doubts: Floats  # by how much the true fill may be lower, and in a second row higher
    flows: Floats  # m³/s into each
    ages: Floats  # s


class Moment(NamedTuple):
    now: float  # s on the scheduler's own clock, which does not step
    time: float  # s since 1970


@dataclass(frozen=True)
class DatedPlan:
    made: Moment
    plan: Plan
    levels: Floats  # m, by edge of the plan's steps and by tank
    tariff: Tariff
    basis: object  # A plan is made again as soon as this changes.


class Scheduler:
    def __init__(
        self, settings: PumpingSettings, observer: Observer, duties: Sequence[Duty], calendar: Calendar
    ) -> None:
        self._settings, self._observer, self._duties, self._calendar = settings, observer, duties, calendar
        self._table = table = observer.table
        self._reserves = table.fills_at(np.array([tank.reserve for tank in settings.tanks]))
        self._maxima = table.fills_at(np.array([tank.maximum for tank in settings.tanks]))
        self._feeds = [np.flatnonzero(of_pump).tolist() for of_pump in table.feeds]
        self.needs = [Need.NONE] * len(settings.tanks)
        self.current: DatedPlan | None = None
        self._making: Generator[None, None, DatedPlan] | None = None

    @property
    def is_planning(self) -> bool:
        return self._making is not None

    def work(self) -> None:
        making, self._making = self._making, None
        try:
            if making is not None:
                next(making)
        except StopIteration as made:
            self.current = made.value
        else:
            self._making = making

    def review(self, moment: Moment, tanks: Tanks, orders: PumpingOrders, tariff: Tariff, peak: float) -> None:
        """Begins a new plan if the last has grown old, or the day has departed from it."""
        allowed = self._allowed(orders)
        basis = tariff, orders.is_auto, orders.is_fire, allowed.tobytes()
        if self._making is None and self._is_outdated(moment, tanks, basis, is_obeyed=orders.is_auto):
            outlook = self._outlook(moment.time, tariff)
            situation = self._situation(moment, tanks, outlook, allowed, peak, is_fire=orders.is_fire)
            self._making = self._make(moment, outlook, situation, tariff, basis)

    def _make(
        self, moment: Moment, outlook: Outlook, situation: Situation, tariff: Tariff, basis: object
    ) -> Generator[None, None, DatedPlan]:
        learned = self._observer.learned
        made = yield from plan(self._settings, learned, outlook, situation)
        if lacking := self._lacking(made).sum():
            # The guard would break the limit on starts for this reserve, and one start in good time may do instead.
            with_spare = replace(situation, starts_left=situation.starts_left.clip(min=0) + 1)
            other = yield from plan(self._settings, learned, outlook, with_spare)
            made = other if self._lacking(other).sum() < lacking / 2 else made
        return DatedPlan(moment, made, self._table.levels_at(made.fills), tariff, basis)

    def _lacking(self, planned: Plan) -> Floats:
        """Gives the fill that each tank lacks of its reserve, at each edge of the plan's first day."""
        lacking: Floats = (self._reserves - planned.fills[planned.edges <= DAY]).clip(min=0)
        return lacking

    def _is_outdated(self, moment: Moment, tanks: Tanks, basis: object, *, is_obeyed: bool) -> bool:
        if (current := self.current) is None or current.basis != basis:
            return True
        age, planned = moment.now - current.made.now, current.plan
        has_clock_stepped = abs(moment.time - current.made.time - age) > MINUTE
        if has_clock_stepped or planned.edges[planned.step_at(age)] >= _OLDEST_PLAN:
            return True
        if not is_obeyed or age < _YOUNGEST_PLAN:
            return False
        was_wanted = planned.speeds[planned.step_at(age - self._settings.cycle)] > 0
        has_other_pumps = not np.array_equal(was_wanted, [duty.is_running for duty in self._duties])
        return has_other_pumps or bool(np.abs(tanks.fills - planned.fills_at(age)).max() > _DEPARTURE)

    def commands(self, now: float, tanks: Tanks, orders: PumpingOrders) -> list[Command]:
        """While a plan is being made, the proposal is that every pump stays as it is."""
        proposal = [duty.speed for duty in self._duties]
        if self.current and not self.is_planning:
            planned = self.current.plan
            proposal = planned.speeds[planned.step_at(now - self.current.made.now)].tolist()
        for pump, duty in enumerate(self._duties):
            if duty.is_to_be_tried(now):
                proposal[pump] = float(not duty.is_running)
        pumps = [
            PumpView(
                settings=duty.settings,
                feeds=feeds,
                is_available=is_available,
                is_running=duty.is_running,
                unchanged_for=now - duty.changed_at,
                starts=len(duty.starts),
                is_following=duty.is_following or duty.is_running,
            )
            for duty, feeds, is_available in zip(self._duties, self._feeds, orders.available, strict=True)
        ]
        return guard(proposal, self._tank_views(tanks, is_fire=orders.is_fire), pumps, self._settings.maximum_running)

    def _tank_views(self, tanks: Tanks, *, is_fire: bool) -> list[TankView]:
        rise = tanks.flows * self._settings.cycle / self._table.capacity
        (under, over), span = self._bounded(tanks.doubts), self._maxima - self._reserves
        lowest = (tanks.fills + np.minimum(rise, 0) - under - self._reserves) / span
        highest = (tanks.fills + np.maximum(rise, 0) / 2 + over - self._reserves) / span
        bounds = list(zip(lowest.tolist(), highest.tolist(), strict=True))
        self.needs = [need_of(need, *bound, is_fire=is_fire) for need, bound in zip(self.needs, bounds, strict=True)]
        return [TankView(*bound, need) for bound, need in zip(bounds, self.needs, strict=True)]

    def _bounded(self, doubts: Floats) -> Floats:
        most = _MOST_DOUBT * (self._maxima - self._reserves)
        bounded: Floats = doubts * most / np.maximum(doubts.sum(axis=0), most)
        return bounded

    def _allowed(self, orders: PumpingOrders) -> Mask:
        """The sets of pumps that a plan may use."""
        running = self._table.running
        allowed: Mask = running.sum(axis=1) <= self._settings.maximum_running
        allowed &= ~running[:, ~np.array(orders.available, bool)].any(axis=1)
        for pump, duty in enumerate(self._duties):
            as_it_is = allowed & (running[:, pump] == duty.is_running)
            if not duty.is_following and as_it_is.any():
                allowed = as_it_is
        return allowed

    def _outlook(self, time: float, tariff: Tariff) -> Outlook:
        """The steps end where the station's clock shows a whole step, as the tariff's periods do."""
        step = self._table.step
        past = float(self._calendar.week_seconds(np.array([time]))[0]) % step
        edges = np.union1d(np.arange(0, _NEAR, step / _PARTS), np.arange(0, HORIZON + 2 * step, step)) - past
        seconds = np.diff(edges[edges > MINUTE], prepend=0.0)
        starts = np.cumsum(seconds) - seconds
        within = starts[:, None] + seconds[:, None] * (np.arange(_PRICE_SAMPLES) + 0.5) / _PRICE_SAMPLES
        prices = tariff.forecast(time + within.ravel(), self._calendar).reshape(within.shape).mean(axis=1)
        middles = starts + seconds / 2
        demands = self._observer.forecast(self._calendar.week_seconds(time + middles), middles)
        return Outlook(seconds, prices / JOULES, demands, self._observer.forecast_draws(middles))

    def _situation(
        self, moment: Moment, tanks: Tanks, outlook: Outlook, allowed: Mask, peak: float, *, is_fire: bool
    ) -> Situation:
        starts = np.cumsum(outlook.seconds) - outlook.seconds
        starts_left = []
        for duty in self._duties:
            standing = (np.array(duty.starts) > moment.now + starts[:, None] - DAY).sum(axis=1)
            # The plan's own starts expire in its second day, at about the rate at which they may be made.
            expired = np.floor(np.maximum(starts / DAY - 1, 0) * duty.settings.maximum_starts)
            starts_left.append(duty.settings.maximum_starts - standing + expired)
        (under, over), span = self._bounded(tanks.doubts), self._maxima - self._reserves
        floors = self._maxima - span / 4 if is_fire else self._reserves + under + _MARGINS[0]
        last = self.current
        month_left = self._calendar.month_end(moment.time) - moment.time
        return Situation(
            fills=tanks.fills,
            floors=floors,
            ceilings=self._maxima - over - _MARGINS[1],
            ages=tanks.ages,
            running=np.array([duty.is_running for duty in self._duties]),
            free_at=np.array([duty.free_at() - moment.now for duty in self._duties]),
            starts_left=np.array(starts_left, np.intp).T,
            allowed=allowed,
            doubt=float(np.minimum(under, over).max()),
            expected=last.plan.fills_at(moment.now - last.made.now + starts + outlook.seconds) if last else None,
            peak=peak,
            # A higher peak is paid for in full, and serves for the rest of the month.
            peak_price=self._settings.demand_charge * min(HORIZON / month_left, 1.0),
        )

    def first_shortfalls(self, now: float) -> dict[int, float]:
        """By tank, the s until even the best plan has it under its reserve, within a day."""
        if self.current is None:
            return {}
        planned, age = self.current.plan, now - self.current.made.now
        is_short = self._lacking(planned) > 0
        tanks = np.flatnonzero(is_short.any(axis=0)).tolist()
        return {tank: max(float(planned.edges[is_short[:, tank].argmax()]) - age, 0.0) for tank in tanks}
