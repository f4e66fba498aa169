"""A station as proposed for a network: its zones, and the instruments with the tags that carry them."""

from dataclasses import dataclass, field
from enum import StrEnum

from models.network import Network
from service.results.pumping import PumpTableDocument


class Instrument(StrEnum):
    PRESSURE = "pressure"  # at a node
    OUTLET = "outlet"  # at a node, from the zone's own elevation
    HEAD = "head"
    LEVEL = "level"
    CHLORINE = "chlorine"
    FLOW = "flow"  # in a link
    SPEED = "speed"


@dataclass(frozen=True)
class Point:
    instrument: Instrument
    index: int
    sign: int = 1  # of a flow
    datum: float = 0.0  # of an outlet


@dataclass(frozen=True)
class Feed:
    """A valve, a pump set or a reservoir through which a zone's pressure is set."""

    name: str
    node: int  # its outlet
    elevation: float
    fixed: float  # its setpoint without Farpoint
    links: tuple[int, ...] = ()  # the valve, or the pumps; none for a reservoir
    inlet: int | None = None


@dataclass(frozen=True)
class ZonePlan:
    name: str
    feeds: tuple[Feed, ...]
    meters: tuple[tuple[int, int], ...]  # a link, and the sign that makes its flow an inflow
    customers: tuple[int, ...]
    measured_ends: tuple[int, ...]
    modelled_ends: tuple[int, ...]
    target: float
    peak_flow: float
    pump_curve: tuple[tuple[float, float], ...] = ()  # flows and heads
    is_controllable: bool = True


@dataclass(frozen=True)
class TankPlan:
    node: int
    reserve: float  # m
    maximum: float  # m


@dataclass(frozen=True)
class PumpingPlan:
    """The pumps that fill tanks."""

    tanks: tuple[TankPlan, ...]
    pumps: tuple[int, ...]
    minimum_pressure: float
    name: str = "pumping"


@dataclass
class Layout:
    network: Network
    zones: list[ZonePlan]
    pressure_sensors: list[int]
    analysers: list[int]
    inflow: list[tuple[int, int]]
    remarks: list[str] = field(default_factory=list)  # on the parts and customers that are not controlled
    pumping: PumpingPlan | None = None
    pump_table: PumpTableDocument | None = None  # It is made to see whether the proposed pumping fits.
    points: dict[str, Point] = field(default_factory=dict)  # by tag, as `tag` has handed them out

    def tag(self, instrument: Instrument, index: int, sign: int = 1, datum: float = 0.0) -> str:
        ids = self.network.link_ids if instrument in (Instrument.FLOW, Instrument.SPEED) else self.network.node_ids
        name = f"{instrument}_{ids[index]}{'_reversed' if sign < 0 else ''}"
        self.points[name] = Point(instrument, index, sign, datum)
        return name

    def command_tag(self, pump: int) -> str:
        return f"command_{self.network.link_ids[pump]}"

    def outlet_tag(self, feed: Feed) -> str:
        return self.tag(Instrument.OUTLET, feed.node, datum=feed.elevation)


def role_tag(part: Feed | ZonePlan | PumpingPlan, role: str) -> str:
    return f"{role}_{part.name}"
