"""The districts that meters enclose, and the use that the stored samples give each."""

import json
import math
from dataclasses import dataclass

import numpy as np

from models.driven.tanks import Tanks
from models.epanet.codes import NodeKind
from models.network import Network
from models.observation.districts import Districts
from models.observation.tank_meter import CLEAR_OF_LIMITS
from service.config.model import ModelConfig
from service.worker.inputs.history import History

_STEADY = 0.5  # of the flow that fills a district's tanks, by which it may change between two moments


@dataclass(frozen=True)
class _Moment:
    time: float
    metered: float  # m³/s into the district
    stored: float  # m³ in its tanks


def enclosed_districts(network: Network, districts: Districts, *, has_inflow: bool) -> list[int]:
    """The inflow is known only as a sum, so a district with only some of the sources is not enclosed."""
    has_junction = np.bincount(districts.of_node, network.is_junction) > 0
    sources = np.bincount(districts.of_node, network.node_kinds == NodeKind.RESERVOIR)
    has_meters = np.array([bool(meters) for meters in districts.meters])
    is_enclosed = np.where(sources > 0, has_inflow & (sources == sources.sum()), has_meters | has_inflow)
    return np.flatnonzero(has_junction & is_enclosed).tolist()


class DistrictMeter:
    """One district's border meters and tanks, read as one meter of its use."""

    def __init__(self, signs: dict[str, int], levels: dict[int, str], tanks: Tanks) -> None:
        """`signs` has 1 for each tag that reads a flow into the district, and else -1. `levels` has each tank's tag."""
        self._signs, self._levels, self._tanks = signs, levels, tanks
        self._last: _Moment | None = None

    @property
    def key(self) -> str:
        """It names the district's saved state, which so outlives a new name or a change of the network file."""
        return json.dumps([sorted(self._signs.items()), sorted(self._levels.values())])

    def use(self, history: History, time: float, freshness: float) -> float:
        """Gives m³/s, or NaN if it is not known. Samples that are `freshness` seconds old are of another demand."""
        metered = sum(sign * fresh_value(history, tag, time, freshness) for tag, sign in self._signs.items())
        if not self._levels:
            return metered
        stored = sum(
            self._volume(tank, fresh_value(history, tag, time, freshness)) for tank, tag in self._levels.items()
        )
        last, self._last = self._last, _Moment(time, metered, stored)
        if last is None or not 0 < time - last.time <= freshness:
            return math.nan
        if abs(metered - last.metered) > _STEADY * max(abs(metered), abs(last.metered)):
            return math.nan  # a pump has started or stopped, at an unknown time in between
        return (metered + last.metered) / 2 - (stored - last.stored) / (time - last.time)

    def _volume(self, tank: int, level: float) -> float:
        """A full tank may spill, and the level of an empty one no longer falls."""
        lowest, highest = self._tanks.limits(tank)
        is_clear = lowest + CLEAR_OF_LIMITS < level < highest - CLEAR_OF_LIMITS
        return self._tanks.volume(tank, level) if is_clear else math.nan


def district_meters(
    settings: ModelConfig, network: Network, districts: Districts, tanks: Tanks
) -> dict[int, DistrictMeter]:
    """Gives one for each enclosed district whose tanks all have a measured level."""
    level_tags = {network.node(name): str(tag) for name, tag in settings.levels.items()}
    flow_tags = {network.link(name): str(tag) for name, tag in settings.flows.items()}
    meters = {}
    for district in enclosed_districts(network, districts, has_inflow=bool(settings.inflow)):
        own_tanks = [tank for tank in tanks.nodes if districts.of_node[tank] == district]
        signs = {flow_tags[link]: sign for link, sign in districts.meters[district]}
        if (network.node_kinds[districts.of_node == district] == NodeKind.RESERVOIR).any():
            for tag in map(str, settings.inflow):
                signs[tag] = signs.get(tag, 0) + 1
        if any(signs.values()) and all(tank in level_tags for tank in own_tanks):
            meters[district] = DistrictMeter(signs, {tank: level_tags[tank] for tank in own_tanks}, tanks)
    return meters


def fresh_value(history: History, tag: str, time: float, freshness: float) -> float:
    sample = history.sample(tag, time)
    return sample.value if sample and time - sample.time < freshness else math.nan
