"""What the hydraulics stage publishes and is asked."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from pydantic import Field

from service.results.documents import Document, Part, Question

NETWORK_STATE_KEY = "network"  # under which the worker stores the last good network file

ModelledSamples = dict[str, tuple[float, ...]]  # by node: the time of the run, the pressure and its deviation


class NetworkLayout(Document):
    """What does not change between runs. The lists of every other document follow this order."""

    kind = "layout"
    node_ids: list[str]
    node_kinds: list[str]
    elevation_m: list[float | None]
    x: list[float | None]
    y: list[float | None]
    link_ids: list[str]
    link_kinds: list[str]
    start: list[int]
    end: list[int]
    length_m: list[float | None]
    diameter_m: list[float | None]
    district: list[int] = []
    """By node: the index of its district, or -1 if its part of the network has no customer."""


class LowestPressure(Part):
    node: str
    pressure_m: float
    has_sensor: bool


class Misfit(Part):
    node: str
    model_less_measured_m: float


class District(Part):
    """A part of the network that flow meters and shut links divide from the rest."""

    name: str = Field(examples=["valley"])
    meters: list[str] = Field(examples=[["P-12"]])
    """The links on the district's border that have a flow meter."""
    is_metered: bool
    """Whether meters gave the district's demand at this run. If not, the demand is estimated from the network file
    and the pressure loggers."""
    demand_m3_s: float = Field(examples=[0.061])
    """The district's demand, including leakage and any hydrant or burst."""
    demand_deviation_m3_s: float = Field(examples=[0.0008])
    file_demand_m3_s: float = Field(examples=[0.055])


class SensorCondition(StrEnum):
    OK = "ok"
    SHIFTED = "shifted"  # its zero has jumped in the last days, and the model has taken up the new offset
    SUSPECT = "suspect"  # it cannot be squared with the others
    SILENT = "silent"  # it has no recent sample
    FAILED = "failed"  # a zone's controller has found it at fault and raised its own alarm, so it is not used


class SensorReading(Part):
    """A pressure in m, or a flow in m³/s."""

    id: str = Field(examples=["J-114"])
    kind: Literal["pressure", "flow"]
    state: SensorCondition
    measured: float | None = Field(examples=[26.1])
    modelled: float | None = Field(examples=[26.0])
    """What the sensor should read, going by the model and all the other sensors. It includes the sensor's offset."""
    deviation: float | None = Field(examples=[0.08])
    """The standard deviation of `measured` from `modelled`, for a sensor that works properly."""
    offset: float | None = Field(examples=[0.21])
    """How far a pressure sensor reads above the true pressure."""
    offset_low: float | None = Field(examples=[0.09])
    """The lower end of the offset's 95% interval. `offset_high` is the upper end."""
    offset_high: float | None = Field(examples=[0.33])


class UnexpectedOutflow(Part):
    """Water that is drawn at one place, and is enough to show in a single run of the model: a hydrant, or a burst."""

    node: str = Field(examples=["J-114"])
    """The node at which the water is most likely drawn."""
    flow_m3_s: float = Field(examples=[0.012])


class HydraulicState(Document):
    """In a replay, the lists by node and by link are empty."""

    kind = "hydraulics"
    head_m: list[float | None]
    pressure_m: list[float | None]
    pressure_deviation_m: list[float | None] = []
    demand_m3_s: list[float | None]
    flow_m3_s: list[float | None]
    velocity_m_s: list[float | None]
    is_open: list[bool]
    roughness: list[float | None]
    """C, Manning's n, or the Darcy-Weisbach height in m, as the file's formula has it."""
    demand_factor: float
    """The factor by which the network file's demands were multiplied, over the whole network."""
    lowest: LowestPressure | None
    """The customer with the least pressure."""
    misfit: Misfit | None = None
    end_points: dict[str, float] = {}
    """By node: the pressure at the end points that have no sensor."""
    end_point_deviations: dict[str, float] = {}
    districts: list[District] = []
    sensors: list[SensorReading] = []
    outflows: list[UnexpectedOutflow] = []
    shut_pipe: str | None = None
    """The likeliest pipe, while the pressures show plainly that a main is shut."""
    missing_tags: list[str]
    """Boundaries that had no recent sample, or a false one, so that earlier values or the file's stood in."""
    false_tags: list[str] = []
    """Boundaries that the other readings contradict."""
    disputed_node: str | None = None
    """Where the estimate was furthest out, while the plain check refuses it and the pressures are the plain ones."""
    warnings: list[str]
    warning_codes: list[str] = []
    """A stable code for each of `warnings`."""

    @property
    def named_sensors(self) -> list[str]:
        """Those that someone should check."""
        return [it.id for it in self.sensors if it.state in (SensorCondition.SHIFTED, SensorCondition.SUSPECT)]

    def samples(self, time: float) -> ModelledSamples:
        """For the controller. With a boundary missing, the model is not at the outlet that they are paired with."""
        if self.missing_tags:
            return {}
        deviations = self.end_point_deviations
        return {
            node: (time, pressure, deviations[node]) if node in deviations else (time, pressure)
            for node, pressure in self.end_points.items()
        }


@dataclass(frozen=True)
class CalibratedNetwork(Question[str]):
    """Asks for the text of the network file, with the adopted calibration."""
