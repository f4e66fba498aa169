"""The user's own text, with chosen values changed. Comments, units and every other line stay as they were.

The engine's own saving is never used: it rounds to four decimals, and writes a pipe's old roughness.
Each function takes node and link indexes and SI values, and returns the network read again from its new text.
"""

from collections.abc import Collection, Mapping
from itertools import pairwise
from types import MappingProxyType

import numpy as np

from models.arrays import Mask
from models.epanet.codes import NodeKind
from models.epanet.inp import MOST_WORDS, defined_ids, in_short_lines
from models.epanet.lines import (
    EMPTY,
    LINK_SECTIONS,
    LONGEST_ID,
    NODE_SECTIONS,
    Line,
    Section,
    engine_words,
    join,
    plain_spelling,
    quoted,
    split,
)
from models.network import Network

_NO_DIAMETER = "0.0001"  # the customary placeholder, in the file's units; the engine refuses 0

_NOTHING: Mapping[int, float] = MappingProxyType({})
# Places in a pipe's line.
_DIAMETER = 4
_ROUGHNESS = 5
_MINOR_LOSS = 6
_DEMAND = {Section.JUNCTIONS: 2, Section.DEMANDS: 1}
_FREE_TEXT = (Section.NONE, Section.TITLE, Section.LABELS, Section.END)
_STATUSES = ("OPEN", "CLOSED", "CV")
# Sections whose lines begin with a node's id, and with a link's. Elsewhere, an id follows one of some keywords.
_BY_NODE = (
    *NODE_SECTIONS,
    Section.DEMANDS,
    Section.EMITTERS,
    Section.QUALITY,
    Section.SOURCES,
    Section.MIXING,
    Section.COORDINATES,
)
_BY_LINK = (*LINK_SECTIONS, Section.STATUS, Section.VERTICES, Section.LEAKAGE, Section.ROUGHNESS)
_BEFORE_NODE = ("NODE", "JUNCTION", "RESERVOIR", "TANK", "TRACE")
_BEFORE_LINK = ("LINK", "PIPE", "PUMP", "VALVE", "BULK", "WALL")


def with_values(
    network: Network,
    *,
    roughness: Mapping[int, float] = _NOTHING,
    diameters: Mapping[int, float] = _NOTHING,
    heads: Mapping[int, float] = _NOTHING,
    demand_factors: Mapping[int, float] = _NOTHING,
    is_open: Mapping[int, bool] | None = None,
) -> Network:
    """Every index keeps its meaning. A diameter of 0 writes a placeholder; a head is before any pattern."""
    links, nodes = [*roughness, *diameters, *(is_open or ())], list(heads)
    if not network.is_pipe[links].all() or (network.node_kinds[nodes] != NodeKind.RESERVOIR).any():
        raise ValueError("Only pipes and reservoirs take these values.")
    with network.open() as project:
        units = project.units
    lines = split(network.text)
    pipes = {network.link(line.words[0]): line for line in lines if line.words and line.section is Section.PIPES}
    for pipe, value in roughness.items():
        pipes[pipe].put(_ROUGHNESS, _number(value / units.roughness))
    for pipe, value in diameters.items():
        pipes[pipe].put(_DIAMETER, _number(value / units.diameter) if value else _NO_DIAMETER)
    for line in lines:
        node = network.node_indexes.get(line.words[0], -1) if line.words else -1
        if line.section in NODE_SECTIONS and node in heads:
            line.put(1, _number(heads[node] / units.length))
        elif node in demand_factors and (place := _DEMAND.get(line.section, MOST_WORDS)) < len(line.words):
            demand = 0.0 if line.words[place] == EMPTY else float(plain_spelling(line.words[place]))
            line.put(place, _number(demand * demand_factors[node]))
    _set_statuses(lines, [(pipes[pipe], state) for pipe, state in (is_open or {}).items()])
    changed = Network.parse(join(lines))
    for wanted, found in ((roughness, changed.roughness), (diameters, changed.diameter), (heads, changed.elevation)):
        if not all(abs(found[index] - value) <= 1e-9 * abs(value) for index, value in wanted.items() if value):
            raise RuntimeError("The changed network does not read back with the values that were written.")
    return changed


