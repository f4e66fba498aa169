"""Fits a whole record, with as much allowance for other errors as its readings call for.

- If the parameters alone match the readings exactly, nothing else is wrong.
- If they match as well as the joint fit does, they are the estimate, so that the calibrated file is all there is to it.
  The intervals still allow for the errors that would not have shown.
- Otherwise, as on any real network, the joint fit stands.
"""

from dataclasses import dataclass, replace

import numpy as np

from models.calibration import diagnostics, usable
from models.calibration.fit import FIRST_MOMENTS, Fit, Options, ParameterSearch, Progress
from models.calibration.forward import Forward
from models.calibration.joint_fit import JointSearch
from models.calibration.observations import Observations
from models.uncertainty.allowances import with_allowances
from models.uncertainty.choices import Objective
from models.uncertainty.static_errors import StaticErrors

_MOST_JOINT_PARAMETERS = 1500  # the joint fit holds the covariance of every error
_MOST_JOINT_SENSORS = 250  # and of the sensors at every moment
_EXACT = 0.005  # m of noise; no field readings match a model this well
_AS_GOOD = 1.1  # times the noise that the joint fit leaves
_NO_ALLOWANCES = (
    "The confidence intervals allow for sensor noise alone, and not for leakage, misplaced demand or the loggers' "
    "offsets"
)


@dataclass(frozen=True)
class RecordFit:
    evidence: Observations  # the moments that were used
    best: Fit
    best_errors: StaticErrors  # what its estimate stands for
    estimates: list[diagnostics.Estimate]
    offsets: dict[int, diagnostics.Offset]
    logger_site: diagnostics.LoggerSite | None
    warnings: list[str]


def fit_record(bare: StaticErrors, record: Observations, options: Options, progress: Progress) -> RecordFit:
    """`bare` has the parameters alone."""
    with Forward(bare) as forward:
        record, warnings = usable.without_gaps(forward, record)
        evidence, thinning = usable.within_limits(forward, record)
        search = ParameterSearch(forward, evidence, options, lambda share: progress(share / 3))
        first = _first_moments(evidence)
        alone = search.run(first)
        reason = _why_no_allowances(bare, options)
        if (reason or _is_exact(search, evidence)) and first is not evidence:
            alone = search.run(evidence)
        if _is_exact(search, evidence):
            return _described(forward, evidence, alone, warnings + thinning)
        if reason:
            return _described(forward, evidence, alone, [*warnings, *thinning, f"{_NO_ALLOWANCES}: {reason}."])
        joint, noise = _fit_jointly(bare, record, options, lambda share: progress((1 + 2 * share) / 3))
        joint = replace(joint, warnings=warnings + joint.warnings)
        if search.noise.of_heads > _AS_GOOD * noise * (1 + 1 / np.sqrt(first.values.size)):
            return joint
        alone = search.run(joint.evidence)
        if search.noise.of_heads > _AS_GOOD * noise:
            return joint
        values = diagnostics.estimates(bare.parameters, alone.estimate, alone.deviations)
        estimates = [_widened(own, wider) for own, wider in zip(values, joint.estimates, strict=True)]
        return replace(joint, best=alone, best_errors=bare, estimates=estimates)


def _fit_jointly(
    bare: StaticErrors, record: Observations, options: Options, progress: Progress
) -> tuple[RecordFit, float]:
    """With the noise that it leaves at the sound loggers."""
    errors = with_allowances(bare, sorted({link for moment in record.moments for link in moment.settings}))
    with Forward(errors) as forward:
        evidence, thinning = usable.within_limits(forward, record)
        search = JointSearch(forward, options, progress=progress)
        if (first := _first_moments(evidence)) is not evidence:
            search.run(first)
        found = search.run(evidence)
        described = _described(forward, evidence, found, thinning)
    is_sound = errors.sensors.is_head & ~np.isin(np.arange(len(errors.sensors)), list(found.suspects))
    residuals = found.residuals[:, is_sound]
    freedom = max(np.isfinite(residuals).sum() - search.belief.determined, 1.0)
    return described, float(np.sqrt(np.nansum(residuals**2) / freedom))


def _described(forward: Forward, evidence: Observations, found: Fit, warnings: list[str]) -> RecordFit:
    errors = forward.errors
    return RecordFit(
        evidence=evidence,
        best=found,
        best_errors=errors,
        estimates=diagnostics.estimates(errors.parameters, found.estimate, found.deviations),
        offsets=diagnostics.offsets(errors, found.estimate, found.deviations),
        logger_site=diagnostics.best_logger_site(forward, found),
        warnings=warnings,
    )


def _first_moments(evidence: Observations) -> Observations:
    return evidence.thinned(FIRST_MOMENTS) if len(evidence.moments) > 2 * FIRST_MOMENTS else evidence


def _why_no_allowances(bare: StaticErrors, options: Options) -> str | None:
    if options.objective is not Objective.WEIGHTED or options.alpha == 0:
        return "allowing for those needs objective II, with an α above 0"
    if len(bare.parameters) > _MOST_JOINT_PARAMETERS:
        return f"allowing for those is possible with {_MOST_JOINT_PARAMETERS} parameters at most"
    if len(bare.sensors) > _MOST_JOINT_SENSORS:
        return f"allowing for those is possible with {_MOST_JOINT_SENSORS} sensors at most"
    return None


def _is_exact(search: ParameterSearch, evidence: Observations) -> bool:
    stated = evidence.sigmas[:, evidence.sensors.is_head]
    return search.noise.of_heads < _EXACT and not (stated > _EXACT).any()


def _widened(own: diagnostics.Estimate, wider: diagnostics.Estimate) -> diagnostics.Estimate:
    low, high = min(own.low, wider.low), max(own.high, wider.high)
    return replace(own, low=low, high=high, is_determined=wider.is_determined)
