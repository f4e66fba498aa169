"""The head loss to an end point: `resistance × flow^a + offset`, plus what the spread of demand adds to it.

It is a bank of Kalman filters. Their states are the resistance, the offset, a slow and a fast residual, and a daily
rhythm, since homes and works draw at different hours. Each member assumes other sizes for the last three and measures
its own noise, and the members are mixed by how well they have been predicting. That is what stands in for tuning.

Inside, flow enters as the load `(flow / scale)^a`, where the scale is the zone's peak flow, so that the first state
is the friction at peak flow in metres.
"""

import math
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from controllers.estimation.flow_tracker import SteadyFlow
from controllers.moment import Curve
from controllers.settings import DAY, HOUR
from controllers.stored import State

Array = NDArray[np.float64]

_HARMONICS = 3  # of the daily rhythm; the stored state has as many, so it cannot change
_SIZE = 4 + 2 * _HARMONICS  # states
FAST = 600.0  # s for which the fast residual persists, as single customers' draws do
_SLOW = 3 * HOUR  # the slow one, as a district's does
_RHYTHM = 40 * DAY  # the daily rhythm, which changes with the seasons
_LIFETIMES = np.array([np.inf, np.inf, _SLOW, FAST, *[_RHYTHM] * 2 * _HARMONICS])
# By member: the variances of the slow and the fast residual over that of the noise, and the rhythm's relative size.
_KINDS = np.array(list(product((0.1, 3.0), (0.1, 1.2, 6.0, 25.0), (0.005, 0.08))))
_MEMBERS = len(_KINDS)
_RESIDUALS = np.pad(_KINDS[:, :2], ((0, 0), (2, 2 * _HARMONICS)))
_RHYTHMS = np.pad(_KINDS[:, 2:] ** 2 / np.repeat(np.arange(1, _HARMONICS + 1), 2) ** 2, ((0, 0), (4, 0)))
_TOTALS = 1 + _RESIDUALS.sum(axis=1)
# A rhythm can mimic a resistance wherever the flow itself keeps to the clock, so it has to earn its weight.
_SIMPLICITY = np.where(_KINDS[:, 2] > 0.01, -2.0, 0.0)
_PER_NOISE = np.column_stack([np.ones(_MEMBERS), _KINDS[:, :2]])
_RESIDUAL_AT_REST = 0.1  # of its size at peak flow
_NOISE_AT_REST = 0.3  # of the variance that the flow meter's noise adds at peak flow

_FIRST_LOSS = 40.0  # m, the deviation of the friction at peak flow before any sample: more than any zone loses
_FIRST_OFFSET = 1.5  # m, the deviation of the offset before any sample: a poor survey
_FIRST_NOISE = 0.25  # m, the deviation of a sample before any is seen: a poor transmitter
_SEEDED_FRICTION = 0.05  # relative, the least deviation of a curve that it is started from
_SEEDED_OFFSET = 0.3  # m, the least deviation of such a curve's offset
_LEAST_NOISE = 0.01**2  # m²
_MOST_NOISE = 10.0**2  # m²
_RESISTANCE_DRIFT = 0.02  # relative, in a day
_OFFSET_DRIFT = 0.05  # m, in a day
_WIDEST_DRIFT = 0.3  # relative; with no news, the resistance's deviation grows no further
_DRIFT_ENDS = (_WIDEST_DRIFT / _RESISTANCE_DRIFT) ** 2 * DAY
_MOST_SURPRISE = 12.0  # squared deviations that one sample can count for
_NOISE_MEMORY = 6 * HOUR
_SLOWEST = 1e-4  # the least learning rate of the noise and the mix, for each sample
_FASTEST = 0.01  # the highest such rate, so that a logger's noise rests on a hundred samples
_RESCALE_AT = 1.1  # times the scale, which the peak flow must pass
_LOW_LOAD = 0.05  # under which a change may as well be the offset's
_LEAST_PEAK = 1e-7  # m³/s


@lru_cache(maxsize=8)
def _ageing(elapsed: float) -> tuple[Array, Array, Array]:
    """What a member is multiplied by, and the variances gained: for each unit of noise, and outright."""
    kept = np.exp(-elapsed / _LIFETIMES)
    return np.append(kept, 1.0)[:, None] * kept, _RESIDUALS * (1 - kept * kept), _RHYTHMS * (1 - kept * kept)


