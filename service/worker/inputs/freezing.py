"""Sensors that have frozen: they used to change at nearly every sample, and now repeat one value to the last digit."""

import math
from collections import deque
from collections.abc import Iterable

from models.clock import HOUR
from service.worker.inputs.failures import REMEMBERED, Spell

_LOOKED_AT = 12  # samples before the repeats, which show whether the sensor was lively
_LIVELY = 10  # of those must differ from the one before
_FEWEST_REPEATS = 8  # a lively sensor has so many by chance less than once in 100,000 times
_SHORTEST = HOUR / 2  # s, since a transmitter may hold its value through a brief fault


class FreezeWatch:
    """It follows one tag. Zero is never frozen, since a shut valve or a stopped pump reads just that."""

    def __init__(self) -> None:
        self.spells: list[Spell] = []
        self._had_changed: deque[bool] = deque(maxlen=_LOOKED_AT)  # at each sample before the present repeats
        self._value = math.nan
        self._repeats = 0
        self._first_repeat = math.inf  # s since 1970
        self._is_frozen = False

    def take(self, samples: Iterable[tuple[float, float]]) -> None:
        """Takes the samples since the last ones."""
        for time, value in samples:
            if value == self._value:
                self._repeat(time)
            else:
                self._change(time, value)

    def _repeat(self, time: float) -> None:
        self._repeats += 1
        self._first_repeat = min(self._first_repeat, time)
        is_long = self._repeats >= _FEWEST_REPEATS and time - self._first_repeat >= _SHORTEST
        if is_long and not self._is_frozen and self._value != 0 and sum(self._had_changed) >= _LIVELY:
            self._is_frozen = True
            self.spells = [*(it for it in self.spells if it.end > time - REMEMBERED), Spell(start=self._first_repeat)]

    def _change(self, time: float, value: float) -> None:
        if self._is_frozen:
            self.spells[-1] = Spell(start=self._first_repeat, end=time)
        self._had_changed.extend([False] * min(self._repeats, _LOOKED_AT) + [True])
        self._value, self._repeats, self._first_repeat, self._is_frozen = value, 0, math.inf, False
