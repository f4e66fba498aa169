"""The smallest margin that makes a target a floor, held a given share of the time."""

import math
from statistics import NormalDist

from controllers.memory import Remembers
from controllers.settings import DAY
from controllers.supply import SLOW_CYCLE

_FIRST_RATIO, _FIRST_WEIGHT = 1.5, 16.0  # cautious until it has been checked, and worth this many samples
_MEMORY, _SHORT_MEMORY = 2 * DAY, 900.0  # s
_SLOWEST, _FASTEST = 1e-5, 0.008  # learning rates, for each sample
_MOST_SURPRISE = 7.5  # squared deviations that one sample can count for
_MISS_COST, _LOGGER_MISS_COST = 0.2, 0.06  # deviations added for a shortfall beyond the margin
_AIM = 0.6  # of the allowed misses: they come in runs, and the share must hold over a week and not just for ever
_MOST_EXTRA = 6.0  # deviations


class Margin(Remembers):
    """A normal quantile of the predicted error, checked against the shortfalls that occur.

    Their variance corrects the predicted one, over days and, while demand is climbing, over minutes. Their count
    corrects the quantile, for errors with a long tail.
    """

    remembered = ("_ratio", "_extra", "_samples")

    def __init__(self, confidence: float) -> None:
        self._risk = 1 - confidence
        self._quantile = NormalDist().inv_cdf(confidence)
        self._ratio, self._recent, self._extra, self._samples = _FIRST_RATIO, 0.0, 0.0, 0

    def metres(self, variance: float) -> float:
        return (self._quantile + self._extra) * math.sqrt(max(self._ratio, self._recent) * variance)

    def check(self, shortfall: float, variance: float, interval: float) -> None:
        """`shortfall` is what the end pressure would have lacked with no margin, and `variance` what was predicted."""
        missed, is_live = shortfall > self.metres(variance), interval < SLOW_CYCLE
        cost = _MISS_COST * min(math.sqrt(interval / 60), 1.0) if is_live else _LOGGER_MISS_COST
        self._extra = min(max(self._extra + cost * (missed - _AIM * self._risk), 0.0), _MOST_EXTRA)
        self._samples += 1
        rate = max(2 / (self._samples + _FIRST_WEIGHT), min(max(interval / _MEMORY, _SLOWEST), _FASTEST))
        surprise = min(shortfall**2 / variance, _MOST_SURPRISE * max(self._ratio, self._recent))
        self._ratio = max(self._ratio + rate * (surprise - self._ratio), 0.1)
        self._recent += (
            (surprise * (shortfall > 0) - self._recent) * interval / _SHORT_MEMORY if is_live else -self._recent
        )
