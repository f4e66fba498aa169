"""How late an end pressure is: the lag after which its moves match those of the outlet, less the friction."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from controllers.sensors.history import History
from controllers.settings import HOUR, MINUTE, ZoneSettings
from controllers.stored import State

Array = NDArray[np.float64]

LONGEST_DELAY = 2 * HOUR

_SHORTEST_DELAY = 15.0  # s; a pressure wave takes about as long, and so little upsets nothing
_WINDOW = 60  # samples that are compared
_FEWEST_SAMPLES = 8
_SPACING = 18.0  # s between them at the least, so that a short cycle still spans some minutes
_ROUTINE_EVERY = 40  # samples between fits while the end is quiet, since a fit costs as much as five steps
_LARGE_MOVE = 0.8  # m between samples, which is worth a fit at the next
_LEAST_NOISE = 0.1  # m in a move
_NOISE_ALLOWANCE = 1.5  # times the mean misfit at the best lag
_CLEARLY_BETTER = 7.0  # in log-likelihood, for one lag to replace another
_AS_GOOD = 2.0  # in log-likelihood; of two such lags, which may be a period of oscillation apart, the shorter is right
_CLEAR_MOVE = 0.5  # m
_CLEAR_MOVE_IN_NOISE = 2.0  # deviations of the noise, which a clear move must pass too
_LEAST_CORRELATION = 0.5  # of the moves at the new lag
_LEAST_SIGNIFICANCE = 3.5  # of that correlation, as Student's t


class DelayEstimator:
    def __init__(self, zone: ZoneSettings, configured: float) -> None:
        self.delay = configured
        self.is_measured = False
        self._configured = configured
        self._exponent = zone.exponent
        self._lags = _candidate_lags(zone.cycle, configured)
        self._samples: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
        self._until_fit = _FEWEST_SAMPLES

    def state(self) -> State:
        return {"configured": self._configured, "measured": self.delay if self.is_measured else None}

    def restore(self, state: State) -> None:
        """A delay that has been configured since has the last word."""
        if state["measured"] is not None and state["configured"] == self._configured:
            self.delay = state["measured"]
            self.is_measured = True

    def take(self, time: float, pressure: float, history: History, resistance: float) -> None:
        """`time` is the one that the sample came with, or at."""
        samples = self._samples
        if samples and time - samples[-1][0] < _SPACING:
            return
        if samples and abs(pressure - samples[-1][1]) > _LARGE_MOVE:
            self._until_fit = min(self._until_fit, 3)
        samples.append((time, pressure))
        self._until_fit -= 1
        if self._until_fit <= 0 and len(samples) >= _FEWEST_SAMPLES:
            self._until_fit = _ROUTINE_EVERY if len(samples) == _WINDOW else len(samples) // 2
            self._fit(history, resistance)

    def _fit(self, history: History, resistance: float) -> None:
        times, pressures = np.array(self._samples).T
        if np.count_nonzero(np.abs(np.diff(pressures)) > _CLEAR_MOVE) < 2:  # nothing could come of it
            return
        past, flows, outlets = history.since(times[0] - self._lags[-1])
        if len(past) < _FEWEST_SAMPLES:
            return
        expected = outlets - resistance * flows**self._exponent
        # By lag and sample: the move that the end pressure should have made.
        causes = _without_trend(np.diff(np.interp(times - self._lags[:, None], past, expected)))
        moves = _without_trend(np.diff(pressures))
        squares = (moves - causes) ** 2
        present = int(np.abs(self._lags - self.delay).argmin())
        typical = np.sqrt(squares).mean(axis=1).min()
        noise = max(_NOISE_ALLOWANCE * float(typical), _LEAST_NOISE)
        costs = 2 * np.log1p(squares / (3 * noise**2)).sum(axis=1)  # Student's t, so that one event cannot decide
        best = int(np.argmax(costs <= costs.min() + _AS_GOOD))
        if costs[present] - costs[best] > _CLEARLY_BETTER and _follows(moves, causes[best], noise):
            self.delay = float(self._lags[best])
            self.is_measured = True


def _without_trend(moves: Array) -> Array:
    """A smooth rise fits at any lag if the resistance is a little off, so it is taken out, along the last axis."""
    ramp = np.linspace(-1.0, 1.0, moves.shape[-1])
    slopes = moves.dot(ramp)[..., None] / ramp.dot(ramp)
    rest: Array = moves - moves.mean(axis=-1, keepdims=True) - slopes * ramp
    return rest


def _follows(moves: Array, causes: Array, noise: float) -> bool:
    """A sensor that does not move fits every long lag alike, and noise fits one by chance.

    So it must follow in moves that stand out of the noise, and in more than its largest.
    """
    shared = np.minimum(np.abs(moves), np.abs(causes)) * (moves * causes > 0)
    if np.count_nonzero(shared > max(_CLEAR_MOVE, _CLEAR_MOVE_IN_NOISE * noise)) < 2:
        return False
    others = np.arange(len(moves)) != np.argmax(moves * causes)
    moves, causes = moves[others], causes[others]
    size = float(np.sqrt(moves.dot(moves) * causes.dot(causes)))
    correlation = float(moves.dot(causes)) / size if size > 0 else 0.0
    is_significant = correlation**2 * (len(moves) - 3) > _LEAST_SIGNIFICANCE**2 * (1 - correlation**2)
    return correlation > _LEAST_CORRELATION and is_significant


def _candidate_lags(cycle: float, configured: float) -> Array:
    """The lags are whole cycles, and the longer ones are further apart."""
    step = cycle * np.ceil(_SHORTEST_DELAY / cycle)
    lags = {0.0, configured}
    for spacing, until in ((0.0, 4 * MINUTE), (MINUTE, 30 * MINUTE), (2.5 * MINUTE, HOUR), (5 * MINUTE, LONGEST_DELAY)):
        times = np.arange(0.0, until + 1, max(spacing, step))
        lags.update((np.round(times / step) * step).tolist())
    return np.array(sorted(lags))
