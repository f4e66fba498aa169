"""The network as SVG, with its loggers, and each leak's search area."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from models.arrays import Floats
from models.epanet.codes import LinkKind, NodeKind
from models.epanet.vertices import link_vertices
from models.network import Network
from service.replay.report.words import Words
from service.report.markup import Content, Markup, tag
from service.results.leaks import Leak

_SIZE = 2000  # of the longer side, in the drawing's own whole numbers
_TALLEST = 34  # em
_LEAST_SIDE = 0.2  # of the longer, so that a straight main still has room for its symbols
_USUAL_DIAMETER = 0.15  # m, drawn 1 px wide
_WIDTHS = (0.6, 4.0)  # px
_MOST_DEVICES = 40  # of one kind; more would hide the pipes
_SHAPES = {
    "source": ("water", "M-9-6H9L5 6H-5Z"),
    "tank": ("water", "M-6-4L0-8L6-4V7H-6Z"),
    "pump": ("", "M-6 0A6 6 0 1 0 6 0A6 6 0 1 0-6 0M-3-4L5 0L-3 4Z"),
    "valve": ("", "M-6-4L6 4V-4L-6 4Z"),
    "logger": ("solid", "M-3 0A3 3 0 1 0 3 0A3 3 0 1 0-3 0"),
    "doubted": ("doubted", "M0-6L6 0L0 6L-6 0Z"),
    "leak": ("leak", "M0 0L-7.5-11A9 9 0 1 1 7.5-11Z"),
}


def _symbol(name: str) -> Markup:
    style, outline = _SHAPES[name]
    return tag(f"path.symbol.{style}".rstrip("."), d=outline)


class NetworkMap:
    def __init__(self, network: Network) -> None:
        self._network = network
        with network.open() as project:
            bends = link_vertices(project)
        lines = {
            link: np.array([network.coordinates[start], *bends.get(link, ()), network.coordinates[end]])
            for link, (start, end) in enumerate(zip(network.start, network.end, strict=True))
        }
        lines = {link: line for link, line in lines.items() if np.isfinite(line).all()}
        corners = np.concatenate([*lines.values()]) if lines else np.zeros((1, 2))
        extent = np.ptp(corners, axis=0)
        self.has_coordinates = bool(extent.any())
        self._scale = _SIZE / (extent.max() or 1.0)
        self._size = np.maximum(extent * self._scale, _LEAST_SIDE * _SIZE)
        self._centre = corners.min(axis=0) + extent / 2
        self._lines = {link: self._placed(line) for link, line in lines.items()}

    def draw(self, words: Words, loggers: Mapping[str, bool], leaks: Sequence[Leak]) -> Markup:
        """`loggers` says by node whether each is in doubt."""
        network, (width, height) = self._network, self._size
        areas = [network.link(chance.pipe) for leak in leaks for chance in leak.area.pipes]
        likeliest = [network.link(leak.pipe) for leak in leaks]
        lines = [
            tag("path.search-area", d=self._path(areas)),
            self._pipes(),
            tag("path.likeliest", d=self._path(likeliest)),
        ]
        symbols = [*self._devices(), *self._loggers(loggers), *self._leaks(leaks)]
        drawing = tag(
            "svg",
            tag("svg", lines, viewBox=f"0 0 {width:.0f} {height:.0f}"),
            [self._at(point, content) for _, point, content in symbols],
            style=f"aspect-ratio: {width / height:.4f}; width: min(100%, {_TALLEST * width / height:.1f}em)",
            role="img",
            aria_label=words.say("Map of the network"),
        )
        return tag("figure", tag("div.map", drawing), _legend(words, {name for name, _, _ in symbols}))

    def _placed(self, points: Floats) -> Floats:
        placed: Floats = (points - self._centre) * self._scale * (1, -1) + self._size / 2
        return placed

    def _path(self, links: Iterable[int]) -> str:
        lines = (self._lines[link] for link in links if link in self._lines)
        return "".join("M" + "L".join(f"{x:.0f} {y:.0f}" for x, y in line) for line in lines)

    def _pipes(self) -> list[Markup]:
        widths = np.clip(np.round(2 * self._network.diameter / _USUAL_DIAMETER) / 2, *_WIDTHS)
        by_width: dict[float, list[int]] = defaultdict(list)
        for link in self._lines:
            by_width[float(widths[link]) if self._network.is_pipe[link] else 1.0].append(link)
        return [tag("path.pipe", d=self._path(links), stroke_width=width) for width, links in by_width.items()]

    def _at(self, point: Floats, content: Content) -> Content:
        """A symbol keeps its size however wide the page is."""
        if not np.isfinite(point).all():
            return None
        across, down = 100 * point / self._size
        return tag("svg", content, x=f"{across:.2f}%", y=f"{down:.2f}%")

    def _node_place(self, node: int) -> Floats:
        return self._placed(self._network.coordinates[node])

    def _link_place(self, link: int) -> Floats:
        line = self._lines.get(link, np.full((2, 2), np.nan))
        middle: Floats = (line[(len(line) - 1) // 2] + line[len(line) // 2]) / 2
        return middle

    def _devices(self) -> Iterator[tuple[str, Floats, Content]]:
        network = self._network
        kinds = (
            ("valve", np.isin(network.link_kinds, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)), self._link_place),
            ("pump", network.link_kinds == LinkKind.PUMP, self._link_place),
            ("tank", network.node_kinds == NodeKind.TANK, self._node_place),
            ("source", network.node_kinds == NodeKind.RESERVOIR, self._node_place),
        )
        for name, is_of_kind, place_of in kinds:
            if is_of_kind.sum() <= _MOST_DEVICES:
                yield from ((name, place_of(index), _symbol(name)) for index in np.flatnonzero(is_of_kind).tolist())

    def _loggers(self, loggers: Mapping[str, bool]) -> Iterator[tuple[str, Floats, Content]]:
        for node, is_doubted in loggers.items():
            name = "doubted" if is_doubted else "logger"
            yield name, self._node_place(self._network.node(node)), [tag("title", node), _symbol(name)]

    def _leaks(self, leaks: Sequence[Leak]) -> Iterator[tuple[str, Floats, Content]]:
        for leak in leaks:
            pin = [_symbol("leak"), tag("text.leak", str(leak.id), y=-12)]
            yield "leak", self._link_place(self._network.link(leak.pipe)), pin


def _legend(words: Words, shown: set[str]) -> Markup:
    labels = {
        "source": words.say("source"),
        "tank": words.say("tank"),
        "pump": words.say("pump"),
        "valve": words.say("control valve"),
        "logger": words.say("logger"),
        "doubted": words.say("logger to check"),
        "leak": words.say("likeliest place"),
    }

    def key(drawn: Markup, label: str, view: str = "-10 -10 20 20") -> Markup:
        return tag("span", tag("svg", drawn, width=18, height=18, viewBox=view, aria_hidden="true"), label)

    keys = [key(_symbol(name), label) for name, label in labels.items() if name in shown - {"leak"}]
    if "leak" in shown:
        keys.append(key(_symbol("leak"), labels["leak"], "-13 -26 26 26"))
        keys.append(key(tag("path.search-area", d="M-5 0H5"), words.say("search area")))
    return tag("div.legend", keys)
