"""Whether a transmitter still reports, and whether its value still moves when it should."""

import math

from controllers.settings import DAY, HOUR
from controllers.stored import State

LARGEST_VALUE = 1e5  # m or m³/s; beyond it a reading is no measurement, and could overflow the arithmetic
DEAD_PRESSURE = 0.5  # m; a transmitter that has lost its supply or its tapping reads about zero

_SHORTEST_FREEZE = 900.0  # s; any signal may rest this long
_PATIENCE = 4.0  # times the longest that it has lately stood still
_CHANGES_TO_KNOW_IT = 10  # before which its habits are not known
_GAP_MEMORY = 3 * DAY  # so that one night's habit is still known the next
_MISSED_REPORTS = 2.5  # after which the last value is no longer current
_SAME_MOMENT = 30.0  # s within which two transmitters' values may be paired
_EVENT_MEMORY = 20.0  # samples over which an event fades from the count


def believable(value: float | None) -> float | None:
    return value if value is not None and -LARGEST_VALUE < value < LARGEST_VALUE else None


class Recurrence:
    """Whether something has come three times or so in the last few dozen samples."""

    def __init__(self) -> None:
        self._count = 0.0

    def count(self, *, happened: bool) -> None:
        self._count += happened - self._count / _EVENT_MEMORY

    @property
    def is_frequent(self) -> bool:
        return self._count > 2.5  # three events come to a little less than 3, since the first ones have faded


class Transmitter:
    """It learns its own habits, so that a logger and a coarse meter are not taken for frozen."""

    def __init__(self, cycle: float) -> None:
        self.value: float | None = None
        self.seen_at = -math.inf
        self.changed_at = -math.inf
        self.longest_gap = 0.0  # lately, between changes of value
        self._cycle = cycle
        self._intervals = (0.0, 0.0)  # the last two between reports
        self._gaps = (0.0, 0.0)  # the last two between changes of value
        self._changes = 0
        self._other_signal: float | None = None  # as it was when this one last changed
        self._should_have_moved = False

    def state(self) -> State:
        return {"longest_gap": self.longest_gap, "changes": self._changes}

    def restore(self, state: State) -> None:
        self.longest_gap = state["longest_gap"]
        self._changes = state["changes"]

    def take(self, now: float, value: float | None) -> bool:
        """Returns whether the value differs from the one before."""
        if value is None:
            return False
        if self.value is not None:
            self._intervals = self._intervals[1], now - self.seen_at
        self.seen_at = now
        if value == self.value:
            return False
        if self.value is not None:
            self._note_gap(now - self.changed_at)
        self.value = value
        self.changed_at = now
        self._other_signal = None
        self._should_have_moved = False
        return True

    @property
    def patience(self) -> float:
        """The seconds for which it may stand still."""
        return max(_SHORTEST_FREEZE, _PATIENCE * self.longest_gap)

    @property
    def interval(self) -> float:
        """The time between its last new values, leaving out a single outage."""
        return min(self._gaps)

    def current(self, now: float) -> float | None:
        """The last value, unless a few reports have been missed since."""
        if now == self.seen_at:
            return self.value
        by_habit = min(_MISSED_REPORTS * min(self._intervals), HOUR)
        allowed = max(_MISSED_REPORTS * self._cycle, by_habit, 1.0)
        return self.value if now - self.seen_at <= allowed else None

    def is_fresh(self, now: float) -> bool:
        age = now - self.seen_at
        return age < self._cycle / 2 or age <= min(_SAME_MOMENT, 2 * self._cycle)

    def is_frozen(self, now: float, other_signal: float | None, enough: float) -> bool:
        """If `other_signal` has moved by `enough`, this one should have moved too."""
        if self._other_signal is None:
            self._other_signal = other_signal
        elif other_signal is not None and abs(other_signal - self._other_signal) > enough:
            self._should_have_moved = True
        if not self._should_have_moved or self._changes < _CHANGES_TO_KNOW_IT:
            return False
        return now - self.changed_at > self.patience

    def _note_gap(self, gap: float) -> None:
        self._gaps = self._gaps[1], gap
        if self._changes >= _CHANGES_TO_KNOW_IT:
            gap = min(gap, self.patience / 2)  # a fault must not pass for a habit at once
        self.longest_gap = max(gap, self.longest_gap * math.exp(-gap / _GAP_MEMORY))
        self._changes += 1
