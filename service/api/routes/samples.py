"""Samples of pushed tags, from loggers that report to a server rather than to the PLC."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BeforeValidator, Field

from service.api.access import Pusher
from service.api.backend import Api, Backend
from service.api.bodies import parse_json
from service.api.errors import ApiError
from service.api.logger_messages import read_messages
from service.api.logger_samples import MESSAGE_COUNTS, Outcome, find_samples
from service.api.names import TagName
from service.api.schema import Body, Moment, Number, Reply
from service.control.pushed_tags import CheckedBatch, Discarded, Posted, check_batch
from service.store.database import StorageError

router = APIRouter(tags=["Station"])

MOST_SAMPLES = 10_000  # in one request: a week at one a minute
_MOST_REASONS = 20
# The route reads its body itself, since Telegraf calls its JSON text/plain. This describes the body in OpenAPI.
_TELEGRAF_EXAMPLE = {"name": "logger-7", "fields": {"pressure": 3.1}, "timestamp": 1780282800}
_MESSAGES_SCHEMA = {"type": ["object", "array"], "examples": [{"metrics": [_TELEGRAF_EXAMPLE]}]}
_MESSAGES_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": _MESSAGES_SCHEMA}}}}


class PostedSample(Body):
    time: Moment = Field(examples=["2026-06-01T03:15:00+09:00"])
    """When the sample was measured. A time with no UTC offset is in the station's time zone."""
    value: Number | None = Field(examples=[0.262])
    """The raw value, as a PLC would give it: the tag's scale, offset and unit are applied to it. Null for a failed
    measurement."""


class PostedSamples(Body):
    samples: list[PostedSample] = Field(max_length=MOST_SAMPLES)
    """The samples, in any order. A sample replaces an earlier one with the same time."""


class DiscardedSample(Reply):
    index: int = Field(examples=[17])
    """The position of the sample, or of its message, in the request's body, counted from 0."""
    reason: str = Field(examples=["9.9 MPa is outside the tag's minimum and maximum"])


class SamplesReceipt(Reply):
    accepted: int = Field(examples=[95])
    discarded: int = Field(examples=[1])
    reasons: list[DiscardedSample]
    """Why samples were discarded, for the first 20 of them."""


class MessagesReceipt(SamplesReceipt):
    no_reading: int = Field(examples=[0])
    """The number of messages from a tag's device that hold no value for any of its tags, such as a LoRaWAN join."""
    other_device: int = Field(examples=[3])
    """The number of messages from devices that no pushed tag names."""


def _as_batch(body: object) -> object:
    is_one_sample = isinstance(body, dict) and "samples" not in body and not body.keys().isdisjoint(("time", "value"))
    return {"samples": [body]} if is_one_sample else body


OneOrMany = Annotated[PostedSamples, BeforeValidator(_as_batch, json_schema_input_type=PostedSamples | PostedSample)]


@router.post("/tags/{tag:path}/samples")
async def post_samples(api: Api, caller: Pusher, tag: TagName, body: OneOrMany) -> SamplesReceipt:
    """Post one sample or many for a pushed tag, each with its own time. The answer comes once they are stored."""
    if caller.tags and tag not in caller.tags:
        cure = f"Add it to tags under [http.tokens.{caller.name}]."
        raise ApiError(403, "tag_not_allowed", f'"{caller.name}" may not post samples of "{tag}".', cure=cure)
    if not api.config.tags[tag].pushed:
        cure = "Set pushed = true on the tag, in place of its node."
        raise ApiError(409, "not_pushed", f'Tag "{tag}" is not a pushed tag.', cure=cure)
    posted = [Posted(index, api.seconds(sample.time), sample.value) for index, sample in enumerate(body.samples)]
    return await _take(api, {tag: posted})


@router.post("/samples", openapi_extra=_MESSAGES_BODY)
async def post_messages(
    api: Api,
    caller: Pusher,
    request: Request,
    event: Annotated[
        str, Query(description="The kind of event, which ChirpStack adds. Only its `up` events hold readings.")
    ] = "up",
) -> MessagesReceipt:
    """Take loggers' messages as ChirpStack, The Things Stack or Telegraf sends them, for any pushed tags."""
    messages = read_messages(parse_json(await request.body()), event, api.clock.now())
    found = find_samples(messages, api.config.tags, caller.tags)
    receipt = await _take(api, found.posted, found.discarded)
    MESSAGE_COUNTS.update(found.outcomes)
    return MessagesReceipt(
        **dict(receipt),
        no_reading=found.outcomes[Outcome.NO_READING],
        other_device=found.outcomes[Outcome.OTHER_DEVICE],
    )


async def _take(
    api: Backend, posted: Mapping[str, Sequence[Posted]], discarded_already: Sequence[Discarded] = ()
) -> SamplesReceipt:
    """Checks each tag's samples, hands them to control, and waits for the disk."""
    now, keep_history = api.clock.now(), api.config.storage.keep_history
    batches = {tag: check_batch(api.config.tags[tag], samples, now, keep_history) for tag, samples in posted.items()}
    await asyncio.gather(*(asyncio.wrap_future(api.station.add_pushed(tag, batch)) for tag, batch in batches.items()))
    if any(batch.samples for batch in batches.values()) and not await _stored(api, batches):
        message = "The samples are in use for control, but could not be stored."
        raise ApiError(503, "storage_unavailable", message, cure="Post them again later.")
    failed = [each for batch in batches.values() for each in batch.discarded]
    discarded = sorted([*discarded_already, *failed], key=lambda each: each.position)
    return SamplesReceipt(
        accepted=sum(map(len, posted.values())) - len(failed),
        discarded=len(discarded),
        reasons=[DiscardedSample(index=it.position, reason=it.reason) for it in discarded[:_MOST_REASONS]],
    )


async def _stored(api: Backend, batches: Mapping[str, CheckedBatch]) -> bool:
    try:
        for tag, batch in batches.items():
            api.recorder.add_late_samples(tag, batch.samples)
    except StorageError:
        return False
    return await api.saved()
