"""The bodies that LoRaWAN servers and Telegraf post, each reduced to a device, a time and its named values."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from pydantic_core import from_json

from service.api.errors import invalid

MOST_MESSAGES = 10_000  # in one request
_LATEST_SECONDS = 1e11  # since 1970; a larger timestamp counts milliseconds, microseconds or nanoseconds
_OPC_UA_FAILURE = re.compile(r"\(0x[4-9a-f][0-9a-f]{7}\)$", re.IGNORECASE)  # ends an uncertain or a bad status
_FORMS = (
    "Post JSON as ChirpStack, The Things Stack or Telegraf sends it. Post samples from other sources to "
    "/api/v1/tags/{tag}/samples."
)

Members = dict[str, Any]


@dataclass(frozen=True)
class Message:
    device: str
    time: float | None  # s since 1970; None where the message has no time that can be read
    values: Members
    eui: str = ""  # a LoRaWAN device's 16 hexadecimal digits, in lower case
    labels: object = None  # Telegraf's tags, which tell apart the series of one metric
    failure: str = ""  # the message's own word that its measurement failed
    is_simulated: bool = False


def read_messages(body: object, event: str, now: float) -> list[Message]:
    """`event` is what ChirpStack puts in the address. A body is one message, a list of them, or Telegraf's batch."""
    items = body.get("metrics", [body]) if isinstance(body, dict) else body
    if not isinstance(items, list):
        raise invalid("body", "The body is neither a message nor a list of messages.", _FORMS)
    if len(items) > MOST_MESSAGES:
        raise invalid("body", f"A body may have at most {MOST_MESSAGES} messages.", "Send smaller batches.")
    return [_message(_members(item), index, event, now) for index, item in enumerate(items)]


def _message(item: Members, index: int, event: str, now: float) -> Message:
    if "deviceInfo" in item or "devEUI" in item:
        return _from_chirpstack(item, event, now)
    if "end_device_ids" in item:
        return _from_things_stack(item)
    if "fields" in item and "name" in item:
        return _from_telegraf(item)
    raise invalid("body", f"Message {index} is in none of the forms that this route takes.", _FORMS)


def _from_chirpstack(item: Members, event: str, now: float) -> Message:
    """Version 3 names the device at the top level, may give the values as JSON in a text, and may give no time."""
    device = _members(item.get("deviceInfo", item))
    values = item.get("object")
    if values is None and (text := _text(item.get("objectJSON"))):
        with suppress(ValueError):
            values = from_json(text)
    stamp = item.get("time") or item.get("publishedAt")
    return Message(
        device=_text(device.get("deviceName")),
        eui=_text(device.get("devEui") or device.get("devEUI")).lower(),
        time=_seconds(stamp) if stamp else now,  # ChirpStack posts an uplink at once, and never again
        values=_members(values) if event == "up" else {},  # an integration's event has an object of its own
    )


def _from_things_stack(item: Members) -> Message:
    device, uplink = _members(item["end_device_ids"]), _members(item.get("uplink_message"))
    return Message(
        device=_text(device.get("device_id")),
        eui=_text(device.get("dev_eui")).lower(),
        time=_seconds(uplink.get("received_at") or item.get("received_at")),
        values=_members(uplink.get("decoded_payload")),
        is_simulated=item.get("simulated") is True,
    )


def _from_telegraf(item: Members) -> Message:
    values = _members(item["fields"])
    quality = _text(values.get("Quality"))  # Telegraf's OPC UA inputs add this field
    return Message(
        device=_text(item["name"]),
        time=_seconds(item.get("timestamp")),
        values=values,
        labels=item.get("tags"),
        failure=quality if _OPC_UA_FAILURE.search(quality) else "",
    )


def _seconds(stamp: object) -> float | None:
    """All three senders write their times in UTC, so a text with no offset is in UTC too."""
    with suppress(ValueError, OverflowError):
        if isinstance(stamp, str):
            moment = datetime.fromisoformat(stamp)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if isinstance(stamp, int | float):
            scaled = (stamp / per_second for per_second in (1, 10**3, 10**6, 10**9))
            return next((seconds for seconds in scaled if 0 <= seconds < _LATEST_SECONDS), None)
    return None


def _members(value: object) -> Members:
    return value if isinstance(value, dict) else {}


def _text(value: object) -> str:
    return value if isinstance(value, str) else ""
