"""A flow meter that counts pulses reads whole multiples of one rate, and at night mostly zero.

`find_pulses` recognises such a meter, for the controller and the network model alike. `PulseAverage` gives its flow.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.stored import State

_FEWEST_CHANGES = 8  # of value, that are needed for a verdict
_MOST_CHANGES = 32  # that are looked at, since a meter at its cut-off also flickers between two values for a while
_MOST_LEVELS = 3  # among the last few values; a meter that climbs through more is merely coarse
_MOST_PULSES = 12  # in a counting period; a finer meter is good enough as it is
_JITTER = 0.02  # of a value, by which an uneven counting period may move it
_LARGEST_JITTER = 0.06  # of a step, so that an ordinary meter's noise cannot fit by chance
_LONGEST_PERIOD = 1000.0  # s over which a PLC may count
_RESOLUTION = 0.05  # of the peak flow, which one pulse more or less may make in the mean
_LONGEST_MEAN = 720.0  # s; beyond it, the lag costs more than the pulses do
_OVERDUE = 6.0  # times the usual wait for a pulse, after which the flow has stopped


class Pulses(NamedTuple):
    step: float  # m³/s that one pulse in a counting period reads as
    period: float  # s over which the PLC counts


def find_pulses(times: ArrayLike, flows: ArrayLike, known: Pulses | None = None) -> Pulses | None:
    """Tells from a run of samples, oldest first, whether their meter counts pulses. None means that it does not.

    Only the last 32 changes of value count, so a long run does no harm, and repeated values may be left out of it.
    `known` is the last verdict on this meter. It stands until most of the recent values contradict it.
    """
    times, flows = np.asarray(times, float), np.asarray(flows, float)
    changes = np.flatnonzero(np.abs(np.diff(flows, prepend=np.inf)) > 2 * _JITTER * np.abs(flows))[-_MOST_CHANGES:]
    if len(changes) < _FEWEST_CHANGES:
        return known
    recent = flows[changes[-_FEWEST_CHANGES:]]
    if known is not None:
        return known if _are_multiples(recent, known.step).mean() >= 0.5 else None
    step, run = float(np.median(np.abs(np.diff(recent)))), flows[changes[0] :]
    if not (step > 0 and run.max() <= (_MOST_PULSES + 0.5) * step and _are_multiples(run, step).all()):
        return None
    period = float(np.diff(times[changes[changes > 0]]).min())  # the first sample may come late in its period
    levels = len(np.unique(np.round(recent / step)))
    return Pulses(step, period) if 0 < period <= _LONGEST_PERIOD and levels <= _MOST_LEVELS else None


def _are_multiples(flows: NDArray[np.float64], step: float) -> NDArray[np.bool_]:
    counts = flows / step
    allowed = np.clip(_JITTER * counts, _JITTER, _LARGEST_JITTER)
    return (counts >= 0) & (np.abs(counts - np.round(counts)) <= allowed)


class PulseAverage:
    def __init__(self) -> None:
        self.pulses: Pulses | None = None  # None for an ordinary meter
        self._changes: deque[tuple[float, float]] = deque(maxlen=_MOST_CHANGES)  # times and values
        self._volume = 0.0
        self._counted: deque[tuple[float, float]] = deque()  # the times of pulses, and the volume until then
        self._flow: float | None = None

    def state(self) -> State:
        step, period = self.pulses or (None, 0.0)
        return {"step": step, "period": period}

    def restore(self, state: State) -> None:
        self.pulses = state["step"] and Pulses(state["step"], state["period"])

    def interrupt(self) -> None:
        self._counted.clear()
        self._flow = None

    def take(self, now: float, interval: float, reading: float, peak: float) -> float | None:
        """Returns the flow. An ordinary meter's is its reading; a pulse meter's is None until two pulses are timed."""
        if not self._changes or abs(reading - self._changes[-1][1]) > 2 * _JITTER * abs(reading):
            self._changes.append((now, reading))
            times, flows = zip(*self._changes, strict=True)
            self.pulses = find_pulses(times, flows, self.pulses)
        if self.pulses is None:
            self.interrupt()
            return reading
        (step, period), counted = self.pulses, self._counted
        if reading > step / 2:
            self._volume += reading * interval
            counted.append((now, self._volume))
            # The mean runs from pulse to pulse, so that no part of one is left over at either end.
            span = min(step * period / (_RESOLUTION * max(peak, self._flow or 0.0, 1e-9)), _LONGEST_MEAN)
            while len(counted) > 2 and now - counted[1][0] >= span:
                counted.popleft()
            started, before = counted[0]
            if now - started > period:
                self._flow = (self._volume - before) / (now - started)
            elif len(counted) > 1 and span <= period:
                self._flow = reading
        elif self._flow and counted and now - counted[-1][0] > _OVERDUE * period * max(step / self._flow, 1.0):
            self._flow = 0.0
        return self._flow
