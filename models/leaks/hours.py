"""The record that detection works from: for each hour, how far the sensors were from the network file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Mask
from models.clock import HOUR
from models.driven.boundaries import Boundaries
from models.elements.devices import mean_loss_coefficient
from models.epanet.codes import LinkKind
from models.hydraulics import Solution
from models.leaks.reference import USE, WEEK_HOURS, Load, ReferenceModel
from models.leaks.tanks import DryTanks, TankDifferences
from models.network import Network

_WEEKEND_STARTS = 5 * 24  # h from Monday's midnight
_MOMENT_TOLERANCE = 4e-3  # relative, in matching one reading of the inflow: about a meter's noise
_HOUR_TOLERANCE = 1e-3  # relative, in matching an hour's mean inflow
SLOTS = 48  # the hours of a working day, then those of a day of the weekend


class Regime(NamedTuple):
    """What must be the same in moments that are averaged: what is measured, and what is running or open."""

    heads: tuple[int, ...]
    levels: tuple[int, ...]
    settings: tuple[int, ...]
    stopped: tuple[int, ...]  # those of the settings that are zero
    statuses: tuple[tuple[int, bool], ...]
    has_inflow: bool

    @classmethod
    def of(cls, boundaries: Boundaries) -> "Regime":
        return cls(
            heads=tuple(boundaries.heads),
            levels=tuple(boundaries.levels),
            settings=tuple(boundaries.settings),
            stopped=tuple(link for link, setting in boundaries.settings.items() if setting <= 0),
            statuses=tuple(boundaries.statuses.items()),
            has_inflow=boundaries.inflow is not None,
        )

    def mean_inputs(self, network: Network, rows: Sequence[Floats]) -> Floats:
        """Averages vectors of `inputs_of`. A throttle is averaged by what it passes, and not by its coefficient."""
        table = np.array(rows)
        first = len(self.heads) + len(self.levels)
        throttles = first + np.flatnonzero(network.link_kinds[list(self.settings)] == LinkKind.TCV)
        means: Floats = table.mean(axis=0)
        means[throttles] = mean_loss_coefficient(table[:, throttles])
        return means

    def load(self, inputs: Floats, time: float, demand: Floats) -> Load:
        """The reverse of `inputs_of`."""
        *given, inflow, supply = inputs.tolist()
        numbers = iter(given)
        boundaries = Boundaries(
            time=time,
            heads={node: next(numbers) for node in self.heads},
            levels={node: next(numbers) for node in self.levels},
            settings={link: next(numbers) for link in self.settings},
            statuses=dict(self.statuses),
            inflow=inflow if self.has_inflow else None,
        )
        return Load(boundaries, demand, supply)


def inputs_of(boundaries: Boundaries, supply: float) -> Floats:
    """The boundaries' numbers as one vector, which ends with the inflow and the supply to customers and leaks."""
    given = (*boundaries.heads.values(), *boundaries.levels.values(), *boundaries.settings.values())
    return np.array([*given, boundaries.inflow or 0.0, supply])


@dataclass
class Hour:
    start: float  # s since 1970
    model_time: float
    week_hour: int  # on the station's clock, from Monday's midnight
    regime: Regime
    inputs: Floats
    difference: Floats  # the sensors less the file's model; NaN where a sensor was silent
    modelled: Floats  # the file's model over the whole hour, for readings that come late; NaN where it cannot follow
    in_file: Floats  # the file's model under the hour's mean inputs
    residual: Floats  # the sensors less the fitted model, with its known leaks; NaN until there is a fit

    @property
    def slot(self) -> int:
        return self.week_hour % 24 + (24 if self.week_hour >= _WEEKEND_STARTS else 0)


class _Moment(NamedTuple):
    model_time: float
    inputs: Floats
    modelled: Floats
    difference: Floats


