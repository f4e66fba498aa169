"""A zone's leakage, and how it follows pressure, from its night flows under differing pressures.

A night's flow is taken as `use + L (P / P0)^N`. The use has a weekend effect, a scatter and a slow drift, all of
unknown size. The nights fix the slope `L N` well; `L` and `N` apart rest on the range that N is known to have, and on
leakage being no more than the night flow.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.night import LEAST_NIGHT, is_night
from controllers.settings import DAY, HOUR

Floats = NDArray[np.float64]

_WEEKEND_STARTS = 5 * DAY  # s from Monday's midnight
_LEAST_COVER = 0.6  # of a day must have readings, for its means to count
_LONGEST_STEP = HOUR  # s; nothing is claimed for a gap
_MOST_NIGHTS = 180
_FEWEST_NIGHTS = 10
_NIGHTS_EACH_SIDE = 3  # with a high pressure, and with a low one
_LEAST_CHANGE = 0.06  # of the pressure, between those
_EXPONENTS = np.linspace(0.4, 2.5, 22)  # from under an orifice's 0.5, to a plastic pipe's split
_USUAL_EXPONENT = 1.0
_EXPONENT_SPREAD = 0.35  # of its logarithm: 95% from 0.5 to 2
_DRIFTS = (0.01, 0.05, 0.25, 1.0, 5.0)  # variance that the use's drift gains in a day, over that of its scatter
_LEAST_SCATTER = 0.003  # of the night flow
_STEPS = 240  # of leakage, from none to the whole night flow
_TAIL = 0.025  # on each side of an interval
_WIDEST_RELATIVE = 0.5  # half the slope's interval over the slope, for it to count as known
_WIDEST_ABSOLUTE = 0.08  # or over the mean flow


class Unknown(StrEnum):
    """Why leakage is not known."""

    TOO_FEW_NIGHTS = "too_few_nights"
    PRESSURE_NOT_VARIED = "pressure_not_varied"
    TOO_UNCERTAIN = "too_uncertain"


@dataclass(frozen=True, slots=True)
class Interval:
    """A median, with 95% of the chance between the other two."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class MeasuredLeakage:
    flow: Interval  # m³/s at `pressure`
    share: Interval  # that flow over the zone's mean flow
    exponent: Interval
    slope: Interval  # m³/s for each metre, at `pressure`
    pressure: float  # m, the zone's mean over the nights' days
    nights: int

    def saved(self, pressure: float, shed: float) -> float:
        """Returns the m³/s saved if the zone's mean pressure were `shed` metres under `pressure`."""
        exponent = self.exponent.value
        before, after = (max(each, 0.0) / self.pressure for each in (pressure, pressure - shed))
        return float(self.slope.value * self.pressure / exponent * (before**exponent - after**exponent))


class _Mean:
    def __init__(self, sums: tuple[float, float, float] = (0.0, 0.0, 0.0)) -> None:
        self.seconds, self._flow, self._pressure = sums

    def add(self, seconds: float, flow: float, pressure: float) -> None:
        self.seconds += seconds
        self._flow += seconds * flow
        self._pressure += seconds * pressure

    def sums(self) -> list[float]:
        return [self.seconds, self._flow, self._pressure]

    def means(self) -> list[float]:
        return [self._flow / self.seconds, self._pressure / self.seconds]


class LeakageEstimator:
    def __init__(self) -> None:
        # Each is its day's number, 1 at a weekend, the night's flow and pressure, and those of the day that led to it.
        self._nights: list[list[float]] = []
        self._clock = 0.0  # s, at the last reading
        self._night, self._day = _Mean(), _Mean()
        self.estimate: MeasuredLeakage | Unknown = Unknown.TOO_FEW_NIGHTS

    def add(self, now: float, week_second: float, flow: float | None, pressure: float | None) -> None:
        """`now` is on a clock that does not step. `pressure` is the zone's mean. Give None for what is not measured."""
        elapsed, self._clock = now - self._clock, now
        at_night = is_night(week_second)
        if self._night.seconds and (not at_night or elapsed > _LONGEST_STEP):
            self._end_night(is_weekend=week_second >= _WEEKEND_STARTS)
        if flow is not None and pressure is not None and pressure > 0 and 0 < elapsed <= _LONGEST_STEP:
            self._day.add(elapsed, flow, pressure)
            if at_night:
                self._night.add(elapsed, flow, pressure)

    def state(self) -> dict[str, Any]:
        """Fit for JSON."""
        nights = [list(night) for night in self._nights]
        return {"nights": nights, "clock": self._clock, "night": self._night.sums(), "day": self._day.sums()}

    def restore(self, state: dict[str, Any]) -> None:
        if "nights" in state:
            self._nights, self._clock = [list(night) for night in state["nights"]], state["clock"]
            self._night, self._day = _Mean(tuple(state["night"])), _Mean(tuple(state["day"]))
            self.estimate = estimate_leakage(np.reshape(self._nights, (-1, 6)))

    def _end_night(self, *, is_weekend: bool) -> None:
        night, day = self._night, self._day
        self._night, self._day = _Mean(), _Mean()
        if night.seconds >= LEAST_NIGHT:
            whole_day = day.means() if day.seconds >= _LEAST_COVER * DAY else [0.0, 0.0]
            row = [self._clock / DAY, float(is_weekend), *night.means(), *whole_day]
            self._nights = [*self._nights, row][-_MOST_NIGHTS:]
            self.estimate = estimate_leakage(np.array(self._nights))


