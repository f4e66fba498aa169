"""The flow that a zone is controlled on: its meters' sum while they can be believed, and otherwise the forecast."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controllers.flow import FlowTracker
from controllers.forecast import Forecast
from controllers.memory import Remembers
from controllers.night_flow import NightFlow
from controllers.settings import DAY, HOUR, ZoneSettings
from controllers.signals import Fault, Finding, Readings, Trouble
from controllers.transmitter import Transmitter, believable

SLOW_CYCLE = 150.0  # s; beyond it, waiting for a second sample costs a hydrant too long
_STOPPED = 0.002  # of the peak
_ABRUPT_STOP = 0.2  # of the peak
_FROZEN_WITNESS = 0.15  # of the peak, by which other evidence says that the flow has moved
_PAST_SPACING, _PAST_LENGTH = 20.0, DAY + 2 * HOUR  # s
_SAME_MOMENT = 30.0  # s

Verdict = Callable[[float, float], bool | None]  # whether the end pressures fit the first flow better than the second


class Past(NamedTuple):
    time: float
    flow: float
    outlet: float


@dataclass(slots=True)
class Moment:
    """What the end points are told in each step."""

    now: float
    interval: float
    flow: float | None  # measured and believed
    read_flow: float | None  # before this step's end pressures had a say in believing it
    planned_flow: float | None  # smoothed, or forecast
    is_forecast: bool
    outlet: float | None
    is_fresh: bool  # flow and outlet were both measured just now
    valve_lag: float  # m by which the outlet is under the last setpoint


class Supply(Remembers):
    remembered = ("tracker", "forecast", "_night")

    def __init__(self, zone: ZoneSettings) -> None:
        self._names, self._cycle = zone.meters, zone.cycle
        self._meters = [Transmitter(zone.cycle) for _ in zone.meters]
        self.tracker, self.forecast, self._night = FlowTracker(), Forecast(), NightFlow()
        self.metered: float | None = None  # the sum as it reads
        self.flow: float | None = None  # the same, if it is believed
        self.is_fresh = False
        self.failed_at: float | None = None
        self._troubles: list[Finding] = []
        self._doubted: float | None = None
        self._is_dead = False
        self._past: deque[Past] = deque()

    def read(self, now: float, readings: Readings, implied: float | None) -> None:
        """`implied` is the flow that the last end pressure points to, if that is recent."""
        if implied is None and self.forecast.is_ready:
            implied = self.forecast.flow(now, readings.week_second)
        total, self._troubles, self.is_fresh = 0.0, [], True
        for name, meter, reading in zip(self._names, self._meters, readings.flows, strict=True):
            meter.take(now, believable(reading))
            if (flow := meter.current(now)) is None:
                self._troubles.append(Finding(Fault.FLOW_METER, name, Trouble.SILENT))
            elif flow and meter.is_frozen(now, implied, _FROZEN_WITNESS * self.tracker.peak):
                self._troubles.append(Finding(Fault.FLOW_METER, name, Trouble.FROZEN))
            else:
                total += flow
                self.is_fresh &= self.is_recent(now - meter.seen_at)
        self.metered = None if self._troubles else max(total, 0.0)

    @property
    def read_flow(self) -> float | None:
        """To be asked between `read` and `follow`."""
        return None if self._is_dead and (self.metered or 0.0) <= _STOPPED * self.tracker.peak else self.metered

    def is_recent(self, age: float) -> bool:
        return age < self._cycle / 2 or age <= min(_SAME_MOMENT, 2 * self._cycle)

    def follow(self, now: float, interval: float, week_second: float, verdict: Verdict) -> None:
        flow, tracker = self.metered, self.tracker
        if flow is not None and self._reads_a_false_zero(flow, now, week_second, verdict):
            self._troubles.append(Finding(Fault.FLOW_METER, self._names[0], Trouble.DEAD))
            flow = None
        if flow is None:
            self.flow, self.is_fresh = None, False
            self.failed_at = now if self.failed_at is None else self.failed_at
            tracker.interrupt()
            return
        self.failed_at = None
        if self._waits_for_a_second_sample(flow, interval, verdict):
            self.is_fresh = False
            return
        self.flow = flow
        tracker.take(now, interval, flow)
        if (hour := self.forecast.take(now, week_second, interval, flow)) is not None:
            self._night.take_hour(hour, tracker.peak)

    def keep(self, now: float, outlet: float) -> None:
        """For samples that come late."""
        past = self._past
        if self.flow is not None and (not past or now - past[-1].time >= _PAST_SPACING):
            past.append(Past(now, self.flow, outlet))
            while now - past[0].time > _PAST_LENGTH:
                past.popleft()

    def at(self, time: float) -> Past | None:
        after = bisect_left(self._past, (time,))
        near = (self._past[index] for index in (after - 1, after) if 0 <= index < len(self._past))
        best = min(near, key=lambda past: abs(past.time - time), default=None)
        return best if best and abs(best.time - time) <= max(self._cycle, _SAME_MOMENT) else None

    def findings(self, now: float) -> list[Finding]:
        found = list(self._troubles)
        if not found and self._meters[0].is_jumping:
            found.append(Finding(Fault.FLOW_METER, self._names[0], Trouble.JUMPING))
        if (step := self.tracker.step(now)) is not None:
            found.append(Finding(Fault.FLOW_STEP, amount=step))
        if self._night.rise is not None:
            found.append(Finding(Fault.NIGHT_FLOW, amount=self._night.rise))
        return found

    def _reads_a_false_zero(self, flow: float, now: float, week_second: float, verdict: Verdict) -> bool:
        """Believing one would drop the pressure to its night level, so it takes an end pressure to clear it."""
        peak = self.tracker.peak
        if flow > _STOPPED * peak or not peak:
            self._is_dead = False
            return False
        if (self.flow or 0.0) > _ABRUPT_STOP * peak:
            self._is_dead = True
        usual = self.forecast.flow(now, week_second) if self.forecast.is_ready else self.tracker.mean
        if (is_true := verdict(flow, max(usual, _ABRUPT_STOP * peak))) is not None:
            self._is_dead = not is_true
        return self._is_dead

    def _waits_for_a_second_sample(self, flow: float, interval: float, verdict: Verdict) -> bool:
        doubted, self._doubted = self._doubted, None
        if self.flow is None or not self.tracker.is_jump(flow):
            self._meters[0].count_jump(jumped=doubted is not None)
            return False
        if doubted is not None and (doubted - self.flow) * (flow - self.flow) > 0:
            return False
        self._meters[0].count_jump(jumped=doubted is not None)
        is_true = verdict(flow, self.flow)
        if is_true or (is_true is None and interval > SLOW_CYCLE and flow > self.flow):
            return False
        self._doubted = flow
        return True
