"""What the routes that change a zone share."""

import asyncio
from contextlib import suppress

from service.api import limits
from service.api.backend import Backend
from service.api.errors import invalid, not_found
from service.api.schema import Reply
from service.api.zone_replies import ZoneReply, zone_reply
from service.config.zones import ZoneConfig


class Changed(Reply):
    saved: bool
    """False if the disk has failed: the change is in force, but a restart would undo it."""
    zone: ZoneReply


def end_point_named(zone: ZoneConfig, name: str | None) -> str:
    """With no name, the zone's only one."""
    if name is None and len(zone.end_points) > 1:
        raise invalid(
            "end_point",
            "This zone has several end points.",
            "Name the end point that you mean.",
            reason="end_point_needed",
        )
    name = name or next(iter(zone.end_points))
    if name not in zone.end_points:
        raise not_found("end point", name, zone.end_points)
    return name


async def after_next_cycle(api: Backend, zone: str) -> Changed:
    return Changed(saved=await saved_and_cycled(api), zone=zone_reply(api.config, api.station.snapshot, zone))


async def saved_and_cycled(api: Backend) -> bool:
    """Waits for the disk and for a cycle that has the change. Returns whether the disk has it."""
    cycle = asyncio.wrap_future(api.station.next_cycle())
    saved = await api.saved()
    with suppress(TimeoutError):  # the answer then shows the zone as it was, with the new orders
        await asyncio.wait_for(cycle, limits.CYCLE_SECONDS)
    return saved
