"""Which sensor a row or a column of readings is of."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from models.errors import InputError
from models.network import Network
from models.readings import LINK_QUANTITIES, WHOLE_NETWORK, Quantity
from service.files.ids import Ids
from service.files.quantities import NAMES, implied_by, parse_quantity_name, unit_for
from service.files.tables.cells import Column, folded, without_server
from service.files.tables.titles import Titles
from service.files.tables.wording import EXTREME, unit_in
from service.units import Dimension, Unit, find_unit, parse_unit

_ANYWHERE = (Quantity.TEMPERATURE, Quantity.PH)  # may hold for the whole network, under any name
_SEPARATOR = re.compile(r"[\s_:./@-]+")
_AFTER_TIME = re.compile(r"\btime(?: ?\(\w+\))?\s+(.+)", re.IGNORECASE)
_LONGEST_HEADING = 200  # characters that are split
_WINCC_MARK = "$RT_"  # begins the names under which WinCC notes its own events


@dataclass(frozen=True, slots=True)
class Sensor:
    id: str
    quantity: Quantity
    unit: Unit
    inflow_meter: int | None = None  # its place among several whose sum is the inflow

    @property
    def is_state(self) -> bool:
        return self.quantity is Quantity.STATUS


class Sensors:
    """The `Naming` of readings. With no network, ids are taken as they are written."""

    def __init__(
        self, network: Network | None, default: str | None = None, plant_names: Mapping[str, Sensor] | None = None
    ) -> None:
        self._network = network
        self._nodes = Ids(network.node_indexes if network else {})
        self._links = Ids(network.link_indexes if network else {})
        self._default = self._given = Column.of(0, default or "")
        if self._default.name:
            parse_quantity_name(self._default.name)
        self._plant_names = {folded(name): sensor for name, sensor in (plant_names or {}).items()}
        self.has_plant_names = bool(plant_names)
        self.passed_over: list[str] = []  # a historian's tags that name no sensor

    def use_titles(self, titles: Titles) -> None:
        """A title such as "pressure (m)" says what the rows of a long table hold, as --quantity does."""
        firsts = (Column.of(0, cells[0]) for cells in titles.rows if cells)
        stated = (title for title in firsts if title.key in NAMES and title.unit)
        # A calibration file's comment may head its columns, as in "Location Time Pressure (psi)".
        endings = (Column.of(0, match[1]) for cells in titles.rows if (match := _AFTER_TIME.search(" ".join(cells))))
        headed = (title for title in endings if title.key in NAMES and title.unit and not self._given.name)
        self._default = next(stated, None) or next(headed, self._given)

    def knows(self, column: Column) -> bool:
        if self._by_plant_name(column) or self._is_id(column.name) or self._is_id(column.heading):
            return True
        if EXTREME.search(column.name):  # "n12 pressure Min" is no pressure in minutes
            return False
        return any(self._find(name, quantity) for name, quantity, _ in self._splits(column))

    def wants(self, column: Column) -> bool:
        if self.has_plant_names or EXTREME.search(column.heading):  # a plant's file or a summary has much else in it
            return self.knows(column)
        return self.knows(column) or bool(implied_by(column.unit)) or any(self._splits(column))

    def of_columns(self, columns: Sequence[Column]) -> list[tuple[Column, Sensor]]:
        self._default = self._given
        pairs = []
        for column in columns:
            try:
                pairs.append((column, self.of_column(column)))
            except InputError as error:
                raise error.located(place=f'column "{column.heading}"') from None
        return pairs

    def of_row(self, name: Column, quantity: str, *, is_tag: bool) -> list[Sensor]:
        if not quantity and (is_tag or self.has_plant_names or not self._default.name):
            if self.knows(name) or (self._network is None and self.wants(name)):
                return [self.of_column(name)]
            if is_tag and self._network:
                self.passed_over += [] if name.heading.startswith(_WINCC_MARK) else [name.heading]
                return []
        if not quantity and not self._default.name:
            raise InputError(
                "the quantity is missing", cure='Add a column "quantity", or give --quantity "pressure (m)".'
            )
        is_unit_in_id = name.unit == Column.of(0, name.heading).unit  # the brackets are part of the id
        unit = ("" if is_unit_in_id else name.unit) or self._default.unit
        return [self.named(name.heading, parse_quantity_name(quantity or self._default.name), unit)]

    def named(self, name: str, quantity: Quantity, unit: str) -> Sensor:
        found = WHOLE_NETWORK if (name, quantity) == (WHOLE_NETWORK, Quantity.DEMAND) else self._find(name, quantity)
        if found is None and quantity not in _ANYWHERE:
            if not name:
                raise InputError("the id is missing", cure="Give the id of a node or link of the network.")
            if self._network:
                (self._network.link if quantity in LINK_QUANTITIES else self._network.node)(name)  # raises
        return Sensor(found or name, quantity, unit_for(quantity, unit))

    def of_column(self, column: Column) -> Sensor:
        """From a heading such as "n12 pressure (kPa)", "flow:p7 [L/s]", "n12_head_m" or "n12 (MPa)"."""
        if sensor := self._by_plant_name(column):
            return self._in_stated_unit(sensor, column)
        if self._is_id(column.heading) and column.heading != column.name:  # the brackets are part of the id
            is_unit_in_id = column.unit == Column.of(0, column.heading).unit
            column = replace(column, name=column.heading, unit="" if is_unit_in_id else column.unit)
        splits = [] if self._is_id(column.name) and folded(column.unit) not in NAMES else list(self._splits(column))
        if splits:
            name, quantity, unit = next((split for split in splits if self._find(*split[:2])), splits[0])
        else:
            name = column.name
            unit = column.unit or self._default.unit
            quantity = self._quantity(name, unit)
        default_unit = self._default.unit if NAMES.get(self._default.key) is quantity else ""
        return self.named(name, quantity, unit or default_unit)

    def _by_plant_name(self, column: Column) -> Sensor | None:
        if not self._plant_names:
            return None
        names = map(folded, (column.heading, column.name, without_server(column.name)))
        return next(filter(None, map(self._plant_names.get, names)), None)

    def _in_stated_unit(self, sensor: Sensor, column: Column) -> Sensor:
        """A unit in the file beats the tag's. Brackets that hold none may be a part of the tag's name."""
        name = self.named(sensor.id, sensor.quantity, sensor.unit.name).id  # raises, if the network has no such id
        may_be_no_unit = folded(column.heading) in self._plant_names or sensor.unit.dimension is Dimension.NUMBER
        is_unstated = column.unit in ("", "-") or (may_be_no_unit and find_unit(column.unit) is None)
        unit = unit_in(column.heading, sensor.unit) if is_unstated else parse_unit(column.unit, sensor.unit.dimension)
        return replace(self.named(name, sensor.quantity, unit.name), inflow_meter=sensor.inflow_meter)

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
