"""The station's time, which the demo and the tests may run fast."""

import time
from dataclasses import dataclass, field
from datetime import datetime, tzinfo


class Clock:
    """Real time. Durations come from `monotonic`, because the wall clock can step."""

    speed = 1.0  # station seconds in a real second

    def now(self) -> float:
        """Seconds since 1970."""
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    def real_seconds(self, station_seconds: float) -> float:
        return station_seconds / self.speed


@dataclass
class FastClock(Clock):
    """Runs `speed` times as fast, from `start`. A copy sent to another process tells the same time."""

    speed: float
    start: float = field(default_factory=time.time)
    origin: float = field(default_factory=time.monotonic)

    def now(self) -> float:
        return self.start + self.monotonic()

    def monotonic(self) -> float:
        return (time.monotonic() - self.origin) * self.speed


def utc_offset(moment: float, zone: tzinfo) -> float:
    """Gives the seconds by which the zone's clocks are ahead of UTC at that moment."""
    offset = datetime.fromtimestamp(moment, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
