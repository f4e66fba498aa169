"""Each district's usual factor on the file's demand, and how far it swings from run to run."""

import math

import numpy as np

from models.arrays import Floats, Mask
from models.clock import DAY

_FACTOR_MEMORY = 2 * 3600.0  # s over which a district's usual factor follows its meters
_FACTOR_DECAY = 1.0 * DAY  # s over which it goes back to the file's without them
_FIRST_SWING = 0.04  # the deviation of a district's factor from the usual, until it is learned
_LEAST_SWING = 0.01
_GREATEST_SWING = 3.0  # times the present one, that a single run can teach
_SWING_MEMORY = 30  # runs


class UsualDemand:
    def __init__(self, districts: int) -> None:
        self.factors: Floats = np.ones(districts)
        self._swing_variances = np.full(districts, _FIRST_SWING**2)

    @property
    def swings(self) -> Floats:
        return np.asarray(np.sqrt(self._swing_variances), float)

    def fade(self, elapsed: float) -> None:
        self.factors = 1 + (self.factors - 1) * math.exp(-abs(elapsed) / _FACTOR_DECAY)

    def note(self, factors: Floats, is_metered: Mask, elapsed: float) -> None:
        """`factors` are this run's, without any hydrant or burst."""
        greatest = _GREATEST_SWING**2 * self._swing_variances
        squared_swings = np.clip((factors - self.factors) ** 2, _LEAST_SWING**2, greatest)
        self._swing_variances += is_metered * (squared_swings - self._swing_variances) / _SWING_MEMORY
        followed = -math.expm1(-elapsed / _FACTOR_MEMORY) if elapsed > 0 else 1.0
        self.factors = self.factors + followed * (factors - self.factors)
