"""Flow meters that count pulses, whose single samples are mostly zeros and spikes. The model takes their means."""

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from service.store.series import Sample
from service.worker.inputs.history import History

WINDOW = 900.0  # s of samples in a mean; at 1 m³ a pulse, it is then within about 1 L/s
_FEWEST_SAMPLES = 10
_ROUGH = 0.1  # the noise of a sample over the mean flow, beyond which it matters
_MOST_LEVELS = 4  # that the samples take; a flow that really is that rough takes every value
_SAME_LEVEL = 0.05  # of the largest sample, since the polls are not quite evenly spaced
_REMEMBERED = 1.0 * DAY  # s, since a window with one spike at its end looks like a step


class PulsedFlows:
    def __init__(self) -> None:
        self._rough_at: dict[str, float] = {}  # by tag: when its samples last were

    def sample(self, history: History, tag: str, time: float) -> Sample | None:
        """A mean is stamped with the middle of its samples, so that it counts as that old."""
        last = history.sample(tag, time)
        if last is None or history.config.cycle * _FEWEST_SAMPLES > WINDOW:
            return last
        times, flows = history.series(tag, last.time - WINDOW, last.time)
        if len(flows) < _FEWEST_SAMPLES:
            return last
        if _noise(flows) > _ROUGH * np.abs(flows).mean() and _levels(flows) <= _MOST_LEVELS:
            self._rough_at[tag] = max(self._rough_at.get(tag, time), time)
        if abs(time - self._rough_at.get(tag, -np.inf)) > _REMEMBERED:
            return last
        return Sample(float(times.mean()), float(flows.mean()))


def _noise(flows: Floats) -> float:
    """From how much of each change the next sample takes back, which a step or a trend does not."""
    changes = np.diff(flows)
    return float(np.sqrt(max(-(changes[1:] * changes[:-1]).mean(), 0.0)))


def _levels(flows: Floats) -> int:
    return len(np.unique(np.round(flows / (_SAME_LEVEL * np.abs(flows).max()))))
