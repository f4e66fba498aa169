"""A design written into the network's text, which is then read back and solved afresh."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats
from models.design.evaluation import CLEARANCE, Evaluation, Evaluator
from models.design.problem import SizingProblem
from models.epanet.codes import NodeKind, NodeValue
from models.errors import InputError, name_some
from models.export import with_values
from models.hydraulics import simulate
from models.network import Network

_DRAINED = 0.25  # of a tank's range; a smaller fall may be only the day's swing


@dataclass(frozen=True, eq=False)
class VerifiedDesign:
    network: Network  # its text is the file to write
    evaluation: Evaluation  # of that text, for the pipes that are built
    warnings: list[str]


def verify(problem: SizingProblem, design: Floats) -> VerifiedDesign:
    # A pipe that is not built stays in the text, closed, so that every link keeps its index.
    diameters = dict(zip(problem.pipes.tolist(), design.tolist(), strict=True))
    is_open = {pipe: diameters[pipe] > 0 for pipe in problem.pipes[problem.optional].tolist()}
    network = with_values(problem.network, diameters=diameters, is_open=is_open)
    built = problem.pipes[design > 0]
    written = replace(problem, network=network, pipes=built, optional=np.zeros(len(built), bool))
    with Evaluator(written) as evaluator:
        evaluation = evaluator.evaluate(network.diameter[built])
    if not evaluation.case_margins or not all(result.margins.min() >= -CLEARANCE for result in evaluation.case_margins):
        cure = "Lower Accuracy under [OPTIONS] in the network file, or try another seed."
        raise InputError("the design misses its limits when EPANET solves the written network file", cure=cure)
    warnings = list(_warnings(network, problem.cases[0].max_drawdown))
    return VerifiedDesign(network=network, evaluation=evaluation, warnings=warnings)


def _warnings(network: Network, max_drawdown: float) -> Iterator[str]:
    tanks = np.flatnonzero(network.node_kinds == NodeKind.TANK)
    with network.open() as project:
        first, low, high = (
            project.nodes(level)[tanks]
            for level in (NodeValue.TANK_LEVEL, NodeValue.MINIMUM_LEVEL, NodeValue.MAXIMUM_LEVEL)
        )
        yield from simulate(network, project).warnings
        last = (project.nodes(NodeValue.HEAD) - network.elevation)[tanks]
    drained = tanks[first - last > _DRAINED * (high - low) + CLEARANCE]
    if drained.size and np.isinf(max_drawdown):
        names = name_some(network.node_ids[tank] for tank in drained)
        yield (
            f"These tanks end the run much lower than they began: {names}. The design may depend on draining them. "
            "To prevent that, set max_tank_drawdown in a problem file."
        )
