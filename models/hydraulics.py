"""EPANET's hydraulic solutions as arrays: one moment, or a run over time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Mask
from models.epanet.codes import LinkValue, NodeValue, Option, TimeValue
from models.epanet.project import Project
from models.errors import name_some
from models.network import Network

UNBALANCED = 1  # the engine's warning code
_NEGATIVE_PRESSURE = 6
_WARNINGS = {
    UNBALANCED: "The solver did not converge, so heads and flows are unreliable",
    2: "The solver converged only with the status of pumps and valves held fixed",
    3: "Part of the network is cut off from every source",
    4: "A pump cannot deliver its flow or head",
    5: "A flow-control valve cannot deliver its flow",
    _NEGATIVE_PRESSURE: "Pressure is negative at a customer",
}
_EXTRA_TRIALS = 10  # EPANET's usual "Unbalanced Continue 10"


@dataclass(frozen=True)
class Solution:
    """One moment, in the network's order."""

    head: Floats
    demand: Floats  # negative where water enters
    flow: Floats
    status: Floats  # 0 closed, 1 open, 2 a valve that regulates
    setting: Floats
    warning: int  # the engine's code, or 0

    @classmethod
    def of(cls, project: Project, warning: int = 0) -> "Solution":
        """What the project has just solved."""
        return cls(
            head=project.nodes(NodeValue.HEAD),
            demand=project.nodes(NodeValue.DEMAND),
            flow=project.links(LinkValue.FLOW),
            status=project.links(LinkValue.STATUS),
            setting=project.links(LinkValue.SETTING),
            warning=warning,
        )


@dataclass(frozen=True)
class Run:
    """A row per report time."""

    times: Floats
    head: Floats
    demand: Floats
    flow: Floats
    warnings: list[str]


def continue_when_unbalanced(project: Project) -> None:
    """By default the engine ends a run, without a word, at its first unbalanced step."""
    if project.option(Option.EXTRA_TRIALS) < 0:
        project.set_option(Option.EXTRA_TRIALS, _EXTRA_TRIALS)


def report_times(project: Project) -> Floats:
    duration, first = project.time(TimeValue.DURATION), project.time(TimeValue.REPORT_START)
    return np.arange(first if first <= duration else 0, duration + 1, project.time(TimeValue.REPORT_STEP), dtype=float)


def simulate(network: Network, project: Project, progress: Callable[[float], None] = lambda share: None) -> Run:
    """Hydraulics over the project's duration."""
    continue_when_unbalanced(project)
    times, longest_step = report_times(project), project.time(TimeValue.HYDRAULIC_STEP)
    head, demand = np.empty((2, len(times), project.node_count))
    flow = np.empty((len(times), project.link_count))
    log = WarningLog(network)
    due, row = [*times.tolist(), np.inf], 0
    for now, warning in project.steps():
        if warning:
            log.add(now, warning, project)
        while due[row] < now:
            row += 1
        # A report time between two steps takes the earlier one; a later step that is still in time replaces it.
        if due[row] < now + longest_step:
            head[row], demand[row] = project.nodes(NodeValue.HEAD), project.nodes(NodeValue.DEMAND)
            flow[row] = project.links(LinkValue.FLOW)
            progress((row + 1) / len(times))
    return Run(times, head, demand, flow, log.messages())


class WarningLog:
    """The engine's warnings over a run: a message for each kind, with when it began and how often it came."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._first: dict[int, tuple[float, str]] = {}
        self._counts: dict[int, int] = {}

    def add(self, time: float, warning: int, project: Project) -> None:
        if warning not in self._first:
            self._first[warning] = time, explain_warning(self._network, Solution.of(project, warning))
        self._counts[warning] = self._counts.get(warning, 0) + 1

    def messages(self) -> list[str]:
        return [
            f"{text} (at {time / 3600:g} h"
            + (f" and {more} later steps)." if (more := self._counts[code] - 1) else ").")
            for code, (time, text) in self._first.items()
        ]


def explain_warning(network: Network, solution: Solution) -> str:
    """The solution's warning in plain words, naming the nodes where it can."""
    text = _WARNINGS.get(solution.warning, f"EPANET gave warning {solution.warning}")
    customers, pressure = network.is_junction & (solution.demand > 0), solution.head - network.elevation
    if (dry := np.flatnonzero(customers & cut_off(network, solution))).size:
        return f"{text}; cut off from every source: {name_some(network.node_ids[i] for i in dry)}"
    if (short := np.flatnonzero(customers & (pressure < 0))).size:
        lowest_first = name_some(network.node_ids[i] for i in short[np.argsort(pressure[short])])
        return f"{text}{':' if solution.warning == _NEGATIVE_PRESSURE else '; negative pressure at'} {lowest_first}"
    return text


def cut_off(network: Network, solution: Solution) -> Mask:
    """Nodes that no open link joins to a reservoir or tank. The engine's heads for them mean nothing."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    is_open, size = solution.status > 0, len(network.node_ids)
    graph = coo_array((np.ones(is_open.sum()), (network.start[is_open], network.end[is_open])), shape=(size, size))
    _, part = connected_components(graph, directed=False)
    return ~np.isin(part, part[~network.is_junction])
