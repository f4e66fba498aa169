"""The flows of a network file's run, under whatever boundaries the readings give."""

from collections.abc import Iterator
from contextlib import closing
from itertools import pairwise

from models.clock import HOUR
from models.driven.boundary_readings import BoundaryReadings
from models.epanet.codes import TimeValue
from models.errors import name_some
from models.hydraulics import WarningLog
from models.network import Network
from models.quality.driven import DrivenFlows
from models.quality.flows import FlowStep, file_flows


class FileHydraulics:
    def __init__(self, network: Network, boundaries: BoundaryReadings, duration: int) -> None:
        self._network, self._boundaries, self._duration = network, boundaries, duration
        self.warnings: list[str] = []  # of the last whole pass through `steps`

    def steps(self) -> Iterator[FlowStep]:
        """The last step, at or just past the end, lasts no time. With no duration, each reading's time has a step."""
        network, log = self._network, WarningLog(self._network)
        if not self._boundaries.times:
            with network.open() as project:
                project.set_time(TimeValue.DURATION, self._duration)
                yield from file_flows(network, project, log)
            self.warnings = log.messages()
            return
        with closing(DrivenFlows(network, log)) as flows:
            yield from self._driven_steps(flows) if self._duration else self._steady_steps(flows)
        self.warnings = log.messages() + self._coverage_warnings()
        if unmatched := flows.unmatched_inflows:
            self.warnings.append(
                f"No scaling of demand gives the inflow that was read at {_hours(unmatched)}. The last demands that "
                "matched are used instead, or else the network file's."
            )

    def _driven_steps(self, flows: DrivenFlows) -> Iterator[FlowStep]:
        network, end = self._network, self._duration
        changes = [time for time in self._boundaries.changes if 0 < time < end]
        moments = self._boundaries.at([0, *changes, end])
        for moment, following in pairwise(moments):
            left = round(following.time - moment.time)
            step = flows.step(network, moment, left)
            yield step
            while (left := left - step.duration) > 0:
                step = flows.step(network, None, left)
                yield step
        yield flows.step(network, moments[-1], 0)

    def _steady_steps(self, flows: DrivenFlows) -> Iterator[FlowStep]:
        for moment in self._boundaries.at(self._boundaries.times):
            yield flows.step(self._network, moment, 0)

    def _coverage_warnings(self) -> list[str]:
        times, end, warnings = self._boundaries.times, self._duration, []
        if not end:
            return []
        if outside := [time for time in times if not 0 <= time <= end]:
            warnings.append(
                f"Readings of levels, heads, settings or demands at {_hours(outside)} lie outside the run, which "
                f"lasts {end / HOUR:g} h. To use later ones, lengthen Duration under [TIMES]."
            )
        if len(outside) < len(times) and (times[0] > 0 or (self._boundaries.expiry < end)):
            warnings.append(
                f"The readings of levels, heads, settings or demands cover only {times[0] / HOUR:g} h to "
                f"{times[-1] / HOUR:g} h. The rest of the run uses the network file's values."
            )
        return warnings


def _hours(times: list[int]) -> str:
    return name_some((f"{time / HOUR:g} h" for time in times), 4)
