"""Sensors that run after run cannot be squared with the others: those whose zero has jumped, and those gone wrong."""

from collections import deque
from typing import NamedTuple

import numpy as np

from models.arrays import Mask
from models.estimation.estimate import StateEstimate
from models.observation.sensors import SensorKind

_SPAN = 3 * 3600.0  # s of disagreement before a sensor is named; a draw at its own tap is over sooner
_FEWEST_READINGS = 4
_MOST_READINGS = 60  # that are kept, evenly over the span
_MOSTLY = 0.8  # of the readings
_STEADY = 0.25  # the scatter of a shift, over its size
_LEAST_SHIFT = 0.25  # m; the calibration follows a smaller one by itself
_GREATEST_SHIFT = 20.0  # m; beyond it the transmitter is dead
_STUCK = 0.25  # its movement over the one that it should have had
_LEAST_MOVEMENT = 0.2  # m that it should have had, for that to tell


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

    def note(self, now: float, estimate: StateEstimate, is_new: Mask) -> list[Shift]:
        """`is_new` says which sensors have a sample that no run has had before."""
        is_judged = is_new & np.isfinite(estimate.residuals) & (estimate.sensors.kinds <= SensorKind.FLOW)
        judged = set(np.flatnonzero(is_judged).tolist())
        self._have_agreed |= judged - {*estimate.left_out, *self._readings}
        shifts = []
        for sensor in sorted(judged & {*estimate.left_out, *self._readings}):
            value = float(estimate.measured[sensor])
            error = value - float(estimate.expected[sensor]) if sensor in estimate.left_out else None
            is_logger = bool(estimate.sensors.is_head[sensor])
            if shift := self._judge(sensor, _Reading(now, value, error), is_logger=is_logger):
                shifts.append(shift)
        return shifts

    def _judge(self, sensor: int, reading: _Reading, *, is_logger: bool) -> Shift | None:
        readings = self._readings.setdefault(sensor, deque())
        if readings and 0 <= reading.time - readings[-1].time < _SPAN / _MOST_READINGS:
            return None
        readings.append(reading)
        while len(readings) > _FEWEST_READINGS and not 0 <= reading.time - readings[1].time < _SPAN:
            readings.popleft()
        errors = [each.error for each in readings if each.error is not None]
        if len(errors) < (1 - _MOSTLY) * len(readings):
            self._clear(sensor)
            return None
        is_long = len(readings) >= _FEWEST_READINGS and reading.time - readings[0].time >= _SPAN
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
