"""Backing off: a correction that keeps swinging, and the end pressure with it, is smoothed until it stops."""

import math
from typing import NamedTuple

from controllers.settings import DAY, HOUR, SHORT_BY
from controllers.stored import State

_LEAST_SWING = 2.0  # m
_SWING_IN_NOISE = 5.0  # deviations of a sample's move, which a swing must pass too
_TURNS = 4  # in a row, which no hydrant and no closed main makes
_LONGEST_HALF_PERIOD = 1.5 * HOUR
_LEAST_ERROR = 0.45  # of the least swing, as the end's mean error; a correction that follows demand leaves less
_SHARE_OF_HALF_PERIOD = 0.7  # a loop swings with about four times its unknown delay, and is stable if smoothed over it
_LONGER = 1.5  # times the last smoothing, if the loop still swings
_LONGEST_SMOOTHING = 2 * HOUR
_FORGOTTEN_OVER = DAY
_NEGLIGIBLE = 10.0  # s of smoothing


class _Turn(NamedTuple):
    time: float
    error_seconds: float  # m·s, the sum of the end's error until then


class Damping:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._smoothed: float | None = None
        self._updated_at = 0.0
        self._error_seconds = 0.0
        self._direction = 1
        self._extreme = 0.0
        self._turns: list[_Turn] = []

    def state(self) -> State:
        return {"seconds": self.seconds}

    def restore(self, state: State) -> None:
        self.seconds = state["seconds"]

    def smooth(self, now: float, loss: float, usual: float, *, error: float, noise: float) -> float:
        """Returns the loss to plan for. Only what it has over the `usual` loss is smoothed, so the flow is followed.

        `error` is the end pressure less what it should be.
        """
        elapsed, self._updated_at = now - self._updated_at, now
        correction = loss - usual
        if self._smoothed is None:
            self._smoothed = self._extreme = correction
            return loss
        self._error_seconds += abs(error) * elapsed
        self.seconds *= math.exp(-elapsed / _FORGOTTEN_OVER) * (self.seconds > _NEGLIGIBLE)
        if not self.seconds or (error < -SHORT_BY and correction > self._smoothed):  # a short end cannot wait
            self._smoothed = correction
        else:
            self._smoothed += -math.expm1(-elapsed / self.seconds) * (correction - self._smoothed)
            loss = usual + self._smoothed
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
        seconds = now - turns[0].time
        if len(turns) == _TURNS and turns[-1].error_seconds - turns[0].error_seconds > _LEAST_ERROR * swing * seconds:
            needed = _SHARE_OF_HALF_PERIOD * seconds / (_TURNS - 1)
            self.seconds = min(max(_LONGER * self.seconds, needed), _LONGEST_SMOOTHING)
            self._turns = []
