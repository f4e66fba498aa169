"""What passes between the worker and the service. The control process imports this, so it stays light."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from pydantic import BaseModel, ConfigDict


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Document(Part):
    """A result. The latest of each `kind` is stored, so a field added later needs a default."""

    kind: ClassVar[str]


Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Question(Generic[Answer]):
    """Something that only the worker can answer. A stage lists the subclasses that it takes."""


def column(values: Iterable[float], decimals: int) -> list[float | None]:
    """Numbers for a document: rounded, with null for what is unknown."""
    return [round(float(value), decimals) if math.isfinite(value) else None for value in values]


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


class LowestPressure(Part):
    node: str
    pressure_m: float
    has_sensor: bool


class Misfit(Part):
    node: str
    model_less_measured_m: float


class HydraulicState(Document):
    kind = "hydraulics"
    head_m: list[float | None]
    pressure_m: list[float | None]
    demand_m3_s: list[float | None]
    flow_m3_s: list[float | None]
    velocity_m_s: list[float | None]
    is_open: list[bool]
    roughness: list[float | None]
    """C, Manning's n, or the Darcy-Weisbach height in m, as the file's formula has it."""
    demand_factor: float
    """What the file's demands were multiplied by, to match the metered inflow."""
    lowest: LowestPressure | None
    """The customer with the least pressure."""
    misfit: Misfit | None = None
    end_points: dict[str, float] = {}
    """By node: the pressure at the end points that have no sensor."""
    missing_tags: list[str]
    """Boundaries that had no recent sample, so that the file's values stood in."""
    warnings: list[str]

    def samples(self, time: float) -> dict[str, tuple[float, float]]:
        """For the controller. With a boundary missing, the model is not at the outlet that they are paired with."""
        return {} if self.missing_tags else {node: (time, pressure) for node, pressure in self.end_points.items()}


@dataclass(frozen=True)
class CalibratedNetwork(Question[str]):
    """Asks for the text of the network file, with the adopted calibration."""
