"""One pump's duty: whether it runs, since when, how often it has started, and whether it does as it is told."""

import math
from dataclasses import dataclass, field

from controllers.pumping.settings import Pump
from controllers.settings import DAY, HOUR, MINUTE
from controllers.stored import State

_PATIENCE = 3 * MINUTE  # for a pump to follow, beyond the run and rest times that the PLC may keep too
_RETRY = HOUR  # after which a pump that did not follow is tried again


@dataclass
class Duty:
    """Times are in seconds on the scheduler's own clock."""

    settings: Pump
    speed: float = 0.0
    changed_at: float = -math.inf
    starts: list[float] = field(default_factory=list)  # of the last 24 hours
    is_following: bool = True
    _assumed: set[float] = field(default_factory=set)  # those of the starts that were not seen
    _differs_since: float | None = None  # from its command
    _failed_at: float = -math.inf  # when it was last seen not to follow

    @property
    def is_running(self) -> bool:
        return self.speed > 0

    @property
    def assumed(self) -> int:
        return len(self._assumed.intersection(self.starts))

    def see(self, now: float, elapsed: float, speed: float) -> None:
        """A start is counted from now, and a run or rest from the cycle before, when its command was written."""
        if (speed > 0) != self.is_running:
            self.changed_at = now - elapsed
            if speed > 0:
                self.starts.append(now)
        self.speed = speed
        self.starts = [time for time in self.starts if time > now - DAY]

    def skip(self, now: float, seconds: float) -> None:
        """The PLC has run the pump unseen. It is taken to have used half of the starts that this time allows."""
        unseen = min(seconds, DAY)
        count = math.floor(self.settings.maximum_starts * unseen / DAY / 2 + 0.5)
        assumed = [now - unseen * (number + 0.5) / count for number in range(count)]
        self.starts += assumed
        self._assumed = self._assumed.union(assumed).intersection(self.starts)
        self._differs_since = None

    def compare(self, now: float, command: float | None) -> None:
        """`command` is the one that has stood since the last cycle, or None while the PLC is in charge."""
        if command is None or (command > 0) == self.is_running:
            self._differs_since = None
            has_proved_itself = command is None or self.changed_at > self._failed_at
            self.is_following |= has_proved_itself
            return
        if self._differs_since is None:
            self._differs_since = now
        held = self.settings.minimum_run if self.is_running else self.settings.minimum_rest
        if now >= max(self._differs_since, self.changed_at + held) + _PATIENCE:
            self.is_following, self._failed_at = False, now

    def is_to_be_tried(self, now: float) -> bool:
        """No plan counts on a pump that has not followed, until a trial shows that it does."""
        return not self.is_following and now - self._failed_at >= _RETRY

    def free_at(self) -> float:
        """When it may next start or stop."""
        return self.changed_at + (self.settings.minimum_run if self.is_running else self.settings.minimum_rest)

    def state(self, now: float) -> State:
        return {
            "speed": self.speed,
            "unchanged_for": min(now - self.changed_at, DAY),
            "starts_ago": [now - time for time in self.starts],
        }

    def restore(self, state: State, now: float) -> None:
        self.speed, self.changed_at = float(state["speed"]), now - state["unchanged_for"]
        self.starts = [now - ago for ago in state["starts_ago"]]
