"""One linear step of the inverse analysis, by each of the methods.

Everything here is scaled: readings by their noise and parameters by their deviation beforehand, so that the problem
is to make `|misfit - jacobian step|² + alpha |position + step|²` least.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from models.arrays import Floats
from models.uncertainty.choices import Method

_RANK_TOLERANCE = 1e-14  # of the largest squared singular value


class Spectrum:
    """The Jacobian's singular values and directions, from the smaller of its two Gram matrices."""

    def __init__(self, jacobian: Floats) -> None:
        self.jacobian, is_tall = jacobian, jacobian.shape[0] >= jacobian.shape[1]
        squares, vectors = np.linalg.eigh(jacobian.T @ jacobian if is_tall else jacobian @ jacobian.T)
        kept = squares > _RANK_TOLERANCE * max(squares[-1], 1e-300)
        self.squares: Floats = squares[kept]
        self.directions: Floats = (
            vectors[:, kept] if is_tall else jacobian.T @ vectors[:, kept] / np.sqrt(squares[kept])
        )

    def pseudo_inverse_step(self, misfit: Floats, position: Floats, alpha: float, damping: float) -> Floats:
        """By the Moore-Penrose inverse. Damping limits how far it goes along any one singular direction."""
        step = self.damped_step(misfit, position, alpha, 0.0)
        if not damping:
            return step
        along, limit = self.directions.T @ step, 0.03 / np.sqrt(damping)
        return np.asarray(
            self.directions @ np.clip(along, -limit, limit) + np.clip(step - self.directions @ along, -limit, limit)
        )

    def damped_step(self, misfit: Floats, position: Floats, alpha: float, damping: float) -> Floats:
        """Gauss-Newton's, shortened as Levenberg does."""
        along = self.directions.T @ position
        seen = (self.directions.T @ (self.jacobian.T @ misfit) - alpha * along) / (self.squares + alpha + damping)
        unseen = (position - self.directions @ along) * (alpha / (alpha + damping) if alpha else 0.0)
        return np.asarray(self.directions @ seen - unseen, float)

    def determined(self, alpha: float) -> float:
        """The effective number of parameters that the readings fix."""
        return float((self.squares / (self.squares + alpha)).sum())

    def spread(self, draws: Floats) -> Floats:
        """Turns columns with the prior's covariance, the identity, into columns with the posterior's."""
        shrinking = 1 - 1 / np.sqrt(1 + self.squares)
        return draws - self.directions @ (shrinking[:, None] * (self.directions.T @ draws))

    def variances(self) -> Floats:
        """The posterior's diagonal."""
        unseen = np.maximum(1 - (self.directions**2).sum(axis=1), 0.0)
        return np.asarray(self.directions**2 @ (1 / (1 + self.squares)) + np.where(unseen > 1e-12, unseen, 0.0), float)


def step_by(
    method: Method, spectrum: Spectrum, misfit: Floats, position: Floats, alpha: float, damping: float
) -> Floats:
    if method is Method.KALMAN:
        return kalman_step(spectrum.jacobian, misfit, position, alpha, damping)
    if method is Method.MOORE_PENROSE:
        return spectrum.pseudo_inverse_step(misfit, position, alpha, damping)
    return spectrum.damped_step(misfit, position, alpha, damping)


def kalman_step(jacobian: Floats, misfit: Floats, position: Floats, alpha: float, damping: float) -> Floats:
    """Takes the readings in their order, a block at a time, by the Kalman filter in square-root information form.

    The covariance form loses every digit when the readings are nearly exact.
    """
    size, precision = len(position), max(alpha + damping, 1e-10)
    known = np.sqrt(precision) * np.column_stack([np.eye(size), -position * alpha / precision])
    for first in range(0, len(misfit), block := max(size, 64)):
        rows = np.column_stack([jacobian[first : first + block], misfit[first : first + block]])
        known = qr(np.vstack([known, rows]), mode="r", check_finite=False)[0][:size]
    return np.asarray(solve_triangular(known[:, :size], known[:, size]), float)
