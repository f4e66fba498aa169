"""How steeply the head across a pump or a valve changes with its flow."""

import math

import numpy as np

from models.arrays import Floats
from models.elements.laws import LEAST_FLOW
from models.epanet.codes import LinkKind
from models.epanet.layout import link_curve
from models.epanet.project import Project
from models.hydraulics import Solution
from models.network import Network

_SHUT_OFF = 1.33334  # times the design head, for a curve of one point


class Devices:
    def __init__(self, network: Network, project: Project) -> None:
        self._network = network
        curved = np.flatnonzero(np.isin(network.link_kinds, (LinkKind.PUMP, LinkKind.GPV))).tolist()
        self._curves = {link: link_curve(project, link) for link in curved}

    def gradients(self, solution: Solution) -> Floats:
        """d(head loss)/d(flow) of every link. A pipe's is to be replaced; a plain valve loses as the square."""
        network = self._network
        drop, flow = np.abs(solution.head[network.start] - solution.head[network.end]), np.abs(solution.flow)
        gradients: Floats = 2 * drop / np.maximum(flow, LEAST_FLOW)
        for link, (flows, heads) in self._curves.items():
            if solution.status[link] and flow[link] > LEAST_FLOW:
                is_pump = network.link_kinds[link] == LinkKind.PUMP
                speed = solution.setting[link] if is_pump else 1.0
                if speed > 0:  # a stopped pump has no curve
                    gradients[link] = _gradient(flows, heads, flow[link], drop[link], speed, is_pump=is_pump)
        return gradients


def mean_loss_coefficient(coefficients: Floats) -> Floats:
    """Gives, for each column, the throttle's coefficient that passes the mean flow of those in its rows.

    Under one head, the flow goes as the inverse root of the coefficient. The valve's own bore adds one velocity head.
    """
    return np.asarray(np.mean((coefficients + 1.0) ** -0.5, axis=0) ** -2 - 1.0, float).clip(min=0.0)


def _gradient(flows: Floats, heads: Floats, flow: float, head: float, speed: float, *, is_pump: bool) -> float:
    if not len(flows):  # constant power
        return head / flow
    if is_pump and len(flows) == 1:
        flows, heads = np.array([0, 1, 2]) * flows[0], np.array([_SHUT_OFF, 1, 0]) * heads[0]
    if is_pump and len(flows) == 3 and flows[0] == 0:
        power = math.log((heads[0] - heads[2]) / (heads[0] - heads[1])) / math.log(flows[2] / flows[1])
        return float(power * (heads[0] - heads[1]) * speed ** (2 - power) * (flow / flows[1]) ** power / flow)
    if len(flows) == 1:
        return head / flow
    after = min(max(int(np.searchsorted(flows, flow / speed)), 1), len(flows) - 1)
    return float(speed * abs((heads[after] - heads[after - 1]) / (flows[after] - flows[after - 1])))
