"""Finds the samples of the pushed tags in loggers' messages."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import islice

from models.errors import InputError
from service.api.logger_messages import Message
from service.config.tags import TagConfig
from service.control.pushed_tags import Discarded, Posted
from service.units import Dimension, parse_unit, split_quantity

_LONGEST_TEXT = 100  # characters of a sender's text that are read or quoted back
_MOST_ITEMS = 100  # of a list in a message, that a tag's member can name
_MOST_MEMBERS_SHOWN = 12
_MOST_LOGGED = 100  # different reasons for passing a message over, since the service started
_ABSENT = object()
_log = logging.getLogger(__name__)
_logged: set[str] = set()


class Outcome(StrEnum):
    READ = "read"
    NO_READING = "no_reading"
    OTHER_DEVICE = "other_device"


MESSAGE_COUNTS: Counter[Outcome] = Counter()  # since the process started, for the metrics


@dataclass
class FoundSamples:
    """A sample's position is that of its message in the body."""

    posted: dict[str, list[Posted]] = field(default_factory=lambda: defaultdict(list))  # by tag
    discarded: list[Discarded] = field(default_factory=list)
    outcomes: Counter[Outcome] = field(default_factory=Counter)


def find_samples(messages: Sequence[Message], tags: Mapping[str, TagConfig], allowed: Collection[str]) -> FoundSamples:
    """`allowed` are the only tags that the caller may post. If it is empty, the caller may post all."""
    by_device = defaultdict(list)
    for name, tag in tags.items():
        if tag.pushed:
            by_device[(tag.device or name).casefold()].append(name)
    found = FoundSamples()
    readings: dict[tuple[str, float], list[tuple[Posted, object]]] = defaultdict(list)
    for position, message in enumerate(messages):
        names = [name for key in {message.device.casefold(), message.eui} for name in by_device.get(key, ())]
        values = {name: _find(message.values, tags[name].member or name) for name in names}
        values = {name: value for name, value in values.items() if value is not _ABSENT}
        outcome = Outcome.READ if values else Outcome.NO_READING if names else Outcome.OTHER_DEVICE
        found.outcomes[outcome] += 1
        if not values and message.values:
            _log_passed_over(message, is_known=bool(names))
        for name, value in values.items():
            if allowed and name not in allowed:
                found.discarded.append(Discarded(position, f'this token may not post samples of "{name}"'))
            elif message.is_simulated:
                found.discarded.append(Discarded(position, "the message says that it is simulated"))
            elif message.time is None:
                found.discarded.append(Discarded(position, "the message has no time that can be read"))
            else:
                posted = Posted(position, message.time, *_raw_value(value, tags[name], message.failure))
                readings[name, message.time].append((posted, message.labels))
    for (name, _), at_one_time in readings.items():
        found.posted[name] += _unless_mixed(at_one_time)
    return found


def _unless_mixed(readings: Sequence[tuple[Posted, object]]) -> Iterator[Posted]:
    """Telegraf gives many sensors one metric's name, and tells them apart by its own tags."""
    first, first_labels = readings[0]
    is_mixed = any(labels != first_labels and posted.raw != first.raw for posted, labels in readings)
    fault = "several series of this metric give different values for one time, so give each sensor its own metric name"
    return (posted._replace(raw=None, fault=fault) if is_mixed else posted for posted, _ in readings)


def _find(values: object, member: str) -> object:
    """Dots lead into objects and lists, unless the dotted name is itself a member."""
    if isinstance(values, list):
        values = {str(index): item for index, item in enumerate(values[:_MOST_ITEMS])}
    if not isinstance(values, dict):
        return _ABSENT
    if member in values:
        return values if member == "value" else values[member]  # a unit may stand beside "value"
    first, dot, rest = member.partition(".")
    return _find(values.get(first), rest) if dot else _ABSENT


def _raw_value(value: object, tag: TagConfig, failure: str) -> tuple[float | None, str]:
    """The number that a PLC would have given; or None, and the reason. A decoder may write a number as a text."""
    if failure:
        return None, f'its quality is "{failure[-_LONGEST_TEXT:]}"'
    unit = ""
    if isinstance(value, dict) and "value" in value:
        unit = str(value.get("unit") or "")[:_LONGEST_TEXT]
        value = value["value"]
    if value is None:
        return None, ""
    if isinstance(value, bool) and tag.parsed_unit.dimension is Dimension.NUMBER:
        return float(value), ""
    text = str(value)
    quantity = split_quantity(text) if len(text) <= _LONGEST_TEXT else None
    if quantity is None or not math.isfinite(number := float(quantity[0])):
        return None, f'"{text[:_LONGEST_TEXT]}" is not a number'
    unit = quantity[1] or unit
    is_scaled = tag.scale != 1  # then the configuration says how the sender's numbers become the tag's unit
    if not unit or (is_scaled and not quantity[1]):
        return number, ""
    try:
        stated = parse_unit(unit, tag.parsed_unit.dimension)
    except InputError as error:
        return None, error.problem
    return number if is_scaled or stated == tag.parsed_unit else tag.parsed_unit.from_si(stated.to_si(number)), ""


def _log_passed_over(message: Message, *, is_known: bool) -> None:
    """A LoRaWAN server shows nobody the answer, so the log is where a misspelt device or member can be seen."""
    if len(_logged) >= _MOST_LOGGED:
        return
    members = ", ".join(name[:_LONGEST_TEXT] for name in islice(message.values, _MOST_MEMBERS_SHOWN))
    reason = "it holds no value for any tag of that device" if is_known else "no pushed tag has that device"
    line = f'A message from "{message.device[:_LONGEST_TEXT]}" is ignored, since {reason}. Its members are: {members}.'
    if line not in _logged:
        _logged.add(line)
        _log.info(line)
