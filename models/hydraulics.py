"""EPANET's hydraulic solutions as arrays: one moment, or a run over time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Mask
from models.epanet.codes import LinkValue, NodeValue, Option, TimeValue
from models.epanet.project import Project
from models.epanet.topology import unreached
from models.epanet.verified_solver import SolverWarning
from models.errors import name_some
from models.limits import check_held
from models.network import Network

UNBALANCED = SolverWarning.UNBALANCED
_WARNINGS: dict[int, str] = {
    SolverWarning.UNBALANCED: "The solver did not converge, so heads and flows are unreliable",
    SolverWarning.UNSTABLE: "The solver converged only with the status of pumps and valves held fixed",
    SolverWarning.CUT_OFF: "Part of the network is cut off from every source",
    SolverWarning.PUMP: "A pump cannot deliver its flow or head",
    SolverWarning.VALVE: "A valve cannot deliver its flow or hold its pressure",
    SolverWarning.NEGATIVE_PRESSURE: "Pressure is negative at a customer",
}
_RUNAWAY_PUMP = -1  # a code for the log, which none of the engine's warnings has
_HIGHEST_LIFT = 1500.0  # m; no pump in a water network lifts more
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
    opened_valves: tuple[int, ...] = ()  # that cannot hold their settings and serve the customers behind them
    unserved_nodes: tuple[int, ...] = ()  # cut off, with their demand left out; see `Project.drops_cut_off_demand`

    @classmethod
    def of(cls, project: Project, warning: int = 0) -> "Solution":
        """What the project has just solved."""
        status = project.links(LinkValue.STATUS)
        status[project.solver.shut_links] = 0
        return cls(
            head=project.nodes(NodeValue.HEAD),
            demand=project.nodes(NodeValue.DEMAND),
            flow=project.links(LinkValue.FLOW),
            status=status,
            setting=project.links(LinkValue.SETTING),
            warning=warning,
            opened_valves=tuple(project.solver.opened_valves),
            unserved_nodes=tuple(project.solver.unserved_nodes),
        )


class Report(NamedTuple):
    """The results at one report time."""

    time: float
    head: Floats  # NaN where customers are cut off and the project leaves their demand out
    demand: Floats
    flow: Floats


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
    project.check_run()
    duration, first = project.time(TimeValue.DURATION), project.time(TimeValue.REPORT_START)
    return np.arange(first if first <= duration else 0, duration + 1, project.time(TimeValue.REPORT_STEP), dtype=float)


def simulate(network: Network, project: Project, progress: Callable[[float], None] = lambda share: None) -> Run:
    """Hydraulics over the project's duration, all held in memory."""
    times = report_times(project)
    check_held(len(times) * (2 * project.node_count + project.link_count))
    head, demand = np.empty((2, len(times), project.node_count))
    flow = np.empty((len(times), project.link_count))
    log = WarningLog(network)
    for row, report in enumerate(reports(network, project, log)):
        head[row] = report.head
        demand[row] = report.demand
        flow[row] = report.flow
        progress((row + 1) / len(times))
    return Run(times=times, head=head, demand=demand, flow=flow, warnings=log.messages())


def reports(network: Network, project: Project, log: "WarningLog") -> Iterator[Report]:
    """Each report time in turn. One that falls between two steps takes the solution of the earlier."""
    continue_when_unbalanced(project)
    times = iter(report_times(project).tolist())
    due = next(times, math.inf)
    longest_step = project.time(TimeValue.HYDRAULIC_STEP)
    latest: Report | None = None
    for now, warning in project.steps():
        while latest and due < now:
            yield latest._replace(time=due)
            due = next(times, math.inf)
        if warning:
            log.add(now, warning, project)
        if due < now + longest_step:
            latest = _report(network, project, now, log)
    while latest and due < math.inf:
        yield latest._replace(time=due)
        due = next(times, math.inf)


def _report(network: Network, project: Project, time: float, log: "WarningLog") -> Report:
    head = project.nodes(NodeValue.HEAD)
    if project.solver.unserved_nodes:
        head[cut_off(network, Solution.of(project))] = np.nan
    elif project.drops_cut_off_demand and (idle := _idle_customers_cut_off(project)):
        # The engine gives no warning while they draw nothing, and its heads for them are only its rounding.
        head[project.solver.is_cut_off()] = np.nan
        names = name_some(network.node_ids[node] for node in idle)
        log.note(time, SolverWarning.CUT_OFF, f"{_WARNINGS[SolverWarning.CUT_OFF]}: {names}")
    for pump in project.constant_power_pumps:
        if head[network.end[pump]] - head[network.start[pump]] > _HIGHEST_LIFT:
            problem = (
                f"Pump {network.link_ids[pump]} has a constant power and almost no flow, so its computed head is "
                "unrealistic"
            )
            log.note(time, _RUNAWAY_PUMP, f"{problem}. Give it a head curve")
    return Report(time=time, head=head, demand=project.solver.demand, flow=project.solver.flow)


def _idle_customers_cut_off(project: Project) -> list[int]:
    def is_customer(node: int) -> bool:
        categories = range(1, project.integer("getnumdemands", node + 1) + 1)
        return any(project.number("getbasedemand", node + 1, category) for category in categories)

    return list(filter(is_customer, np.flatnonzero(project.solver.is_cut_off()).tolist()))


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

    def note(self, time: float, code: int, text: str) -> None:
        """For what the engine itself does not warn of."""
        self._first.setdefault(code, (time, text))
        self._counts[code] = self._counts.get(code, 0) + 1

    def messages(self) -> list[str]:
        messages = []
        for code, (time, text) in self._first.items():
            more = self._counts[code] - 1
            later = f" and {more} later steps" if more else ""
            messages.append(f"{text} (at {time / 3600:g} h{later}).")
        return messages


def explain_warning(network: Network, solution: Solution) -> str:
    """The solution's warning in plain words, naming the nodes and valves where it can."""
    text = _WARNINGS.get(solution.warning, f"EPANET gave warning {solution.warning}")
    if solution.opened_valves:
        valves = name_some(network.link_ids[valve] for valve in solution.opened_valves)
        text = (
            f"{text}; these valves are taken as fully open, since the customers behind them have no other supply: "
            f"{valves}"
        )
    is_customer = network.is_junction & (solution.demand > 0)
    dry = solution.unserved_nodes or np.flatnonzero(is_customer & cut_off(network, solution)).tolist()
    if dry:
        lead = ":" if solution.warning == SolverWarning.CUT_OFF else "; cut off from every source:"
        return f"{text}{lead} {name_some(network.node_ids[node] for node in dry)}"
    pressure = solution.head - network.elevation
    short = np.flatnonzero(is_customer & (pressure < 0))
    if short.size:
        lead = ":" if solution.warning == SolverWarning.NEGATIVE_PRESSURE else "; negative pressure at"
        lowest_first = short[np.argsort(pressure[short])]
        return f"{text}{lead} {name_some(network.node_ids[node] for node in lowest_first)}"
    return text


def cut_off(network: Network, solution: Solution) -> Mask:
    """Nodes that no open link joins to a reservoir or tank. The engine's heads for them mean nothing."""
    is_open = solution.status > 0
    return unreached(network.start[is_open], network.end[is_open], ~network.is_junction)
