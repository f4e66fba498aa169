"""What a zone's controller is told once. Everything is in SI units: m, m³/s, s and W."""

import math
from dataclasses import dataclass
from enum import StrEnum

MINUTE = 60.0  # s
HOUR = 3600.0  # s
DAY = 86400.0  # s
WEEK = 7 * DAY

SPARSE_INTERVAL = 150.0  # s between samples, beyond which waiting for a second one would cost a hydrant too long
SHORT_BY = 2.0  # m under its target, at which an end point is plainly short of pressure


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
    allowance_follows_model: bool = False  # the deviation of a modelled sample, where it has one, sets the allowance
    delay: float = 0.0  # of its unstamped samples, as far as it is known
    is_pushed: bool = False  # its samples come in batches, each with its own time


@dataclass(frozen=True)
class ValveSettings:
    name: str
    shift: float = 0.0  # its setpoint less the zone's


@dataclass(frozen=True)
class PumpPoint:
    """A point on the curve of one pump at full speed."""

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

    @property
    def is_verbatim(self) -> bool:
        """The published law runs as printed: it takes each reading as it comes, with no trim, margin or floor."""
        return self.law is Law.PUBLISHED

    def load(self, flow: float) -> float:
        """The power of the flow to which friction is proportional."""
        return math.pow(flow, self.exponent)

    def flow(self, load: float) -> float:
        return math.pow(load, 1 / self.exponent)
