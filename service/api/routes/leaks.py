"""Leaks and valves in the wrong position, what operators learn of them, and each district's night flow."""

from typing import Literal

from fastapi import APIRouter
from pydantic import Field

from service.api.access import Operator
from service.api.backend import Api, Backend
from service.api.errors import not_found
from service.api.schema import Body, Freshness, RecordId, Reply, Timestamp
from service.results.leaks import (
    ClosedLeaks,
    DetectorState,
    Leak,
    LeakFacts,
    LeakReport,
    LeakState,
    MarkLeak,
    NightFlows,
)

router = APIRouter(tags=["Leaks"])
_STAGE = "leaks"
_LONGEST_ID = 200


class FlowReply(Reply):
    time: Timestamp
    flow_m3_s: float = Field(examples=[0.0042])


class LeakReply(LeakFacts, Reply):
    """A leak, or a valve that is not in the position that the network file gives."""

    started_at: Timestamp | None
    """When the leak began. For a growing leak this is known only to within days. Null for a valve that was misplaced
    before the record began."""
    detected_at: Timestamp
    located_at: Timestamp | None
    """When the leak was located well enough to send a crew."""
    ended_at: Timestamp | None
    flows: list[FlowReply]
    """The leak's flow over time. It changes linearly between these points."""


class ShiftReply(Reply):
    id: str = Field(examples=["n415"])
    """The id of the node or link, or `inflow` for the meters of `model.inflow`."""
    since: Timestamp


class DrawReply(Reply):
    district: str = Field(examples=["north"])
    since: Timestamp
    flow_m3_s: float = Field(examples=[0.018])


class LeaksReply(Freshness):
    state: DetectorState
    hours_learned: int = Field(examples=[336])
    """The hours of readings that leak detection has. Until there is a week, only large bursts are reported."""
    missing_tags: list[str]
    """What stops the search in some or all districts: tags with no recent sample, and keys such as `model.levels.T1`
    that need a tag."""
    balance_only: list[str]
    """The districts in which the flow meters would still show a leak, but no logger could locate it."""
    unwatched: list[str]
    """The districts in which a new leak would not be seen now."""
    draws: list[DrawReply]
    """Large unexplained draws. One that lasts over three hours becomes a leak."""
    items: list[LeakReply]
    """The leaks, newest first, including the latest closed ones."""
    shifted: list[ShiftReply]
    """Readings, fixed heads and valve settings that have shifted while nothing else did. Leak detection corrects for
    them."""


class NightReply(Reply):
    time: Timestamp
    flow_m3_s: float = Field(examples=[0.0121])
    """The district's flow from 02:00 to 05:00, without the flow into or out of its tanks."""
    leak_flow_m3_s: float = Field(examples=[0.0042])
    """The part of the night flow that known leaks took."""
    usual_m3_s: float | None = Field(examples=[0.0078])
    """The median night flow of the two weeks before, without known leaks."""


class DistrictReply(Reply):
    district: str = Field(examples=["north"])
    nights: list[NightReply]
    """The district's night flows, oldest first."""


class NightFlowsReply(Freshness):
    items: list[DistrictReply]


class Mark(Body):
    state: Literal["found", "repaired", "false"]
    pipe: str | None = Field(None, max_length=_LONGEST_ID, examples=["p523"])
    """With the state `found`: the pipe that the leak is on. The model then keeps the leak there."""


@router.get("/leaks")
async def list_leaks(api: Api) -> LeaksReply:
    """Each leak's size, start, water lost and search area, and valves that are not in the position that the network
    file gives."""
    published = api.result(LeakReport, _STAGE)
    report = published.document
    return LeaksReply(
        **dict(api.freshness(published, _STAGE, interval=3600)),
        state=report.state,
        hours_learned=report.hours_learned,
        missing_tags=report.missing_tags,
        balance_only=report.balance_only,
        unwatched=report.unwatched,
        draws=[DrawReply(district=it.district, since=it.since, flow_m3_s=it.flow_m3_s) for it in report.draws],
        items=[_reply(leak) for leak in _all_leaks(api, report)],
        shifted=[ShiftReply(id=it.id, since=it.since) for it in report.shifted],
    )


@router.get("/leaks/{leak}")
async def get_leak(api: Api, leak: RecordId) -> LeakReply:
    """One leak."""
    for each in _all_leaks(api, api.result(LeakReport, _STAGE).document):
        if each.id == leak:
            return _reply(each)
    raise not_found("leak", leak)


@router.put("/leaks/{leak}/state")
async def mark_leak(api: Api, operator: Operator, leak: RecordId, body: Mark) -> LeakReply:
    """Mark a leak as found, repaired or false. The last two take it out of the model."""
    marked = await api.ask(MarkLeak(id=leak, state=LeakState(body.state), pipe=body.pipe, actor=operator.actor))
    if marked is None:
        raise not_found("leak", leak)
    before, after = marked
    message = f"{operator.actor} marked leak {leak} at {after.pipe} as {after.state}."
    await api.audit(
        operator,
        "leak_marked",
        message,
        f"leak {leak}",
        before,
        after.state,
        id=leak,
        pipe=after.pipe,
        state=after.state,
    )
    api.worker.run_soon()
    return _reply(after)


@router.get("/night-flows")
async def list_night_flows(api: Api) -> NightFlowsReply:
    """Each metered district's flow in the last 60 nights."""
    published = api.result(NightFlows, _STAGE)
    items = [
        DistrictReply(district=name, nights=[NightReply(**dict(night)) for night in nights])
        for name, nights in published.document.districts.items()
    ]
    return NightFlowsReply(**dict(api.freshness(published, _STAGE, interval=86400)), items=items)


def _all_leaks(api: Backend, report: LeakReport) -> list[Leak]:
    closed = api.latest(ClosedLeaks)
    by_id = {leak.id: leak for leak in (*(closed.document.leaks if closed else ()), *report.leaks)}
    return sorted(by_id.values(), key=lambda leak: -leak.id)


def _reply(leak: Leak) -> LeakReply:
    return LeakReply(**dict(leak) | {"flows": [FlowReply(**dict(each)) for each in leak.flows]})
