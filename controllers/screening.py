"""Stands between an end point's samples and its estimator: tells a spike from a change in the network."""

import math

from controllers.estimator import Estimator, Prediction
from controllers.flow import Witness
from controllers.settings import HOUR
from controllers.supply import SLOW_CYCLE
from controllers.transmitter import Transmitter

_DEVIATIONS, _LEAST_SURPRISE = 4.5, 0.15  # the latter in m
_CONFIRMED_AFTER = 1.0  # s, and a second sample
_UPHILL, _FIRST_UPHILL = 3.0, 10.0  # m by which the end's head may exceed the outlet's; at first the survey is in doubt
_PROBE = 0.5  # m
_DOUBT_LASTS = 3 * HOUR
_SETTLED_AFTER, _REPORTED_FOR = 180.0, HOUR
_NOTABLE_RATIO, _NOTABLE_LOSS = 1.25, 1.5  # the latter in m
_SAMPLES_TO_KNOW_IT = 30


class Screen:
    def __init__(self, estimator: Estimator, transmitter: Transmitter) -> None:
        self._estimator, self._transmitter = estimator, transmitter
        self.is_impossible = False
        self._surprise, self._surprised_at, self._acts_from = 0.0, 0.0, 0.0
        self._before: tuple[float, float] | None = None  # the time of a change, and the resistance until then
        self._ratio, self._reported_until = 1.0, -math.inf

    @property
    def is_calm(self) -> bool:
        return not (self._surprise or self.is_impossible)

    def take(self, time: float, flow: float, loss: float, prediction: Prediction, witness: Witness) -> bool:
        """`prediction` is the estimator's for this sample. Returns whether the sample was an ordinary one."""
        estimator = self._estimator
        noise = estimator.bank.noise(flow)
        allowed = _UPHILL if estimator.samples > _SAMPLES_TO_KNOW_IT else _FIRST_UPHILL
        self.is_impossible = loss < min(estimator.bank.offset, 0.0) - allowed - _DEVIATIONS * math.sqrt(noise)
        if self.is_impossible:
            self._transmitter.count_jump(jumped=False)
            return False
        surprise = loss - prediction[0]
        usual = max(_DEVIATIONS * math.sqrt(prediction[1] + noise), _LEAST_SURPRISE)
        is_ordinary = abs(surprise) <= usual or not estimator.samples
        is_repeated = not is_ordinary and surprise * self._surprise > 0
        self._transmitter.count_jump(jumped=self._surprise != 0 and not is_repeated)
        if is_repeated and time - self._surprised_at < _CONFIRMED_AFTER:
            return False
        if is_repeated:
            if self._before is None and estimator.samples > _SAMPLES_TO_KNOW_IT and estimator.bank.resistance:
                self._before = time, estimator.bank.resistance
            estimator.reopen(flow, surprise)
        elif not is_ordinary:
            self._doubt(time, surprise)
            return False
        self._surprise = 0.0
        estimator.learn(time, flow, loss, prediction, witness)
        self._weigh_change(time, flow)
        return is_ordinary

    def precaution(self, now: float) -> float:
        """Metres to add for a surprise that no second sample has yet confirmed or refuted.

        Low pressure is made up in full. High pressure gets a small step, which a live transmitter will answer.
        """
        if not self._surprise or now < self._acts_from:
            return 0.0
        return max(self._surprise, -_PROBE) * math.exp((self._surprised_at - now) / _DOUBT_LASTS)

    def step_in_resistance(self, now: float) -> float | None:
        """New over old, for a while after a notable change."""
        return self._ratio if now < self._reported_until else None

    def _doubt(self, time: float, surprise: float) -> None:
        is_sparse = time - self._estimator.learned_at > SLOW_CYCLE
        self._surprise, self._surprised_at = surprise, time
        self._acts_from = time if is_sparse and surprise > 0 else time + _CONFIRMED_AFTER
        self._estimator.bank.widen_noise()

    def _weigh_change(self, time: float, flow: float) -> None:
        if self._before is None or time - self._before[0] < _SETTLED_AFTER:
            return
        ratio, self._before = (self._estimator.bank.resistance or 0.0) / self._before[1], None
        friction = self._estimator.bank.friction(flow)
        change = abs(friction - friction / ratio) if ratio > 0 else math.inf
        if not 1 / _NOTABLE_RATIO < ratio < _NOTABLE_RATIO and change > _NOTABLE_LOSS:
            self._ratio, self._reported_until = ratio, time + _REPORTED_FOR
