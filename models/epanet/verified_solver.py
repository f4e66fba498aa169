"""One hydraulic step, solved by the engine and then verified.

The engine keeps a shut or regulating link in its equations as a very narrow one. Where customers can get their water
in no other way, it forces the water through, with a head loss of millions of metres, and reports that as a solution.
"""

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from typing import Protocol

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.epanet.codes import Count, LinkKind, LinkValue, NodeValue, Option, TimeValue
from models.epanet.errors import CANNOT_SOLVE, EngineError, SolutionError
from models.epanet.topology import unreached

_EXACT = 1e-6  # m³/s; an imbalance below this needs no closer look
_LEAST_TOLERANCE = 1e-5  # m³/s; ten times what a shut link lets through under the largest real head
_SHARE_OF_DEMAND = 1e-3  # of imbalance that is always allowed, as the engine's default accuracy
_IMPOSSIBLE_HEAD_LOSS = 2000.0  # m across a valve; it forces only 0.002 L/s through
_ALWAYS_EXCEEDED = -1e6  # m; a sustaining valve with this setting is open, but still shuts against reverse flow


class LinkStatus(IntEnum):
    CLOSED = 0
    OPEN = 1
    REGULATING = 2


class SolverWarning(IntEnum):
    """The engine's codes. It gives one for a step: the gravest, by its own order."""

    UNBALANCED = 1
    UNSTABLE = 2
    CUT_OFF = 3
    PUMP = 4
    VALVE = 5
    NEGATIVE_PRESSURE = 6


class Engine(Protocol):
    """The part of a `Project` that the solver uses."""

    node_count: int
    link_kinds: Indexes
    drops_cut_off_demand: bool

    @property
    def link_ends(self) -> tuple[Indexes, Indexes]: ...
    def call(self, function: str, *arguments: object) -> int: ...
    def integer(self, function: str, *arguments: object) -> int: ...
    def number(self, function: str, *arguments: object) -> float: ...
    def count(self, what: Count) -> int: ...
    def option(self, option: Option) -> float: ...
    def time(self, what: TimeValue) -> int: ...
    def flow_change(self) -> float: ...
    def node_id(self, index: int) -> str: ...
    def link_id(self, index: int) -> str: ...
    def nodes(self, what: NodeValue) -> Floats: ...
    def links(self, what: LinkValue) -> Floats: ...
    def link(self, index: int, what: LinkValue) -> float: ...
    def set_link(self, index: int, what: LinkValue, value: float) -> None: ...


