"""Whether an end pressure answers the valve: it must follow a move of the outlet, less the change in friction.

The estimator takes outlet less end as head loss. If the sensor is cut off from the water, the estimator learns from its
own output and runs away. A sensor that is cut off cannot follow the outlet, so an answer rules that out.
"""

import math

from controllers.moment import Observation

_LEAST_ANSWER = 0.8  # m; the noise of a sensor that is cut off does not reach this
_LARGEST_LEAST_ANSWER = 1.5  # m; a step test makes more than this, however noisy the zone is
_ANSWER_IN_NOISE = 2.0  # deviations of a move that an answer must have, between those two
_DEAF_GAIN = 0.15  # of a move; an open hydrant beside the sensor still lets more than this through


class AnswerCheck:
    def __init__(self) -> None:
        self.followed_at = -math.inf  # the last move that the sensor followed, up or down
        self.ignored: dict[int, float] = {}  # by direction, when it first ignored a test's move
        self._start: Observation | None = None  # where the move being judged began
        self._last: Observation | None = None

    def take(self, seen: Observation, resistance: float, noise: float, longest: float, *, is_test: bool) -> int:
        """Returns 1 if the sample follows a rise, -1 if it follows a fall, and otherwise 0.

        A move may take `longest` seconds. It counts against the sensor only if it `is_test`, since the controller's own
        corrections come just when the network is moving the other way.
        """
        before, self._last = self._last, seen
        recent = (each for each in (self._start, before) if each and seen.time - each.time <= longest)
        start = self._start = next(recent, seen)
        due = seen.outlet - start.outlet - resistance * (seen.load - start.load)
        made = seen.pressure - start.pressure
        direction = 1 if due > 0 else -1
        least = min(max(_LEAST_ANSWER, _ANSWER_IN_NOISE * noise), _LARGEST_LEAST_ANSWER)
        # A move far larger than the outlet's is a spike, or something else that has happened.
        is_its_own = abs(made) >= least > abs(due) or abs(made) > 2 * abs(due) + least
        if made * direction >= least and not is_its_own:
            self._start, self.followed_at = seen, seen.time
            return direction
        is_ignored = abs(due) >= _LARGEST_LEAST_ANSWER and made / due < _DEAF_GAIN
        if is_ignored and is_test:
            self.ignored.setdefault(direction, seen.time)
        if is_ignored or is_its_own:
            self._start = seen
        return 0

    def is_deaf(self, time: float, patience: float) -> bool:
        """It has ignored a rise and a fall, and no late answer has come in `patience` seconds."""
        return len(self.ignored) == 2 and time - max(self.ignored.values()) >= patience
