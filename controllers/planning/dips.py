"""A draw beside the end point that keeps coming and going, such as a cistern's, hardly shows in the zone's flow.

Each start would leave the end short until the outlet has caught up, so its depth is kept in hand while it goes on.
"""

import math
from collections import deque

from controllers.settings import HOUR, SHORT_BY

_DIP_IN_NOISE = 3.0  # deviations of a move between two samples, that the flow must leave unexplained
_RECURS_WITHIN = 2 * HOUR


class RecurringDips:
    def __init__(self) -> None:
        self._samples: deque[tuple[float, float]] = deque(maxlen=3)
        self._dipped_at = -math.inf
        self._halfway = 0.0  # the loss halfway down the last dip
        self._depth = 0.0  # m, once a dip has recurred

    def take(self, time: float, loss: float, usual: float, noise: float) -> None:
        """`usual` is the usual loss at the sample's flow. A dip lasts for two samples, which a spike does not."""
        self._samples.append((loss, loss - usual))
        if len(self._samples) < 3:
            return
        depth, unexplained = (min(after) - first for first, *after in zip(*self._samples, strict=True))
        if depth > SHORT_BY and unexplained > _DIP_IN_NOISE * noise:
            before = self._samples[0][0]
            has_recurred = time - self._dipped_at < _RECURS_WITHIN and before < self._halfway
            self._dipped_at, self._halfway, self._depth = time, before + depth / 2, depth * has_recurred

    def margin(self, now: float) -> float:
        return self._depth if now - self._dipped_at < _RECURS_WITHIN else 0.0