class VerifiedSolver:
    def __init__(self, project: Engine) -> None:
        self._project = project
        self._start, self._end = project.link_ends
        self._junction_count = project.node_count - project.count(Count.TANKS_AND_RESERVOIRS)
        self._limiting_valves = np.flatnonzero(np.isin(project.link_kinds, (LinkKind.PSV, LinkKind.FCV)))
        self._controls: list[tuple[int, int]] = []  # each one's number, and its link
        self._pressure_switched: set[int] = set()  # links that a junction's pressure controls
        self._read_controls()
        self._last_open: Mask = np.zeros(0, bool)  # by link, when the nodes that are cut off were last sought
        self._last_cut_off: Mask = np.zeros(project.node_count, bool)
        self.flow: Floats = np.zeros(0)  # of the last solution, as read for checking it
        self.demand: Floats = np.zeros(0)  # of the last solution
        self.opened_valves: list[int] = []  # in the last solution, because they could not hold their settings
        self.unserved_nodes: list[int] = []  # in the last solution: cut off, with their demand left out
        self.shut_links: list[int] = []  # that cut them off. Once they draw nothing, the engine may call these open.

    def solve(self) -> int:
        """Returns a `SolverWarning`, or 0. The clock, the tanks and every setting stay as the engine has them."""
        self.opened_valves = []
        self.unserved_nodes = []
        self.shut_links = []
        can_retry = self._limiting_valves.size or self._project.drops_cut_off_demand
        switched = {link: self._state(link) for link in self._pressure_switched} if can_retry else {}
        warning = self._run()
        if warning == SolverWarning.UNBALANCED:
            warning = self._retry_from_open_valves(switched)
        if can_retry:
            warning = self._retry_if_forced(warning, switched)
        return self._check_imbalance(warning)

    def _run(self) -> int:
        try:
            return self._run_engine()
        except EngineError as error:
            may_go_on = error.code == CANNOT_SOLVE and self._project.drops_cut_off_demand
            if not may_go_on or not (pipes := self._cut_off_pipes()):
                raise
        # Rounding loses the shut links around a part that is cut off, beside its own still pipes, and the engine's
        # matrix is then singular. With those pipes shut too, all its terms are of one size.
        with self._shut(pipes):
            warning = self._run_engine()
        has_a_link_opened = self._cut_off_pipes() != pipes
        return self._run_engine() if has_a_link_opened else warning

    def _run_engine(self) -> int:
        return self._project.call("runH", ctypes.byref(ctypes.c_long()))

    def _cut_off_pipes(self) -> list[int]:
        """The open ones that only Farpoint can switch during a solution."""
        project = self._project
        is_open_pipe = (project.link_kinds == LinkKind.PIPE) & (project.links(LinkValue.STATUS) > LinkStatus.CLOSED)
        pipes = np.flatnonzero(is_open_pipe & self.is_cut_off()[self._start]).tolist()
        return [pipe for pipe in pipes if pipe not in self._pressure_switched]

    def _imbalance(self) -> Floats:
        """At each junction, by how much the inflow differs from the outflow and the demand."""
        project = self._project
        self.flow = project.links(LinkValue.FLOW)
        self.demand = project.nodes(NodeValue.DEMAND)
        net = np.bincount(self._end, self.flow, project.node_count)
        net -= np.bincount(self._start, self.flow, project.node_count)
        return np.abs((net - self.demand)[: self._junction_count])

    def _retry_from_open_valves(self, switched: dict[int, tuple[float, float]]) -> int:
        """A sustaining valve that starts by regulating can keep the trials from settling. From open, they do."""
        kinds = self._project.link_kinds
        valves = [valve for valve in self._limiting_valves.tolist() if kinds[valve] == LinkKind.PSV]
        regulating = [valve for valve in valves if self._project.link(valve, LinkValue.SETTING) != 0]
        if not regulating:
            return SolverWarning.UNBALANCED
        for link, state in switched.items():
            self._restore(link, *state)
        with ExitStack() as changes:
            for valve in regulating:
                changes.enter_context(self._held_open(valve))
            self._run()
        return self._run()

    def _retry_if_forced(self, warning: int, switched: dict[int, tuple[float, float]]) -> int:
        """Opens valves one by one, as EPANET 2.2 does a sustaining valve, and then leaves out what is cut off."""
        with ExitStack() as changes:
            while True:
                if (valve := self._forced_valve()) is not None:
                    changes.enter_context(self._held_open(valve))
                    self.opened_valves.append(valve)
                elif nodes := self._newly_unserved(warning):
                    self.shut_links += self._links_around_cut_off()
                    changes.enter_context(self._without_demand(nodes))
                    self.unserved_nodes += nodes
                else:
                    break
                for link, state in switched.items():  # the false pressures may have set off their controls
                    if link not in self.opened_valves:
                        self._restore(link, *state)
                warning = self._run()
        if warning == SolverWarning.UNBALANCED:
            return warning
        if self.unserved_nodes:
            return SolverWarning.CUT_OFF
        return SolverWarning.VALVE if self.opened_valves else warning

    def _forced_valve(self) -> int | None:
        """The highest sustaining or flow-control valve that the engine has forced water through."""
        project, valves = self._project, self._limiting_valves
        if not valves.size:
            return None
        head = project.nodes(NodeValue.HEAD)
        upstream = head[self._start[valves]]
        is_forced = upstream - head[self._end[valves]] > _IMPOSSIBLE_HEAD_LOSS
        if not is_forced.any():
            return None
        for valve in valves[is_forced][np.argsort(-upstream[is_forced])].tolist():
            status, setting = self._state(valve)
            is_sustaining = project.link_kinds[valve] == LinkKind.PSV
            may_open = setting != 0 or (is_sustaining and status == LinkStatus.REGULATING)
            if may_open and valve not in self.opened_valves:
                return int(valve)
            if status == LinkStatus.REGULATING:
                problem = (
                    f'the valve "{project.link_id(valve)}" lets through less water than the customers behind it draw'
                )
                raise self._refusal(
                    problem, "Check the valve's setting and its controls, or set Demand Model PDA under [OPTIONS]."
                )
        return None

    def _newly_unserved(self, warning: int) -> list[int]:
        if not self._project.drops_cut_off_demand:
            return []
        if not warning and self._imbalance().max(initial=0.0) <= _EXACT:
            return []
        is_unserved = self.is_cut_off() & (self._project.nodes(NodeValue.FULL_DEMAND) != 0)
        return sorted(set(np.flatnonzero(is_unserved).tolist()) - set(self.unserved_nodes))

    def _links_around_cut_off(self) -> list[int]:
        is_cut_off = self.is_cut_off()
        return np.flatnonzero(is_cut_off[self._start] != is_cut_off[self._end]).tolist()

    def is_cut_off(self) -> Mask:
        """By node: whether no open link joins it to a reservoir or tank, in the last solution."""
        is_open = self._project.links(LinkValue.STATUS) > LinkStatus.CLOSED
        if not np.array_equal(is_open, self._last_open):  # the search costs more than a solution
            is_source = np.arange(self._project.node_count) >= self._junction_count
            self._last_open = is_open
            self._last_cut_off = unreached(self._start[is_open], self._end[is_open], is_source)
        return self._last_cut_off

    def _check_imbalance(self, warning: int) -> int:
        """A regulating valve's flow lags a trial behind, so a last change within the accuracy is allowed for."""
        project = self._project
        imbalance = self._imbalance()
        worst = imbalance.max(initial=0.0)
        if worst <= _LEAST_TOLERANCE or worst <= self._allowed_for_last_change():
            return warning  # the usual case, for which the rest need not be worked out
        demand = np.abs(self.demand)
        tolerance = _LEAST_TOLERANCE + _SHARE_OF_DEMAND * demand[: self._junction_count].sum()
        tolerance += self._allowed_for_last_change()
        if worst <= tolerance:
            return warning
        if not np.isfinite(imbalance).all():
            raise self._refusal(
                "EPANET's solution has flows that are not finite numbers",
                "Check the diameters, roughness and pump curves.",
            )
        if demand[self.is_cut_off()].sum() >= worst - tolerance:
            return warning or SolverWarning.CUT_OFF  # the demand that is cut off accounts for it
        node = int(imbalance.argmax())
        problem = f'EPANET\'s solution does not conserve flow at "{project.node_id(node)}"'
        cure = "Check the valves, pumps and diameters near that node."
        raise self._refusal(f"{problem}, by {1000 * imbalance[node]:.3g} L/s", cure)

    def _allowed_for_last_change(self) -> float:
        share_changed = min(self._project.flow_change(), self._project.option(Option.ACCURACY))
        return 2 * share_changed * float(np.abs(self.flow).sum())

    def _refusal(self, problem: str, cure: str) -> SolutionError:
        hours = self._project.time(TimeValue.HYDRAULIC_TIME) / 3600
        return SolutionError(f"at {hours:g} h, {problem}", cure)

    @contextmanager
    def _held_open(self, valve: int) -> Iterator[None]:
        project = self._project
        setting = self._project.link(valve, LinkValue.SETTING)
        own_controls = [number for number, link in self._controls if link == valve]
        enabled = [number for number in own_controls if project.integer("getcontrolenabled", number)]
        for number in enabled:
            project.call("setcontrolenabled", number, 0)
        project.set_link(valve, LinkValue.STATUS, LinkStatus.OPEN)
        if project.link_kinds[valve] == LinkKind.PSV:
            project.set_link(valve, LinkValue.SETTING, _ALWAYS_EXCEEDED)
        try:
            yield
        finally:
            project.set_link(valve, LinkValue.SETTING, setting)
            for number in enabled:
                project.call("setcontrolenabled", number, 1)

    @contextmanager
    def _shut(self, pipes: list[int]) -> Iterator[None]:
        for pipe in pipes:
            self._project.set_link(pipe, LinkValue.STATUS, LinkStatus.CLOSED)
        try:
            yield
        finally:
            for pipe in pipes:
                self._project.set_link(pipe, LinkValue.STATUS, LinkStatus.OPEN)

    @contextmanager
    def _without_demand(self, nodes: list[int]) -> Iterator[None]:
        project = self._project
        base_demands = {
            (node + 1, category): project.number("getbasedemand", node + 1, category)
            for node in nodes
            for category in range(1, project.integer("getnumdemands", node + 1) + 1)
        }
        for place in base_demands:
            project.call("setbasedemand", *place, 0.0)
        try:
            yield
        finally:
            for place, demand in base_demands.items():
                project.call("setbasedemand", *place, demand)

    def _state(self, link: int) -> tuple[float, float]:
        """The status and the setting. The engine gives a setting of 0 for a valve that is fixed open or shut."""
        return self._project.link(link, LinkValue.STATUS), self._project.link(link, LinkValue.SETTING)

    def _restore(self, link: int, status: float, setting: float) -> None:
        project = self._project
        kind = self._project.link_kinds[link]
        if self._state(link) == (status, setting):
            return
        if kind in (LinkKind.PIPE, LinkKind.GPV) or (setting == 0 and status != LinkStatus.REGULATING):
            project.set_link(link, LinkValue.STATUS, status > LinkStatus.CLOSED)
        else:
            project.set_link(link, LinkValue.SETTING, setting)

    def _read_controls(self) -> None:
        kind = ctypes.c_int()
        link = ctypes.c_int()
        node = ctypes.c_int()
        outputs = [ctypes.byref(each) for each in (kind, link, ctypes.c_double(), node)]
        for number in range(1, self._project.count(Count.CONTROLS) + 1):
            self._project.number("getcontrol", number, *outputs)
            self._controls.append((number, link.value - 1))
            if 0 < node.value <= self._junction_count:
                self._pressure_switched.add(link.value - 1)
