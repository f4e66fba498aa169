"""What a boundary can be. A sample beyond that is a code for "no value", or in another unit, and is taken as a gap."""

from typing import NamedTuple

from models.epanet.codes import LinkKind, NodeValue
from models.network import Network
from service.config.model import ModelConfig
from service.worker.network_file import locate

_BEYOND_TANK = 2.0  # m under its floor; and over twice its highest level, since a file may have an old one
_FROM_FILE = 100.0  # m that a reservoir's head may be from the file's
_GREATEST_SPEED = 3.0  # relative; a speed in Hz or per cent is far above it
_VALVE_PRESSURES = (-10.0, 500.0)  # m


class Range(NamedTuple):
    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


def boundary_ranges(settings: ModelConfig, network: Network) -> dict[str, Range]:
    """By tag, in SI units."""
    ranges: dict[str, Range] = {}
    with network.open() as project:
        for measurement in settings.measurements():
            index = locate(network, measurement)
            if measurement.table == "levels":
                highest = project.node(index, NodeValue.MAXIMUM_LEVEL)
                ranges[measurement.tag] = Range(-_BEYOND_TANK, 2 * highest + _BEYOND_TANK)
            elif measurement.table == "heads" and not project.node(index, NodeValue.PATTERN):
                head = float(network.elevation[index])
                ranges[measurement.tag] = Range(head - _FROM_FILE, head + _FROM_FILE)
            elif measurement.table == "pumps":
                ranges[measurement.tag] = Range(-0.05, _GREATEST_SPEED)
            elif measurement.table == "valves" and network.link_kinds[index] not in (LinkKind.FCV, LinkKind.TCV):
                ranges[measurement.tag] = Range(*_VALVE_PRESSURES)
    return ranges
