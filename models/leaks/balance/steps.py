"""The steps in a district's use over the last days, weighed against all that ordinary days do.

Customers change their use smoothly, and little at night. A leak adds the same flow to every quarter of an hour from
its start. So it shows by its edge in the daytime, and by its level at night.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.ndimage import gaussian_filter1d

from models.arrays import Floats
from models.clock import DAY, HOUR
from models.leaks.balance.record import QUARTER, Quarters
from models.leaks.balance.usual import Usual

WINDOW = 60 * HOUR  # s
_MEMORY = 0.75  # the correlation of customers' use from one quarter of an hour to the next, in real records
_MOST_REMEMBERED = 4.0  # times the quick variance, which is what noise with that memory has in all
_SLOW_SPAN = 3 * HOUR  # s over which the weather and habits change the use
_WEATHER = 0.1  # of the use above the night's
_LATENESS = 1.0  # quarters of an hour by which a whole morning or evening may be early or late
_UNSEEN_KIND = 3.0  # times those two, on a kind of day that has been seen at most once
_DAY_BEGINS = 3 * HOUR  # s after midnight; a day's weather and habits last until then
_HOLIDAY = 0.4  # of the difference between a weekend and a working day, that any day may have
_LEAKAGE_BY_PRESSURE = 0.7  # of the night flow, for a doubling of the pressure
_STEP_THRESHOLD = 3.5  # deviations from which a step is allowed for
_MOST_STEPS = 8
BEYOND_DOUBT = 3.0  # deviations, for a change whose time is given


class Flow(NamedTuple):
    value: float  # m³/s
    deviation: float

    @property
    def is_plain_rise(self) -> bool:
        return self.value > BEYOND_DOUBT * self.deviation


class Steps:
    """`times` are those of the steps that were found, in order. The `known` ones are allowed for and not listed."""

    def __init__(self, quarters: Quarters, usual: Usual, known: Iterable[float]) -> None:
        """`quarters` span at most `WINDOW`, and each has a usual use."""
        self._quarters, self._usual = quarters, usual
        count = len(quarters.times)
        factor = cholesky(_covariance(quarters, usual), lower=True, check_finite=False)
        # Column k is a step that begins at quarter k. The first is the level that the window starts from.
        columns = np.column_stack([np.tri(count), usual.levels(quarters)])
        white = solve_triangular(factor, columns, lower=True, check_finite=False)
        self._white, self._residual = white[:, :-1], white[:, -1]
        self._known = {0, *(row for time in known if (row := self._row(time)) < count)}
        self._found = self._search()
        self.times: list[float] = quarters.times[self._found].tolist()

    def change(self, start: float, end: float = np.inf, also: float | None = None) -> Flow:
        """Gives the sum of a step at `start`, of those found after it and before `end`, and of any at `also`."""
        first = self._row(start)
        summed = {first, *(row for row in self._found if row > first and self._quarters.times[row] < end)}
        summed |= set() if also is None else {self._row(also)}
        rows = sorted({*self._known, *self._found, *summed})
        columns, is_summed = self._white[:, rows], np.isin(rows, list(summed)).astype(float)
        weights = np.linalg.solve(columns.T @ columns, is_summed)
        # A night's flow differs from the last one's, and that change may come as a step too.
        variance = weights @ is_summed + self._usual.night_scatter**2 / 2
        return Flow(float(weights @ (self._residual @ columns)), float(np.sqrt(variance)))

    def likeliest_start(self, since: float, sign: int) -> float:
        """Gives the time from `since` on of a change that is known to have come: a rise for 1, and a fall for -1."""
        first = min(self._row(since), len(self._quarters.times) - 1)
        return float(self._quarters.times[first + (sign * self._strengths([])[first:]).argmax()])

    def covers(self, time: float) -> bool:
        """Tells whether there are readings on both sides of `time`."""
        return 0 < self._row(time) < len(self._quarters.times)

    def _row(self, time: float) -> int:
        return int(np.searchsorted(self._quarters.times, time))

    def _search(self) -> list[int]:
        """Takes the clearest step, and then the clearest that is left, each time with the others set free."""
        found: list[int] = []
        while len(found) < _MOST_STEPS and (strengths := np.abs(self._strengths(found))).max() >= _STEP_THRESHOLD:
            found.append(int(strengths.argmax()))
        return sorted(found)

    def _strengths(self, free: list[int]) -> Floats:
        """Gives a step at each quarter in deviations, with the known steps and those at the rows `free` set free."""
        basis = np.linalg.qr(self._white[:, [*self._known, *free]])[0]
        lengths, shared = np.square(self._white).sum(axis=0), basis.T @ self._white
        information = np.maximum(lengths - np.square(shared).sum(axis=0), 1e-9 * lengths)
        return np.asarray((self._residual @ self._white - self._residual @ basis @ shared) / np.sqrt(information))


def pressure_effect(quarters: Quarters, usual: Usual) -> Floats:
    """Gives the change of background leakage that each quarter's unusual pressure may have made."""
    ordinary = usual.pressure[usual.kinds(quarters.days), quarters.slots]
    change = quarters.pressure / np.maximum(ordinary, 1.0) - 1
    is_known = np.isfinite(change)
    if not is_known.any():
        return np.zeros(len(change))
    bridged = np.interp(quarters.times, quarters.times[is_known], change[is_known])
    return np.asarray(_LEAKAGE_BY_PRESSURE * usual.night_flow * bridged)


