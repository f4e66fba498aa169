"""The models' results as documents, for the commands and the API alike."""

from collections.abc import Sequence

import numpy as np

from models.calibration.diagnostics import DistrictDemand, Estimate, LoggerSite, Residual, pressure_error
from models.network import Network
from models.symmetry.identify import Identification
from service.results.calibration import (
    CalibrationReport,
    DistrictReport,
    LoggerAdvice,
    NodeOutflow,
    ParameterReport,
    PipeLaw,
    SensorReport,
    SymmetryReport,
)


def calibration_report(
    estimates: Sequence[Estimate],
    residuals: list[Residual],
    districts: Sequence[DistrictDemand],
    site: LoggerSite | None,
    warnings: list[str],
) -> CalibrationReport:
    return CalibrationReport(
        parameters=[_parameter(each) for each in estimates],
        undetermined=[f"{it.unknown} of {it.name}" for it in estimates if not it.is_determined],
        sensors=[_sensor(each) for each in residuals],
        suspect_sensors=[it.id for it in residuals if it.is_suspect],
        districts=[_district(each) for each in districts],
        pressure_error_before_m=pressure_error(residuals, is_after=False),
        pressure_error_m=pressure_error(residuals),
        next_logger=LoggerAdvice(node=site.node, deviation_m=site.deviation) if site else None,
        warnings=warnings,
    )


def _parameter(estimate: Estimate) -> ParameterReport:
    return ParameterReport(
        unknown=estimate.unknown,
        name=estimate.name,
        members=estimate.members,
        in_file=estimate.in_file,
        estimate=estimate.value,
        low=estimate.low,
        high=estimate.high,
        determined=estimate.is_determined,
        at_bound=estimate.is_at_bound,
    )


def _sensor(residual: Residual) -> SensorReport:
    offset, low, high = residual.offset or (None, None, None)
    return SensorReport(
        id=residual.id,
        unit="m3/s" if residual.is_flow else "m",
        readings=residual.count,
        measured=residual.measured,
        bias_before=residual.bias_before,
        bias_after=residual.bias_after,
        rms_before=residual.rms_before,
        rms_after=residual.rms_after,
        suspect=residual.is_suspect,
        offset_m=offset,
        offset_low_m=low,
        offset_high_m=high,
    )


def _district(district: DistrictDemand) -> DistrictReport:
    return DistrictReport(
        name=district.name,
        junctions=district.junctions,
        is_metered=district.is_metered,
        file_demand_m3_s=district.in_file,
        demand_m3_s=district.estimate,
    )


def symmetry_report(network: Network, found: Identification) -> SymmetryReport:
    laws = zip(found.pipes, found.coefficient, found.exponent, found.deviation, found.is_identified, strict=True)
    means = found.outflows.mean(axis=0)
    return SymmetryReport(
        days=len(found.times),
        pipes=[
            PipeLaw(
                id=network.link_ids[pipe],
                coefficient=s,
                exponent=e,
                relative_deviation=deviation,
                identified=bool(sure),
            )
            for pipe, s, e, deviation, sure in laws
        ],
        nodes=[
            NodeOutflow(id=network.node_ids[node], mean_outflow_m3_s=means[node])
            for node in np.flatnonzero(network.is_junction)
        ],
        warnings=found.warnings,
    )
