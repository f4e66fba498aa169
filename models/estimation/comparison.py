"""One solved moment against the sensors, with every way in which the model may be wrong."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from models.arrays import Floats, Mask
from models.estimation.outliers import Candidates, Outliers, find_outliers
from models.estimation.slope_cache import ErrorSlopes
from models.observation.corrected_project import Linearisation, State
from models.uncertainty.balance import Balance
from models.uncertainty.belief import Belief
from models.uncertainty.devices import Devices
from models.uncertainty.gaussian import inverse_of_known
from models.uncertainty.static_errors import StaticErrors
from models.uncertainty.varying_errors import Covariances, noise_variances

_WITNESSED = 0.5  # m that a logger moves for each m at a device, for it to speak to that device's head
_VALVE_CHANGE = 8.0  # m, the deviation of a change to a pressure valve, as by a timer that the file lacks
_OUTFLOW_SHARE = 0.2  # of the mean demand: the deviation of a hydrant or burst
_UNNOTICED_SHARE = 0.25  # of a district's demand: the most that a leak has grown to with no step at its meters
_NOTABLE_RISE = 1.0  # deviations of a district's demand
_LOGGER_FAULT = 3.0  # m, the deviation of a logger's reading when it is wrong
_METER_FAULT = 50.0  # times its noise, the deviation of a meter's reading when it is wrong


@dataclass(frozen=True)
class Readings:
    values: Floats  # by sensor, NaN for a gap. The estimator works out the tanks' flows.
    added_variances: Floats  # such as for a sample's age
    missing_nodes: Collection[int] = ()  # reservoirs whose tag has a gap
    missing_links: Collection[int] = ()  # valves and pumps whose tag has a gap
    assumed_links: Collection[int] = ()  # whose status among the boundaries was inferred, and is no tag's
    suspects: Collection[int] = ()  # sensors that have disagreed with the others for hours
    erratic: Collection[int] = ()  # loggers that jump to and fro, and are not used
    level_doubts: Mapping[int, float] = field(default_factory=dict)  # m, of the tanks that are not measured
    doubted_tags: Mapping[int, float] = field(default_factory=dict)  # by missing device: what its doubted tag reads
    has_unused: bool = False  # some sensors are held back, since they have never read anything like the model


@dataclass(frozen=True)
class Knowledge:
    """What is known before this moment's readings."""

    errors: StaticErrors
    belief: Belief
    variances: Floats  # of the time-varying errors
    usual_factors: Floats  # on each district's demand
    swings: Floats  # the deviation of each district's factor from the usual
    expects_outflow: bool = False  # an earlier step of this run has found one
    is_barred: Mask | bool = False  # by junction: an earlier step has found that no outflow can be there


