"""One calibration: a Kalman update on the older moments of a window, and a trial on the newest."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.calibration import diagnostics
from models.calibration.fit import Fit, Options
from models.calibration.forward import Forward, Outcome, Tangent
from models.calibration.joint_fit import JointSearch
from models.calibration.observations import Observations
from models.clock import DAY
from models.observation.sensors import SensorKind
from models.uncertainty.belief import Belief
from models.uncertainty.static_errors import StaticErrors
from models.uncertainty.varying_errors import Variances
from service.documents.calibration_reports import calibration_report
from service.results.calibration import CalibrationReport, Trial

_ACCURACY = 1e-4  # of the engine
_HELD_BACK = 4  # the newest quarter of the moments
_LINEARISATIONS = 4  # in one fit; the next fit goes on from where it stops
_LARGE_NETWORK = 1000  # junctions, beyond which a fit has two linearisations
_BETTER = 0.98  # of the error of the calibration in use
_WORSE = 1.5  # times the error of the belief before, beyond which a fit has failed its trial
_DIFFERENT = 1.0  # deviations that some parameter must have moved, for an adoption to mean anything
_LEAST_LOGGER_NOISE = 0.01  # m; no station's sensors and model agree better
_LEAST_METER_NOISE = 0.005  # of the mean demand

# How far each kind of error may move in a day, as a share of its deviation beforehand.
_PARAMETER_DRIFT = 0.01  # pipes age slowly
_FRICTION_DRIFT = 0.03  # but valves are worked
_DEMAND_DRIFT = 0.05
_LEAKAGE_DRIFT = 0.3  # so that a new leak is not blamed on the pipes or the loggers
_DEVICE_DRIFT = 0.03
_SENSOR_DRIFT = 0.01


@dataclass(frozen=True)
class Update:
    belief: Belief
    is_sound: bool  # if not, nothing may be learned from it
    trial: Trial
    report: CalibrationReport
    fitted_moments: int


def drift_variances(errors: StaticErrors, elapsed: float, *, has_leak_changed: bool) -> Floats:
    """When a leak is found or repaired, what had been learned of the leakage is out by as much."""
    drifts = _PARAMETER_DRIFT, _FRICTION_DRIFT, _DEMAND_DRIFT, _LEAKAGE_DRIFT, _DEVICE_DRIFT, _SENSOR_DRIFT
    variances = np.zeros(len(errors))
    for part, drift in zip(errors.parts, drifts, strict=True):
        variances[part] = drift**2 * elapsed / DAY
    variances[errors.parts.leakage] += has_leak_changed
    return variances * errors.first_deviations**2


class Updater:
    """It holds an engine project until it is closed."""

    def __init__(self, errors: StaticErrors) -> None:
        self._errors = errors
        self._forward = Forward(errors, _ACCURACY)

    def close(self) -> None:
        self._forward.close()

    def update(
        self,
        evidence: Observations,
        earlier: Belief,
        latest: Belief,
        variances: Variances | None,
        in_use: Floats,
        *,
        may_adopt: bool,
    ) -> Update:
        """`earlier` is what is known from other readings than these, and `latest` where the search starts."""
        rows = np.arange(len(evidence.moments))
        kept = len(rows) - len(rows) // _HELD_BACK
        fitted, held_back = evidence.rows(rows[:kept]), evidence.rows(rows[kept:])
        search = JointSearch(self._forward, Options(), earlier, variances)
        search.start_near(latest)
        found = search.run(fitted, 2 if len(self._errors.mean_demand) > _LARGE_NETWORK else _LINEARISATIONS)
        trial, error_before = self._trial(held_back, found, in_use, latest.mean)
        is_no_worse = trial.error_of_candidate <= _WORSE * max(error_before, 1.0)
        is_sound = is_no_worse and self._errors.is_within_bounds(search.belief.mean)
        trial = trial.model_copy(update={"adopted": trial.adopted and is_sound and may_adopt})
        adopted = found.estimate[self._errors.parts.parameters] if trial.adopted else in_use
        report = self._report(fitted, found, adopted)
        return Update(search.belief, is_sound, trial, report, fitted_moments=kept)

    def _trial(self, held_back: Observations, found: Fit, in_use: Floats, before: Floats) -> tuple[Trial, float]:
        """The trial's two models differ in their parameters alone. It comes with the error of the belief `before`."""
        errors, part = self._errors, self._errors.parts.parameters
        outcome, tangent = self._forward.settle(found.estimate, held_back)
        with_old = np.concatenate([in_use, found.estimate[part.stop :]])
        old = self._residuals(with_old, held_back, outcome, tangent)
        new = tangent.balanced(found.estimate, held_back, outcome)[1]
        earlier = self._residuals(before, held_back, outcome, tangent)
        counts = np.maximum(np.isfinite(found.residuals).sum(axis=0), 1)
        least = np.where(errors.sensors.is_head, _LEAST_LOGGER_NOISE, _LEAST_METER_NOISE * errors.total_demand)
        noise = np.maximum(np.sqrt(np.nansum(found.residuals**2, axis=0) / counts), least)
        is_counted = np.isfinite(old + new + earlier) & (errors.sensors.kinds <= SensorKind.FLOW)
        is_counted[:, list(found.suspects)] = False
        old_error, new_error, error_before = (_root_mean_square((it / noise)[is_counted]) for it in (old, new, earlier))
        is_different = (np.abs(found.estimate[part] - in_use) > _DIFFERENT * found.deviations[part]).any()
        is_adopted = bool(is_different) and new_error < _BETTER * old_error
        return Trial(adopted=is_adopted, error_in_use=old_error, error_of_candidate=new_error), error_before

    def _report(self, evidence: Observations, found: Fit, in_use: Floats) -> CalibrationReport:
        errors = self._errors
        before = self._residuals(np.zeros(len(errors)), evidence, found.outcome, found.tangent)
        after = diagnostics.with_faults(errors, found)
        offsets = diagnostics.offsets(errors, found.estimate, found.deviations)
        report = calibration_report(
            estimates=diagnostics.estimates(errors.parameters, found.estimate, found.deviations),
            residuals=diagnostics.residuals(evidence, before, after, found.suspects, offsets),
            districts=diagnostics.district_demands(errors, found.outcome, found.tangent),
            site=diagnostics.best_logger_site(self._forward, found),
            warnings=[],
        )
        used = zip(report.parameters, errors.parameters.shown(in_use).tolist(), strict=True)
        return report.model_copy(update={"parameters": [it.model_copy(update={"in_use": value}) for it, value in used]})

    def _residuals(self, errors: Floats, evidence: Observations, near: Outcome, tangent: Tangent) -> Floats:
        return tangent.balanced(errors, evidence, self._forward.solve(errors, evidence, near.factors))[1]


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0
