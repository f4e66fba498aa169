"""The parameters fitted together with everything else that may be wrong, which is what makes their intervals honest."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.arrays import Floats, Mask
from models.calibration.fit import LONGEST_STEP, NEW_JACOBIAN_AFTER, Fit, Options, Progress, check_solved
from models.calibration.forward import Forward, Outcome, Tangent
from models.calibration.observations import Observations
from models.calibration.steps import Spectrum, step_by
from models.calibration.suspects import suspect_sensors
from models.epanet.project import EngineError
from models.uncertainty.belief import Belief
from models.uncertainty.choices import Method
from models.uncertainty.fields import DRAWS
from models.uncertainty.gaussian import diagonal, inverse_of_known, only_known, outlier_variances, persistence
from models.uncertainty.varying_errors import Variances

_MOST_ITERATIONS = 40
_MOST_WEIGHINGS = 6  # at one linearisation
_MOST_HALVINGS = 6
_SETTLED = 2.0  # the gain that a step promises, as chi-squared: the linear model is trusted for so small a one
_WEIGHTS_SETTLED = 0.1  # relative change of a deviation
_NEW_JACOBIAN_FLOWS = 0.05  # relative change of the flows
_LEAST_FREEDOM = 5  # readings beyond what the errors can absorb, for the residuals to tell their sizes


class JointSearch:
    """Each `run` goes on from the last, with a record in place of the one before.

    With a belief from `earlier` readings, it is one update of an iterated Kalman filter in information form.
    """

    def __init__(
        self,
        forward: Forward,
        options: Options,
        earlier: Belief | None = None,
        variances: Variances | None = None,
        progress: Progress = lambda share: None,
    ) -> None:
        errors = forward.errors
        deviations = errors.first_deviations.copy()
        deviations[errors.parts.parameters] /= np.sqrt(options.alpha or 1.0)
        self.belief = self._earlier = earlier or replace(errors.prior(), prior_deviations=deviations)
        self._earlier_score = self._earlier.score
        self._variances = self._earlier_variances = variances or Variances.unknown(errors)
        self._forward = forward
        self._method = options.method
        self._progress = progress
        self._estimate = self.belief.mean
        self._deviations = self.belief.prior_deviations
        self._iterations = 0

    def start_near(self, belief: Belief) -> None:
        """It saves steps, and changes nothing that is known."""
        self._estimate, self._deviations = belief.mean, belief.prior_deviations

    def run(self, evidence: Observations, most_linearisations: int = _MOST_ITERATIONS) -> Fit:
        """A filter whose next update goes on from this one can save time with few linearisations."""
        forward = self._forward
        self._outliers = np.zeros(evidence.values.shape)  # further variances
        self._persistence = 1.0  # moments in a row that count as one
        outcome, tangent = forward.settle(self._estimate, evidence)
        is_settled, linearisations = False, 1
        for _ in range(_MOST_ITERATIONS):
            self._iterations += 1
            self._progress(self._iterations / (self._iterations + 4))
            factors, residuals = tangent.balanced(self._estimate, evidence, outcome)
            check_solved(residuals)
            whitening, are_weights_steady = self._weigh(tangent, residuals)
            step = self._step(tangent, residuals, whitening)
            predicted = residuals - tangent.jacobian @ step
            cost = self._cost(self._estimate, residuals, whitening)
            is_small = cost - self._cost(self._estimate + step, predicted, whitening) < _SETTLED
            if is_small and are_weights_steady:
                self._estimate, residuals, is_settled = self._estimate + step, predicted, True
                break
            if is_small:
                continue
            if (better := self._advance(evidence, tangent, factors, residuals, whitening, step)) is None:
                is_settled = True  # no step helps, as where a pump switches with the least change
                break
            outcome = better
            if self._has_moved(tangent, outcome):
                if (linearisations := linearisations + 1) > most_linearisations:
                    residuals = tangent.balanced(self._estimate, evidence, outcome)[1]
                    break
                outcome, tangent = forward.settle(self._estimate, evidence, outcome)
        # The search may have stopped short of the linear model's answer.
        self.belief = belief = self.belief.moved(self._estimate - self.belief.mean)
        sound_scatter = self._sound_scatter(tangent, np.isfinite(residuals))
        own_parts = _own_parts(residuals, whitening, evidence.sensors.is_head)
        return Fit(
            estimate=self._estimate,
            deviations=belief.deviations,
            draws=belief.root @ np.random.default_rng(0).standard_normal((len(belief.mean), DRAWS)),
            outcome=outcome,
            tangent=tangent,
            residuals=residuals,
            suspects=suspect_sensors(forward.errors, belief, evidence.values, own_parts, sound_scatter),
            has_converged=is_settled,
        )

    def _weigh(self, tangent: Tangent, residuals: Floats) -> tuple[Floats, bool]:
        """Learn the errors' sizes on the linear model. Returns each moment's whitening, and whether they settled."""
        assert tangent.covariances is not None
        errors, is_known = self._forward.errors, np.isfinite(residuals)
        readings = np.nan_to_num(residuals) + tangent.jacobian @ self._estimate
        for _ in range(_MOST_WEIGHINGS):
            variances = self._variances.values(errors.sensors)
            usual = tangent.covariances.total(variances)
            factor = np.linalg.cholesky(only_known(usual + diagonal(self._outliers), is_known))
            each_alone = np.linalg.inv(factor) * is_known[:, None, :]
            whitening = each_alone / np.sqrt(self._persistence)
            rows = (whitening @ tangent.jacobian).reshape(-1, len(errors))
            information, score = rows.T @ rows, rows.T @ np.matvec(whitening, readings).ravel()
            self.belief = belief = Belief.given(
                self._earlier.information + information, self._earlier_score + score, self._deviations
            )
            left = (readings - tangent.jacobian @ belief.mean) * is_known
            before = self._sizes(tangent)
            self._deviations = errors.adapted_deviations(self._deviations, belief.mean, belief.deviations**2)
            freedom = is_known.sum() - ((information @ belief.root) * belief.root).sum()
            if freedom >= _LEAST_FREEDOM:
                energy, count = tangent.covariances.evidence(variances, each_alone.mT @ each_alone, left)
                self._variances = self._earlier_variances.plus(energy, count * freedom / is_known.sum())
                self._outliers = outlier_variances(inverse_of_known(usual, is_known), left)
                self._persistence = persistence(np.matvec(each_alone, left))
            if np.abs(np.log(self._sizes(tangent) / before)).max() < _WEIGHTS_SETTLED:
                return whitening, True
        return whitening, False

    def _sound_scatter(self, tangent: Tangent, is_known: Mask) -> Floats:
        """By sensor: how far from what the others imply it would usually be, with no more than ordinary noise."""
        assert tangent.covariances is not None
        variances = self._variances.values(self._forward.errors.sensors)
        of_sensors = tangent.covariances.split(variances)[-1]
        of_sensors.clip(max=1.0, out=of_sensors)
        precision = np.diagonal(inverse_of_known(tangent.covariances.total(variances), is_known), axis1=1, axis2=2)
        deviations = is_known / np.sqrt(np.where(is_known, precision, 1.0))
        return np.asarray(deviations.sum(axis=0) / np.maximum(is_known.sum(axis=0), 1), float)

    def _sizes(self, tangent: Tangent) -> Floats:
        """Every deviation that weighing changes, for telling when it has settled."""
        assert tangent.covariances is not None
        total = tangent.covariances.total(self._variances.values(self._forward.errors.sensors))
        variances = np.diagonal(total, axis1=1, axis2=2) + self._outliers
        of_sensors = np.sqrt(self._persistence / (1 / variances).mean(axis=0))
        return np.concatenate([of_sensors, self._deviations])

    def _step(self, tangent: Tangent, residuals: Floats, whitening: Floats) -> Floats:
        belief, earlier = self.belief, self._earlier
        if self._method is Method.GAUSS_NEWTON:
            return belief.mean - self._estimate
        # What was known earlier joins the readings, as rows that say the same.
        scales = belief.prior_deviations
        known = Spectrum(earlier.information * scales * scales[:, None])
        roots = known.squares**0.25
        score = known.directions.T @ (scales * (self._earlier_score - earlier.information @ self._estimate))
        rows = (whitening @ tangent.jacobian).reshape(-1, len(scales)) * scales
        spectrum = Spectrum(np.vstack([(known.directions * roots).T, rows]))
        misfit = np.concatenate([score / roots, np.matvec(whitening, np.nan_to_num(residuals)).ravel()])
        return scales * step_by(self._method, spectrum, misfit, self._estimate / scales, alpha=1.0, damping=0.0)

    def _cost(self, errors: Floats, residuals: Floats, whitening: Floats) -> float:
        misfit = np.matvec(whitening, np.nan_to_num(residuals))
        earlier = errors @ (self._earlier.information @ errors - 2 * self._earlier_score)
        return float((misfit**2).sum() + earlier + ((errors / self.belief.prior_deviations) ** 2).sum())

    def _advance(
        self,
        evidence: Observations,
        tangent: Tangent,
        factors: Floats,
        residuals: Floats,
        whitening: Floats,
        step: Floats,
    ) -> Outcome | None:
        """Takes the longest part of the step that lowers the objective. None if no part does."""
        in_engine = slice(self._forward.errors.linear_part.start)
        longest = np.abs(step / self.belief.prior_deviations)[in_engine].max(initial=0.0)
        step = step / max(longest / LONGEST_STEP, 1.0)
        present = self._cost(self._estimate, residuals, whitening)
        for _ in range(_MOST_HALVINGS):
            errors = self._estimate + step
            with suppress(EngineError):
                trial = self._forward.solve(errors, evidence, tangent.factors_after(factors, step))
                after = tangent.balanced(errors, evidence, trial)[1]
                # A moment that no longer solves keeps its old misfit, or failing would count as fitting.
                if self._cost(errors, np.where(np.isnan(after), residuals, after), whitening) < present:
                    self._estimate = errors
                    return trial
            step = step / 2
        return None

    def _has_moved(self, tangent: Tangent, outcome: Outcome) -> bool:
        errors = self._forward.errors
        moves = ((self._estimate - tangent.errors) / errors.first_deviations)[errors.parts.parameters]
        before, now = (np.array([state.solution.flow for state in it.states]) for it in (tangent.outcome, outcome))
        has_flow_moved = np.abs(now - before).sum() > _NEW_JACOBIAN_FLOWS * np.abs(before).sum()
        return bool(has_flow_moved or np.abs(moves).max(initial=0.0) > 2 * NEW_JACOBIAN_AFTER)


def _own_parts(residuals: Floats, whitening: Floats, is_head: Mask) -> Floats:
    """Each residual less what the other sensors' imply: neighbours that err together are not at fault.

    The others say next to nothing of a small district's only meter, so a meter's is never more than its residual.
    """
    inverse = whitening.mT @ whitening
    precision = np.maximum(np.diagonal(inverse, axis1=1, axis2=2), 1e-30)
    own = np.matvec(inverse, np.nan_to_num(residuals)) / precision
    is_smaller = is_head | (np.abs(own) < np.abs(residuals))
    return np.where(is_smaller & np.isfinite(residuals), own, residuals)