def _apart_from(use: Floats, by_pressure: Floats) -> Floats:
    """Takes out the part of a pressure's effect that merely follows the use, through friction or a controller.

    That part has the very shape of a burst, and would explain any burst away. The slope is a median, so that the few
    moves of the pressure which came by themselves stay in.
    """
    moves = np.diff(use)
    has_moved = moves != 0
    slope = np.median(np.diff(by_pressure)[has_moved] / moves[has_moved]) if has_moved.any() else 0.0
    return np.asarray(by_pressure - slope * (use - use[0]))


def _covariance(quarters: Quarters, usual: Usual) -> Floats:
    slots, kinds = quarters.slots, usual.kinds(quarters.days)
    numbers = np.round((quarters.times - quarters.times[0]) / QUARTER).astype(int)
    lags, (remembering, slow) = np.abs(numbers[:, None] - numbers), _correlations()

    quick, lasting = usual.quick_variance[slots], (usual.whole_variance - usual.quick_variance)[slots]
    remembered = np.clip(lasting, quick, _MOST_REMEMBERED * quick)
    shapes = np.nan_to_num(usual.above_night)
    smooth = gaussian_filter1d(shapes, 2.0, axis=1, mode="wrap")
    caution = np.where(np.array(usual.days_seen) > 1, 1.0, _UNSEEN_KIND)[kinds]
    slow_parts = np.column_stack(
        [
            np.sqrt(np.maximum(lasting - remembered, 0.0)),
            caution * _WEATHER * smooth[kinds, slots],
            caution * _LATENESS * np.gradient(smooth, axis=1)[kinds, slots],
        ]
    )
    daily_parts = np.column_stack(
        [_HOLIDAY * (shapes[1] - shapes[0])[slots], caution * _WEATHER * smooth[kinds, slots]]
    )
    by_pressure = _apart_from(usual.levels(quarters), pressure_effect(quarters, usual))

    covariance = np.outer(np.sqrt(remembered), np.sqrt(remembered))
    covariance *= remembering.take(lags)
    covariance += slow_parts @ slow_parts.T * slow.take(lags)
    waking_days = (quarters.clock - _DAY_BEGINS) // DAY
    is_of_day = waking_days[:, None] == np.unique(waking_days)
    by_day = (daily_parts[:, :, None] * is_of_day[:, None]).reshape(len(slots), -1)
    whole_parts = np.column_stack([by_day, by_pressure])
    covariance += whole_parts @ whole_parts.T
    night_drift = usual.night_scatter**2 * numbers * QUARTER / DAY
    covariance += np.minimum.outer(night_drift, night_drift)
    covariance[np.diag_indices(len(quick))] += quick
    return np.asarray(covariance)


@cache
def _correlations() -> tuple[Floats, Floats]:
    """Gives those of the remembered and of the slow noise, by the lag in quarters of an hour."""
    lags = np.arange(WINDOW / QUARTER + 1)
    return _MEMORY**lags, np.exp(-0.5 * (lags * QUARTER / _SLOW_SPAN) ** 2)
