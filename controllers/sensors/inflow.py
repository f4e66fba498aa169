"""The flow that a zone is controlled on: its meters' sum while they can be believed, and otherwise the forecast."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controllers.estimation.draws import DrawDetector
from controllers.estimation.flow_tracker import FlowTracker
from controllers.estimation.forecast import Forecast
from controllers.estimation.night_flow import NightFlow
from controllers.sensors.pulses import PulseAverage
from controllers.sensors.transmitter import Recurrence, Transmitter, believable
from controllers.settings import DAY, SPARSE_INTERVAL, Law, ZoneSettings
from controllers.signals import Fault, Finding, Symptom
from controllers.stored import State

_STOPPED = 0.002  # of the peak
_REVERSED = 0.02  # of the peak, beyond what a meter's zero may be off
_ABRUPT_STOP = 0.2  # of the peak; no zone's flow goes from there to nothing
_FLOW_THAT_MOVES_IT = 0.15  # of the peak, by which other evidence says that the flow has moved
_SAME_MOMENT = 30.0  # s
_MISSED_STEPS = 3.0  # that make a gap
_LONGEST_PAUSE = 1800.0  # s, in which the flow can have moved by itself
_HIGHEST_CUT_OFF = 0.4  # of the peak
_NEAR_CUT_OFF = 1.5  # times the cut-off, up to which a zero is plausible
_UNDER_CUT_OFF = 0.75  # times the cut-off, which stands in for the flow that the meter hides
_LOWEST_MEMORY = 2 * DAY  # so that one stray low reading does not hide a cut-off for good
_CLEAR = 4.0  # deviations between the losses at two flows, for an end pressure to tell them apart


class FlowHint(NamedTuple):
    """What a recent end pressure says about the flow."""

    friction: float  # m
    deviation: float  # of that
    resistance: float
    exponent: float
    is_of_this_step: bool

    @property
    def flow(self) -> float | None:
        """None if there is too little friction to tell."""
        if self.friction < _CLEAR * self.deviation:
            return None
        return math.pow(self.friction / self.resistance, 1 / self.exponent)

    def prefers(self, flow: float, other: float) -> bool | None:
        """Whether it fits `flow` better than `other`. None if it cannot tell."""
        one, two = (self.resistance * math.pow(each, self.exponent) for each in (flow, other))
        if not self.is_of_this_step or abs(one - two) < _CLEAR * self.deviation:
            return None
        return abs(self.friction - one) < abs(self.friction - two)


class Inflow:
    """Each step calls `read`, and then `believe` or `suspend`."""

    def __init__(self, zone: ZoneSettings) -> None:
        self.tracker = FlowTracker()
        self.forecast = Forecast()
        self.draws = DrawDetector()
        self.as_read: float | None = None  # the sum of the readings
        self.metered: float | None = None  # the same, with pulses averaged
        self.flow: float | None = None  # the same, if it is believed
        self.is_fresh = False
        self.is_reversed = False
        self.has_found_pulses = False  # in this step
        self.failed_at: float | None = None
        self._zone = zone
        self._read_at = -math.inf
        self._meters = {name: (Transmitter(zone.cycle), PulseAverage()) for name in zone.meters}
        self._night = NightFlow()
        self._jumps = Recurrence()
        self._faults: list[Finding] = []
        self._unconfirmed: float | None = None  # a jump that waits for a second sample
        self._is_zero_false = False
        self._lowest: float | None = None  # lately, of the readings that were not zero
        self._cut_off: float | None = None

    def state(self) -> State:
        return {
            "tracker": self.tracker.state(),
            "forecast": self.forecast.state(),
            "night": self._night.state(),
            "meters": {
                "pulses": {name: pulses.state() for name, (_, pulses) in self._meters.items()},
                "lowest": self._lowest,
                "cut_off": self._cut_off,
                "draws": self.draws.state(),
            },
        }

    def restore(self, state: State) -> None:
        self.tracker.restore(state["tracker"])
        self.forecast.restore(state["forecast"])
        self._night.restore(state["night"])
        if meters := state.get("meters"):
            for name in self._meters.keys() & meters["pulses"].keys():
                self._meters[name][1].restore(meters["pulses"][name])
            self._lowest = meters["lowest"]
            self._cut_off = meters["cut_off"]
            self.draws.restore(meters["draws"])

    def is_recent(self, age: float) -> bool:
        return age < self._zone.cycle / 2 or age <= min(_SAME_MOMENT, 2 * self._zone.cycle)

    def usual(self, now: float, week_second: float) -> float | None:
        return self.forecast.flow(now, week_second) if self.forecast.is_ready else None

    def read(self, now: float, interval: float, readings: Sequence[float | None], expected: float | None) -> None:
        """`expected` is the flow by other evidence, which shows a meter that has frozen."""
        if now - self._read_at > max(_MISSED_STEPS * interval, _LONGEST_PAUSE):
            self._start_after_a_gap()
        self._read_at = now
        peak = self.tracker.peak
        as_read, flows = 0.0, []
        self._faults, self.is_fresh, self.has_found_pulses = [], True, False
        for (name, (meter, pulses)), reading in zip(self._meters.items(), readings, strict=True):
            meter.take(now, believable(reading))
            value = meter.current(now)
            if value is None or (value and meter.is_frozen(now, expected, _FLOW_THAT_MOVES_IT * peak)):
                symptom = Symptom.SILENT if value is None else Symptom.FROZEN
                self._faults.append(Finding(Fault.FLOW_METER, name, symptom))
                pulses.interrupt()
                continue
            was_ordinary = pulses.pulses is None
            flows.append(value if self._zone.law is Law.PUBLISHED else pulses.take(now, interval, value, peak))
            self.has_found_pulses |= was_ordinary and pulses.pulses is not None
            self.is_fresh &= self.is_recent(now - meter.seen_at)
            as_read += value
        total = sum(flow for flow in flows if flow is not None)
        self.as_read = None if self._faults else max(as_read, 0.0)
        self.metered = None if self._faults or None in flows else max(total, 0.0)
        self.is_reversed = total < -_REVERSED * peak
        if self.has_found_pulses:
            self._forget_the_spikes()

    @property
    def read_flow(self) -> float | None:
        """To be asked between `read` and `believe`."""
        return None if self._is_zero_false and self._is_zero(self.metered or 0.0) else self.metered

    def suspend(self) -> None:
        """While the mains are empty or filling, the flow is no demand to learn from."""
        self.flow, self._is_zero_false = self.metered, False
        self.tracker.interrupt()
        self.draws.interrupt()

    def believe(
        self, now: float, interval: float, week_second: float, hints: Sequence[FlowHint], *, is_held_up: bool
    ) -> None:
        """`is_held_up` says that the outlet is above its setpoint, so that the valve may truly pass nothing."""
        flow, tracker = self.metered, self.tracker
        if flow is not None and self._is_zero(flow) and not (is_held_up or self.is_reversed):
            flow = self._behind_a_zero(flow, self.usual(now, week_second), hints)
        elif flow is not None:
            self._is_zero_false = False
            self._note_lowest(interval, flow)
        if flow is None:
            self.flow, self.is_fresh = None, False
            self.failed_at = now if self.failed_at is None else self.failed_at
            tracker.interrupt()
            self.draws.interrupt()
            return
        self.failed_at = None
        if self._waits_for_a_second_sample(flow, interval, hints):
            self.is_fresh = False
            return
        self.flow = flow
        drawn = self.draws.size
        self.draws.take(now, interval, flow, tracker.peak)
        usual_change = min(self.draws.size - drawn, 0.0)  # the end of a draw is no news
        if not usual_change and tracker.is_jump(flow):
            usual_change = self._usual_change(now, interval, week_second)
        tracker.take(now, interval, flow, usual_change)
        if (hour := self.forecast.take(now, week_second, interval, flow)) is not None:
            self._night.take_hour(hour, tracker.peak)

    def findings(self, now: float) -> list[Finding]:
        found = list(self._faults)
        if not found and self._jumps.is_frequent:
            found.append(Finding(Fault.FLOW_METER, self._zone.meters[0], Symptom.JUMPING))
        if (step := self.tracker.step(now)) is not None:
            found.append(Finding(Fault.FLOW_STEP, amount=step))
        if self._night.rise is not None:
            found.append(Finding(Fault.NIGHT_FLOW, amount=self._night.rise))
        return found

    def _is_zero(self, flow: float) -> bool:
        return flow <= _STOPPED * self.tracker.peak and self.tracker.peak > 0

    def _start_after_a_gap(self) -> None:
        """However far the flow has moved meanwhile, that is no step."""
        self.flow = None
        self.tracker.interrupt()
        self.draws.interrupt()
        for _, pulses in self._meters.values():
            pulses.interrupt()

    def _forget_the_spikes(self) -> None:
        self.tracker, self.draws, self._jumps = FlowTracker(), DrawDetector(), Recurrence()
        self.flow = self._lowest = self._cut_off = None
        self._is_zero_false = False

    def _note_lowest(self, interval: float, flow: float) -> None:
        if not self._is_zero(flow):
            relaxed = flow if self._lowest is None else self._lowest * (1 + interval / _LOWEST_MEMORY)
            self._lowest = min(flow, relaxed)
            if self._cut_off is not None and flow < _UNDER_CUT_OFF * self._cut_off:
                self._cut_off = None  # it reads lower after all

    def _behind_a_zero(self, zero: float, usual: float | None, hints: Sequence[FlowHint]) -> float | None:
        """The flow, or None if the meter is dead. Believing a false zero would drop the pressure to its night level."""
        peak, last, lowest = self.tracker.peak, self.flow or 0.0, self._lowest
        came_gently = lowest is not None and lowest <= last <= _NEAR_CUT_OFF * lowest
        if came_gently and last <= _HIGHEST_CUT_OFF * peak:
            self._cut_off = lowest
        hidden = _UNDER_CUT_OFF * self._cut_off if self._cut_off and self._zone.law is not Law.PUBLISHED else zero
        plausible = max(_NEAR_CUT_OFF * (self._cut_off or 0.0), _ABRUPT_STOP * peak)
        expected = self.tracker.mean if usual is None else usual
        too_much = _NEAR_CUT_OFF * plausible if self._cut_off else plausible
        is_true = _prefer(hints, hidden, max(expected, too_much))
        if is_true is not None:
            self._is_zero_false = not is_true
        elif last > plausible:
            self._is_zero_false = not (self._cut_off and usual is not None and usual <= plausible)
        elif implied := [flow for hint in hints if (flow := hint.flow) is not None]:
            self._is_zero_false |= min(implied) > _NEAR_CUT_OFF * plausible
        elif usual is not None and not hints:
            self._is_zero_false |= usual > plausible
        if self._is_zero_false:
            self._faults.append(Finding(Fault.FLOW_METER, self._zone.meters[0], Symptom.DEAD))
            return None
        return hidden

    def _waits_for_a_second_sample(self, flow: float, interval: float, hints: Sequence[FlowHint]) -> bool:
        unconfirmed, self._unconfirmed = self._unconfirmed, None
        if self.flow is None or not self.tracker.is_jump(flow):
            self._jumps.count(happened=unconfirmed is not None)
            return False
        if unconfirmed is not None and (unconfirmed - self.flow) * (flow - self.flow) > 0:
            return False
        self._jumps.count(happened=unconfirmed is not None)
        is_true = _prefer(hints, flow, self.flow)
        if is_true or (is_true is None and interval > SPARSE_INTERVAL and flow > self.flow):
            return False
        self._unconfirmed = flow
        return True

    def _usual_change(self, now: float, interval: float, week_second: float) -> float:
        present, before = self.usual(now, week_second), self.usual(now, week_second - interval)
        return 0.0 if present is None or before is None else present - before


def _prefer(hints: Sequence[FlowHint], flow: float, other: float) -> bool | None:
    opinions = [opinion for hint in hints if (opinion := hint.prefers(flow, other)) is not None]
    return any(opinions) if opinions else None
