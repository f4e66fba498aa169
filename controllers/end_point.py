"""What is known of one end point: its samples are checked and learned from. `EndPlanner` makes the request."""

from collections import deque
from collections.abc import Sequence
from statistics import NormalDist, median
from typing import NamedTuple

from controllers.end_planner import EndKnowledge, EndPlanner
from controllers.estimation.flow_tracker import FlowTracker
from controllers.guard import Trust
from controllers.laws import Adaptive, Published
from controllers.moment import Curve, Loop, Moment, Observation
from controllers.planning.damping import Damping
from controllers.sensors.end_checks import EndChecks
from controllers.sensors.end_sensor import EndSensor
from controllers.sensors.history import History
from controllers.sensors.inflow import FlowHint
from controllers.sensors.response import LoopState
from controllers.settings import HOUR, EndPointSettings, Law, ZoneSettings
from controllers.signals import SIGNAL_LOST, EndPointState, EndSample, Fault, Finding, Symptom
from controllers.stored import State

_SHORT_BY = 2.0  # m under its target, for a reading that cannot be proved to get the fallback
_WATCHED_WITHIN = HOUR  # of the last sample
_MODEL_DEVIATIONS = 2.0  # in the margin of a modelled end point that has no confidence
_NEW_DELAY = 0.25  # relative; a smaller correction of the delay does not spoil what was learned
_WELL_LEARNED = 0.2  # the resistance's relative deviation, under which a stored estimator's offset is taken as the zero
_ZERO_TAKEN_OVER = 400.0  # s of samples
_RECENT_SAMPLES = 480
_RECENT_SPACING = 175.0  # s, so that they span a day


class RecentSample(NamedTuple):
    time: float
    flow: float
    loss: float
    is_believed: bool


