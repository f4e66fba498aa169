"""Tells, as events in plain words, what the scheduler of the pumps has done. Its findings are told by their alarms."""

from controllers.modes import Mode
from controllers.pumping.guard import Reason
from service.config.pumping import PUMPING
from service.control.fault_log import FaultLog
from service.control.pumping.operator_settings import PumpingRequests
from service.control.pumping.state import PumpingState
from service.control.zones.event_log import ModeReason
from service.events import Event, Parameters, Severity
from service.store.recorder import Recorder

MODE_REASONS = {
    ModeReason.NO_LINK: "The PLC is not connected.",
    ModeReason.NOT_GRANTED: "The PLC does not grant remote control.",
    ModeReason.PLC_STALLED: "The PLC's heartbeat has stopped.",
    ModeReason.INPUT_FAILED: "Farpoint has no pumping plan yet, so the PLC's own level triggers run the pumps.",
}


def mode_reason(state: PumpingState, *, is_linked: bool) -> ModeReason | None:
    """Why the pumps are not in the mode that was asked for."""
    if state.mode is state.requests.mode or state.decision is None or state.requests.mode is Mode.SHADOW:
        return None
    if not is_linked:
        return ModeReason.NO_LINK
    if not state.is_granted:
        return ModeReason.NOT_GRANTED
    return ModeReason.PLC_STALLED if state.is_stalled else ModeReason.INPUT_FAILED


class PumpingEventLog:
    def __init__(self, recorder: Recorder, faults: FaultLog) -> None:
        self._recorder, self._faults = recorder, faults
        self._mode = Mode.SHADOW
        self._running: dict[str, bool] = {}  # by pump: whether it was last told to run, or else seen to

    def tell(self, state: PumpingState, before: PumpingRequests, fire_tag: str | None, *, is_linked: bool) -> None:
        """`before` holds the requests as they were before this cycle."""
        self._tell_fire(state, before, fire_tag)
        if state.mode is not self._mode:
            self._tell_mode(state, mode_reason(state, is_linked=is_linked))
        for pump in state.decision.pumps if state.decision else ():
            runs = bool(pump.command if state.mode is Mode.AUTO else pump.speed)
            if state.mode is Mode.AUTO and runs != self._running.get(pump.name, bool(pump.speed)):
                self._tell_guard(pump.name, pump.reason)
            self._running[pump.name] = runs

    def _tell_guard(self, pump: str, reason: Reason | None) -> None:
        if reason is Reason.TANK_LOW:
            message = f"Farpoint has started pump {pump}, because a tank that it fills is at or near its reserve."
            self._faults.note("pump_started_by_guard", pump, message)
        elif reason is Reason.TANK_FULL:
            message = (
                f"Farpoint has stopped pump {pump} regardless of the plan, because a tank that it fills is at its "
                "maximum."
            )
            self._faults.note("pump_stopped_by_guard", pump, message)

    def _tell_mode(self, state: PumpingState, reason: ModeReason | None) -> None:
        event = Event(
            time=state.time or 0.0,
            kind="mode_changed",
            message=f"Pumping is now in {state.mode} mode. {MODE_REASONS[reason] if reason else ''}".strip(),
            severity=Severity.WARNING if reason else Severity.INFO,
            subject=PUMPING,
            before=self._mode,
            after=state.mode,
            parameters={"from": self._mode.value, "to": state.mode.value, "reason": reason and reason.value},
        )
        self._recorder.add_event(event)
        self._mode = state.mode

    def _tell_fire(self, state: PumpingState, before: PumpingRequests, tag: str | None) -> None:
        is_on = state.requests.fire_left > 0
        if is_on == (before.fire_left > 0):
            return
        parameters: Parameters = {"override": "fire", "tag": tag}
        if state.requests.fire_flag == before.fire_flag:
            message = "The fire override of the tanks has run out."
            self._faults.note("override_expired", PUMPING, message, parameters=parameters)
            return
        event = Event(
            time=state.time or 0.0,
            kind="override_started" if is_on else "override_ended",
            message=f'The fire override of the tanks was {"started" if is_on else "ended"} by tag "{tag}".',
            subject=PUMPING,
            actor=f"tag {tag}",
            before="off" if is_on else "on",
            after="on" if is_on else "off",
            parameters=parameters,
        )
        self._recorder.add_event(event)
