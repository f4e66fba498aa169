"""The station after a cycle. It is never changed, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controllers.modes import Mode
from controllers.signals import Decision
from service.control.pumping.state import PumpingState
from service.control.zones.operator_settings import OperatorSettings
from service.control.zones.performance import Figures


@dataclass(frozen=True)
class LinkState:
    connected: bool
    reason: str | None  # why not
    since: float
    clock_skew: float | None = None  # s by which the PLC is ahead
    client_certificate_expires: float | None = None
    server_certificate_expires: float | None = None
    expiring: Mapping[str, int] = field(default_factory=dict)  # the days left to each certificate or list that is due
    slow_tags: tuple[str, ...] = ()
    cause: str | None = None  # `reason` as a LinkCause


@dataclass(frozen=True, slots=True)
class TagState:
    value: float | None  # SI
    fault: str | None  # why there is no value
    time: float | None  # of the last good value


@dataclass(frozen=True, slots=True)
class ZoneState:
    orders: OperatorSettings
    figures: Figures  # over about the last day
    time: float | None = None  # these two are None until the first cycle
    decision: Decision | None = None
    is_granted: bool = True
    is_stalled: bool = False  # the PLC's heartbeat has stopped

    @property
    def mode(self) -> Mode:
        return self.decision.mode if self.decision else Mode.SHADOW

    def is_live(self, *, is_linked: bool) -> bool:
        """Whether its values are those of the plant as it is now."""
        return is_linked and not self.is_stalled


@dataclass(frozen=True, slots=True)
class Counters:
    cycles: int
    missed_cycles: int
    reconnects: int
    failed_writes: int
    refused_writes: int


@dataclass(frozen=True, slots=True)
class Snapshot:
    time: float
    link: LinkState
    tags: Mapping[str, TagState]
    zones: Mapping[str, ZoneState]
    writes: Mapping[str, str]  # by tag, why its last write failed
    contested: frozenset[str]  # zones whose setpoint something else is writing
    counters: Counters
    cycle_duration: float  # real s
    lateness: float  # real s
    overruled: Mapping[str, str] = field(default_factory=dict)  # by zone: whether its setpoint is clamped or forced
    cycle_time: float | None = None  # of the last cycle
    pumping: PumpingState | None = None
