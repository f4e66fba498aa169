"""Kubota's law for one end point, adaptive or as published: samples come in, and the head loss to plan for goes out."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from controllers.estimation.draws import DrawEffect
from controllers.estimation.estimator import Estimator, Prediction
from controllers.estimation.flow_tracker import FlowTracker
from controllers.estimation.outliers import OutlierGate
from controllers.estimation.published import PublishedLaw
from controllers.moment import Curve, FlowRange, Moment, Observation
from controllers.planning.friction import FrictionPlanner, Plan
from controllers.settings import SPARSE_INTERVAL, EndPointSettings, ZoneSettings
from controllers.signals import Fault, Finding
from controllers.stored import State

_VOUCHES_FOR = 1800.0  # s for which an end pressure says something about the flow
_FLOW_DEVIATIONS = 3.0  # of the loss, on each side of the range of flows that would explain it


class Fit(NamedTuple):
    resistance: float | None = None
    resistance_deviation: float | None = None
    offset: float | None = None


class HeadLossLaw(ABC):
    """A law needs only the abstract methods. The others say that it has nothing to add."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None: ...

    @property
    @abstractmethod
    def has_learned(self) -> bool: ...

    @property
    @abstractmethod
    def fit(self) -> Fit: ...

    @abstractmethod
    def predict(self, flow: float, time: float) -> Prediction: ...

    @abstractmethod
    def learn(self, seen: Observation, moment: Moment, flows: FlowTracker, *, is_sound: bool) -> float | None:
        """Returns the loss that it had expected. The checks say whether the sample `is_sound`."""

    @abstractmethod
    def plan(self, moment: Moment, interval: float, room: float, *, is_seen: bool) -> Plan | None:
        """`interval` is the time between samples, and `room` the loss that the fallback can make up."""

    @property
    def is_jumping(self) -> bool:
        return False

    def expected_loss(self, flow: float, moment: Moment, *, is_seen: bool) -> float:
        """Returns the loss to expect at this very step."""
        return self.predict(flow, moment.now)[0]

    def usual_margin(self, flow: float, interval: float) -> float:
        return 0.0

    def flow_range(self, now: float, loss_now: float | None) -> FlowRange | None:
        """`loss_now` is by a sample of this very step, if there is one."""
        return None

    def findings(self, now: float) -> list[Finding]:
        return []

    def start_again(self, now: float, curve: Curve | None, peak_flow: float, deviation: float) -> None:
        """Forgets its samples for a curve, whose loss at the peak flow has that deviation."""
        return


def new_law(settings: EndPointSettings, zone: ZoneSettings) -> HeadLossLaw:
    return Published(zone) if zone.is_verbatim else Adaptive(settings, zone)


class Published(HeadLossLaw):
    def __init__(self, zone: ZoneSettings) -> None:
        self._law = PublishedLaw(zone.exponent)

    def state(self) -> State:
        return {"law": self._law.state()}

    def restore(self, state: State) -> None:
        self._law.restore(state["law"])

    @property
    def has_learned(self) -> bool:
        return self._law.samples > 0

    @property
    def fit(self) -> Fit:
        return Fit(self._law.resistance, math.sqrt(self._law.variance)) if self.has_learned else Fit()

    def predict(self, flow: float, time: float) -> Prediction:
        return self._law.loss(flow), self._law.variance * flow ** (2 * self._law.exponent)

    def learn(self, seen: Observation, moment: Moment, flows: FlowTracker, *, is_sound: bool) -> float | None:
        if seen.is_forecast:
            return None
        expected = self._law.loss(seen.flow) if self.has_learned else None
        self._law.learn(seen.flow, seen.loss)
        return expected

    def plan(self, moment: Moment, interval: float, room: float, *, is_seen: bool) -> Plan | None:
        flow = moment.planned_flow if moment.flow is None else self._law.filtered(moment.flow)
        if flow is None or not self.has_learned:
            return None
        return Plan(friction=self._law.loss(flow), margin=0.0)


