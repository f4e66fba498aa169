"""Formulas for normal errors that the estimator, the calibration and the leak detector share.

A matrix may be one moment's, or have a first axis for several moments.
"""

from typing import TypeVar

import numpy as np

from models.arrays import Floats, Mask

MEDIAN_SIZE = 0.675  # standard deviations; half of all normal errors are smaller
_OUTLIER = 4.0  # standard deviations, beyond which a reading counts less and less
_MOST_CORRELATION = 0.999

Number = TypeVar("Number", float, Floats)


def diagonal(values: Floats) -> Floats:
    return values[..., None] * np.eye(values.shape[-1])


def only_known(covariance: Floats, is_known: Mask) -> Floats:
    """Makes each unknown reading independent of the others, so that the matrix keeps its size."""
    return np.where(is_known[..., :, None] & is_known[..., None, :], covariance, np.eye(is_known.shape[-1]))


def inverse_of_known(covariance: Floats, is_known: Mask) -> Floats:
    """Inverts the covariance of the known readings. The unknown ones get rows and columns of 0."""
    return np.asarray(np.linalg.inv(only_known(covariance, is_known)) * is_known[..., None], float)


def outlier_variances(inverse: Floats, residuals: Floats) -> Floats:
    """Gives the variance to add to each reading that is far from what the others imply, so that it counts little."""
    precision = np.maximum(np.diagonal(inverse, axis1=-2, axis2=-1), 1e-30)
    return excess_variances(np.matvec(inverse, residuals) / precision, 1 / precision)


def excess_variances(errors: Floats, variances: Floats) -> Floats:
    """Gives what must be added to each variance for its error to be no outlier."""
    return np.asarray(np.maximum((errors / _OUTLIER) ** 2 - variances, 0.0), float)


def log_bayes_factor(score: Floats, precision: Floats, variance: Floats | float) -> Floats:
    """Weighs one more cause, of normal size with that `variance`, against none.

    For residuals r of covariance C and a cause of effect s, `score` is sᵀ C⁻¹ r and `precision` is sᵀ C⁻¹ s.
    """
    return np.asarray((score**2 / (precision + 1 / variance) - np.log1p(variance * precision)) / 2, float)


def mackay_variance(energy: Number, determined: Number, guess: float = 1.0, weight: float = 1.0) -> Number:
    """MacKay's update of a variance: the errors' sum of squares, over the number of them that the readings fix.

    The `guess` counts as `weight` well-determined errors.
    """
    return (energy + weight * guess) / (determined + weight)


def persistence(residuals: Floats, least_noise: float = 0.0) -> float:
    """Gives the number of moments in a row that count as one, since what the model lacks repeats in all of them."""
    total = (residuals**2).sum() + np.count_nonzero(residuals) * least_noise**2
    correlation = np.clip((residuals[1:] * residuals[:-1]).sum() / max(total, 1e-30), 0.0, _MOST_CORRELATION)
    return float(min((1 + correlation) / (1 - correlation), len(residuals)))
