"""The flow that a zone is controlled on: what its meters say while that can be believed, and otherwise the forecast."""

from controllers.estimation.draws import DrawDetector
from controllers.estimation.flow_tracker import FlowTracker
from controllers.estimation.forecast import Forecast
from controllers.estimation.night_flow import NightFlow
from controllers.moment import FlowRange
from controllers.sensors.meters import Metered
from controllers.sensors.transmitter import Recurrence
from controllers.settings import DAY, SPARSE_INTERVAL, ZoneSettings
from controllers.signals import Fault, Finding, Symptom
from controllers.stored import State

_STOPPED = 0.002  # of the peak flow, under which a reading is a zero
_PLAUSIBLE_ZERO = 0.2  # of the peak flow; a meter that reads zero at more is dead, unless it has a cut-off
_HIGHEST_CUT_OFF = 0.4  # of the peak flow
_NEAR_CUT_OFF = 1.5  # times the cut-off, up to which a zero is plausible
_UNDER_CUT_OFF = 0.75  # times the cut-off, which stands in for the flow that the meter hides
_LOWEST_MEMORY = 2 * DAY  # so that one stray low reading does not hide a cut-off for good


class Inflow:
    def __init__(self, zone: ZoneSettings) -> None:
        self.forecast = Forecast()
        self.is_fresh = False
        self.is_dead = False  # the meter reads a zero that is false
        self._zone = zone
        self._night = NightFlow()
        self._unconfirmed: float | None = None  # a jump that waits for a second sample
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.tracker, self.draws, self._spikes = FlowTracker(), DrawDetector(), Recurrence()
        self.flow: float | None = None  # measured and believed
        self._lowest: float | None = None  # of the recent readings that were not zero
        self._cut_off: float | None = None

    def state(self) -> State:
        return {
            "tracker": self.tracker.state(),
            "forecast": self.forecast.state(),
            "night": self._night.state(),
            "meters": {"lowest": self._lowest, "cut_off": self._cut_off, "draws": self.draws.state()},
        }

    def restore(self, state: State) -> None:
        self.tracker.restore(state["tracker"])
        self.forecast.restore(state["forecast"])
        self._night.restore(state["night"], self.forecast.hourly_flows())
        if meters := state.get("meters"):
            self._lowest, self._cut_off = meters["lowest"], meters["cut_off"]
            self.draws.restore(meters["draws"])

    def usual(self, now: float, week_second: float) -> float | None:
        return self.forecast.flow(now, week_second) if self.forecast.is_ready else None

    def interrupt(self, flow: float | None = None) -> None:
        """However far the flow moves before the next sample is taken, that is no jump. Meanwhile it is `flow`."""
        self.flow = flow
        self.is_dead &= flow is None
        self.tracker.interrupt()
        self.draws.interrupt()

    def take(
        self, now: float, interval: float, week_second: float, metered: Metered, by_ends: FlowRange, *, is_held_up: bool
    ) -> None:
        """`is_held_up` says that the outlet is above its setpoint, so that the valve may truly pass nothing."""
        if metered.has_found_pulses:
            self._start_afresh()
        flow, self.is_fresh = metered.flow, metered.is_fresh
        if flow is not None and flow <= _STOPPED * self.tracker.peak > 0 and not (is_held_up or metered.is_reversed):
            flow = self._behind_a_zero(flow, self.usual(now, week_second), by_ends)
        elif flow is not None:
            self.is_dead = False
            self._note_lowest(interval, flow)
        if flow is None:
            self.is_fresh = False
            self.interrupt()
            return
        is_jump = self.draws.is_jump(flow, self.tracker.peak)
        if self._waits_for_a_second_sample(flow, interval, by_ends, is_jump=is_jump):
            self.is_fresh = False
            return
        self.flow, drawn = flow, self.draws.size
        self.draws.take(now, interval, flow, self.tracker.peak)
        # Neither the end of a draw nor the morning's rise is news.
        usual_change = min(self.draws.size - drawn, 0.0)
        if is_jump and not usual_change and self.forecast.is_ready:
            usual_change = self.forecast.flow(now, week_second) - self.forecast.flow(now, week_second - interval)
        self.tracker.take(now, interval, flow, is_jump=is_jump, usual_change=usual_change)
        self.forecast.take(now, week_second, interval, flow)
        self._night.take(week_second, interval, flow, self.tracker.peak)

    def findings(self, now: float) -> list[Finding]:
        found = []
        if self.is_dead or self._spikes.is_frequent:
            symptom = Symptom.DEAD if self.is_dead else Symptom.JUMPING
            found.append(Finding(Fault.FLOW_METER, self._zone.meters[0], symptom))
        if (step := self.tracker.step(now)) is not None:
            found.append(Finding(Fault.FLOW_STEP, amount=step))
        if self._night.rise is not None:
            found.append(Finding(Fault.NIGHT_FLOW, amount=self._night.rise))
        return found

    def _note_lowest(self, interval: float, flow: float) -> None:
        if flow > _STOPPED * self.tracker.peak:
            self._lowest = min(flow, (self._lowest or flow) * (1 + interval / _LOWEST_MEMORY))
            if self._cut_off is not None and flow < _UNDER_CUT_OFF * self._cut_off:
                self._cut_off = None  # it reads lower after all

    def _behind_a_zero(self, zero: float, usual: float | None, by_ends: FlowRange) -> float | None:
        """Returns the flow, or None if the meter is dead. A false zero would drop the pressure to its night level."""
        peak, last, lowest = self.tracker.peak, self.flow or 0.0, self._lowest
        if lowest is not None and lowest <= last <= min(_NEAR_CUT_OFF * lowest, _HIGHEST_CUT_OFF * peak):
            self._cut_off = lowest  # it went to zero from the lowest flow that it ever reads
        # The likely flow is the usual one, or the last, as far as the end pressures allow.
        likely = usual if usual is not None and self._cut_off else max(last, usual or 0.0)
        likely = min(max(likely, by_ends.low), by_ends.high)
        self.is_dead |= likely > max(_NEAR_CUT_OFF * (self._cut_off or 0.0), _PLAUSIBLE_ZERO * peak)
        if self.is_dead:
            return None
        return _UNDER_CUT_OFF * self._cut_off if self._cut_off and not self._zone.is_verbatim else zero

    def _waits_for_a_second_sample(self, flow: float, interval: float, by_ends: FlowRange, *, is_jump: bool) -> bool:
        """A jump is taken at once if an end pressure shows it too, or if it is a rise and samples are far apart."""
        waiting, self._unconfirmed, before = self._unconfirmed, None, self.flow or 0.0
        if is_jump and waiting is not None and (waiting - before) * (flow - before) > 0:
            return False
        self._spikes.count(happened=waiting is not None)
        is_shown = by_ends.is_of_this_step and (before < by_ends.low if flow > before else before > by_ends.high)
        is_refuted = by_ends.is_of_this_step and flow > by_ends.high
        if not is_jump or is_shown or (interval > SPARSE_INTERVAL and flow > before and not is_refuted):
            return False
        self._unconfirmed = flow
        return True
