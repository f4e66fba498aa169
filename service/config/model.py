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
    """The time between runs."""
    timeout: Annotated[Duration, Field(ge=1)] = 300.0
    """A worker that spends longer than this on one stage is taken as hung, and restarted."""
    inflow: Annotated[tuple[FlowTag, ...], OneOrMore] = ()
    """Meters whose sum is all that the sources put into the network. Demand is made to match it."""
    heads: dict[str, HeadTag] = {}
    """By reservoir id: its water level above the datum."""
    levels: dict[str, HeadTag] = {}
    """By tank id: its water level above its floor."""
    valves: dict[str, SettingTag] = {}
    """By valve id: a pressure valve's setting or the pressure that it holds, a flow valve's flow, or with no unit, a
    throttle valve's loss coefficient."""
    pumps: dict[str, NumberTag] = {}
    """By pump id: 0 when stopped, and otherwise its relative speed, 1 being full speed."""
    statuses: dict[str, NumberTag] = {}
    """By link id: 0 when closed, 1 when open."""
    pressures: dict[str, HeadTag] = {}
    """By node id: a pressure sensor, which the model follows and is calibrated against."""
    flows: dict[str, FlowTag] = {}
    """By link id: a flow meter, positive from the link's first node to its second. These divide the network into
    districts."""
    districts: dict[Annotated[str, Field(min_length=1)], str] = {}
    """By the name that alarms and pages are to give a district: the id of any node in it."""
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
