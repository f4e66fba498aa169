"""`[zones]`: what to control, and within which limits."""

from typing import Annotated, Literal

from service.config.base import Head, HeadRate, OneOrMore, Section
from service.config.tags import FlowTag, HeadTag, NumberTag, WrittenHeadTag, WrittenNumberTag


class EndPointConfig(Section):
    pressure: HeadTag
    elevation: Head
    target: Head
    confidence: float | None = None


class ZoneConfig(Section):
    mode: Literal["shadow", "auto", "manual"] = "shadow"
    flow: Annotated[tuple[FlowTag, ...], OneOrMore]
    outlet_pressure: HeadTag
    setpoint: WrittenHeadTag
    elevation: Head
    minimum: Head
    maximum: Head
    fallback: Head
    max_rise: HeadRate
    max_fall: HeadRate
    remote_enable: NumberTag | None = None
    heartbeat: WrittenNumberTag | None = None
    plc_heartbeat: NumberTag | None = None
    working_setpoint: HeadTag | None = None
    end_points: dict[str, EndPointConfig]
