"""Flows under measured boundaries, one step after another."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.driven.boundaries import Boundaries, DrivenProject
from models.epanet.project import EngineError
from models.hydraulics import WarningLog, continue_when_unbalanced
from models.network import Network
from models.quality.flows import FlowStep

_CATCH_UP = 3600.0  # s over which a tank's water is brought to its measured volume
_MOST_CORRECTION = 0.5  # of the flows in a tank's links


class DrivenFlows:
    """What is not measured (a tank's level, a pump's state) goes on from step to step by the file's controls.

    With nothing new measured, flows hold as long as in the file's own run, however that is cut into pieces.
    """

    def __init__(self, network: Network, log: WarningLog | None = None) -> None:
        self._driven, self._log = _open(network), log
        self.unmatched_inflows: list[int] = []  # the times at which no demand gave the metered inflow, if logging
        self._last: FlowStep | None = None
        self._imposed = Boundaries()
        self._levels_imposed_at = 0
        self._has_failed = False
        self._carried: Floats | None = None  # the volume that the transport has in each tank

    def step(self, network: Network, boundaries: Boundaries | None, at_most: int) -> FlowStep:
        """Move on to the next event. `network` may be a newly calibrated one. None is for no new measurement."""
        time = self._driven.time if boundaries is None else round(boundaries.time)
        try:
            step = self._solve(network, boundaries, time) or self._held(time)
            step = step.lasting(self._driven.hold(at_most) if at_most else 0)
            self._has_failed = False
        except EngineError:
            # One moment that cannot be solved must not hold up all that follow it.
            if self._last is None or self._log is not None:
                raise
            step, self._has_failed = replace(self._last, time=time, duration=at_most), True
        self._last = step
        return self._reconciled(step) if self._driven.tanks.nodes else step

    @property
    def demand_factor(self) -> float:
        """Of the last solution."""
        return self._driven.demand_factor

    def close(self) -> None:
        self._driven.project.close()

    def _solve(self, network: Network, boundaries: Boundaries | None, time: int) -> FlowStep | None:
        """None if the last solution still stands."""
        has_moved = self._move_to(network, time)
        driven = self._driven
        if boundaries is not None and (has_moved or self._is_news(boundaries)):
            warning = driven.solve(self._with_fallback_demand(boundaries))
            self._imposed, self._levels_imposed_at = boundaries, time
            if self._log is not None and not driven.inflow_matched:
                self.unmatched_inflows.append(time)
        elif driven.is_due:
            warning = driven.solve_again()
        else:
            return None
        if warning and self._log is not None:
            self._log.add(time, warning, driven.project)
        return FlowStep.of(network, driven.project, time, 0)

    def _move_to(self, network: Network, time: int) -> bool:
        """Begin again if need be: the model's time jumps at the end of a week, and when the clocks change."""
        driven = self._driven
        if self._last is None:
            driven.restart(time)
            return True
        if network is driven.network and time == driven.time and not self._has_failed:
            return False
        state = driven.state()
        if network is not driven.network:
            self._driven = _open(network)
            driven.project.close()
        self._driven.restart(time, state)
        return True

    def _with_fallback_demand(self, boundaries: Boundaries) -> Boundaries:
        """An inflow that says nothing of demand, as while the source's pump is stopped, leaves it as it was."""
        if boundaries.inflow is None or boundaries.demand_factor != 1:
            return boundaries
        return replace(boundaries, demand_factor=self.demand_factor)

    def _is_news(self, boundaries: Boundaries) -> bool:
        """The last sample stands until the next, so the same values count as new only after a hydraulic step."""
        if replace(boundaries, time=self._imposed.time) != self._imposed:
            return True
        return self._driven.is_due and boundaries.time - self._levels_imposed_at >= self._driven.hydraulic_step

    def _held(self, time: int) -> FlowStep:
        last, tanks = self._last, self._driven.tanks.nodes
        assert last is not None
        return replace(last, time=time, volumes=last.volumes + last.demand[tanks] * float(last.duration))

    def _reconciled(self, step: FlowStep) -> FlowStep:
        """The engine's transport fills a tank by its flows alone, and would drift from a measured level for ever.

        So the flows in and out are adjusted, a little, until the two volumes agree.
        """
        network, flow = self._driven.network, step.flow.copy()
        carried = step.volumes.copy() if self._carried is None else self._carried
        for position, tank in enumerate(self._driven.tanks.nodes):
            if tank not in self._imposed.levels:
                carried[position] += float(step.demand[tank]) * step.duration
                continue
            links = np.flatnonzero((network.end == tank) | (network.start == tank))
            inward = np.where(network.end[links] == tank, 1, -1) * flow[links]
            wanted = (step.volumes[position] - carried[position]) / max(_CATCH_UP, step.duration)
            through = np.abs(inward).sum() or np.inf
            correction = np.clip(wanted / through, -_MOST_CORRECTION, _MOST_CORRECTION)
            flow[links] *= 1 + correction * np.sign(inward)
            carried[position] += (inward + correction * np.abs(inward)).sum() * step.duration
        self._carried = np.clip(carried, *self._driven.tanks.volume_limits)
        return replace(step, flow=flow)


def _open(network: Network) -> DrivenProject:
    driven = DrivenProject(network, network.open())
    continue_when_unbalanced(driven.project)
    driven.project.drops_cut_off_demand = True
    return driven
