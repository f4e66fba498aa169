"""Whether an end pressure answers the valve: it must follow a move of the outlet, less the change in friction.

The estimator takes outlet less end as head loss. If the sensor is cut off from the water, the estimator learns from its
own output and runs away. A sensor that is cut off cannot follow the outlet, so an answer rules that out.
"""

import math

from controllers.moment import Observation

_LEAST_ANSWER = 0.8  # m; the noise of a sensor that is cut off does not reach this
_LARGEST_LEAST_ANSWER = 1.5  # m; a step test makes more than this, however noisy the zone is
_ANSWER_IN_NOISE = 2.0  # deviations of a move that an answer must have, between those two
_LEAST_GAIN = 0.15  # of a move; an open hydrant lets more through, and a sensor in bar that is taken for m shows less
_STILL = 0.5  # of the least answer; a sensor that moves less than this has ignored a move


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
        least = min(max(_LEAST_ANSWER, _ANSWER_IN_NOISE * noise), _LARGEST_LEAST_ANSWER)
        # A quick move shows against the sample before, and a slow one against where it began.
        starts = [each for each in (before, self._start) if each and seen.time - each.time <= longest]
        self._start = starts[-1] if starts else seen
        for start in starts:
            due = seen.outlet - start.outlet - resistance * (seen.load - start.load)
            made, direction = seen.pressure - start.pressure, 1 if due > 0 else -1
            if abs(made) >= least:
                self._start = seen
                self.ignored.clear()  # whatever has moved it, it is not cut off
                # A move far larger than the outlet's is a spike, or something else that has happened.
                if least <= abs(due) and _LEAST_GAIN * abs(due) < made * direction <= 2 * abs(due) + least:
                    self.followed_at = seen.time
                    return direction
            elif is_test and abs(due) >= _LARGEST_LEAST_ANSWER and abs(made) < _STILL * least:
                self._start = seen
                self.ignored.setdefault(direction, seen.time)
        return 0

    def is_deaf(self, time: float, patience: float) -> bool:
        """It has ignored a rise and a fall, and no late answer has come in `patience` seconds."""
        return len(self.ignored) == 2 and time - max(self.ignored.values()) >= patience
