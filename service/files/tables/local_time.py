"""Local times as seconds since 1970, through clock changes."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

from models.errors import InputError, suggest

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - subtracted from other times that have no offset


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        cure = suggest(name, available_timezones(), 'Use a name such as "Asia/Tokyo".')
        raise InputError(f'"{name}" is not a time zone', cure=cure) from None


class Timeline:
    """One series of times, oldest first. The hour that a clock change repeats is told apart by that order."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._last, self._step = -math.inf, math.inf

    def seconds(self, moment: datetime) -> float:
        seconds = moment.timestamp() if moment.tzinfo else self._of_local(moment)
        if seconds > self._last:
            self._step = seconds - self._last
        self._last = seconds
        return seconds

    def _of_local(self, moment: datetime) -> float:
        before, after = self._zone.utcoffset(moment), self._zone.utcoffset(moment.replace(fold=1))
        assert before is not None and after is not None
        first = (moment - _EPOCH - before).total_seconds()
        if before == after:
            return first
        if before < after:
            problem = f"{moment} never happened in {self._zone.key}, where the clocks went forward"
            raise InputError(problem, cure="Name the table's own time zone with --timezone, such as UTC or Etc/GMT-1.")
        shift = (before - after).total_seconds()
        # The same time twice is the repeated hour in an hourly series, but a doubled row in a quicker one.
        is_repeat = first < self._last or (first == self._last and self._step >= shift)
        return first + shift if is_repeat else first
