"""What one end point needs of the outlet, by the adaptive law or by the published one."""

import math

from controllers.end_sensor import EndSensor, Observation
from controllers.estimator import Estimator, Prediction
from controllers.margin import Margin
from controllers.memory import Remembers
from controllers.published import PublishedLaw
from controllers.screening import Screen
from controllers.settings import HOUR, EndPointSettings, ZoneSettings
from controllers.signals import EndPointState, Fault, Finding, Trouble
from controllers.supply import SLOW_CYCLE, Moment, Supply

# The setpoint has some play, since smaller moves would only wear the valve. It is the sum of these shares of the
# loss's jitter from cycle to cycle, of its deviation between a logger's reports or while they are overdue, and of
# the margin.
_PLAY, _LOGGER_PLAY, _BLIND_PLAY, _MARGIN_PLAY = 0.5, 0.08, 0.4, 0.018
_USUAL_AGE = 0.5  # of the time between samples
_MOST_PLAY = 0.5  # m
_NOISE_PASSED_ON = 0.25  # of its variance, to the setpoint
_JITTER_SAMPLES = 200
_DOUBT_ALLOWED = 2.0  # m of deviation in the loss, beyond which even a plain target gets a margin
_RECENT = 1800.0  # s for which an end pressure can vouch for the flow
_FORECAST_ERRORS, _LEAST_FORECAST_ERROR = 3.0, 0.1  # the latter of the flow
_CORRECTION_LASTS, _CORRECTION_SMOOTHING = HOUR, 90.0  # s
_CLEAR_VERDICT = 4.0  # deviations between the losses at two flows


class EndPoint(Remembers):
    """The part that both laws share."""

    def __init__(self, settings: EndPointSettings, zone: ZoneSettings, *, takes_repeats: bool) -> None:
        self.settings, self._zone = settings, zone
        self.sensor = EndSensor(zone.cycle, takes_repeats=takes_repeats)
        self.trouble: Trouble | None = None

    @property
    def has_learned(self) -> bool:
        raise NotImplementedError

    def step(self, moment: Moment, supply: Supply, target: float) -> EndPointState:
        raise NotImplementedError

    def outlook(self, flow: float, time: float) -> float:
        """The loss and margin to expect at a flow."""
        raise NotImplementedError

    def implied_flow(self, now: float) -> float | None:
        """The flow that a recent end pressure points to."""
        return None

    def favours(self, flow: float, other: float, outlet: float, now: float) -> bool | None:
        """Whether a sample of this very step fits `flow` better than `other`. None if it cannot tell."""
        return None

    def findings(self, now: float) -> list[Finding]:
        name = self.settings.name
        if self.trouble and not self.settings.is_modelled:  # the model has its own alarms
            return [Finding(Fault.END_SENSOR, name, self.trouble)]
        return [] if self.has_learned else [Finding(Fault.NOTHING_LEARNED, name)]

    def _state(self, moment: Moment, target: float, loss: float | None) -> EndPointState:
        sensor, settings = self.sensor, self.settings
        predicted = None if loss is None or moment.outlet is None else moment.outlet - settings.rise - loss
        age = None if sensor.measured_at is None else moment.now - sensor.measured_at
        pressure = sensor.pressure if self.trouble in (None, Trouble.JUMPING) else None
        return EndPointState(
            settings.name, target, settings.rise, pressure, age, sensor.is_new and pressure is not None, predicted,
            None, settings.allowance, None, None, None,
        )  # fmt: skip


class PublishedEndPoint(EndPoint):
    remembered = ("_law",)

    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        super().__init__(settings, zone, takes_repeats=True)
        self._law = PublishedLaw(zone.exponent)

    @property
    def has_learned(self) -> bool:
        return self._law.samples > 0

    def step(self, moment: Moment, supply: Supply, target: float) -> EndPointState:
        law, flow = self._law, moment.flow
        self.trouble = self.sensor.trouble(moment, supply.tracker.peak)
        state = self._state(moment, target, law.loss(flow) if flow is not None and self.has_learned else None)
        if (seen := self.sensor.observation(moment, supply)) and seen.flow is not None:
            law.learn(seen.flow, seen.drop - self.settings.rise)
        planned = moment.planned_flow if flow is None else law.filtered(flow)
        if self.has_learned:
            state.friction = None if planned is None else law.loss(planned)
            state.resistance, state.resistance_deviation = law.resistance, math.sqrt(law.variance)
        return state

    def outlook(self, flow: float, time: float) -> float:
        return self._law.loss(flow) + self.settings.allowance


