"""The pumps that fill tanks, as the API shows them."""

import numpy as np
from pydantic import Field

from controllers.modes import Mode
from controllers.pumping.accounts import Spending
from controllers.pumping.guard import Need, Reason
from controllers.pumping.level_sensor import LevelFault
from controllers.pumping.scheduler import DatedPlan
from controllers.pumping.signals import PumpState, TankState
from controllers.pumping.tariff import JOULES
from controllers.settings import DAY, HOUR
from service.api.schema import Reply, Timestamp
from service.config.pumping import PumpingConfig
from service.config.station import Config
from service.control.pumping.event_log import MODE_REASONS, mode_reason
from service.control.pumping.state import PumpingState
from service.control.pumping.station_calendar import StationCalendar
from service.control.zones.event_log import ModeReason

_PRICE_STEP = HOUR / 4
BASELINE = (
    "The saving compares the cost with buying the same energy hour by hour, as the town drew its water. It leaves "
    "out the pumps' efficiency and any demand charge."
)


class TankReply(Reply):
    name: str = Field(examples=["tower"])
    level_tag: str = Field(examples=["tower_level"])
    level_tag_m: float = Field(examples=[1.0])
    """Multiply the history of `level_tag` by this to get metres."""
    reserve_m: float = Field(examples=[1.25])
    maximum_m: float = Field(examples=[4.75])
    level_m: float | None = Field(examples=[3.1])
    """The tank's level. While the transmitter has failed, the level is estimated from the flows."""
    sensor_fault: LevelFault | None
    need: Need
    """Why the tank is being filled regardless of the plan, if it is."""
    water_age_h: float | None = Field(examples=[31.0])
    """How long the water has stood in the tank, on average."""


class TankPumpReply(Reply):
    name: str = Field(examples=["booster"])
    speed_tag: str = Field(examples=["booster_speed"])
    speed_tag_ratio: float = Field(examples=[1.0])
    """Multiply the history of `speed_tag` by this to get the relative speed."""
    speed: float | None = Field(examples=[1.0])
    """The speed that the PLC reports: 0 when stopped, and 1 at full speed."""
    command: float | None = Field(examples=[1.0])
    """The speed that Farpoint writes in auto. In shadow mode, this is what auto would write."""
    reason: Reason | None
    """Why the pump has this command."""
    next_change_at: Timestamp | None
    """When the plan next starts or stops the pump."""
    starts: int = Field(examples=[2])
    """The pump's starts in the last 24 hours, including any that may have been made while Farpoint could not see the
    pump."""
    maximum_starts: int = Field(examples=[4])
    is_in_service: bool
    """False if an operator has taken the pump out of service."""
    is_available: bool
    """True if the pump is in service, and the PLC does not report it as unavailable."""


class SpendingReply(Reply):
    """The pumps' energy and its cost over up to seven whole days, or so far in the first day. Costs are in the
    tariff's currency."""

    hours: float = Field(examples=[168.0])
    energy_kwh: float = Field(examples=[1840.0])
    cost: float = Field(examples=[19650.0])
    baseline_cost: float | None = Field(examples=[26200.0])
    """The cost that the saving is counted from. Null until a whole day has been seen."""
    saved: float | None = Field(examples=[6550.0])
    counted_from: str
    is_metered: bool
    """False if there is no `power` tag, so that the energy is worked out from the network file's efficiencies."""


class PumpingReply(Reply):
    mode: Mode
    requested_mode: Mode
    mode_reason_code: ModeReason | None
    mode_reason: str | None
    """Why the mode is not the one that was asked for."""
    time: Timestamp | None
    is_live: bool
    """False while the PLC is not connected or its heartbeat has stopped, so that the values may be old."""
    is_fire: bool
    """True while the tanks are kept full for a fire, by their own override or a zone's."""
    fire_ends_at: Timestamp | None
    """When the tanks' own fire override ends."""
    fire_lasts_s: float = Field(examples=[14400.0])
    price: float | None = Field(examples=[9.73])
    """The price of a kWh now."""
    power_kw: float | None = Field(examples=[11.2])
    demand_m3_s: float | None = Field(examples=[0.082])
    peak_kw: float = Field(examples=[11.4])
    """This month's highest mean power over a half hour in auto."""
    tanks: list[TankReply]
    pumps: list[TankPumpReply]
    spending: SpendingReply


class PriceStep(Reply):
    start: Timestamp
    end: Timestamp
    price: float = Field(examples=[9.73])
    """The price of a kWh. It is a forecast where market prices are not published yet."""


class PlanStep(PriceStep):
    demand_m3_s: float = Field(examples=[0.061])
    power_kw: float = Field(examples=[11.2])
    speeds: dict[str, float] = Field(examples=[{"booster": 1.0}])
    levels_m: dict[str, float] = Field(examples=[{"tower": 3.4}])
    """Each tank's level at the end of the step."""


class PlanReply(Reply):
    made_at: Timestamp | None
    """When the plan was made. Null until there is a plan."""
    levels_m: dict[str, float] = Field(examples=[{"tower": 3.1}])
    """Each tank's level when the plan was made."""
    items: list[PlanStep]
    past_prices: list[PriceStep]
    """The prices in the 24 hours before the plan was made."""


