"""Local times as seconds since 1970, through clock changes."""

import math
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from models.errors import InputError, suggest

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - subtracted from other times that have no offset


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        cure = suggest(name, available_timezones(), 'Use a name such as "Asia/Tokyo".')
        raise InputError(f'"{name}" is not a time zone', cure=cure) from None


class RepeatedTime(NamedTuple):
    """A local time in the hour that a clock change repeats, as s since 1970."""

    first: float
    second: float


def seconds_since_1970(moment: datetime, zone: ZoneInfo) -> float | RepeatedTime:
    if isinstance(moment.tzinfo, ZoneInfo):  # the table's own zone, which may have summer time too
        zone, moment = moment.tzinfo, moment.replace(tzinfo=None)
    elif moment.tzinfo:
        return moment.timestamp()
    before, after = zone.utcoffset(moment), zone.utcoffset(moment.replace(fold=1))
    assert before is not None and after is not None
    first = (moment - _EPOCH - before).total_seconds()
    if before == after:
        return first
    if before < after:
        problem = f"{moment} does not exist in {zone.key}, because the clocks went forward then"
        raise InputError(problem, cure="Name the table's own time zone with --timezone, such as UTC or Etc/GMT-1.")
    return RepeatedTime(first, first + (before - after).total_seconds())


class Timeline:
    """One series of times, oldest first. The hour that a clock change repeats is told apart by that order."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._last = -math.inf
        self._step = math.inf

    def seconds(self, moment: datetime) -> float:
        found = seconds_since_1970(moment, self._zone)
        seconds = self._choose(found) if isinstance(found, RepeatedTime) else found
        if seconds > self._last:
            self._step = seconds - self._last
        self._last = seconds
        return seconds

    def _choose(self, time: RepeatedTime) -> float:
        # The same time twice is the repeated hour in an hourly series, but a doubled row in a quicker one.
        is_hourly = self._step >= time.second - time.first
        is_repeat = time.first < self._last or (time.first == self._last and is_hourly)
        return time.second if is_repeat else time.first
