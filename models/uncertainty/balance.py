"""Each district's demand from the flow meters.

A meter on a district's border fixes its demand outright. One inside a loop, or beside a tank that takes up most of a
change, depends on friction as well. So the meters are weighed by generalised least squares, with friction in doubt.
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.observation.corrected_project import Linearisation
from models.uncertainty.static_errors import StaticErrors

FACTOR_RANGE = (0.01, 20.0)  # on the file's demand; beyond it a meter or the file is wrong
_WIDE_DEVIATION = 0.5  # of the larger of a district's present and mean demand, so that a good meter decides
_USUAL_DEVIATION = 0.1  # of its demand, where the meters say less than this, so that their noise is not passed on
_MOST_BELOW_MEAN = 10.0  # times, that the present demand is reckoned to be
_LOSS_DEVIATION = 0.2  # of each link's head loss


@dataclass(frozen=True)
class Balance:
    """For one moment, or with a first axis for several."""

    by_factor: Floats  # by sensor and district: the reading's slope against the factor on demand
    gain: Floats  # by district and sensor: the factor's change for each unit of residual
    metered_root: Floats  # by district: a root of the covariance of the factors that the meters have removed

    @classmethod
    def of(cls, errors: StaticErrors, linear: Linearisation, is_meter: Mask, variances: Floats) -> "Balance":
        """`is_meter` and `variances` are by sensor."""
        found, demand = linear.sensitivity, linear.state.scalable_demand
        by_factor = (errors.in_district @ (found.by_demand * demand[:, None])).T
        present, mean = errors.in_district @ np.abs(demand), errors.district_means
        scales = np.clip(mean / np.maximum(present, 1e-12), 1.0, _MOST_BELOW_MEAN)
        meters = np.flatnonzero(is_meter)
        by_loss = _LOSS_DEVIATION * found.by_push[:, meters] * linear.loss_push[:, None]
        noise = by_loss.T @ by_loss + np.diag(variances[meters])
        balance = cls._under(_WIDE_DEVIATION * scales, by_factor, meters, noise)
        is_weak = _WIDE_DEVIATION**2 * (1 - balance.share_decided) > _USUAL_DEVIATION**2
        if (is_weak & (present > 0)).any():
            return cls._under(np.where(is_weak, _USUAL_DEVIATION, _WIDE_DEVIATION * scales), by_factor, meters, noise)
        return balance

    @classmethod
    def _under(cls, deviations: Floats, by_factor: Floats, meters: Indexes, noise: Floats) -> "Balance":
        scaled = by_factor[meters] * deviations
        whitening = np.linalg.inv(np.linalg.cholesky(scaled @ scaled.T + noise))
        gain, metered_root = np.zeros((2, *by_factor.T.shape))
        metered_root[:, meters] = deviations[:, None] * (whitening @ scaled).T
        gain[:, meters] = metered_root[:, meters] @ whitening
        return cls(by_factor=by_factor, gain=gain, metered_root=metered_root)

    @property
    def share_decided(self) -> Floats:
        """By district: how much of a change in its demand the meters pass on."""
        return np.asarray(np.einsum("...ds,...sd->...d", self.gain, self.by_factor), float)

    @property
    def is_metered(self) -> Mask:
        """By district: whether the meters decide most of its demand."""
        return self.share_decided > 0.5

    def balanced(self, residuals: Floats, factors: Floats, expected: Floats | float) -> tuple[Floats, Floats]:
        """From the residuals at `factors`: the factors that the meters give, and the residuals at those."""
        at_expected = residuals + np.matvec(self.by_factor, factors - expected)
        found = np.clip(expected + np.matvec(self.gain, np.nan_to_num(at_expected)), *FACTOR_RANGE)
        return found, residuals + np.matvec(self.by_factor, factors - found)
