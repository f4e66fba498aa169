"""Which flow meters count pulses, so that their single samples are zeros and spikes. The controller's test tells."""

from collections import deque
from collections.abc import Iterable

from controllers.sensors.pulses import Pulses, find_pulses

_KEPT_CHANGES = 256  # of value; the test looks at fewer
_BETWEEN_TESTS = 16  # changes, once a meter has had twice as many


class PulseMeter:
    """It follows one flow tag from run to run."""

    def __init__(self) -> None:
        self.pulses: Pulses | None = None  # None for an ordinary meter
        self._changes: deque[tuple[float, float]] = deque(maxlen=_KEPT_CHANGES)  # their times and values
        self._untested = 0

    def take(self, samples: Iterable[tuple[float, float]]) -> None:
        """Takes the times and values since the last ones."""
        changes = self._changes
        for sample in samples:
            if not changes or sample[1] != changes[-1][1]:
                changes.append(sample)
                self._untested += 1
        if self._untested >= (_BETWEEN_TESTS if len(changes) > 2 * _BETWEEN_TESTS else 1):
            times, flows = zip(*changes, strict=True)
            self.pulses, self._untested = find_pulses(times, flows, self.pulses), 0
