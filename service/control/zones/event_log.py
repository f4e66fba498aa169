"""Tells, as events in plain words, what one zone's controller has done and found."""

from collections.abc import Iterable
from enum import StrEnum

from controllers.guard import Bound, GuardAction, Reason
from controllers.modes import Mode
from controllers.settings import MINUTE
from controllers.signals import Decision, Fault
from service.alarms.definition import Condition
from service.config.station import Config
from service.control.fault_log import FaultKind, FaultLog
from service.control.snapshot import ZoneState
from service.control.zones.alarm_conditions import conditions_of, describe, in_unit, pressure_unit
from service.control.zones.driver import OverrideChange
from service.events import Event, Parameters, Severity
from service.store.recorder import Recorder


class ModeReason(StrEnum):
    """Why a zone is not in the mode that was asked for."""

    NO_LINK = "no_link"
    NOT_GRANTED = "not_granted"
    PLC_STALLED = "plc_stalled"
    INPUT_FAILED = "input_failed"  # the zone's findings say which
    RECOVERING = "recovering"


_MODE_REASONS = {
    ModeReason.NO_LINK: "The PLC is not connected.",
    ModeReason.NOT_GRANTED: "The PLC does not grant remote control.",
    ModeReason.PLC_STALLED: "The PLC's heartbeat has stopped.",
    ModeReason.RECOVERING: "The zone's inputs have only just come back.",
}
_GUARD_REASONS = {
    Reason.AWAITING_ANSWER: "the end pressure has yet to respond to the valve",
    Reason.SENSOR_DISTRUSTED: "the end sensor is distrusted",
    Reason.NO_RECENT_SAMPLE: "there is no recent end pressure",
    Reason.NOT_SHOWN: "the last end pressure does not justify a larger change",
    Reason.ZERO_UNCHECKED: "the end sensor's zero has not been checked at low flow since the head loss fell",
    Reason.MAINS_FILLING: "the mains are not yet full",
    Reason.STEP_TEST: "it is testing whether the end pressure responds",
}
_ENDINGS = {
    Fault.FLOW_METER: "The flow of {} is measured again.",
    Fault.OUTLET_SENSOR: "The outlet pressure of {} is measured again.",
    Fault.END_SENSOR: "The end pressures of {} are measured again.",
    Fault.INLET_SENSOR: "The inlet pressure of {} is measured again.",
    Fault.NOTHING_LEARNED: "Every end point of {} has given a sample to learn from.",
    Fault.VALVE: "The outlet of {} follows its setpoint again.",
    Fault.VALVE_WORN: "The outlet of {} holds its setpoint without a large trim again.",
    Fault.UNREACHABLE: "The outlet of {} can give the pressure that the target needs again.",
    Fault.FLOW_STEP: "The sudden change in the flow of {} has passed, or has lasted long enough to be taken as normal.",
    Fault.RESISTANCE_STEP: "The new resistance of {} is now taken as its usual one.",
    Fault.NIGHT_FLOW: "The night flow of {} is no longer rising.",
    Fault.NIGHT_LOSS: "The head loss in {} at night is back to normal.",
    Fault.SUPPLY_LOST: "The mains of {} are full again.",
    Fault.PRESSURE_DIPS: "The pressure in {} no longer dips.",
}
_FAULTS = {
    fault.value: FaultKind(fault.value, Severity.WARNING, f"{fault}_ended", ending)
    for fault, ending in _ENDINGS.items()
}
_STALLED = FaultKind("plc_stalled", Severity.CRITICAL, "plc_resumed", "The PLC's heartbeat for {} moves again.")
_GUARD = FaultKind("guard_started", Severity.INFO, "guard_ended", "The guard no longer bounds the setpoint of {}.")
_CAUSES_OF_FALLBACK = (
    Fault.SUPPLY_LOST,
    Fault.FLOW_METER,
    Fault.OUTLET_SENSOR,
    Fault.END_SENSOR,
    Fault.NOTHING_LEARNED,
)
_GUARD_TOLD_AFTER = 3 * MINUTE  # a bound that is only brushed is no news
_GUARD_TOLD_BEYOND = 1.0  # m, by which it holds the setpoint back, to be told at once
_LONGER_DAMPING = 1.2  # times the last, to be told again


def mode_reason(state: ZoneState, *, is_linked: bool) -> ModeReason | None:
    if state.mode is state.orders.mode or state.decision is None:
        return None
    if not is_linked:
        return ModeReason.NO_LINK
    if not state.is_granted:
        return ModeReason.NOT_GRANTED
    if state.is_stalled:
        return ModeReason.PLC_STALLED
    if state.mode is not Mode.FALLBACK:
        return None
    has_failed = any(finding.fault in _CAUSES_OF_FALLBACK for finding in state.decision.findings)
    return ModeReason.INPUT_FAILED if has_failed else ModeReason.RECOVERING


def mode_reason_text(config: Config, zone: str, state: ZoneState, reason: ModeReason | None) -> str | None:
    if reason is ModeReason.INPUT_FAILED:
        return " ".join(map(describe, _causes_of_fallback(config, zone, state)))
    return None if reason is None else _MODE_REASONS[reason]


def guard_text(config: Config, zone: str, action: GuardAction) -> str:
    level = in_unit(action.allowed, pressure_unit(config, zone))
    side = "below" if action.bound is Bound.CEILING else "above"
    return f"The guard keeps the setpoint of {zone} at or {side} {level}, because {_GUARD_REASONS[action.reason]}."


