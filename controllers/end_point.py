"""What is known of one end point: its samples are checked and learned from. `EndPlanner` makes the request."""

from collections import deque
from collections.abc import Sequence
from statistics import NormalDist, median
from typing import NamedTuple

from controllers.end_planner import EndKnowledge, EndPlanner
from controllers.estimation.flow_tracker import FlowTracker
from controllers.laws import new_law
from controllers.moment import Curve, FlowRange, Loop, Moment, Observation
from controllers.planning.damping import Damping
from controllers.sensors.end_checks import EndChecks, LoopState
from controllers.sensors.end_sensor import EndSensor
from controllers.sensors.history import History
from controllers.sensors.trust import Sign
from controllers.settings import DAY, HOUR, SHORT_BY, EndPointSettings, ZoneSettings
from controllers.signals import SIGNAL_LOST, EndPointState, EndSample, Fault, Finding, Symptom
from controllers.stored import State

_LONGEST_SEEN = 3 * HOUR  # for which a slow logger's sample still says how the end is; other samples do for an hour
_MODEL_DEVIATIONS = 2.0  # in the margin of a modelled end point that has no confidence
_NEW_DELAY = 0.25  # relative; a smaller correction of the delay does not spoil what was learned
_ZERO_TAKEN_OVER = 400.0  # s of samples
_RECENT_SAMPLES = 480  # that are kept for people to look at, spread over a day


class RecentSample(NamedTuple):
    time: float
    flow: float
    loss: float
    is_believed: bool


