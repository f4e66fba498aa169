"""The estimator of one end point's head loss: the filter bank, and a scalar filter that spares it most samples."""

import math

from controllers.estimation.filter_bank import FAST, FilterBank
from controllers.estimation.flow_tracker import SteadyFlow
from controllers.moment import Curve
from controllers.settings import SPARSE_INTERVAL
from controllers.stored import State

Prediction = tuple[float, float]  # the loss, and the variance of the true loss about it

_BANK_EVERY = 6  # samples, where they come so often that neighbours tell it little more than one does
_EAGER_SAMPLES = 30  # that all go to the bank, at the start and after a change
_MOST_EXPLAINED = 0.98  # of the bank's variance, that the scalar filter may take away


class Estimator:
    """The samples that the bank does not get still move the fast residual, which is all that they say much about."""

    def __init__(self, exponent: float) -> None:
        self.bank = FilterBank(exponent)
        self.samples = 0
        self.learned_at = 0.0
        self._eager_until = _EAGER_SAMPLES
        self._residual = 0.0  # m that the scalar filter adds to the bank's loss
        self._explained = 0.0  # the variance that the scalar filter takes away

    def state(self) -> State:
        return {"bank": self.bank.state(), "samples": self.samples, "learned_at": self.learned_at}

    def restore(self, state: State) -> None:
        self.bank.restore(state["bank"])
        self.samples = state["samples"]
        self.learned_at = state["learned_at"]

    def start_from(self, time: float, curve: Curve, peak: float, deviation: float) -> None:
        """Gives a new one a curve, whose loss at the peak flow has that deviation. It then counts as settled."""
        self.bank.seed(time, curve, peak, deviation)
        self.samples, self.learned_at = _EAGER_SAMPLES + 1, time

    @property
    def is_settled(self) -> bool:
        return self.samples > _EAGER_SAMPLES

    def predict(self, flow: float, time: float) -> Prediction:
        loss, variance, reach = self.bank.predict(flow, time)
        if not self._explained:
            return loss, variance
        kept = reach * math.exp(-abs(time - self.learned_at) / FAST)
        left = variance - self._explained * kept * kept
        return loss + self._residual * kept, max(left, (1 - _MOST_EXPLAINED) * variance)

    def reopen(self, flow: float, surprise: float) -> None:
        """The network has changed by about `surprise` metres at this flow, so the next sample is to be believed."""
        self.bank.reopen(flow, surprise)
        self._eager_until = self.samples + _EAGER_SAMPLES

    def learn(self, time: float, flow: float, loss: float, prediction: Prediction, steady: SteadyFlow) -> None:
        """`prediction` is its own for this sample."""
        bank, elapsed = self.bank, time - self.learned_at
        self.samples += 1
        self.learned_at = max(time, self.learned_at)
        is_eager = self.samples <= self._eager_until
        if is_eager:
            steady = steady._replace(flow=flow)
        if is_eager or not 0 <= elapsed < SPARSE_INTERVAL:
            bank.learn(time, flow, loss, steady)
            self._residual = self._explained = 0.0
            return
        expected, variance = prediction
        gain = variance / (variance + bank.noise(flow))
        if self.samples % _BANK_EVERY:
            reach, kept = bank.reach(flow), math.exp(-elapsed / FAST)
            self._residual = self._residual * kept + gain * (loss - expected) / reach
            self._explained = self._explained * kept * kept + gain * variance / reach**2
            return
        bank.learn(time, flow, loss, steady)
        own, own_variance, reach = bank.predict(flow, time)
        self._residual = (expected + gain * (loss - expected) - own) / reach
        self._explained = max(own_variance - (1 - gain) * variance, 1e-12) / reach**2