def pumping_reply(config: Config, pumping: PumpingConfig, state: PumpingState, *, is_linked: bool) -> PumpingReply:
    assert config.model is not None
    decision, reason = state.decision, mode_reason(state, is_linked=is_linked)
    tanks = decision.tanks if decision else [TankState(name, None, None, Need.NONE, None) for name in pumping.tanks]
    pumps = decision.pumps if decision else [PumpState(name, None, None, None, 0, True) for name in pumping.pumps]
    fire_left = state.requests.fire_left
    return PumpingReply(
        mode=state.mode,
        requested_mode=state.requests.mode,
        mode_reason_code=reason,
        mode_reason=MODE_REASONS[reason] if reason else None,
        time=state.time,
        is_live=is_linked and not state.is_stalled,
        is_fire=state.is_fire,
        fire_ends_at=state.time + fire_left if state.time and fire_left else None,
        fire_lasts_s=pumping.fire.lasts,
        price=decision.price if decision else None,
        power_kw=None if decision is None or decision.power is None else decision.power / 1000,
        demand_m3_s=decision.demand if decision else None,
        peak_kw=state.peak / 1000,
        tanks=[_tank(config, pumping, tank, config.model.levels[tank.name]) for tank in tanks],
        pumps=[_pump(config, state, number, pump) for number, pump in enumerate(pumps)],
        spending=_spending(state.spending, is_metered=pumping.power is not None),
    )


def _tank(config: Config, pumping: PumpingConfig, tank: TankState, tag: str) -> TankReply:
    return TankReply(
        name=tank.name,
        level_tag=tag,
        level_tag_m=config.tags[tag].parsed_unit.factor,
        reserve_m=pumping.tanks[tank.name].reserve,
        maximum_m=pumping.tanks[tank.name].maximum,
        level_m=tank.level,
        sensor_fault=tank.fault,
        need=tank.need,
        water_age_h=None if tank.age is None else tank.age / HOUR,
    )


def _pump(config: Config, state: PumpingState, number: int, pump: PumpState) -> TankPumpReply:
    assert config.model is not None and config.pumping is not None
    tag = config.model.pumps[pump.name]
    is_in_service = pump.name not in state.requests.out_of_service
    return TankPumpReply(
        name=pump.name,
        speed_tag=tag,
        speed_tag_ratio=config.tags[tag].parsed_unit.factor,
        speed=pump.speed,
        command=pump.command,
        reason=pump.reason,
        next_change_at=_next_change(state, number, is_running=bool(pump.command)),
        starts=pump.starts,
        maximum_starts=config.pumping.pumps[pump.name].maximum_starts,
        is_in_service=is_in_service,
        is_available=pump.is_available and is_in_service,
    )


def _next_change(state: PumpingState, pump: int, *, is_running: bool) -> float | None:
    if state.plan is None or state.time is None:
        return None
    starts = state.plan.made.time + state.plan.plan.edges[:-1]
    changes = starts[(starts > state.time) & ((state.plan.plan.speeds[:, pump] > 0) != is_running)]
    return float(changes[0]) if len(changes) else None


def _spending(spending: Spending, *, is_metered: bool) -> SpendingReply:
    return SpendingReply(
        hours=spending.seconds / HOUR,
        energy_kwh=spending.energy / JOULES,
        cost=spending.cost,
        baseline_cost=spending.baseline,
        saved=spending.saved,
        counted_from=BASELINE,
        is_metered=is_metered,
    )


def plan_reply(config: Config, pumping: PumpingConfig, dated: DatedPlan | None) -> PlanReply:
    if dated is None:
        return PlanReply(made_at=None, levels_m={}, items=[], past_prices=[])
    plan, edges = dated.plan, (dated.made.time + dated.plan.edges).tolist()
    levels = [dict(zip(pumping.tanks, row, strict=True)) for row in dated.levels.round(3).tolist()]
    items = [
        PlanStep(
            start=edges[step],
            end=edges[step + 1],
            price=float(f"{plan.outlook.prices[step] * JOULES:.6g}"),
            demand_m3_s=plan.outlook.demands[step],
            power_kw=round(plan.powers[step] / 1000, 2),
            speeds=dict(zip(pumping.pumps, speeds, strict=True)),
            levels_m=levels[step + 1],
        )
        for step, speeds in enumerate(plan.speeds.tolist())
    ]
    return PlanReply(made_at=dated.made.time, levels_m=levels[0], items=items, past_prices=_past_prices(config, dated))


def _past_prices(config: Config, dated: DatedPlan) -> list[PriceStep]:
    made = dated.made.time
    starts = np.arange((made - DAY) // _PRICE_STEP * _PRICE_STEP, made, _PRICE_STEP)
    prices = dated.tariff.prices(starts, StationCalendar(config.zone_info))
    pairs = zip(starts.tolist(), prices.tolist(), strict=True)
    return [PriceStep(start=start, end=min(start + _PRICE_STEP, made), price=price) for start, price in pairs]
