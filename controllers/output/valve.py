"""One valve or pump set: its setpoint kept within limits and rates."""

from controllers.sensors.outlet import TOLERANCE
from controllers.sensors.transmitter import DEAD_PRESSURE
from controllers.settings import ValveSettings, ZoneSettings
from controllers.signals import Limit


class Valve:
    def __init__(self, settings: ValveSettings, zone: ZoneSettings) -> None:
        self.setpoint: float | None = None
        self._shift, self._zone = settings.shift, zone

    def take_over(self, working: float | None, outlet: float | None) -> None:
        """Go on from what the plant is doing, so that there is no bump."""
        if working is not None and working >= DEAD_PRESSURE:
            self.setpoint = working
        elif outlet is not None and outlet <= self._zone.maximum + self._shift + TOLERANCE:  # or its unit is wrong
            self.setpoint = outlet

    def move(self, wanted: float, seconds: float) -> Limit | None:
        """Moves towards `wanted`, which is within the zone's limits. Returns the rate limit that holds it back."""
        zone, shift = self._zone, self._shift
        wanted += shift
        start = zone.fallback + shift if self.setpoint is None else self.setpoint
        start = min(max(start, zone.minimum + shift), zone.maximum + shift)
        self.setpoint = min(max(wanted, start - zone.max_fall * seconds), start + zone.max_rise * seconds)
        if self.setpoint == wanted:
            return None
        return Limit.MAX_RISE if self.setpoint < wanted else Limit.MAX_FALL
