"""What each tag can read. A sample beyond that is a code for "no value", or in another unit, and counts as a gap."""

import math
from typing import NamedTuple

import numpy as np

from models.epanet.codes import LinkKind, NodeKind, NodeValue
from models.epanet.project import Project
from models.network import Network
from models.quality.definitions import CHLORINE_RANGE, PH_RANGE, TEMPERATURE_RANGE
from service.config.model import Measurement, ModelConfig
from service.worker.network_file import locate

_BEYOND_TANK = 2.0  # m under its floor; and over twice its highest level, since a file may have an old one
_FROM_FILE = 100.0  # m that a reservoir's head may be from the file's
_GREATEST_SPEED = 3.0  # relative; a speed in Hz or per cent is far above it
_LEAST_PRESSURE = -10.0  # m, which is a vacuum
_SURVEY_ERROR = 20.0  # m that a logger may stand above its node
_GREATEST_PRESSURE = 500.0  # m, unless the network is higher than half of this above the place
_GREATEST_VELOCITY = 15.0  # m/s, which not even a main that has burst open reaches


class Range(NamedTuple):
    low: float
    high: float
    unit: str = ""

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


ANY_VALUE = Range(-math.inf, math.inf)


def tag_ranges(settings: ModelConfig, network: Network) -> dict[str, Range]:
    """Gives a range in SI units for each tag of `[model]`. A tag with several uses has its first one's."""
    ranges: dict[str, Range] = {}
    with network.open() as project:
        for measurement in settings.measurements():
            ranges.setdefault(measurement.tag, _range_of(measurement, network, project))
    is_reservoir = network.node_kinds == NodeKind.RESERVOIR
    mains = np.flatnonzero(is_reservoir[network.start] | is_reservoir[network.end]).tolist()
    supply = sum(_greatest_flow(network, link) for link in mains) or _greatest_flow(network, None)
    for tag in settings.inflow:
        ranges.setdefault(tag, Range(-supply, supply, "m3/s"))
    quality = settings.quality
    uses: list[tuple[object, Range]] = [(each, Range(*CHLORINE_RANGE, "mg/L")) for each in quality.sources.values()]
    uses += [(quality.temperature, Range(*TEMPERATURE_RANGE, "°C")), (quality.ph, Range(*PH_RANGE))]
    return ranges | {str(setting): limits for setting, limits in uses if isinstance(setting, str)}


def _range_of(measurement: Measurement, network: Network, project: Project) -> Range:
    index = locate(network, measurement)
    match measurement.table:
        case "levels":
            return Range(-_BEYOND_TANK, 2 * project.node(index, NodeValue.MAXIMUM_LEVEL) + _BEYOND_TANK, "m")
        case "heads":
            pattern = round(project.node(index, NodeValue.PATTERN))
            heads = network.elevation[index] * (project.pattern(pattern) if pattern else np.ones(1))
            return Range(float(heads.min()) - _FROM_FILE, float(heads.max()) + _FROM_FILE, "m")
        case "pumps":
            return Range(-0.05, _GREATEST_SPEED, "times full speed")
        case "pressures":
            return Range(_LEAST_PRESSURE - _SURVEY_ERROR, _greatest_pressure(network, index), "m")
        case "valves" if network.link_kinds[index] == LinkKind.TCV:
            return Range(0.0, math.inf)
        case "valves" if network.link_kinds[index] != LinkKind.FCV:
            return Range(_LEAST_PRESSURE, _greatest_pressure(network, int(network.end[index])), "m")
        case "valves" | "flows":
            return Range(-_greatest_flow(network, index), _greatest_flow(network, index), "m3/s")
    return ANY_VALUE


def _greatest_pressure(network: Network, node: int) -> float:
    return max(_GREATEST_PRESSURE, 2 * float(network.elevation.max() - network.elevation[node]))


def _greatest_flow(network: Network, link: int | None) -> float:
    """A pump has no bore, and a file may draw a valve with any. Both pass what the widest pipe of all does."""
    is_pipe = link is not None and network.is_pipe[link]
    diameter = network.diameter[link] if is_pipe else network.diameter.max(initial=0.0)
    return float(_GREATEST_VELOCITY * np.pi / 4 * diameter**2) or math.inf
