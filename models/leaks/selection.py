"""Which hours of the record go into the bins."""

from collections.abc import Iterable

import numpy as np
from scipy.special import chdtri

from models.arrays import Floats, Mask
from models.clock import DAY, HOUR
from models.leaks.bins import Record
from models.leaks.faults import Fault, Kind
from models.leaks.noise import whiten
from models.leaks.onset import Watch

_OUTLIER_CHANCE = 1e-4
_OUTLIER_MARGIN = 1.5  # on the chi-square of that chance
_MOST_OUTLIERS = 0.35  # of a period's hours
_SHORTEST_PERIOD = 12  # hours, for any to count as outliers
_STEADY_RANGE = 0.2  # of a leak's size, that it may change by within a bin
_SMALL_CHANGE = 0.01  # of the mean use, that it may change by in any case


def outliers(record: Record, edges: Floats, profile: Floats, watch: Watch) -> Mask:
    """Hours far from the rest of their period: a hydrant, a draw, a spike."""
    is_outlier = np.zeros(len(record.times), bool)
    residuals = record.residuals() - profile[record.slots]
    count = residuals.shape[1]
    expectations = [watch.expectation(hour) for hour in record.hours]
    limit = _OUTLIER_MARGIN * float(chdtri(count, _OUTLIER_CHANCE))
    periods = np.searchsorted(edges, record.times)
    for period in range(1, len(edges)):
        rows = np.flatnonzero(periods == period)
        if len(rows) < _SHORTEST_PERIOD:
            continue
        is_known = np.isfinite(residuals[rows]).any(axis=0)
        centred = residuals[rows] - np.nanmedian(np.where(is_known, residuals[rows], 0.0), axis=0)
        distance = np.zeros(len(rows))
        for expected in {expectations[row] for row in rows.tolist()}:
            own = np.array([expectations[row] is expected for row in rows.tolist()])
            distance[own] = np.square(whiten(centred[own], expected.hourly)).sum(axis=1)
        typical = max(1.0, float(np.median(distance)) / count)
        is_outlier[rows] = distance > max(typical * limit, float(np.quantile(distance, 1 - _MOST_OUTLIERS)))
    return is_outlier


def with_steady_leaks(record: Record, edges: Floats, faults: Iterable[Fault], mean_use: float) -> Mask:
    """The last day of each period, and as far back as no leak was much smaller.

    A mean over a wide range of flows would not have the effect of the mean flow.
    """
    ends = edges[np.searchsorted(edges, record.times)] - HOUR / 2
    is_steady = np.ones(len(ends), bool)
    for leak in faults:
        if leak.kind is Kind.LEAK and leak.is_growing:
            sizes, last = (np.interp(times, leak.times, leak.sizes, left=0.0) for times in (record.times, ends))
            is_near = np.abs(sizes - last) <= max(_STEADY_RANGE * leak.scale, _SMALL_CHANGE * mean_use)
            is_steady &= is_near | (record.times > leak.end)
    return is_steady | (record.times > ends - DAY)


def clear_of(record: Record, times: Iterable[float]) -> Mask:
    """The hour of a sudden change is part before and part after, and the one found may be one too late."""
    is_clear = np.ones(len(record.times), bool)
    for time in times:
        is_clear &= np.abs(record.times - time) > HOUR
    return is_clear
