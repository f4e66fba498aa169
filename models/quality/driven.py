"""Flows under measured boundaries, one step after another."""

import math
from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.boundaries import Boundaries, DrivenProject
from models.epanet.codes import Count, LinkValue, NodeValue, TimeValue
from models.epanet.project import EngineError
from models.hydraulics import continue_when_unbalanced
from models.network import Network
from models.quality.flows import FlowStep, tank_nodes

_CATCH_UP = 3600.0  # s over which a tank's water is brought to its measured volume
_MOST_CORRECTION = 0.5  # of the flows in a tank's links


class DrivenFlows:
    """What is not measured (a tank's level, a pump's state) goes on from step to step by the file's controls."""

    def __init__(self, network: Network) -> None:
        self._driven = _open(network)
        self._tanks: list[int] = tank_nodes(network).tolist()
        self._pattern_start = self._driven.project.time(TimeValue.PATTERN_START)
        self._pattern_step = self._driven.project.time(TimeValue.PATTERN_STEP)
        self._longest_hold = _longest_hold(self._driven)
        self._last: FlowStep | None = None
        self._expected_time: float | None = None
        self._holds_for: Boundaries | None = None  # the measurements under which the last solution still stands
        self._carried: Floats | None = None  # the volume that the transport has in each tank

    def step(self, network: Network, boundaries: Boundaries, at_most: int) -> FlowStep:
        """Move on to the next event. `network` may be a newly calibrated one."""
        time = round(boundaries.time)
        at_most = min(at_most, self._pattern_step - (time + self._pattern_start) % self._pattern_step)
        try:
            self._solve(network, boundaries)
            step = FlowStep.of(network, self._driven.project, time, 0)
            step = step.lasting(self._driven.advance(at_most) or at_most)
            self._expected_time = end = time + step.duration
            is_event = step.duration < at_most or end // self._longest_hold > time // self._longest_hold
            self._holds_for = None if is_event or boundaries.levels else replace(boundaries, time=end)
        except EngineError:
            # One moment that cannot be solved must not hold up all that follow it.
            if self._last is None:
                raise
            step, self._expected_time = replace(self._last, time=time, duration=at_most), None
        self._last = step
        return self._reconciled(step, boundaries) if self._tanks else step

    def _solve(self, network: Network, boundaries: Boundaries) -> None:
        """With nothing new measured, flows hold as long as in the file's own run, however that is cut into pieces."""
        # The model's time jumps at the end of a week, and when the clocks change.
        if network is not self._driven.network or round(boundaries.time) != self._expected_time:
            carried_over = self._restart(network, boundaries)  # which may replace the project
            self._driven.solve(carried_over)
        elif boundaries != self._holds_for:
            self._driven.solve(boundaries)

    def close(self) -> None:
        self._driven.project.close()

    def _restart(self, network: Network, boundaries: Boundaries) -> Boundaries:
        before, levels, switched = self._driven.project, {}, {}
        if self._last is not None:
            levels = {tank: before.node(tank, NodeValue.HEAD) - network.elevation[tank] for tank in self._tanks}
            switched = {link: before.link(link, LinkValue.STATUS) > 0 for link in self._driven.controls.governed_links}
        if network is not self._driven.network:
            self._driven = _open(network)
            before.close()
        self._driven.restart(boundaries.time)
        for link, is_open in switched.items():
            self._driven.set_link(link, is_open)
        return replace(boundaries, levels=levels | dict(boundaries.levels))

    def _reconciled(self, step: FlowStep, boundaries: Boundaries) -> FlowStep:
        """The engine's transport fills a tank by its flows alone, and would drift from a measured level for ever.

        So the flows in and out are leaned on, a little, until the two volumes agree.
        """
        network, flow = self._driven.network, step.flow.copy()
        carried = step.volumes.copy() if self._carried is None else self._carried
        for position, tank in enumerate(self._tanks):
            if tank not in boundaries.levels:
                carried[position] += float(step.demand[tank]) * step.duration
                continue
            links = np.flatnonzero((network.end == tank) | (network.start == tank))
            inward = np.where(network.end[links] == tank, 1, -1) * flow[links]
            wanted = (step.volumes[position] - carried[position]) / max(_CATCH_UP, step.duration)
            lean = np.clip(wanted / (np.abs(inward).sum() or np.inf), -_MOST_CORRECTION, _MOST_CORRECTION)
            flow[links] *= 1 + lean * np.sign(inward)
            carried[position] += (inward + lean * np.abs(inward)).sum() * step.duration
        self._carried = np.maximum(carried, 0.0)
        return replace(step, flow=flow)


def _open(network: Network) -> DrivenProject:
    driven = DrivenProject(network, network.open())
    continue_when_unbalanced(driven.project)
    return driven


def _longest_hold(driven: DrivenProject) -> int:
    """A step on whose multiples fall all the changes that the engine does not stop short for."""
    project = driven.project
    steps = [project.time(each) for each in (TimeValue.HYDRAULIC_STEP, TimeValue.PATTERN_STEP, TimeValue.PATTERN_START)]
    steps += [round(control.time - control.daily * driven.start_clock) for control in driven.controls.timed]
    return math.gcd(*steps, project.time(TimeValue.RULE_STEP) if project.count(Count.RULES) else 0)
