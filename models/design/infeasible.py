"""The error for a problem that no design was found to meet."""

from collections.abc import Iterator

import numpy as np

from models.design.evaluation import CLEARANCE, CaseMargins, SearchResult
from models.design.problem import LoadCase, SizingProblem
from models.errors import InputError, name_some

_MOST_NAMED = 30  # nodes or pipes in one message
_CUT_OFF = 1e4  # m short; the engine gives a node that is cut off a head of minus millions


class Infeasible(InputError):
    """Names what the nearest design fails to serve, worst first."""

    def __init__(self, problem: SizingProblem, found: SearchResult) -> None:
        pairs = zip(problem.cases, found.best.case_margins, strict=False)
        faults = "; ".join(fault for case, result in pairs for fault in _faults(problem, case, result))
        if not faults:
            cure = "Check that open links join every node to a reservoir or tank."
            super().__init__("EPANET cannot solve the network with any of the sizes tried", cure=cure)
            return
        cure = "Offer larger or parallel pipes, raise the source's head, or ease the limits"
        if found.converged:
            super().__init__(f"no design meets the limits: {faults}", cure=f"{cure}.")
        else:
            super().__init__(
                f"no design that meets the limits was found within the time limit: {faults}",
                cure=f"{cure}, or allow more time.",
            )


def _faults(problem: SizingProblem, case: LoadCase, result: CaseMargins) -> Iterator[str]:
    network, count = problem.network, len(problem.network.node_ids)
    missed = [i for i in np.argsort(result.margins, kind="stable").tolist() if result.margins[i] < 0]
    where = f' in case "{case.name}"' if len(problem.cases) > 1 else ""
    gaps = {i: f"{network.node_ids[i]} ({_gap(-result.margins[i])})" for i in missed if i < count}
    if tanks := [gap for i, gap in gaps.items() if not network.is_junction[i]]:
        yield f"these tanks end too low: {name_some(tanks, _MOST_NAMED)}"
    if nodes := [gap for i, gap in gaps.items() if network.is_junction[i]]:
        yield f"{len(nodes)} node{'s' * (len(nodes) > 1)} cannot be served{where}: {name_some(nodes, _MOST_NAMED)}"
    if pipes := [network.link_ids[problem.pipes[i - count]] for i in missed if i >= count]:
        yield f"the velocity stays too high{where} in {name_some(pipes, _MOST_NAMED)}"


def _gap(metres: float) -> str:
    return "no water reaches it" if metres > _CUT_OFF else f"{max(metres - CLEARANCE, CLEARANCE):.3g} m short"