def estimate_leakage(nights: Floats) -> MeasuredLeakage | Unknown:
    """`nights` has the rows that `LeakageEstimator` keeps."""
    days, weekend, flow, pressure, day_flow, day_pressure = nights.T
    is_whole = day_pressure > 0
    if is_whole.sum() < _FEWEST_NIGHTS:
        return Unknown.TOO_FEW_NIGHTS
    ordered = np.sort(pressure)
    if ordered[-_NIGHTS_EACH_SIDE] < (1 + _LEAST_CHANGE) * ordered[_NIGHTS_EACH_SIDE - 1]:
        return Unknown.PRESSURE_NOT_VARIED
    mean_flow, mean_pressure = float(day_flow[is_whole].mean()), float(day_pressure[is_whole].mean())
    if min(mean_flow, float(np.median(flow))) <= 0:
        return Unknown.TOO_UNCERTAIN

    scaled = (pressure[:, None] / mean_pressure) ** _EXPONENTS
    ceiling = np.median(flow[:, None] / scaled, axis=0)  # for each exponent: the whole night flow leaks
    leakage = (np.arange(_STEPS)[:, None] + 0.5) / _STEPS * ceiling
    likelihoods = np.array([_log_likelihood(days, weekend, flow, scaled, leakage, drift) for drift in _DRIFTS])
    exponent_prior = np.exp(-0.5 * (np.log(_EXPONENTS / _USUAL_EXPONENT) / _EXPONENT_SPREAD) ** 2) / _EXPONENTS
    # Weighting by the exponent makes the prior flat in the slope, so that the slope alone says nothing of it.
    chances = np.exp(likelihoods - likelihoods.max()).sum(axis=0) * exponent_prior * _EXPONENTS * ceiling

    slope = _interval(leakage * _EXPONENTS, chances, 1.0)
    if (slope.high - slope.low) / 2 > max(_WIDEST_RELATIVE * slope.value, _WIDEST_ABSOLUTE * mean_flow):
        return Unknown.TOO_UNCERTAIN
    return MeasuredLeakage(
        flow=_interval(leakage, chances, 1.0),
        share=_interval(leakage, chances, mean_flow),
        exponent=_interval(_EXPONENTS, chances.sum(axis=0), 1.0),
        slope=_interval(leakage * _EXPONENTS, chances, mean_pressure),
        pressure=mean_pressure,
        nights=len(nights),
    )


def _log_likelihood(
    days: Floats, weekend: Floats, flow: Floats, scaled: Floats, leakage: Floats, drift: float
) -> Floats:
    """Returns one for each leakage and exponent. The use's level, weekend effect and scatter are integrated out."""
    since = days - days[0]
    factor = np.linalg.cholesky(np.eye(len(days)) + drift * np.minimum.outer(since, since))
    known = [np.ones(len(days)), weekend] if 0 < weekend.sum() < len(days) else [np.ones(len(days))]
    white = np.linalg.solve(factor, np.column_stack([*known, flow, scaled]))
    basis, triangle = np.linalg.qr(white[:, : len(known)])
    rest = white[:, len(known) :] - basis @ (basis.T @ white[:, len(known) :])
    flows, effects = rest[:, 0], rest[:, 1:]
    squares = flows @ flows - 2 * leakage * (flows @ effects) + leakage**2 * np.square(effects).sum(axis=0)
    floor = len(days) * (_LEAST_SCATTER * np.median(flow)) ** 2 / (1 + drift)
    volume = np.log(np.diag(factor)).sum() + np.log(np.abs(np.diag(triangle))).sum()
    return np.asarray(-0.5 * (len(days) - len(known)) * np.log(np.maximum(squares, 0.0) + floor) - volume)


def _interval(values: Floats, chances: Floats, unit: float) -> Interval:
    order = np.argsort(values, axis=None)
    weights = chances.ravel()[order] / chances.sum()
    middle, low, high = np.interp([0.5, _TAIL, 1 - _TAIL], np.cumsum(weights) - weights / 2, values.ravel()[order])
    return Interval(value=float(middle / unit), low=float(low / unit), high=float(high / unit))
