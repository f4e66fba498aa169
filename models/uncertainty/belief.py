"""What is known of the static errors: a normal distribution, with what the readings said kept apart from the prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from models.arrays import Floats


@dataclass(frozen=True, eq=False)
class Belief:
    mean: Floats
    information: Floats  # from the readings: the inverse covariance, less the prior's
    prior_deviations: Floats  # about 0

    @classmethod
    def given(cls, information: Floats, score: Floats, prior_deviations: Floats) -> "Belief":
        """For readings whose misfit is `xᵀ information x - 2 pullᵀ x`."""
        factor = _scaled_factor(information, prior_deviations)
        mean = prior_deviations * cho_solve((factor, True), prior_deviations * score, check_finite=False)
        belief = cls(mean=mean, information=information, prior_deviations=prior_deviations)
        belief.__dict__["_factor"] = factor
        return belief

    @property
    def score(self) -> Floats:
        return np.asarray(self.information @ self.mean + self.mean / self.prior_deviations**2, float)

    @cached_property
    def root(self) -> Floats:
        """A matrix L with covariance L Lᵀ."""
        inverse = solve_triangular(self._factor, np.diag(self.prior_deviations), lower=True, check_finite=False)
        return np.ascontiguousarray(inverse.T)

    @cached_property
    def deviations(self) -> Floats:
        return np.asarray(np.linalg.norm(self.root, axis=1), float)

    @cached_property
    def _factor(self) -> Floats:
        return _scaled_factor(self.information, self.prior_deviations)

    def about(self, mean: Floats) -> "Belief":
        """Gives the same covariance about another mean, which may differ only where the prior is fixed. See `moved`."""
        belief = Belief(mean=mean, information=self.information, prior_deviations=self.prior_deviations)
        belief.__dict__["root"] = self.root
        return belief

    @property
    def determined(self) -> float:
        """The effective number of errors that the readings fix."""
        return float((1 - (self.deviations / self.prior_deviations) ** 2).sum())

    def drifted(self, variances: Floats) -> "Belief":
        """After each error has taken a random step of that variance."""
        steps = np.sqrt(variances)
        scaled = steps[:, None] * self.information
        factor = np.linalg.cholesky(np.eye(len(steps)) + scaled * steps)
        lost = solve_triangular(factor, np.column_stack([scaled, steps * self.score]), lower=True, check_finite=False)
        information = self.information - lost[:, :-1].T @ lost[:, :-1]
        return Belief.given(information, self.score - lost[:, :-1].T @ lost[:, -1], self.prior_deviations)

    def without(self, part: slice, prior: "Belief") -> "Belief":
        """Forgets what is known of one part of the errors, which goes back to the `prior`. The rest stays as sure."""
        is_kept = np.ones(len(self.mean), bool)
        is_kept[part] = False
        root, information = self.root[is_kept], prior.information.copy()
        information[np.ix_(is_kept, is_kept)] = np.linalg.inv(root @ root.T) - np.diag(
            self.prior_deviations[is_kept] ** -2
        )
        return Belief(
            mean=np.where(is_kept, self.mean, prior.mean),
            information=information,
            prior_deviations=np.where(is_kept, self.prior_deviations, prior.prior_deviations),
        )

    def moved(self, step: Floats, prior_deviations: Floats | None = None) -> "Belief":
        """Makes the readings say `step` more than they did. The prior stays about 0, and holds what they leave open.

        To set the mean instead would credit the readings with holding it against the prior. Once that prior was
        widened, nothing would balance them, and the mean would leap.
        """
        deviations = self.prior_deviations if prior_deviations is None else prior_deviations
        return Belief.given(self.information, self.score + self.information @ step, deviations)

    def jumped(self, index: int, step: float, deviation: float) -> "Belief":
        """After one error has jumped by `step`, which is known within `deviation`."""
        is_it = np.arange(len(self.mean)) == index
        prior_deviations = self.prior_deviations.copy()
        prior_deviations[index] = max(prior_deviations[index], abs(self.mean[index] + step))
        return self.drifted(deviation**2 * is_it).moved(step * is_it, prior_deviations)


def _scaled_factor(information: Floats, deviations: Floats) -> Floats:
    """Cholesky's, of the whole information in units of the prior, where it is well conditioned."""
    scaled = information * deviations * deviations[:, None]
    scaled[np.diag_indices_from(scaled)] += 1.0 + 1e-12 * scaled.diagonal().max(initial=0.0)
    return np.asarray(np.linalg.cholesky(scaled), float)
