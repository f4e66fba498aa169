"""What goes into one control step, and what comes out. SI units; None is unknown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from controllers.guard import GuardAction, Trust
from controllers.leakage import MeasuredLeakage, Unknown
from controllers.modes import Mode


class EndSample(NamedTuple):
    pressure: float
    age: float | None = None  # s since it was measured, if it came with a time
    deviation: float | None = None  # of a modelled pressure


class InletNeed(NamedTuple):
    """What a zone asks of the zone that feeds it."""

    pressure: float  # at its inlet
    boost: float  # m more, because its outlet has been falling short
    inlet: float | None  # as measured, if that is believed
    over_fallback: float  # m by which it wants more than its own fallback
    rise: float = 0.0  # its elevation above the feeding zone's outlet


@dataclass(slots=True)
class Readings:
    """The sequences follow the order of the settings' meters, valves and end points."""

    elapsed: float  # s since the step before, on a clock that does not step
    week_second: float  # s from Monday 00:00 on the station's clock
    flows: Sequence[float | None]
    outlets: Sequence[float | None]
    ends: Sequence[EndSample | None]
    working_setpoints: Sequence[float | None] = ()
    inlet: float | None = None
    running_pumps: float | None = None
    is_granted: bool = True  # the PLC allows remote control
    is_live: bool = True  # the PLC is connected, and its heartbeat moves
    was_obeyed: bool = True  # the last setpoint reached the PLC
    batches: Sequence[Sequence[EndSample]] = ()  # of each end point: pushed samples with their ages, in any order
    fed_zones: Sequence[InletNeed] = ()


@dataclass(frozen=True, slots=True)
class OperatorInputs:
    """What the operators ask for."""

    mode: Mode = Mode.SHADOW
    manual_setpoint: float | None = None  # by default, the one in force when manual mode began
    targets: Mapping[str, float] = field(default_factory=dict)  # by end point, in place of its target and schedule
    fire: bool = False
    drought: bool = False


class Symptom(StrEnum):
    """What is wrong with a transmitter."""

    SILENT = "silent"
    DEAD = "dead"  # it reads zero
    FROZEN = "frozen"
    JUMPING = "jumping"
    IMPOSSIBLE = "impossible"  # water would be flowing uphill
    NO_ANSWER = "no_answer"  # it does not follow the outlet
    DRIFTED = "drifted"  # from the zero first learned; the finding's amount is the m by which it reads high
    WRONG_UNIT = "wrong_unit"  # the finding's amount is its reading over the likely pressure


SIGNAL_LOST = (Symptom.DEAD, Symptom.SILENT, Symptom.FROZEN)  # with these there is no reading to go by


class Fault(StrEnum):
    """Comments give the meaning of a finding's amount."""

    FLOW_METER = "flow_meter_failed"
    OUTLET_SENSOR = "outlet_sensor_failed"
    END_SENSOR = "end_sensor_failed"
    INLET_SENSOR = "inlet_sensor_failed"
    NOTHING_LEARNED = "nothing_learned"
    VALVE = "valve_not_following"  # m of outlet pressure over the setpoint
    VALVE_WORN = "valve_worn"  # m that the trim has to make up
    UNREACHABLE = "target_unreachable"  # m by which the setpoint falls short
    FLOW_STEP = "flow_step"  # m³/s
    RESISTANCE_STEP = "resistance_step"  # new over old
    NIGHT_FLOW = "night_flow_rising"  # m³/s over the usual
    NIGHT_LOSS = "night_loss_high"  # m of head loss over the zero first learned
    SUPPLY_LOST = "supply_lost"
    PRESSURE_DIPS = "pressure_dips"  # m, the lowest pressure of the recent ones


class Finding(NamedTuple):
    fault: Fault
    part: str = ""  # the meter, valve or end point
    symptom: Symptom | None = None
    amount: float | None = None


class Limit(StrEnum):
    MINIMUM = "minimum"
    MAXIMUM = "maximum"
    INLET = "inlet"
    PUMPS = "pumps"
    MAX_RISE = "max_rise"
    MAX_FALL = "max_fall"
    GUARD = "guard"
    FED_ZONE = "fed_zone"  # a zone that this one feeds needs more than its own end points do


@dataclass(slots=True)
class EndPointState:
    name: str
    target: float
    rise: float
    pressure: float | None  # the last believable sample, unless its transmitter has failed
    sample_age: float | None
    is_new: bool  # whether that sample came in this step
    is_seen: bool = False  # a recent sample was believed
    reading: float | None = None  # its present value, believed or not, so that no suspicion can hide a low pressure
    predicted: float | None = None  # from this step's flow and outlet pressure, before its own sample was seen
    errors: Sequence[float] = ()  # of this step's samples: each one's pressure less the prediction for its time
    friction: float | None = None  # the head loss planned for
    margin: float = 0.0
    allowed: float | None = None  # what the guard makes of `need`
    guard: GuardAction | None = None  # while the two differ
    resistance: float | None = None  # m / (m³/s)^exponent
    resistance_deviation: float | None = None
    offset: float | None = None
    trust: Trust = Trust.UNPROVEN
    symptom: Symptom | None = None
    delay: float = 0.0  # s by which its unstamped samples are taken to be late
    damping: float = 0.0  # s over which its corrections are smoothed, after an oscillation

    @property
    def need(self) -> float | None:
        """The outlet pressure that it asks for."""
        return None if self.friction is None else self.target + self.rise + self.friction + self.margin


class Staging(NamedTuple):
    running: int
    speed: float  # relative to full speed
    power: float  # of all that run


@dataclass(slots=True)
class Decision:
    mode: Mode
    setpoints: list[float]  # for each valve; in shadow mode, what auto would write
    wanted: float  # after the guard, and before the limits
    limit: Limit | None
    guard: GuardAction | None
    trim: float  # added for a valve that holds its outlet off its setpoint
    end_points: list[EndPointState]
    governing: EndPointState
    flow: float | None  # as measured
    is_flow_forecast: bool
    outlet: float | None
    staging: Staging | None
    pressure_shed: float | None
    leakage_saved: float | None  # m³/s
    findings: list[Finding]
    leakage: MeasuredLeakage | Unknown = Unknown.TOO_FEW_NIGHTS
    inlet_need: InletNeed | None = None

    @property
    def setpoint(self) -> float:
        return self.setpoints[0]
