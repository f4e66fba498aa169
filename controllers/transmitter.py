"""Whether a transmitter still reports, and whether its value still moves when it should."""

import math

from controllers.memory import Remembers
from controllers.settings import DAY, HOUR

LARGEST_VALUE = 1e5  # m or m³/s; beyond it a reading is no measurement, and could overflow the arithmetic
_SHORTEST_FREEZE = 900.0  # s
_PATIENCE = 4.0  # times the longest that it has lately stood still
_CHANGES_TO_KNOW_IT = 10
_GAP_MEMORY = 3 * DAY
_JUMPS_TO_REPORT, _JUMP_MEMORY = 2.5, 20.0  # of rejected samples, and the samples over which they fade


def believable(value: float | None) -> float | None:
    return value if value is not None and -LARGEST_VALUE < value < LARGEST_VALUE else None


class Transmitter(Remembers):
    """It learns its own habits, so that a logger and a coarse meter are not taken for frozen."""

    remembered = ("_longest_gap", "_changes")

    def __init__(self, cycle: float) -> None:
        self.value: float | None = None
        self.seen_at = self.changed_at = -math.inf
        self._cycle = cycle
        self._intervals = (0.0, 0.0)  # the last two between reports
        self._gaps, self._longest_gap, self._changes = (0.0, 0.0), 0.0, 0  # between changes of value
        self._witness: float | None = None
        self._should_have_moved = False
        self._jumps = 0.0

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
            gap = now - self.changed_at
            self._gaps = self._gaps[1], gap
            if self._changes >= _CHANGES_TO_KNOW_IT:
                gap = min(gap, self.patience / 2)  # a fault must not pass for a habit at once
            self._longest_gap = max(gap, self._longest_gap * math.exp(-gap / _GAP_MEMORY))
            self._changes += 1
        self.value, self.changed_at, self._witness, self._should_have_moved = value, now, None, False
        return True

    @property
    def patience(self) -> float:
        """For how long it may stand still."""
        return max(_SHORTEST_FREEZE, _PATIENCE * self._longest_gap)

    @property
    def usual_gap(self) -> float:
        return self._longest_gap

    @property
    def interval(self) -> float:
        """The time between its last new values, leaving out a single outage."""
        return min(self._gaps)

    def current(self, now: float) -> float | None:
        """The last value, unless a few reports have been missed since."""
        allowed = max(2.5 * self._cycle, min(2.5 * min(self._intervals), HOUR), 1.0)
        return self.value if now - self.seen_at <= allowed else None

    def is_frozen(self, now: float, witness: float | None, enough: float) -> bool:
        """`witness` is another signal, whose moving by `enough` should have moved this one."""
        if self._witness is None:
            self._witness = witness
        elif witness is not None and abs(witness - self._witness) > enough:
            self._should_have_moved = True
        return (
            self._should_have_moved and self._changes >= _CHANGES_TO_KNOW_IT and now - self.changed_at > self.patience
        )

    def count_jump(self, *, jumped: bool) -> None:
        self._jumps += jumped - self._jumps / _JUMP_MEMORY

    @property
    def is_jumping(self) -> bool:
        return self._jumps > _JUMPS_TO_REPORT
