"""Measured boundary conditions, applied to a project in place of what its file assumes.

A measurement that agrees with the file changes nothing, so that the model goes on between measurements exactly as
EPANET would. One that contradicts the file replaces it for as long as it is given.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise

import numpy as np

from models.arrays import Floats
from models.clock import WEEK
from models.driven.file_run import RunState, file_state, longest_run_up
from models.driven.tanks import SAME_LEVEL, Reservoirs, Tanks
from models.epanet.codes import NodeValue, TimeValue
from models.epanet.controls import Controls, Overruled
from models.epanet.demands import Demands
from models.epanet.link_commands import initial_command, read_commands, write_command
from models.epanet.measured_links import MeasuredLinks
from models.epanet.project import EngineError, Project
from models.epanet.stepping import Stepper
from models.network import Network

_INFLOW_TOLERANCE = 1e-4  # relative
_LOOSE_INFLOW_TOLERANCE = 0.01  # relative; the solver's own tolerance can keep the last digits from settling
_MOST_SCALINGS = 6  # secant steps, of which two are usual
_FACTOR_RANGE = (1e-3, 20.0)  # on demand; beyond it the meter or the file is wrong
# Where a tank takes up most of a change in demand, the source meters say too little about it.
_LEAST_INFLOW_RESPONSE = 0.2
_LONGEST_CARRY = 6 * 3600  # s; after a longer gap, unmeasured tanks go on from where they were


@dataclass(frozen=True, eq=False)
class Boundaries:
    """What is known at one moment, by node or link index, in SI units."""

    time: float = 0.0  # s from the model's start, which picks the pattern periods and timed controls
    heads: Mapping[int, float] = field(default_factory=dict)  # of reservoirs
    levels: Mapping[int, float] = field(default_factory=dict)  # of tanks
    settings: Mapping[int, float] = field(default_factory=dict)  # of valves (a throttle's loss coefficient), and speeds
    statuses: Mapping[int, bool] = field(default_factory=dict)  # true for open
    demands: Mapping[int, float] = field(default_factory=dict)  # of junctions
    inflow: float | None = None  # from all sources; the other junctions' demand is scaled to match
    demand_factor: float = 1.0  # on the other junctions' demand, where there is no inflow to match
    node_factors: Floats | None = None  # by node, a further factor on the file's demand
    outflows: Floats | None = None  # by node, added to its demand and never scaled

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Boundaries):
            return NotImplemented
        return all(_are_equal(getattr(self, each.name), getattr(other, each.name)) for each in fields(self))

    __hash__ = None  # type: ignore[assignment]

    @property
    def links(self) -> set[int]:
        """Those that are measured."""
        return self.settings.keys() | self.statuses.keys()


def _are_equal(first: Floats | None, second: Floats | None) -> bool:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return first is not None and second is not None and np.array_equal(first, second)
    return first == second


class DrivenProject:
    """Solves a project under given boundaries, either afresh or at the next step of a run."""

    def __init__(self, network: Network, project: Project) -> None:
        self.network, self.project = network, project
        self.demands = Demands(project)
        self.controls = Controls(project)
        self.tanks = Tanks(network, project)
        self.start_clock = project.time(TimeValue.START_CLOCK)
        self.demand_factor = 1.0  # of the last solution
        self.inflow_matched = True
        self.carried_levels: dict[int, float] = {}  # that `run_to` reached, before measured ones replaced them
        self._reservoirs = Reservoirs(network, project)
        self._links = MeasuredLinks(project, self.controls)
        self._stepper = Stepper(project, self.controls)
        self._switched_links = self.controls.switched_links
        self._boundaries = Boundaries()  # the last that were given
        self._is_started = False
        self._has_file_state = False  # its links are as the file's own run has them, whatever has been measured

    @property
    def time(self) -> int:
        return self._stepper.time

    @property
    def is_due(self) -> bool:
        """Whether EPANET would solve now, though nothing new were measured."""
        return self._stepper.is_due

    @property
    def hydraulic_step(self) -> int:
        return self._stepper.hydraulic_step

    # Beginning a run

    def restart(self, time: float, state: RunState | None = None, *, cold: bool = False) -> None:
        """Begin at the model's `time`, from `state` or else as the file's own run stands then.

        A cold start repeats EPANET's figures to the last digit. A warm one is quicker.
        """
        now = _whole_seconds(time)
        self._has_file_state = state is None
        if state is None:
            state = self._file_state(now)
        elif (state.time - now) % WEEK and (timed := self.controls.timed_links - self.controls.governed_links):
            scheduled = self._file_state(now).links  # timers may have been due in between
            links = {link: each for link, each in state.links.items() if link not in timed}
            state = replace(state, links={**scheduled, **links})
        self.tanks.restore(state.levels)
        self._stepper.start(now, cold=cold)
        for link, command in state.links.items():
            write_command(self.project, link, command)
        self._links.overruled = dict(state.overruled)
        self._is_started = True

    def run_up(self, time: float, *, cold: bool = False) -> None:
        """Begin at `time` as a run of this very project stands then, with its present diameters and roughness."""
        end = _whole_seconds(time)
        is_carried = self._switched_links or (self.tanks.nodes and self._stepper.duration)
        start = max(end - longest_run_up(self.network, self._stepper), 0) if is_carried else end
        self.restart(start, cold=cold)
        if start < end:
            self.solve(Boundaries(start))
            self._run_for(end - start)
            self._has_file_state = True
        if not self._stepper.duration:
            self.tanks.restore(self.tanks.file_levels)

    def state(self) -> RunState:
        self._stepper.catch_up()
        links = read_commands(self.project, self._switched_links)
        return RunState(time=self.time, levels=self.tanks.levels(), links=links, overruled=dict(self._links.overruled))

    def _file_state(self, time: int) -> RunState:
        if time and (self._switched_links or self.tanks.nodes):
            return file_state(self.network, self._stepper, time)
        return RunState(time=time, levels=self.tanks.file_levels, links={})

    # Solving. Each method returns the engine's warning code.

    def snapshot(self, boundaries: Boundaries, *, cold: bool = False) -> int:
        """Solve one moment by itself."""
        is_complete = not self._leaves_state_open(boundaries, self._switched_links)
        bare = RunState(time=_whole_seconds(boundaries.time), levels=self.tanks.file_levels, links={})
        self.restart(boundaries.time, bare if is_complete else None, cold=cold)
        # No step follows, so there is no need to find out whether the file agrees.
        determined = [link for link in boundaries.links if self._determines(boundaries, link)]
        self._links.overruled = dict.fromkeys(determined, Overruled.ALL)
        return self.solve(boundaries)

    def solve(self, boundaries: Boundaries) -> int:
        """Solve the run's current step, as often as wanted. Whatever is not given goes on as the engine has it."""
        self._stepper.catch_up()
        self._boundaries = boundaries
        are_rules_behind = self._has_file_state and self._moves_rule_inputs(boundaries)
        self._has_file_state = False
        self._reservoirs.impose(boundaries.heads, self.demands.pattern_period(self.time))
        self.tanks.impose(boundaries.levels)
        self.demands.impose(self.time, boundaries.demands, boundaries.node_factors, boundaries.outflows)
        warning = self._solve_with_links()
        if are_rules_behind:
            levels = self.tanks.levels()
            self._stepper.check_rules()
            self.tanks.restore(levels)
            warning = self._solve_with_links()
        return warning

    @contextmanager
    def trying(self) -> Iterator[None]:
        """For solutions that never were: the links that their pressures and levels switch are put back."""
        links, levels = read_commands(self.project, self._switched_links), self.tanks.solved_levels()
        try:
            yield
        finally:
            self.tanks.restore(levels)
            for link, command in links.items():
                write_command(self.project, link, command)

    def solve_again(self) -> int:
        """Solve a step between measurements, under the last boundaries and demand factor."""
        self._stepper.catch_up()
        return self._solve_at(self.demand_factor)

    def run_to(self, boundaries: Boundaries, elapsed: float) -> int:
        """Run on for the `elapsed` seconds since the last solution, and solve. The first call begins the run."""
        self.carried_levels = {}
        if not self._is_started:
            self.restart(boundaries.time)
            return self.solve(boundaries)
        if 0 < elapsed <= _LONGEST_CARRY:
            self._run_for(round(elapsed))
            self.carried_levels = self.tanks.levels()
        if self.time != _whole_seconds(boundaries.time):  # at the end of a week, and when the clocks change
            self.restart(boundaries.time, self.state())
        return self.solve(boundaries)

    def run(self, moments: Sequence[Boundaries]) -> Iterator[int]:
        """Solve each moment of one run, in order of time."""
        self.run_up(moments[0].time)
        yield self.solve(moments[0])
        for before, moment in pairwise(moments):
            self._run_for(round(moment.time) - round(before.time))
            yield self.solve(moment)

    def needs_run(self, moments: Sequence[Boundaries]) -> bool:
        """Whether a tank or a switch carries over unmeasured, so that the moments cannot be solved by themselves."""
        return any(self._leaves_state_open(moment, self.controls.governed_links) for moment in moments)

    # Moving on

    def advance(self, at_most: int) -> int:
        """Move to the next hydraulic event, or by `at_most` seconds. Returns the seconds moved."""
        moved = self.hold(at_most)
        self._stepper.catch_up()
        return moved

    def hold(self, at_most: int) -> int:
        """Advances for a caller that solves only when `is_due`. However the time is cut up, the run is EPANET's."""
        return self._stepper.hold(at_most)

    def _run_for(self, seconds: int) -> None:
        if not self._switched_links and not self.tanks.nodes:  # nothing carries over
            self._stepper.start(self.time + seconds, cold=False)
            return
        while seconds > 0:
            seconds -= self.advance(seconds)
            if seconds > 0:
                self.solve_again()

    # Measured links

    def set_link(self, link: int, is_open: bool, setting: float | None = None) -> None:
        """Once, leaving the file's controls to act on it."""
        self._links.set(link, is_open, setting)

    def _determines(self, boundaries: Boundaries, link: int) -> bool:
        return self._links.determines(link, boundaries.statuses.get(link), boundaries.settings.get(link))

    def _leaves_state_open(self, boundaries: Boundaries, links: set[int]) -> bool:
        tanks, levels = self.tanks, boundaries.levels
        # At a limit, a level does not say whether the tank's links have closed yet.
        has_every_level = all(tank in levels and not tanks.is_at_limit(tank, levels[tank]) for tank in tanks.nodes)
        return not has_every_level or not all(self._determines(boundaries, link) for link in links)

    def _moves_rule_inputs(self, boundaries: Boundaries) -> bool:
        """Whether rules last acted on other tank levels than the measured ones."""
        if all(self._determines(boundaries, link) for link in self.controls.rule_links):
            return False
        return any(abs(level - self.tanks.level(tank)) > SAME_LEVEL for tank, level in boundaries.levels.items())

    def _solve_with_links(self) -> int:
        """Controls act inside the engine's solver, so only a solution shows whether the file agrees on a link."""
        boundaries, links = self._boundaries, self._links
        statuses, settings, measured = boundaries.statuses, boundaries.settings, boundaries.links
        for link in links.overruled.keys() - measured:
            self._release(link)
        while True:
            links.impose(statuses, settings)
            unproven = {link for link in measured if links.overruled.get(link) is not Overruled.ALL}
            before = read_commands(self.project, self._switched_links) if unproven else {}
            try:
                warning = self._solve_demand()
                found = {link: links.contradiction(link, statuses.get(link), settings.get(link)) for link in unproven}
            except EngineError:
                if not unproven:
                    raise
                found = dict.fromkeys(unproven, Overruled.ALL)
            new = {link: extent for link, extent in found.items() if extent and extent is not links.overruled.get(link)}
            if not new:
                return warning
            links.overruled |= new
            for link, command in before.items():  # pressures that never were may have switched some
                write_command(self.project, link, command)
            self.demand_factor = boundaries.demand_factor

    def _release(self, link: int) -> None:
        """Hand a link that is no longer measured back to the file. Levels and rules take it on from where it is."""
        del self._links.overruled[link]
        if link not in self.controls.governed_links:
            scheduled = self._file_state(self.time).links if link in self.controls.timed_links else {}
            write_command(self.project, link, scheduled.get(link) or initial_command(self.project, link))

    # Demand

    def _solve_demand(self) -> int:
        boundaries = self._boundaries
        self.inflow_matched = True
        if boundaries.inflow is None:
            return self._solve_at(boundaries.demand_factor)
        return self._match_inflow(boundaries.inflow, boundaries.demand_factor)

    def _solve_at(self, factor: float) -> int:
        self.demand_factor = factor
        self.demands.apply(self.time, factor)
        warning = self.project.solve()
        self._stepper.mark_solved()
        return warning

    def supply(self) -> float:
        """What the sources supply in the last solution. With no reservoir, what the junctions take."""
        demand, reservoirs = self.project.nodes(NodeValue.DEMAND), self._reservoirs.nodes
        if not reservoirs.size:
            return self._draw()
        injected = -float(demand[self.network.is_junction].clip(max=0).sum())
        return injected - float(demand[reservoirs].sum())

    def _draw(self) -> float:
        return float(self.project.nodes(NodeValue.DEMAND)[self.network.is_junction].clip(min=0).sum())

    def _match_inflow(self, inflow: float, otherwise: float) -> int:
        """Secant steps on the demand factor: leakage and tank filling make the inflow not quite proportional to it."""
        warning = self._solve_at(self.demand_factor or otherwise)
        supplied, taken = self.supply(), self._draw()
        slope = in_proportion = self.demands.scalable(self.time, self.demand_factor)
        for _ in range(_MOST_SCALINGS):
            if abs(inflow - supplied) <= _INFLOW_TOLERANCE * max(inflow, taken):
                return warning
            if not in_proportion or slope <= _LEAST_INFLOW_RESPONSE * in_proportion:
                break
            factor = float(np.clip(self.demand_factor + (inflow - supplied) / slope, *_FACTOR_RANGE))
            if not (step := factor - self.demand_factor):
                break
            warning, before = self._solve_at(factor), supplied
            supplied = self.supply()
            slope = (supplied - before) / step
        self.inflow_matched = abs(inflow - supplied) <= _LOOSE_INFLOW_TOLERANCE * max(inflow, taken)
        return warning if self.inflow_matched else self._solve_at(otherwise)


def _whole_seconds(time: float) -> int:
    """The engine has no time before its start, so such a time is taken in the first week."""
    return round(time) if time >= 0 else round(time) % WEEK
