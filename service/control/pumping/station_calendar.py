"""The station's clock, for tariffs and habits that follow it through clock changes."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controllers.pumping.settings import Floats
from controllers.settings import DAY, WEEK
from service.clock import utc_offset

_FIRST_MONDAY = 4 * DAY  # s after the start of 1970


class StationCalendar:
    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone

    def week_seconds(self, times: Floats) -> Floats:
        first, last = utc_offset(float(times.min()), self._zone), utc_offset(float(times.max()), self._zone)
        # The times lie within days of each other, so the clocks change at most once among them.
        offsets = first if first == last else np.array([utc_offset(time, self._zone) for time in times.tolist()])
        week_seconds: Floats = (times + offsets - _FIRST_MONDAY) % WEEK
        return week_seconds

    def month_end(self, time: float) -> float:
        local = datetime.fromtimestamp(time, self._zone)
        return datetime(local.year + local.month // 12, local.month % 12 + 1, 1, tzinfo=self._zone).timestamp()
