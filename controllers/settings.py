"""What a zone's controller is told once. Everything is in SI units: m, m³/s, s and W."""

from dataclasses import dataclass
from enum import StrEnum

HOUR, DAY, WEEK = 3600.0, 86400.0, 7 * 86400.0  # s


class Law(StrEnum):
    ADAPTIVE = "adaptive"
    PUBLISHED = "published"


@dataclass(frozen=True)
class Period:
    """A target that holds for part of every week."""

    start: float  # s from Monday 00:00 on the station's clock
    length: float
    target: float


@dataclass(frozen=True)
class EndPointSettings:
    name: str
    rise: float  # its elevation above the outlet's
    target: float
    confidence: float | None = None
    schedule: tuple[Period, ...] = ()  # where periods overlap, the highest target holds
    is_modelled: bool = False  # its samples come from the network model
    allowance: float = 0.0  # always added to its margin


@dataclass(frozen=True)
class ValveSettings:
    name: str
    shift: float = 0.0  # its setpoint less the zone's


@dataclass(frozen=True)
class PumpPoint:
    """Of one pump at full speed."""

    flow: float
    head: float
    power: float


@dataclass(frozen=True)
class PumpSettings:
    """Identical pumps in parallel, at one speed."""

    count: int
    curve: tuple[PumpPoint, ...]
    minimum_speed: float = 0.5
    maximum_speed: float = 1.0
    minimum_run: float = 600.0
    minimum_rest: float = 600.0
    suction: float = 0.0  # where there is no inlet pressure


@dataclass(frozen=True)
class LeakageAssumption:
    """Leakage is `share` of the mean flow, and follows the zone's mean pressure to the power `exponent`."""

    share: float = 0.15
    exponent: float = 1.15


@dataclass(frozen=True)
class ZoneSettings:
    cycle: float
    minimum: float
    maximum: float
    fallback: float
    max_rise: float
    max_fall: float
    end_points: tuple[EndPointSettings, ...]
    meters: tuple[str, ...] = ("flow",)
    valves: tuple[ValveSettings, ...] = (ValveSettings(""),)
    law: Law = Law.ADAPTIVE
    exponent: float = 1.85
    fire_raise: float = 10.0
    drought_cut: float = 5.0
    pumps: PumpSettings | None = None
    fixed_outlet: float | None = None  # what savings are counted from; by default the fallback
    counts_from_outlet: bool = False  # savings are counted from the measured outlet in every mode, as for a record
    leakage: LeakageAssumption = LeakageAssumption()
