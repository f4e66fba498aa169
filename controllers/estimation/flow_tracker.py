"""The zone's flow: smoothed for control, with its peak, its noise and its unusual steps."""

import math
from typing import NamedTuple

from controllers.estimation.draws import QUIET_FLOW
from controllers.settings import DAY, HOUR, WEEK
from controllers.stored import State

# s at a one-minute cycle. For other cycles it scales with the square root, as the best filter of noisy samples does.
_SMOOTHING = 56.0
_PEAK_MEMORY = 2 * WEEK  # so that a quiet week does not lose it
_NOISE_SAMPLES = 100
_SAME_FLOW = 6.0  # times the noise, within which two samples may be of one flow
_LEAST_STEP = 0.2  # of the peak, that a jump must have to be reported
_FIRST_DAY_STEP = 0.6  # of the peak; more is needed while the peak and the zone's habits are not yet known
_USUAL_STEP_ALLOWANCE = 1.5  # times the largest step that is routine
_STEP_REPORTED_FOR = HOUR


class SteadyFlow(NamedTuple):
    """A flow close to a sample's own, but without that sample's noise; and the size of the noise."""

    flow: float
    noise: float


class FlowTracker:
    def __init__(self) -> None:
        self.level: float | None = None
        self.peak = 0.0
        self.mean = 0.0  # over the last day or so
        self.watched = 0.0  # s
        self._last = 0.0
        self._earlier: float | None = None  # the level before the last sample
        self._jitter = 0.02  # the mean change between samples, relative
        self._samples = 0
        self._usual_step = 0.0  # the largest that has lately come, as when a booster starts
        self._step = 0.0
        self._step_ends = -math.inf

    def state(self) -> State:
        return {
            "peak": self.peak,
            "mean": self.mean,
            "jitter": self._jitter,
            "samples": self._samples,
            "watched": self.watched,
            "usual_step": self._usual_step,
        }

    def restore(self, state: State) -> None:
        self.peak = state["peak"]
        self.mean = state["mean"]
        self._jitter = state["jitter"]
        self._samples = state["samples"]
        self.watched = state["watched"]
        self._usual_step = state["usual_step"]

    def steady(self, flow: float, earlier: float | None = None) -> SteadyFlow:
        """`earlier` is a flow from just before `flow`; by default, the level before this step's."""
        noise = self._jitter * (flow + QUIET_FLOW * self.peak)
        earlier = self._earlier if earlier is None else earlier
        if earlier is not None and abs(earlier - flow) <= _SAME_FLOW * noise:
            return SteadyFlow(earlier, noise)
        return SteadyFlow(flow, noise)

    def step(self, now: float) -> float | None:
        """The size of a recent step that is unusual for this zone."""
        return self._step if now < self._step_ends else None

    def interrupt(self) -> None:
        self.level = None

    def take(self, now: float, interval: float, flow: float, *, is_jump: bool, usual_change: float = 0.0) -> None:
        """`usual_change` is how far the flow moves in one cycle at this time of day, as in the morning rise."""
        self._earlier = self.level
        if self.level is not None:
            self._note_change(flow)
        if is_jump:
            self._note_step(now, flow - self._last, usual_change)
        if self.level is None or is_jump:
            self.level = flow
        else:
            self.level += -math.expm1(-math.sqrt(60 * interval) / _SMOOTHING) * (flow - self.level)
        self._last = flow
        self.watched += interval
        self.peak = max(self.level, self.peak * math.exp(-interval / _PEAK_MEMORY))
        weight = min(interval / min(self.watched, DAY), 1.0) if self.watched else 1.0
        self.mean += weight * (flow - self.mean)
        self._usual_step *= math.exp(-interval / WEEK)

    def _note_change(self, flow: float) -> None:
        if size := max(flow, self._last) + QUIET_FLOW * self.peak:
            self._samples += 1
            change = min(abs(flow - self._last) / size, 4 * self._jitter + 0.002)
            self._jitter += (change - self._jitter) / min(self._samples + 1, _NOISE_SAMPLES)

    def _note_step(self, now: float, size: float, usual_change: float) -> None:
        is_first_day = self.watched <= DAY
        share = _FIRST_DAY_STEP if is_first_day else _LEAST_STEP
        least = max(share * self.peak, _USUAL_STEP_ALLOWANCE * self._usual_step)
        unusual = min(abs(size), abs(size - usual_change))
        has_gone_back = now < self._step_ends and size * self._step < 0 and abs(size) > abs(self._step) / 2
        if has_gone_back:
            self._step_ends = now
        elif unusual > least and self.watched > HOUR:
            self._step = size
            self._step_ends = now + _STEP_REPORTED_FOR
        routine = abs(size) if is_first_day else min(abs(size), least)  # one fire must not become routine
        self._usual_step = max(self._usual_step, routine)
