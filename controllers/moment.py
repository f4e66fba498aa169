"""What the stages of one step hand to each other. SI units; times are on the controller's own clock."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple


class Loop(Enum):
    """Whether the outlet does as the controller asks, so that its own output can come back to mislead it."""

    OPEN = auto()  # in shadow or manual mode, or on a record
    CLOSED = auto()
    STUCK = auto()  # the outlet has stayed well off its setpoint


@dataclass(slots=True)
class Moment:
    """The station's side of a step, as the end points are told it."""

    now: float
    flow: float | None  # measured and believed
    read_flow: float | None  # before this step's end pressures had a say in believing it
    planned_flow: float | None  # smoothed, or forecast
    is_forecast: bool
    forecast_error: float
    peak_flow: float
    draw: float  # the part of the flow that came suddenly, such as a hydrant's or a tank's
    draw_started: float
    outlet: float | None
    is_fresh: bool  # flow and outlet were both measured just now
    is_trickle: bool  # next to nothing flows
    is_valve_shut: bool  # something else holds the zone's pressure up
    are_mains_filling: bool
    loop: Loop
    asked: float | None  # the outlet pressure that the last setpoint asked for
    valve_lag: float  # m by which the outlet is under that, if it is less than a metre
    outlet_excess: float  # m by which it reads over that, beyond what a sound valve may
    has_unit_changed: bool  # the outlet has just turned out to be in a wrong unit, and may have been for some minutes


class FlowRange(NamedTuple):
    """The flows that would explain a recent end pressure. By default, any would."""

    low: float = 0.0
    middle: float = 0.0
    high: float = math.inf
    is_of_this_step: bool = False


class Observation(NamedTuple):
    """An end pressure, with the flow and the outlet pressure of its own time."""

    time: float
    pressure: float
    outlet: float
    loss: float  # the outlet's head less the end's
    flow: float
    draw: float
    load: float  # of the flow without the draw
    is_forecast: bool  # the flow was not measured
    is_valve_shut: bool
    is_newest: bool  # no later sample has been seen


class Curve(NamedTuple):
    """Head loss against the load, which is the flow to the zone's exponent."""

    offset: float
    resistance: float

    def loss(self, load: float) -> float:
        return self.offset + self.resistance * load
