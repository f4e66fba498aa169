"""What a zone has learned, whether it is ready for auto, and how an operator takes learning back."""

import asyncio

from fastapi import APIRouter
from pydantic import Field

from controllers.guard import Trust
from controllers.signals import Symptom
from service.api.access import Operator
from service.api.backend import Api
from service.api.names import ZoneName
from service.api.schema import Body, Reply, Timestamp
from service.api.zone_changes import Changed, after_next_cycle, end_point_named
from service.control.zones import learning

router = APIRouter()


class CurveItem(Reply):
    flow_m3_s: float = Field(examples=[0.048])
    head_loss_m: float = Field(examples=[6.7])
    low_m: float = Field(examples=[6.1])
    """The true head loss is between this and `high_m` 95% of the time."""
    high_m: float = Field(examples=[7.3])
    usual_m: float | None = Field(examples=[6.6])
    """The head loss by last week's curve, which the guard checks setpoints against."""


class SampleItem(Reply):
    time: Timestamp
    flow_m3_s: float = Field(examples=[0.048])
    head_loss_m: float = Field(examples=[6.9])
    is_believed: bool


class EndPointHeadLoss(Reply):
    name: str = Field(examples=["hilltop"])
    curve: list[CurveItem]
    """The learned head loss against the flow. It is empty until something has been learned."""
    samples: list[SampleItem]
    """The samples of about the last day, oldest first. Each has the flow at its own time."""


class HeadLossReply(Reply):
    end_points: list[EndPointHeadLoss]


class EndPointReadiness(Reply):
    name: str = Field(examples=["hilltop"])
    is_modelled: bool
    is_ready: bool
    lowest_flow_m3_s: float | None = Field(examples=[0.011])
    highest_flow_m3_s: float | None = Field(examples=[0.064])
    hours_seen: float = Field(examples=[52.0])
    """The hours of the last week in which the end point gave samples to learn from."""
    has_seen_enough: bool
    """True once the samples cover a whole day, in which the highest flow was at least 1.5 times the lowest."""
    delay_s: float | None = Field(examples=[300.0])
    """How late the sensor's samples come, where they have no timestamps. Null if no delay is configured and none has
    been measured."""
    is_delay_measured: bool
    trust: Trust
    has_answered: bool
    """True once the end pressure has been seen to follow the outlet pressure or the flow."""
    symptom: Symptom | None


class HandshakeReadiness(Reply):
    """Whether each tag of the handshake has been seen to work. Null for a tag that is not configured."""

    remote_enable: bool | None
    heartbeat: bool | None
    """Farpoint cannot check that the PLC returns to local control when this heartbeat stops. Test that by hand."""
    plc_heartbeat: bool | None
    working_setpoint: bool | None


class ReadinessReply(Reply):
    is_ready: bool
    prediction_error_m: float | None = Field(examples=[0.14])
    predicts_well: bool
    """True if the end pressure is predicted within 1 m on average."""
    end_points: list[EndPointReadiness]
    handshake: HandshakeReadiness
    is_handshake_sound: bool
    """True if Farpoint has a heartbeat tag, and the PLC's own heartbeat, if there is one, is counting."""


class ZeroRequest(Body):
    end_point: str | None = Field(None, examples=["hilltop"])
    """The end point's name. It is needed if the zone has several."""


@router.get("/{zone:path}/head-loss")
async def get_head_loss(api: Api, zone: ZoneName) -> HeadLossReply:
    """The head loss that has been learned for each end point, with its band and the recent samples."""
    station = api.station
    losses = await asyncio.wrap_future(station.call(lambda: learning.head_losses(station.zones.drivers[zone])))
    return HeadLossReply(end_points=[_head_loss(each) for each in losses])


@router.get("/{zone:path}/readiness")
async def get_readiness(api: Api, zone: ZoneName) -> ReadinessReply:
    """Whether the zone has learned enough to be put in auto. This is only advice: auto is allowed either way."""
    station = api.station
    found = await asyncio.wrap_future(station.call(lambda: learning.readiness(station.zones.drivers[zone])))
    return ReadinessReply(
        is_ready=found.is_ready,
        prediction_error_m=found.prediction_error,
        predicts_well=found.predicts_well,
        end_points=[_readiness(end) for end in found.end_points],
        handshake=HandshakeReadiness(**found.handshake),
        is_handshake_sound=found.is_handshake_sound,
    )


@router.post("/{zone:path}/accept-zero")
async def accept_zero(api: Api, operator: Operator, zone: ZoneName, body: ZeroRequest | None = None) -> Changed:
    """Take an end sensor's present reading as correct, for example after the sensor has been moved or recalibrated."""
    station = api.station
    end = end_point_named(api.config.zones[zone], body.end_point if body else None)
    shift = await asyncio.wrap_future(station.call(lambda: station.zones.accept_zero(zone, end)))
    message = f"{operator.actor} accepted the zero of {end} in {zone}, which has moved by {shift:+.2f} m."
    await api.audit(operator, "zero_accepted", message, zone, "0.00 m", f"{shift:+.2f} m", part=end, shift_m=shift)
    return await after_next_cycle(api, zone)


@router.post("/{zone:path}/reset-learning")
async def reset_learning(api: Api, operator: Operator, zone: ZoneName) -> Changed:
    """Forget all that the zone has learned, for example after its boundary has been moved. Its mode and targets
    stay."""
    station = api.station
    await asyncio.wrap_future(station.call(lambda: station.zones.reset_learning(zone)))
    message = f"{operator.actor} reset what {zone} had learned."
    await api.audit(operator, "learning_reset", message, zone, "learned", "nothing learned")
    return await after_next_cycle(api, zone)


def _head_loss(loss: learning.HeadLoss) -> EndPointHeadLoss:
    curve = [
        CurveItem(flow_m3_s=each.flow, head_loss_m=each.loss, low_m=each.low, high_m=each.high, usual_m=each.usual)
        for each in loss.curve
    ]
    samples = [
        SampleItem(time=each.time, flow_m3_s=each.flow, head_loss_m=each.loss, is_believed=each.is_believed)
        for each in loss.samples
    ]
    return EndPointHeadLoss(name=loss.name, curve=curve, samples=samples)


def _readiness(end: learning.EndPointReadiness) -> EndPointReadiness:
    return EndPointReadiness(
        name=end.name,
        is_modelled=end.is_modelled,
        is_ready=end.is_ready,
        lowest_flow_m3_s=end.lowest_flow,
        highest_flow_m3_s=end.highest_flow,
        hours_seen=end.hours_seen,
        has_seen_enough=end.has_seen_enough,
        delay_s=end.delay,
        is_delay_measured=end.is_delay_measured,
        trust=end.trust,
        has_answered=end.has_answered,
        symptom=end.symptom,
    )
