"""The utility's network file: checked against the configuration, watched for changes, and its last good copy kept."""

from collections.abc import Mapping

from models.epanet.codes import LinkKind, NodeKind
from models.errors import InputError
from models.network import Network
from models.readings import LINK_QUANTITIES
from service.config.model import Measurement, ModelConfig
from service.config.tags import TagConfig
from service.files.text import read_text
from service.units import Dimension

_SETTINGS = {
    LinkKind.PRV: Dimension.HEAD,
    LinkKind.PSV: Dimension.HEAD,
    LinkKind.PBV: Dimension.HEAD,
    LinkKind.FCV: Dimension.FLOW,
    LinkKind.TCV: Dimension.NUMBER,
}
_FITTING_KINDS: dict[str, tuple[tuple[int, ...], str]] = {
    "heads": ((NodeKind.RESERVOIR,), "a reservoir"),
    "levels": ((NodeKind.TANK,), "a tank"),
    "valves": (tuple(_SETTINGS), "a pressure valve, a flow valve or a throttle valve"),
    "pumps": ((LinkKind.PUMP,), "a pump"),
}


def locate(network: Network, measurement: Measurement) -> int:
    """The index of the node or link that is measured."""
    on_link = measurement.quantity in LINK_QUANTITIES
    try:
        index = network.link(measurement.id) if on_link else network.node(measurement.id)
        kinds, wanted = _FITTING_KINDS.get(measurement.table, ((), ""))
        if kinds and (network.link_kinds if on_link else network.node_kinds)[index] not in kinds:
            raise InputError(f'"{measurement.id}" is not {wanted}', cure="Correct the id, or move it to another table.")
    except InputError as error:
        raise error.located(place=f"named under [model.{measurement.table}]") from None
    return index


def check_valve_units(network: Network, config: ModelConfig, tags: Mapping[str, TagConfig]) -> None:
    for valve, tag in config.valves.items():
        kind = LinkKind(network.link_kinds[network.link(valve)])
        if tags[tag].parsed_unit.dimension is not (needed := _SETTINGS[kind]):
            wanted = "no unit, for its loss coefficient" if needed is Dimension.NUMBER else f"a unit of {needed}"
            problem = f'"{valve}" is a {kind.name}, so its tag "{tag}" needs {wanted}'
            raise InputError(problem, place="named under [model.valves]", cure="Correct the tag's unit, or the id.")


def parse_checked(text: str, config: ModelConfig) -> Network:
    try:
        network = Network.parse(text)
        for measurement in config.measurements():
            locate(network, measurement)
    except InputError as error:
        raise error.located(config.network) from None
    return network


def check_network(config: ModelConfig) -> Network:
    """For `check`, and for a first start. Later starts fall back on the last good copy, since nobody may be there."""
    return parse_checked(read_text(config.network, config.encoding), config)
