"""A pipe network as arrays in SI units, in the engine's order: junctions first, then reservoirs and tanks."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.epanet import layout
from models.epanet.codes import Formula, LinkKind, LinkValue, NodeKind, NodeValue
from models.epanet.inp import EngineText, normalise
from models.epanet.opening import check_supplied, open_checked
from models.epanet.project import Project
from models.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Network:
    text: str  # as the user wrote it
    source: EngineText
    formula: Formula
    node_ids: tuple[str, ...]
    node_kinds: Indexes
    node_tags: tuple[str, ...]
    elevation: Floats  # a reservoir's is its head
    coordinates: Floats  # a row of x and y per node, NaN where the file has none
    link_ids: tuple[str, ...]
    link_kinds: Indexes
    link_tags: tuple[str, ...]
    start: Indexes
    end: Indexes
    length: Floats
    diameter: Floats
    roughness: Floats
    minor_loss: Floats

    @classmethod
    def parse(cls, text: str) -> "Network":
        source = normalise(text)
        with open_checked(text, source) as project:
            network = _read(project, text, source)
            check_supplied(project, text, network.node_ids, ~network.is_junction, (network.start, network.end))
        return network

    def open(self) -> Project:
        """A fresh engine project of this network, with the same indexes."""
        return Project(self.source.text, self.source.true_ids)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was passed over in the file, and what another version of EPANET would read otherwise."""
        return self.source.warnings

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.source.text.encode()).hexdigest()[:16]

    @cached_property
    def is_junction(self) -> Mask:
        return np.equal(self.node_kinds, NodeKind.JUNCTION)

    @cached_property
    def is_pipe(self) -> Mask:
        return self.link_kinds <= LinkKind.PIPE

    @cached_property
    def link_junctions(self) -> Indexes:
        """Two rows hold each link's ends, with its junction in place of a tank or a reservoir."""
        ends = np.array([self.start, self.end])
        return np.where(self.is_junction[ends], ends, ends[::-1])

    @cached_property
    def node_indexes(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_indexes(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.link_ids)}

    def pressure(self, head: Floats) -> Floats:
        """For heads by node, or rows of them. A tank's is its level, and a reservoir's 0 whatever its pattern."""
        return np.where(self.node_kinds == NodeKind.RESERVOIR, 0.0, head - self.elevation)

    def node(self, name: str) -> int:
        return _find("node", name, self.node_indexes)

    def link(self, name: str) -> int:
        return _find("link", name, self.link_indexes)


def _find(kind: str, name: str, indexes: dict[str, int]) -> int:
    if name not in indexes:
        cure = suggest(name, indexes, f"Use a {kind} id from the network file.")
        raise InputError(f'the network has no {kind} "{name}"', cure=cure)
    return indexes[name]


def _read(project: Project, text: str, source: EngineText) -> Network:
    start, end = project.link_ends
    return Network(
        text=text,
        source=source,
        formula=project.formula,
        node_ids=tuple(map(source.true_id, layout.node_ids(project))),
        node_kinds=layout.node_kinds(project),
        node_tags=tuple(map(source.true_id, layout.node_tags(project))),
        elevation=project.nodes(NodeValue.ELEVATION),
        coordinates=layout.coordinates(project),
        link_ids=tuple(map(source.true_id, layout.link_ids(project))),
        link_kinds=project.link_kinds,
        link_tags=tuple(map(source.true_id, layout.link_tags(project))),
        start=start,
        end=end,
        length=project.links(LinkValue.LENGTH),
        diameter=project.links(LinkValue.DIAMETER),
        roughness=project.links(LinkValue.ROUGHNESS),
        minor_loss=project.links(LinkValue.MINOR_LOSS),
    )
