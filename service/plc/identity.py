"""Knowing a node again. A download can give its id to another variable, even to one of the same name."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from models.errors import InputError
from service.plc.references import DEEPEST, OBJECTS, BrowsePath, Reference, Walk, browse
from service.plc.session import Session
from service.plc.text import printable

IDENTITIES_KEY = "opcua nodes"  # in the saved state, with the endpoint as its identity

_MOST_PATHS = 8  # kept for one node, which several folders may show
_MOST_ANCESTORS = 5000  # in one look-up
_LONGEST_SEARCH = 5000  # nodes browsed, on a server that has no references upward
_CURE = (
    "Copy the right id from `farpoint browse`. If this id is still the right one, run `farpoint check CONFIG "
    "--accept-nodes`."
)

Paths = frozenset[BrowsePath]


@dataclass(frozen=True)
class Identity:
    namespace: str
    name: str
    paths: Paths = frozenset()  # none if the server does not show where the node is

    def stored(self) -> dict[str, Any]:
        paths = [[list(step) for step in path] for path in sorted(self.paths)]
        return {"namespace": self.namespace, "name": self.name, "paths": paths}

    @classmethod
    def from_stored(cls, stored: Any) -> "Identity":
        if isinstance(stored, list):  # as release 0.1 stored it; the paths are added when the node is next seen
            namespace, name = stored
            return cls(namespace, name)
        paths = frozenset(tuple((uri, name) for uri, name in path) for path in stored["paths"])
        return cls(stored["namespace"], stored["name"], paths)

    def difference(self, now: "Identity") -> str | None:
        """How `now` shows that it is another node. Appearing in one folder more or less does not."""
        if (now.namespace, now.name) != (self.namespace, self.name):
            return f'was "{self.name}" in {self.namespace}, and is now "{now.name}" in {now.namespace}'
        if self.paths <= now.paths or (now.paths and now.paths <= self.paths):
            return None
        before = path_text(min(self.paths - now.paths))
        if not now.paths:
            return f'was "{before}", and the server no longer shows it there'
        return f'was "{before}", and is now "{path_text(min(now.paths - self.paths))}"'


class Identities:
    """By a node's text in the configuration: what it was when first seen."""

    def __init__(self) -> None:
        self.known: dict[str, Identity] = {}
        self.changes = 0  # tells when there is something to save

    def stored(self) -> dict[str, Any]:
        return {text: identity.stored() for text, identity in self.known.items()}

    def restore(self, stored: Mapping[str, Any] | None) -> None:
        self.known |= {text: Identity.from_stored(entry) for text, entry in (stored or {}).items()}

    def paths(self, text: str) -> Paths:
        return self.known[text].paths if text in self.known else frozenset()

    def check(self, text: str, now: Identity) -> None:
        """Raises InputError if it has come to mean another node. Remembers what is new about it."""
        first = self.known.get(text)
        if first is not None and (difference := first.difference(now)):
            raise InputError(printable(f"{text} {difference}"), cure=_CURE)
        if first is None or first.paths < now.paths:
            self.known[text] = now
            self.changes += 1


def path_text(path: BrowsePath) -> str:
    return printable("/".join(name for _, name in path))


async def paths_upward(
    session: Session, names: Mapping[ua.NodeId, tuple[str, str]], namespaces: Sequence[str]
) -> dict[ua.NodeId, Paths]:
    """The paths of nodes whose own browse names are given, by following references to their parents."""
    parents: dict[ua.NodeId, list[Reference]] = {OBJECTS: []}
    level = list(names)
    for _ in range(DEEPEST):
        if not level or len(parents) > _MOST_ANCESTORS:
            break
        results = await browse(session, level, namespaces, ua.BrowseDirection.Inverse)
        parents |= {node: result.found for node, result in zip(level, results, strict=True)}
        above = (parent.node for result in results for parent in result.found)
        level = [node for node in dict.fromkeys(above) if node not in parents]
    folders: dict[ua.NodeId, list[BrowsePath]] = {}

    def paths_to_parents(node: ua.NodeId, depth: int) -> list[BrowsePath]:
        if node not in folders and depth < DEEPEST:
            folders[node] = []  # ends a cycle
            found: set[BrowsePath] = set()
            for parent in parents.get(node, ()):
                if parent.node == OBJECTS:
                    found.add(())
                else:
                    found.update((*path, parent.name) for path in paths_to_parents(parent.node, depth + 1))
            folders[node] = sorted(found)[:_MOST_PATHS]
        return folders.get(node, [])

    return {node: frozenset((*path, name) for path in paths_to_parents(node, 0)) for node, name in names.items()}


async def paths_downward(
    session: Session, nodes: Collection[ua.NodeId], namespaces: Sequence[str], along: Paths = frozenset()
) -> dict[ua.NodeId, Paths]:
    """For a server that has no references upward: searches from the top, or only `along` these paths if any."""
    beginnings = {path[:length] for path in along for length in range(1, len(path) + 1)}
    walk = Walk(session, namespaces, enters=lambda path: not along or path in beginnings)
    found: dict[ua.NodeId, Paths] = {}
    while len(found) < len(nodes) and not walk.is_done and walk.steps < _LONGEST_SEARCH:
        found |= {node: frozenset([path]) for node, path in await walk.advance() if node in nodes}
    return found
