"""The unknowns of a calibration: their groups, what is believed of them beforehand, and their physical bounds.

A parameter is the logarithm of a factor on its members' values in the file, or for a reservoir's head a change in m.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Floats, Indexes, Mask
from models.epanet.codes import Formula, NodeKind
from models.errors import InputError
from models.export import with_values
from models.network import Network
from models.uncertainty.choices import Grouping, Unknown


class _Range(NamedTuple):
    deviation: float  # beforehand, of the parameter
    low: float
    high: float


# The deviation is of the logarithm, and the bounds are of the value itself.
_ROUGHNESS = {
    Formula.HAZEN_WILLIAMS: _Range(deviation=0.3, low=20.0, high=190.0),
    Formula.MANNING: _Range(deviation=0.3, low=0.005, high=0.05),
    Formula.DARCY_WEISBACH: _Range(deviation=1.5, low=1e-7, high=0.03),  # m
}
# The bounds are of the parameter.
_OTHERS = {
    Unknown.DIAMETER: _Range(deviation=0.2, low=np.log(0.3), high=np.log(2.0)),
    Unknown.DEMAND: _Range(deviation=0.3, low=np.log(0.05), high=np.log(10.0)),
    Unknown.HEAD: _Range(deviation=3.0, low=-50.0, high=50.0),  # m
}
_MATERIAL_GAP = 0.75  # deviations beforehand between roughnesses in the file that mark another material: 25% of C
_SMOOTHEST = 1e-12  # in place of a roughness of 0, which has no logarithm
_SOFTNESS = 0.1  # of the deviation; this near a bound, a parameter begins to slow down
_UNTAGGED = "untagged"


@dataclass(frozen=True)
class GroupTable:
    """A user's own groups, by link and by node index. Whatever it leaves out stays as the file has it."""

    links: Mapping[int, str] = field(default_factory=dict)
    nodes: Mapping[int, str] = field(default_factory=dict)


class Parameter(NamedTuple):
    unknown: Unknown
    name: str
    members: Indexes


class Values(NamedTuple):
    roughness: Floats  # by link
    diameter: Floats
    head_change: Floats  # by node
    demand_factor: Floats


