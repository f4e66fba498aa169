"""How the simulated network differs from its file: other roughness, other decay rates, and leakage."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.epanet.codes import Formula, LinkValue, NodeKind, NodeValue, Option
from models.epanet.project import Project
from models.hydraulics import Solution
from models.network import Network
from models.quality.chemistry import Chemistry

_WEAR = (0.75, 1.05)  # the range of the factor on Hazen-Williams C, drawn for each diameter
_DECAY = (0.25, 0.7)  # per day
_LEAKAGE = 0.15  # of the mean demand
_LEAKAGE_EXPONENT = 1.15  # of pressure
_CAN_OVERFLOW = 26  # the toolkit's EN_CANOVERFLOW


def wear_pipes(network: Network, project: Project, random: np.random.Generator) -> Floats:
    """Returns each link's true roughness."""
    sizes, group = np.unique(np.round(network.diameter, 3), return_inverse=True)
    power = {Formula.HAZEN_WILLIAMS: 1, Formula.MANNING: -1, Formula.DARCY_WEISBACH: -4}[network.formula]
    roughness: Floats = network.roughness * random.uniform(*_WEAR, len(sizes))[group] ** power
    project.set_links(LinkValue.ROUGHNESS, np.where(roughness > 0, roughness, 1e-9))
    return roughness


def add_leakage(network: Network, project: Project, typical: Solution) -> None:
    """Unless the file has its own, a share of each customer's demand becomes leakage, which follows pressure."""
    if _is_injected(network, typical) or project.nodes(NodeValue.EMITTER).any():
        return  # the multiplier would cut an injected supply too
    pressure = np.maximum(typical.head - network.elevation, 20.0)
    project.set_option(Option.EMITTER_EXPONENT, _LEAKAGE_EXPONENT)
    project.set_option(Option.DEMAND_MULTIPLIER, project.option(Option.DEMAND_MULTIPLIER) * (1 - _LEAKAGE))
    for node in np.flatnonzero(network.is_junction & (typical.demand > 0)).tolist():
        project.set_node(node, NodeValue.EMITTER, _LEAKAGE * typical.demand[node] / pressure[node] ** _LEAKAGE_EXPONENT)


def let_tanks_overflow(network: Network, project: Project, typical: Solution) -> None:
    """Where a junction injects water. Nothing stops such a supply, so a full tank would leave it nowhere to go."""
    if _is_injected(network, typical):
        for tank in np.flatnonzero(network.node_kinds == NodeKind.TANK).tolist():
            project.call("setnodevalue", tank + 1, _CAN_OVERFLOW, 1.0)


def _is_injected(network: Network, typical: Solution) -> bool:
    return bool((typical.demand[network.is_junction] < 0).any())


def hidden_chemistry(network: Network, random: np.random.Generator) -> Chemistry:
    """A rate for each tag of the junctions, or else for each quarter of the map."""
    sides = np.nan_to_num(network.coordinates) > np.median(np.nan_to_num(network.coordinates), axis=0)
    labels = np.array(network.node_tags) if any(network.node_tags) else sides @ [1, 2]
    names, block = np.unique(labels, return_inverse=True)
    rates = random.uniform(*_DECAY, len(names))[block] / DAY
    chemistry = replace(Chemistry.of_file(network), sources={}, quality_step=300, tolerance=0.005)
    chemistry = chemistry.dosed_at(np.flatnonzero(network.node_kinds == NodeKind.RESERVOIR).tolist())
    return replace(chemistry, decay=chemistry.decay.first_order(rates[network.end], rates))
