"""A network under one load case, solved by EPANET for any design."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from models.arrays import Floats, Indexes
from models.boundaries import Boundaries, DrivenProject
from models.design.problem import LoadCase, Problem
from models.epanet.codes import LinkValue, NodeKind, NodeValue
from models.epanet.project import EngineError
from models.hydraulics import continue_when_unbalanced


class LoadedNetwork:
    def __init__(self, problem: Problem, case: LoadCase) -> None:
        self.case, self.project = case, problem.network.open()
        continue_when_unbalanced(self.project)
        self._problem = problem
        self._tanks = np.flatnonzero(problem.network.node_kinds == NodeKind.TANK)
        first_heads = problem.network.elevation + self.project.nodes(NodeValue.TANK_LEVEL)
        self._least_last_heads = first_heads[self._tanks] - case.max_drawdown
        self._design = np.full(len(problem.pipes), np.nan)
        self._moment = None if case.time is None else self._prepare_moment(case.time)

    def _prepare_moment(self, time: float) -> tuple[DrivenProject, Boundaries]:
        driven, factor = DrivenProject(self._problem.network, self.project), self.case.demand_factor
        with suppress(EngineError):  # placeholder diameters may not solve, but the demands are set by then
            driven.snapshot(Boundaries(time, demand_factor=factor))
        usual = self.project.nodes(NodeValue.FULL_DEMAND)
        demands = {node: usual[node] + extra for node, extra in self.case.extra_demand.items()}
        return driven, Boundaries(time, demands=demands, demand_factor=factor)

    def build(self, design: Floats) -> None:
        project, pipes, optional = self.project, self._problem.pipes, self._problem.optional
        for i in np.flatnonzero(design != self._design).tolist():
            if design[i]:
                project.set_link(pipes[i], LinkValue.DIAMETER, design[i])
            if optional[i]:
                project.set_link(pipes[i], LinkValue.INITIAL_STATUS, design[i] > 0)
        self._design = design.copy()

    def tank_margins(self) -> tuple[Indexes, Floats]:
        """After a run: the tanks, and how far each is above the level that it must end at."""
        return self._tanks, self.project.nodes(NodeValue.HEAD)[self._tanks] - self._least_last_heads

    def steps(self) -> Iterator[tuple[float, int]]:
        """Solve each moment of the case, yielding its time and the engine's warning.

        Always from a cold start, as plain EPANET will: a warm one would differ within the solver's tolerance.
        """
        if self._moment is None:
            yield from self.project.steps()
            return
        driven, boundaries = self._moment
        driven.restart(boundaries.time)
        self.project.start_hydraulics()
        yield boundaries.time, driven.solve(boundaries)