class FilterBank:
    """Times are on the controller's clock. What it reports is the mix of its members."""

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent
        # A member is its covariance with its states as one more row, so that one operation serves both.
        self._bank = np.zeros((_MEMBERS, _SIZE + 1, _SIZE))
        self._noises = np.full(_MEMBERS, _FIRST_NOISE**2)
        self._diagonals()[:] = _RESIDUALS * _FIRST_NOISE**2 + _RHYTHMS
        self._diagonals()[:, :2] = _FIRST_LOSS**2, _FIRST_OFFSET**2
        self._scores = -0.5 * np.log(_TOTALS)  # log-likelihoods; with no evidence, small residuals are likelier
        self._scale = 0.0
        self._anchor = -1.0  # the load that the gain sees
        self.learned_at = 0.0
        self.samples = 0
        self._mix()

    def state(self) -> State:
        return {
            "bank": self._bank.tolist(),
            "noises": self._noises.tolist(),
            "scores": self._scores.tolist(),
            "scale": self._scale,
            "anchor": self._anchor,
            "learned_at": self.learned_at,
            "samples": self.samples,
        }

    def restore(self, state: State) -> None:
        self._bank = np.array(state["bank"], float).reshape(self._bank.shape)
        self._noises = np.array(state["noises"], float).reshape(_MEMBERS)
        self._scores = np.array(state["scores"], float).reshape(_MEMBERS)
        self._scale = state["scale"]
        self._anchor = state["anchor"]
        self.learned_at = state["learned_at"]
        self.samples = state["samples"]
        self._mix()

    def seed(self, time: float, curve: Curve, peak: float, deviation: float) -> None:
        """Starts a new bank from a curve, whose loss at the peak flow has that deviation."""
        self.follow_peak(peak)
        friction = min(curve.resistance * math.pow(self._scale, self.exponent), 10 * _FIRST_LOSS)
        friction_deviation = min(_SEEDED_FRICTION * friction + deviation + _SEEDED_OFFSET, _FIRST_LOSS)
        offset_deviation = min(_SEEDED_OFFSET + deviation, _FIRST_OFFSET)
        self._bank[:, _SIZE, :2] = friction, curve.offset
        self._diagonals()[:, :2] = friction_deviation**2, offset_deviation**2
        self.learned_at = time
        self._mix()

    @property
    def resistance(self) -> float | None:
        """It is in m / (m³/s)^a, and unknown until there has been a flow."""
        return self._peak_loss / self._scale**self.exponent if self._scale else None

    @property
    def resistance_deviation(self) -> float | None:
        return math.sqrt(max(self._mixed.item(0), 0.0)) / self._scale**self.exponent if self._scale else None

    def friction(self, flow: float) -> float:
        """The part of the loss that the resistance accounts for."""
        return self._peak_loss * self._load(flow)

    def predict(self, flow: float, time: float) -> tuple[float, float, float]:
        """The loss, the variance of the true loss about it, and how much of a residual shows at this flow."""
        load = self._load(flow)
        reach = load + _RESIDUAL_AT_REST
        since = abs(time - self.learned_at)
        slow, fast = math.exp(-since / _SLOW), math.exp(-since / FAST)
        row = self._row(load, reach * slow, reach * fast, time)
        shared = self._mixed.dot(row)
        fresh = self._slow_variance * (1 - slow * slow) + self._fast_variance * (1 - fast * fast)
        drift = (_RESISTANCE_DRIFT * self._peak_loss * load) ** 2 * min(since, _DRIFT_ENDS) / DAY
        variance = abs(float(row.dot(shared[:_SIZE]))) + reach * reach * fresh + drift
        return shared.item(_SIZE), variance, reach

    def reach(self, flow: float) -> float:
        return self._load(flow) + _RESIDUAL_AT_REST

    def noise(self, flow: float) -> float:
        """The variance that the three transmitters add to one sample."""
        return self._noise * (_NOISE_AT_REST + self._load(flow) ** 2)

    def follow_peak(self, peak: float) -> bool:
        """Returns whether the scale has changed."""
        if peak < _LEAST_PEAK or self._scale / _RESCALE_AT < peak < self._scale * _RESCALE_AT:
            return False
        ratio = min(max(peak / self._scale, 1e-2), 1e2) ** self.exponent if self._scale else 1.0
        self._scale, self._anchor = peak, self._anchor / ratio
        self._bank[:, 0, :] *= ratio
        self._bank[:, :, 0] *= ratio
        if self._bank[:, 0, 0].max() > _FIRST_LOSS**2:
            # What a trickle seemed to show must not be believed at full flow: no zone loses hundreds of metres.
            self._correct(np.eye(_SIZE)[0], 0.0, np.full(_MEMBERS, _FIRST_LOSS**2))
        self._mix()
        return True

    def reopen(self, flow: float, surprise: float) -> None:
        load = self._anchor = self._load(flow)
        self._bank[:, 0, 0] += min((surprise / max(load, _LOW_LOAD)) ** 2, _FIRST_LOSS**2)
        if load < _LOW_LOAD:
            self._bank[:, 1, 1] += surprise**2 / 4

    def widen_noise(self) -> None:
        """Call it for a sample that was set aside. If many are, it is the noise that has been underrated."""
        self._noises = np.minimum(self._noises * (1 + _MOST_SURPRISE * self._learning_rate(0.0)), _MOST_NOISE)
        self._mix()

    def learn(self, time: float, flow: float, loss: float, steady: SteadyFlow) -> None:
        elapsed = max(time - self.learned_at, 0.0) if self.samples else 0.0
        load = self._load(flow)
        self._age(elapsed)
        # The gain must not see this sample's own flow noise, nor follow noise at all. Either would seem to prove
        # that the loss depends less on the flow than it does, and the offset would swallow the resistance.
        steady_load = self._load(steady.flow)
        load_noise = self._load(flow + 4 * steady.noise) - load
        if abs(steady_load - self._anchor) > load_noise:
            self._anchor = steady_load
        noises = self._noises * (_NOISE_AT_REST + load * load)
        reach = load + _RESIDUAL_AT_REST
        anchor_reach = self._anchor + _RESIDUAL_AT_REST
        row = self._row(self._anchor, anchor_reach, anchor_reach, time)
        beyond_anchor = self._mixed[_SIZE].dot(self._row(load, reach, reach, time) - row)
        variances, errors = self._correct(row, loss - beyond_anchor, noises)

        rate = self._learning_rate(elapsed)
        surprises = np.minimum(errors * errors, _MOST_SURPRISE)
        # While the states are still vague, a small error says nothing about the noise.
        evidence = np.minimum(noises * _TOTALS / variances, 1.0)
        self._noises = np.maximum(self._noises * (1 + rate * evidence * (surprises - 1)), _LEAST_NOISE)
        self._scores = (1 - min(rate, _FASTEST)) * self._scores - 0.5 * (np.log(variances) + surprises)
        if min(self._bank[:, _SIZE, 0].tolist()) < 0:  # friction cannot give pressure back
            states, column = self._bank[:, _SIZE], self._bank[:, 0]
            states -= column * (np.minimum(states[:, 0], 0) / np.maximum(column[:, 0], 1e-12))[:, None]
        self.learned_at = max(time, self.learned_at)
        self.samples += 1
        self._mix()

    def _diagonals(self) -> Array:
        return self._bank.reshape(_MEMBERS, -1)[:, : _SIZE * _SIZE : _SIZE + 1]

    def _load(self, flow: float) -> float:
        """Before any peak is known, and at a flow that no zone can reach, there is no load to learn from."""
        return math.pow(flow / self._scale, self.exponent) if flow < 1e3 * self._scale else 0.0

    def _row(self, load: float, slow: float, fast: float, time: float) -> Array:
        """Returns how much of each state a sample shows."""
        row, size = [load, 1.0, slow, fast], self._peak_loss * load
        for harmonic in range(1, _HARMONICS + 1):
            angle = harmonic * time * (math.tau / DAY)
            row += size * math.cos(angle), size * math.sin(angle)
        return np.array(row)

    def _learning_rate(self, elapsed: float) -> float:
        return max(2 / (self.samples + 8), min(max(elapsed / _NOISE_MEMORY, _SLOWEST), _FASTEST))

    def _age(self, elapsed: float) -> None:
        kept, per_noise, outright = _ageing(round(elapsed, 2))
        self._bank *= kept
        added = per_noise * self._noises[:, None] + outright
        # These two stop growing at a bound, so that nothing winds up while the flow is zero or steady.
        size = self._peak_loss**2 + self._slow_variance / _WIDEST_DRIFT**2
        room = max(_WIDEST_DRIFT**2 * size - self._mixed.item(0), 0.0)
        added[:, 0] = min((_RESISTANCE_DRIFT**2 * size + self._slow_variance) * elapsed / DAY, room)
        added[:, 1] = min(_OFFSET_DRIFT**2 * elapsed / DAY, max(_FIRST_OFFSET**2 - self._mixed.item(_SIZE + 1), 0.0))
        self._diagonals()[:] += added

    def _correct(self, row: Array, measured: float, noises: Array) -> tuple[Array, Array]:
        """The Kalman update of every member. Returns the variances that they expected, and their scaled errors."""
        shared = self._bank.reshape(-1, _SIZE).dot(row).reshape(_MEMBERS, -1)
        covariance, errors = shared[:, :_SIZE], shared[:, _SIZE]
        variances = np.abs(covariance.dot(row)) + noises
        errors -= measured
        shared /= np.sqrt(variances)[:, None]  # so that what is taken off is symmetric to the last bit
        self._bank -= np.einsum("mi,mj->mij", shared, covariance)
        return variances, errors

    def _mix(self) -> None:
        scores = self._scores + _SIMPLICITY
        weights = np.exp(scores - max(scores.tolist()))
        weights /= sum(weights.tolist())
        self._mixed: Array = weights.dot(self._bank.reshape(_MEMBERS, -1)).reshape(_SIZE + 1, _SIZE)
        self._peak_loss: float = max(self._mixed.item(_SIZE * _SIZE), 0.0)
        self.offset: float = self._mixed.item(_SIZE * _SIZE + 1)
        variances: list[float] = (weights * self._noises).dot(_PER_NOISE).tolist()
        self._noise, self._slow_variance, self._fast_variance = variances
