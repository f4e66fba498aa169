"""What a change's size, hour by hour, says of it: a leak runs steadily, and a draw comes and goes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from models.arrays import Floats

_USUAL_SCATTER = 0.25  # of a steady change's size, between hours: its signature is that of a whole night or day
_UNSTEADY_CHANCE = 0.01  # that a steady change is taken for one that comes and goes
_PLAIN = 2.5  # deviations, from which some hours' mean is believed
_BEYOND_DOUBT = 4.0  # likewise, for a change that was picked as the best of many
_PEAK_HOURS = 2
_MOST_OF_IT = 0.5  # of a change's size


class HourlySizes(NamedTuple):
    """The size of one cause in each of some hours, the oldest first."""

    sizes: Floats
    variances: Floats

    def is_steady(self) -> bool:
        if len(self.sizes) < 2:
            return True
        mean, _ = self._mean()
        chi_square = np.sum((self.sizes - mean) ** 2 / (self.variances + (_USUAL_SCATTER * mean) ** 2))
        return bool(chi_square <= chdtri(len(self.sizes) - 1, _UNSTEADY_CHANCE))

    def outlasts_peaks(self, size: float) -> bool:
        """Whether the change is beyond doubt even without its largest hours, which may be a hydrant's."""
        kept = np.argsort(self.sizes / size)[:-_PEAK_HOURS]
        if not kept.size:
            return False
        mean, deviation = HourlySizes(self.sizes[kept], self.variances[kept])._mean()
        return math.copysign(1.0, size) * mean > _BEYOND_DOUBT * deviation

    def shows(self, size: float) -> bool:
        """Whether the hours together plainly have most of a change of this size."""
        if not len(self.sizes):
            return False
        mean, deviation = self._mean()
        return mean / size > _MOST_OF_IT and abs(mean) > _PLAIN * deviation

    def lately_shows(self, size: float) -> bool:
        """The same for the last hour, or the last two, and so on."""
        tails = (HourlySizes(self.sizes[first:], self.variances[first:]) for first in range(len(self.sizes)))
        return any(tail.shows(size) for tail in tails)

    def _mean(self) -> tuple[float, float]:
        """With its deviation."""
        weights = 1 / self.variances
        return float(weights @ self.sizes / weights.sum()), float(weights.sum() ** -0.5)
