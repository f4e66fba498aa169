"""Loss of supply: from when the outlet collapses until the mains are full again."""

import math
from collections.abc import Sequence

from controllers.sensors.end_sensor import EndSensor
from controllers.settings import HOUR, MINUTE, ZoneSettings
from controllers.stored import State

TRICKLE = 0.05  # of the peak flow, under which a valve may be shut

_COLLAPSED = 0.5  # of its target, under which an end point has next to no pressure
_LEAST_OUTLET = 1.0  # m, for a zone that lies far below its valve
_FAR_UNDER = 5.0  # m by which an outlet must be under what was wanted, or under an end's head, to be in the wrong
_SLOWEST_RISE = 1 / MINUTE  # m/s; any valve follows a rise of its setpoint this fast
_USUAL_FLOW = 1.3  # times the forecast, up to which the mains are taking no more than the customers
_FULL_AFTER = 15 * MINUTE  # with both signs of full mains, since the last air leaves slowly
_FULL_AFTER_ONE_SIGN = 2 * HOUR  # with one of them, since a burst or a failed sensor may hide the other
_LONGEST_FILLING = 12 * HOUR


class SupplyMonitor:
    def __init__(self, zone: ZoneSettings) -> None:
        self.is_lost = False  # or the mains are still filling
        self.is_outlet_false = False  # it reads as if the supply were lost, and the end points say otherwise
        self._ends = zone.end_points
        self._least_outlet = max(_LEAST_OUTLET, *(end.rise + _COLLAPSED * end.target for end in zone.end_points))
        self._due = (0.0, math.inf)  # a time, and the outlet pressure that a slow valve would have reached by then
        self._collapsed_at: float | None = None
        self._returned_at: float | None = None
        self._full_since: float | None = None

    def state(self) -> State:
        return {"is_lost": self.is_lost}

    def restore(self, state: State) -> None:
        self.is_lost = state["is_lost"]

    def take(
        self,
        now: float,
        outlet: float | None,
        wanted: float | None,
        flow: float | None,
        usual_flow: float | None,
        peak_flow: float,
        sensors: Sequence[EndSensor],
    ) -> None:
        """`outlet` is the reading, even one of zero. A low outlet that was `wanted`, as in a drought, is no loss."""
        then, before = self._due
        due = math.inf if wanted is None else min(wanted, before + _SLOWEST_RISE * (now - then))
        self._due = now, due
        self.is_outlet_false = False
        if outlet is not None and outlet < min(self._least_outlet, due - _FAR_UNDER):
            self._collapsed_at = now if self._collapsed_at is None else self._collapsed_at
            ends = self._pressures(sensors, since=self._collapsed_at)
            heads = [pressure + rise for pressure, rise, least in ends if pressure >= least]
            self.is_outlet_false = any(head > outlet + _FAR_UNDER for head in heads)
            are_ends_empty = any(pressure < least for pressure, _, least in ends)
            is_trickle = flow is not None and flow <= TRICKLE * peak_flow
            if (is_trickle or are_ends_empty) and not self.is_outlet_false:
                self.is_lost = True
            if not self.is_outlet_false:
                self._returned_at = self._full_since = None
                return
        elif outlet is not None:
            self._collapsed_at = None
        if self.is_lost:
            most_flow = peak_flow if usual_flow is None else _USUAL_FLOW * usual_flow
            self._wait_until_full(now, flow, most_flow + 2 * TRICKLE * peak_flow, sensors)

    def _wait_until_full(self, now: float, flow: float | None, most_flow: float, sensors: Sequence[EndSensor]) -> None:
        self._returned_at = now if self._returned_at is None else self._returned_at
        ends = self._pressures(sensors, since=-math.inf)
        is_flow_usual = flow is not None and flow <= most_flow
        have_pressure = all(pressure >= least for pressure, _, least in ends)
        if not (is_flow_usual and have_pressure):
            self._full_since = None
        elif self._full_since is None:
            self._full_since = now
        filling_for = now - self._returned_at
        is_full = self._full_since is not None and now - self._full_since >= _FULL_AFTER
        is_likely_full = (is_flow_usual or have_pressure) and filling_for >= _FULL_AFTER_ONE_SIGN
        if is_full or is_likely_full or filling_for >= _LONGEST_FILLING:
            self.is_lost = False
            self._returned_at = self._full_since = None

    def _pressures(self, sensors: Sequence[EndSensor], *, since: float) -> list[tuple[float, float, float]]:
        """Returns the value, the rise and the pressure that counts as empty, of each end sampled since then."""
        return [
            (value, end.rise, _COLLAPSED * end.target)
            for end, sensor in zip(self._ends, sensors, strict=True)
            if (value := sensor.transmitter.value) is not None and not end.is_modelled
            if sensor.transmitter.changed_at - sensor.delay.delay >= since
        ]
