"""The metrics of the pumps that fill tanks."""

from collections.abc import Iterator

from controllers.modes import Mode
from service.api.backend import Backend

_TANK = ("tank",)
_PUMP = ("pump",)
PUMPING_METRICS: dict[str, tuple[tuple[str, ...], str]] = {
    "pumping_mode": (("mode",), "1 for the mode that pump scheduling is in, and 0 for the others."),
    "pumping_fire_active": ((), "1 while the tanks are kept full for a fire."),
    "pumping_power_watts": ((), "The power that the pumps draw."),
    "pumping_price": ((), "The present price of a kWh, in the tariff's currency."),
    "pumping_cost": ((), "What the pumps' energy has cost over the last whole days, up to seven."),
    "pumping_baseline_cost": (
        (),
        "What the pumps' energy would have cost if it had been bought hour by hour as the town drew its water.",
    ),
    "pumping_plan_age_seconds": ((), "The age of the pumping plan."),
    "tank_level_meters": (
        _TANK,
        "The tank's level. While its transmitter has failed, the level is estimated from the flows.",
    ),
    "tank_reserve_meters": (_TANK, "The tank's configured reserve level."),
    "tank_maximum_meters": (_TANK, "The tank's configured maximum level."),
    "tank_pump_command_ratio": (
        _PUMP,
        "The speed that the pump is commanded to run at. In shadow mode, this is what auto would write.",
    ),
    "tank_pump_starts": (_PUMP, "A pump's starts in the last 24 hours."),
    "tank_pump_available": (_PUMP, "1 while a pump is in service, and available to the PLC."),
}


def pumping_samples(api: Backend) -> Iterator[tuple[str, tuple[str, ...], float | None]]:
    state, pumping = api.station.snapshot.pumping, api.config.pumping
    if state is None or pumping is None:
        return
    yield from (("pumping_mode", (mode,), state.mode is mode) for mode in Mode if mode is not Mode.MANUAL)
    yield "pumping_fire_active", (), state.is_fire
    yield "pumping_cost", (), state.spending.cost
    yield "pumping_baseline_cost", (), state.spending.baseline
    yield "pumping_plan_age_seconds", (), max(api.clock.now() - state.plan.made.time, 0.0) if state.plan else None
    for name, tank in pumping.tanks.items():
        yield "tank_reserve_meters", (name,), tank.reserve
        yield "tank_maximum_meters", (name,), tank.maximum
    if (decision := state.decision) is None:
        return
    yield "pumping_power_watts", (), decision.power
    yield "pumping_price", (), decision.price
    yield from (("tank_level_meters", (tank.name,), tank.level) for tank in decision.tanks)
    for pump in decision.pumps:
        yield "tank_pump_command_ratio", (pump.name,), pump.command
        yield "tank_pump_starts", (pump.name,), pump.starts
        yield "tank_pump_available", (pump.name,), pump.is_available
