"""A zone as a trunk main with three districts, in steady state at each step. It shares no code with Farpoint."""

import math
import random

from controllers.settings import HOUR, MINUTE

_SHARES = (0.25, 0.45, 0.3)  # of the demand: near the valve, in the middle and at the end
_LOSSES = (0.08, 0.5, 0.42)  # of the peak loss, in the main that leads to each
_EXPONENT = 1.9  # not the controller's
_WANDER_MEMORY = 900.0  # s
_NEIGHBOUR = 0.14  # of the peak flow, for each root of a metre
_FILLING = 2.0  # times the peak flow
HILL_ABOVE = 0.3  # of the peak loss, by which the second end point, in the middle, is above the first
INLET_ABOVE = 35.0  # m over the fallback
LOWER_STATIC, LOWER_FALLBACK, LOWER_FIRE = 27.0, 35.0, 10.0  # m: a lower zone's need at no flow, and its settings
_LOWER_SHARE = 0.2  # of the peak flow, which a lower zone takes at its own peak
_LOWER_LOSSES = (1.0, 3.0)  # m at that flow: in its valve when wide open, and in its main


class LowerZone:
    """Its valve draws from the middle of the upper zone. Its pressures are in m above that valve."""

    def __init__(self, zone):
        at_the_peak = zone.fallback - sum(_LOSSES[:2]) * zone.peak_loss
        self.rise = at_the_peak - LOWER_FALLBACK - zone.spare_below
        self.setpoint = self.inlet = self.outlet = LOWER_FALLBACK
        self.flow = self.error = self.spare = 0.0

    def step(self, head, *, has_fire):
        valve, main = (loss * (self.flow / _LOWER_SHARE) ** _EXPONENT for loss in _LOWER_LOSSES)
        need = LOWER_STATIC + LOWER_FIRE * has_fire + main
        self.inlet = max(head - self.rise, 0.0)
        self.outlet = max(min(self.setpoint, self.inlet - valve), 0.0)
        self.error, self.spare = self.outlet - need, self.inlet - valve - need


