"""A request carried out: built, sized, verified and summed up. The command and the background job share this."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from models.arrays import Indexes
from models.design.demand_summary import PLACEHOLDER
from models.design.evaluation import area
from models.design.joint import JointProblem
from models.design.method import SizingMethod
from models.design.sharing import Coalition
from models.design.sizing import SizedNetwork, size
from models.design.time_budget import TimeBudget
from models.errors import name_some
from models.network import Network
from service.design.comparison import compare, node_pressure
from service.design.problem_builder import BuiltProblem, build_problem
from service.design.request import DesignRequest
from service.design.summary import CATALOG, CaseResult, DesignSummary, JointResult, SizedPipe


@dataclass(frozen=True, eq=False)
class DesignRun:
    summary: DesignSummary
    sized: SizedNetwork
    stand_alone: dict[str, SizedNetwork]  # by utility
    owner: Indexes | None


def run_design(
    network: Network, request: DesignRequest, progress: Callable[[float], None] = lambda share: None
) -> DesignRun:
    started, budget = time.monotonic(), TimeBudget(request.time_limit, progress)
    built = build_problem(network, request)
    method, names = request.method or SizingMethod.SLSQP, tuple(request.utilities)
    groups: dict[Coalition, SizedNetwork]
    if built.owner is None:
        groups, joint = {(): size(built.problem, budget, request.seed, method)}, None
    else:
        groups = JointProblem(built.problem, names, built.owner).size_every_group(budget, request.seed, method)
        joint = compare(groups, request.utilities, built.owner)
    sized = groups[max(groups, key=len)]
    stand_alone = {name: groups[i,] for i, name in enumerate(names)}
    summary = DesignSummary(
        cost=sized.cost,
        currency=request.currency or None,
        method=method if request.cost_law else CATALOG,
        seed=request.seed,
        converged=all(group.converged for group in groups.values()),
        designs_tried=sum(group.designs_tried for group in groups.values()),
        seconds=round(time.monotonic() - started, 2),
        cases=list(_cases(sized)),
        pipes=list(_pipes(sized, built)),
        joint=joint,
        warnings=[*_warnings(sized, built), *_joint_warnings(joint, stand_alone)],
    )
    return DesignRun(summary=summary, sized=sized, stand_alone=stand_alone, owner=built.owner)


def _pipes(sized: SizedNetwork, built: BuiltProblem) -> Iterator[SizedPipe]:
    problem = sized.problem
    for pipe, diameter, cost in zip(problem.pipes, sized.design, problem.pipe_costs(sized.design), strict=True):
        name = problem.network.link_ids[pipe]
        yield SizedPipe(
            id=name,
            diameter_m=round(diameter, 9),
            length_m=round(problem.network.length[pipe], 6),
            cost=cost,
            parallel_to=built.parallels.get(name),
        )


def _cases(sized: SizedNetwork) -> Iterator[CaseResult]:
    evaluation, everywhere = sized.verified.evaluation, np.ones_like(sized.waived)
    for place, (case, result) in enumerate(zip(sized.problem.cases, evaluation.case_margins, strict=True)):
        yield CaseResult(
            name=case.name,
            time_h=None if case.time is None else case.time / 3600,
            lowest=node_pressure(sized, place, everywhere),
            tightest=node_pressure(sized, place, everywhere, by_margin=True),
            max_velocity_m_s=max((result.peak_flow / area(evaluation.design)).tolist(), default=None),
        )


def _warnings(sized: SizedNetwork, built: BuiltProblem) -> Iterator[str]:
    network = sized.problem.network
    if sized.waived.any():
        names = name_some(network.node_ids[node] for node in np.flatnonzero(sized.waived))
        yield f"These junctions have no demand and cannot reach the minimum pressure, so it is waived there: {names}."
    drawn = [pipe for pipe in sized.problem.pipes if network.link_ids[pipe] not in built.parallels]
    is_placeholder = network.diameter[drawn] < PLACEHOLDER
    if is_placeholder.any() and not is_placeholder.all():
        yield (
            f"Only {is_placeholder.sum()} of the {len(is_placeholder)} sized pipes had a placeholder diameter. "
            "If the others exist already, list them as fixed in a problem file."
        )
    yield from sized.verified.warnings


def _joint_warnings(joint: JointResult | None, stand_alone: dict[str, SizedNetwork]) -> Iterator[str]:
    for name, sized in stand_alone.items():
        yield from (f"{name} alone: {warning}" for warning in sized.verified.warnings)
    for split in joint.splits if joint else ():
        for group in split.better_off_alone:
            yield f"Under the rule of {split.rule.label}, {' with '.join(group)} would be better off alone."
