"""The pumps that fill tanks: their state, their plan, and what an operator can change."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Path
from pydantic import Field, StrictBool

from controllers.modes import Mode
from service.api.access import Caller, Operator
from service.api.backend import Api, Backend
from service.api.errors import ApiError, not_found
from service.api.pumping_replies import PlanReply, PumpingReply, plan_reply, pumping_reply
from service.api.schema import Body, Number, Reply
from service.api.zone_changes import saved_and_cycled
from service.config.pumping import PUMPING, PumpingConfig
from service.control.pumping import operator_settings
from service.control.pumping.operator_settings import PumpingChange, PumpingRequests

router = APIRouter(prefix="/pumping", tags=["Pumping"])


class PumpingModeRequest(Body):
    mode: Literal["shadow", "auto"]


class ServiceRequest(Body):
    in_service: StrictBool
    """False stops the pump in auto, and leaves it out of the plan. This does not isolate the pump: the PLC can still
    start it."""


class FireRequest(Body):
    duration_s: Number | None = Field(None, gt=0, examples=[7200.0])
    """How long the override lasts. The configured `lasts` is the default and the limit."""


class PumpingChanged(Reply):
    saved: bool
    """False if the disk has failed: the change is in force, but a restart would undo it."""
    pumping: PumpingReply


async def _configured(api: Api) -> PumpingConfig:
    if api.config.pumping is None:
        problem = "This station has no [pumping] in its configuration."
        raise ApiError(
            404, "no_pumping", problem, cure="Add a [pumping] table that names the tanks, the pumps and the tariff."
        )
    return api.config.pumping


Pumping = Annotated[PumpingConfig, Depends(_configured)]


@router.get("")
async def get_pumping(api: Api, pumping: Pumping) -> PumpingReply:
    """The pumps that fill tanks: the mode, each tank's level, each pump's command and why, and what they have cost."""
    snapshot = api.station.snapshot
    assert snapshot.pumping is not None
    return pumping_reply(api.config, pumping, snapshot.pumping, is_linked=snapshot.link.connected)


@router.get("/plan")
async def get_pumping_plan(api: Api, pumping: Pumping) -> PlanReply:
    """The plan for the next 32 hours: prices, demand, each pump's speed and each tank's level."""
    state = api.station.snapshot.pumping
    return plan_reply(api.config, pumping, state.plan if state else None)


@router.put("/mode")
async def set_pumping_mode(api: Api, operator: Operator, pumping: Pumping, body: PumpingModeRequest) -> PumpingChanged:
    """Put pump scheduling in auto, or in shadow mode, in which the PLC's own level triggers run the pumps."""
    return await _change(api, operator, pumping, lambda requests: operator_settings.set_mode(requests, Mode(body.mode)))


@router.put("/pumps/{pump:path}/service")
async def set_pump_service(
    api: Api,
    operator: Operator,
    pumping: Pumping,
    pump: Annotated[str, Path(examples=["booster"])],
    body: ServiceRequest,
) -> PumpingChanged:
    """Take a pump out of service, or put it back."""
    if pump not in pumping.pumps:
        raise not_found("pump", pump, pumping.pumps)
    return await _change(
        api, operator, pumping, lambda it: operator_settings.set_service(it, pump, is_in_service=body.in_service)
    )


@router.put("/overrides/fire")
async def start_pumping_fire(
    api: Api, operator: Operator, pumping: Pumping, body: FireRequest | None = None
) -> PumpingChanged:
    """Fill the tanks for a fire, and keep them full for a time. Asking again restarts that time."""
    seconds = body.duration_s if body else None
    return await _change(
        api, operator, pumping, lambda it: operator_settings.start_fire(pumping, it, seconds, operator.actor)
    )


@router.delete("/overrides/fire")
async def end_pumping_fire(api: Api, operator: Operator, pumping: Pumping) -> PumpingChanged:
    """End the tanks' fire override early."""
    return await _change(api, operator, pumping, operator_settings.end_fire)


@router.post("/reset")
async def reset_pumping(api: Api, operator: Operator, pumping: Pumping) -> PumpingChanged:
    """Forget the demand and the pumps' wear that have been learned, and take each tank's present level reading as
    correct."""
    pumps = api.station.pumps
    assert pumps is not None
    await asyncio.wrap_future(api.station.call(pumps.reset_learning))
    message = f"{operator.actor} reset what pump scheduling had learned."
    await api.audit(operator, "learning_reset", message, PUMPING, "learned", "nothing learned")
    return await _after_next_cycle(api, pumping)


async def _change(
    api: Backend, operator: Caller, pumping: PumpingConfig, decide: Callable[[PumpingRequests], PumpingChange]
) -> PumpingChanged:
    await asyncio.wrap_future(api.station.change_pumping(operator.actor, decide))
    return await _after_next_cycle(api, pumping)


async def _after_next_cycle(api: Backend, pumping: PumpingConfig) -> PumpingChanged:
    return PumpingChanged(saved=await saved_and_cycled(api), pumping=await get_pumping(api, pumping))
