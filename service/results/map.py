"""What the map stage publishes and stores: what a map of the network needs beside the other stages' results."""

from enum import StrEnum

from pydantic import Field

from service.results.documents import Document, Part
from service.results.hydraulics import HydraulicState, SensorCondition
from service.results.quality import NodeQuality

# Keys of the `state` table, whose identity is the network file's fingerprint.
SNAPSHOT_INDEX_KEY = "map snapshots"  # a SnapshotIndex
SNAPSHOT_KEY = "map snapshot {slot}"  # the JSON text of a MapValues


class SensorKind(StrEnum):
    PRESSURE = "pressure"  # m, at a node
    FLOW = "flow"  # m³/s, in a link
    CHLORINE = "chlorine"  # mg/L, at a node


class EndPointPlace(Part):
    zone: str = Field(examples=["east"])
    name: str = Field(examples=["hilltop"])
    node: str = Field(examples=["J-114"])


class MapLayout(Document):
    kind = "map_layout"
    vertices: dict[int, list[tuple[float, float]]] = {}
    """By link index: the link's bends, starting from its first node. A straight link has no entry."""
    zones: list[str] = []
    node_zones: list[int] = []
    """By node: an index into `zones`, or -1. A zone covers what its end points reach without passing a pump or a
    control valve."""
    end_points: list[EndPointPlace] = []
    """The end points whose place in the network is known."""
    is_customer: list[bool] = []
    """By node: whether the network file gives it a demand at some hour of the first day."""


class MapReading(Part):
    """A sensor's reading: a pressure in m, a flow in m³/s, or chlorine in mg/L."""

    kind: SensorKind
    id: str = Field(examples=["J-114"])
    measured: float | None = Field(examples=[25.6])
    modelled: float | None = Field(examples=[25.8])
    """What the sensor should read, going by the model and all the other sensors. It includes the sensor's offset."""
    deviation: float | None = Field(None, examples=[0.08])
    """The standard deviation of `measured` from `modelled`, for a sensor that works properly."""
    offset: float | None = Field(None, examples=[0.21])
    state: SensorCondition | None = None


class AnalyserReadings(Document):
    kind = "analyser_readings"
    readings: list[MapReading]


class MapValues(Part):
    """Columns in the order of the layout's nodes and links. A column is null where the model has no such result."""

    pressure_m: list[float | None]
    pressure_deviation_m: list[float | None] | None
    demand_m3_s: list[float | None]
    age_h: list[float | None] | None
    chlorine_mg_l: list[float | None] | None
    tthm_ug_l: list[float | None] | None
    flow_m3_s: list[float | None]
    closed_links: list[int]
    readings: list[MapReading]


def map_values(hydraulics: HydraulicState, quality: NodeQuality | None, analysers: list[MapReading]) -> MapValues:
    sensors = [MapReading.model_validate(sensor, from_attributes=True) for sensor in hydraulics.sensors]
    # The columns have been validated once, and doing so again takes milliseconds on a large network.
    return MapValues.model_construct(
        pressure_m=hydraulics.pressure_m,
        pressure_deviation_m=hydraulics.pressure_deviation_m or None,
        demand_m3_s=hydraulics.demand_m3_s,
        age_h=quality.age_h if quality else None,
        chlorine_mg_l=quality.chlorine_mg_l if quality else None,
        tthm_ug_l=quality.tthm_ug_l if quality else None,
        flow_m3_s=hydraulics.flow_m3_s,
        closed_links=[link for link, is_open in enumerate(hydraulics.is_open) if not is_open],
        readings=[*sensors, *analysers],
    )


class SnapshotEntry(Part):
    slot: int
    time: float  # s since 1970
    readings: list[MapReading]


class SnapshotIndex(Part):
    """The times that have a snapshot, oldest first."""

    entries: list[SnapshotEntry] = []