class Parameters:
    def __init__(self, network: Network, unknowns: Iterable[Unknown], grouping: Grouping | GroupTable) -> None:
        self.network = network
        self.unknowns = tuple(dict.fromkeys(unknowns))
        self.items = [parameter for unknown in self.unknowns for parameter in _parameters(network, unknown, grouping)]
        ranges = np.reshape([_range(network, item) for item in self.items], (-1, 3))
        self.deviation: Floats = ranges[:, 0]
        self._low, self._high = ranges[:, 1], ranges[:, 2]
        sizes = dict.fromkeys(Unknown, len(network.node_ids))
        sizes |= dict.fromkeys((Unknown.ROUGHNESS, Unknown.DIAMETER), len(network.link_ids))
        self.membership = {unknown: _membership(self.items, unknown, size) for unknown, size in sizes.items()}
        self.members_of = {unknown: csr_array(matrix.T) for unknown, matrix in self.membership.items()}
        self._roughness_bounds = _roughness_bounds(network)

    @classmethod
    def none(cls, network: Network) -> "Parameters":
        return cls(network, (), Grouping.ALL)

    def __len__(self) -> int:
        return len(self.items)

    def bounded(self, free: Floats) -> tuple[Floats, Floats]:
        """The parameters for any numbers, and their slopes: unchanged inside the bounds, and levelling off at them."""
        soft = _SOFTNESS * self.deviation
        inside = np.clip(free, self._low + soft, self._high - soft)
        slope = np.exp(-np.abs(free - inside) / soft)
        return inside + np.sign(free - inside) * soft * (1 - slope), slope

    def values(self, free: Floats) -> Values:
        """A pipe stops at its own bound of roughness, and the rest of its group goes on."""
        bounded, network = self.bounded(free)[0], self.network
        change = {unknown: members @ bounded for unknown, members in self.members_of.items()}
        roughness = network.roughness * np.exp(change[Unknown.ROUGHNESS])
        return Values(
            roughness=np.where(change[Unknown.ROUGHNESS], np.clip(roughness, *self._roughness_bounds), roughness),
            diameter=network.diameter * np.exp(change[Unknown.DIAMETER]),
            head_change=change[Unknown.HEAD],
            demand_factor=np.exp(change[Unknown.DEMAND]),
        )

    def is_inside_bounds(self, roughness: Floats) -> Mask:
        lowest, highest = self._roughness_bounds
        return (roughness > lowest) & (roughness < highest)

    def shown(self, free: Floats) -> Floats:
        """As a user would state each: its members' mean roughness, diameter or head, or a factor on demand."""
        values = self.values(free)
        by_member = {
            Unknown.ROUGHNESS: values.roughness,
            Unknown.DIAMETER: values.diameter,
            Unknown.HEAD: self.network.elevation + values.head_change,
            Unknown.DEMAND: values.demand_factor,
        }
        sums = sum(self.membership[unknown] @ each for unknown, each in by_member.items())
        return np.asarray(sums / np.array([len(item.members) for item in self.items]), float)

    def less_group_means(
        self, values: Floats, among: Sequence[Unknown] = (Unknown.ROUGHNESS, Unknown.DIAMETER)
    ) -> Floats:
        """The part of each column, by link or by junction, that no parameter of those kinds could stand for."""
        if (unknown := next((each for each in among if each in self.unknowns), None)) is None:
            return values
        membership = self.membership[unknown][:, : len(values)]
        means = (membership @ values) / np.maximum(membership.sum(axis=1), 1)[:, None]
        return np.asarray(values - membership.T @ means, float)

    def applied(self, free: Floats) -> Network:
        """The user's own file with these values, read back."""
        values, network = self.values(free), self.network

        def changed(unknown: Unknown, by_index: Floats) -> dict[int, float]:
            return {int(index): float(f"{by_index[index]:.8g}") for index in self.membership[unknown].indices}

        return with_values(
            network,
            roughness=changed(Unknown.ROUGHNESS, values.roughness),
            diameters=changed(Unknown.DIAMETER, values.diameter),
            heads=changed(Unknown.HEAD, network.elevation + values.head_change),
            demand_factors=changed(Unknown.DEMAND, values.demand_factor),
        )


def _parameters(network: Network, unknown: Unknown, grouping: Grouping | GroupTable) -> list[Parameter]:
    if unknown is Unknown.HEAD:
        names = {
            node: network.node_ids[node] for node in np.flatnonzero(network.node_kinds == NodeKind.RESERVOIR).tolist()
        }
    else:
        names = (_junction_groups if unknown is Unknown.DEMAND else _pipe_groups)(network, grouping)
    if not names:
        what = {Unknown.HEAD: "reservoir", Unknown.DEMAND: "junction"}.get(unknown, "pipe")
        raise InputError(
            f"there is no {what} whose {unknown} could be fitted",
            cure="Fit another kind of parameter, or choose a grouping that includes some.",
        )
    members: dict[str, list[int]] = {}
    for index, name in names.items():
        members.setdefault(name, []).append(index)
    return [Parameter(unknown, name, np.array(indexes, np.intp)) for name, indexes in members.items()]


def _pipe_groups(network: Network, grouping: Grouping | GroupTable) -> dict[int, str]:
    pipes = np.flatnonzero(network.is_pipe).tolist()
    if isinstance(grouping, GroupTable):
        return {pipe: grouping.links[pipe] for pipe in pipes if pipe in grouping.links}
    if grouping is Grouping.DIAMETER:
        return _by_diameter_and_material(network)
    if grouping is Grouping.TAG and not any(network.link_tags[pipe] for pipe in pipes):
        raise InputError("no pipe has a tag", cure="Add a [TAGS] section to the file, or group by diameter.")
    names = {Grouping.PIPE: network.link_ids, Grouping.TAG: network.link_tags}.get(grouping)
    return {pipe: (names[pipe] or _UNTAGGED) if names else "all" for pipe in pipes}


