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
    """The tag of the end point's pressure, which may come live or from a logger."""
    node: str | None = None
    """In place of `pressure`: a node of the model, for a critical point that has no sensor."""
    elevation: Head
    """The elevation of the end point's pressure sensor, or of its node."""
    target: Pressure
    """The pressure to hold at the end point."""
    confidence: Annotated[float, Field(ge=0.5, le=0.99999)] | None = None
    """The share of the time, such as 0.995, for which the pressure must be at or above the target. Farpoint adds a
    margin to achieve that."""
    model_margin: Pressure = _MODEL_MARGIN
    """The margin that is added to a modelled end point's target. If it is left out, the margin follows the model's
    uncertainty at that node, once that is known."""
    delay: Annotated[Duration, Field(ge=0, le=LONGEST_DELAY)] = 0.0
    """How late the sensor's samples arrive, if they have no timestamps and the delay is known. Farpoint also
    measures it."""
    schedule: tuple[PeriodConfig, ...] = ()
    """Other targets for parts of the week. Where periods overlap, the highest holds."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.pressure is None) == (self.node is None):
            cure = "Set pressure to a tag's name, or node to an id in the network file."
            raise SettingError("an end point needs either pressure or node", cure=cure)
        if self.node is not None and self.delay:
            raise SettingError("a modelled end point has no delay", cure="Remove it.", key=("delay",))
        return self


class ValveConfig(Section):
    setpoint: WrittenHeadTag
    """The tag to write the valve's setpoint to."""
    outlet_pressure: HeadTag
    """The tag of the valve's outlet pressure."""
    elevation: Head
    """The elevation of the valve's outlet pressure sensor."""
    head_offset: Head = 0.0
    """How far this valve's outlet head stands above the first valve's. At 0, both hold the same hydraulic grade."""
    working_setpoint: HeadTag | None = None
    """The tag of the setpoint that the PLC is using for this valve."""


class FireConfig(Section):
    raise_by: Pressure = 10.0
    """The pressure that a fire override adds to every target, and to a manual or fallback setpoint."""
    lasts: Annotated[Duration, Field(gt=0, le=7 * DAY)] = 4 * HOUR
    """The override ends by itself after this long. An operator may ask for less."""
    tag: NumberTag | None = None
    """The PLC's flag that starts the fire override when it turns on, and ends it when it turns off."""


class DroughtConfig(Section):
    lower_by: Pressure = 5.0
    """The pressure that a drought override takes off every target."""
    lasts: Annotated[Duration, Field(gt=0, le=366 * DAY)] = 7 * DAY
    """The override ends by itself after this long. An operator may ask for less."""
    tag: NumberTag | None = None
    """The PLC's flag that starts the drought override when it turns on, and ends it when it turns off."""


class LeakageConfig(Section):
    """The estimate of water saved assumes this leakage, until the zone's own has been measured."""

    share: Annotated[float, Field(ge=0, le=1)] = LeakageAssumption.share
    """Leakage as a share of the zone's mean flow."""
    exponent: Annotated[float, Field(ge=0.5, le=2.5)] = LeakageAssumption.exponent
    """Leakage follows the zone's mean pressure to this power."""


class ZoneConfig(HandshakeConfig):
    mode: Literal["shadow", "auto", "manual"] = "shadow"
    """`auto` holds the targets, and `manual` a fixed setpoint. `shadow` computes and reports, and writes nothing. An
    operator's choice of mode stands until this key is changed."""
    flow: Annotated[tuple[FlowTag, ...], OneOrMore, Field(min_length=1)]
    """The tag of the flow into the zone, or a list of tags to sum."""
    outlet_pressure: HeadTag
    """The tag of the pressure just after the valve or pumps."""
    setpoint: WrittenHeadTag
    """The tag to write the outlet's setpoint to."""
    elevation: Head
    """The elevation of the outlet's pressure sensor."""
    minimum: Pressure
    """No lower setpoint is ever written."""
    maximum: Pressure
    """No higher setpoint is ever written."""
    fallback: Pressure
    """The setpoint that is written when the inputs cannot be trusted. It should be enough for peak demand."""
    max_rise: Annotated[HeadRate, Field(gt=0)]
    """How fast the setpoint may rise."""
    max_fall: Annotated[HeadRate, Field(gt=0)]
    """How fast the setpoint may fall."""
    end_points: dict[str, EndPointConfig] = Field(min_length=1)
    """The critical customers, under names of your choice. The one that needs the highest outlet pressure governs the
    setpoint."""
    inlet_pressure: HeadTag | None = None
    """The tag of the pressure just before the valve, which the outlet cannot exceed. For pumps, it is the suction
    pressure."""
    working_setpoint: HeadTag | None = None
    """The tag of the setpoint that the PLC is using. Farpoint starts from that value when it takes over."""
    fed_from: str | None = None
    """The zone that this zone's valve or pumps draw from. In auto, that zone then supplies the inlet pressure that
    this one needs."""
    law: Law = Law.ADAPTIVE
    """The control law: `adaptive`, or `published` for the filter of Kubota et al. as it was printed."""
    exponent: Annotated[float, Field(ge=1, le=2.5)] = 1.85
    """Head loss follows the flow to this power."""
    valves: dict[str, ValveConfig] = {}
    """Further valves that feed the zone, under names of your choice. Their setpoints and limits move with the first
    valve's."""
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
            raise SettingError(
                "every end point is modelled, and a zone needs one that is measured",
                cure="Add an end point with a pressure tag.",
                key=("end_points",),
            )
        for name, end in self.end_points.items():
            if end.confidence is not None and self.law is Law.PUBLISHED:
                cure = 'Remove it, or remove law = "published".'
                raise SettingError(
                    "the published law adds no margin, so it cannot use a confidence",
                    cure=cure,
                    key=("end_points", name, "confidence"),
                )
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
