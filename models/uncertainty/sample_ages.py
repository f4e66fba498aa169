"""How little an old sample says of the present: each sensor's value is taken to move as a random walk."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Mask
from models.observation.sensors import Sensors

_FIRST_HEAD_DRIFT = 0.5**2 / 900  # m²/s that a pressure moves by, until that is learned
_FIRST_FLOW_DRIFT = 0.1**2 / 900  # 1/s that a flow moves by, as a share of itself
_MEMORY = 50  # samples


@dataclass(frozen=True)
class Drifts:
    is_head: Mask
    learned: Floats  # by sensor: the variance that a second adds; NaN until it is known

    @classmethod
    def unknown(cls, sensors: Sensors) -> "Drifts":
        return cls(sensors.is_head, np.full(len(sensors), np.nan))

    def variances(self, values: Floats, ages: Floats) -> Floats:
        """Gives the variance that its age in seconds adds to each sensor's value."""
        return np.nan_to_num(self._rates(values) * ages)

    def after(self, values: Floats, changes: Floats, elapsed: Floats) -> "Drifts":
        """Learns from how much each sensor's value has changed, in the seconds since its sample before."""
        has_moved_on = elapsed > 0
        rates, seen = self._rates(values), changes**2 / np.where(has_moved_on, elapsed, 1.0)
        return Drifts(self.is_head, np.where(has_moved_on, rates + (seen - rates) / _MEMORY, self.learned))

    def _rates(self, values: Floats) -> Floats:
        first = np.where(self.is_head, _FIRST_HEAD_DRIFT, _FIRST_FLOW_DRIFT * values**2)
        return np.where(np.isnan(self.learned), first, self.learned)
