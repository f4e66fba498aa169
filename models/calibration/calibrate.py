"""A whole calibration from readings: the fit, the calibrated network, and the residuals before and after."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats
from models.calibration import diagnostics, usable
from models.calibration.fit import FIRST_MOMENTS, Options, Progress, check_solved
from models.calibration.fitted_model import FittedModel
from models.calibration.forward import Forward, Outcome
from models.calibration.observations import Observations, gather
from models.calibration.record_fit import fit_record
from models.errors import InputError, name_some
from models.export import with_values
from models.hydraulics import explain_warning
from models.network import Network
from models.observation.districts import Districts
from models.readings import Reading
from models.uncertainty.allowances import parameters_alone
from models.uncertainty.choices import Method, Unknown
from models.uncertainty.parameters import Parameters
from models.uncertainty.static_errors import StaticErrors

MOST_FOR_KALMAN = 3000  # parameters, since it holds their covariance
_FOLDS = 3
_EXACT = 0.005  # m; no field readings match a file this well


@dataclass(frozen=True)
class Calibration:
    network: Network
    fitted: FittedModel
    estimates: list[diagnostics.Estimate]
    residuals: list[diagnostics.Residual]
    districts: list[diagnostics.DistrictDemand]
    logger_site: diagnostics.LoggerSite | None
    evidence: Observations
    before: Floats  # residuals by moment and sensor
    after: Floats
    error_of_network: float | None  # m, at the loggers: of the calibrated network by itself, with no offsets
    warnings: list[str]


@dataclass(frozen=True)
class LeftOutErrors:
    """The size in m of each error at loggers that a fit never saw."""

    of_original: Floats
    of_calibrated: Floats

    @property
    def means(self) -> tuple[float, float]:
        return float(self.of_original.mean()), float(self.of_calibrated.mean())

    def warning(self) -> str | None:
        """Says so if the calibrated file is worse, by the mean or by the root mean square."""
        roots = (float(np.sqrt(np.mean(each**2))) for each in (self.of_original, self.of_calibrated))
        for measure, (original, calibrated) in (("on average", self.means), ("in root mean square", tuple(roots))):
            if calibrated > original:
                return (
                    "The calibrated file is worse than the original at loggers left out of the fit: its error is "
                    f"{calibrated:.3g} m against {original:.3g} m {measure}. Keep the original file, or use "
                    "--save-fit, which keeps everything that was fitted."
                )
        return None


def calibrate(
    parameters: Parameters, readings: Sequence[Reading], options: Options, progress: Progress = lambda _: None
) -> Calibration:
    network = parameters.network
    if options.method is Method.KALMAN and len(parameters) > MOST_FOR_KALMAN:
        problem = f"the Kalman form takes {MOST_FOR_KALMAN} parameters at most"
        raise InputError(problem, cure="Group the parameters with --group-by, or choose another --method.")
    record, warnings = gather(network, readings, fits_heads=Unknown.HEAD in parameters.unknowns)
    bare = _bare_errors(parameters, record)
    fits = fit_record(bare, record, options, progress)
    evidence, found, errors = fits.evidence, fits.best, fits.best_errors
    warnings += fits.warnings + usable.not_compared(record, evidence, found.residuals, found.tangent.is_connected)
    if not found.has_converged:
        warnings.append("The fit was stopped before it had converged. Fitting fewer parameters may help.")
    if {Unknown.ROUGHNESS, Unknown.DIAMETER} <= set(parameters.unknowns):
        warnings.append(
            "Heads and flows cannot tell a pipe's roughness from its diameter: only their joint effect is fitted."
        )
    calibrated = parameters.applied(found.estimate[: len(parameters)])
    before, _ = _residuals_of(network, bare, evidence)
    of_network, outcome = _residuals_of(calibrated, bare, evidence)
    after = diagnostics.with_faults(errors, found) if errors.has_allowances else of_network
    return Calibration(
        network=calibrated,
        fitted=FittedModel.of(errors, found.estimate),
        estimates=fits.estimates,
        residuals=diagnostics.residuals(evidence, before, after, found.suspects, fits.offsets),
        districts=diagnostics.district_demands(errors, found.outcome, found.tangent),
        logger_site=fits.logger_site,
        evidence=evidence,
        before=before,
        after=after,
        error_of_network=_pressure_error(evidence, of_network, found.suspects),
        warnings=warnings + _engine_warnings(calibrated, evidence, outcome),
    )


def left_out_errors(
    parameters: Parameters, found: Calibration, options: Options, progress: Progress = lambda _: None
) -> LeftOutErrors | None:
    """Fits again without each third of the loggers, and tries each such file on the loggers that its fit never saw.

    The calibrated file holds only the parameters, which can be worse by themselves than the original's. It gives None
    if there is one logger alone, or if the file matches every reading exactly.
    """
    network, evidence = parameters.network, found.evidence.thinned(FIRST_MOMENTS)
    sound = {it.id for it in found.residuals if not (it.is_flow or it.is_suspect)}
    loggers = [n for n, it in enumerate(evidence.sensors.items) if not it.is_flow and it.id(network) in sound]
    if len(loggers) < 2 or (found.error_of_network or 0.0) < _EXACT:
        return None
    bare, folds = _bare_errors(parameters, evidence), min(len(loggers), _FOLDS)
    before, after = _residuals_of(network, bare, evidence)[0], np.full(evidence.values.shape, np.nan)
    for fold in range(folds):
        progress(fold / folds)
        hidden, values = loggers[fold::folds], evidence.values.copy()
        values[:, hidden] = np.nan
        fit = fit_record(bare, replace(evidence, values=values), options, lambda _: None).best
        after[:, hidden] = _residuals_of(parameters.applied(fit.estimate[: len(parameters)]), bare, evidence)[0][
            :, hidden
        ]
    is_known = np.isfinite(before + after)
    return LeftOutErrors(np.abs(before[is_known]), np.abs(after[is_known])) if is_known.any() else None


def _bare_errors(parameters: Parameters, record: Observations) -> StaticErrors:
    metered_links = [] if Unknown.DEMAND in parameters.unknowns else record.sensors.metered_links
    return parameters_alone(parameters, record.sensors, Districts.of(parameters.network, metered_links))


def score(network: Network, fitted: FittedModel, readings: Sequence[Reading]) -> Calibration:
    """An earlier fit against other readings. Nothing is fitted, though each district's demand follows its meters."""
    record, warnings = gather(network, readings)
    calibrated = _with_parameters(network, fitted)
    districts = Districts.of(network, record.sensors.metered_links)
    bare = parameters_alone(Parameters.none(calibrated), record.sensors, districts)
    errors, vector = fitted.as_errors(bare)
    with Forward(errors) as forward:
        evidence, gaps = usable.without_gaps(forward, record)
        evidence, thinning = usable.within_limits(forward, evidence)
        outcome, tangent = forward.settle(vector, evidence)
    after = tangent.balanced(vector, evidence, outcome)[1]
    check_solved(after)
    warnings += gaps + thinning + usable.not_compared(record, evidence, after, tangent.is_connected)
    loggers = [sensor for sensor in record.sensors.items if not sensor.is_flow]
    if fitted.sensor_errors and (new := [it.id(network) for it in loggers if it not in fitted.sensor_errors]):
        warnings.append(
            f"The saved fit has no offset for the loggers at {name_some(new)}, so any offset there is counted as "
            "model error."
        )
    before, _ = _residuals_of(network, bare, evidence)
    return Calibration(
        network=calibrated,
        fitted=fitted,
        estimates=[],
        residuals=diagnostics.residuals(evidence, before, after, suspects=(), by_logger={}),
        districts=diagnostics.district_demands(errors, outcome, tangent),
        logger_site=None,
        evidence=evidence,
        before=before,
        after=after,
        error_of_network=_pressure_error(evidence, _residuals_of(calibrated, bare, evidence)[0], frozenset()),
        warnings=warnings + _engine_warnings(calibrated, evidence, outcome),
    )


