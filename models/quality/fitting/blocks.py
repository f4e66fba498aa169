"""Blocks: parts of the network that share a decay rate, and which of them exchange water."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Indexes, Mask
from models.graph import PipeGraph
from models.network import Network
from models.quality.graph import NO_LINK, FlowGraph

_REST = "(rest)"
_MOST_TAGS = 300  # more different tags than this are asset numbers, not blocks
_MOST_DRAWN = 16  # each costs a run of the transport at every stage of the fit


@dataclass(frozen=True)
class BlockLabels:
    """A block's name for each node and link, or an empty text."""

    nodes: Sequence[str]
    links: Sequence[str]

    @classmethod
    def given(cls, network: Network, nodes: Mapping[int, str], links: Mapping[int, str]) -> "BlockLabels":
        node_count, link_count = len(network.node_ids), len(network.link_ids)
        return cls([nodes.get(i, "") for i in range(node_count)], [links.get(i, "") for i in range(link_count)])

    @classmethod
    def tagged(cls, network: Network) -> "BlockLabels | None":
        """From the file's tags, if they divide it. Where pipes are tagged, the nodes' tags mean something else."""
        pipe_tags = {tag for tag, is_pipe in zip(network.link_tags, network.is_pipe, strict=True) if is_pipe}
        if 1 < len(pipe_tags) <= _MOST_TAGS:
            return cls([tag if tag in pipe_tags else "" for tag in network.node_tags], network.link_tags)
        junction_tags = {tag for tag, kept in zip(network.node_tags, network.is_junction, strict=True) if kept}
        if 1 < len(junction_tags) <= _MOST_TAGS:
            return cls(network.node_tags, [""] * len(network.link_ids))
        return None

    @classmethod
    def around(cls, network: Network, graph: FlowGraph, monitors: Sequence[int]) -> "BlockLabels":
        """For a network with no blocks of its own: each node goes with the monitor nearest along flowing pipes."""
        centres = np.array(monitors)[:: math.ceil(len(monitors) / _MOST_DRAWN)]
        is_flowing = np.isin(np.arange(len(network.link_ids)), graph.link)
        nearest = PipeGraph(network, is_flowing).nearest(centres).centre
        return cls([f"near {network.node_ids[i]}" if i >= 0 else "" for i in nearest], [""] * len(network.link_ids))


@dataclass(frozen=True)
class Blocks:
    names: list[str]
    of_link: Indexes
    of_node: Indexes
    adjacent: Mask  # a row and a column per block. Blocks of one supply system are those that pass water on.

    @classmethod
    def of(cls, network: Network, graph: FlowGraph, labels: BlockLabels) -> "Blocks":
        nodes = list(labels.nodes)
        links = _named_by_ends(network, labels.links, nodes)
        links = [name or (_REST if is_pipe else "") for name, is_pipe in zip(links, network.is_pipe, strict=True)]
        real = np.flatnonzero(graph.link != NO_LINK)
        # A node with no label goes with the pipe that brings most of its water, or else with any that touches it.
        by_share = real[np.argsort(-graph.share[real])]
        touched = np.r_[graph.downstream[by_share], network.start, network.end]
        touching = np.r_[graph.link[by_share], np.tile(np.arange(len(links)), 2)]
        for node, link in zip(touched.tolist(), touching.tolist(), strict=True):
            nodes[node] = nodes[node] or links[link]
        links = _named_by_ends(network, links, nodes)
        fallback = next((name for name in links if name), _REST)  # for what holds no water, such as a pump's inlet
        names, numbers = np.unique([name or fallback for name in (*links, *nodes)], return_inverse=True)
        of_link, of_node = numbers[: len(links)], numbers[len(links) :]
        adjacent = np.zeros((len(names), len(names)), bool)
        for end in (graph.upstream, graph.downstream):
            adjacent[of_link[graph.link[real]], of_node[end[real]]] = True
        adjacent[of_node[graph.upstream], of_node[graph.downstream]] |= graph.link == NO_LINK
        np.fill_diagonal(adjacent, False)
        return cls(names=names.tolist(), of_link=of_link, of_node=of_node, adjacent=adjacent | adjacent.T)


def _named_by_ends(network: Network, links: Sequence[str], nodes: Sequence[str]) -> list[str]:
    """A link with no name takes that of its second node, or else of its first."""
    ends = zip(links, network.start.tolist(), network.end.tolist(), strict=True)
    return [own or nodes[end] or nodes[start] for own, start, end in ends]
