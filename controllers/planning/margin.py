"""The smallest margin that makes a target a floor, held a given share of the time."""

import math
from statistics import NormalDist

from controllers.settings import DAY
from controllers.stored import State

_FIRST_RATIO = 1.5  # of the true variance to the predicted one: cautious until it has been checked
_FIRST_WEIGHT = 16.0  # samples that this first guess counts for
_MEMORY = 2 * DAY
_SLOWEST = 1e-5  # the least learning rate, for each sample
_FASTEST = 0.008  # the highest learning rate, so that a logger's ratio rests on over a day
_MOST_SURPRISE = 7.5  # squared deviations that one sample can count for
_MISS_COST = 0.2  # deviations added for a shortfall beyond the margin
_AIM = 0.6  # of the allowed misses: they come in runs, and the share must hold over a week and not just for ever
_MOST_EXTRA = 6.0  # deviations


class Margin:
    """A normal quantile of the predicted error, checked against the shortfalls that occur.

    Their variance corrects the predicted one. Their count corrects the quantile, for errors with a long tail.
    """

    def __init__(self, confidence: float) -> None:
        self._risk = 1 - confidence
        self._quantile = NormalDist().inv_cdf(confidence)
        self._ratio = _FIRST_RATIO
        self._extra = 0.0  # deviations
        self._samples = 0

    def state(self) -> State:
        return {"ratio": self._ratio, "extra": self._extra, "samples": self._samples}

    def restore(self, state: State) -> None:
        self._ratio = state["ratio"]
        self._extra = state["extra"]
        self._samples = state["samples"]

    def metres(self, variance: float) -> float:
        return (self._quantile + self._extra) * math.sqrt(self._ratio * variance)

    def check(self, shortfall: float, variance: float, interval: float) -> None:
        """`shortfall` is what the end pressure would have lacked with no margin, and `variance` what was predicted."""
        missed = shortfall > self.metres(variance)
        cost = _MISS_COST * min(math.sqrt(interval / 60), 1.0)
        self._extra = min(max(self._extra + cost * (missed - _AIM * self._risk), 0.0), _MOST_EXTRA)
        self._samples += 1
        rate = max(2 / (self._samples + _FIRST_WEIGHT), min(max(interval / _MEMORY, _SLOWEST), _FASTEST))
        surprise = min(shortfall**2 / variance, _MOST_SURPRISE * self._ratio)
        self._ratio = max(self._ratio + rate * (surprise - self._ratio), 0.1)
