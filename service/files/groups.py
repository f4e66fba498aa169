"""A user's groups for calibration: a table of ids and the group of each."""

from collections.abc import Sequence
from pathlib import Path

from models.calibration.parameters import GroupTable
from models.errors import InputError
from models.network import Network
from service.files.ids import Ids
from service.files.tables.cells import Column, as_text, folded
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.tables.table import Layout, open_table

_LINK, _NODE = ("pipe", "pipe id", "link", "link id"), ("node", "node id", "junction")
_ID, _GROUP = ("id", *_LINK, *_NODE), ("group", "zone", "material", "グループ")


def read_groups(path: Path, network: Network, options: TableOptions = NO_OPTIONS) -> GroupTable:
    """Under the heading `id`, a name that is both a pipe's and a junction's stands for both."""

    def is_header(columns: Sequence[Column]) -> bool:
        keys = {column.key for column in columns}
        return not keys.isdisjoint(_ID) and not keys.isdisjoint(_GROUP)

    with open_table(path, Layout(is_header, "an id and a group", "id,group", has_units=False), options) as table:
        identity, group = table.find(*_ID), table.find(*_GROUP)
        assert identity and group
        links: dict[int, str] = {}
        nodes: dict[int, str] = {}
        spellings: dict[str, str] = {}
        places = [(links, network.link_indexes)] * (identity.key not in _NODE)
        places += [(nodes, network.node_indexes)] * (identity.key not in _LINK)
        finders = [Ids(indexes) for _, indexes in places]
        for number, cells in table.rows:
            name, label = as_text(cells[identity.index]), as_text(cells[group.index])
            label = spellings.setdefault(folded(label), label)  # "Iron" and "iron" are one group
            found = [
                (groups, indexes[it])
                for (groups, indexes), ids in zip(places, finders, strict=True)
                if (it := ids.find(name))
            ]
            try:
                if not found:
                    (network.node if identity.key in _NODE else network.link)(name)  # raises
                for groups, index in found:
                    if label and (first := groups.setdefault(index, label)) != label:
                        raise InputError(f'"{name}" is in group "{first}" already', cure="Keep it in one.")
            except InputError as error:
                raise error.located(place=f"row {number}") from None
        if not (links or nodes):
            raise InputError("no row names a group", cure="Give each id the name of its group.")
    return GroupTable(links, nodes)
