"""An end sensor's zero: the head loss that is left at no flow, which is the error of the sensor or of the survey.

A sensor that reads high starves the zone, and by day it looks just like a better network. So each day's points wait
here until the night's low flow has shown the zero to be where it was. Only then does the usual curve learn from them.
The zero itself does not follow the sensor, and that is what lets a slow drift be seen.
"""

import math
from collections import deque
from statistics import median

from controllers.moment import Curve, Observation
from controllers.sensors.trust import Sign
from controllers.sensors.usual_curve import SURVEY_ERROR, Point, UsualCurve, fit_curve, pack_points, unpack_points
from controllers.settings import DAY, HOUR
from controllers.stored import State

_UPHILL = 3.0  # m by which one sample's loss may be under the zero; a mean's may be under it by half as much
_FIRST_UPHILL = 10.0  # m that are allowed for the first samples, while the survey is in doubt
_UPHILL_POINTS = 3  # whose median must be uphill, to distrust a sensor
_SOUND_POINTS = 8  # that must all agree with the usual curve, to trust it again
_SOUND = 0.75  # m by which a sound sensor's zero may seem to have fallen
_SHORTEST_DAY = 8 * HOUR  # of waiting points, for a curve to be fitted to them
_LOAD_RANGE = 2.0  # times the lowest load must be among them, to tell the offset from the resistance
_AFTER_TROUGH = (HOUR, 3 * HOUR)  # they are judged then, so that the newest points are those which show the zero
_REPAIR_SHARE = 0.25  # of the fall at no flow; a repair lowers the loss at the peak by at least this much more
_HIGH_NIGHT_LOSS = 3.0  # m over the zero, which are worth a visit


class ZeroCheck:
    def __init__(self, usual: UsualCurve, exponent: float) -> None:
        self.zero: float | None = None  # None until a whole day has been seen
        self.shift = 0.0  # m by which the sensor read high when it last read uphill
        self.night_excess: float | None = None  # m by which the last night's loss was over the zero, if that is much
        self.waiting: list[Point] = []  # for the night's check
        self._usual, self._exponent = usual, exponent
        self._recent: deque[Point] = deque(maxlen=_SOUND_POINTS)
        self._uphill_load = math.inf  # at which it last read uphill

    def state(self) -> State:
        return {
            "zero": self.zero,
            "shift": self.shift,
            "night_excess": self.night_excess,
            "waiting": pack_points(self.waiting, self._exponent),
            "uphill_flow": math.pow(self._uphill_load, 1 / self._exponent) if self._uphill_load < math.inf else None,
        }

    def restore(self, state: State) -> None:
        self.zero, self.shift = state["zero"], state["shift"]
        self.night_excess = state.get("night_excess")
        self.waiting = unpack_points(state["waiting"], self._exponent) if "waiting" in state else []
        self._uphill_load = math.inf if state["uphill_flow"] is None else state["uphill_flow"] ** self._exponent

    def is_uphill(self, seen: Observation, noise: float) -> bool:
        """Behind a shut valve, water from elsewhere may truly flow the other way."""
        return seen.loss < self._least_loss(_UPHILL) - noise and not seen.is_valve_shut

    def judge(self, point: Point) -> Sign | None:
        """Says whether the last points show a sensor that reads high, or one that does not."""
        recent, usual = self._recent, self._usual.curve
        recent.append(point)
        shifts = [(usual.loss(each.load) if usual else 0.0) - each.loss for each in recent]
        losses = [each.loss for each in recent][-_UPHILL_POINTS:]
        least_loss = self._least_loss(_UPHILL if self.zero is None else _UPHILL / 2)
        if len(losses) == _UPHILL_POINTS and max(median(losses), point.loss) < least_loss:
            self.shift, self._uphill_load = median(shifts[-_UPHILL_POINTS:]), point.load
            return Sign.READ_UPHILL
        # With no curve to agree with, the flow must be as low as when it failed, or friction would hide the fault.
        is_comparable = usual is not None or point.load <= self._uphill_load
        return Sign.NO_LONGER_HIGH if is_comparable and len(recent) == _SOUND_POINTS and max(shifts) < _SOUND else None

    def learn(self, point: Point, *, is_sure: bool) -> Sign | None:
        """A young curve has no zero to check, so it takes a point at once if that `is_sure`."""
        usual, sign = self._usual, None
        self.waiting = [*(each for each in self.waiting if each.time > point.time - DAY), point]
        if usual.is_young and is_sure:
            usual.add(self.waiting)
            self.waiting = []
        elif self._shows_the_zero():
            sign = self._check_day()
        if self.zero is None and usual.curve and usual.points and not usual.is_young:
            self.zero = usual.expected_offset = usual.curve.offset
        return sign

    def _least_loss(self, allowed: float) -> float:
        """The survey counts if it is lower than the zero, since an old leak may have been part of that."""
        usual = self._usual
        if self.zero is not None:
            return min(self.zero, 0.0) - allowed
        is_first = usual.is_young and len(usual.points) <= _UPHILL_POINTS
        offset = min(usual.curve.offset if usual.curve else 0.0, usual.expected_offset, 0.0)
        return offset - (_FIRST_UPHILL if is_first else allowed)

    def _shows_the_zero(self) -> bool:
        now, loads = self.waiting[-1].time, [point.load for point in self.waiting]
        if now - self.waiting[0].time < _SHORTEST_DAY or max(loads) <= _LOAD_RANGE * min(loads):
            return False
        since_last_night = (point for point in self.waiting if now - point.time < DAY - _AFTER_TROUGH[1])
        trough = min(since_last_night, key=lambda point: point.load)
        # The afternoon has a trough too, but at a flow that is not low for this zone.
        is_low = trough.load <= median(point.load for point in self._usual.points or self.waiting)
        return is_low and _AFTER_TROUGH[0] <= now - trough.time <= _AFTER_TROUGH[1]

    def _check_day(self) -> Sign | None:
        usual = self._usual
        day, _ = fit_curve(self.waiting, usual.expected_offset)
        before, top_load = usual.curve or day, max(point.load for point in self.waiting)
        fall = 0.0 if self.zero is None else self.zero - day.offset
        if fall > _SOUND:
            if day.offset < self._least_loss(_UPHILL / 2) - _SOUND:  # the night's own friction has been hiding this
                self.shift = fall
                return Sign.READ_UPHILL
            if not _is_repair(before, day, top_load, fall):
                return None
            self.zero = usual.expected_offset = max(day.offset, -_SOUND)
        self.night_excess = -fall if -fall > _HIGH_NIGHT_LOSS else None
        if day.loss(top_load) < before.loss(top_load) - SURVEY_ERROR:
            usual.points = []  # the network is better than it was, and the older points no longer describe it
        usual.add(self.waiting)
        self.waiting = []
        return None


def _is_repair(before: Curve, after: Curve, top_load: float, fall: float) -> bool:
    """A sensor's error is the same at every flow. A leak costs more at high flow, and its repair leaves the survey."""
    flattening = (before.resistance - after.resistance) * top_load
    return after.offset >= -SURVEY_ERROR and flattening >= _REPAIR_SHARE * fall
