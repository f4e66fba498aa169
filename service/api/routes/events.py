"""Events, the audit log, and both as they happen."""

import math
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from service.api.backend import Api, Backend
from service.api.schema import Before, Limit, Page, Reply, Timestamp
from service.events import Event, Severity
from service.store.journal import EventFilter

router = APIRouter(tags=["Events"])

Subject = Annotated[str | None, Query(description="List only the events about this zone, tag or stage.")]
Kind = Annotated[str | None, Query(description="List only the events of this kind.")]


class EventReply(Reply):
    id: int = Field(examples=[1780282800000])
    """The event's number. A later event has a higher one."""
    time: Timestamp
    kind: str = Field(examples=["mode_requested"])
    """A stable code for the kind of event, for programs to test."""
    severity: Severity
    subject: str = Field(examples=["east"])
    """The zone, tag or stage that the event concerns."""
    message: str
    actor: str | None = Field(examples=["night-shift"])
    """Who made the change."""
    before: str | None = Field(examples=["shadow"])
    after: str | None = Field(examples=["auto"])
    parameters: dict[str, str | float | None]
    """The values in the message, for a client that words it in another language."""

    @classmethod
    def of(cls, event: Event) -> "EventReply":
        return cls.model_validate(event, from_attributes=True)


async def _page(api: Backend, limit: int, where: EventFilter) -> Page[EventReply]:
    found = await api.blocking(lambda: api.recorder.events(limit + 1, where))
    more = len(found) > limit
    return Page(items=[EventReply.of(event) for event in found[:limit]], next_before=found[-2].id if more else None)


@router.get("/events")
async def list_events(
    api: Api, limit: Limit = 100, before: Before = None, subject: Subject = None, kind: Kind = None
) -> Page[EventReply]:
    """The log of events, newest first."""
    return await _page(api, limit, EventFilter(math.inf if before is None else before, subject=subject, kind=kind))


@router.get("/audit")
async def list_changes(api: Api, limit: Limit = 100, before: Before = None) -> Page[EventReply]:
    """The audit log: who made each change, when, and the values before and after."""
    return await _page(api, limit, EventFilter(math.inf if before is None else before, audit_only=True))
