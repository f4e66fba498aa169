"""A zone's modes, and every transition between them."""

from enum import Enum, StrEnum, auto


class Mode(StrEnum):
    SHADOW = "shadow"  # computes and reports; writes no setpoint
    AUTO = "auto"  # writes the setpoint that holds the target
    MANUAL = "manual"  # writes the operator's setpoint
    FALLBACK = "fallback"  # auto was asked for, but its inputs cannot be trusted; writes the fallback


class Trigger(Enum):
    SHADOW_WANTED = auto()  # by an operator, or because the PLC does not grant remote control
    MANUAL_WANTED = auto()
    AUTO_UNTRUSTED = auto()  # auto is wanted, and an input has failed
    AUTO_RECOVERING = auto()  # the inputs are good, but have not been for long
    AUTO_TRUSTED = auto()


_ANYWHERE = {
    Trigger.SHADOW_WANTED: Mode.SHADOW,
    Trigger.MANUAL_WANTED: Mode.MANUAL,
    Trigger.AUTO_UNTRUSTED: Mode.FALLBACK,
    Trigger.AUTO_TRUSTED: Mode.AUTO,
}
TRANSITIONS: dict[Mode, dict[Trigger, Mode]] = {
    Mode.SHADOW: _ANYWHERE | {Trigger.AUTO_RECOVERING: Mode.AUTO},
    Mode.MANUAL: _ANYWHERE | {Trigger.AUTO_RECOVERING: Mode.AUTO},
    Mode.AUTO: _ANYWHERE | {Trigger.AUTO_RECOVERING: Mode.AUTO},
    Mode.FALLBACK: _ANYWHERE | {Trigger.AUTO_RECOVERING: Mode.FALLBACK},  # so that a flickering fault stays here
}

RECOVERY_CYCLES = 3


def trigger(wanted: Mode, *, is_granted: bool, trusted_cycles: int) -> Trigger:
    if wanted is Mode.SHADOW or not is_granted:
        return Trigger.SHADOW_WANTED
    if wanted is Mode.MANUAL:
        return Trigger.MANUAL_WANTED
    if trusted_cycles == 0:
        return Trigger.AUTO_UNTRUSTED
    return Trigger.AUTO_TRUSTED if trusted_cycles >= RECOVERY_CYCLES else Trigger.AUTO_RECOVERING
