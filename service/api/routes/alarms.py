"""Alarms: the list, acknowledging and shelving."""

import asyncio
from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import Field

from service.alarms.alarm import Alarm
from service.alarms.definition import Priority
from service.alarms.engine import AlarmEngine, Instant
from service.api.access import Operator
from service.api.backend import Api, Backend
from service.api.errors import invalid, not_found
from service.api.schema import Body, Number, Reply, Timestamp
from service.events import Event

router = APIRouter(prefix="/alarms", tags=["Alarms"])
AlarmId = Annotated[str, Path(examples=["low_pressure:east"])]


class AlarmReply(Reply):
    id: str = Field(examples=["low_pressure:east"])
    code: str = Field(examples=["low_pressure"])
    subject: str = Field(examples=["east"])
    priority: Priority
    message: str
    """What happened."""
    action: str
    """What to do."""
    parameters: dict[str, str | float | None]
    """The values in the message, for a client that words it in another language."""
    active: bool
    raised_at: Timestamp
    cleared_at: Timestamp | None
    acknowledged_at: Timestamp | None
    acknowledged_by: str | None
    shelved_until: Timestamp | None
    suppressed_by: str | None
    """The id of the alarm that explains this one, and so suppresses it."""

    @classmethod
    def of(cls, alarm: Alarm) -> "AlarmReply":
        condition, definition = alarm.condition, alarm.definition
        return cls(
            id=alarm.id,
            code=condition.code,
            subject=condition.subject,
            priority=definition.priority,
            message=alarm.message,
            action=definition.action,
            parameters=dict(condition.parameters),
            active=alarm.active,
            raised_at=alarm.raised_at,
            cleared_at=alarm.cleared_at,
            acknowledged_at=alarm.acknowledged_at,
            acknowledged_by=alarm.acknowledged_by,
            shelved_until=alarm.shelf.until if alarm.shelf else None,
            suppressed_by=alarm.suppressed_by,
        )


class ShelveRequest(Body):
    duration_s: Number = Field(gt=0, examples=[3600.0])
    reason: str = Field("", max_length=200, examples=["The transmitter is being replaced."])


class AlarmsChanged(Reply):
    saved: bool
    """False if the disk has failed: the change is in force, but a restart would undo it."""
    items: list[AlarmReply]


@router.get("")
async def list_alarms(api: Api) -> list[AlarmReply]:
    """The alarms that are active, shelved or still to be acknowledged, the most urgent first."""
    return list(map(AlarmReply.of, api.station.alarms.listed))


@router.post("/{alarm:path}/acknowledge")
async def acknowledge_alarm(api: Api, operator: Operator, alarm: AlarmId) -> AlarmsChanged:
    """Acknowledge an alarm."""
    return await _act(api, alarm, lambda engine, now: engine.acknowledge(now, alarm, operator.actor))


@router.put("/{alarm:path}/shelf")
async def shelve_alarm(api: Api, operator: Operator, alarm: AlarmId, body: ShelveRequest) -> AlarmsChanged:
    """Shelve an alarm for a time. If it is still active then, it is raised again."""
    if body.duration_s > (longest := api.config.alarms.longest_shelving):
        message = f"An alarm may be shelved for {longest:g} s at most."
        raise invalid("duration_s", message, reason="shelving_too_long", longest_s=longest)
    return await _act(
        api, alarm, lambda engine, now: engine.shelve(now, alarm, operator.actor, body.duration_s, body.reason)
    )


@router.delete("/{alarm:path}/shelf")
async def unshelve_alarm(api: Api, operator: Operator, alarm: AlarmId) -> AlarmsChanged:
    """Unshelve an alarm early."""
    return await _act(api, alarm, lambda engine, now: engine.unshelve(now, alarm, operator.actor))


async def _act(api: Backend, alarm: str, action: Callable[[AlarmEngine, Instant], list[Event]]) -> AlarmsChanged:
    try:
        await asyncio.wrap_future(api.station.call(lambda: api.station.alarms.act(action)))
    except KeyError:
        raise not_found("alarm", alarm) from None
    return AlarmsChanged(saved=await api.saved(), items=await list_alarms(api))