class AdaptiveEndPoint(EndPoint):
    remembered = ("_estimator", "_margin", "_jitter", "_transmitter")

    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        super().__init__(settings, zone, takes_repeats=False)
        self._estimator, self._transmitter = Estimator(zone.exponent), self.sensor.transmitter
        self._screen = Screen(self._estimator, self._transmitter)
        self._margin = Margin(settings.confidence or 0.5)
        self._planned: float | None = None
        self._expected = self._last_margin = 0.0
        self._jitter = 0.0  # the mean square of the expected loss's change in a cycle, over the noise's variance
        self._last: Observation | None = None
        self._correction = 0.0  # m, of the loss at the forecast flow

    @property
    def has_learned(self) -> bool:
        return self._estimator.samples > 0

    def step(self, moment: Moment, supply: Supply, target: float) -> EndPointState:
        estimator, now = self._estimator, moment.now
        present = (
            estimator.predict(moment.read_flow, now) if moment.read_flow is not None and estimator.samples else None
        )
        is_rescaled = estimator.bank.follow_peak(supply.tracker.peak)
        if seen := self.sensor.observation(moment, supply):
            self._observe(seen, moment, None if is_rescaled or moment.flow != moment.read_flow else present, supply)
        self.trouble = self.sensor.trouble(moment, supply.tracker.peak)
        if self._screen.is_impossible and self.trouble in (None, Trouble.JUMPING):
            self.trouble = Trouble.IMPOSSIBLE
        state = self._state(moment, target, present and present[0])
        if estimator.samples:
            state.resistance, state.resistance_deviation = (
                estimator.bank.resistance,
                estimator.bank.resistance_deviation,
            )
            state.offset = estimator.bank.offset
        if not estimator.samples or moment.planned_flow is None:
            self._planned = None
        elif moment.is_forecast:
            self._ride_through(state, moment.planned_flow, now, supply)
        else:
            self._plan(state, moment.planned_flow, now)
        return state

    def outlook(self, flow: float, time: float) -> float:
        margin = self._floor_margin(flow, self._estimator.learned_at + self._zone.cycle)  # samples will go on coming
        return self._estimator.predict(flow, time)[0] + margin + self.settings.allowance

    def implied_flow(self, now: float) -> float | None:
        estimator, last = self._estimator, self._last
        if last is None or now - last.time > _RECENT or not estimator.bank.resistance or self.settings.is_modelled:
            return None
        friction = max(last.drop - self.settings.rise - estimator.bank.offset, 0.0)
        if friction < _CLEAR_VERDICT * math.sqrt(estimator.bank.noise(0.0)):
            return None
        return float((friction / estimator.bank.resistance) ** (1 / self._zone.exponent))

    def favours(self, flow: float, other: float, outlet: float, now: float) -> bool | None:
        sensor, estimator = self.sensor, self._estimator
        if not sensor.is_new or sensor.measured_at != now or sensor.pressure is None or not estimator.samples:
            return None
        (one, first), (two, second) = estimator.predict(flow, now), estimator.predict(other, now)
        if abs(one - two) < _CLEAR_VERDICT * math.sqrt(min(first, second) + estimator.bank.noise(min(flow, other))):
            return None
        loss = outlet - sensor.pressure - self.settings.rise
        return abs(loss - one) < abs(loss - two)

    def findings(self, now: float) -> list[Finding]:
        found = super().findings(now)
        if (ratio := self._screen.step_in_resistance(now)) is not None and not self.settings.is_modelled:
            found.append(Finding(Fault.RESISTANCE_STEP, self.settings.name, amount=ratio))
        return found

    def _observe(self, seen: Observation, moment: Moment, present: Prediction | None, supply: Supply) -> None:
        estimator, loss = self._estimator, seen.drop - self.settings.rise
        self._last, interval = seen, max(seen.time - self._last.time, 0.0) if self._last else math.inf
        if seen.flow is None:
            if moment.planned_flow is not None:
                error = loss - estimator.predict(moment.planned_flow, seen.time)[0]
                self._correction += -math.expm1(-interval / _CORRECTION_SMOOTHING) * (error - self._correction)
            return
        is_on_time, self._correction = seen.time == moment.now, 0.0
        prediction = present if present and is_on_time else estimator.predict(seen.flow, seen.time)
        was_calm, witness = self._screen.is_calm, supply.tracker.witness(seen.flow)
        is_ordinary = self._screen.take(seen.time, seen.flow, loss, prediction, witness)
        # Of a sudden change, only the first sample counts against the margin: no margin could have met the rest.
        if (is_ordinary or was_calm) and self.settings.confidence is not None and self._planned is not None:
            variance = self._error_variance(seen.flow, prediction)
            shortfall = loss + moment.valve_lag - self._planned if is_on_time else loss - prediction[0]
            if is_on_time or shortfall**2 > variance:  # a late sample misses the error of tracking, so it only widens
                self._margin.check(shortfall, variance, min(interval, HOUR))

    def _error_variance(self, flow: float, prediction: Prediction) -> float:
        """The estimate's, and what comes of setting the pressure a cycle ahead of the flow.

        At hours when the loss is high for its flow, the water goes to fewer places, and varies more.
        """
        bank = self._estimator.bank
        strain = (prediction[0] - bank.offset + 1) / (bank.friction(flow) + 1)
        tracking = (_NOISE_PASSED_ON + self._jitter) * bank.noise(flow)
        return (prediction[1] + tracking) * min(max(strain, 0.7), 1.4) ** 2

    def _floor_margin(self, flow: float, time: float) -> float:
        """It does not fall all the way at each of a logger's reports, since that would wear the valve."""
        if self.settings.confidence is None:
            return 0.0
        time = max(time, self._estimator.learned_at + _USUAL_AGE * self._transmitter.interval)
        return self._margin.metres(self._error_variance(flow, self._estimator.predict(flow, time)))

    def _plan(self, state: EndPointState, flow: float, now: float) -> None:
        estimator, ahead = self._estimator, now + self._zone.cycle
        (expected, variance), noise = estimator.predict(flow, ahead), estimator.bank.noise(flow)
        planned, margin = expected, self._floor_margin(flow, ahead)
        if self._planned is not None:
            change = min((expected - self._expected) ** 2 / noise, 9 * self._jitter + 0.1)
            self._jitter += (change - self._jitter) / _JITTER_SAMPLES
            play = _PLAY * math.sqrt(self._jitter * noise)
            if now - estimator.learned_at > 3 * max(self._transmitter.interval, SLOW_CYCLE):
                play += _BLIND_PLAY * math.sqrt(variance)
            elif self._transmitter.interval > SLOW_CYCLE:
                play += _LOGGER_PLAY * math.sqrt(variance)
            play = min(play + _MARGIN_PLAY * margin, _MOST_PLAY)
            planned = min(max(self._planned + self._last_margin - margin, expected - play), expected + play)
        self._planned, self._expected, self._last_margin = planned, expected, margin
        state.friction = planned + self._screen.precaution(now)
        if (doubt := math.sqrt(variance) - _DOUBT_ALLOWED) > 0:
            # Mere ignorance is no reason to go past the pressure that is known to be enough.
            room = self._zone.fallback - state.target - state.rise - state.friction
            margin = min(max(margin, doubt), max(room, _DOUBT_ALLOWED))
        state.margin += margin

    def _ride_through(self, state: EndPointState, flow: float, now: float, supply: Supply) -> None:
        """On the forecast, corrected by any end pressure, with a margin for its error that grows as that ages."""
        estimator, self._planned = self._estimator, None
        kept = math.exp((self._last.time - now) / _CORRECTION_LASTS) if self._last else 0.0
        high = flow + max(_FORECAST_ERRORS * supply.forecast.error, _LEAST_FORECAST_ERROR * flow)
        state.friction = estimator.predict(flow, now)[0] + kept * self._correction
        unsure = (estimator.bank.friction(high) - estimator.bank.friction(flow)) * math.sqrt(1 - 0.9 * kept * kept)
        state.margin += unsure + self._floor_margin(flow, now)