def _causes_of_fallback(config: Config, zone: str, state: ZoneState) -> list[Condition]:
    findings = state.decision.findings if state.decision else []
    return conditions_of(config, zone, (finding for finding in findings if finding.fault in _CAUSES_OF_FALLBACK))


class ZoneEventLog:
    def __init__(self, config: Config, zone: str, recorder: Recorder, faults: FaultLog) -> None:
        self._config, self._zone, self._recorder, self._faults = config, zone, recorder, faults
        self._mode = Mode.SHADOW
        self._told: set[str] = set()
        self._guarded_since: float | None = None
        self._timings: dict[str, tuple[float, float]] = {}  # by end point: its delay and its damping

    def tell(self, now: float, state: ZoneState, changes: Iterable[OverrideChange], *, is_linked: bool) -> None:
        for change in changes:
            self._tell_override(now, change)
        if is_linked:
            stalled = f"The PLC's heartbeat for {self._zone} has stopped, so its values may be old."
            self._faults.update(_STALLED, self._zone, stalled if state.is_stalled else None)
        if state.decision is not None:
            is_live = state.is_live(is_linked=is_linked)
            if is_live:  # without live values every transmitter would seem to have failed
                self._tell_findings(state.decision)
            is_guarded = is_live and state.mode in (Mode.AUTO, Mode.FALLBACK)
            self._tell_guard(now, state.decision, state.decision.guard if is_guarded else None)
            self._tell_timings(state.decision)
        if state.mode is not self._mode:
            self._tell_mode(now, state, mode_reason(state, is_linked=is_linked))

    def _tell_findings(self, decision: Decision) -> None:
        conditions = {each.code: each for each in conditions_of(self._config, self._zone, decision.findings)}
        self._told |= conditions.keys()
        for code in self._told:
            if condition := conditions.get(code):
                self._faults.update(_FAULTS[code], self._zone, describe(condition), condition.parameters)
            else:
                self._faults.update(_FAULTS[code], self._zone, None)

    def _tell_guard(self, now: float, decision: Decision, action: GuardAction | None) -> None:
        if action is None:
            self._guarded_since = None
            self._faults.update(_GUARD, self._zone, None)
            return
        if self._guarded_since is None:
            self._guarded_since = now
        is_marked = abs(action.requested - action.allowed) >= _GUARD_TOLD_BEYOND
        if is_marked or now - self._guarded_since >= _GUARD_TOLD_AFTER:
            parameters: Parameters = {
                "bound": action.bound.value,
                "reason": action.reason.value,
                "part": decision.governing.name,
                "amount": in_unit(action.allowed, pressure_unit(self._config, self._zone)),
                "bound_m": action.allowed,
                "wanted_m": action.requested,
            }
            self._faults.update(_GUARD, self._zone, guard_text(self._config, self._zone, action), parameters)

    def _tell_timings(self, decision: Decision) -> None:
        for end in decision.end_points:
            delay, damping = self._timings.get(end.name, (end.delay, end.damping))
            self._timings[end.name] = end.delay, end.damping
            if end.delay != delay:
                timing = f"comes {end.delay / MINUTE:.3g} min late" if end.delay else "is on time again"
                message = f"The pressure at {end.name} in {self._zone} {timing}."
                parameters: Parameters = {"part": end.name, "delay_s": end.delay}
                self._faults.note("delay_measured", self._zone, message, Severity.INFO, parameters)
            if end.damping > _LONGER_DAMPING * damping:
                message = (
                    f"The setpoint of {self._zone} has been oscillating, so corrections from {end.name} are now "
                    f"spread over {end.damping / MINUTE:.0f} min."
                )
                parameters = {"part": end.name, "damping_s": end.damping}
                self._faults.note("oscillation_damped", self._zone, message, Severity.WARNING, parameters)

    def _tell_mode(self, now: float, state: ZoneState, reason: ModeReason | None) -> None:
        why = mode_reason_text(self._config, self._zone, state, reason)
        causes = _causes_of_fallback(self._config, self._zone, state) if reason is ModeReason.INPUT_FAILED else []
        event = Event(
            time=now,
            kind="mode_changed",
            message=f"{self._zone} is now in {state.mode} mode. {why or ''}".strip(),
            severity=Severity.WARNING if reason else Severity.INFO,
            subject=self._zone,
            before=self._mode,
            after=state.mode,
            parameters={
                "from": self._mode.value,
                "to": state.mode.value,
                "reason": reason and reason.value,
                "cause": causes[0].code if causes else None,
            },
        )
        self._recorder.add_event(event)
        self._mode = state.mode

    def _tell_override(self, now: float, change: OverrideChange) -> None:
        what = f"The {change.kind} override of {self._zone}"
        parameters = {"override": change.kind.value, "tag": change.tag}
        if change.tag is None:
            event = Event(now, "override_expired", f"{what} has run out.", subject=self._zone, parameters=parameters)
        else:
            event = Event(
                time=now,
                kind="override_started" if change.is_on else "override_ended",
                message=f'{what} was {"started" if change.is_on else "ended"} by tag "{change.tag}".',
                subject=self._zone,
                actor=f"tag {change.tag}",
                before="off" if change.is_on else "on",
                after="on" if change.is_on else "off",
                parameters=parameters,
            )
        self._recorder.add_event(event)