def with_parallels(network: Network, pipes: Collection[int], roughness: float | None) -> tuple[Network, dict[str, str]]:
    """Adds a closed pipe, yet to be sized, beside each of `pipes`. Also gives, by each new id, the old one.

    `roughness` is as the file writes it; by default, that of the old pipe.
    """
    if not len(pipes):
        return network, {}
    beside, lines = {network.link_ids[pipe] for pipe in pipes}, split(network.text)
    present = [line for line in lines if line.words and line.section is Section.PIPES]
    parallels: dict[str, str] = {}
    twins = []
    for old, start, end, length, _, old_roughness, *_ in (line.words for line in present if line.words[0] in beside):
        name = _new_id(old, network, parallels)
        parallels[name] = old
        new_roughness = _number(roughness) if roughness else old_roughness
        twins.append(_line(Section.PIPES, name, start, end, length, _NO_DIAMETER, new_roughness, "0", "Closed"))
    lines[present[-1].number : present[-1].number] = twins
    return Network.parse(join(lines)), parallels


def within(network: Network, kept_nodes: Mask, removed_links: Collection[int] = ()) -> Network:
    """Only these nodes, and the links between them that are not removed. Controls and rules on the rest go too."""
    nodes = {network.node_ids[node] for node in np.flatnonzero(~kept_nodes)}
    cut = np.flatnonzero(~(kept_nodes[network.start] & kept_nodes[network.end]))
    links = {network.link_ids[link] for link in (*cut, *removed_links)}

    def is_outside(line: Line) -> bool:
        if not (words := line.words) or line.section is Section.TITLE:
            return False
        if line.section in (*_BY_NODE, *_BY_LINK):
            return words[0] in (nodes if line.section in _BY_NODE else links)
        if line.section is Section.REPORT:
            return not (nodes | links).isdisjoint(words[1:]) and words[0].upper().startswith(("NODE", "LINK"))
        return words[0].upper() not in ("ORDER", "GLOBAL") and any(
            (key.upper() in _BEFORE_NODE and name in nodes) or (key.upper() in _BEFORE_LINK and name in links)
            for key, name in pairwise(words)
        )

    statements: list[list[Line]] = []
    for line in split(network.text):
        begins = line.is_heading or (line.words and line.words[0].upper().startswith("RULE"))
        if line.section is Section.RULES and not begins:
            statements[-1].append(line)
        else:
            statements.append([line])
    return Network.parse(join(line for each in statements if not any(map(is_outside, each)) for line in each))


def for_plain_epanet(network: Network) -> tuple[str, set[str]]:
    """The text without the wide spaces, full-width numbers and long patterns that EPANET misreads; and its ids."""
    lines = split(network.text)
    ids = defined_ids(lines)
    return "".join(f"{_plain(line, ids)}\n" for line in lines), ids


def _plain(line: Line, ids: set[str]) -> str:
    data, mark, comment = line.text.partition(";")
    if line.is_heading:
        return line.text if data.strip().upper() == f"[{line.section}]" else f"[{line.section}]{mark}{comment}"
    is_long = line.section is Section.PATTERNS and len(line.words) > MOST_WORDS
    if line.section in _FREE_TEXT or (data.isascii() and not is_long):
        return line.text
    words = [word if word in ids or line.section is Section.TAGS else plain_spelling(word) for word in line.words]
    if not is_long and words == engine_words(data):
        return line.text
    parts = in_short_lines(words) if is_long else [words]
    return "\n".join(_line(line.section, *part).text for part in parts) + (f" ;{comment}" if mark else "")


def _number(value: float) -> str:
    return f"{value:.12g}"


def _line(section: Section, *words: str) -> Line:
    return Line(0, section, " " + " ".join(map(quoted, words)), list(words))


def _new_id(old: str, network: Network, taken: Collection[str]) -> str:
    name, number = f"{'_'.join(old.split())}-new", 0
    while len(name.encode()) > LONGEST_ID or name in network.link_indexes or name in taken:
        name = f"new-{(number := number + 1)}"
    return name


def _set_statuses(lines: list[Line], pipes: list[tuple[Line, bool]]) -> None:
    """In the pipe's own line, and in [STATUS], which overrides it."""
    statuses = {}
    for line, is_open in pipes:
        written = plain_spelling(line.words[-1]).upper()
        if is_open and written == "CV":
            continue
        statuses[line.words[0]] = status = "Open" if is_open else "Closed"
        if written in _STATUSES:
            line.put(len(line.words) - 1, status)
        elif not is_open:
            if len(line.words) == _MINOR_LOSS:
                line.put(_MINOR_LOSS, "0")
            line.put(len(line.words), status)
    overrides = [line for line in lines if line.words and line.section is Section.STATUS]
    for line in overrides:
        if len(line.words) == 2 and line.words[0] in statuses:
            line.put(1, statuses[line.words[0]])
    if any(len(line.words) > 2 for line in overrides):  # a range of ids may cover them, and the last word counts
        lines[overrides[-1].number : overrides[-1].number] = [_line(Section.STATUS, *each) for each in statuses.items()]
