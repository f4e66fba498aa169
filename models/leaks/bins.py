"""Weeks of hours, averaged into a few bins: by period, by what was running, and by night or day."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.clock import DAY, HOUR
from models.leaks.hours import Hour, HourlyMeans, Regime, mean_of_known
from models.leaks.reference import USE, Load, ReferenceModel
from models.network import Network

_AGES = (1, 3, 8, 24)  # days ago, at which the record is cut where no fault cuts it
_NEAR_EDGE = 0.4  # of its age: a cut this near another adds little
_MOST_PERIODS = 8
_RECENT_PERIODS = 3  # which keep more of their bins
_FULL_PERIOD = 72  # hours; more add little, since drifts do not average out
_FADING = 30 * DAY  # s of age at which a period counts for half
_RECENT_BINS = 4  # in each such period
_OLDER_BINS = 2
_MOST_VALUES = 1100  # in all bins; the fit's cost grows as their cube
_LEAST_SWING = 0.25  # of the mean use, for night and day to be told apart
_NIGHT = 0.3  # of the way from the least use to the most, under which an hour is of the night

Group = tuple[Regime, bool]  # and whether it is night


class Record:
    """The hours as arrays, with a row for each."""

    def __init__(self, hours: Sequence[Hour]) -> None:
        self.hours = hours
        self.times = np.array([hour.start for hour in hours]) + HOUR / 2
        self.slots = np.array([hour.slot for hour in hours])
        self.differences = np.array([hour.difference for hour in hours])
        self.uses = np.array([hour.in_file[USE] for hour in hours])
        self.start, self.end = hours[0].start, hours[-1].start + HOUR
        hour_of_day = self.slots % 24
        usual = np.array(
            [np.median(self.uses[hour_of_day == hour]) if hour in hour_of_day else np.nan for hour in range(24)]
        )
        usual = np.where(np.isnan(usual), np.nanmean(usual), usual)
        self.usual_use = usual  # by hour of the day
        has_night = np.ptp(usual) > _LEAST_SWING * usual.mean()
        self.is_night: Mask = has_night & (usual < usual.min() + _NIGHT * np.ptp(usual))  # by hour of the day
        # The share of each hour's use that is above the night's: what the weather and holidays act on.
        self.daytime: Floats = has_night * (1 - usual.min() / np.maximum(usual, 1e-12))

    def residuals(self) -> Floats:
        return np.array([hour.residual for hour in self.hours])

    def group(self, hour: Hour) -> Group:
        return hour.regime, bool(self.is_night[hour.week_hour % 24])


@dataclass(frozen=True, eq=False)
class Bin:
    rows: Indexes  # of the record
    times: Floats
    period: int
    group: Group
    load: Load
    observed: Floats  # what the sensors would read under `load`; NaN where one was silent throughout
    counts: Floats  # of hours, for each value
    in_file: Floats  # the file's model under `load`
    file_head: Floats  # by node
    file_flow: Floats  # by link
    usual_use: float  # at its hours of the day
    daytime: float
    variation: float  # of the use between its hours, relative

    @cached_property
    def time(self) -> float:
        return float(self.times.mean())


def period_edges(record: Record, cuts: Iterable[float]) -> Floats:
    """From the record's start to its end, with those of `cuts` that lie between."""
    edges = {record.start, record.end, *(cut for cut in cuts if record.start < cut < record.end)}
    for days in _AGES:
        edge = record.end - days * DAY
        if edge > record.start and min(abs(edge - other) for other in edges) > _NEAR_EDGE * days * DAY:
            edges.add(edge)
    return np.array(sorted(edges))


def make_bins(
    record: Record, edges: Floats, is_used: Mask, profile: Floats, means: HourlyMeans, file_model: ReferenceModel
) -> list[Bin]:
    """In order of period. `profile` is what each slot of the day usually adds to the differences."""
    periods = np.searchsorted(edges, record.times) - 1
    rows_of: dict[int, dict[Group, list[int]]] = {}
    for row in np.flatnonzero(is_used).tolist():
        rows_of.setdefault(int(periods[row]), {}).setdefault(record.group(record.hours[row]), []).append(row)
    # Of the older periods, the short ones tell least, and the oldest have drifted most.
    weight = {
        period: np.sqrt(min(sum(map(len, groups.values())), _FULL_PERIOD)) / (_FADING + record.end - edges[period + 1])
        for period, groups in list(rows_of.items())[:-_RECENT_PERIODS]
    }
    for period in sorted(weight, key=lambda period: -weight[period])[_MOST_PERIODS - _RECENT_PERIODS :]:
        del rows_of[period]
    is_tight = len(rows_of) * _OLDER_BINS * record.differences.shape[1] > _MOST_VALUES

    chosen = []
    for age, (period, groups) in enumerate(sorted(rows_of.items(), reverse=True)):
        is_recent = age < _RECENT_PERIODS
        most = (_RECENT_BINS if is_recent else _OLDER_BINS) // (2 if is_tight else 1)
        chosen += [(period, group, np.array(groups[group])) for group in _largest(groups, most)]
    bins = []
    for period, group, rows in reversed(chosen):
        hours = [record.hours[row] for row in rows.tolist()]
        load = _mean_load(hours, means, file_model.network)
        solved = file_model.solve(load)
        if not solved.is_balanced:
            continue
        differences, uses = record.differences[rows] - profile[record.slots[rows]], record.uses[rows]
        bins.append(
            Bin(
                rows=rows,
                times=record.times[rows],
                period=period,
                group=group,
                load=load,
                observed=solved.values + mean_of_known(differences),
                counts=np.isfinite(differences).sum(axis=0).astype(float),
                in_file=solved.values,
                file_head=solved.solution.head,
                file_flow=solved.solution.flow,
                usual_use=float(record.usual_use[record.slots[rows] % 24].mean()),
                daytime=float(record.daytime[record.slots[rows] % 24].mean()),
                variation=float(uses.std() / max(uses.mean(), 1e-12)),
            )
        )
    return bins


def _largest(groups: dict[Group, list[int]], most: int) -> list[Group]:
    """The largest by day and the largest by night come first."""
    by_size = sorted(groups, key=lambda group: -len(groups[group]))
    other = next((group for group in by_size if group[1] != by_size[0][1]), None)
    return sorted(by_size, key=lambda group: group not in (by_size[0], other))[:most]


def _mean_load(hours: Sequence[Hour], means: HourlyMeans, network: Network) -> Load:
    week_hours, counts = np.unique([hour.week_hour for hour in hours], return_counts=True)
    demand = counts @ np.array([means.file_demand(week_hour) for week_hour in week_hours.tolist()]) / len(hours)
    inputs = hours[0].regime.mean_inputs(network, [hour.inputs for hour in hours])
    return hours[0].regime.load(inputs, hours[len(hours) // 2].model_time, demand)