class Plant:
    """Flows are shares of the peak flow, and heads are in m above the valve."""

    def __init__(self, zone, seed):
        self.zone, self._random = zone, random.Random(seed)
        self.pilot = self.outlet = self._held = zone.fallback
        self.flow, self.middle, self.end = 0.5, zone.fallback, zone.fallback
        self._wander = [0.0, 0.0, 0.0]
        self._kept = math.exp(-zone.cycle / _WANDER_MEMORY)
        self._lag = -math.expm1(-zone.cycle / zone.valve_lag)
        self.valve_error = 0.0  # m by which wear holds the outlet over the pilot
        self.lower = None if zone.spare_below is None else LowerZone(zone)
        self.empty = 0.0  # the share of the mains that holds no water
        self._volume = 1.0
        night, morning = zone.night, zone.morning
        hours = (0, morning - 4.5, morning - 2.5, morning, morning + 3, 16, 19.5, 22.5, 24)
        levels = (night + 0.2, night, night + 0.08, 1, 0.65, 0.55, 0.92, 0.55, night + 0.2)
        self._shape = list(zip(hours, levels, strict=True))

    @property
    def end_pressure(self):
        return max(self.end - self.zone.rise, 0.0)

    @property
    def hill_pressure(self):
        return max(self.middle - self.zone.rise - HILL_ABOVE * self.zone.peak_loss, 0.0)

    def step(self, time, setpoint, troubles):
        """`troubles` are those in force, by kind."""
        self._move_valve(time, setpoint, troubles)
        self._flow(time, troubles)
        if self.lower:
            self.lower.step(self.middle, has_fire="fire_below" in troubles)

    def _move_valve(self, time, setpoint, troubles):
        play = _size(troubles, "backlash") / 2
        if abs(setpoint - self.pilot) > self.zone.stiction + play and "stuck_valve" not in troubles:
            self.pilot = min(max(self.pilot, setpoint - play), setpoint + play)
        self.valve_error = -_size(troubles, "sag") * min(max(self.flow, 0.0), 1.5)
        if creep := troubles.get("creep"):
            self.valve_error += creep.size * min((time - creep.start) / (2 * HOUR), 1.0)
        self._held += self._lag * (self.pilot + self.valve_error - self._held)

    def _flow(self, time, troubles):
        demands = self._demands(time, troubles)
        if "no_supply" in troubles or self.empty:
            self._drain_or_fill(demands, troubles.get("no_supply"))
            return
        last = math.prod(troubles[kind].size for kind in ("closure", "new_main") if kind in troubles)
        fire = sum(_size(troubles, kind) for kind in ("fire", "leak", "repair"))
        boundary = troubles.get("reverse_flow") or troubles.get("boundary")
        if fire or boundary or last > 1:
            self._solve(demands, last, fire, boundary)
            return
        self.flow, self.outlet = sum(demands), self._held
        self.middle = self.outlet - self._loss(0, self.flow) - self._loss(1, demands[1] + demands[2])
        self.end = self.middle - last * self._loss(2, demands[2])

    def _demands(self, time, troubles):
        zone, kept = self.zone, self._kept
        hour = (time / HOUR + zone.start_hour) % 24
        index = next(index for index, (until, _) in enumerate(self._shape) if hour < until)
        (start, low), (until, high) = self._shape[index - 1 : index + 1]
        level = (low + (high - low) * (hour - start) / (until - start)) * (1 - zone.leakage)
        leakage = zone.leakage * (max(self.middle - zone.rise / 2, 0.0) / (zone.fallback - zone.rise / 2)) ** 1.15
        fresh = zone.wander * math.sqrt(1 - kept * kept)
        self._wander = [kept * each + self._random.gauss(0, fresh) for each in self._wander]
        demands = [share * (level * (1 + each) + leakage) for share, each in zip(_SHARES, self._wander, strict=True)]
        if tank := troubles.get("tank"):
            filling = (time - tank.start) % (6 * HOUR)
            demands[0] += tank.size * min(filling / 120, 1.0) * (filling < 1.2 * HOUR)
        if burst := troubles.get("burst"):
            demands[0] += burst.size * math.sqrt(self.outlet / zone.fallback)
        if hydrant := troubles.get("hydrant"):
            demands[1] += hydrant.size
        demands[2] += _size(troubles, "cistern") * (time % (40 * MINUTE) < 20 * MINUTE)
        if self.lower:
            demands[1] += _size(troubles, "fire_below")
            self.lower.flow = _LOWER_SHARE * level * (1 + self._wander[1]) + _size(troubles, "fire_below")
        return demands

    def _loss(self, main, flow):
        carried = flow / sum(_SHARES[main:])
        return math.copysign(_LOSSES[main] * self.zone.peak_loss * abs(carried) ** _EXPONENT, carried)

    def _solve(self, demands, last, fire, boundary):
        """By bisection on the end's head, since what is drawn now depends on the pressure."""
        zone = self.zone

        def upstream(end):
            pressure = max(end - zone.rise, 0.0)
            flow = demands[2] * math.sqrt(min(pressure / 8, 1.0)) + fire * math.sqrt(pressure / zone.target)
            middle = end + last * self._loss(2, flow)
            flow += demands[1]
            if boundary:
                above = middle - zone.fallback - boundary.size
                flow += _NEIGHBOUR * math.copysign(math.sqrt(abs(above)), above)
            return middle + self._loss(1, flow) + self._loss(0, flow + demands[0]), flow + demands[0], middle

        def root(miss):
            low, high = zone.rise - 30, zone.fallback + 40
            for _ in range(14):
                end = (low + high) / 2
                low, high = (end, high) if miss(*upstream(end)) < 0 else (low, end)
            return end

        self.end = root(lambda outlet, flow, middle: outlet - self._held)
        if boundary and boundary.kind == "boundary" and upstream(self.end)[1] < 0:
            self.end = root(lambda outlet, flow, middle: flow)
        self.outlet, self.flow, self.middle = upstream(self.end)

    def _drain_or_fill(self, demands, outage):
        zone, hours = self.zone, self.zone.cycle / HOUR
        if outage:
            self._volume = outage.size
            self.empty = min(self.empty + sum(demands) * hours / self._volume, 0.9)
            self.flow = 0.0
            self.outlet *= math.exp(-zone.cycle / 150)
            self.middle = self.end = min(self.outlet, self.end)
            if self.empty > 0.05:
                self.end = min(self.end, zone.rise)
            return
        self.flow, self.outlet = _FILLING * math.sqrt(self._held / zone.fallback), self._held
        self.empty = max(self.empty - (self.flow - sum(demands)) * hours / self._volume, 0.0)
        self.middle = self.end = zone.rise + 0.6 * zone.target * max(1 - self.empty / 0.2, 0.0)


def _size(troubles, kind):
    return troubles[kind].size if kind in troubles else 0.0