def by_diameter(network: Network) -> dict[int, str]:
    """Each pipe's diameter as a name, from the narrowest up."""
    pipes = sorted(np.flatnonzero(network.is_pipe).tolist(), key=network.diameter.item)
    return {pipe: f"{network.diameter[pipe] * 1000:.0f} mm" for pipe in pipes}


def _by_diameter_and_material(network: Network) -> dict[int, str]:
    """Iron and plastic of one diameter age differently. A gap in the file's roughness is what shows them."""
    of_size: dict[str, list[int]] = {}
    for pipe, size in by_diameter(network).items():
        of_size.setdefault(size, []).append(pipe)
    least_gap = _MATERIAL_GAP * _ROUGHNESS[network.formula].deviation
    names: dict[int, str] = {}
    for size, pipes in of_size.items():
        distinct = np.unique(network.roughness[pipes])
        gaps = np.diff(np.log(np.maximum(distinct, _SMOOTHEST)))
        materials = np.split(distinct, np.flatnonzero(gaps > least_gap) + 1)
        for material in materials:
            name = size if len(materials) == 1 else f"{size}, {_roughness_name(network.formula, material)}"
            names |= {pipe: name for pipe in pipes if material[0] <= network.roughness[pipe] <= material[-1]}
    return names


def _roughness_name(formula: Formula, ascending: Floats) -> str:
    is_height = formula is Formula.DARCY_WEISBACH
    ends = dict.fromkeys(f"{value * (1000 if is_height else 1):.3g}" for value in ascending[[0, -1]])
    values = " to ".join(ends)
    return {Formula.HAZEN_WILLIAMS: f"C {values}", Formula.MANNING: f"n {values}"}.get(formula, f"ε {values} mm")


def _junction_groups(network: Network, grouping: Grouping | GroupTable) -> dict[int, str]:
    """A junction has no diameter, so that grouping leaves demand to the junctions' tags."""
    junctions = np.flatnonzero(network.is_junction).tolist()
    if isinstance(grouping, GroupTable):
        return {node: grouping.nodes[node] for node in junctions if node in grouping.nodes}
    if grouping is Grouping.PIPE:
        return {node: network.node_ids[node] for node in junctions}
    by_tag = grouping is not Grouping.ALL and any(network.node_tags[node] for node in junctions)
    return {node: (network.node_tags[node] or _UNTAGGED) if by_tag else "all" for node in junctions}


def _roughness_bounds(network: Network) -> tuple[Floats, Floats]:
    """By link. The file's own value is always allowed, with some room on either side."""
    deviation, low, high = _ROUGHNESS[network.formula]
    own, room = np.maximum(network.roughness, _SMOOTHEST), np.exp(2 * _SOFTNESS * deviation)
    return np.minimum(low, own / room), np.maximum(high, own * room)


def _range(network: Network, parameter: Parameter) -> _Range:
    """A group's roughness may move until the last of its pipes is at its bound."""
    if parameter.unknown is not Unknown.ROUGHNESS:
        return _OTHERS[parameter.unknown]
    deviation, low, high = _ROUGHNESS[network.formula]
    own, room = np.maximum(network.roughness[parameter.members], _SMOOTHEST), 2 * _SOFTNESS * deviation
    return _Range(deviation, low=min(np.log(low / own.max()), -room), high=max(np.log(high / own.min()), room))


def _membership(items: Sequence[Parameter], unknown: Unknown, size: int) -> csr_array:
    """A row for each parameter, with 1 at each member of those of this kind."""
    members = [item.members if item.unknown is unknown else item.members[:0] for item in items]
    starts = np.cumsum([0, *map(len, members)])
    columns = np.concatenate([np.zeros(0, np.intp), *members])
    return csr_array((np.ones(starts[-1]), columns, starts), (len(items), size))
