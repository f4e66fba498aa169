"""A zone's valves or pumps together: what they can reach, and the setpoints that take them there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controllers.moment import Moment
from controllers.output.pumps import PumpStager
from controllers.output.valve import Valve
from controllers.sensors.transmitter import believable
from controllers.settings import ZoneSettings
from controllers.signals import Limit, Readings, Staging

# The setpoint may pass what the inlet or the pumps' curve seems to allow by this many m. If that reading is false, the
# outlet then refutes it; a setpoint that stopped at the reading would confirm it.
_ROOM_TO_REFUTE = 3.0


class Output(NamedTuple):
    setpoints: list[float]
    reachable: float  # the outlet pressure that is wanted, as far as the limits and the supply can give it
    limit: Limit | None
    staging: Staging | None


class Actuators:
    def __init__(self, zone: ZoneSettings) -> None:
        self.valves = [Valve(valve, zone) for valve in zone.valves]
        self.pumps = PumpStager(zone.pumps) if zone.pumps else None
        self._zone = zone

    @property
    def setpoint(self) -> float | None:
        """The zone's. None until the first step."""
        return self.valves[0].setpoint

    def take_over(self, now: float, readings: Readings, outlets: Sequence[float | None]) -> None:
        working = readings.working_setpoints or [None] * len(self.valves)
        for valve, setpoint, outlet in zip(self.valves, working, outlets, strict=False):
            valve.take_over(believable(setpoint), outlet)
        if self.pumps:
            self.pumps.take_over(now, readings.running_pumps)

    def move(
        self, moment: Moment, interval: float, wanted: float, trim: float, inlet: float | None, flow: float | None
    ) -> Output:
        """`wanted` is an outlet pressure, to which the trim is added."""
        zone, limit = self._zone, None
        wanted = wanted if math.isfinite(wanted) else zone.fallback
        most = self._most_to_be_had(inlet, flow, moment.outlet)
        if wanted > most:
            limit = Limit.PUMPS if self.pumps else Limit.INLET
        setpoint = min(wanted, most + _ROOM_TO_REFUTE) + trim
        if not zone.minimum <= setpoint <= zone.maximum:
            limit = Limit.MAXIMUM if setpoint > zone.maximum else Limit.MINIMUM
        rate_limits = [valve.move(min(max(setpoint, zone.minimum), zone.maximum), interval) for valve in self.valves]
        setpoints = [valve.setpoint or 0.0 for valve in self.valves]
        staging = None
        if self.pumps and flow is not None:
            staging = self.pumps.stage(moment.now, flow, setpoints[0] - self._suction(inlet))
        return Output(setpoints, min(wanted, most, zone.maximum - trim), rate_limits[0] or limit, staging)

    def inlet_for(self, outlet: float, flow: float | None) -> float:
        """Returns the least inlet pressure from which that outlet pressure can be had."""
        return max(outlet - self.pumps.highest_head(flow or 0.0), 0.0) if self.pumps else outlet

    def _most_to_be_had(self, inlet: float | None, flow: float | None, outlet: float | None) -> float:
        if self.pumps is None:
            return math.inf if inlet is None else inlet
        if flow is None or outlet is None:
            return math.inf
        # Curves are never exact, so pumps can give at least a little more than they are giving.
        return max(self._suction(inlet) + self.pumps.highest_head(flow), outlet + _ROOM_TO_REFUTE / 3)

    def _suction(self, inlet: float | None) -> float:
        if inlet is not None:
            return inlet
        return self._zone.pumps.suction if self._zone.pumps else 0.0
