"""Who asks for water, and when the most is asked."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Mask
from models.epanet.codes import LinkValue, NodeValue
from models.hydraulics import continue_when_unbalanced
from models.network import Network

PLACEHOLDER = 0.005  # m: a smaller diameter in a file is not meant as a pipe
_SOLVABLE = 1.0  # m


@dataclass(frozen=True)
class DemandSurvey:
    customers: Mask  # nodes that draw water at some time
    peak_time: float  # s from the start


def survey_demand(network: Network) -> DemandSurvey:
    customers, totals = np.zeros(len(network.node_ids), bool), {}
    with network.open() as project:
        continue_when_unbalanced(project)
        project.set_links(LinkValue.DIAMETER, np.where(network.diameter < PLACEHOLDER, _SOLVABLE, network.diameter))
        for now, _ in project.steps():
            asked = project.nodes(NodeValue.FULL_DEMAND).clip(min=0) * network.is_junction
            customers |= (asked > 0) | (project.nodes(NodeValue.EMITTER) > 0)
            totals[now] = asked.sum()
    return DemandSurvey(customers, float(max(totals, key=totals.__getitem__)))
