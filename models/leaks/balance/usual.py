"""What a district usually takes through a day, and how far from that an ordinary day is."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from models.arrays import Floats, Indexes, Mask
from models.leaks.balance.record import QUARTERS_A_DAY, Quarters

_SMOOTHING = 2.5  # quarters of an hour, over which a variance is averaged
_WILD = 3.5  # deviations, at which an outlier is cut off before it is squared
_MEDIAN_TO_DEVIATION = 1.48
_SECOND_DIFFERENCE_VARIANCE = 6.0  # times that of the white noise that it is taken from
_LEAST_NOISE = 0.005  # of the mean use: about a meter's own
_FIRST_SCATTER = 0.06  # of the use: its deviation from day to day, until days have been compared
_FIRST_NIGHT_SCATTER = 0.04  # of the night flow: its deviation from night to night, until nights have been compared
_FIRST_GUESS_DAYS = 2.0  # of readings that those two guesses are worth
_FEWEST_NIGHT_QUARTERS = 6
_SATURDAY = 2  # days after a Thursday, on which 1970 began
_CLEARLY_BETTER = 0.93  # times the scatter that is left if the weekend begins on Saturday
_UNSEEN_WEEKDAY = 0.15  # of the night flow: the deviation of a night on a day of the week that has not been seen


@dataclass(frozen=True)
class Usual:
    """Flows are in m³/s. Each array has a column for each quarter of a day, and NaN where none has been seen."""

    weekend_start: int  # days after a Thursday
    weekdays_seen: Mask  # from Thursday
    above_night: Floats  # over a working day's night flow: a row for working days and one for weekends
    pressure: Floats  # m, in the same rows
    days_seen: tuple[int, int]  # of each of those kinds
    night_flow: float
    night_scatter: float  # the deviation of one night's flow
    quick_variance: Floats  # of what does not last from one quarter to the next
    whole_variance: Floats  # of all that sets a day apart from the usual one, but for its night flow

    def kinds(self, days: Indexes) -> Indexes:
        """Gives 1 for each day of a weekend, and 0 for the others."""
        return _kinds(days, self.weekend_start)

    def levels(self, quarters: Quarters) -> Floats:
        """Gives the night flow of a working day that each quarter's use implies."""
        return np.asarray(quarters.use - self.above_night[self.kinds(quarters.days), quarters.slots])

    def novelty(self, days: Indexes) -> float:
        """Gives the deviation that is added to a rise on these days, if one of them is new to it."""
        return 0.0 if self.weekdays_seen[days % 7].all() else _UNSEEN_WEEKDAY * abs(self.night_flow)


def night_flows(quarters: Quarters, is_night: Mask) -> tuple[Floats, Floats]:
    """Gives the time and the flow of each night. A median is taken, so that one hydrant does not count."""
    nights = quarters.where(is_night[quarters.slots] & np.isfinite(quarters.use))
    _, firsts, counts = np.unique(nights.days, return_index=True, return_counts=True)
    whole = [slice(first, first + count) for first, count in zip(firsts, counts, strict=True)]
    whole = [rows for rows in whole if rows.stop - rows.start >= _FEWEST_NIGHT_QUARTERS]
    return np.array([nights.times[it.start] for it in whole]), np.array([np.median(nights.use[it]) for it in whole])


