"""A network's text with new diameters, new pipes or a part left out. Every other line stays as the user wrote it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.design.problem import Problem
from models.errors import InputError
from models.network import Network

_NO_DIAMETER = "0.0001"  # the customary placeholder; the engine refuses 0
_LONGEST_ID = 31  # bytes
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_STATUSES = ("OPEN", "CLOSED", "CV")
# By the first four letters of a section: those whose lines begin with a node's id, and with a link's.
_BY_NODE = ("JUNC", "RESE", "TANK", "DEMA", "EMIT", "QUAL", "SOUR", "MIXI", "COOR")
_BY_LINK = ("PIPE", "PUMP", "VALV", "STAT", "VERT", "LEAK", "ROUG")
# Elsewhere, an id follows one of these words.
_BEFORE_NODE = ("NODE", "JUNCTION", "RESERVOIR", "TANK", "TRACE")
_BEFORE_LINK = ("LINK", "PIPE", "PUMP", "VALVE", "BULK", "WALL")


@dataclass
class _Line:
    section: str
    text: str

    @property
    def spans(self) -> list[re.Match[str]]:
        return [] if self.text.lstrip().startswith("[") else list(_WORD.finditer(self.text.partition(";")[0]))

    @property
    def words(self) -> list[str]:
        return [span[0].strip('"') for span in self.spans]

    def put(self, place: int, word: str) -> None:
        """Replace a word, or add one after the last."""
        spans = self.spans
        first, last = spans[place].span() if place < len(spans) else (spans[-1].end(),) * 2
        self.text = f"{self.text[:first]}{' ' * (first == last)}{word}{self.text[last:]}"


def _lines(text: str) -> Iterator[_Line]:
    section = ""
    for line in text.lstrip("\ufeff").replace("\0", "").splitlines():
        if line.lstrip().startswith("[") and section != "END]":
            section = line.lstrip()[1:5].upper()
        yield _Line(section, line)


def _parse(lines: list[_Line]) -> Network:
    return Network.parse("".join(f"{line.text}\n" for line in lines))


def with_parallels(network: Network, pipes: Indexes, roughness: float | None) -> tuple[Network, dict[str, str]]:
    """Adds a closed pipe beside each of `pipes`. Also gives, by each new id, the old one."""
    if not pipes.size:
        return network, {}
    beside, lines = {network.link_ids[pipe] for pipe in pipes}, list(_lines(network.text))
    parallels: dict[str, str] = {}
    twins, last = [], 0
    for place, line in enumerate(lines):
        if line.section == "PIPE" and (words := line.words):
            last = place
            if words[0] in beside:
                parallels[name := _new_id(words[0], network, parallels)] = words[0]
                _check_complete(words)
                start, end, length, _, old_roughness = (span[0] for span in line.spans[1:6])
                text = f" {name} {start} {end} {length} {_NO_DIAMETER} {roughness or old_roughness} 0 Closed"
                twins.append(_Line("PIPE", text))
    return _parse([*lines[: last + 1], *twins, *lines[last + 1 :]]), parallels


def _new_id(old: str, network: Network, taken: dict[str, str]) -> str:
    name, number = f"{old.replace(' ', '_')}-new", 0
    while len(name.encode()) > _LONGEST_ID or name in network.link_indexes or name in taken:
        name = f"new-{(number := number + 1)}"
    return name


def _check_complete(words: list[str]) -> None:
    if len(words) < 6:
        cure = "Give it a length, a diameter and a roughness; the diameter may be a placeholder."
        raise InputError(f'the line of pipe "{words[0]}" is incomplete', cure=cure)


def with_design(problem: Problem, design: Floats) -> Network:
    """A pipe that is not built stays in the text, closed, so that every link keeps its index."""
    network, lines = problem.network, list(_lines(problem.network.text))
    with network.open() as project:
        unit = project.units.diameter
    diameters = {network.link_ids[pipe]: diameter for pipe, diameter in zip(problem.pipes, design, strict=True)}
    optional = {network.link_ids[pipe] for pipe in problem.pipes[problem.optional]}
    for line in lines:
        if line.section not in ("PIPE", "STAT") or not (words := line.words) or words[0] not in diameters:
            continue
        diameter = diameters[words[0]]
        if line.section == "PIPE":
            _check_complete(words)
            line.put(4, f"{diameter / unit:.10g}" if diameter else _NO_DIAMETER)
        if words[0] in optional:
            _set_status(line, is_open=diameter > 0)
    return _parse(lines)


def _set_status(line: _Line, *, is_open: bool) -> None:
    words, status = line.words, "Open" if is_open else "Closed"
    if words[-1].upper() in _STATUSES:
        line.put(len(words) - 1, status)
    elif not is_open:
        line.put(len(words), status if len(words) > 6 else f"0 {status}")


def within(network: Network, kept: Mask) -> Network:
    """Only these nodes and the links between them. A control or rule that names anything else goes too."""
    nodes = {network.node_ids[node] for node in np.flatnonzero(~kept)}
    links = {network.link_ids[link] for link in np.flatnonzero(~(kept[network.start] & kept[network.end]))}

    def is_outside(line: _Line) -> bool:
        if not (words := line.words) or line.section == "TITL":
            return False
        if line.section in (*_BY_NODE, *_BY_LINK):
            return words[0] in (nodes if line.section in _BY_NODE else links)
        if line.section == "REPO":
            return not (nodes | links).isdisjoint(words[1:]) and words[0].upper().startswith(("NODE", "LINK"))
        if words[0].upper() in ("ORDER", "GLOBAL"):
            return False
        pairs = [(keyword.upper(), name) for keyword, name in pairwise(words)]
        return any(
            (key in _BEFORE_NODE and name in nodes) or (key in _BEFORE_LINK and name in links) for key, name in pairs
        )

    statements: list[list[_Line]] = []
    for line in _lines(network.text):
        if line.section == "RULE" and not line.text.lstrip().upper().startswith(("RULE", "[")):
            statements[-1].append(line)
        else:
            statements.append([line])
    return _parse([line for statement in statements if not any(map(is_outside, statement)) for line in statement])
