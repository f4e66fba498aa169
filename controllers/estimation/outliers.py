"""Stands between an end point's samples and its estimator: tells a spike from a change in the network."""

import math

from controllers.estimation.estimator import Estimator, Prediction
from controllers.estimation.flow_tracker import SteadyFlow
from controllers.moment import Observation
from controllers.sensors.transmitter import Recurrence
from controllers.settings import DAY, HOUR, SPARSE_INTERVAL

_DEVIATIONS = 4.5  # beyond which a sample is a surprise
_LEAST_SURPRISE = 0.15  # m
_CONFIRMED_AFTER = 1.0  # s, and a second sample
_PRECAUTION_LASTS = 3 * HOUR
_SETTLED_AFTER = 180.0  # s, before a change is sized
_REPORTED_FOR = HOUR
_NOTABLE_RATIO = 1.25  # of the new resistance to the old, or the old to the new
_NOTABLE_LOSS = 1.5  # m
_ROUTINE_CHANGES = 3  # in the last two days, after which only a larger one is news
_ROUTINE_ALLOWANCE = 1.3  # times the largest of those, in m
_LEAST_JUMP = 0.2  # of the loss; less is the demand, which scatters more once a main is closed
_DIP_FLOW_NOISES = 1.5  # by which the flow must have risen, for a dip of a cycle or two to be a real draw


class OutlierGate:
    def __init__(self, estimator: Estimator) -> None:
        self.jumps = Recurrence()  # single samples that nothing explains
        self.dips = Recurrence()  # single low samples, with more flow
        self.lowest_dip = math.inf  # m
        self._estimator = estimator
        self._surprise = 0.0  # m of loss, until the next sample
        self._surprising: Observation | None = None
        self._flow_before = 0.0  # of the last sample that was learned from
        self._acts_from = 0.0
        self._before: tuple[float, float] | None = None  # the time of a change, and the resistance until then
        self._changes: list[tuple[float, float]] = []  # the time and the m of recent ones
        self._ratio = 1.0
        self._reported_until = -math.inf

    @property
    def is_calm(self) -> bool:
        return not self._surprise

    def take(self, seen: Observation, prediction: Prediction, steady: SteadyFlow) -> bool:
        """`prediction` is the estimator's for this sample. Returns whether the sample was an ordinary one."""
        estimator = self._estimator
        surprise = seen.loss - prediction[0]
        usual = max(_DEVIATIONS * math.sqrt(prediction[1] + estimator.bank.noise(seen.flow)), _LEAST_SURPRISE)
        is_ordinary = abs(surprise) <= usual or not estimator.samples
        if not seen.is_newest:  # it is too late for it to announce a change
            if is_ordinary:
                estimator.learn(seen.time, seen.flow, seen.loss, prediction, steady)
            return False
        is_repeated = not is_ordinary and surprise * self._surprise > 0
        self._count_single(seen, steady.noise, is_repeated=is_repeated)
        if is_repeated and self._surprising and seen.time - self._surprising.time < _CONFIRMED_AFTER:
            return False
        if is_repeated:
            if self._before is None and estimator.is_settled and estimator.bank.resistance:
                self._before = seen.time, estimator.bank.resistance
            estimator.reopen(seen.flow, surprise)
        elif not is_ordinary:
            self._set_aside(seen, surprise)
            return False
        self.forget_surprise()
        self._flow_before = seen.flow
        estimator.learn(seen.time, seen.flow, seen.loss, prediction, steady)
        self._size_change(seen)
        return is_ordinary

    def forget_surprise(self) -> None:
        self._surprise, self._surprising = 0.0, None

    def precaution(self, now: float) -> float:
        """Returns the m to add for a low sample that no second one has yet confirmed or refuted."""
        if self._surprising is None or now < self._acts_from:
            return 0.0
        return max(self._surprise, 0.0) * math.exp((self._surprising.time - now) / _PRECAUTION_LASTS)

    def step_in_resistance(self, now: float) -> float | None:
        """Returns the new resistance over the old, for a while after a notable change."""
        return self._ratio if now < self._reported_until else None

    def _count_single(self, seen: Observation, flow_noise: float, *, is_repeated: bool) -> None:
        single = None if is_repeated else self._surprising
        is_dip = False
        if single is not None and self._surprise > 0:
            more_flow = single.flow - (self._flow_before + seen.flow) / 2
            is_sparse = seen.time - single.time > SPARSE_INTERVAL  # a whole draw fits between such samples
            is_dip = more_flow > (0.0 if is_sparse else _DIP_FLOW_NOISES * flow_noise)
            if is_dip:
                self.lowest_dip = min(single.pressure, self.lowest_dip if self.dips.is_frequent else math.inf)
        self.dips.count(happened=is_dip)
        is_jump = single is not None and not is_dip and abs(self._surprise) > _LEAST_JUMP * abs(seen.loss)
        self.jumps.count(happened=is_jump)

    def _set_aside(self, seen: Observation, surprise: float) -> None:
        is_sparse = seen.time - self._estimator.learned_at > SPARSE_INTERVAL
        self._surprise, self._surprising = surprise, seen
        self._acts_from = seen.time if is_sparse and surprise > 0 else seen.time + _CONFIRMED_AFTER
        self._estimator.bank.widen_noise()

    def _size_change(self, seen: Observation) -> None:
        if self._before is None or seen.time - self._before[0] < _SETTLED_AFTER:
            return
        bank = self._estimator.bank
        ratio = (bank.resistance or 0.0) / self._before[1]
        change = abs(bank.friction(seen.flow) - self._before[1] * math.pow(seen.flow, bank.exponent))
        self._before = None
        if 1 / _NOTABLE_RATIO < ratio < _NOTABLE_RATIO or change <= _NOTABLE_LOSS:
            return
        earlier = [metres for time, metres in self._changes if seen.time - time < 2 * DAY]
        self._changes = [*self._changes[-4 * _ROUTINE_CHANGES :], (seen.time, change)]
        if len(earlier) < _ROUTINE_CHANGES or change > _ROUTINE_ALLOWANCE * max(earlier):
            self._ratio, self._reported_until = ratio, seen.time + _REPORTED_FOR