def learn_usual(quarters: Quarters, is_night: Mask) -> Usual | None:
    """`is_night` marks the quarters of a day. Gives None until a night has been measured."""
    night_times, nights = night_flows(quarters, is_night)
    if not len(nights):
        return None
    days, firsts, rows = np.unique(quarters.days, return_index=True, return_inverse=True)
    use, pressure = np.full((2, len(days), QUARTERS_A_DAY), np.nan)
    use[rows, quarters.slots], pressure[rows, quarters.slots] = quarters.use, quarters.pressure
    weekend_start = _weekend_start(use, days)
    kinds, night_kinds = (
        _kinds(days, weekend_start),
        _kinds(quarters.days[np.isin(quarters.times, night_times)], weekend_start),
    )
    # Each day is measured from the nearest night of a working day, so that leaks which come and go drop out.
    is_base = night_kinds == night_kinds.min()
    nearest = np.abs(night_times[is_base] - quarters.times[firsts, None]).argmin(axis=1)
    above_night = use - nights[is_base][nearest, None]
    shapes, night_flow = _median_by_kind(above_night, kinds), float(np.median(nights[is_base]))
    levels = quarters._replace(use=quarters.use - shapes[kinds[rows], quarters.slots])
    counts = np.array([np.isfinite(above_night[kinds == kind]).sum(axis=0) for kind in (0, 1)])[kinds]
    # A day is nearer to a shape that it helped to make than a new day will be.
    widening = np.sqrt((counts + 1) / np.where(counts > 1, counts - 1, np.nan))
    whole, days_compared = _variance_by_slot((above_night - shapes[kinds]) * widening)
    first_guess = np.nan_to_num(_FIRST_SCATTER * (night_flow + shapes.mean(axis=0))) ** 2
    quick, days_measured = _variance_by_slot(np.diff(use, 2, prepend=np.nan, append=np.nan))
    quick *= (1 + 1 / np.maximum(days_measured, 1)) / _SECOND_DIFFERENCE_VARIANCE
    return Usual(
        weekend_start=weekend_start,
        weekdays_seen=np.isin(np.arange(7), quarters.days[np.isin(quarters.times, night_times)] % 7),
        above_night=shapes,
        pressure=_median_by_kind(pressure, kinds),
        days_seen=(int((kinds == 0).sum()), int(kinds.sum())),
        night_flow=night_flow,
        night_scatter=_night_scatter(night_flows(levels, is_night)[1]),
        quick_variance=np.maximum(quick, (_LEAST_NOISE * np.abs(quarters.use).mean()) ** 2 + 1e-12),
        whole_variance=(whole * days_compared + first_guess * _FIRST_GUESS_DAYS) / (days_compared + _FIRST_GUESS_DAYS),
    )


def _kinds(days: Indexes, weekend_start: int) -> Indexes:
    return ((days - weekend_start) % 7 < 2).astype(np.intp)


def _weekend_start(use: Floats, days: Indexes) -> int:
    """Not every town rests from Saturday, so two other days in a row are taken if they clearly fit better."""
    if len(set((days % 7).tolist())) < 7:
        return _SATURDAY
    shapes = use - np.nanmedian(use, axis=1, keepdims=True)
    is_known, scatter = np.isfinite(shapes), []
    for kinds in (_kinds(days, start) for start in range(7)):
        errors = np.abs(np.where(is_known, shapes - _median_by_kind(shapes, kinds)[kinds], 0.0))
        # A geometric mean over the times of day lets the quiet nights count as much as the days.
        scatter.append(np.exp(np.log(_smoothed(errors.sum(axis=0)) + 1e-12).mean()))
    return int(np.argmin(scatter)) if min(scatter) < _CLEARLY_BETTER * scatter[_SATURDAY] else _SATURDAY


def _median_by_kind(table: Floats, kinds: Indexes) -> Floats:
    """One kind of day stands in for the other where that has not been seen."""
    medians = [_median_of_known(table[kinds == kind]) for kind in (0, 1)]
    return np.where(np.isnan(medians), medians[::-1], medians)


def _variance_by_slot(table: Floats) -> tuple[Floats, Floats]:
    """`table` has a row for each day. Gives the mean squares around each slot, and the days that they rest on."""
    is_known = np.isfinite(table)
    squares, counts = np.where(is_known, table, 0.0) ** 2, _smoothed(is_known.sum(axis=0))
    variance = np.full(QUARTERS_A_DAY, np.inf)
    for _ in range(3):
        variance = _smoothed(np.minimum(squares, _WILD**2 * variance).sum(axis=0)) / np.maximum(counts, 1e-9)
    return variance, counts


def _night_scatter(nights: Floats) -> float:
    """It is taken from the changes between nights, so that a leak which has begun counts only once."""
    changes = np.abs(np.diff(nights)) / np.sqrt(2)
    first_guess = _FIRST_NIGHT_SCATTER * abs(float(np.median(nights)))
    rough = max(_MEDIAN_TO_DEVIATION * float(np.median([*changes, first_guess])), first_guess / 2)
    squares = np.square(changes[changes < _WILD * rough])
    return float(np.sqrt((squares.sum() + _FIRST_GUESS_DAYS * first_guess**2) / (len(squares) + _FIRST_GUESS_DAYS)))


def _smoothed(by_slot: Floats) -> Floats:
    return np.asarray(gaussian_filter1d(by_slot.astype(float), _SMOOTHING, mode="wrap"))


def _median_of_known(table: Floats) -> Floats:
    """Gives each column's, or NaN where it has no number. It is quicker than NumPy's, and does not warn."""
    ordered = np.sort(np.vstack([table, np.full(QUARTERS_A_DAY, np.nan)]), axis=0)
    counts, columns = np.isfinite(table).sum(axis=0), np.arange(QUARTERS_A_DAY)
    return np.asarray((ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2)
