"""Kanoh's inverse analysis, with the parameters as the only unknowns: linearise, step and judge the noise in turn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.calibration.forward import Forward, Outcome, Tangent
from models.calibration.noise import Noise
from models.calibration.observations import Observations
from models.calibration.steps import Spectrum, step_by
from models.epanet.project import EngineError
from models.errors import InputError
from models.observation.sensors import SensorKind
from models.uncertainty.choices import Method, Objective
from models.uncertainty.fields import DRAWS

FIRST_MOMENTS = 24  # a long record is first fitted on this many, which finds the neighbourhood at little cost
LONGEST_STEP = 2.0  # deviations beforehand
NEW_JACOBIAN_AFTER = 0.05  # deviations beforehand
_MOST_ITERATIONS = 150
_MOST_TRIES = 10  # at shorter and shorter steps
_SETTLED = 0.1  # the gain that a step promises, as chi-squared
_NOISE_SETTLED = 1.1  # a ratio
_PLAIN_DEVIATION = 0.3  # of every parameter, under objective I

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Options:
    objective: Objective = Objective.WEIGHTED
    method: Method = Method.GAUSS_NEWTON
    alpha: float | None = None  # by default, what the noise and the deviations beforehand imply
    least_noise: float = 1e-5  # m


@dataclass(frozen=True)
class Fit:
    estimate: Floats  # of the static errors, which begin with the parameters
    deviations: Floats
    draws: Floats  # a column for each of `DRAWS` random cases of the estimate's error
    outcome: Outcome
    tangent: Tangent
    residuals: Floats  # by moment and sensor
    suspects: frozenset[int]  # sensors
    has_converged: bool


def check_solved(residuals: Floats) -> None:
    if not np.isfinite(residuals).any():
        raise InputError(
            "the network cannot be solved at any of the readings' times",
            cure="Run `farpoint solve` on the network file to see why.",
        )


class ParameterSearch:
    """Each `run` goes on from the last."""

    def __init__(self, forward: Forward, evidence: Observations, options: Options, progress: Progress) -> None:
        is_plain = options.objective is Objective.PLAIN
        self.noise = Noise(evidence, options.least_noise, is_plain=is_plain)
        self._forward = forward
        self._options = options
        self._progress = progress
        self._scales = np.where(is_plain, _PLAIN_DEVIATION, forward.errors.first_deviations)
        self._position = np.zeros(len(self._scales))  # in those deviations
        self._iterations = 0

    def run(self, evidence: Observations) -> Fit:
        noise, forward = self.noise, self._forward
        noise.faults.clear()  # each record judges them afresh
        outcome, tangent = forward.settle(self._errors(), evidence)
        check_solved(self._residuals(self._errors(), evidence, outcome, tangent))
        determined, is_settled = float(len(self._position)), False
        for _ in range(_MOST_ITERATIONS):
            self._iterations += 1
            self._progress(self._iterations / (self._iterations + 12))
            if np.abs(self._position - tangent.errors / self._scales).max() > NEW_JACOBIAN_AFTER:
                outcome, tangent = forward.settle(self._errors(), evidence, outcome)
            residuals = self._residuals(self._errors(), evidence, outcome, tangent)
            is_noise_steady = noise.update(evidence, residuals, determined) < _NOISE_SETTLED
            weights = noise.weights(evidence, residuals)
            spectrum = Spectrum((tangent.jacobian * weights[..., None]).reshape(-1, len(self._scales)) * self._scales)
            determined = spectrum.determined(self._alpha() or 1e-9)
            better = self._advance(evidence, outcome, tangent, weights, spectrum)
            if better is None and is_noise_steady and not noise.find_fault(residuals, weights, spectrum):
                is_settled = True
                break
            outcome = better or outcome
        draws = np.random.default_rng(0).standard_normal((len(self._scales), DRAWS))
        return Fit(
            estimate=self._errors(),
            deviations=self._scales * np.sqrt(spectrum.variances()),
            draws=self._scales[:, None] * spectrum.spread(draws),
            outcome=outcome,
            tangent=tangent,
            residuals=self._residuals(self._errors(), evidence, outcome, tangent),
            suspects=frozenset(noise.faults),
            has_converged=is_settled,
        )

    def _errors(self, step: Floats | float = 0.0) -> Floats:
        return self._scales * (self._position + step)

    def _residuals(self, errors: Floats, evidence: Observations, outcome: Outcome, tangent: Tangent) -> Floats:
        """The inflow is used up in scaling demand."""
        residuals = tangent.balanced(errors, evidence, outcome)[1]
        return np.where(evidence.sensors.kinds == SensorKind.INFLOW, np.nan, residuals)

    def _alpha(self) -> float:
        objective, alpha = self._options.objective, self._options.alpha
        if objective is Objective.FREE:
            return 0.0
        if alpha is not None and objective is Objective.PLAIN:
            return alpha * (_PLAIN_DEVIATION / self.noise.of_heads) ** 2
        return 1.0 if alpha is None else alpha

    def _advance(
        self, evidence: Observations, outcome: Outcome, tangent: Tangent, weights: Floats, spectrum: Spectrum
    ) -> Outcome | None:
        """Takes the first step that lowers the objective. None if there is none to take."""
        alpha, position = self._alpha(), self._position

        def cost(misfit: Floats, step: Floats) -> float:
            return float(misfit @ misfit + alpha * (position + step) @ (position + step))

        factors = tangent.balanced(self._errors(), evidence, outcome)[0]
        residuals = self._residuals(self._errors(), evidence, outcome, tangent)
        misfit = np.nan_to_num(residuals * weights).ravel()
        present, damping = cost(misfit, 0 * position), 0.0
        step = step_by(self._options.method, spectrum, misfit, position, alpha, damping)
        for _ in range(_MOST_TRIES):
            while np.abs(step).max() > LONGEST_STEP:
                step, damping = self._shorter(step, damping, spectrum, misfit)
            if present - cost(misfit - spectrum.jacobian @ step, step) < _SETTLED:
                break
            try:
                errors = self._errors(step)
                trial = self._forward.solve(errors, evidence, tangent.factors_after(factors, self._scales * step))
                after = self._residuals(errors, evidence, trial, tangent)
                # A moment that no longer solves keeps its old misfit, or failing would count as fitting.
                after = np.where(np.isnan(after), residuals, after)
                if cost(np.nan_to_num(after * weights).ravel(), step) < present:
                    self._position = position + step
                    return trial
            except EngineError:
                pass
            step, damping = self._shorter(step, damping, spectrum, misfit)
        return None

    def _shorter(self, step: Floats, damping: float, spectrum: Spectrum, misfit: Floats) -> tuple[Floats, float]:
        """Half as long at most. What goes first is what the readings say least about."""
        method, position, alpha = self._options.method, self._position, self._alpha()
        quick_method = Method.GAUSS_NEWTON if method is Method.KALMAN else method  # the same step, sooner
        shorter, length = step, np.linalg.norm(step)
        while np.linalg.norm(shorter) > length / 2:
            damping = max(2 * damping, 1e-3)
            shorter = step_by(quick_method, spectrum, misfit, position, alpha, damping)
        return step_by(method, spectrum, misfit, position, alpha, damping), damping
