"""Which flow meters count pulses, so that their single samples are zeros and spikes. The controller's test tells."""

import numpy as np

from controllers.sensors.pulses import Pulses, find_pulses
from models.arrays import Floats

_KEPT_CHANGES = 256  # of value; the test looks at fewer


class PulseMeter:
    """It follows one flow tag from run to run."""

    def __init__(self) -> None:
        self.pulses: Pulses | None = None  # None for an ordinary meter
        self._times = self._flows = np.zeros(0)

    def take(self, times: Floats, flows: Floats) -> None:
        """Takes the samples since the last ones."""
        times, flows = np.append(self._times, times), np.append(self._flows, flows)
        changes = np.flatnonzero(np.diff(flows, prepend=np.nan) != 0)[-_KEPT_CHANGES:]
        self._times, self._flows = times[changes], flows[changes]
        self.pulses = find_pulses(self._times, self._flows, self.pulses)
