"""What a fit says, and what it cannot know: intervals, residuals by sensor, and where a logger would help."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.calibration.fit import Fit
from models.calibration.forward import Forward, Outcome, Tangent
from models.calibration.observations import Observations
from models.hydraulics import cut_off
from models.observation.sensors import SensorKind
from models.uncertainty.choices import Unknown
from models.uncertainty.parameters import Parameters
from models.uncertainty.static_errors import StaticErrors

COVERAGE = 1.96  # deviations, for 95%
_DETERMINED = 0.5  # of the deviation beforehand
_AT_BOUND = 0.5  # of the slope of a parameter that is well inside its bounds


@dataclass(frozen=True)
class Estimate:
    unknown: Unknown
    name: str
    members: int
    in_file: float
    value: float
    low: float  # of the 95% interval
    high: float
    is_determined: bool
    is_at_bound: bool


class Offset(NamedTuple):
    """How far a logger reads above the truth, in m."""

    value: float
    low: float  # of the 95% interval
    high: float

    @classmethod
    def of(cls, value: float, deviation: float) -> "Offset":
        return cls(value=value, low=value - COVERAGE * deviation, high=value + COVERAGE * deviation)


@dataclass(frozen=True)
class Residual:
    """Readings less the model, in m or m³/s. A sound logger's offset is part of the model after."""

    id: str
    is_flow: bool
    count: int
    measured: float  # the mean, as a pressure or a flow
    bias_before: float
    bias_after: float
    rms_before: float
    rms_after: float
    is_suspect: bool
    offset: Offset | None


@dataclass(frozen=True)
class DistrictDemand:
    name: str
    junctions: int
    is_metered: bool
    in_file: float  # m³/s, the mean over the moments
    estimate: float


@dataclass(frozen=True)
class LoggerSite:
    node: str
    deviation: float  # m, of the model's pressure there at peak demand


def estimates(parameters: Parameters, estimate: Floats, deviations: Floats) -> list[Estimate]:
    """`estimate` and `deviations` may go on beyond the parameters."""
    estimate, deviations = estimate[: len(parameters)], deviations[: len(parameters)]
    in_file, values = parameters.shown(0 * estimate), parameters.shown(estimate)
    lows, highs = parameters.shown(estimate - COVERAGE * deviations), parameters.shown(estimate + COVERAGE * deviations)
    is_determined = deviations < _DETERMINED * parameters.deviation
    is_at_bound = parameters.bounded(estimate)[1] < _AT_BOUND
    return [
        Estimate(
            unknown=item.unknown,
            name=item.name,
            members=len(item.members),
            in_file=float(in_file[index]),
            value=float(values[index]),
            low=float(lows[index]),
            high=float(highs[index]),
            is_determined=bool(is_determined[index]),
            is_at_bound=bool(is_at_bound[index]),
        )
        for index, item in enumerate(parameters.items)
    ]


def offsets(errors: StaticErrors, estimate: Floats, deviations: Floats) -> dict[int, Offset]:
    """By sensor, for the loggers."""
    if not errors.has_allowances:
        return {}
    values, deviations = estimate[errors.parts.sensors], deviations[errors.parts.sensors]
    loggers = np.flatnonzero(errors.sensors.is_head).tolist()
    return {logger: Offset.of(float(values[logger]), float(deviations[logger])) for logger in loggers}


def with_faults(errors: StaticErrors, found: Fit) -> Floats:
    """The fit's residuals with each suspect logger's offset left in, since that is its fault."""
    is_faulty = errors.sensors.is_head & np.isin(np.arange(len(errors.sensors)), list(found.suspects))
    return found.residuals + np.where(is_faulty, found.estimate[errors.parts.sensors], 0.0)


def residuals(
    evidence: Observations, before: Floats, after: Floats, suspects: Collection[int], by_logger: dict[int, Offset]
) -> list[Residual]:
    """`before` and `after` are residuals by moment and sensor."""
    network, found = evidence.sensors.network, []
    for column, sensor in enumerate(evidence.sensors.items):
        is_known = np.isfinite(before[:, column] + after[:, column])
        if sensor.kind > SensorKind.FLOW or not is_known.any():
            continue
        offset, is_suspect = by_logger.get(column), column in suspects
        old, new = before[is_known, column], after[is_known, column]
        datum = 0.0 if sensor.is_flow else network.elevation[sensor.place]
        found.append(
            Residual(
                id=sensor.id(network),
                is_flow=sensor.is_flow,
                count=int(is_known.sum()),
                measured=float(evidence.values[is_known, column].mean() - datum),
                bias_before=float(old.mean()),
                bias_after=float(new.mean()),
                rms_before=float(np.sqrt((old**2).mean())),
                rms_after=float(np.sqrt((new**2).mean())),
                is_suspect=is_suspect,
                offset=offset,
            )
        )
    return found


def pressure_error(found: list[Residual], *, is_after: bool = True) -> float | None:
    """The root mean square over the pressure sensors that are not suspect."""
    sound = [each for each in found if not (each.is_flow or each.is_suspect)]
    total = sum(each.count * (each.rms_after if is_after else each.rms_before) ** 2 for each in sound)
    return float(np.sqrt(total / sum(each.count for each in sound))) if sound else None


def district_demands(errors: StaticErrors, outcome: Outcome, tangent: Tangent) -> list[DistrictDemand]:
    """Gives the demand of each district that has customers."""
    states, junctions = outcome.states, len(errors.mean_demand)
    in_file = errors.in_district @ np.mean([state.file_demand for state in states], axis=0)
    estimated = errors.in_district @ np.mean([state.solution.demand[:junctions] for state in states], axis=0)
    is_metered = tangent.balance.is_metered.mean(axis=0) > 0.5
    sizes = errors.in_district.sum(axis=1)
    return [
        DistrictDemand(
            name=errors.districts.names[district],
            junctions=int(sizes[district]),
            is_metered=bool(is_metered[district]),
            in_file=float(in_file[district]),
            estimate=float(estimated[district]),
        )
        for district in errors.served_districts
    ]


def best_logger_site(forward: Forward, found: Fit) -> LoggerSite | None:
    """The junction whose pressure is left most in doubt, which is where a reading would teach most."""
    network, errors, states = forward.network, forward.errors, found.outcome.states
    peak = int(np.argmax([state.solution.demand[network.is_junction].sum() for state in states]))
    unseen = errors.unseen_draws(errors.first_deviations)
    changes = forward.head_changes(found.estimate, found.outcome, peak, found.draws, unseen)
    is_supplied = network.is_junction & ~cut_off(network, states[peak].solution)
    deviations = np.where(is_supplied, np.sqrt((changes**2).mean(axis=1)), 0.0)
    deviations[errors.sensors.nodes] = 0
    node = int(np.argmax(deviations))
    return LoggerSite(node=network.node_ids[node], deviation=float(deviations[node])) if deviations[node] > 0 else None
