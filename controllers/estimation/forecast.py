"""Tomorrow's flow, from hourly means: a daily shape, what each hour of the week adds to it, and a passing level."""

import math

from controllers.settings import HOUR, WEEK
from controllers.stored import State

_DAILY_GAIN = 0.15  # of an hour's error, so that the shape is that of about the last week
_WEEKLY_GAIN = 0.15  # of an hour's error, so that a weekday's habit is that of about the last seven weeks
_LEVEL_GAIN = 0.03  # of an hour's error, so that the level is that of about the last day
_RECENT_GAIN = 0.6  # for what passes, such as a hot afternoon
_RECENT_LASTS = 5 * HOUR
_LARGEST_ERROR = 3.0  # mean errors; a burst or a fire must not become part of the shape
_LEAST_COVER = 0.25 * HOUR  # of an hour, for its mean to count
_HOURS = 168  # in a week


class Forecast:
    """Hours are those of the station's clock, which demand follows through clock changes."""

    def __init__(self) -> None:
        self._daily, self._days_seen = [0.0] * 24, [0] * 24
        self._weekly, self._weeks_seen = [0.0] * _HOURS, [0] * _HOURS
        self._level = 0.0
        self._recent = 0.0
        self._learned_at = 0.0
        self.error = 0.0  # m³/s, the mean error of the shape alone
        self._hour = -1  # of the week, that is being summed
        self._volume = 0.0
        self._covered = 0.0  # s of it
        self._last_time = 0.0

    def state(self) -> State:
        return {
            "daily": list(self._daily),
            "days_seen": list(self._days_seen),
            "weekly": list(self._weekly),
            "weeks_seen": list(self._weeks_seen),
            "level": self._level,
            "recent": self._recent,
            "learned_at": self._learned_at,
            "error": self.error,
        }

    def restore(self, state: State) -> None:
        self._daily = list(state["daily"])
        self._days_seen = list(state["days_seen"])
        self._weekly = list(state["weekly"])
        self._weeks_seen = list(state["weeks_seen"])
        self._level = state["level"]
        self._recent = state["recent"]
        self._learned_at = state["learned_at"]
        self.error = state["error"]

    @property
    def is_ready(self) -> bool:
        """It is ready once every hour of the day has been seen."""
        return all(self._days_seen)

    def take(self, now: float, week_second: float, interval: float, flow: float) -> None:
        hour = int(week_second // HOUR) % _HOURS
        if hour != self._hour or now - self._last_time > HOUR:
            if self._covered >= _LEAST_COVER:
                self._learn(self._hour, self._volume / self._covered)
            self._hour, self._volume, self._covered = hour, 0.0, 0.0
        self._volume += flow * interval
        self._covered += interval
        self._last_time = now

    def hourly_flows(self) -> list[float]:
        """Returns the mean flow in each hour of a usual day."""
        return [self._level + flow for flow in self._daily]

    def flow(self, time: float, week_second: float) -> float:
        """Returns the flow at `time` on the controller's clock, which is `week_second` on the station's."""
        position = (week_second - HOUR / 2) % WEEK / HOUR
        hour, part = int(position), position % 1
        usual = (1 - part) * self._usual(hour % _HOURS) + part * self._usual((hour + 1) % _HOURS)
        return max(usual + self._recent * math.exp(-max(time - self._learned_at, 0.0) / _RECENT_LASTS), 0.0)

    def _usual(self, hour: int) -> float:
        return self._level + self._daily[hour % 24] + self._weekly[hour]

    def _learn(self, hour: int, mean: float) -> None:
        of_day, error = hour % 24, mean - self._usual(hour)
        self._days_seen[of_day] += 1
        self._weeks_seen[hour] += 1
        if self._days_seen[of_day] == 1:
            self._daily[of_day] += error
            return
        faded = self._recent * math.exp(-max(self._last_time - HOUR - self._learned_at, 0.0) / _RECENT_LASTS)
        self._recent = faded + _RECENT_GAIN * (error - faded)
        self._learned_at = self._last_time
        bound = _LARGEST_ERROR * self.error if self._days_seen[of_day] > 7 else math.inf
        self.error += (abs(error) - self.error) / min(max(sum(self._days_seen) - 24, 1), _HOURS)
        error = min(max(error, -bound), bound)
        self._level += _LEVEL_GAIN * error
        self._daily[of_day] += max(_DAILY_GAIN, 1 / self._days_seen[of_day]) * error
        if self._days_seen[of_day] > 3:  # before that, an error says more about the daily shape
            self._weekly[hour] += max(_WEEKLY_GAIN, 1 / (self._weeks_seen[hour] + 1)) * error
