"""Bayes factors for many candidate causes at once, each a signature over the bins with a size that may vary in time."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.special import log_ndtr

from models.arrays import Floats

EFFECT_ERROR = 0.15  # of the solved effect of a closure or a repair
_TINY = 1e-300  # for a leak that has shrunk to nothing, whose basis is zero
_CHUNK = 500  # candidates at a time, to bound the memory


class Match(NamedTuple):
    """For each candidate."""

    log_factor: Floats  # how much likelier the bins are with it than without
    coefficients: Floats  # of the basis


class Products(NamedTuple):
    """Of each candidate's signature in each bin, through the precision."""

    with_residual: Floats  # candidate, bin
    with_itself: Floats  # candidate, bin, bin

    def since(self, first: int) -> "Products":
        return Products(self.with_residual[:, first:], self.with_itself[:, first:, first:])

    def match(self, basis: Floats, *, is_positive: bool = False) -> Match:
        """The sizes by bin are `basis` times standard normal coefficients. With `is_positive`, their mean is over 0."""
        score = self.with_residual @ basis
        information = basis.T @ self.with_itself @ basis + np.eye(basis.shape[1])
        mean_size = basis.mean(axis=0)
        right = np.stack([score, np.broadcast_to(mean_size, score.shape)], axis=2)
        coefficients, spread = np.moveaxis(np.linalg.solve(information, right), 2, 0)
        log_factor = 0.5 * ((score * coefficients).sum(axis=1) - np.linalg.slogdet(information)[1])
        if is_positive:
            log_factor += np.log(2) + log_ndtr(coefficients @ mean_size / np.sqrt(spread @ mean_size + _TINY))
        return Match(log_factor, coefficients)


class Evidence:
    """The residuals of some consecutive bins, given those of all the others."""

    def __init__(self, precision: Floats, residual: Floats, count: int, bins: slice) -> None:
        values = slice(bins.start * count, bins.stop * count)
        self._shape = bins.stop - bins.start, count
        self.weights = precision[values] @ residual
        self.precision = np.ascontiguousarray(precision[values, values])

    def products(self, signatures: Floats) -> Products:
        """`signatures` are by candidate, bin and value."""
        bins, count = self._shape
        with_itself = np.empty((len(signatures), bins, bins))
        for first in range(0, len(signatures), _CHUNK):
            chunk = signatures[first : first + _CHUNK]
            for row in range(bins):
                through = chunk[:, row] @ self.precision[row * count : (row + 1) * count, row * count :]
                products = np.einsum("cbi,cbi->cb", through.reshape(len(chunk), bins - row, count), chunk[:, row:])
                with_itself[first : first + _CHUNK, row, row:] = with_itself[first : first + _CHUNK, row:, row] = (
                    products
                )
        return Products(np.einsum("cbi,bi->cb", signatures, self.weights.reshape(self._shape)), with_itself)

    def of_columns(self, columns: Floats) -> float:
        """The log Bayes factor of one cause that has a standard normal coefficient for each column.

        The columns may cover only the last bins.
        """
        last = slice(len(self.weights) - len(columns), None)
        score = self.weights[last] @ columns
        information = columns.T @ self.precision[last, last] @ columns + np.eye(columns.shape[1])
        return float(0.5 * (score @ np.linalg.solve(information, score) - np.linalg.slogdet(information)[1]))

    def of_effect(self, effect: Floats, error: float) -> float:
        """The same for a cause whose effect on the last bins is known, but for a factor of 1 ± `error`."""
        flat = effect.ravel()
        last = slice(len(self.weights) - len(flat), None)
        score, information = float(self.weights[last] @ flat), float(flat @ self.precision[last, last] @ flat)
        widening = 1 + error**2 * information
        return (
            score - information / 2 + 0.5 * ((error * (score - information)) ** 2 / widening - float(np.log(widening)))
        )


def factorise(covariance: Floats) -> Floats:
    """Its lower Cholesky factor, in its own memory, which LAPACK can use as it is once transposed."""
    return np.asarray(cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False))


def inverse_of(factor: Floats) -> Floats:
    lower = lapack.dpotri(factor, lower=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return np.asarray(inverse)