class HourlyMeans:
    """Compares each moment's readings with the file's model, and averages the differences over the hour."""

    def __init__(self, file_model: ReferenceModel) -> None:
        self._model = file_model
        self._tanks = TankDifferences(file_model)
        self._dry_tanks = DryTanks(file_model)
        self._demands: dict[int, Floats] = {}  # by hour of the week
        self.solution: Solution | None = None  # of the last moment
        self._start: float | None = None
        self._moments: dict[Regime, list[_Moment]] = {}
        self._unsupplied: dict[Regime, float] = {}  # m³/s of the last inflow that went to tanks and emitters

    def file_demand(self, week_hour: int) -> Floats:
        if week_hour not in self._demands:
            self._demands[week_hour] = self._model.file_demand(week_hour)
        return self._demands[week_hour]

    def load_of(self, hour: Hour) -> Load:
        return hour.regime.load(hour.inputs, hour.model_time, self.file_demand(hour.week_hour))

    def finish(self, time: float) -> Hour | None:
        """The hour that was being gathered, if `time` is outside it."""
        if self._start is None or self._start <= time < self._start + HOUR:
            return None
        start, gathered = self._start, self._moments
        self._start, self._moments = None, {}
        regime, moments = max(reversed(gathered.items()), key=lambda item: len(item[1]))
        model_time = moments[len(moments) // 2].model_time
        week_hour = int((model_time + self._model.driven.start_clock) // HOUR) % WEEK_HOURS
        inputs = regime.mean_inputs(self._model.network, [moment.inputs for moment in moments])
        solved = self._model.solve(
            regime.load(inputs, model_time, self.file_demand(week_hour)), tolerance=_HOUR_TOLERANCE
        )
        if not solved.is_balanced:
            return None
        return Hour(
            start=start,
            model_time=model_time,
            week_hour=week_hour,
            regime=regime,
            inputs=inputs,
            difference=mean_of_known([moment.difference for moment in moments]),
            modelled=np.mean([moment.modelled for each in gathered.values() for moment in each], axis=0),
            in_file=solved.values,
            residual=np.full(len(solved.values), np.nan),
        )

    def add(self, time: float, boundaries: Boundaries, readings: Floats, is_blind: Mask | None = None) -> None:
        """`readings` are the pressures and then the flows, with NaN for a silent sensor.

        `is_blind` marks the values that the model cannot give, since they feel a boundary that has no sample.
        """
        model, regime = self._model, Regime.of(boundaries)
        demand = model.driven.demands.of_file(boundaries.time)
        supply = (boundaries.inflow or 0.0) - self._unsupplied.get(regime, 0.0)
        solved = model.solve(Load(boundaries, demand, supply), tolerance=_MOMENT_TOLERANCE)
        if solved.is_matched and boundaries.inflow is not None:
            if len(self._unsupplied) > WEEK_HOURS:
                self._unsupplied.clear()
            self._unsupplied[regime] = solved.inflow - solved.supply
        elif boundaries.inflow is not None and not model.driven.tanks.nodes:
            self.solution = None  # with no tank to make up the difference, the meter is wrong
            return
        elif boundaries.inflow is not None:
            boundaries = replace(boundaries, inflow=None)
            regime, solved = Regime.of(boundaries), model.solve(Load(boundaries, demand, supply))
        self.solution = solved.solution if solved.is_balanced else None
        if not solved.is_balanced:
            return
        # The file's demand stands in for a reading of the use. The daily profile learns how it is wrong.
        use = demand.clip(min=0).sum()
        tank_errors = self._tanks.at(time, regime, boundaries.levels, solved.solution)
        difference = np.concatenate(
            [readings - solved.values[: len(readings)], tank_errors, [use - solved.values[USE]]]
        )
        modelled, dry = solved.values.copy(), np.flatnonzero(self._dry_tanks.loggers(time, boundaries.levels))
        modelled[dry] = difference[dry] = np.nan
        if is_blind is not None:
            modelled[is_blind] = difference[is_blind] = np.nan
        if not solved.is_matched:
            difference[USE] = np.nan
        self._start = time // HOUR * HOUR
        moment = _Moment(boundaries.time, inputs_of(boundaries, solved.supply), modelled, difference)
        self._moments.setdefault(regime, []).append(moment)


def mean_of_known(rows: Sequence[Floats] | Floats) -> Floats:
    """Of each column; NaN where it has no number."""
    table = np.asarray(rows)
    is_known = np.isfinite(table)
    counts = is_known.sum(axis=0)
    totals = np.where(is_known, table, 0.0).sum(axis=0)
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)
