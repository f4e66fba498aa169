"""`[zones]`: what to control, and within which limits."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controllers.sensors.delay import LONGEST_DELAY
from controllers.settings import DAY, HOUR, Law, LeakageAssumption
from models.errors import suggest
from service.config.base import Duration, Head, HeadRate, OneOrMore, Section, SettingError
from service.config.handshake import HandshakeConfig
from service.config.pumps import PumpsConfig
from service.config.schedule import PeriodConfig
from service.config.tags import FlowTag, HeadTag, NumberTag, WrittenHeadTag

Pressure = Annotated[Head, Field(ge=0, le=1000)]
_MODEL_MARGIN = 2.0  # m


class EndPointConfig(Section):
    pressure: HeadTag | None = None
    """The tag of its pressure, which may come live or from a logger."""
    node: str | None = None
    """In place of `pressure`: a node of the model, for a critical point that has no sensor."""
    elevation: Head
    """Of its pressure sensor, or of the node."""
    target: Pressure
    """The pressure to hold there."""
    confidence: Annotated[float, Field(ge=0.5, le=0.99999)] | None = None
    """Makes the target a floor, held this share of the time, such as 0.995."""
    model_margin: Pressure = _MODEL_MARGIN
    """Added to a modelled end point's target. Left out, it follows the model's own deviation there, once it has one."""
    delay: Annotated[Duration, Field(ge=0, le=LONGEST_DELAY)] = 0.0
    """How late its unstamped samples are, if that is known. Farpoint measures it too."""
    schedule: tuple[PeriodConfig, ...] = ()
    """Other targets for parts of the week. Where periods overlap, the highest holds."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.pressure is None) == (self.node is None):
            cure = "Give pressure, a tag's name; or node, an id in the model."
            raise SettingError("an end point needs either pressure or node", cure=cure)
        if self.node is not None and self.delay:
            raise SettingError("a modelled end point has no delay", cure="Remove it.", key=("delay",))
        return self


class ValveConfig(Section):
    setpoint: WrittenHeadTag
    """The tag to write its setpoint to."""
    outlet_pressure: HeadTag
    """The tag of its outlet pressure."""
    elevation: Head
    """Of that pressure sensor."""
    head_offset: Head = 0.0
    """How far its outlet's head stands above the first valve's. At 0 they hold the same hydraulic grade."""
    working_setpoint: HeadTag | None = None
    """The setpoint that the PLC is using for it."""


class FireConfig(Section):
    raise_by: Pressure = 10.0
    """Added to every target, and to a manual or fallback setpoint."""
    lasts: Annotated[Duration, Field(gt=0, le=7 * DAY)] = 4 * HOUR
    """It ends by itself after this long. An operator may ask for less."""
    tag: NumberTag | None = None
    """A flag that starts it when it turns on, and ends it when it turns off."""


class DroughtConfig(Section):
    lower_by: Pressure = 5.0
    """Taken off every target."""
    lasts: Annotated[Duration, Field(gt=0, le=366 * DAY)] = 7 * DAY
    """It ends by itself after this long. An operator may ask for less."""
    tag: NumberTag | None = None
    """A flag that starts it when it turns on, and ends it when it turns off."""


class LeakageConfig(Section):
    """What the estimate of water saved assumes."""

    share: Annotated[float, Field(ge=0, le=1)] = LeakageAssumption.share
    """Of the zone's mean flow."""
    exponent: Annotated[float, Field(ge=0.5, le=2.5)] = LeakageAssumption.exponent
    """Leakage follows the zone's mean pressure to this power."""


