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
    """A leak, or a valve that is not as the network file has it."""

    started_at: Timestamp | None
    """Null for a valve that was so before the record began. A growing leak's is known only to some days."""
    detected_at: Timestamp
    located_at: Timestamp | None
    """When a crew could be sent."""
    ended_at: Timestamp | None
    flows: list[FlowReply]
    """Its flow over time, which changes linearly between these."""


class ShiftReply(Reply):
    id: str = Field(examples=["n415"])
    """The node or link, or `inflow` for the meters of `model.inflow`."""
    since: Timestamp


class DrawReply(Reply):
    district: str = Field(examples=["north"])
    since: Timestamp
    flow_m3_s: float = Field(examples=[0.018])


class LeaksReply(Freshness):
    state: DetectorState
    hours_learned: int = Field(examples=[336])
    """Of readings in the record. Until there is a week, only large bursts are reported."""
    missing_tags: list[str]
    """Why some districts or all are not fitted: silent tags, and keys such as `model.levels.T1` that need a tag."""
    balance_only: list[str]
    """The districts in which the meters would still show a leak, while no logger could place it."""
    unwatched: list[str]
    """The districts in which a new leak would not be seen now."""
    draws: list[DrawReply]
    """Large unexplained draws. One that lasts over three hours becomes a leak."""
    items: list[LeakReply]
    """The newest first, with the last closed ones."""
    shifted: list[ShiftReply]
    """Readings, fixed heads and valve settings that have moved by themselves. They are allowed for."""


class NightReply(Reply):
    time: Timestamp
    flow_m3_s: float = Field(examples=[0.0121])
    """What the district took from 02:00 to 05:00, apart from its tanks."""
    leak_flow_m3_s: float = Field(examples=[0.0042])
    """The part of that which known leaks took."""
    usual_m3_s: float | None = Field(examples=[0.0078])
    """The median of the two weeks before, without known leaks."""


class DistrictReply(Reply):
    district: str = Field(examples=["north"])
    nights: list[NightReply]
    """The oldest first."""


class NightFlowsReply(Freshness):
    items: list[DistrictReply]


class Mark(Body):
    state: Literal["found", "repaired", "false"]
    pipe: str | None = Field(None, max_length=_LONGEST_ID, examples=["p523"])
    """With `found`: where it is. The model then holds it there."""


@router.get("/leaks")
async def list_leaks(api: Api) -> LeaksReply:
    """Each leak's size, start, water lost and search area, and valves that are not as the network file has them."""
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
    """Say that it has been found, has been repaired, or is false. The last two take it out of the model."""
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
