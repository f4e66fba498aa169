"""The map of a design: each link by what is done with it, and each node in its utility's colour."""

from collections.abc import Iterator

from service.design.run import DesignRun
from service.design.tables import ResultTables
from service.report.markup import Markup, tag
from service.report.network_map import Mark, NetworkMap, legend_key, symbol

_UTILITY_COLOURS = ("#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # told apart with any colour vision
_NODE_COLOUR = "#334155"
_MOST_LABELLED = 60  # links; the labels of more would overlap
_THINNEST = 1.2  # px, still visible in print
_THICKEST = 7.0  # px, for the widest pipe
_DEVICES = {"source": "Reservoir", "tank": "Tank", "pump": "Pump", "valve": "Control valve"}


def draw(run: DesignRun, tables: ResultTables) -> Markup:
    drawn = NetworkMap(run.sized.problem.network)
    marks = [*_junctions(drawn, run), *drawn.devices()]
    if len(drawn.network.link_ids) <= _MOST_LABELLED:
        marks += _labels(drawn, run, tables)
    frame = drawn.frame(list(_links(drawn, run, tables)), marks, "Map of the network")
    return tag("figure", frame, _legend(drawn, run, tables, {mark.name for mark in marks}))


def _links(drawn: NetworkMap, run: DesignRun, tables: ResultTables) -> Iterator[Markup]:
    problem, network = run.sized.problem, drawn.network
    diameters, sized = problem.link_diameters(run.sized.design), set(problem.pipes.tolist())
    widest = diameters[network.is_pipe].max() or 1
    built = {frozenset((network.start[link], network.end[link])) for link, size in enumerate(diameters) if size}
    for link, name in enumerate(network.link_ids):
        is_unbuilt = link in sized and not diameters[link]
        if is_unbuilt and frozenset((network.start[link], network.end[link])) in built:
            continue  # a parallel main that was not chosen would only crowd the map
        kind = "unbuilt" if is_unbuilt else "new" if link in sized else "existing"
        width = _THINNEST + (_THICKEST - _THINNEST) * diameters[link] / widest * network.is_pipe[link]
        size = tables.diameter(diameters[link]) + ("" if is_unbuilt else f" {tables.diameter_unit.name}")
        title = tag("title", f"{name}: {size}" if network.is_pipe[link] else name)
        yield tag(f"path.{kind}", title, d=drawn.path([link]), stroke_width=f"{width:.1f}")


def _junctions(drawn: NetworkMap, run: DesignRun) -> Iterator[Mark]:
    network = drawn.network
    radius = 5.5 if len(network.link_ids) <= _MOST_LABELLED else 1.6
    for node, name in enumerate(network.node_ids):
        if network.is_junction[node]:
            colour = _NODE_COLOUR if run.owner is None else _UTILITY_COLOURS[run.owner[node]]
            yield Mark("junction", drawn.node_place(node), tag("circle", tag("title", name), r=radius, fill=colour))


def _labels(drawn: NetworkMap, run: DesignRun, tables: ResultTables) -> Iterator[Mark]:
    problem = run.sized.problem
    diameters = problem.link_diameters(run.sized.design)
    for link in problem.pipes.tolist():
        if diameters[link]:
            yield Mark("size", drawn.link_place(link), tag("text.size", tables.diameter(diameters[link]), y=4))
    for node, name in enumerate(drawn.network.node_ids):
        yield Mark("name", drawn.node_place(node), tag("text", name, x=8, y=-10))


def _legend(drawn: NetworkMap, run: DesignRun, tables: ResultTables, shown: set[str]) -> Markup:
    kinds = {"new": f"Sized pipe ({tables.diameter_unit.name})", "existing": "Existing link", "unbuilt": "Not built"}
    keys = [legend_key(tag(f"path.{kind}", d="M-8 0H8", stroke_width=3), label) for kind, label in kinds.items()]
    keys += [legend_key(symbol(name), label) for name, label in _DEVICES.items() if name in shown]
    utilities = zip(run.stand_alone, _UTILITY_COLOURS, strict=False)
    keys += [legend_key(tag("circle", r=5, fill=colour), name) for name, colour in utilities]
    return tag(
        "div.legend", keys, None if drawn.has_coordinates else tag("span", "Schematic: the file has no coordinates")
    )
