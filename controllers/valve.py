"""One valve or pump set: its setpoint kept within limits and rates, and a check that the outlet follows it."""

import math

from controllers.settings import HOUR, ValveSettings, ZoneSettings
from controllers.signals import Limit, Trouble
from controllers.transmitter import Transmitter

DEAD_PRESSURE = 0.5  # m; a transmitter that has lost its supply or its tapping reads about zero
_TOLERANCE = 2.0  # m between outlet and setpoint
_PATIENCE, _PATIENCE_CYCLES = 300.0, 3
_FROZEN_WITNESS = 1.0  # m that the setpoint must have moved
_TRIM_MEMORY = 2 * HOUR
_LEAST_SWING = 0.3  # m, as a deviation of the setpoint
_FOLLOWS_WITHIN = 0.3  # the deviation of the valve's error, over that of the setpoint


class Valve:
    def __init__(self, settings: ValveSettings, zone: ZoneSettings) -> None:
        self.name, self.shift, self._zone = settings.name, settings.shift, zone
        self.transmitter = Transmitter(zone.cycle)
        self.outlet: float | None = None
        self.trouble: Trouble | None = None
        self.setpoint: float | None = None
        self.error: float | None = None  # of the outlet over the setpoint, once it has been too large for too long
        self._strayed_at: float | None = None

    def read(self, now: float, outlet: float | None, *, is_driven: bool) -> None:
        self.transmitter.take(now, outlet)
        outlet = self.transmitter.current(now)
        if outlet is None:
            self.trouble = Trouble.SILENT
        elif outlet < DEAD_PRESSURE:
            self.trouble = Trouble.DEAD
        else:
            is_frozen = self.transmitter.is_frozen(now, self.setpoint if is_driven else None, _FROZEN_WITNESS)
            self.trouble = Trouble.FROZEN if is_frozen else None
        self.outlet = None if self.trouble else outlet

    def check_response(self, now: float, *, is_driven: bool, may_be_shut: bool) -> None:
        """A valve that is shut cannot bring its outlet down, so a high outlet is then no fault of its own."""
        error = self.outlet - self.setpoint if is_driven and self.outlet and self.setpoint is not None else 0.0
        if abs(error) <= _TOLERANCE or (error > 0 and may_be_shut):
            self._strayed_at = self.error = None
        elif self._strayed_at is None:
            self._strayed_at = now
        elif now - self._strayed_at >= max(_PATIENCE, _PATIENCE_CYCLES * self._zone.cycle):
            self.error = error

    def take_over(self, working: float | None) -> None:
        """Go on from what the plant is doing, so that there is no bump."""
        if start := (working if working and working >= DEAD_PRESSURE else self.outlet):
            self.setpoint = start

    def move(self, wanted: float, seconds: float) -> Limit | None:
        """Towards `wanted`, which is the zone's and within its limits. Returns the rate limit that holds it back."""
        zone, wanted = self._zone, wanted + self.shift
        start = zone.fallback + self.shift if self.setpoint is None else self.setpoint
        start = min(max(start, zone.minimum + self.shift), zone.maximum + self.shift)
        self.setpoint = min(max(wanted, start - zone.max_fall * seconds), start + zone.max_rise * seconds)
        return None if self.setpoint == wanted else Limit.MAX_RISE if self.setpoint < wanted else Limit.MAX_FALL


class Trim:
    """What to add for a valve that holds its outlet a little off its setpoint.

    It acts only while the outlet is seen to move with the setpoint. Otherwise it would wind up on a stuck valve.
    """

    def __init__(self) -> None:
        self.metres = self._watched = 0.0
        self._setpoint = self._error = self._setpoint_variance = self._error_variance = 0.0

    def take(self, interval: float, setpoint: float, outlet: float) -> None:
        self._watched += interval
        rate = min(interval / min(self._watched, _TRIM_MEMORY), 1.0) if self._watched else 1.0
        swing, surprise = setpoint - self._setpoint, setpoint - outlet - self._error
        self._setpoint, self._error = self._setpoint + rate * swing, self._error + rate * surprise
        self._setpoint_variance = (1 - rate) * (self._setpoint_variance + rate * swing**2)
        self._error_variance = (1 - rate) * (self._error_variance + rate * surprise**2)
        if abs(self._error) > _TOLERANCE:
            self.metres *= 1 - rate
        elif self._watched >= _TRIM_MEMORY and self._follows():
            self.metres += (self._error - self.metres) * -math.expm1(-4 * rate)

    def _follows(self) -> bool:
        swing = self._setpoint_variance
        return swing > _LEAST_SWING**2 and self._error_variance < _FOLLOWS_WITHIN**2 * swing