class ZoneConfig(HandshakeConfig):
    mode: Literal["shadow", "auto", "manual"] = "shadow"
    """`shadow` computes and reports, and writes nothing. An operator's choice stands until this key is changed."""
    flow: Annotated[tuple[FlowTag, ...], OneOrMore, Field(min_length=1)]
    """The tag of the flow into the zone, or a list of tags to sum."""
    outlet_pressure: HeadTag
    """The tag of the pressure just after the valve or pumps."""
    setpoint: WrittenHeadTag
    """The tag to write the outlet's setpoint to."""
    elevation: Head
    """Of the outlet's pressure sensor."""
    minimum: Pressure
    """No lower setpoint is ever written."""
    maximum: Pressure
    """No higher setpoint is ever written."""
    fallback: Pressure
    """Written when the inputs cannot be trusted. It should be enough for peak demand."""
    max_rise: Annotated[HeadRate, Field(gt=0)]
    """How fast the setpoint may rise."""
    max_fall: Annotated[HeadRate, Field(gt=0)]
    """How fast it may fall."""
    end_points: dict[str, EndPointConfig] = Field(min_length=1)
    """By name. The one that needs the highest outlet pressure governs."""
    inlet_pressure: HeadTag | None = None
    """The pressure just before the valve, which the outlet cannot exceed; or the pumps' suction."""
    working_setpoint: HeadTag | None = None
    """The setpoint that the PLC is using, from which Farpoint takes over."""
    fed_from: str | None = None
    """The zone that its valve or pumps draw from. In auto, that zone then gives it the inlet pressure that it needs."""
    law: Law = Law.ADAPTIVE
    """`adaptive`, or `published` for the filter of Kubota et al. as it was printed."""
    exponent: Annotated[float, Field(ge=1, le=2.5)] = 1.85
    """Friction follows the flow to this power."""
    valves: dict[str, ValveConfig] = {}
    """By name: further valves that feed the zone. They move with the first, and so do their limits."""
    pumps: PumpsConfig | None = None
    fire: FireConfig = FireConfig()
    drought: DroughtConfig = DroughtConfig()
    fixed_outlet: Pressure | None = None
    """The fixed outlet pressure that savings are counted from. By default, `fallback`."""
    leakage: LeakageConfig = LeakageConfig()

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.minimum >= self.maximum:
            raise SettingError("minimum is not below maximum", cure="Swap or correct them.", key=("minimum",))
        if not self.minimum <= self.fallback <= self.maximum:
            cure = "Give a pressure between them that is enough for peak demand."
            raise SettingError("fallback is outside minimum and maximum", cure=cure, key=("fallback",))
        if len(set(self.flow)) < len(self.flow):
            raise SettingError("a meter would be counted twice", cure="Name each tag once.", key=("flow",))
        if self.pumps and self.valves:
            raise SettingError("a zone has either pumps or valves", cure="Remove one of them.", key=("valves",))
        return self

    @model_validator(mode="after")
    def _check_end_points(self) -> Self:
        if not any(end.pressure for end in self.end_points.values()):
            raise SettingError("every end point is modelled", cure="Add one with a pressure tag.", key=("end_points",))
        for name, end in self.end_points.items():
            if end.confidence is not None and self.law is Law.PUBLISHED:
                cure = 'Remove it, or remove law = "published".'
                raise SettingError("the published law has no margin", cure=cure, key=("end_points", name, "confidence"))
            if (need := end.target + end.elevation - self.elevation) > self.maximum:
                problem = f"even with no flow, this needs an outlet pressure of {need:.1f} m, which is over the maximum"
                cure = "Check the target, both elevations and their units."
                raise SettingError(problem, cure=cure, key=("end_points", name, "target"))
        return self

    def shift(self, valve: ValveConfig) -> float:
        """A further valve's setpoint, less the zone's."""
        return self.elevation - valve.elevation + valve.head_offset

    @cached_property
    def setpoint_limits(self) -> dict[str, tuple[float, float]]:
        """By setpoint tag, the zone's own first."""
        shifts = {self.setpoint: 0.0} | {valve.setpoint: self.shift(valve) for valve in self.valves.values()}
        return {str(tag): (self.minimum + shift, self.maximum + shift) for tag, shift in shifts.items()}


def feeders(zones: Mapping[str, ZoneConfig], name: str) -> list[str]:
    """Returns the zones that a zone's water comes through, nearest first."""
    chain = [name]
    while (upper := zones[chain[-1]].fed_from) is not None:
        key = ("zones", chain[-1], "fed_from")
        if upper not in zones:
            raise SettingError(f'there is no zone "{upper}"', cure=suggest(upper, zones), key=key)
        if upper in chain:
            ring = " from ".join([*chain[chain.index(upper) :], upper])
            cure = "Name the zone upstream, and leave fed_from out of the highest one."
            raise SettingError(f"a zone would feed itself: {ring}", cure=cure, key=key)
        chain.append(upper)
    return chain[1:]
