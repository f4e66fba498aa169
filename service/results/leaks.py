"""What the leaks stage publishes and is asked. Times are seconds since 1970."""

from dataclasses import dataclass
from enum import StrEnum

from pydantic import Field

from service.results.documents import Document, Part, Question


class LeakKind(StrEnum):
    BURST = "burst"  # began at once
    GROWING = "growing"
    SHUT_VALVE = "shut_valve"  # in a link that the file has open
    OPEN_VALVE = "open_valve"  # in a link that the file has shut


class LeakState(StrEnum):
    SUSPECTED = "suspected"  # no alarm yet; it may still prove to be something else
    DETECTED = "detected"  # its place is still being narrowed
    LOCATED = "located"  # as well as it will be: a crew can be sent
    FOUND = "found"
    REPAIRED = "repaired"
    FALSE = "false"


OPEN_STATES = (LeakState.DETECTED, LeakState.LOCATED, LeakState.FOUND)


class DetectorState(StrEnum):
    NO_SENSORS = "no_sensors"
    LEARNING = "learning"  # the first day
    WATCHING = "watching"
    PAUSED = "paused"  # every sensor feels a silent tag, or a tank or a pump that matters has none. Balances go on


class PipeChance(Part):
    pipe: str = Field(examples=["p523"])
    probability: float = Field(examples=[0.31])


class SearchArea(Part):
    pipes: list[PipeChance]
    """The pipes to search, the likeliest first."""
    length_m: float = Field(examples=[410.0])
    probability: float = Field(examples=[0.92])
    """The probability that the leak is in one of these pipes."""
    probability_within_300_m: float = Field(examples=[0.97])
    """The probability that the leak is within 300 m of `pipe`, along the mains."""
    only_district: bool
    """True if the sensors cannot narrow the search beyond a large part of the district."""
    logger_node: str | None = Field(examples=["n212"])
    """The node at which one more pressure logger would narrow the search most. Null if the area is small already."""


class FlowAt(Part):
    time: float
    flow_m3_s: float = Field(examples=[0.0042])


class LeakFacts(Part):
    """All of a leak but its times, which the API writes in another form."""

    id: int = Field(examples=[3])
    kind: LeakKind
    state: LeakState
    pipe: str = Field(examples=["p523"])
    """The pipe that the leak is most likely on or beside."""
    district: str = Field(examples=["north"])
    zones: list[str]
    """The pressure zones that the leak is in."""
    area: SearchArea
    confidence: float = Field(examples=[0.99])
    """The probability that `kind` is right: for example, that this is a leak and not a valve, a shifted sensor or a
    change in demand."""
    flow_m3_s: float | None = Field(examples=[0.0042])
    """The leak's flow now, or when it ended. Null for a valve."""
    flow_low_m3_s: float | None = Field(examples=[0.0038])
    """The lower end of the flow's 95% interval. `flow_high_m3_s` is the upper end."""
    flow_high_m3_s: float | None = Field(examples=[0.0046])
    lost_m3: float | None = Field(examples=[1250.0])
    marked_by: str | None = None
    """The operator who set the leak's state. Null if Farpoint set it."""


class Leak(LeakFacts):
    """A leak, or a valve that is not as the file has it."""

    started_at: float | None
    detected_at: float
    located_at: float | None = None
    ended_at: float | None = None
    flows: list[FlowAt] = []

    @property
    def amount(self) -> str:
        """Its flow, for a sentence."""
        return _in_words(self.flow_m3_s or 0.0)

    @property
    def is_valve(self) -> bool:
        return self.kind in (LeakKind.SHUT_VALVE, LeakKind.OPEN_VALVE)


class ShiftedReading(Part):
    """A reading, or a fixed head or valve setting, that has moved by itself. It is allowed for, and is no leak."""

    id: str
    since: float


class Draw(Part):
    """A large rise in a metered district's use, which has not yet lasted longer than a hydrant's would."""

    district: str
    zones: list[str]
    since: float
    flow_m3_s: float

    @property
    def amount(self) -> str:
        return _in_words(self.flow_m3_s)


class LeakReport(Document):
    kind = "leaks"

    as_of: float
    state: DetectorState
    hours_learned: int
    leaks: list[Leak]  # the newest first. A closed one goes to `ClosedLeaks` after a day
    shifted: list[ShiftedReading] = []
    missing_tags: list[str] = []  # that have paused the fit, in all districts or in some
    draws: list[Draw] = []
    balance_only: list[str] = []  # the districts that only their own meters are watching
    unwatched: list[str] = []  # the districts that nothing is watching


class ClosedLeaks(Document):
    """It is published only when it changes, so that old leaks cost a run nothing."""

    kind = "closed_leaks"

    leaks: list[Leak]


class Night(Part):
    time: float
    flow_m3_s: float
    leak_flow_m3_s: float
    usual_m3_s: float | None


class NightFlows(Document):
    kind = "night_flows"

    districts: dict[str, list[Night]]  # the oldest night first


@dataclass(frozen=True)
class MarkLeak(Question[tuple[LeakState, Leak] | None]):
    """Answered with its state before and the leak after, or None if there is no such leak."""

    id: int
    state: LeakState
    pipe: str | None
    actor: str


def _in_words(flow: float) -> str:
    return f"{float(f'{1000 * flow:.2g}'):g} L/s"
