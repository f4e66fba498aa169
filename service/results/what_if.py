"""What the API asks about changes to the network, and the answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from pydantic import Field

from service.results.documents import Part, Question


class WarningCode(StrEnum):
    UNBALANCED = "unbalanced"
    DRAW_FAILS = "draw_fails"
    NEGATIVE_PRESSURE = "negative_pressure"


class Customer(Part):
    node: str = Field(examples=["n212"])
    lowest_m: float | None = Field(examples=[17.2])
    """The customer's lowest pressure with the change. Null if the customer is cut off."""
    lowest_before_m: float | None = Field(examples=[27.9])
    """The customer's lowest pressure without the change."""
    required_m: float = Field(examples=[25.0])
    first_after_s: int = Field(examples=[21600])
    """The time from now until the customer first falls short of pressure, or is cut off."""
    for_s: int = Field(examples=[10800])
    """The total time for which the customer is short of pressure or cut off."""


class ZoneNeed(Part):
    zone: str
    is_controlled: bool
    """True if the zone is in auto, so that its outlet followed the end points in the simulation. Otherwise the
    outlet was held where it is."""
    highest_setpoint_m: float = Field(examples=[46.0])
    """The highest setpoint that the outlet had in the simulated day."""
    needed_setpoint_m: float | None = Field(examples=[53.4])
    """The setpoint that gives the required pressure all day to every customer of the zone who is not cut off. Null
    if the supply cannot give enough."""
    needed_before_m: float | None = Field(examples=[44.1])
    """The setpoint that would be needed without the change."""
    needed_after_s: int = Field(examples=[28800])
    """The time from now until the highest setpoint is needed."""
    is_within_maximum: bool


class Outcome(Part):
    """What the change would do in the next 24 hours."""

    short_count: int
    short: list[Customer]
    """The customers that fall under the required pressure at some time. The worst 500 are listed."""
    cut_off_count: int
    cut_off: list[Customer]
    """The customers that are cut off from every source at some time. The first 500 are listed."""
    cut_off_demand_m3: float = Field(examples=[86.0])
    """The water that the customers who are cut off would go without."""
    zones: list[ZoneNeed]
    """The zones whose outlet and end points are in the model."""
    times_s: list[int]
    """The simulation's times, counted from now."""
    pressures_m: dict[str, list[float | None]]
    """The pressures at `times_s`, for the nodes that were asked for."""
    warnings: list[str]
    warning_codes: list[WarningCode]
    """A stable code for each of `warnings`."""


class FireFlowAt(Part):
    after_s: int
    """The time from now at which this fire flow holds."""
    flow_m3_s: float = Field(examples=[0.034])
    """The most that can be drawn, on top of the node's own demand."""
    static_pressure_m: float | None = Field(examples=[38.0])
    """The pressure at the node before the draw. Null if the node is cut off."""
    limiting_node: str | None = Field(examples=["n212"])
    """The first node to fall to the residual pressure. Null if none does at any credible flow."""


class FireFlow(Part):
    node: str = Field(examples=["n105"])
    residual_pressure_m: float = Field(examples=[14.0])
    now: FireFlowAt
    at_peak: FireFlowAt
    """The fire flow at the highest demand of the next 24 hours."""


@dataclass(frozen=True)
class ZoneOrder:
    """What the control process knows of a zone, and the worker does not."""

    is_controlled: bool
    targets: Mapping[str, float]  # m by end point, with their margins


@dataclass(frozen=True)
class SupposeChange(Question[Outcome]):
    shut: tuple[str, ...]
    draws: tuple[tuple[str, float], ...]  # a node, and m³/s
    required_pressure: float | None
    nodes: tuple[str, ...]
    zones: Mapping[str, ZoneOrder]


@dataclass(frozen=True)
class FindFireFlow(Question[FireFlow]):
    node: str
    residual_pressure: float
    shut: tuple[str, ...]
    zones: Mapping[str, ZoneOrder]
