"""The one meaning of night flow: a zone's mean flow from 02:00 to 05:00 on the station's clock.

Customers use least in those hours, so much of that flow is leakage.
"""

from controllers.settings import DAY, HOUR

NIGHT_START = 2 * HOUR  # s after midnight
NIGHT_END = 5 * HOUR  # s after midnight
LEAST_NIGHT = 0.6 * (NIGHT_END - NIGHT_START)  # s that must have readings, for a night to count


def is_night(clock_second: float) -> bool:
    """`clock_second` counts from any midnight on the station's clock, so a second of the week serves too."""
    return NIGHT_START <= clock_second % DAY < NIGHT_END
