"""Alarm conditions of a zone."""

from collections.abc import Iterator

from controllers.modes import Mode
from controllers.signals import Decision
from service.alarms.definition import Condition
from service.config.station import Config
from service.control.snapshot import ZoneState
from service.control.zones.alarm_conditions import conditions_of, in_unit, pressure_unit

WELL_UNDER = 3.0  # m below a target


def zone_conditions(config: Config, name: str, zone: ZoneState) -> Iterator[Condition]:
    if zone.decision is None:
        return
    yield from conditions_of(config, name, zone.decision.findings)
    if not zone.is_granted and zone.orders.mode is not Mode.SHADOW:
        yield Condition("remote_withheld", name)
    if low_pressure := _low_pressure(config, name, zone.decision):
        yield low_pressure


def _low_pressure(config: Config, name: str, decision: Decision) -> Condition | None:
    """It names the measured end point that is furthest under its target, even if that sensor is under suspicion."""
    ends = config.zones[name].end_points
    shortfalls = [
        (end.target - end.reading, end.name, max(end.reading, 0.0))
        for end in decision.end_points
        if end.reading is not None and ends[end.name].pressure
    ]
    lacking, part, pressure = max(shortfalls, default=(0.0, "", 0.0))
    if lacking <= 0:
        return None
    parameters = {"part": part, "amount": in_unit(pressure, pressure_unit(config, name))}
    # A sample stands for its whole cycle. At a long one, waiting for a second would miss a dip of that length.
    return Condition("low_pressure", name, parameters, excess=lacking - WELL_UNDER, stands_for=config.cycle)
