"""`[model]`: the network file, and which tags measure what in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from models.readings import Quantity
from service.config.base import Duration, OneOrMore, RelativePath, Section
from service.config.calibration import CalibrationConfig
from service.config.quality import QualityConfig
from service.config.tags import FlowTag, HeadTag, NumberTag
from service.units import Dimension


class SettingTag(HeadTag):
    """Its unit has to suit the kind of valve, which only the network file says."""

    other_dimensions = (Dimension.NUMBER, Dimension.FLOW)


@dataclass(frozen=True)
class Measurement:
    """A tag's place in the network."""

    table: str  # of [model]
    id: str
    quantity: Quantity
    tag: str


class ModelConfig(Section):
    network: RelativePath
    """The utility's EPANET .inp file. A change to it is picked up at the next run."""
    encoding: str | None = None
    """The file's encoding, such as `cp932`, where it cannot be told from the file."""
    interval: Annotated[Duration, Field(ge=1)] = 300.0
    """The time between runs of the model."""
    timeout: Annotated[Duration, Field(ge=1)] = 300.0
    """A worker that spends longer than this on one stage is taken as hung, and restarted."""
    inflow: Annotated[tuple[FlowTag, ...], OneOrMore] = ()
    """The tags of the meters whose sum is all that the sources put into the network. The model's demand is scaled to
    match it."""
    heads: dict[str, HeadTag] = {}
    """By reservoir id: the tag of its water level above the datum."""
    levels: dict[str, HeadTag] = {}
    """By tank id: the tag of its water level above its floor."""
    valves: dict[str, SettingTag] = {}
    """By valve id: the tag of its setting. For a pressure valve this may be the pressure that it holds. For a flow
    valve it is a flow, and for a throttle valve a loss coefficient with no unit."""
    pumps: dict[str, NumberTag] = {}
    """By pump id: the tag of its relative speed, which is 0 when stopped and 1 at full speed."""
    statuses: dict[str, NumberTag] = {}
    """By link id: the tag of its status, which is 0 when closed and 1 when open."""
    pressures: dict[str, HeadTag] = {}
    """By node id: the tag of a pressure sensor, which the model follows and is calibrated against."""
    flows: dict[str, FlowTag] = {}
    """By link id: the tag of a flow meter, positive from the link's first node to its second. These meters divide
    the network into districts."""
    districts: dict[Annotated[str, Field(min_length=1)], str] = {}
    """The districts' names, for alarms and pages. Each key is a name, and its value is the id of any node in that
    district."""
    calibration: CalibrationConfig = CalibrationConfig()
    quality: QualityConfig = QualityConfig()

    def measurements(self) -> Iterator[Measurement]:
        """The hydraulic ones: boundaries, then sensors."""
        for table, quantity in _QUANTITIES.items():
            for name, tag in getattr(self, table).items():
                yield Measurement(table, name, quantity, tag)


_QUANTITIES = {
    "heads": Quantity.HEAD,
    "levels": Quantity.LEVEL,
    "valves": Quantity.SETTING,
    "pumps": Quantity.SETTING,
    "statuses": Quantity.STATUS,
    "pressures": Quantity.PRESSURE,
    "flows": Quantity.FLOW,
}
