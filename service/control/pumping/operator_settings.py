"""The mode, the fire override and the pumps out of service, as operators have asked. They outlive a restart."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from controllers.modes import Mode
from controllers.stored import State
from models.errors import InputError
from service.config.pumping import PumpingConfig
from service.events import Parameters


@dataclass(frozen=True)
class PumpingRequests:
    mode: Mode
    out_of_service: frozenset[str] = frozenset()
    fire_left: float = 0.0  # s. It counts down by elapsed time, so that a step of the wall clock cannot end it.
    fire_actor: str = ""
    fire_flag: bool = False  # the tag of the fire override, as it was last seen

    def state(self, pumping: PumpingConfig, now: float) -> State:
        return {
            "time": now,
            "mode": self.mode.value,
            "configured_mode": pumping.mode,
            "out_of_service": sorted(self.out_of_service),
            "fire": {"remaining": self.fire_left, "actor": self.fire_actor, "flag": self.fire_flag},
        }

    @classmethod
    def restored(cls, pumping: PumpingConfig, state: State, now: float) -> "PumpingRequests":
        """Where the configuration has been changed since, it has the last word."""
        fire = state["fire"]
        return cls(
            mode=Mode(state["mode"] if state["configured_mode"] == pumping.mode else pumping.mode),
            out_of_service=frozenset(state["out_of_service"]).intersection(pumping.pumps),
            fire_left=max(fire["remaining"] - max(now - state["time"], 0.0), 0.0),
            fire_actor=fire["actor"],
            fire_flag=fire["flag"],
        )


class PumpingChange(NamedTuple):
    """An operator's change, and what the audit log says of it."""

    orders: PumpingRequests
    kind: str
    what: str  # completes "NAME changed ..."
    before: str
    after: str
    parameters: Parameters


def set_mode(requests: PumpingRequests, mode: Mode) -> PumpingChange:
    parameters = {"from": requests.mode.value, "to": mode.value, "setpoint_m": None}
    return PumpingChange(
        replace(requests, mode=mode), "mode_requested", "the pumping mode", requests.mode, mode, parameters
    )


def set_service(requests: PumpingRequests, pump: str, *, is_in_service: bool) -> PumpingChange:
    out = requests.out_of_service - {pump} if is_in_service else requests.out_of_service | {pump}
    before, after = ("out of service" if pump in each else "in service" for each in (requests.out_of_service, out))
    changed = replace(requests, out_of_service=out)
    if is_in_service:
        return PumpingChange(changed, "pump_put_in_service", f"pump {pump}", before, after, {"part": pump})
    return PumpingChange(changed, "pump_taken_out", f"pump {pump}", before, after, {"part": pump})


def start_fire(pumping: PumpingConfig, requests: PumpingRequests, seconds: float | None, actor: str) -> PumpingChange:
    longest = pumping.fire.lasts
    if seconds is not None and seconds > longest:
        raise InputError(
            "a fire override may not last that long",
            place="duration_s",
            cure=f"Ask for {longest:g} s at most, and renew it when it runs out.",
            reason="override_too_long",
            parameters={"longest_s": longest},
        )
    changed = replace(requests, fire_left=seconds or longest, fire_actor=actor)
    parameters: Parameters = {"override": "fire", "duration_s": changed.fire_left}
    return PumpingChange(
        changed, "override_started", "the tanks' fire override", _fire(requests), _fire(changed), parameters
    )


def end_fire(requests: PumpingRequests) -> PumpingChange:
    changed = replace(requests, fire_left=0.0)
    return PumpingChange(
        changed, "override_ended", "the tanks' fire override", _fire(requests), "off", {"override": "fire"}
    )


def _fire(requests: PumpingRequests) -> str:
    return f"on for {requests.fire_left / 60:.0f} min" if requests.fire_left else "off"
