"""A model's clock, which counts seconds from the start of its patterns."""

from datetime import datetime

MINUTE = 60  # s
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY


def model_time(local: datetime, start_clock: float) -> float:
    """The model's time at a station's local time. Patterns start on Monday, at the file's start clock time."""
    into_week = local.weekday() * DAY + local.hour * HOUR + local.minute * MINUTE + local.second
    return (into_week - start_clock) % WEEK