def _residuals_of(network: Network, bare: StaticErrors, evidence: Observations) -> tuple[Floats, Outcome]:
    """Gives the residuals of a file by itself, with each district's demand at its meters."""
    errors = replace(bare, parameters=Parameters.none(network))
    with Forward(errors, fits_demand=Unknown.DEMAND in bare.parameters.unknowns) as forward:
        outcome, tangent = forward.settle(np.zeros(0), evidence)
    return tangent.balanced(np.zeros(0), evidence, outcome)[1], outcome


def _pressure_error(evidence: Observations, residuals: Floats, suspects: frozenset[int]) -> float | None:
    return diagnostics.pressure_error(diagnostics.residuals(evidence, residuals, residuals, suspects, {}))


def _with_parameters(network: Network, fitted: FittedModel) -> Network:
    def changed(values: Floats, in_file: Floats) -> dict[int, float]:
        return {
            int(index): float(f"{values[index]:.8g}") for index in np.flatnonzero(~np.isclose(values, in_file, 1e-9, 0))
        }

    corrections = fitted.corrections
    return with_values(
        network,
        roughness=changed(corrections.roughness, network.roughness),
        diameters=changed(corrections.diameter, network.diameter),
        heads=changed(network.elevation + corrections.head_change, network.elevation),
    )


def _engine_warnings(network: Network, evidence: Observations, outcome: Outcome) -> list[str]:
    first: dict[int, str] = {}
    for moment, state in zip(evidence.moments, outcome.states, strict=True):
        if (code := state.solution.warning) and code not in first:
            first[code] = f"{explain_warning(network, state.solution)} (first at {moment.time / 3600:g} h)."
    return list(first.values())
