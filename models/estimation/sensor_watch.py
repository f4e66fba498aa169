"""Sensors that run after run cannot be squared with the others: those whose zero has jumped, and those gone wrong."""

from collections import deque
from typing import NamedTuple

import numpy as np

from models.arrays import Mask
from models.clock import DAY, WEEK
from models.estimation.estimate import StateEstimate
from models.observation.sensors import SensorKind

SUSPECT_SPAN = 3 * 3600.0  # s of disagreement before a sensor is named; a draw at its own tap is over sooner
_FEWEST_READINGS = 4
_MOST_READINGS = 60  # that are kept, evenly over the span
_MOSTLY = 0.8  # of the readings
_STEADY = 0.25  # the scatter of a shift, over its size
_LEAST_SHIFT = 0.25  # m; the calibration follows a smaller one by itself
_GREATEST_SHIFT = 20.0  # m; beyond it the transmitter is dead
_STUCK = 0.25  # its movement over the one that it should have had
_LEAST_MOVEMENT = 0.2  # m that it should have had, for that to tell
_SOON = 2 * DAY  # s; a zero does not jump twice in this time
_ERRATIC_SHIFT = 3.0  # m
_ERRATIC_FOR = WEEK  # s
_BESIDE_A_LEAK = 3.0  # times the m that a leak has taken from a logger in the last day, which its error may be


class Shift(NamedTuple):
    sensor: int
    since: float  # s
    size: float  # m
    deviation: float  # of the size
    was_sound: bool  # if not, it has been this far off from its first reading


class _Reading(NamedTuple):
    time: float
    value: float
    error: float | None  # None if it agreed with the others


class SensorWatch:
    def __init__(self) -> None:
        self.suspects: set[int] = set()
        self._readings: dict[int, deque[_Reading]] = {}  # by sensor, from a disagreement on
        self._have_agreed: set[int] = set()
        self._shifted_at: dict[int, float] = {}  # by logger: the time of its last shift
        self._erratic_at: dict[int, float] = {}  # by logger: when it was last found to jump to and fro
        self._drawdowns: dict[int, tuple[float, float]] = {}  # by logger: the time and the m of a recent drawdown

    def erratic(self, now: float) -> set[int]:
        """Gives the loggers that have shifted by metres twice in a short time. Each is tried again after a week."""
        return {sensor for sensor, time in self._erratic_at.items() if 0 <= now - time < _ERRATIC_FOR}

    def note(self, now: float, estimate: StateEstimate, is_new: Mask) -> list[Shift]:
        """`is_new` says which sensors have a sample that no run has had before."""
        is_judged = is_new & np.isfinite(estimate.residuals) & (estimate.sensors.kinds <= SensorKind.FLOW)
        judged = set(np.flatnonzero(is_judged).tolist())
        self._have_agreed |= judged - {*estimate.left_out, *self._readings}
        self._note_drawdowns(now, estimate)
        shifts = []
        for sensor in sorted(judged & {*estimate.left_out, *self._readings}):
            value = float(estimate.measured[sensor])
            error = value - float(estimate.expected[sensor]) if sensor in estimate.left_out else None
            is_logger = bool(estimate.sensors.is_head[sensor])
            if error is not None and abs(error) < _BESIDE_A_LEAK * self._drawdowns.get(sensor, (now, 0.0))[1]:
                error = None  # the leak's place or size is wrong, and the logger is not
            shift = self._judge(sensor, _Reading(now, value, error), is_logger=is_logger)
            if shift and not self._is_repeated(shift, now):
                shifts.append(shift)
        return shifts

    def _note_drawdowns(self, now: float, estimate: StateEstimate) -> None:
        self._drawdowns = {sensor: it for sensor, it in self._drawdowns.items() if 0 <= now - it[0] < DAY}
        for sensor in np.flatnonzero(estimate.sensors.is_head & (estimate.drawdowns > _LEAST_SHIFT)).tolist():
            if estimate.drawdowns[sensor] >= self._drawdowns.get(sensor, (now, 0.0))[1]:
                self._drawdowns[sensor] = now, float(estimate.drawdowns[sensor])

    def _is_repeated(self, shift: Shift, now: float) -> bool:
        """A small one is then a daily rhythm that the model lacks, and is learned as noise. A large one is a fault."""
        sensor = shift.sensor
        has_just_shifted = 0 <= now - self._shifted_at.get(sensor, -np.inf) < _SOON
        is_on_probation = 0 <= now - self._erratic_at.get(sensor, -np.inf) < _ERRATIC_FOR + _SOON
        self._shifted_at[sensor] = now
        if (has_just_shifted or is_on_probation) and abs(shift.size) > _ERRATIC_SHIFT:
            self._erratic_at[sensor] = now
        return has_just_shifted or is_on_probation

    def _judge(self, sensor: int, reading: _Reading, *, is_logger: bool) -> Shift | None:
        readings = self._readings.setdefault(sensor, deque())
        if readings and 0 <= reading.time - readings[-1].time < SUSPECT_SPAN / _MOST_READINGS:
            return None
        readings.append(reading)
        while len(readings) > _FEWEST_READINGS and not 0 <= reading.time - readings[1].time < SUSPECT_SPAN:
            readings.popleft()
        errors = [each.error for each in readings if each.error is not None]
        if len(errors) < (1 - _MOSTLY) * len(readings):
            self._clear(sensor)
            return None
        is_long = len(readings) >= _FEWEST_READINGS and reading.time - readings[0].time >= SUSPECT_SPAN
        if not is_long or len(errors) < _MOSTLY * len(readings):
            return None
        size, scatter = float(np.mean(errors)), float(np.std(errors))
        is_shift = scatter <= _STEADY * abs(size) and abs(size) < _GREATEST_SHIFT
        if not is_logger or _is_stuck(readings) or not is_shift:
            self.suspects.add(sensor)
        elif abs(size) >= _LEAST_SHIFT:
            since = next(each.time for each in readings if each.error is not None)
            self._clear(sensor)
            return Shift(sensor, since=since, size=size, deviation=scatter, was_sound=sensor in self._have_agreed)
        return None

    def _clear(self, sensor: int) -> None:
        del self._readings[sensor]
        self.suspects.discard(sensor)


def _is_stuck(readings: deque[_Reading]) -> bool:
    movement = np.std([each.value for each in readings])
    expected = np.std([each.value - (each.error or 0.0) for each in readings])
    is_frozen = len({each.value for each in readings}) == 1 and expected > 0
    return bool(is_frozen or (expected > _LEAST_MOVEMENT and movement < _STUCK * expected))
