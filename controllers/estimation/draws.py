"""Jumps in the flow, and the draws that they start, such as a hydrant or a tank that fills.

Flow that comes all at once goes to one place, so it says nothing about the resistance. Near the inlet it adds almost no
head loss, and beside the end point far more than the curve would say.
"""

import math

from controllers.settings import HOUR
from controllers.stored import State

QUIET_FLOW = 0.2  # of the peak; a flow's noise is taken as proportional to the flow plus this

_LEVEL_MEMORY = 300.0  # s; long against a valve being opened, and short against the morning rise
_SETTLING_MEMORY = 60.0  # s, while the flow is still on its way
_SETTLED_AFTER = 150.0  # s without a further move
_LONGEST_OPENING = 1500.0  # s; a flow that is on its way for longer is the zone's own demand
_LEAST_JUMP = 0.1  # of the peak flow
_DEVIATIONS = 6.0  # times the flow's mean distance from its level, which a jump must pass too
_STILL_MOVING = 0.3  # of the least jump
_SCATTER_SAMPLES = 200
_ENDED = 0.3  # of its largest size, under which a draw has ended
_LONGEST_DRAW = 8 * HOUR  # after which it is the zone's flow

_LEAST_EFFECT = 0.2  # m that a draw is taken to add by the curve, so that a share of it can be formed
_EXPLAINED = 0.6  # m within which the curve accounts for a draw
_SAME_SIZE = 0.3  # relative
_ROUTINE_SHARE = 0.7  # under which a draw is near the inlet
_REMEMBERED_DRAWS = 6


class DrawDetector:
    """It is the one judge of what counts as a jump in the flow."""

    def __init__(self) -> None:
        self.size = 0.0  # m³/s
        self.started = -math.inf  # the last time that the flow stepped
        self._level: float | None = None
        self._scatter = 0.02  # relative
        self._samples = 0
        self._last = 0.0
        self._base = 0.0  # the flow without the draw, as it was when the flow last stepped
        self._largest = 0.0
        self._settles_at = -math.inf
        self._is_ramp = False  # the flow has been on its way for too long to be a draw

    def state(self) -> State:
        return {"scatter": self._scatter, "samples": self._samples}

    def restore(self, state: State) -> None:
        self._scatter = state["scatter"]
        self._samples = state["samples"]

    def interrupt(self) -> None:
        self._level = None
        self._end()

    def is_jump(self, flow: float, peak: float) -> bool:
        """Tells whether a sample is further from the last one than this zone's flow goes by itself."""
        return self._level is not None and abs(flow - self._last) > self._least_jump(self._level, peak)

    def take(self, now: float, interval: float, flow: float, peak: float) -> None:
        """A draw opens when the flow leaves its level by a jump. Its size follows the flow until that has settled."""
        level = flow if self._level is None else self._level
        least, distance = self._least_jump(level, peak), abs(flow - level)
        if now < self._settles_at and now - self.started > _LONGEST_OPENING:
            self._is_ramp, self._settles_at = True, now
            self._end()
        self._is_ramp &= distance > _STILL_MOVING * least
        opens = now >= self._settles_at and distance > least and not self._is_ramp
        if opens:
            # A draw that swings must not eat into the flow that was there before it.
            self.started, self._base = now, max(level - self.size, self._base if self.size else 0.0)
        is_settling = opens or now < self._settles_at
        if is_settling:
            self._settles_at = now + _SETTLED_AFTER if distance > _STILL_MOVING * least else self._settles_at
            self.size = max(flow - self._base, 0.0)
            self._largest = max(self._largest, self.size)
        memory = _SETTLING_MEMORY if is_settling else _LEVEL_MEMORY
        self._level, self._last = level - math.expm1(-interval / memory) * (flow - level), flow
        if scale := level + QUIET_FLOW * peak:
            self._samples = min(self._samples + 1, _SCATTER_SAMPLES)
            self._scatter += (min(distance / scale, 3 * self._scatter + 0.002) - self._scatter) / (self._samples + 3)
        # It ends at once, or it ebbs away as under a float valve.
        if min(self.size, flow - self._base) < _ENDED * self._largest or now - self.started > _LONGEST_DRAW:
            self._end()

    def _least_jump(self, level: float, peak: float) -> float:
        return max(_LEAST_JUMP * peak, _DEVIATIONS * self._scatter * (level + QUIET_FLOW * peak))

    def _end(self) -> None:
        self.size = self._largest = 0.0


class DrawEffect:
    """A draw's share is the loss that it adds at an end point, over what the curve would add for so much flow."""

    def __init__(self) -> None:
        self._share: float | None = None  # None while the curve accounts for it
        self._size = 0.0
        self._sampled_at = -math.inf
        self._past: list[list[float]] = []  # the size and the share of each of the last draws

    def state(self) -> State:
        return {"past": [list(draw) for draw in self._past]}

    def restore(self, state: State) -> None:
        self._past = [[size, share] for size, share in state["past"]]

    def take(self, time: float, size: float, loss: float, without: float, by_curve: float) -> bool:
        """`without` and `by_curve` are the losses expected without the draw and with it. Returns whether they fit."""
        effect = max(by_curve - without, _LEAST_EFFECT)
        share = max((loss - without) / effect, 0.0)
        is_explained = abs(share - 1) * effect < _EXPLAINED
        self._share = None if is_explained else share
        self._size, self._sampled_at = size, time
        return is_explained

    def end(self) -> None:
        """Call it for a sample with no draw."""
        if self._size:
            share = 1.0 if self._share is None else self._share
            self._past = [*self._past, [self._size, share]][-_REMEMBERED_DRAWS:]
        self._share, self._size = None, 0.0

    def share(self, size: float, started: float, *, is_seen: bool) -> float | None:
        """Returns the present draw's share, or None if the curve is to be used as it is.

        Before the draw's first sample, two like draws near the inlet give the share, if the end `is_seen`.
        """
        # A draw beside the end point grows with the pressure that it is given. That step is no new draw.
        is_near_the_end = self._share is not None and self._share > 1
        if self._size and (self._sampled_at >= started or is_near_the_end):
            return self._share
        alike = [share for other, share in self._past if abs(other - size) < _SAME_SIZE * size][-2:]
        is_routine = len(alike) == 2 and max(alike) < _ROUTINE_SHARE
        return max(alike) if is_routine and is_seen else None

    @staticmethod
    def loss(share: float, without: float, by_curve: float) -> float:
        return without + share * max(by_curve - without, _LEAST_EFFECT)
