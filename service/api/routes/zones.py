"""The zones: their state, tomorrow's schedule, and what an operator can change."""

import asyncio
from collections.abc import Callable
from typing import Literal

from fastapi import APIRouter
from pydantic import Field

from controllers.modes import Mode
from service.api.access import Caller, Operator
from service.api.backend import Api, Backend
from service.api.names import ZoneName
from service.api.routes import zone_learning
from service.api.schema import Body, Number, Reply, Timestamp
from service.api.zone_changes import Changed, after_next_cycle, end_point_named
from service.api.zone_replies import ZoneReply, zone_reply
from service.control.zones import operator_commands
from service.control.zones.operator_settings import OperatorSettings, Override

router = APIRouter(prefix="/zones", tags=["Zones"])
router.include_router(zone_learning.router)  # before the route of a whole zone, whose name may hold any path


class ModeRequest(Body):
    mode: Literal["shadow", "auto", "manual"]
    setpoint_m: Number | None = Field(None, examples=[None])
    """The setpoint for manual mode. By default, the setpoint stays where it is."""


class TargetRequest(Body):
    target_m: Number | None = Field(examples=[27.0])
    """The new target, which replaces the configured target and its schedule. Null goes back to them."""
    end_point: str | None = Field(None, examples=["hilltop"])
    """The end point's name. It is needed if the zone has several."""


class OverrideRequest(Body):
    duration_s: Number | None = Field(None, gt=0, examples=[7200.0])
    """How long the override lasts. The configured `lasts` is the default and the limit."""


class ScheduleItem(Reply):
    time: Timestamp
    flow_m3_s: float = Field(examples=[0.048])
    target_m: float = Field(examples=[25.0])
    setpoint_m: float = Field(examples=[40.6])


class Schedule(Reply):
    items: list[ScheduleItem]
    """One item for every half hour. The list is empty until there is a day of flow readings."""


@router.get("")
async def list_zones(api: Api) -> list[ZoneReply]:
    """Every zone: its mode, its setpoint and why, and its end points."""
    snapshot = api.station.snapshot
    return [zone_reply(api.config, snapshot, name) for name in api.config.zones]


@router.get("/{zone:path}/schedule")
async def get_schedule(api: Api, zone: ZoneName) -> Schedule:
    """The next 24 hours of forecast flow, and the setpoints that it implies."""
    rows = await asyncio.wrap_future(api.station.schedule(zone))
    items = (
        ScheduleItem(time=time, flow_m3_s=it.flow, target_m=it.target, setpoint_m=it.setpoint) for time, it in rows
    )
    return Schedule(items=list(items))


@router.put("/{zone:path}/mode")
async def set_mode(api: Api, operator: Operator, zone: ZoneName, body: ModeRequest) -> Changed:
    """Put a zone in a mode. In every mode, the setpoint moves within its rate limits."""
    settings, mode, state = api.config.zones[zone], Mode(body.mode), api.station.snapshot.zones[zone]
    setpoint = body.setpoint_m
    if mode is Mode.MANUAL and setpoint is None and state.decision and state.mode in (Mode.AUTO, Mode.FALLBACK):
        # Put into the orders, so that it outlives a restart. A fire's raise is added to it again while that lasts.
        for_fire = settings.fire.raise_by if Override.FIRE in state.orders.overrides else 0.0
        setpoint = max(state.decision.setpoint - for_fire, settings.minimum)
    return await _change(
        api, operator, zone, lambda orders: operator_commands.set_mode(settings, orders, mode, setpoint)
    )


@router.put("/{zone:path}/target")
async def set_target(api: Api, operator: Operator, zone: ZoneName, body: TargetRequest) -> Changed:
    """Change an end point's target."""
    settings = api.config.zones[zone]
    end = end_point_named(settings, body.end_point)
    return await _change(
        api, operator, zone, lambda orders: operator_commands.set_target(settings, orders, end, body.target_m)
    )


@router.put("/{zone:path}/overrides/{kind}")
async def start_override(
    api: Api, operator: Operator, zone: ZoneName, kind: Override, body: OverrideRequest | None = None
) -> Changed:
    """Raise the targets for a fire, or lower them for a drought, for a time. Asking again restarts that time."""
    settings, seconds = api.config.zones[zone], body.duration_s if body else None
    return await _change(
        api,
        operator,
        zone,
        lambda orders: operator_commands.start_override(settings, orders, kind, seconds, operator.actor),
    )


@router.delete("/{zone:path}/overrides/{kind}")
async def end_override(api: Api, operator: Operator, zone: ZoneName, kind: Override) -> Changed:
    """End an override early."""
    return await _change(api, operator, zone, lambda orders: operator_commands.end_override(orders, kind))


@router.get("/{zone:path}")
async def get_zone(api: Api, zone: ZoneName) -> ZoneReply:
    """One zone."""
    return zone_reply(api.config, api.station.snapshot, zone)


async def _change(
    api: Backend, operator: Caller, zone: str, decide: Callable[[OperatorSettings], operator_commands.Change]
) -> Changed:
    await asyncio.wrap_future(api.station.change(zone, operator.actor, decide))
    return await after_next_cycle(api, zone)
