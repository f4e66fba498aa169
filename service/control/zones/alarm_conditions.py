"""A controller's findings as alarm conditions, whose catalogue has the plain words for them."""

from collections.abc import Iterable

from controllers.signals import Fault, Finding, Symptom
from service.alarms.catalogue import CATALOGUE
from service.alarms.definition import Condition
from service.config.station import Config
from service.control.zones.likely_unit import likely_unit
from service.units import Unit

_SYMPTOMS = {
    Symptom.SILENT: "gives no good value",
    Symptom.DEAD: "reads zero",
    Symptom.FROZEN: "has stopped moving",
    Symptom.JUMPING: "is jumping",
    Symptom.IMPOSSIBLE: "gives an impossible reading",
    Symptom.NO_ANSWER: "does not respond to the valve, as if its cock were shut or its street drained",
    Symptom.DRIFTED: "has drifted by {amount} from the zero that was first learned",
    Symptom.WRONG_UNIT: "reads as if it were in another unit",
}
_FLOW_AMOUNTS = (Fault.FLOW_STEP, Fault.NIGHT_FLOW)
_SIGNED_AMOUNTS = (Fault.FLOW_STEP, Fault.VALVE, Fault.END_SENSOR)


def in_unit(value: float, unit: Unit, sign: str = "") -> str:
    shown = float(f"{value / unit.factor:.3g}")
    return f"{shown:{sign}g} {unit.name}"


def pressure_unit(config: Config, zone: str) -> Unit:
    return config.tags[config.zones[zone].setpoint].parsed_unit


def flow_unit(config: Config, zone: str) -> Unit:
    return config.tags[config.zones[zone].flow[0]].parsed_unit


def conditions_of(config: Config, zone: str, findings: Iterable[Finding]) -> list[Condition]:
    """One for each kind of fault, however many parts have it."""
    by_fault: dict[Fault, list[Finding]] = {}
    for finding in findings:
        by_fault.setdefault(finding.fault, []).append(finding)
    return [_condition(config, zone, found) for found in by_fault.values()]


def describe(condition: Condition) -> str:
    return CATALOGUE[condition.code].happened.format(subject=condition.subject, **condition.parameters)


def _condition(config: Config, zone: str, found: list[Finding]) -> Condition:
    """The parameter `trouble` is the symptom's code, and `symptom` its English words."""
    first = found[0]
    alike = [finding.part for finding in found if finding.symptom is first.symptom]
    parameters = {"part": ", ".join(alike)}
    if first.amount is not None and first.symptom is not Symptom.WRONG_UNIT:
        parameters["amount"] = _amount(config, zone, first.fault, first.amount)
    if first.symptom:
        parameters["trouble"] = first.symptom.value
        parameters["symptom"] = _SYMPTOMS[first.symptom].format(amount=parameters.get("amount"))
    if first.symptom is Symptom.WRONG_UNIT and (unit := _likely_unit(config, zone, first)):
        parameters["likely_unit"] = unit.name
        parameters["symptom"] += f", probably {unit.name}"
    return Condition(first.fault.value, zone, parameters)


def _amount(config: Config, zone: str, fault: Fault, amount: float) -> str:
    if fault is Fault.RESISTANCE_STEP:
        return f"{amount - 1:+.0%}"
    unit = flow_unit(config, zone) if fault in _FLOW_AMOUNTS else pressure_unit(config, zone)
    return in_unit(amount, unit, sign="+" if fault in _SIGNED_AMOUNTS else "")


def _likely_unit(config: Config, zone: str, finding: Finding) -> Unit | None:
    is_end = finding.fault is Fault.END_SENSOR
    tag = config.zones[zone].end_points[finding.part].pressure if is_end else finding.part
    if tag is None or finding.amount is None:
        return None
    return likely_unit(config.tags[tag].parsed_unit, finding.amount)
