"""How well a design meets every limit, by EPANET, over every moment of every load case."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from models.arrays import Floats, Indexes
from models.design.loading import LoadedNetwork
from models.design.problem import SizingProblem
from models.driven.file_run import RunState
from models.epanet.codes import LinkValue, NodeValue
from models.epanet.project import EngineError
from models.epanet.verified_solver import SolverWarning
from models.hydraulics import Solution

CLEARANCE = 0.001  # m kept in hand, so that neither rounding nor another build of EPANET finds a node short
VELOCITY_WEIGHT = 10.0  # m of margin in a whole velocity limit, to put both kinds of limit on one scale
_NOT_CONVERGED = (SolverWarning.UNBALANCED, SolverWarning.UNSTABLE)
_MOMENTS_BETWEEN_CLEANINGS = 64  # solutions kept, before those that are no longer any limit's worst are dropped


@dataclass(frozen=True, eq=False)
class CaseMargins:
    """One load case. Its limits are each node's pressure (a tank's last level), then each sized pipe's velocity."""

    margins: Floats  # m to spare at each limit's worst moment; infinite where there is no limit
    worst_step: Indexes
    solutions: dict[int, Solution]  # by step: those that are the worst for some limit
    peak_flow: Floats  # of each sized pipe
    converged: bool


@dataclass(frozen=True, eq=False)
class Evaluation:
    design: Floats
    cost: float
    case_margins: tuple[CaseMargins, ...]  # none if the engine could not solve it
    is_reliable: bool

    @cached_property
    def shortfall(self) -> float:
        """The sum of what every limit is missed by, in metres."""
        if not self.is_reliable:
            return np.inf
        return -sum(float(np.minimum(result.margins, 0).sum()) for result in self.case_margins)

    @property
    def feasible(self) -> bool:
        return self.shortfall == 0

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        return self.shortfall, self.cost


@dataclass(frozen=True)
class SearchResult:
    best: Evaluation
    converged: bool  # false if the search was cut short


class Evaluator:
    """Keeps an EPANET project open for each load case. Use as a context manager."""

    def __init__(self, problem: SizingProblem) -> None:
        self.problem = problem
        self.loads = [LoadedNetwork(problem, case) for case in problem.cases]
        self.least_heads = [problem.network.elevation + case.least_pressure + CLEARANCE for case in problem.cases]
        self.needs_convergence = True
        self.count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for load in self.loads:
            load.project.close()

    def evaluate(self, design: Floats) -> Evaluation:
        self.count += 1
        cost, run_ups = self.problem.cost(design), dict[float, RunState]()
        loads = zip(self.loads, self.least_heads, strict=True)
        try:
            results = tuple(self._run(load, least_head, design, run_ups) for load, least_head in loads)
        except EngineError:
            return Evaluation(design=design, cost=cost, case_margins=(), is_reliable=False)
        converged = all(result.converged for result in results)
        solved = not any(np.isnan(result.margins).any() for result in results)
        is_reliable = solved and (converged or not self.needs_convergence)
        return Evaluation(design=design, cost=cost, case_margins=results, is_reliable=is_reliable)

    def _run(
        self, load: LoadedNetwork, least_head: Floats, design: Floats, run_ups: dict[float, RunState]
    ) -> CaseMargins:
        project, pipes, nodes = load.project, self.problem.pipes, len(least_head)
        load.build(design)
        now, worst = np.full((2, nodes + len(pipes)), np.inf)
        worst_step, peak_flow = np.zeros(len(worst), np.intp), np.zeros(len(pipes))
        solutions: dict[int, Solution] = {}
        converged = True
        for step, (_, warning) in enumerate(load.steps(run_ups)):
            converged &= warning not in _NOT_CONVERGED
            flow = np.abs(project.links(LinkValue.FLOW)[pipes])
            np.maximum(peak_flow, flow, out=peak_flow)
            now[:nodes] = project.nodes(NodeValue.HEAD) - least_head
            if np.isfinite(load.case.max_velocity):
                now[nodes:] = velocity_margin(flow, design, load.case.max_velocity)
            lower = ~(now >= worst)  # which takes in a margin that is not a number
            if lower.any() or not step:
                worst[lower], worst_step[lower] = now[lower], step
                solutions[step] = Solution.of(project, warning)
                if len(solutions) % _MOMENTS_BETWEEN_CLEANINGS == 0:
                    solutions = {kept: solutions[kept] for kept in np.unique(worst_step).tolist()}
        if np.isfinite(load.case.max_drawdown):
            tanks, margins = load.tank_margins()
            worst[tanks] = margins - CLEARANCE
        return CaseMargins(
            margins=worst, worst_step=worst_step, solutions=solutions, peak_flow=peak_flow, converged=converged
        )


def area(diameters: Floats) -> Floats:
    """Infinite for a pipe that is not built, so that its velocity is 0."""
    return np.where(diameters > 0, np.pi / 4 * diameters**2, np.inf)


def velocity_margin(flow: Floats, diameters: Floats, limit: float) -> Floats:
    return VELOCITY_WEIGHT * (1 - np.abs(flow) / area(diameters) / limit) - CLEARANCE
