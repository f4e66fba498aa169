"""What stands in for a head, a setting or a status while its tag has a gap."""

from enum import Enum, auto

from models.clock import DAY, HOUR
from service.worker.inputs.history import History

_SHORT_GAP = 2 * HOUR  # s for which the last value is the best guess
_MOST_DAYS = 14  # that are looked back; after a longer gap, the file's value stands in


class Gaps(Enum):
    """What a stage wants done with a boundary that has no sample."""

    LEAVE = auto()  # a stage that learns must not take a guess for a measurement
    BRIDGE = auto()  # a stage that has to give an answer takes the best guess


def stand_in(history: History, tag: str, time: float) -> float | None:
    """Gives the last value at first. Valves follow timers and demand, so a longer gap repeats the last day seen."""
    last = history.last(tag, time - _MOST_DAYS * DAY, time)
    if last is None:
        return None
    if time - last.time > _SHORT_GAP:
        for days in range(int((time - last.time) // DAY) + 1, _MOST_DAYS + 1):
            if (value := history.value(tag, time - days * DAY)) is not None:
                return value
    return last.value
