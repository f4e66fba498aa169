"""The station as a whole, and its tags."""

from importlib.metadata import version

from fastapi import APIRouter, Request
from pydantic import Field

from service.alarms.alarm import count_unacknowledged
from service.api.access import Viewer
from service.api.backend import Api
from service.api.schema import Reply, Timestamp
from service.config.http import Role

router = APIRouter(tags=["Station"])
_VERSION = version("farpoint")


class LinkReply(Reply):
    connected: bool
    reason: str | None
    """Why the PLC is not connected."""
    cause: str | None = Field(examples=["no_answer"])
    """A stable code for `reason`."""
    since: Timestamp
    clock_skew_s: float | None = Field(examples=[0.4])
    """How far the PLC's clock is ahead of this box's."""


class StageReply(Reply):
    name: str = Field(examples=["hydraulics"])
    last_success: Timestamp | None
    duration_s: float | None = Field(examples=[0.02])
    error: str | None


class ModelReply(Reply):
    problem: str | None
    """Why the model worker as a whole is not running."""
    restarts: int
    stages: list[StageReply]


class StorageReply(Reply):
    problem: str | None
    """Why nothing is being stored."""
    size_bytes: int = Field(examples=[48_000_000])


class CallerReply(Reply):
    name: str | None = Field(examples=["night-shift"])
    role: Role


class Status(Reply):
    version: str = Field(examples=["0.1.0"])
    time: Timestamp
    started_at: Timestamp
    timezone: str = Field(examples=["Asia/Tokyo"])
    cycle_s: float = Field(examples=[60.0])
    clock_speed: float = Field(examples=[1.0])
    """The seconds that pass on the station's clock in one real second. It is above 1 only in the demo."""
    is_demo: bool
    last_cycle_at: Timestamp | None
    cycles: int
    missed_cycles: int
    link: LinkReply
    storage: StorageReply
    model: ModelReply | None
    """The state of the model worker. Null if the configuration has no `[model]`."""
    has_pumping: bool
    """Whether the configuration has a `[pumping]` table."""
    active_alarms: int
    unacknowledged_alarms: int
    caller: CallerReply
    """The name and role of this request's token."""


class TagReply(Reply):
    name: str = Field(examples=["outlet"])
    value: float | None = Field(examples=[0.41])
    """The last value, in the tag's own unit."""
    unit: str = Field(examples=["MPa"])
    fault: str | None
    last_good_at: Timestamp | None
    """When the tag last had a good value. For a pushed tag, this is the time of its newest sample."""
    pushed: bool
    slow: bool
    """True if the tag takes seconds to answer, so that it is read separately and less often."""


@router.get("/status")
async def get_status(api: Api, caller: Viewer, request: Request) -> Status:
    """The state of the link to the PLC, the control loop, the disk and the model, and the number of alarms."""
    station = api.station
    snapshot, alarms, worker = station.snapshot, station.alarms.listed, station.worker
    link, model = snapshot.link, None
    if worker:
        stages = [
            StageReply(name=it.name, last_success=it.last_success, duration_s=it.duration, error=it.error)
            for it in worker.stages.values()
        ]
        model = ModelReply(problem=worker.problem, restarts=worker.restarts, stages=stages)
    return Status(
        version=_VERSION,
        time=api.clock.now(),
        started_at=station.started_at,
        timezone=api.config.timezone,
        cycle_s=api.config.cycle,
        clock_speed=api.clock.speed,
        is_demo=request.app.state.is_demo,
        last_cycle_at=snapshot.cycle_time,
        cycles=snapshot.counters.cycles,
        missed_cycles=snapshot.counters.missed_cycles,
        link=LinkReply(
            connected=link.connected,
            reason=link.reason,
            cause=link.cause,
            since=link.since,
            clock_skew_s=link.clock_skew,
        ),
        storage=StorageReply(problem=api.recorder.problem, size_bytes=api.recorder.size_bytes),
        model=model,
        has_pumping=snapshot.pumping is not None,
        active_alarms=sum(alarm.annunciated for alarm in alarms),
        unacknowledged_alarms=count_unacknowledged(alarms),
        caller=CallerReply(name=caller.name, role=caller.role),
    )


@router.get("/tags")
async def list_tags(api: Api) -> list[TagReply]:
    """Each tag's last poll, or its newest pushed sample."""
    snapshot, replies = api.station.snapshot, []
    for name, tag in snapshot.tags.items():
        settings = api.config.tags[name]
        value = None if tag.value is None else settings.parsed_unit.from_si(tag.value)
        reply = TagReply(
            name=name,
            value=value,
            unit=settings.unit,
            fault=tag.fault,
            last_good_at=tag.time,
            pushed=settings.pushed,
            slow=name in snapshot.link.slow_tags,
        )
        replies.append(reply)
    return replies