class Adaptive(HeadLossLaw):
    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        self._settings, self._zone = settings, zone
        self.draws = DrawEffect()
        self.start_again(0.0, None, 0.0, 0.0)

    def start_again(self, now: float, curve: Curve | None, peak_flow: float, deviation: float) -> None:
        self.estimator = Estimator(self._zone.exponent)
        self.gate = OutlierGate(self.estimator)
        self.planner = FrictionPlanner(self._settings, self._zone, self.estimator)
        self._last: Observation | None = None
        self._variance = 0.0  # of the last prediction
        if curve is not None:
            self.estimator.start_from(now, curve, peak_flow, deviation)

    def state(self) -> State:
        return {
            "estimator": self.estimator.state(),
            "margin": self.planner.margin.state(),
            "jitter": self.planner.jitter,
            "draws": self.draws.state(),
        }

    def restore(self, state: State) -> None:
        self.estimator.restore(state["estimator"])
        self.planner.margin.restore(state["margin"])
        self.planner.jitter = state["jitter"]
        if "draws" in state:
            self.draws.restore(state["draws"])

    @property
    def has_learned(self) -> bool:
        return self.estimator.samples > 0

    @property
    def fit(self) -> Fit:
        bank = self.estimator.bank
        return Fit(bank.resistance, bank.resistance_deviation, bank.offset) if self.has_learned else Fit()

    def predict(self, flow: float, time: float) -> Prediction:
        return self.estimator.predict(flow, time)

    @property
    def is_jumping(self) -> bool:
        return self.gate.jumps.is_frequent

    def expected_loss(self, flow: float, moment: Moment, *, is_seen: bool) -> float:
        by_curve = self.estimator.predict(flow, moment.now)[0]
        if (share := self._share(moment, is_seen=is_seen)) is None:
            return by_curve
        return DrawEffect.loss(share, self.estimator.predict(max(flow - moment.draw, 0.0), moment.now)[0], by_curve)

    def usual_margin(self, flow: float, interval: float) -> float:
        return self.planner.floor_margin(flow, self.estimator.learned_at + self._zone.cycle, interval)

    def flow_range(self, now: float, loss_now: float | None) -> FlowRange | None:
        bank, last = self.estimator.bank, self._last
        if last is None or not self.has_learned or not (resistance := bank.resistance):
            return None
        if loss_now is None and now - last.time > _VOUCHES_FOR:
            return None
        friction = (last.loss if loss_now is None else loss_now) - bank.offset
        doubt = _FLOW_DEVIATIONS * math.sqrt(self._variance + bank.noise(last.flow))
        frictions = (friction - doubt, friction, max(friction, 0.0) + doubt)
        low, middle, high = (math.pow(max(each, 0.0) / resistance, 1 / self._zone.exponent) for each in frictions)
        return FlowRange(low, middle, high, is_of_this_step=loss_now is not None)

    def findings(self, now: float) -> list[Finding]:
        name, found = self._settings.name, []
        if (ratio := self.gate.step_in_resistance(now)) is not None:
            found.append(Finding(Fault.RESISTANCE_STEP, name, amount=ratio))
        if self.gate.dips.is_frequent:
            found.append(Finding(Fault.PRESSURE_DIPS, name, amount=self.gate.lowest_dip))
        return found

    def learn(self, seen: Observation, moment: Moment, flows: FlowTracker, *, is_sound: bool) -> float | None:
        if not is_sound:
            return None
        estimator, had_learned = self.estimator, self.has_learned
        estimator.bank.follow_peak(moment.peak_flow)
        before = self._last
        interval = max(seen.time - before.time, 0.0) if before else math.inf
        if seen.is_newest:
            self._last = seen
            self.planner.correct_forecast(seen)
        if seen.is_forecast:
            return None
        prediction = estimator.predict(seen.flow, seen.time)
        self._variance = prediction[1]
        if not self._is_on_the_curve(seen, prediction[0]):
            self.gate.forget_surprise()
            return None
        earlier = None  # a late sample's steady flow is that of the one before it, and not today's
        if seen.time < moment.now:
            earlier = before.flow if before and interval < SPARSE_INTERVAL else seen.flow
        was_calm = self.gate.is_calm and seen.is_newest
        is_ordinary = self.gate.take(seen, prediction, flows.steady(seen.flow, earlier))
        # Of a sudden change, only the first sample counts against the margin: no margin could have met the rest.
        if is_ordinary or was_calm:
            self.planner.check_margin(seen, prediction, moment, interval)
        return prediction[0] if had_learned else None

    def plan(self, moment: Moment, interval: float, room: float, *, is_seen: bool) -> Plan | None:
        flow, now = moment.planned_flow, moment.now
        self.estimator.bank.follow_peak(moment.peak_flow)
        if flow is None or not self.has_learned:
            self.planner.interrupt()
            return None
        if moment.is_forecast:
            return self.planner.plan_on_forecast(flow, moment, interval, room)
        share = self._share(moment, is_seen=is_seen)
        if share is None:
            friction, margin = self.planner.plan(flow, now, interval, room)
            return Plan(friction=friction + self.gate.precaution(now), margin=margin)
        rest = max(flow - moment.draw, 0.0)
        friction, margin = self.planner.plan(rest, now, interval, room)
        without, by_curve = (self.estimator.predict(each, now)[0] for each in (rest, flow))
        return Plan(friction=friction + DrawEffect.loss(share, without, by_curve) - without, margin=margin)

    def _share(self, moment: Moment, *, is_seen: bool) -> float | None:
        return self.draws.share(moment.draw, moment.draw_started, is_seen=is_seen) if moment.draw else None

    def _is_on_the_curve(self, seen: Observation, by_curve: float) -> bool:
        """A sample that a draw has taken off the curve sizes that draw, and teaches the estimator nothing."""
        if not seen.is_newest:
            return not seen.draw
        if not seen.draw:
            self.draws.end()
            return True
        if not self.has_learned:
            return True
        without = self.estimator.predict(seen.flow - seen.draw, seen.time)[0]
        return self.draws.take(seen.time, seen.draw, seen.loss, without, by_curve)
