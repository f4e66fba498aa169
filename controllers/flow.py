"""The zone's flow: smoothed for control, with its peak, its noise and its sudden steps."""

import math
from typing import NamedTuple

from controllers.memory import Remembers
from controllers.settings import DAY, HOUR, WEEK

# s at a one-minute cycle. For other cycles it scales with the square root, as the best filter of noisy samples does.
_SMOOTHING = 56.0
_PEAK_MEMORY = 2 * WEEK
_NOISE_SAMPLES = 100
_QUIET_FLOW = 0.2  # of the peak; noise is taken as proportional to the flow plus this
_JUMP_DEVIATIONS, _LEAST_JUMP = 6.0, 0.08  # the latter of the peak
_LEAST_STEP, _FIRST_DAY_STEP = 0.2, 0.6  # of the peak, to be reported
_USUAL_STEP_ALLOWANCE = 1.5
_STEP_REPORTED_FOR = HOUR


class Witness(NamedTuple):
    """A flow close to a sample's own, but without that sample's noise; and the size of the noise."""

    flow: float
    noise: float


class FlowTracker(Remembers):
    remembered = ("peak", "mean", "_jitter", "_samples", "_watched", "_usual_step")

    def __init__(self) -> None:
        self.level: float | None = None
        self.peak = self.mean = 0.0  # the mean is over the last day or so
        self._last = 0.0
        self._earlier: float | None = None  # the level before the last sample
        self._jitter, self._samples = 0.02, 0  # the mean change between samples, relative
        self._watched = 0.0  # s
        self._usual_step = 0.0  # the largest that has lately come, as when a booster starts
        self._step, self._step_ends = 0.0, -math.inf

    @property
    def noise(self) -> float:
        """About one standard deviation of a sample."""
        return self._jitter * (self._last + _QUIET_FLOW * self.peak)

    def witness(self, flow: float) -> Witness:
        """For the flow of this step, or of an earlier one."""
        is_near = self._earlier is not None and abs(self._earlier - flow) <= _JUMP_DEVIATIONS * self.noise
        return Witness((self._earlier or 0.0) if is_near else flow, self.noise)

    def is_jump(self, flow: float) -> bool:
        least = max(_JUMP_DEVIATIONS * self.noise, _LEAST_JUMP * self.peak)
        return self.level is not None and abs(flow - self._last) > least

    def step(self, now: float) -> float | None:
        """The size of a recent step that is unusual for this zone."""
        return self._step if now < self._step_ends else None

    def interrupt(self) -> None:
        self.level = None

    def take(self, now: float, interval: float, flow: float) -> None:
        is_jump, self._earlier = self.is_jump(flow), self.level
        if self.level is not None:
            self._note_change(flow)
        if is_jump:
            self._note_step(now, flow - self._last)
        if self.level is None or is_jump:
            self.level = flow
        else:
            self.level += -math.expm1(-math.sqrt(60 * interval) / _SMOOTHING) * (flow - self.level)
        self._last, self._watched = flow, self._watched + interval
        self.peak = max(self.level, self.peak * math.exp(-interval / _PEAK_MEMORY))
        self.mean += (flow - self.mean) * (min(interval / min(self._watched, DAY), 1.0) if self._watched else 1.0)
        self._usual_step *= math.exp(-interval / WEEK)

    def _note_change(self, flow: float) -> None:
        if size := max(flow, self._last) + _QUIET_FLOW * self.peak:
            self._samples += 1
            change = min(abs(flow - self._last) / size, 4 * self._jitter + 0.002)
            self._jitter += (change - self._jitter) / min(self._samples + 1, _NOISE_SAMPLES)

    def _note_step(self, now: float, size: float) -> None:
        share = _LEAST_STEP if self._watched > DAY else _FIRST_DAY_STEP
        least = max(share * self.peak, _USUAL_STEP_ALLOWANCE * self._usual_step)
        if now < self._step_ends and size * self._step < 0 and abs(size) > abs(self._step) / 2:
            self._step_ends = now  # it has gone back
        elif abs(size) > least and self._watched > HOUR:
            self._step, self._step_ends = size, now + _STEP_REPORTED_FOR
        self._usual_step = max(self._usual_step, min(abs(size), least) if self._watched > DAY else abs(size))
