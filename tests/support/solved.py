"""A network's solution by the engine, for comparing one text with another."""

import numpy as np

from models.epanet.codes import NodeValue


def heads(network):
    """A row for each hydraulic step."""
    with network.open() as project:
        return np.array([project.nodes(NodeValue.HEAD) for _ in project.steps()])
