"""Neighbouring utilities: a network for each, one for all, and for every group between."""

from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Indexes
from models.design.demand_summary import unreached
from models.design.method import SizingMethod
from models.design.problem import SizingProblem
from models.design.sharing import Coalition, coalitions
from models.design.sizing import SizedNetwork, size
from models.design.time_budget import TimeBudget
from models.errors import InputError, name_some
from models.export import within


@dataclass(frozen=True, eq=False)
class JointProblem:
    problem: SizingProblem
    names: tuple[str, ...]
    owner: Indexes  # by node

    def size_every_group(self, budget: TimeBudget, seed: int, method: SizingMethod) -> dict[Coalition, SizedNetwork]:
        """Each group has a share of the time in step with its number of pipes."""
        problems = {group: self._problem_of(group) for group in coalitions(len(self.names))}
        sized: dict[Coalition, SizedNetwork] = {}
        waiting = sum(len(problem.pipes) for problem in problems.values())
        for group, problem in problems.items():
            hint = _side_by_side(problem, [sized[member,] for member in group]) if len(group) > 1 else None
            share = len(problem.pipes) / (waiting or 1)
            try:
                sized[group] = size(problem, budget.part(share), seed, method, hint)
            except InputError as error:
                raise error.located(place=f"the network of {self._name(group)}") from None
            waiting -= len(problem.pipes)
        return sized

    def _name(self, group: Coalition) -> str:
        return " and ".join(self.names[member] for member in group)

    def _problem_of(self, group: Coalition) -> SizingProblem:
        """The group's own nodes, and the links between them."""
        problem, kept = self.problem, np.isin(self.owner, group)
        if kept.all():
            return problem
        if dry := unreached(problem.network, kept):
            raise InputError(
                f"{self._name(group)} cannot be designed as a separate network: no source of its own reaches "
                f"{name_some(dry)}",
                cure="Add to the network file the source and mains that it would have to build without its neighbours.",
            )
        network = within(problem.network, kept)
        nodes = np.array([problem.network.node(name) for name in network.node_ids])
        inside = (kept[problem.network.start] & kept[problem.network.end])[problem.pipes]
        pipes = np.array([network.link(problem.network.link_ids[pipe]) for pipe in problem.pipes[inside]], np.intp)
        cases = tuple(
            replace(
                case,
                least_pressure=case.least_pressure[nodes],
                extra_demand={i: case.extra_demand[node] for i, node in enumerate(nodes) if node in case.extra_demand},
            )
            for case in problem.cases
        )
        return SizingProblem(
            network=network,
            prices=problem.prices,
            cases=cases,
            pipes=pipes,
            optional=problem.optional[inside],
            waivable=problem.waivable[nodes],
        )


def _side_by_side(problem: SizingProblem, members: list[SizedNetwork]) -> Floats:
    """The members' own designs with no pipe between them: a group need never pay more than for these."""
    diameters = {
        member.problem.network.link_ids[pipe]: diameter
        for member in members
        for pipe, diameter in zip(member.problem.pipes, member.design, strict=True)
    }
    widest = max(diameters.values(), default=0.0)
    ids = [problem.network.link_ids[pipe] for pipe in problem.pipes]
    otherwise = np.where(problem.optional, 0.0, widest)
    return np.array([diameters.get(name, default) for name, default in zip(ids, otherwise, strict=True)])
