"""The network as SVG. It places the links and the symbols, and each report draws its own layers with it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.epanet.codes import LinkKind, NodeKind
from models.epanet.vertices import link_vertices
from models.graph import PipeGraph
from models.network import Network
from service.report.markup import Content, Markup, tag

STYLE = Path(__file__).with_name("map.css")  # a page that has a map includes it

_SIZE = 2000  # of the longer side, in the drawing's own whole numbers
_TALLEST = 34  # em
_LEAST_SIDE = 0.2  # of the longer, so that a straight main still has room for its symbols
_USUAL_DIAMETER = 0.15  # m, drawn 1 px wide
_WIDTHS = (0.6, 4.0)  # px
_MOST_DEVICES = 40  # of one kind; more would hide the pipes
_BOW = 40  # in the drawing's numbers, between straight links that join the same two nodes
_LANDMARKS = 30  # nodes that distances are measured to, for a file without coordinates
_SHAPES = {
    "source": ("water", "M-9-6H9L5 6H-5Z"),
    "tank": ("water", "M-6-4L0-8L6-4V7H-6Z"),
    "pump": ("", "M-6 0A6 6 0 1 0 6 0A6 6 0 1 0-6 0M-3-4L5 0L-3 4Z"),
    "valve": ("", "M-6-4L6 4V-4L-6 4Z"),
    "logger": ("solid", "M-3 0A3 3 0 1 0 3 0A3 3 0 1 0-3 0"),
    "doubted": ("doubted", "M0-6L6 0L0 6L-6 0Z"),
    "leak": ("leak", "M0 0L-7.5-11A9 9 0 1 1 7.5-11Z"),
}


class Mark(NamedTuple):
    """Something that stands at one point, and keeps its size however wide the page is."""

    name: str
    point: Floats
    content: Content


def symbol(name: str) -> Markup:
    style, outline = _SHAPES[name]
    return tag(f"path.symbol.{style}".rstrip("."), d=outline)


def legend_key(drawn: Markup, label: str, view: str = "-10 -10 20 20") -> Markup:
    return tag("span", tag("svg", drawn, width=18, height=18, viewBox=view, aria_hidden="true"), label)


class NetworkMap:
    """A file that places fewer than half of its nodes is drawn as a schematic."""

    def __init__(self, network: Network) -> None:
        self.network = network
        known = network.coordinates[np.isfinite(network.coordinates).all(axis=1)]
        self.has_coordinates = 2 * len(known) > len(network.node_ids) and bool(np.ptp(known, axis=0).any())
        points = network.coordinates if self.has_coordinates else _schematic(network)
        with network.open() as project:
            bends = link_vertices(project) if self.has_coordinates else {}
        lines = {
            link: np.array([points[start], *bends.get(link, ()), points[end]])
            for link, (start, end) in enumerate(zip(network.start, network.end, strict=True))
        }
        lines = {link: line for link, line in lines.items() if np.isfinite(line).all()}
        corners = np.concatenate([*lines.values()]) if lines else np.zeros((1, 2))
        extent = np.ptp(corners, axis=0)
        self._scale = _SIZE / (extent.max() or 1.0)
        self._size = np.maximum(extent * self._scale, _LEAST_SIDE * _SIZE)
        self._centre = corners.min(axis=0) + extent / 2
        self._points = self._placed(points)
        self._lines = _parted(network, {link: self._placed(line) for link, line in lines.items()})

    def frame(self, layers: Content, marks: Iterable[Mark], label: str) -> Markup:
        width, height = self._size
        drawing = tag(
            "svg",
            tag("svg", layers, viewBox=f"0 0 {width:.0f} {height:.0f}"),
            [self._at(mark) for mark in marks],
            style=f"aspect-ratio: {width / height:.4f}; width: min(100%, {_TALLEST * width / height:.1f}em)",
            role="img",
            aria_label=label,
        )
        return tag("div.map", drawing)

    def path(self, links: Iterable[int]) -> str:
        lines = (self._lines[link] for link in links if link in self._lines)
        return "".join("M" + "L".join(f"{x:.0f} {y:.0f}" for x, y in line) for line in lines)

    def pipes(self) -> list[Markup]:
        """Draws every link, a pipe as wide as its diameter makes it."""
        widths = np.clip(np.round(2 * self.network.diameter / _USUAL_DIAMETER) / 2, *_WIDTHS)
        by_width: dict[float, list[int]] = defaultdict(list)
        for link in self._lines:
            by_width[float(widths[link]) if self.network.is_pipe[link] else 1.0].append(link)
        return [tag("path.pipe", d=self.path(links), stroke_width=width) for width, links in by_width.items()]

    def node_place(self, node: int) -> Floats:
        return np.asarray(self._points[node])

    def link_place(self, link: int) -> Floats:
        line = self._lines.get(link, np.full((2, 2), np.nan))
        middle: Floats = (line[(len(line) - 1) // 2] + line[len(line) // 2]) / 2
        return middle

    def devices(self) -> Iterator[Mark]:
        network = self.network
        kinds = (
            ("valve", np.isin(network.link_kinds, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)), self.link_place),
            ("pump", network.link_kinds == LinkKind.PUMP, self.link_place),
            ("tank", network.node_kinds == NodeKind.TANK, self.node_place),
            ("source", network.node_kinds == NodeKind.RESERVOIR, self.node_place),
        )
        for name, is_of_kind, place_of in kinds:
            if is_of_kind.sum() <= _MOST_DEVICES:
                yield from (Mark(name, place_of(index), symbol(name)) for index in np.flatnonzero(is_of_kind).tolist())

    def _placed(self, points: Floats) -> Floats:
        placed: Floats = (points - self._centre) * self._scale * (1, -1) + self._size / 2
        return placed

    def _at(self, mark: Mark) -> Content:
        if not np.isfinite(mark.point).all():
            return None
        across, down = 100 * mark.point / self._size
        return tag("svg", mark.content, x=f"{across:.2f}%", y=f"{down:.2f}%")


def _schematic(network: Network) -> Floats:
    """Places the nodes by the principal components of their distances, along the links, to a few of them."""
    count = len(network.node_ids)
    distances = PipeGraph(network).from_nodes(np.arange(0, count, max(count // _LANDMARKS, 1))).T
    distances = np.where(np.isfinite(distances), distances, 1.1 * distances[np.isfinite(distances)].max())
    directions, spread, _ = np.linalg.svd(distances - distances.mean(axis=0), full_matrices=False)
    points: Floats = directions[:, :2] * spread[:2]
    return points


def _parted(network: Network, lines: dict[int, Floats]) -> dict[int, Floats]:
    """Bends each straight link that would lie on an earlier one."""
    drawn: dict[frozenset[int], int] = defaultdict(int)
    for link, line in lines.items():
        if len(line) > 2:
            continue
        ends = frozenset((int(network.start[link]), int(network.end[link])))
        if earlier := drawn[ends]:
            along = line[1] - line[0]
            across = (
                along[::-1]
                * (1, -1)
                / (np.linalg.norm(along) or 1.0)
                * np.sign(network.end[link] - network.start[link])
            )
            lines[link] = np.array([line[0], line.mean(axis=0) + across * _BOW * earlier, line[1]])
        drawn[ends] += 1
    return lines