class EndPoint:
    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        self.settings, self._zone = settings, zone
        self.sensor = EndSensor(settings, zone)
        self.symptom: Symptom | None = None
        self.is_in_control = False  # its request was the setpoint of the last step
        self.allowance = settings.allowance
        self.recent: deque[RecentSample] = deque(maxlen=_RECENT_SAMPLES)  # for people to look at
        self._last: EndPointState | None = None
        self._seen_at = 0.0  # the last sample that was believed
        self._paired_with = settings.delay
        self.forget()

    def forget(self) -> None:
        """All that it has learned of the network."""
        kind = Published if self._zone.law is Law.PUBLISHED else Adaptive
        self.law: Adaptive | Published = kind(self.settings, self._zone)
        self.checks = EndChecks(self.settings, self._zone)
        self._planner = EndPlanner(self.settings, self._zone)
        self._needs_fallback = False  # a distrusted sensor has read low, which may be true

    def state(self) -> State:
        return self.law.state() | {
            "transmitter": self.sensor.transmitter.state(),
            "sensor": self.sensor.state(),
            "checks": self.checks.state(),
            "damping": self._planner.damping.state(),
            "seen_at": self._seen_at,
            "needs_fallback": bool(self._needs_fallback),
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
            self._needs_fallback = state["needs_fallback"]
            self._paired_with = self.sensor.delay.delay
        elif (fit := self.law.fit).resistance is not None:  # saved by a release that had no checks
            is_known = fit.offset is not None and (fit.resistance_deviation or 0.0) < _WELL_LEARNED * fit.resistance
            curve = Curve(offset=fit.offset or 0.0, resistance=max(fit.resistance, 0.0))
            self.checks.inherit(now, curve, self._zone.load(peak_flow), is_zero_known=is_known)
            self._seen_at = self.law.estimator.learned_at if isinstance(self.law, Adaptive) else now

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
            moved = curve._replace(offset=curve.offset - shift)
            self.checks.inherit(now, moved, self._zone.load(peak_flow), is_zero_known=False)
        self._needs_fallback = False
        self._start_law_again(now, peak_flow)
        return shift

    def undo_outlet(self, now: float, peak_flow: float) -> None:
        self.checks.undo_outlet(now)
        self._start_law_again(now, peak_flow)

    def read(self, now: float, sample: EndSample | None, batch: Sequence[EndSample]) -> None:
        self.sensor.start_step(now)
        if sample is not None:
            self.sensor.read(now, sample)
            if self.settings.allowance_follows_model and sample.deviation is not None and sample.deviation >= 0:
                confidence = self.settings.confidence
                deviations = _MODEL_DEVIATIONS if confidence is None else NormalDist().inv_cdf(confidence)
                self.allowance = min(deviations * sample.deviation, self._zone.maximum)
        if batch:
            self.sensor.read_batch(now, batch)

    def flow_hint(self, now: float, outlet: float | None) -> FlowHint | None:
        sensor = self.sensor
        if not isinstance(self.law, Adaptive) or self.settings.is_modelled or self.checks.is_distrusted:
            return None
        loss_now = None
        if sensor.is_new and sensor.measured_at == now and sensor.pressure is not None and outlet is not None:
            loss_now = outlet - sensor.pressure - self.settings.rise
        return self.law.flow_hint(now, loss_now)

    def step(self, moment: Moment, history: History, flows: FlowTracker, target: float) -> EndPointState:
        predicted = self._predict(moment)
        errors = self._learn(moment, history, flows, target, predicted)
        state = self._describe(moment, target)
        state.predicted, state.errors = predicted, errors
        knowledge = EndKnowledge(
            law=self.law,
            sensor=self.sensor,
            checks=self.checks,
            allowance=self.allowance,
            blind_for=moment.now - self._seen_at,
            is_watched=self._is_watched(moment.now),
            needs_fallback=self._needs_fallback,
        )
        self._planner.complete(state, moment, knowledge)
        self._last = state
        return state

    def outlook(self, flow: float, time: float) -> float:
        """The loss and margin to expect at a flow."""
        margin = self.allowance
        if isinstance(self.law, Adaptive):  # as if samples went on coming
            just_sampled = self.law.estimator.learned_at + self._zone.cycle
            margin += self.law.planner.floor_margin(flow, just_sampled, self.sensor.interval)
        return self.law.predict(flow, time)[0] + margin

    def findings(self, now: float) -> list[Finding]:
        name, law, checks = self.settings.name, self.law, self.checks
        if self.settings.is_modelled:  # the model has its own alarms
            return [] if law.has_learned else [Finding(Fault.NOTHING_LEARNED, name)]
        found = []
        if self.symptom:
            amounts = {Symptom.DRIFTED: checks.zero.shift, Symptom.WRONG_UNIT: checks.ratio}
            found.append(Finding(Fault.END_SENSOR, name, self.symptom, amount=amounts.get(self.symptom)))
        elif not law.has_learned:
            found.append(Finding(Fault.NOTHING_LEARNED, name))
        if isinstance(law, Adaptive):
            if (ratio := law.screen.step_in_resistance(now)) is not None:
                found.append(Finding(Fault.RESISTANCE_STEP, name, amount=ratio))
            if law.screen.dips.is_frequent:
                found.append(Finding(Fault.PRESSURE_DIPS, name, amount=law.screen.lowest_dip))
        return found

    def _is_watched(self, now: float) -> bool:
        return now - self._seen_at <= _WATCHED_WITHIN

    def _predict(self, moment: Moment) -> float | None:
        law, flow = self.law, moment.read_flow
        if flow is None or moment.outlet is None or not law.has_learned:
            return None
        if isinstance(law, Adaptive):
            loss = law.expected_loss(flow, moment, is_watched=self._is_watched(moment.now))
        else:
            loss = law.predict(flow, moment.now)[0]
        return moment.outlet - self.settings.rise - loss

    def _learn(
        self, moment: Moment, history: History, flows: FlowTracker, target: float, predicted: float | None
    ) -> list[float]:
        """Returns the errors of its predictions."""
        checks, errors = self.checks, []
        if isinstance(self.law, Adaptive):
            self.law.follow_peak(moment.peak_flow)
        for seen in self.sensor.observations(moment, history, has_learned=self.law.has_learned):
            was_distrusted = checks.is_distrusted
            is_believed = checks.take(seen, self._loop_state(moment, seen))
            if checks.is_distrusted != was_distrusted:
                self._start_law_again(moment.now, moment.peak_flow)
            if is_believed:
                self._seen_at = max(self._seen_at, seen.time)
            expected = None
            if isinstance(self.law, Published):
                expected = self.law.learn(seen)
            elif is_believed and self._teaches(seen, target):
                expected = self.law.learn(seen, moment, flows)
            if is_believed and seen.time == moment.now and predicted is not None:
                errors.append(seen.pressure - predicted)
            elif is_believed and expected is not None:
                errors.append(expected - seen.loss)
            if not self.recent or abs(seen.time - self.recent[-1].time) >= _RECENT_SPACING:
                self.recent.append(RecentSample(seen.time, seen.flow, seen.loss, is_believed))
        self._follow_delay(moment, history)
        self._diagnose(moment, target)
        return errors

    def _teaches(self, seen: Observation, target: float) -> bool:
        """A zone that another source holds up says nothing of what the valve must give."""
        is_held_up = seen.is_valve_shut and seen.pressure > target and self.law.has_learned
        return not (is_held_up or self._planner.step_test.is_unanswered(seen.time, self.checks.response))

    def _follow_delay(self, moment: Moment, history: History) -> None:
        curve = self.checks.usual.curve
        self.sensor.measure_delay(history, resistance=curve.resistance if curve else 0.0)
        before, self._paired_with = self._paired_with, self.sensor.delay.delay
        if abs(self._paired_with - before) > _NEW_DELAY * before + self._zone.cycle:
            self.checks.response.start_again()
            self._planner = EndPlanner(self.settings, self._zone)
            if self.checks.sound_curve is not None:
                self._start_law_again(moment.now, moment.peak_flow)

    def _loop_state(self, moment: Moment, seen: Observation) -> LoopState:
        last, off_target = self._last, None
        is_young = self.checks.usual.is_young
        is_free = self.is_in_control or (is_young and last is not None and last.allowed is not None)
        if last is not None and is_free and moment.loop is Loop.CLOSED and not seen.is_valve_shut:
            off_target = seen.pressure - last.target - last.margin
        return LoopState(
            now=moment.now,
            loop=moment.loop,
            off_target=off_target,
            is_young=is_young,
            is_guarded=last is not None and last.guard is not None,
            is_in_test=self._planner.step_test.covers(seen.time, self.sensor.interval),
        )

    def _diagnose(self, moment: Moment, target: float) -> None:
        checks, reading = self.checks, self.sensor.transmitter.value
        in_signal = self.sensor.symptom(moment)
        is_unanswerable = in_signal in SIGNAL_LOST and moment.loop is not Loop.OPEN and not moment.are_mains_filling
        if is_unanswerable and checks.trust is Trust.DOUBTED:
            checks.response.distrust()
            checks.undo()
            self._start_law_again(moment.now, moment.peak_flow)
        is_short = reading is not None and reading < target - _SHORT_BY
        self._needs_fallback = checks.is_distrusted and (self._needs_fallback or is_short)
        is_jumping = isinstance(self.law, Adaptive) and self.law.screen.jumps.is_frequent
        self.symptom = in_signal or checks.symptom or (Symptom.JUMPING if is_jumping else None)

    def _start_law_again(self, now: float, peak_flow: float) -> None:
        """From the best curve that is known without the samples in doubt. The published law is left as it is."""
        if isinstance(self.law, Published):
            return
        draws, self.law = self.law.draws, Adaptive(self.settings, self._zone)
        self.law.draws = draws
        self._planner.damping = Damping()
        if (curve := self.checks.sound_curve) is not None:
            deviation = self.checks.usual.deviation(self._zone.load(peak_flow))
            self.law.seed(now, curve, peak_flow, deviation)
        self.law.follow_peak(peak_flow)

    def _describe(self, moment: Moment, target: float) -> EndPointState:
        sensor, fit = self.sensor, self.law.fit
        pressure = sensor.pressure if self.symptom in (None, Symptom.JUMPING) else None
        return EndPointState(
            name=self.settings.name,
            target=target,
            rise=self.settings.rise,
            pressure=pressure,
            sample_age=None if sensor.measured_at is None else moment.now - sensor.measured_at,
            is_new=sensor.is_new and pressure is not None,
            margin=self.allowance,
            resistance=fit.resistance,
            resistance_deviation=fit.resistance_deviation,
            offset=fit.offset,
            trust=self.checks.trust,
            symptom=self.symptom,
            delay=sensor.delay.delay,
            damping=self._planner.damping.seconds,
        )
