"""The estimator of one end point's head loss: the filter bank, and a scalar filter that spares it most samples."""

import math

from controllers.filter_bank import FAST, FilterBank
from controllers.flow import Witness
from controllers.memory import Remembers
from controllers.supply import SLOW_CYCLE

Prediction = tuple[float, float]  # the loss, and the variance of the true loss about it

_BANK_EVERY = 6  # samples, where they come so often that neighbours tell it little more than one does
_EAGER_SAMPLES = 30  # that all go to the bank, at the start and after a change


class Estimator(Remembers):
    """The samples that the bank does not get still move the fast residual, which is all that they say much about."""

    remembered = ("bank", "samples", "learned_at")

    def __init__(self, exponent: float) -> None:
        self.bank = FilterBank(exponent)
        self.samples, self.learned_at = 0, 0.0
        self._eager_until = _EAGER_SAMPLES
        self._residual = self._explained = 0.0  # beyond the bank's, and the variance which that takes away

    def predict(self, flow: float, time: float) -> Prediction:
        loss, variance, reach = self.bank.predict(flow, time)
        if not self._explained:
            return loss, variance
        kept = reach * math.exp(-abs(time - self.learned_at) / FAST)
        left = variance - self._explained * kept * kept
        return loss + self._residual * kept, left if left > variance / 50 else variance / 50

    def reopen(self, flow: float, surprise: float) -> None:
        """The network has changed by about `surprise` metres at this flow, so the next sample is to be believed."""
        self.bank.reopen(flow, surprise)
        self._eager_until = self.samples + _EAGER_SAMPLES

    def learn(self, time: float, flow: float, loss: float, prediction: Prediction, witness: Witness) -> None:
        """`prediction` is its own for this sample."""
        bank, elapsed = self.bank, time - self.learned_at
        self.samples, self.learned_at = self.samples + 1, time if elapsed > 0 else self.learned_at
        is_eager = self.samples <= self._eager_until
        if is_eager or not 0 <= elapsed < SLOW_CYCLE:
            bank.learn(time, flow, loss, witness._replace(flow=flow) if is_eager else witness)
            self._residual = self._explained = 0.0
            return
        expected, variance = prediction
        gain = variance / (variance + bank.noise(flow))
        if self.samples % _BANK_EVERY:
            reach, kept = bank.reach(flow), math.exp(-elapsed / FAST)
            self._residual = self._residual * kept + gain * (loss - expected) / reach
            self._explained = self._explained * kept * kept + gain * variance / reach**2
            return
        bank.learn(time, flow, loss, witness)
        own, own_variance, reach = bank.predict(flow, time)
        self._residual = (expected + gain * (loss - expected) - own) / reach
        self._explained = max(own_variance - (1 - gain) * variance, 1e-12) / reach**2
