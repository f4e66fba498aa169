"""The head loss to plan for, and the margin on it, from an estimator's prediction."""

import math
from typing import NamedTuple

from controllers.estimation.estimator import Estimator, Prediction
from controllers.moment import Moment, Observation
from controllers.planning.margin import Margin
from controllers.settings import HOUR, SPARSE_INTERVAL, EndPointSettings, ZoneSettings

# The setpoint has some play, since smaller moves would only wear the valve. It is the sum of these four.
_PLAY = 0.5  # of the loss's jitter from cycle to cycle
_LOGGER_PLAY = 0.08  # of the loss's deviation, between a logger's reports
_BLIND_PLAY = 0.4  # of the loss's deviation, while samples are overdue
_MARGIN_PLAY = 0.018  # of the margin
_MOST_PLAY = 0.5  # m
_OVERDUE = 3.0  # times the interval between samples
_USUAL_AGE = 0.5  # of the time between samples, which is their mean age
_NOISE_PASSED_ON = 0.25  # of a sample's variance reaches the setpoint
_JITTER_SAMPLES = 200
_DOUBT_ALLOWED = 2.0  # m of deviation in the loss, beyond which even a plain target gets a margin
_FORECAST_ERRORS = 3.0  # mean errors of the forecast, that its margin covers
_LEAST_FORECAST_ERROR = 0.1  # of the flow
_CORRECTION_LASTS = HOUR  # for which an end pressure's correction of the forecast holds
_CORRECTION_SMOOTHING = 90.0  # s


class Plan(NamedTuple):
    friction: float
    margin: float


def _within(room: float, friction: float, margin: float) -> Plan:
    """Mere ignorance is no reason to go far past the pressure that is known to be enough."""
    return Plan(friction, min(margin, max(room - friction, _DOUBT_ALLOWED)))


class FrictionPlanner:
    def __init__(self, settings: EndPointSettings, zone: ZoneSettings, estimator: Estimator) -> None:
        self.margin = Margin(settings.confidence or 0.5)
        self.jitter = 0.0  # the mean square of the expected loss's change in a cycle, over the noise's variance
        self._settings, self._zone, self._estimator = settings, zone, estimator
        self._planned: float | None = None
        self._expected = 0.0
        self._last_margin = 0.0
        self._correction = 0.0  # m, of the loss at the forecast flow
        self._corrected_at = -math.inf

    def interrupt(self) -> None:
        self._planned = None

    def plan(self, flow: float, now: float, interval: float, room: float) -> Plan:
        """`interval` is the time between samples, and `room` the loss that the fallback can make up."""
        estimator, ahead = self._estimator, now + self._zone.cycle
        expected, variance = estimator.predict(flow, ahead)
        margin = self.floor_margin(flow, ahead, interval)
        planned = expected
        if self._planned is not None:
            play = self._play(now, interval, flow, expected, variance) + _MARGIN_PLAY * margin
            play = min(play, _MOST_PLAY)
            unmoved = self._planned + self._last_margin - margin
            planned = min(max(unmoved, expected - play), expected + play)
        self._planned, self._expected, self._last_margin = planned, expected, margin
        margin = max(margin, math.sqrt(variance) - _DOUBT_ALLOWED)
        return _within(room, planned, margin)

    def plan_on_forecast(self, flow: float, moment: Moment, interval: float, room: float) -> Plan:
        """An end pressure corrects the forecast's loss. The margin for its error grows as that sample ages."""
        estimator, now = self._estimator, moment.now
        self.interrupt()
        kept = math.exp(min(self._corrected_at - now, 0.0) / _CORRECTION_LASTS)
        high = flow + max(_FORECAST_ERRORS * moment.forecast_error, _LEAST_FORECAST_ERROR * flow)
        unsure = (estimator.bank.friction(high) - estimator.bank.friction(flow)) * math.sqrt(1 - 0.9 * kept * kept)
        friction = estimator.predict(flow, now)[0] + kept * self._correction
        return _within(room, friction, unsure + self.floor_margin(flow, now, interval))

    def correct_forecast(self, seen: Observation) -> None:
        """A sample with a measured flow leaves nothing to correct."""
        gain = -math.expm1(-abs(seen.time - self._corrected_at) / _CORRECTION_SMOOTHING)
        self._corrected_at = seen.time
        if seen.is_forecast:
            error = seen.loss - self._estimator.predict(seen.flow, seen.time)[0]
            self._correction += gain * (error - self._correction)
        else:
            self._correction = 0.0

    def check_margin(self, seen: Observation, prediction: Prediction, moment: Moment, interval: float) -> None:
        if self._settings.confidence is None or self._planned is None:
            return
        variance = self._error_variance(seen.flow, prediction)
        if seen.time == moment.now:
            self.margin.check(seen.loss + moment.valve_lag - self._planned, variance, min(interval, HOUR))
        elif (shortfall := seen.loss - prediction[0]) ** 2 > variance:
            # A late sample misses the error of tracking, so it only widens the margin.
            self.margin.check(shortfall, variance, min(interval, HOUR))

    def floor_margin(self, flow: float, time: float, interval: float) -> float:
        """The margin does not fall all the way at each of a logger's reports, since that would wear the valve."""
        if self._settings.confidence is None:
            return 0.0
        time = max(time, self._estimator.learned_at + _USUAL_AGE * interval)
        return self.margin.metres(self._error_variance(flow, self._estimator.predict(flow, time)))

    def _play(self, now: float, interval: float, flow: float, expected: float, variance: float) -> float:
        noise = self._estimator.bank.noise(flow)
        change = min((expected - self._expected) ** 2 / noise, 9 * self.jitter + 0.1)
        self.jitter += (change - self.jitter) / _JITTER_SAMPLES
        play = _PLAY * math.sqrt(self.jitter * noise)
        if now - self._estimator.learned_at > _OVERDUE * max(interval, SPARSE_INTERVAL):
            return play + _BLIND_PLAY * math.sqrt(variance)
        if interval > SPARSE_INTERVAL:
            return play + _LOGGER_PLAY * math.sqrt(variance)
        return play

    def _error_variance(self, flow: float, prediction: Prediction) -> float:
        """It is the estimate's variance, and what comes of setting the pressure a cycle ahead of the flow."""
        return prediction[1] + (_NOISE_PASSED_ON + self.jitter) * self._estimator.bank.noise(flow)