class EndPoint:
    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        self.settings, self._zone = settings, zone
        self.sensor = EndSensor(settings, zone)
        self.law = new_law(settings, zone)
        self.checks = EndChecks(settings, zone)
        self.symptom: Symptom | None = None
        self.is_in_control = False  # its request was the setpoint of the last step
        self.allowance = settings.allowance
        self.recent: deque[RecentSample] = deque(maxlen=_RECENT_SAMPLES)
        self._planner = EndPlanner(settings, zone)
        self._last: EndPointState | None = None
        self._seen_at = 0.0  # the last sample that was believed
        self._shortfall = 0.0  # m by which the newest sample was under the target that it was held to
        self._paired_with = settings.delay

    def state(self) -> State:
        return self.law.state() | {
            "transmitter": self.sensor.transmitter.state(),
            "sensor": self.sensor.state(),
            "checks": self.checks.state(),
            "damping": self._planner.damping.state(),
            "seen_at": self._seen_at,
        }

    def restore(self, state: State, now: float, peak_flow: float) -> None:
        self.law.restore(state)
        if "transmitter" in state:
            self.sensor.transmitter.restore(state["transmitter"])
        if "checks" in state:
            self.sensor.restore(state["sensor"])
            self.checks.restore(state["checks"])
            self._planner.damping.restore(state["damping"])
            self._seen_at = state["seen_at"]
            self._paired_with = self.sensor.delay.delay
        elif (fit := self.law.fit).resistance is not None:  # version 0.1.0 had no checks
            self.checks.inherit(Curve(fit.offset or 0.0, max(fit.resistance, 0.0)), self._zone.load(peak_flow))
            self._seen_at = state.get("estimator", {}).get("learned_at", now)

    def accept_zero(self, now: float, peak_flow: float) -> float | None:
        """Takes the sensor as right the way it now reads. Returns the m by which it reads higher than it did."""
        if self.settings.is_modelled or not self.recent or self.symptom in SIGNAL_LOST:
            return None
        curve = self.checks.usual.curve
        last = [sample for sample in self.recent if self.recent[-1].time - sample.time <= _ZERO_TAKEN_OVER]
        shift = median((curve.loss(self._zone.load(each.flow)) if curve else 0.0) - each.loss for each in last)
        self.checks = EndChecks(self.settings, self._zone)
        if curve is None:
            self.checks.usual.expected_offset = -shift
        else:
            self.checks.inherit(curve._replace(offset=curve.offset - shift), self._zone.load(peak_flow))
        self._start_law_again(now, peak_flow)
        return shift

    def read(self, now: float, sample: EndSample | None, batch: Sequence[EndSample]) -> None:
        self.sensor.read(now, sample, batch)
        if self.settings.allowance_follows_model and sample and sample.deviation is not None and sample.deviation >= 0:
            confidence = self.settings.confidence
            deviations = _MODEL_DEVIATIONS if confidence is None else NormalDist().inv_cdf(confidence)
            self.allowance = min(deviations * sample.deviation, self._zone.maximum)

    def flow_range(self, now: float, outlet: float | None) -> FlowRange | None:
        """Tells what its pressure says about the flow, if anything."""
        sensor, loss_now = self.sensor, None
        if self.settings.is_modelled or self.checks.is_distrusted:
            return None
        if sensor.is_new and sensor.measured_at == now and sensor.pressure is not None and outlet is not None:
            loss_now = outlet - sensor.pressure - self.settings.rise
        return self.law.flow_range(now, loss_now)

    def step(self, moment: Moment, history: History, flows: FlowTracker, target: float) -> EndPointState:
        if moment.has_unit_changed:
            self.checks.undo()
            self._start_law_again(moment.now, moment.peak_flow)
        predicted = self._predict(moment)
        was_distrusted = self.checks.is_distrusted
        errors = self._learn(moment, history, flows, target, predicted)
        self._follow_delay(moment, history)
        self._diagnose(moment, target)
        if self.checks.is_distrusted and not was_distrusted:
            self._start_law_again(moment.now, moment.peak_flow)
        state = self._last = self._describe(moment, target)
        state.predicted, state.errors = predicted, errors
        blind_for = moment.now - self._seen_at - self.sensor.longest_wait
        known = EndKnowledge(self.law, self.checks, self.sensor.interval, self.allowance, blind_for, self._shortfall)
        self._planner.complete(state, moment, known)
        return state

    def outlook(self, flow: float, time: float) -> float:
        """Returns the loss and the margin to expect at a flow, as if samples went on coming."""
        return self.law.predict(flow, time)[0] + self.allowance + self.law.usual_margin(flow, self.sensor.interval)

    def findings(self, now: float) -> list[Finding]:
        name, checks, found = self.settings.name, self.checks, []
        if self.settings.is_modelled:  # the model has its own alarms
            return [] if self.law.has_learned else [Finding(Fault.NOTHING_LEARNED, name)]
        if self.symptom:
            amounts = {Symptom.DRIFTED: checks.zero.shift, Symptom.WRONG_UNIT: checks.ratio}
            found.append(Finding(Fault.END_SENSOR, name, self.symptom, amount=amounts.get(self.symptom)))
        elif not self.law.has_learned:
            found.append(Finding(Fault.NOTHING_LEARNED, name))
        if checks.zero.night_excess is not None:
            found.append(Finding(Fault.NIGHT_LOSS, name, amount=checks.zero.night_excess))
        return found + self.law.findings(now)

    def _is_seen(self, now: float) -> bool:
        lasts = min(max(HOUR, 2.5 * self.sensor.interval + self.sensor.delay.delay), _LONGEST_SEEN)
        return now - self._seen_at <= lasts and self.symptom in (None, Symptom.JUMPING)

    def _predict(self, moment: Moment) -> float | None:
        if moment.read_flow is None or moment.outlet is None or not self.law.has_learned:
            return None
        loss = self.law.expected_loss(moment.read_flow, moment, is_seen=self._is_seen(moment.now))
        return moment.outlet - self.settings.rise - loss

    def _learn(
        self, moment: Moment, history: History, flows: FlowTracker, target: float, predicted: float | None
    ) -> list[float]:
        """Returns the errors of its predictions."""
        errors, step_test = [], self._planner.step_test
        for seen in self.sensor.observations(moment, history, has_learned=self.law.has_learned):
            is_believed = self.checks.take(seen, self._loop_state(moment, seen, target))
            if is_believed:
                self._seen_at = max(self._seen_at, seen.time)
                self._planner.watch_for_dips(seen, self.checks)
            if seen.is_newest:
                self._shortfall = min(target, self._last.target if self._last else target) - seen.pressure
            is_unanswered = step_test.is_unanswered(seen.time, self.sensor.interval, self.checks.answers.followed_at)
            expected = self.law.learn(seen, moment, flows, is_sound=is_believed and not is_unanswered)
            if is_believed and seen.time == moment.now and predicted is not None:
                errors.append(seen.pressure - predicted)
            elif is_believed and expected is not None:
                errors.append(expected - seen.loss)
            if not self.recent or abs(seen.time - self.recent[-1].time) >= DAY / _RECENT_SAMPLES:
                self.recent.append(RecentSample(seen.time, seen.flow, seen.loss, is_believed))
        return errors

    def _follow_delay(self, moment: Moment, history: History) -> None:
        curve = self.checks.usual.curve
        self.sensor.measure_delay(history, resistance=curve.resistance if curve else 0.0)
        before, self._paired_with = self._paired_with, self.sensor.delay.delay
        if abs(self._paired_with - before) > _NEW_DELAY * before + self._zone.cycle:
            self.checks.note(Sign.NEW_DELAY)
            self.checks.proven.reset()
            self._planner = EndPlanner(self.settings, self._zone)
            if curve is not None:
                self._start_law_again(moment.now, moment.peak_flow)

    def _loop_state(self, moment: Moment, seen: Observation, target: float) -> LoopState:
        last, off_target = self._last, None
        if last is not None and self.is_in_control and moment.loop is Loop.CLOSED and not seen.is_valve_shut:
            off_target = seen.pressure - last.target - last.margin
        is_in_test = self._planner.step_test.covers(seen.time, self.sensor.interval)
        return LoopState(moment.loop, off_target, seen.pressure < target - SHORT_BY, is_in_test)

    def _diagnose(self, moment: Moment, target: float) -> None:
        in_signal, last = self.sensor.symptom(moment), self.checks.last
        was_low = last is not None and last.pressure < target - SHORT_BY
        if in_signal in SIGNAL_LOST and was_low and moment.loop is not Loop.OPEN and not moment.are_mains_filling:
            self.checks.note(Sign.LOST_WHILE_LOW)
        self.symptom = in_signal or self.checks.symptom or (Symptom.JUMPING if self.law.is_jumping else None)

    def _start_law_again(self, now: float, peak_flow: float) -> None:
        """The usual curve is the best that is known without the samples in doubt."""
        usual = self.checks.usual
        self.law.start_again(now, usual.curve, peak_flow, deviation=usual.doubt(self._zone.load(peak_flow)) / 2)
        self._planner.damping = Damping()

    def _describe(self, moment: Moment, target: float) -> EndPointState:
        sensor, fit, symptom = self.sensor, self.law.fit, self.symptom
        pressure = sensor.pressure if symptom in (None, Symptom.JUMPING) else None
        # A zero is usually a dead transmitter. After a fall, or with a sudden draw, the main may truly be empty.
        is_empty = symptom is Symptom.DEAD and (moment.draw > 0 or self.checks.is_distrusted)
        has_reading = is_empty or symptom not in (*SIGNAL_LOST, Symptom.WRONG_UNIT)
        return EndPointState(
            name=self.settings.name,
            target=target,
            rise=self.settings.rise,
            pressure=pressure,
            sample_age=None if sensor.measured_at is None else moment.now - sensor.measured_at,
            is_new=sensor.is_new and pressure is not None,
            is_seen=self._is_seen(moment.now),
            reading=sensor.current_reading(moment.now, _LONGEST_SEEN) if has_reading else None,
            margin=self.allowance,
            resistance=fit.resistance,
            resistance_deviation=fit.resistance_deviation,
            offset=fit.offset,
            trust=self.checks.trust,
            symptom=symptom,
            delay=sensor.delay.delay,
            damping=self._planner.damping.seconds,
        )
