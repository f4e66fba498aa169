"""Backing off: a correction that keeps swinging, and the end pressure with it, is smoothed until it stops."""

import math
from itertools import pairwise
from typing import NamedTuple

from controllers.settings import DAY, HOUR, SHORT_BY
from controllers.stored import State

_LEAST_SWING = 2.0  # m
_SWING_IN_NOISE = 5.0  # deviations of a sample's move, where that is more
_TURNS = 4  # in a row, which no hydrant and no closed main makes
_LONGEST_HALF_PERIOD = 1.5 * HOUR
_REGULAR = 2.5  # the longest half period over the shortest; demand wanders with no such beat
_LEAST_ERROR = 0.45  # of the least swing, as the end's mean error; a correction that follows demand leaves less
_SHARE_OF_HALF_PERIOD = 0.7  # a loop swings with about four times its unknown delay, and is stable if smoothed over it
_LONGER = 1.5  # times, if it still swings
_LONGEST_SMOOTHING = 2 * HOUR
_FORGOTTEN_OVER = DAY
_NEGLIGIBLE = 10.0  # s
_SHARE_OF_DELAY = 0.1  # of a known delay, by which it may be off
_PLAY = 0.15  # m, so that the flow's noise does not come through the usual loss


class _Turn(NamedTuple):
    time: float
    error_seconds: float  # m·s, the sum of the end's error until then


class Damping:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._smoothed: float | None = None
        self._usual = 0.0
        self._updated_at = 0.0
        self._error_seconds = 0.0
        self._direction = 1
        self._extreme = 0.0
        self._turns: list[_Turn] = []

    def state(self) -> State:
        return {"seconds": self.seconds}

    def restore(self, state: State) -> None:
        self.seconds = state["seconds"]

    def smooth(self, now: float, loss: float, usual: float, *, error: float, noise: float, delay: float) -> float:
        """The loss to plan for. Only what it has over the `usual` loss is smoothed, so the flow is still followed.

        `error` is the end pressure less what it should be.
        """
        elapsed, self._updated_at = now - self._updated_at, now
        correction = loss - usual
        if self._smoothed is None:
            self._smoothed = self._extreme = correction
            return loss
        self._error_seconds += abs(error) * elapsed
        self._usual = min(max(self._usual, usual - _PLAY), usual + _PLAY)
        self.seconds *= math.exp(-elapsed / _FORGOTTEN_OVER) * (self.seconds > _NEGLIGIBLE)
        seconds = max(self.seconds, _SHARE_OF_DELAY * delay)
        if not seconds or (error < -SHORT_BY and correction > self._smoothed):  # a short end cannot wait
            self._smoothed = correction
        else:
            self._smoothed += -math.expm1(-elapsed / seconds) * (correction - self._smoothed)
            loss = self._usual + self._smoothed
        self._count_turns(now, self._smoothed, swing=max(_LEAST_SWING, _SWING_IN_NOISE * noise))
        return loss

    def _count_turns(self, now: float, correction: float, swing: float) -> None:
        beyond = (correction - self._extreme) * self._direction
        if beyond > 0:
            self._extreme = correction
        if beyond >= -swing:
            return
        self._direction, self._extreme = -self._direction, correction
        is_in_a_row = bool(self._turns) and now - self._turns[-1].time <= _LONGEST_HALF_PERIOD
        earlier = self._turns[1 - _TURNS :] if is_in_a_row else []
        turns = self._turns = [*earlier, _Turn(now, self._error_seconds)]
        halves = [later.time - before.time for before, later in pairwise(turns)]
        if len(turns) < _TURNS or not 0 < max(halves) <= _REGULAR * min(halves):
            return
        mean_error = (turns[-1].error_seconds - turns[0].error_seconds) / sum(halves)
        if mean_error > _LEAST_ERROR * swing:
            needed = _SHARE_OF_HALF_PERIOD * sum(halves) / len(halves)
            self.seconds = min(max(_LONGER * self.seconds, needed), _LONGEST_SMOOTHING)
            self._turns = []
