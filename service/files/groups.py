"""A user's groups for calibration: a table of ids and the group of each."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from models.errors import InputError
from models.network import Network
from models.uncertainty.parameters import GroupTable
from service.files.ids import Ids
from service.files.tables.cells import Column, as_text, folded
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.tables.table import Layout, open_table

# Folded headings.
_LINK = ("pipe", "pipe id", "link", "link id")
_NODE = ("node", "node id", "junction")
_ID = ("id", *_LINK, *_NODE)
_GROUP = ("group", "zone", "material", "グループ")


class _Members:
    """The group of each node, or of each link."""

    def __init__(self, indexes: Mapping[str, int]) -> None:
        self._indexes = indexes
        self._ids = Ids(indexes)
        self.groups: dict[int, str] = {}

    def add(self, name: str, group: str) -> bool:
        """False if there is no such id. One with no group is left out."""
        if (found := self._ids.find(name)) is None:
            return False
        if group and (first := self.groups.setdefault(self._indexes[found], group)) != group:
            raise InputError(f'"{name}" is in group "{first}" already', cure="Keep it in one group.")
        return True


def read_groups(path: Path, network: Network, options: TableOptions = NO_OPTIONS) -> GroupTable:
    """Under the heading `id`, a name that is both a pipe's and a junction's stands for both."""
    layout = Layout(is_header=_is_header, wanted="an id and a group", example="id,group", has_units=False)
    with open_table(path, layout, options) as table:
        id_column, group_column = table.find(*_ID), table.find(*_GROUP)
        assert id_column and group_column
        links = _Members({} if id_column.key in _NODE else network.link_indexes)
        nodes = _Members({} if id_column.key in _LINK else network.node_indexes)
        look_up = network.node if id_column.key in _NODE else network.link
        spellings: dict[str, str] = {}
        for number, cells in table.rows:
            name = as_text(cells[id_column.index])
            written = as_text(cells[group_column.index])
            group = spellings.setdefault(folded(written), written)  # "Iron" and "iron" are one group
            try:
                is_link = links.add(name, group)
                is_node = nodes.add(name, group)
                if not (is_link or is_node):
                    look_up(name)  # raises, with the nearest id
            except InputError as error:
                raise error.located(place=f"row {number}") from None
        if not (links.groups or nodes.groups):
            raise InputError("no row names a group", cure="Give each id the name of its group.")
    return GroupTable(links.groups, nodes.groups)


def _is_header(columns: Sequence[Column]) -> bool:
    keys = {column.key for column in columns}
    return not keys.isdisjoint(_ID) and not keys.isdisjoint(_GROUP)