@dataclass(frozen=True)
class Comparison:
    slopes: ErrorSlopes
    linear: Linearisation
    balance: Balance
    factors: Floats  # by district, as the meters give them
    patterned: Floats  # m³/s by district: the demand that its factor multiplies
    predicted: Floats  # each sensor's reading at those factors
    offsets: Floats  # the part of that which the devices' and the sensors' static errors make
    residuals: Floats  # 0 where unknown
    is_known: Mask
    covariances: Covariances  # with the doubt about the static errors in its fixed part
    variances: Floats
    device_doubts: Floats  # further deviations of the devices, such as one whose tag has a gap
    assumed_links: Collection[int]
    outliers: Outliers

    @cached_property
    def unexplained(self) -> Floats:
        """The residuals, less what the outflows that have been found account for."""
        by_demand = self.linear.sensitivity.by_demand
        return (self.residuals - self.outliers.total_outflow(len(by_demand)) @ by_demand) * self.is_known

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the unexplained residuals."""
        return self.covariances.total(self.variances) + self.outliers.covariance(self.linear.sensitivity.by_demand)

    @cached_property
    def inverse(self) -> Floats:
        """The inverse of that covariance, over the readings that are used."""
        is_used = self.is_known.copy()
        is_used[self.outliers.left_out] = False
        return inverse_of_known(self.covariance, is_used)

    @cached_property
    def misfit(self) -> float:
        """As chi-squared."""
        return float(self.unexplained @ self.inverse @ self.unexplained)


def compare(
    known: Knowledge, slopes: ErrorSlopes, state: State, beyond_usual: Floats, readings: Readings
) -> Comparison:
    """`beyond_usual` is the demand by junction that the engine was given on top of the usual."""
    is_meter = ~known.errors.sensors.is_head
    comparison = _compared(known, slopes, state, beyond_usual, readings, is_meter)
    is_far_off = ~is_meter & (np.abs(comparison.residuals) > _LOGGER_FAULT)
    still_faulty = sorted(sensor for sensor in readings.suspects if is_far_off[sensor])
    outliers = _outliers(known, comparison, left_out=still_faulty)
    if faulty_meters := [sensor for sensor in outliers.left_out if is_meter[sensor]]:
        # Their districts' demand was wrong too, and so may be the other outliers.
        is_meter[faulty_meters] = False
        comparison = _compared(known, slopes, state, beyond_usual, readings, is_meter)
        outliers = _outliers(known, comparison, left_out=still_faulty + faulty_meters)
    if outliers.moved_devices:
        comparison = _with_free_settings(comparison, outliers.moved_devices)
    return replace(comparison, outliers=outliers)


def _with_free_settings(comparison: Comparison, valves: list[int]) -> Comparison:
    """The loggers behind those valves then give their settings."""
    doubts = comparison.device_doubts.copy()
    doubts[valves] = np.hypot(doubts[valves], _VALVE_CHANGE)
    effects = _VALVE_CHANGE * comparison.slopes.varying.by_device_error[valves]
    covariances = replace(comparison.covariances, fixed=comparison.covariances.fixed + effects.T @ effects)
    return replace(comparison, covariances=covariances, device_doubts=doubts)


def possible_hydrant(known: Knowledge, comparison: Comparison) -> tuple[int, float] | None:
    """The node of a logger that has been left out for reading low just as its district draws more, and that flow.

    Head loss grows so much faster than flow that the slopes from before a hydrant opened cannot recognise it.
    """
    errors = known.errors
    errors_by_others = comparison.unexplained - comparison.covariance @ comparison.inverse @ comparison.unexplained
    for sensor in comparison.outliers.left_out:
        node = errors.sensors.items[sensor].place
        if not errors.sensors.is_head[sensor] or errors_by_others[sensor] > 0 or node >= len(errors.mean_demand):
            continue
        district = errors.districts.of_node[node]
        rise = comparison.factors[district] - known.usual_factors[district]
        if rise > _NOTABLE_RISE * known.swings[district]:
            return node, float(rise * comparison.patterned[district])
    return None


def _compared(
    known: Knowledge, slopes: ErrorSlopes, state: State, beyond_usual: Floats, readings: Readings, is_meter: Mask
) -> Comparison:
    errors, usual, linear = known.errors, known.usual_factors, slopes.linear_at(state)
    is_known = np.isfinite(readings.values) & linear.is_connected
    modelled = errors.sensors.read(state.solution, state.file_demand)
    noise = noise_variances(errors, modelled)
    learned_noise = noise * known.variances[len(known.variances) - len(noise) :]
    balance = Balance.of(errors, linear, is_meter & is_known, learned_noise + readings.added_variances)

    offsets = known.belief.mean[errors.parts.devices] @ errors.devices.sensitivity(linear)
    offsets += known.belief.mean[errors.parts.sensors] * errors.sensor_slopes(modelled)
    at_usual = modelled + offsets - beyond_usual @ linear.sensitivity.by_demand
    factors, residuals = balance.balanced(np.where(is_known, readings.values - at_usual, 0.0), usual, usual)

    device_doubts = _device_doubts(errors.devices, readings)
    covariances = slopes.varying.covariances(balance, noise, readings.added_variances, device_doubts)
    doubts = slopes.static_effects(known.belief)
    return Comparison(
        slopes=slopes,
        linear=linear,
        balance=balance,
        factors=factors,
        patterned=errors.in_district @ np.abs(state.scalable_demand),
        predicted=at_usual + balance.by_factor @ (factors - usual),
        offsets=offsets,
        residuals=residuals * is_known,
        is_known=is_known,
        covariances=replace(covariances, fixed=covariances.fixed + doubts @ doubts.T),
        variances=known.variances,
        device_doubts=device_doubts,
        assumed_links=readings.assumed_links,
        outliers=Outliers(),
    )


def _device_doubts(devices: Devices, readings: Readings) -> Floats:
    doubts = devices.doubts(readings.missing_nodes, readings.missing_links)
    for tank, doubt in readings.level_doubts.items():
        doubts[np.searchsorted(devices.nodes, tank)] = doubt
    return doubts


def _may_have_moved(errors: StaticErrors, comparison: Comparison) -> Mask:
    """Marks the devices whose head may be metres from the given one. It takes two loggers to outvote a tag."""
    devices, effects = errors.devices, comparison.slopes.varying.by_device_error
    is_tagged = np.isfinite(devices.given_heads(comparison.linear.state.boundaries))
    is_valve = (np.arange(len(devices)) >= len(devices.nodes)) & (np.arange(len(devices)) < devices.head_count)
    witnesses = (np.abs(effects[:, errors.sensors.is_head & comparison.is_known]) > _WITNESSED).sum(axis=1)
    return np.where(is_tagged & (comparison.device_doubts == 0), witnesses >= 2, is_valve | is_tagged)


def _outliers(known: Knowledge, comparison: Comparison, left_out: list[int]) -> Outliers:
    errors, covariances, is_metered = known.errors, comparison.covariances, comparison.balance.is_metered
    district_of = errors.districts.of_node[: len(errors.mean_demand)]
    patterned = comparison.patterned
    swing = known.swings * patterned
    greatest = np.where(is_metered, comparison.factors * patterned, errors.total_demand)
    unnoticed = _UNNOTICED_SHARE * np.maximum(comparison.factors * patterned, errors.district_means)
    meter_faults = _METER_FAULT * np.sqrt(covariances.noise + covariances.stated)
    candidates = Candidates(
        by_demand=comparison.linear.sensitivity.by_demand,
        outflow_deviation=_OUTFLOW_SHARE * errors.total_demand,
        greatest_outflow=np.where(known.is_barred, 0.0, greatest[district_of]),
        greatest_unnoticed=np.where(is_metered, unnoticed, np.inf)[district_of],
        excess_flow=((comparison.factors - known.usual_factors) * patterned)[district_of],
        excess_precision=(is_metered / np.maximum(swing, 1e-9) ** 2)[district_of],
        fault_deviations=np.where(errors.sensors.is_head, _LOGGER_FAULT, meter_faults),
        by_device=_VALVE_CHANGE
        * comparison.slopes.varying.by_device_error
        * _may_have_moved(errors, comparison)[:, None],
        expects_outflow=known.expects_outflow,
    )
    return find_outliers(comparison.covariance, comparison.residuals, comparison.is_known, candidates, left_out)
