"""A network under one load case, solved by EPANET for any design."""

from collections.abc import Iterator

import numpy as np

from models.arrays import Floats, Indexes
from models.design.problem import LoadCase, SizingProblem
from models.driven.boundaries import Boundaries, DrivenProject
from models.driven.file_run import RunState
from models.epanet.codes import LinkValue, NodeKind, NodeValue
from models.hydraulics import continue_when_unbalanced


class LoadedNetwork:
    def __init__(self, problem: SizingProblem, case: LoadCase) -> None:
        self.case, self.project = case, problem.network.open()
        continue_when_unbalanced(self.project)
        self._problem = problem
        self._tanks = np.flatnonzero(problem.network.node_kinds == NodeKind.TANK)
        first_heads = problem.network.elevation + self.project.nodes(NodeValue.TANK_LEVEL)
        self._least_last_heads = first_heads[self._tanks] - case.max_drawdown
        self._design = np.full(len(problem.pipes), np.nan)
        self._moment = None if case.time is None else self._prepare_moment(case.time)

    def _prepare_moment(self, time: float) -> tuple[DrivenProject, Boundaries]:
        network, extra_demand = self._problem.network, self.case.extra_demand
        outflows = np.zeros(len(network.node_ids))
        outflows[list(extra_demand)] = list(extra_demand.values())
        boundaries = Boundaries(time, demand_factor=self.case.demand_factor, outflows=outflows)
        return DrivenProject(network, self.project), boundaries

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

    def steps(self, run_ups: dict[float, RunState] | None = None) -> Iterator[tuple[float, int]]:
        """Solve each moment of the case, yielding its time and the engine's warning.

        Always from a cold start, as plain EPANET will: a warm one would differ within the solver's tolerance.
        A case of one moment begins where the design's usual run stands then, with its tanks, controls and rules.
        `run_ups` holds those states by time, for the cases of one design to share.
        """
        if self._moment is None:
            yield from self.project.steps()
            return
        driven, boundaries = self._moment
        if run_ups is not None and boundaries.time in run_ups:
            driven.restart(boundaries.time, run_ups[boundaries.time], cold=True)
        else:
            driven.run_up(boundaries.time, cold=True)
            if run_ups is not None:
                run_ups[boundaries.time] = driven.state()
        yield boundaries.time, driven.solve(boundaries)
