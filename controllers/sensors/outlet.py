"""An outlet pressure: whether it can be believed, and whether it is what was asked for."""

import math

from controllers.sensors.transmitter import DEAD_PRESSURE, Transmitter, believable
from controllers.settings import ValveSettings, ZoneSettings
from controllers.signals import Fault, Finding, Symptom

TOLERANCE = 2.0  # m between the outlet and what was asked of it

_PATIENCE = 300.0  # s, and at least three cycles, for which a slow valve may be further off
_SETPOINT_THAT_MOVES_IT = 1.0  # m
_FAR_ABOVE = 2.0  # times the maximum, which a wrong unit explains better than a real pressure
_UNIT_RATIOS = (1.422, 1 / 1.422, 3.281, 1 / 3.281, 2.307, 1 / 2.307)  # of psi and m, ft and m, and ft and psi
_SAME_RATIO = 0.04  # relative


class OutletSensor:
    def __init__(self, settings: ValveSettings, zone: ZoneSettings) -> None:
        self.name, self.shift = settings.name, settings.shift
        self.transmitter = Transmitter(zone.cycle)
        self.reading: float | None = None  # even one that is not believed
        self.symptom: Symptom | None = None
        self.error: float | None = None  # m over what was asked, once that has been too much for too long
        self._zone = zone
        self._strayed_at: float | None = None
        self._in_ratio = (math.inf, 0.0)  # the lowest and highest setpoint since it was last out of a unit's ratio

    @property
    def pressure(self) -> float | None:
        return None if self.symptom else self.reading

    def read(self, now: float, reading: float | None, setpoint: float | None) -> None:
        """`setpoint` is the one in force, or None if the outlet is not being driven."""
        self.transmitter.take(now, believable(reading))
        self.reading = reading = self.transmitter.current(now)
        if reading is None:
            self.symptom = Symptom.SILENT
        elif reading < DEAD_PRESSURE:
            self.symptom = Symptom.DEAD
        elif self._is_in_another_unit(reading, setpoint):
            self.symptom = Symptom.WRONG_UNIT
        elif self.transmitter.is_frozen(now, setpoint, _SETPOINT_THAT_MOVES_IT):
            self.symptom = Symptom.FROZEN
        else:
            self.symptom = None

    def refute(self) -> None:
        """It reads far too low for the pressure that an end point has."""
        self.symptom = self.symptom or Symptom.WRONG_UNIT

    def check_response(self, now: float, asked: float | None, *, may_be_shut: bool) -> None:
        """A valve that is shut cannot bring its outlet down, so a high outlet is then no fault of its own."""
        error = 0.0 if asked is None or self.pressure is None else self.pressure - asked
        if abs(error) <= TOLERANCE or (error > 0 and may_be_shut):
            self._strayed_at = self.error = None
        elif self._strayed_at is None:
            self._strayed_at = now
        elif now - self._strayed_at >= max(_PATIENCE, 3 * self._zone.cycle):
            self.error = error

    def findings(self) -> list[Finding]:
        if self.symptom is Symptom.WRONG_UNIT and self.reading is not None:
            likely = max(self._zone.fallback + self.shift, DEAD_PRESSURE)
            return [Finding(Fault.OUTLET_SENSOR, self.name, self.symptom, amount=self.reading / likely)]
        if self.symptom:
            return [Finding(Fault.OUTLET_SENSOR, self.name, self.symptom)]
        return [] if self.error is None else [Finding(Fault.VALVE, self.name, amount=self.error)]

    def _is_in_another_unit(self, reading: float, setpoint: float | None) -> bool:
        """A stuck valve may meet the ratio of two units, but it cannot keep that ratio while its setpoint moves."""
        if reading > _FAR_ABOVE * (self._zone.maximum + self.shift):
            return True
        lowest, highest = self._in_ratio
        ratio = reading / setpoint if setpoint else 1.0
        if highest > (1 + 2.25 * _SAME_RATIO) * lowest and abs(ratio - 1) > 4 * _SAME_RATIO:
            return True  # the verdict stands until it reads near its setpoint again
        if setpoint and any(abs(ratio / each - 1) < _SAME_RATIO for each in _UNIT_RATIOS):
            self._in_ratio = min(lowest, setpoint), max(highest, setpoint)
        else:
            self._in_ratio = math.inf, 0.0
        return False
