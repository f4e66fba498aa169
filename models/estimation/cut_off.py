"""Heads in a part that the model has cut off from every source, from the loggers that stand in it.

Its tank may have run dry, or it may be fed in a way that the file lacks. Either way, the engine's heads mean nothing.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.graph import PipeGraph
from models.network import Network

_AT_LOGGER = 0.5  # m of deviation
_GRADIENT = 0.005  # m more for each metre of pipe from the logger: a heavily loaded main's
_DRY = 1.0  # m of pressure, below which a logger may stand above the water and so say little of its level
_BELOW_DRY = 0.5  # of the pressure at a node that is lower than such a logger


class Heads(NamedTuple):
    """By node, and NaN where there is no logger to tell."""

    head: Floats
    deviation: Floats


def heads_by_loggers(network: Network, is_joined: Mask, loggers: Indexes, logged_heads: Floats) -> Heads:
    """Each node takes the head of the logger that is nearest along the links that are `is_joined`."""
    size = len(network.node_ids)
    head, deviation = np.full((2, size), np.nan)
    if not loggers.size:
        return Heads(head, deviation)
    nearest, distance = PipeGraph(network, is_joined).nearest(loggers)
    reached = np.flatnonzero(nearest >= 0)
    head[loggers] = logged_heads
    head[reached] = head[nearest[reached]]
    pressure = network.pressure(head)
    is_logger_dry = pressure[nearest[reached]] < _DRY
    unknown_depth = np.where(is_logger_dry, _BELOW_DRY * pressure[reached].clip(min=0.0), 0.0)
    deviation[reached] = _AT_LOGGER + _GRADIENT * distance[reached] + unknown_depth
    return Heads(head, deviation)
