"""Which sensor a row or a column of readings is of."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from models.errors import InputError
from models.network import Network
from models.readings import LINK_QUANTITIES, WHOLE_NETWORK, Quantity
from service.files.ids import Ids
from service.files.quantities import NAMES, implied_by, parse_quantity_name, unit_for
from service.files.tables.cells import Column, folded
from service.units import Unit, find_unit

_ANYWHERE = (Quantity.TEMPERATURE, Quantity.PH)  # may hold for the whole network, under any name
_SEPARATOR = re.compile(r"[\s_:./@-]+")
_LONGEST_HEADING = 200


@dataclass(frozen=True, slots=True)
class Sensor:
    id: str
    quantity: Quantity
    unit: Unit


class Sensors:
    """With no network, ids are taken as they are written."""

    def __init__(self, network: Network | None, default: str | None = None) -> None:
        self._network = network
        self._nodes = Ids(network.node_indexes if network else {})
        self._links = Ids(network.link_indexes if network else {})
        self._default = Column.of(0, default or "")
        if self._default.name:
            parse_quantity_name(self._default.name)

    def named(self, name: str, quantity: Quantity, unit: str) -> Sensor:
        found = WHOLE_NETWORK if (name, quantity) == (WHOLE_NETWORK, Quantity.DEMAND) else self._find(name, quantity)
        if found is None and quantity not in _ANYWHERE:
            if not name:
                raise InputError("the id is missing", cure="Give the id of a node or link of the network.")
            if self._network:
                (self._network.link if quantity in LINK_QUANTITIES else self._network.node)(name)  # raises
        return Sensor(found or name, quantity, unit_for(quantity, unit))

    def is_sensor(self, column: Column) -> bool:
        return self._is_id(column.name) or bool(implied_by(column.unit)) or any(self._splits(column))

    def of_column(self, column: Column) -> Sensor:
        """From a heading such as "n12 pressure (kPa)", "flow:p7 [L/s]", "n12_head_m" or "n12 (MPa)"."""
        if self._is_id(column.heading) and column.heading != column.name:  # the brackets are part of the id
            column = Column(column.index, column.heading, column.heading, "")
        splits = [] if self._is_id(column.name) and folded(column.unit) not in NAMES else list(self._splits(column))
        if splits:
            name, quantity, unit = next((split for split in splits if self._find(*split[:2])), splits[0])
        else:
            name, unit = column.name, column.unit or self._default.unit
            quantity = self._quantity(name, unit)
        return self.named(
            name, quantity, unit or (self._default.unit if NAMES.get(self._default.key) is quantity else "")
        )

    def _find(self, name: str, quantity: Quantity) -> str | None:
        return (self._links if quantity in LINK_QUANTITIES else self._nodes).find(name)

    def _is_id(self, name: str) -> bool:
        return bool(self._nodes.find(name) or self._links.find(name))

    def _splits(self, column: Column) -> Iterator[tuple[str, Quantity, str]]:
        """Each way to read a heading as an id, a quantity and a unit."""
        whole = column.name[:_LONGEST_HEADING]
        if quantity := NAMES.get(folded(column.unit)):  # "n12 (pH)"
            yield whole, quantity, ""
        forms = [(whole, column.unit)]
        if not column.unit:
            forms += [(name, unit) for name, unit in _cuts(whole) if find_unit(unit.replace("_", "/"))]
        for name, unit in forms:
            if NAMES.get(folded(name)) in _ANYWHERE:
                yield "", NAMES[folded(name)], unit
            for left, right in _cuts(name):
                for id_part, quantity_part in ((left, right), (right, left)):
                    if quantity := NAMES.get(folded(quantity_part)):
                        yield id_part, quantity, unit.replace("_", "/")

    def _quantity(self, name: str, unit: str) -> Quantity:
        implied, default = implied_by(unit), NAMES.get(self._default.key)
        fitting = [quantity for quantity in implied if self._find(name, quantity)]
        if default and (default in implied or not fitting):
            return default
        if self._network and Quantity.LEVEL in fitting:
            is_junction = self._network.is_junction[self._network.node(self._nodes.find(name) or name)]
            fitting.remove(Quantity.LEVEL if is_junction else Quantity.PRESSURE)
        if len(fitting) == 1:
            return fitting[0]
        if implied and not fitting:
            return implied[0]  # for the message about its id
        problem = f"it could hold {' or '.join(fitting)}" if fitting else "it does not say what it holds"
        example = f"{fitting[0] if fitting else 'pressure'} ({unit if fitting else 'm'})"
        raise InputError(problem, cure=f'Head it like "{name} {example}", or give --quantity "{example}".')


def _cuts(text: str) -> list[tuple[str, str]]:
    cuts = [(text[: gap.start()], text[gap.end() :]) for gap in _SEPARATOR.finditer(text)]
    return [cut for cut in cuts if all(cut)]
