"""A reference network as one pressure zone, under real districts' demand, solved by EPANET minute by minute."""

import math
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.epanet.codes import LinkValue, NodeValue, Option, TimeValue
from models.epanet.project import Project
from models.graph import PipeGraph
from models.network import Network

DAY = 1440  # minutes
MINUTES = 4 * DAY
PEAK_LOSS = 15.0  # m from the outlet to the end point, at the busiest hour
LOW_OUTLET = 30.0  # m
HIGH_OUTLET = 50.0  # m
_SWING = 0.1  # of each part's demand about its district's record, relative
_SWING_MEMORY = 10.0  # minutes
_LEAKAGE = 0.15  # of the mean demand
_LEAKAGE_PRESSURE = 33.0  # m, at which it is that share
_LEAKAGE_EXPONENT = 1.15
_ADDED_LOSS = 6.0  # m at the busiest hour, for which the hydrant is sized and the closed main is chosen
_BUSIEST = 40  # pipes, of which one is closed
_ACCURACY = 1e-5  # of the flows, so that the solver's own error is far below the sensors'


@dataclass(frozen=True)
class Hydraulics:
    """A row for each minute, with a column for `LOW_OUTLET` and one for `HIGH_OUTLET`.

    Only leakage makes the two differ, and it is nearly linear in pressure. So any outlet is read off between them,
    and every controller meets the same zone without solving it again.
    """

    flow: Floats  # m³/s
    loss: Floats  # m


class NetworkZone:
    """Its ground is levelled, and its reservoirs stand for valves that share one outlet pressure.

    It is cut into a part for each column of `inflows`, whose demand follows that district's hourly record.
    """

    def __init__(self, network: Network, inflows: Floats, seed: int) -> None:
        random = np.random.default_rng(seed)
        self._network = network
        self._reservoirs = np.flatnonzero(~network.is_junction).tolist()
        with network.open() as project:
            project.start_hydraulics()
            project.solve()
            self._mean_demand = project.nodes(NodeValue.FULL_DEMAND) * network.is_junction
        self._part = _parts(network, inflows.shape[1], random)
        hourly = _days_of_record(inflows, random)
        self._factors = _by_minute(hourly) * _swings(inflows.shape[1], random)
        self._peak_factors = hourly[np.argmax(hourly[:, self._part] @ self._mean_demand)]
        self._scale_to_peak_loss()
        self.usual = self._run(range(MINUTES))

    def with_hydrant(self, minutes: range) -> Hydraulics:
        """It is at the end point."""
        draw = float(self._mean_demand.sum())
        with self._open(HIGH_OUTLET) as project:
            while self._losses(project, self._peak_factors, draw)[self._end] > PEAK_LOSS + _ADDED_LOSS:
                draw *= 0.9
        return self._spliced(minutes, self._run(minutes, draw=draw))

    def with_closed_main(self, minutes: range) -> Hydraulics:
        with self._open(HIGH_OUTLET) as project:
            self._losses(project, self._peak_factors)
            busiest = np.argsort(-np.abs(project.links(LinkValue.FLOW)))[:_BUSIEST].tolist()
        misses = {}
        for pipe in busiest:
            with self._open(HIGH_OUTLET, closed=pipe) as project:
                losses = self._losses(project, self._peak_factors)
            if losses.max() < HIGH_OUTLET:  # nobody is cut off
                misses[pipe] = abs(losses[self._end] - PEAK_LOSS - _ADDED_LOSS)
        return self._spliced(minutes, self._run(minutes, closed=min(misses, key=misses.get)))

    def _scale_to_peak_loss(self) -> None:
        for _ in range(5):
            with self._open(HIGH_OUTLET) as project:
                losses = self._losses(project, self._peak_factors)
            self._mean_demand *= math.sqrt(PEAK_LOSS / losses.max())
        self._end = int(losses.argmax())

    def _open(self, outlet: float, closed: int | None = None) -> Project:
        project = self._network.open()
        project.set_time(TimeValue.DURATION, 0)
        project.set_option(Option.ACCURACY, _ACCURACY)
        project.set_option(Option.DEMAND_MULTIPLIER, 1)
        project.set_option(Option.DEFAULT_PATTERN, 0)
        project.set_option(Option.EMITTER_EXPONENT, _LEAKAGE_EXPONENT)
        project.set_nodes(NodeValue.PATTERN, 0)
        project.set_nodes(NodeValue.ELEVATION, np.where(self._network.is_junction, 0.0, outlet))
        project.set_nodes(NodeValue.EMITTER, _LEAKAGE * self._mean_demand / _LEAKAGE_PRESSURE**_LEAKAGE_EXPONENT)
        if closed is not None:
            project.set_link(closed, LinkValue.INITIAL_STATUS, 0)
        project.start_hydraulics()
        return project

    def _losses(self, project: Project, factors: Floats, draw: float = 0.0) -> Floats:
        """Solves it, and returns the head loss to each node."""
        demands = self._mean_demand * factors[self._part]
        if draw:
            demands[self._end] += draw
        project.set_nodes(NodeValue.BASE_DEMAND, demands)
        project.solve()
        heads = project.nodes(NodeValue.HEAD)
        return heads[self._reservoirs[0]] - heads

    def _run(self, minutes: range, draw: float = 0.0, closed: int | None = None) -> Hydraulics:
        run = Hydraulics(flow=np.empty((len(minutes), 2)), loss=np.empty((len(minutes), 2)))
        for column, outlet in enumerate((LOW_OUTLET, HIGH_OUTLET)):
            with self._open(outlet, closed) as project:
                for row, minute in enumerate(minutes):
                    run.loss[row, column] = self._losses(project, self._factors[minute], draw)[self._end]
                    run.flow[row, column] = -project.nodes(NodeValue.DEMAND)[self._reservoirs].sum()
        return run

    def _spliced(self, minutes: range, part: Hydraulics) -> Hydraulics:
        whole = Hydraulics(flow=self.usual.flow.copy(), loss=self.usual.loss.copy())
        whole.flow[minutes] = part.flow
        whole.loss[minutes] = part.loss
        return whole


def _parts(network: Network, count: int, random: np.random.Generator) -> np.ndarray:
    """For each node, the nearest along the pipes of some random junctions."""
    centres = random.choice(np.flatnonzero(network.is_junction), count, replace=False)
    return PipeGraph(network).from_nodes(centres).argmin(axis=0)


def _days_of_record(inflows: Floats, random: np.random.Generator) -> Floats:
    """From a random midnight after which no district has a gap, as multiples of each one's mean."""
    hours = MINUTES // 60 + 1
    starts = [hour for hour in range(0, len(inflows) - hours, 24) if np.isfinite(inflows[hour : hour + hours]).all()]
    start = random.choice(starts)
    days = inflows[start : start + hours]
    return days / days.mean(axis=0)


def _by_minute(hourly: Floats) -> Floats:
    hours = np.arange(MINUTES) / 60
    return np.column_stack([np.interp(hours, np.arange(len(hourly)), column) for column in hourly.T])


def _swings(count: int, random: np.random.Generator) -> Floats:
    """What an hourly record hides: each part's own wandering from minute to minute."""
    kept = math.exp(-1 / _SWING_MEMORY)
    swings = random.normal(0, _SWING * math.sqrt(1 - kept**2), (MINUTES, count))
    for minute in range(1, MINUTES):
        swings[minute] += kept * swings[minute - 1]
    return np.exp(swings)
