"""What an operator can change in a zone. Each function checks the request, and says what it changes for the audit."""

from dataclasses import replace
from typing import NamedTuple

from controllers.modes import Mode
from models.errors import InputError
from service.config.zones import ZoneConfig
from service.control.zones.operator_settings import ActiveOverride, OperatorSettings, Override
from service.events import Parameters

_SLACK = 0.005  # m, for a limit that was converted from another unit and rounded


class Change(NamedTuple):
    orders: OperatorSettings
    kind: str
    what: str  # completes "NAME changed ..."
    before: str
    after: str
    parameters: Parameters


def set_mode(zone: ZoneConfig, orders: OperatorSettings, mode: Mode, setpoint: float | None) -> Change:
    if setpoint is not None and mode is not Mode.MANUAL:
        problem = "only manual mode takes a setpoint"
        raise InputError(problem, place="setpoint_m", cure="Leave it out.", reason="setpoint_needs_manual")
    if setpoint is not None and not zone.minimum - _SLACK <= setpoint <= zone.maximum + _SLACK:
        raise InputError(
            f"{setpoint:g} m is outside the zone's limits",
            place="setpoint_m",
            cure=f"Give a setpoint from {zone.minimum:.2f} to {zone.maximum:.2f} m.",
            reason="setpoint_outside_limits",
            parameters={"minimum_m": zone.minimum, "maximum_m": zone.maximum},
        )
    changed = replace(orders, mode=mode, manual_setpoint=setpoint)
    return Change(
        orders=changed,
        kind="mode_requested",
        what="the mode",
        before=_mode_text(orders),
        after=_mode_text(changed),
        parameters={"from": orders.mode.value, "to": mode.value, "setpoint_m": setpoint},
    )


def set_target(zone: ZoneConfig, orders: OperatorSettings, end_point: str, target: float | None) -> Change:
    """None goes back to the configured target and its schedule."""
    end = zone.end_points[end_point]
    highest = zone.maximum - (end.elevation - zone.elevation)
    if target is not None and not 0 < target <= highest + _SLACK:
        raise InputError(
            f"a target of {target:g} m cannot be held",
            place="target_m",
            cure=(
                f"Give a target above 0 and up to {highest:.2f} m, which is the most that the zone's maximum allows "
                "with no flow."
            ),
            reason="target_out_of_reach",
            parameters={"highest_m": highest},
        )
    targets = {name: value for name, value in orders.targets.items() if name != end_point}
    if target is not None:
        targets[end_point] = target
    before = orders.targets.get(end_point, end.target)
    after = targets.get(end_point, end.target)
    return Change(
        orders=replace(orders, targets=targets),
        kind="target_changed",
        what=f"the target at {end_point}",
        before=f"{before:.2f} m",
        after=f"{after:.2f} m",
        parameters={"part": end_point, "from_m": before, "to_m": after},
    )


def start_override(
    zone: ZoneConfig, orders: OperatorSettings, kind: Override, seconds: float | None, actor: str
) -> Change:
    longest = kind.settings(zone).lasts
    if seconds is not None and seconds > longest:
        raise InputError(
            f"a {kind} override may not last that long",
            place="duration_s",
            cure=f"Ask for {longest:g} s at most, and renew it when it runs out.",
            reason="override_too_long",
            parameters={"longest_s": longest},
        )
    changed = orders.with_override(kind, ActiveOverride(seconds or longest, actor))
    return Change(
        orders=changed,
        kind="override_started",
        what=f"the {kind} override",
        before=_override_text(orders, kind),
        after=_override_text(changed, kind),
        parameters={"override": kind.value, "duration_s": seconds or longest},
    )


def end_override(orders: OperatorSettings, kind: Override) -> Change:
    return Change(
        orders=orders.with_override(kind, None),
        kind="override_ended",
        what=f"the {kind} override",
        before=_override_text(orders, kind),
        after="off",
        parameters={"override": kind.value},
    )


def _mode_text(orders: OperatorSettings) -> str:
    return orders.mode.value + ("" if orders.manual_setpoint is None else f" at {orders.manual_setpoint:.2f} m")


def _override_text(orders: OperatorSettings, kind: Override) -> str:
    running = orders.overrides.get(kind)
    return f"on for {running.remaining / 60:.0f} min" if running else "off"
