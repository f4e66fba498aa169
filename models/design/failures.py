"""A network at its hour of peak demand: whole, and with each pipe out of service in turn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Indexes
from models.design.demand_summary import summarise_demand
from models.driven.boundaries import Boundaries, DrivenProject
from models.epanet.codes import LinkKind, LinkValue, NodeValue
from models.epanet.pressure_driven import drive_demand_by_pressure
from models.hydraulics import Solution, continue_when_unbalanced
from models.network import Network

_LEAST_FULL_SERVICE = 1.0  # m; the engine needs some range of pressure over which demand falls
_CHOKED = 1e-4  # m of diameter: the engine cannot close a pipe that has a check valve
_NO_LOSS = 1e-4  # of the demand: the solver's tolerance


@dataclass(frozen=True)
class Failure:
    pipe: int | None = None
    unserved: float = 0.0  # m³/s
    share: float = 0.0  # of the demand


@dataclass(frozen=True)
class PeakConditions:
    solution: Solution
    worst_failures: list[Failure]  # for each owner's customers


def at_peak(network: Network, owner: Indexes, full_service: float) -> PeakConditions:
    """In a failure, a customer with less than `full_service` metres gets less water, as through an orifice."""
    time = summarise_demand(network).peak_time
    worst = [Failure()] * (owner.max() + 1)
    with network.open() as project:
        continue_when_unbalanced(project)
        driven = DrivenProject(network, project)
        whole = Solution.of(project, driven.snapshot(Boundaries(time)))
        asked = np.bincount(owner, project.nodes(NodeValue.FULL_DEMAND).clip(min=0) * network.is_junction)
        drive_demand_by_pressure(project, max(full_service, _LEAST_FULL_SERVICE))
        for pipe, delivered in _failures(driven, time, np.flatnonzero(network.is_pipe & (whole.status > 0))):
            for utility, lost in enumerate(asked - np.bincount(owner, delivered)):
                if lost > worst[utility].unserved + _NO_LOSS * asked[utility]:
                    worst[utility] = Failure(pipe=pipe, unserved=lost, share=lost / asked[utility])
    return PeakConditions(whole, worst)


def _failures(driven: DrivenProject, time: float, pipes: Indexes) -> Iterator[tuple[int, Floats]]:
    """Each pipe, with what every node gets without it."""
    network, project = driven.network, driven.project
    for pipe in pipes.tolist():
        if network.link_kinds[pipe] == LinkKind.CHECK_VALVE_PIPE:
            project.set_link(pipe, LinkValue.DIAMETER, _CHOKED)
        driven.snapshot(Boundaries(time, statuses={pipe: False}), cold=True)
        yield pipe, project.nodes(NodeValue.DELIVERED_DEMAND).clip(min=0) * network.is_junction
        project.set_link(pipe, LinkValue.DIAMETER, network.diameter[pipe])
