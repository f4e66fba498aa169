"""Checks of each tag's type, access and present value, and of whether a zone's values make sense together."""

from collections.abc import Collection, Iterator, Mapping

from models.errors import InputError
from service.cli.checks.pressure_units import check_pressure_units
from service.cli.checks.pumping import check_pumping_tags
from service.cli.checks.result import CheckResult, Outcome
from service.config.station import Config
from service.config.tags import tag_uses
from service.config.zones import ZoneConfig
from service.control.writer import write_limits
from service.plc.client import Plc
from service.plc.readings import Reading

_COARSEST_STEP = 0.5  # m, of a setpoint held as an integer


def check_tags(
    config: Config, plc: Plc, readings: Mapping[str, Reading], slow: Collection[str]
) -> Iterator[CheckResult]:
    used = {use.name for use in tag_uses(config)}
    shadowed = [part for part in (*config.zones.values(), config.pumping) if part and part.mode == "shadow"]
    dormant = {use.name for use in tag_uses(shadowed) if use.name.written}
    for name in (name for name, tag in config.tags.items() if tag.node is not None):
        if name in slow or name not in readings:
            message = (
                "It is slow to answer, so the service reads it separately from the other tags. Check the server's "
                "link to its device."
            )
            yield CheckResult(f"tag {name}", Outcome.WARNING, message)
        if name not in readings:
            continue
        try:
            yield CheckResult(f"tag {name}", Outcome.OK, _tag(config, plc, name, readings[name]))
        except InputError as error:
            can_wait = name not in used or (name in dormant and name in plc.bindings.bound)
            yield CheckResult(f"tag {name}", Outcome.WARNING if can_wait else Outcome.FAILED, str(error))
    values = {name: reading.value for name, reading in readings.items()}
    for name, zone in config.zones.items():
        yield CheckResult(
            f"zone {name}", Outcome.OK, f"It starts in {zone.mode} mode, unless an operator has changed that."
        )
        for warning in (*_handshake(config, zone, plc, readings), *check_pressure_units(config, zone, values)):
            yield CheckResult(f"zone {name}", Outcome.WARNING, warning)
    yield from check_pumping_tags(config, plc, readings)


def _tag(config: Config, plc: Plc, name: str, reading: Reading) -> str:
    if name in plc.bindings.unbound:
        raise plc.bindings.unbound[name]
    tag, binding = config.tags[name], plc.bindings.bound.get(name)
    if binding is None or (reading.value is None and name not in config.written_tags):
        raise InputError(str(reading.fault), cure="Check the instrument, and the tag's unit and scale.")
    kind = plc.written_type(name) if name in config.written_tags else binding.type
    type_name = kind.name if kind else "unknown type"
    if any(name in zone.setpoint_limits for zone in config.zones.values()):
        low, high = write_limits(config, name)
        if plc.to_raw(name, low, low, high) == plc.to_raw(name, high, low, high):
            problem = f"its type, {type_name}, holds only one value within the zone's limits"
            raise InputError(problem, cure="Correct the tag's unit and scale, or its type on the PLC.")
    if reading.value is None:
        shown = str(reading.fault)
    else:
        shown = f"{tag.parsed_unit.from_si(reading.value):.5g} {tag.unit}".strip()
    forced = ", forced on the PLC" if reading.is_forced else ""
    return f"{shown} ({type_name}, {binding.access}){forced}."


def _handshake(config: Config, zone: ZoneConfig, plc: Plc, readings: Mapping[str, Reading]) -> Iterator[str]:
    if zone.heartbeat is None:
        yield "It has no heartbeat tag, so if Farpoint stops, the PLC cannot tell and keeps the last setpoint."
    if zone.remote_enable and readings[zone.remote_enable].value == 0:
        yield "The PLC does not grant remote control at present."
    tag, binding = config.tags[zone.setpoint], plc.bindings.bound.get(zone.setpoint)
    step = abs(tag.scale * tag.parsed_unit.factor)
    if binding and binding.type and binding.type.is_whole and step > _COARSEST_STEP:
        yield f"Its setpoint can move only in steps of {step:.2g} m. Give the tag a finer scale on the PLC."
