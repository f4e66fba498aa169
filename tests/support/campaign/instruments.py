"""What the controller is shown of a plant."""

import math
import random
from collections import deque

from controllers.settings import DAY, HOUR, WEEK
from controllers.signals import EndSample, Readings
from tests.support.campaign.plant import INLET_ABOVE, LOWER_FIRE

SECOND_VALVE_SHIFT = -4.0  # m
_DEADBAND = 0.3  # m, of a tag that is reported by exception
_CUT_OFF = 0.3  # of the peak flow
_PULSES_AT_PEAK = 2.3  # a minute


class Instruments:
    def __init__(self, zone, seed):
        self.zone, self._random = zone, random.Random(seed + 1_000_000)
        self._volume = 0.0
        self._flow = None
        self._ends = [_EndTelemetry(zone) for _ in range(1 + zone.has_hill)]
        self._trapped = None

    def read(self, time, elapsed, plant, troubles):
        zone, gauss = self.zone, self._random.gauss
        flow = self._read_flow(plant.flow * zone.peak_flow * (1 + gauss(0, 0.01)), troubles)
        outlet = plant.outlet + gauss(0, zone.noise)
        flows, outlets = [flow], [outlet]
        if zone.feed == "valves":
            flows = [flow and 0.6 * flow, flow and 0.4 * flow]
            outlets.append(outlet + SECOND_VALVE_SHIFT + gauss(0, zone.noise))
        if unit := troubles.get("outlet_unit"):
            outlets[0] *= unit.size
        if "outlet_silent" in troubles:
            outlets[0] = None
        values = [self._read_end(time, plant.end_pressure, troubles), plant.hill_pressure + gauss(0, zone.noise)]
        delay = zone.delay + (troubles["becomes_late"].size if "becomes_late" in troubles else 0)
        arrived = [end.pass_on(time, value, delay) for end, value in zip(self._ends, values, strict=False)]
        return Readings(
            elapsed=elapsed,
            week_second=(time + zone.start_hour * HOUR) % WEEK,
            flows=flows,
            outlets=outlets,
            ends=[sample for sample, _ in arrived],
            batches=[batch for _, batch in arrived],
            inlet=self._read_inlet(time, troubles) if zone.has_inlet and zone.feed != "pumps" else None,
        )

    def read_lower(self, upper, lower, *, has_fire):
        """The lower zone's instruments are sound and live. `upper` is the upper zone's readings."""
        zone, gauss = self.zone, self._random.gauss
        inlet, outlet = lower.inlet + gauss(0, zone.noise), lower.outlet + gauss(0, zone.noise)
        end = EndSample(zone.target + LOWER_FIRE * has_fire + lower.error + gauss(0, zone.noise))
        flow = lower.flow * zone.peak_flow * (1 + gauss(0, 0.01))
        inlet = inlet if zone.has_inlet else None
        return Readings(upper.elapsed, upper.week_second, [flow], [outlet], [end], inlet=inlet)

    def _read_inlet(self, time, troubles):
        inlet = 0.0 if "no_supply" in troubles else self.zone.fallback + INLET_ABOVE
        if weeping := troubles.get("false_inlet"):
            inlet *= math.exp((weeping.start - time) / (weeping.size * HOUR))
        return inlet + self._random.gauss(0, self.zone.noise)

    def _read_flow(self, flow, troubles):
        zone = self.zone
        if zone.meter == "pulses":
            pulse = zone.peak_flow * 60 / _PULSES_AT_PEAK
            count, self._volume = divmod(self._volume + max(flow, 0.0) * zone.cycle, pulse)
            flow = count * pulse / zone.cycle
        elif zone.meter == "cut_off" and abs(flow) < _CUT_OFF * zone.peak_flow:
            flow = 0.0
        if "meter_frozen" not in troubles:
            self._flow = flow
        if "meter_silent" in troubles:
            return None
        return 0.0 if "meter_dead" in troubles else self._flow

    def _read_end(self, time, pressure, troubles):
        """None while nothing is sent."""
        cut_off = troubles.get("drained") or troubles.get("shut_cock") or troubles.get("end_frozen")
        if cut_off is None or self._trapped is None:
            self._trapped = pressure
        if cut_off and cut_off.kind == "drained":
            pressure = self._trapped * math.exp((cut_off.start - time) / cut_off.size)
        elif cut_off:
            pressure = self._trapped - cut_off.size * math.expm1((cut_off.start - time) / HOUR)
        if "end_frozen" not in troubles:
            pressure += self._random.gauss(0, self.zone.noise)
        if drift := troubles.get("drift"):
            pressure += drift.size * (time - drift.start) / DAY
        if shift := troubles.get("zero_shift"):
            pressure += shift.size
        if (spikes := troubles.get("end_spikes")) and self._random.random() < 0.08:
            pressure += self._random.choice((-1, 1)) * spikes.size
        if unit := troubles.get("end_unit"):
            pressure *= unit.size
        if "end_silent" in troubles:
            return None
        return 0.0 if "end_dead" in troubles else pressure


class _EndTelemetry:
    def __init__(self, zone):
        self._zone = zone
        self._post = deque()  # when each sample was measured, and its value
        self._shown = None
        self._due = 0.0

    def pass_on(self, time, value, delay):
        """The polled tag's sample, and the batch that is pushed."""
        zone, post = self._zone, self._post
        if value is not None and time >= self._due:
            self._due = (time // zone.period + 1) * zone.period if zone.period else 0.0
            post.append((time, value))
        if zone.telemetry == "daily":
            if time % DAY < DAY / 2 or time % DAY >= DAY / 2 + zone.cycle:
                return None, []
            batch = [EndSample(pressure, age=time - measured) for measured, pressure in post]
            post.clear()
            return None, [*reversed(batch), *batch[:3]]  # out of order, and some twice
        arrived = None
        while post and post[0][0] + delay <= time:
            arrived = post.popleft()
        is_news = arrived and (self._shown is None or abs(arrived[1] - self._shown[1]) > _DEADBAND)
        if is_news or (arrived and zone.telemetry != "on_change"):
            self._shown = arrived
        if self._shown is None or (value is None and not post):
            return None, []
        measured, pressure = self._shown  # a tag keeps its value between reports
        return EndSample(pressure, age=time - measured if zone.telemetry == "stamped" else None), []
