"""Alarm conditions of the pumps that fill tanks."""

from collections.abc import Iterator

from controllers.modes import Mode
from controllers.pumping.level_sensor import LevelFault
from controllers.pumping.signals import PumpingFault, PumpingFinding
from controllers.settings import HOUR
from service.alarms.definition import Condition
from service.config.pumping import PUMPING
from service.config.station import Config
from service.control.pumping.state import PumpingState
from service.events import Parameters

_SYMPTOMS = {
    LevelFault.SILENT: "gives no reading",
    LevelFault.FROZEN: "has stayed at one reading while the flows have moved the level",
    LevelFault.JUMPING: "has jumped faster than the tank can fill or empty",
}


def pumping_conditions(config: Config, state: PumpingState) -> Iterator[Condition]:
    if state.decision is None:
        return
    is_wanted = state.requests.mode is Mode.AUTO
    if is_wanted and not state.is_granted:
        yield Condition("remote_withheld", PUMPING)
    for finding in state.decision.findings:
        if is_wanted or finding.fault is not PumpingFault.NO_PLAN:
            # Each tank and each pump has alarms of its own, so that one does not hide another's.
            yield Condition(finding.fault.value, finding.part or PUMPING, _parameters(config, state, finding))


def _parameters(config: Config, state: PumpingState, finding: PumpingFinding) -> Parameters:
    assert config.model is not None
    amount = finding.amount or 0.0
    match finding.fault:
        case PumpingFault.LEVEL_SENSOR if finding.symptom:
            return {"symptom": _SYMPTOMS[finding.symptom], "trouble": finding.symptom.value}
        case PumpingFault.TANK_LOW | PumpingFault.TANK_HIGH:
            tag = config.tags[config.model.levels[finding.part]]
            return {"amount": f"{tag.parsed_unit.from_si(amount):.2f} {tag.unit}"}
        case PumpingFault.RESERVE_AT_RISK:
            return {"amount": f"{amount / HOUR:.1f} h"}
        case PumpingFault.PUMP:
            return {"state": "running" if amount else "stopped"}
        case PumpingFault.PRICES_MISSING:
            return {"reason": state.prices_problem or "The file has no price for the coming hour."}
    return {}
