"""How a zone's valve, or its pumps, follow their setpoint; and the trim that makes up for wear.

Sag, a pilot that has crept and backlash all leave the outlet off its setpoint. The trim integrates that error. A valve
that is stuck, shut or wide open does not move however far it is trimmed, and then the trim is taken back.
"""

import math
from collections import deque
from typing import NamedTuple

from controllers.settings import DAY, HOUR, MINUTE
from controllers.stored import State

TRIM_SECONDS = 5 * MINUTE  # an error must keep its sign for so long, and is then integrated over as long

_MOST_TRIM = 6.0  # m
_LARGEST_WEAR = 8.0  # m between setpoint and outlet; more is a fault of the plant or of the sensor
_MOVED = 1.0  # m of outlet pressure
_DEAD_TRAVEL = 7.0  # m of setpoint that move the outlet less than that, which is more than any backlash
_FOLLOWS_WITHIN = 1.5  # m
_FOLLOWED_OVER = 4.0  # m of the setpoint's travel, which a recorded outlet does not match by chance
_WORN = 2.5  # m between the highest and the lowest lasting trim, counting none as one
_WEAR_MEMORY = 3 * DAY  # so that a sag at each day's peak is one alarm


class _Mark(NamedTuple):
    setpoint: float
    outlet: float
    trim: float


class ValveResponse:
    def __init__(self) -> None:
        self.has_followed = False  # ever; an outlet on a record never does
        self.is_stuck = False
        self.error = 0.0  # m by which the outlet has lately stayed under what was asked; negative if over
        self._integral = 0.0  # m; it may run past the trim's limit, as a measure of how long the valve has not moved
        self._errors: deque[tuple[float, float]] = deque()  # the times and errors of the last minutes
        self._latest = 0.0
        self._first_outlet: float | None = None
        self._has_moved = False
        self._moved_at: _Mark | None = None  # when the outlet last obeyed
        self._in_step_since: _Mark | None = None
        self._lasting = 0.0  # m, the mean of the trim while it holds the outlet
        self._wear = (0.0, 0.0)  # the lowest and the highest of that, lately

    def state(self) -> State:
        return {"trim": self._moved_at.trim if self._moved_at else self.trim, "wear": list(self._wear)}

    def restore(self, state: State) -> None:
        self._integral = self._lasting = state["trim"]
        self._wear = state["wear"][0], state["wear"][1]

    @property
    def trim(self) -> float:
        return min(max(self._integral, -_MOST_TRIM), _MOST_TRIM)

    @property
    def wear(self) -> float | None:
        """The m that the trim has to make up, once that calls for service."""
        span = self._wear[1] - self._wear[0]
        return span if span > _WORN else None

    @property
    def is_ignored(self) -> bool:
        """The outlet has never followed, and does not now, so the setpoint is probably not reaching it."""
        return not self.has_followed and (self.is_stuck or abs(self.error) > _FOLLOWS_WITHIN)

    def interrupt(self) -> None:
        """Call it when the outlet is not driven, or not measured."""
        self._errors.clear()
        self.error, self._moved_at = 0.0, None

    def forget_trim(self) -> None:
        self._integral = 0.0
        self.interrupt()

    def take(self, now: float, setpoint: float, asked: float, outlet: float) -> None:
        """`asked` is the setpoint less the trim that is part of it."""
        errors = self._errors
        self._latest = asked - outlet
        if not errors or now - errors[-1][0] >= TRIM_SECONDS / 30:  # a very short cycle is thinned
            errors.append((now, self._latest))
        while len(errors) > 2 and now - errors[1][0] >= TRIM_SECONDS:
            errors.popleft()
        # The least of the last minutes' errors leaves out a valve's lag, and its hunting.
        lowest, highest = min(error for _, error in errors), max(error for _, error in errors)
        is_known = now - errors[0][0] >= TRIM_SECONDS
        self.error = min(max(0.0, lowest), highest) if is_known else 0.0
        here = _Mark(setpoint, outlet, self.trim)
        if not self.has_followed:
            self._look_for_following(here)
        mark = self._moved_at or here
        has_obeyed = abs(outlet - mark.outlet) >= _MOVED and (outlet - mark.outlet) * (setpoint - mark.outlet) > 0
        if mark is here or has_obeyed or lowest <= 0 <= highest:
            self._moved_at, self._integral = here, self.trim
            self.is_stuck &= not (has_obeyed and self.has_followed)
        elif abs(setpoint - mark.setpoint + self._integral - self.trim) >= _DEAD_TRAVEL:
            self.is_stuck, self._integral = True, mark.trim if self.has_followed else 0.0

    def integrate(self, interval: float, *, may_lower: bool, may_raise: bool) -> None:
        """Call it after `take`, while the trim is part of the setpoint."""
        latest = self._latest
        if self.is_stuck or not (self._has_moved or self.has_followed) or abs(latest + self.trim) > _LARGEST_WEAR:
            return
        error = (
            latest if latest * self._integral < -_MOVED else self.error
        )  # a trim that is too large goes back at once
        if may_raise if error > 0 else may_lower:
            self._integral += -math.expm1(-interval / TRIM_SECONDS) * error
        if abs(self.error) < _MOVED / 2:
            self._lasting += -math.expm1(-interval / HOUR) * (self.trim - self._lasting)
        kept = math.exp(-interval / _WEAR_MEMORY)
        self._wear = min(self._wear[0] * kept, self._lasting), max(self._wear[1] * kept, self._lasting)

    def _look_for_following(self, here: _Mark) -> None:
        self._first_outlet = self._first_outlet or here.outlet
        self._has_moved |= abs(here.outlet - self._first_outlet) >= _MOVED
        start, offset = self._in_step_since or here, here.setpoint - here.outlet
        is_in_step = abs(offset - start.setpoint + start.outlet) <= _FOLLOWS_WITHIN and abs(offset) <= _LARGEST_WEAR
        self._in_step_since = start if is_in_step else here
        self.has_followed = is_in_step and abs(here.setpoint - start.setpoint) >= _FOLLOWED_OVER
        self.is_stuck &= not self.has_followed
