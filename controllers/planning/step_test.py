"""A step test: the outlet is moved by a few metres for a few minutes, to see whether an end pressure answers."""

import math

from controllers.guard import Bound, Evidence, Level, Reason, ceiling, highest_test
from controllers.moment import Loop, Moment
from controllers.sensors.end_checks import EndChecks
from controllers.sensors.trust import Standing
from controllers.settings import HOUR, MINUTE, ZoneSettings

_STEP = 3.0  # m; ten times a sensor's noise, and less than customers notice
_LEAST_STEP = 1.9  # m, which there must be room for
_SETTLING = 3 * MINUTE  # for a valve
_ARRIVED = 0.7  # m from the test's level, so that the way back is a full step too
_SHORTEST = 8 * MINUTE  # unless it is answered sooner
_FIRST_REST = 15 * MINUTE  # after a test that decided nothing; it doubles each time
_LONGEST_REST = 5 * HOUR  # which is also the rest after an answered test, unless the end is short of pressure
_DEAF_REST = HOUR  # between tests of a sensor that has failed one


class StepTest:
    def __init__(self, zone: ZoneSettings) -> None:
        self._zone = zone
        self._started = -math.inf
        self._ends = -math.inf
        self._bound = Bound.FLOOR
        self._above_usual = 0.0  # m, of the test's level; it follows the flow, so that a long test starves nobody
        self._rest = 0.0  # s until the next test; none if the sensor has answered since the last

    def covers(self, time: float, interval: float) -> bool:
        """Tells whether a sample of that time shows one of the last test's edges."""
        return self._started <= time <= self._ends + _SHORTEST + interval

    def is_unanswered(self, time: float, interval: float, followed_at: float) -> bool:
        """To learn from such a sample would take the step for head loss, and the outlet would not come back."""
        return followed_at <= self._started < time and self.covers(time, interval)

    def level(
        self, moment: Moment, checks: EndChecks, evidence: Evidence, interval: float, *, is_short: bool
    ) -> Level | None:
        """Returns the bound that makes the step, while one is on. `interval` is the time between the end's samples."""
        now, curve = moment.now, checks.usual.curve
        is_pointless = checks.standing in (Standing.ANSWERS, Standing.READS_HIGH)
        if is_pointless or (checks.answered_at or -math.inf) > self._started:
            self._rest, self._ends = 0.0, min(self._ends, now)
        if is_pointless:
            return None
        # The level moves with a raised target and with the friction, unless the zone is at its fallback or still new.
        usual = evidence.fallback
        if curve is not None and not (checks.is_distrusted or checks.usual.is_young):
            usual += curve.loss(self._zone.load(max((moment.planned_flow or 0.0) - moment.draw, 0.0)))
        can_test = moment.loop is Loop.CLOSED and not (moment.is_valve_shut or moment.are_mains_filling)
        has_arrived = moment.outlet is not None and abs(moment.outlet - usual - self._above_usual) < _ARRIVED
        if now < self._ends and (not can_test or (has_arrived and checks.answers.followed_at > self._started)):
            self._ends = now
        elif now >= self._ends and can_test and moment.asked is not None and self._is_due(moment, checks, is_short):
            self._start(now, moment.asked, usual, evidence, interval)
        return Level(self._bound, usual + self._above_usual, Reason.STEP_TEST) if now < self._ends else None

    def _is_due(self, moment: Moment, checks: EndChecks, is_short: bool) -> bool:
        """The guard makes a doubt harmless, so a test can wait unless it holds back pressure that the end lacks."""
        is_urgent = is_short or checks.standing is not Standing.DOUBTED
        # The controller's own correction may yet be answered, and the last test's samples may still be on their way.
        wait = _SETTLING if is_urgent else 2 * _FIRST_REST
        if checks.last is None or checks.last.time < max(checks.standing_since + wait, self._ends + _SHORTEST):
            return False
        if checks.standing is Standing.DEAF:
            return moment.now - self._ends >= _DEAF_REST
        rest = self._rest if is_urgent else self._rest or _LONGEST_REST
        return moment.now - self._ends >= rest and (is_urgent or not moment.draw)

    def _start(self, now: float, asked: float, usual: float, evidence: Evidence, interval: float) -> None:
        """It steps up if there is room, since that starves nobody. It steps down only from against the ceiling."""
        zone = self._zone
        up = min(asked + _STEP, highest_test(evidence), zone.maximum)
        down = max(asked - _STEP, zone.minimum)
        if up - asked >= _LEAST_STEP:
            self._bound, level = Bound.FLOOR, up
        elif min(ceiling(evidence).pressure, zone.maximum) - asked < _ARRIVED and asked - down >= _LEAST_STEP:
            self._bound, level = Bound.CEILING, down
        else:
            return
        ramp = _STEP / min(zone.max_rise, zone.max_fall)
        self._started = now
        self._ends = now + ramp + max(_SHORTEST, _SETTLING + max(interval, zone.cycle))
        self._above_usual = level - usual
        self._rest = min(max(2 * self._rest, _FIRST_REST), _LONGEST_REST)
