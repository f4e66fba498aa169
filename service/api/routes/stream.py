"""Events and the zones' state as they happen, as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from service.api import limits
from service.api.backend import Api, Backend
from service.api.errors import busy
from service.api.routes.events import EventReply
from service.api.zone_replies import zone_reply

router = APIRouter(tags=["Events"])
_LOOK_EVERY = 0.25  # real s
_KEEP_ALIVE = 15.0  # real s


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/stream", response_class=EventStream)
async def stream(api: Api, last_event_id: Annotated[int | None, Header(ge=0)] = None) -> EventStream:
    """`event` messages hold one event, and `zones` messages the list of zones after a cycle.

    A client that comes back with `Last-Event-ID` first gets the recent events that it has missed.
    """
    if api.streams >= limits.STREAMS:
        raise busy(f"The server already has {limits.STREAMS} event streams open, which is its limit.")
    return EventStream(_messages(api, api.recorder.last_event_id if last_event_id is None else last_event_id))


async def _messages(api: Backend, last_id: int) -> AsyncIterator[bytes]:
    api.streams += 1
    try:
        shown, sent_at = None, time.monotonic()
        while not api.stopping:
            parts = []
            for event in api.recorder.recent_events(last_id):
                parts.append(b"id: %d\nevent: event\ndata: %b\n\n" % (event.id, to_json(EventReply.of(event))))
                last_id = event.id
            if (snapshot := api.station.snapshot) is not shown:
                shown, zones = snapshot, [zone_reply(api.config, snapshot, name) for name in api.config.zones]
                parts.append(b"event: zones\ndata: %b\n\n" % to_json(zones))
            if parts or time.monotonic() - sent_at > _KEEP_ALIVE:
                sent_at = time.monotonic()
                yield b"".join(parts) or b":\n\n"
            await asyncio.sleep(_LOOK_EVERY)
    finally:
        api.streams -= 1
