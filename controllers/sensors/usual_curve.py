"""What the zone has long needed: a plain, robust curve through the quarter-hour means of the last week.

It is the yardstick of the guard and of the checks on an end sensor, so it shares nothing with the estimator. After its
first day it takes only points that `ZeroCheck` has vouched for, so a faulty sensor cannot teach it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controllers.moment import Curve
from controllers.settings import DAY, HOUR, WEEK
from controllers.stored import FLOW_STEP, PRESSURE_STEP, TIME_STEP, State, pack, unpack

POINT_SECONDS = 900.0
SURVEY_ERROR = 1.5  # m by which an ordinary survey of the elevations may be off

_POINT_DEVIATION = 0.5  # m, of a point about the curve
_LOSS_DEVIATION = 40.0  # m, of the friction at the highest flow seen, before any point
_OUTLIER = 0.3  # m, beyond which a point counts for its side and not for its distance
_ITERATIONS = 6
_PEAK_SHARE = 0.9  # of the points have less than the usual peak load
_LEAST_LOAD = 1e-18  # so that nothing is divided by a flow of zero


class Point(NamedTuple):
    time: float
    load: float
    loss: float


class PointAverager:
    """Gives the very first sample at once, and then the mean of each quarter of an hour when the next begins."""

    def __init__(self) -> None:
        self._quarter: float | None = None
        self._samples: list[Point] = []

    def take(self, sample: Point) -> Point | None:
        before, self._quarter = self._quarter, sample.time // POINT_SECONDS
        if before is None:
            return sample
        ended = None
        if self._quarter != before and self._samples:
            ended = Point(*(sum(column) / len(column) for column in zip(*self._samples, strict=True)))
            self._samples = []
        self._samples.append(sample)
        return ended


def pack_points(points: Sequence[Point], exponent: float) -> State:
    return {
        "times": pack([point.time for point in points], TIME_STEP),
        "flows": pack([math.pow(point.load, 1 / exponent) for point in points], FLOW_STEP),
        "losses": pack([point.loss for point in points], PRESSURE_STEP),
    }


def unpack_points(state: State, exponent: float) -> list[Point]:
    loads = [flow**exponent for flow in unpack(state["flows"], FLOW_STEP)]
    return list(map(Point, unpack(state["times"], TIME_STEP), loads, unpack(state["losses"], PRESSURE_STEP)))


def fit_curve(points: Sequence[Point], expected_offset: float) -> tuple[Curve, tuple[float, float, float]]:
    """Fits by least absolute deviations, with the offset drawn towards what is expected.

    It also returns the variance of the offset, its covariance with the resistance, and the variance of that.
    """
    _, loads, losses = np.array(points).T
    top_load = max(float(loads.max()), _LEAST_LOAD)
    shares, weights = loads / top_load, np.ones(len(loads))
    offset_weight = (_POINT_DEVIATION / SURVEY_ERROR) ** 2 * (1 + len(loads) * POINT_SECONDS / DAY)
    for _ in range(_ITERATIONS):
        weighted = weights * shares
        count, first = float(weights.sum()) + offset_weight, float(weighted.sum())
        second = float(weighted.dot(shares)) + (_POINT_DEVIATION / _LOSS_DEVIATION) ** 2
        total = float(weights.dot(losses)) + offset_weight * expected_offset
        determinant = count * second - first * first
        friction = max((count * float(weighted.dot(losses)) - first * total) / determinant, 0.0)
        offset = (total - first * friction) / count
        weights = _OUTLIER / np.maximum(np.abs(losses - offset - friction * shares), _OUTLIER)
    scale = _POINT_DEVIATION**2 / determinant
    return Curve(offset, friction / top_load), (second * scale, -first * scale / top_load, count * scale / top_load**2)


class UsualCurve:
    def __init__(self, exponent: float) -> None:
        self.expected_offset = 0.0  # by the survey, until the zero is known
        self._exponent = exponent
        self.forget()

    def forget(self) -> None:
        self.curve: Curve | None = None
        self.points: list[Point] = []
        self.top_load = _LEAST_LOAD  # the highest seen
        self.peak_load: float | None = None  # at the usual peak, once a whole day has been seen
        self._covariance = (0.0, 0.0, 0.0)

    def state(self) -> State:
        return pack_points(self.points, self._exponent) | {
            "curve": self.curve and list(self.curve),
            "top_load": self.top_load,
            "peak_load": self.peak_load,
            "expected_offset": self.expected_offset,
            "is_inherited": self.curve is not None and not self.points,
        }

    def restore(self, state: State) -> None:
        if state["is_inherited"]:
            self.inherit(Curve(*state["curve"]), state["top_load"])
        self.expected_offset = state["expected_offset"]
        self.peak_load = state.get("peak_load", self.peak_load)
        if not state["is_inherited"] and (points := unpack_points(state, self._exponent)):
            self.add(points)

    @property
    def is_young(self) -> bool:
        """It has not yet seen a whole day's range of flow."""
        return self.peak_load is None

    def doubt(self, load: float) -> float:
        """Two deviations of the curve itself, in m. That is much beyond the flows that have been seen."""
        offset, both, resistance = self._covariance
        return 2 * math.sqrt(max(offset + 2 * load * both + load * load * resistance, 0.0))

    def least_loss(self, load: float) -> float:
        """Beyond the flows that have been seen, the curve counts only as far as it is beyond doubt."""
        if self.curve is None:
            return 0.0
        return max(self.curve.loss(min(load, self.top_load)), self.curve.loss(load) - self.doubt(load))

    def inherit(self, curve: Curve, top_load: float) -> None:
        """Starts from a curve that was learned in another way. It stands until points are added."""
        self.forget()
        self.curve, self.expected_offset = curve, curve.offset
        self.top_load = self.peak_load = max(top_load, _LEAST_LOAD)

    def add(self, points: Sequence[Point]) -> None:
        self.points = [each for each in (*self.points, *points) if each.time >= points[-1].time - WEEK]
        self.curve, self._covariance = fit_curve(self.points, self.expected_offset)
        times, loads, _ = np.array(self.points).T
        self.top_load = max(float(loads.max()), _LEAST_LOAD)
        # A day of hourly samples is enough, but a few samples around a long gap are not.
        if not self.is_young or (len(times) >= DAY / HOUR and np.ptp(times) >= DAY - HOUR):
            self.peak_load = float(np.quantile(loads, _PEAK_SHARE))
