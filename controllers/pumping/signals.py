"""What goes into one step of the pumps' scheduler, and what comes out. SI units; None is unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from controllers.modes import Mode
from controllers.pumping.guard import Need, Reason
from controllers.pumping.level_sensor import LevelFault


@dataclass(frozen=True, slots=True)
class PumpingReadings:
    """The sequences follow the order of the settings' tanks and pumps. Speeds and meters hold since the last step."""

    time: float  # s since 1970
    elapsed: float  # s since the step before, on a clock that does not step
    levels: Sequence[float | None]
    speeds: Sequence[float | None]
    inflow: float | None = None
    power: float | None = None
    is_live: bool = True  # The PLC is connected, and its heartbeat moves.


@dataclass(frozen=True, slots=True)
class PumpingOrders:
    """What the operators and the PLC allow."""

    is_auto: bool  # Auto is wanted, and the PLC grants remote control.
    available: Sequence[bool]
    is_fire: bool = False


class PumpingFault(StrEnum):
    """Comments give the meaning of a finding's amount."""

    LEVEL_SENSOR = "level_sensor_failed"
    PUMP = "pump_not_following"  # 1 if the pump runs, and 0 if it stands
    TANK_LOW = "tank_low"  # m, the level
    TANK_HIGH = "tank_high"  # m, the level
    RESERVE_AT_RISK = "reserve_at_risk"  # s until the plan has the tank under its reserve
    PRICES_MISSING = "prices_missing"
    NO_PLAN = "no_pumping_plan"


class PumpingFinding(NamedTuple):
    fault: PumpingFault
    part: str = ""  # the tank or pump
    symptom: LevelFault | None = None
    amount: float | None = None


class TankState(NamedTuple):
    name: str
    level: float | None  # It is carried from the flows while the transmitter has failed.
    fault: LevelFault | None
    need: Need
    age: float | None  # s that its water has stood in it, on average


class PumpState(NamedTuple):
    name: str
    speed: float | None  # as it runs
    command: float | None  # The pump is told this in auto, and would be in shadow.
    reason: Reason | None
    starts: int  # in the last 24 hours
    is_available: bool


@dataclass(frozen=True, slots=True)
class PumpingDecision:
    mode: Mode  # Commands are written only in auto. In fallback the PLC's own triggers run the pumps.
    tanks: Sequence[TankState]
    pumps: Sequence[PumpState]
    findings: Sequence[PumpingFinding]
    price: float  # for a kWh
    demand: float | None = None  # m³/s
    power: float | None = None  # W, from the meter or else from the table
