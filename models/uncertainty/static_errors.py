"""Everything about the network and its sensors that is unknown and lasts, as one vector.

The calibration's parameters come first. The rest are what the parameters would otherwise be blamed for: pipes
that differ from their group, demand that is not where the file puts it, leakage, devices, and the sensors' offsets.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Floats
from models.observation.corrected_project import Causes, Corrections, Linearisation
from models.observation.districts import Districts
from models.observation.sensors import SensorKind, Sensors
from models.uncertainty.belief import Belief
from models.uncertainty.choices import Unknown
from models.uncertainty.devices import Devices
from models.uncertainty.fields import Field
from models.uncertainty.gaussian import mackay_variance
from models.uncertainty.parameters import Parameters

_OFFSET = 0.3  # m: the deviation of a logger's zero and surveyed elevation together, before any are known
_LEAST_OFFSET = 0.03  # m: however well the other loggers agree
_CAREFUL_SURVEY = 0.2  # m of offset that a logger's zero alone accounts for
_ROUGH_DEVICES = 2.0  # times the rest of that offset: a valve has an error of setting besides its elevation's
_METER_ERROR = 0.015  # of the flow
_DISTRICT_TOTAL = 0.13  # how well the file has a district's mean demand, with its leakage: it comes from the bills
_FIELD_WEIGHT = 5.0  # the assumed size of a field counts as this many well-determined coefficients
_LARGEST_FIELD = 4.0  # times that size. Beyond it the field would stand in for a fault, and grow without bound.
_LARGEST_HEAD = 10.0  # m of deviation, for an offset or a device's head
_LARGEST_SHARE = 1.0  # of deviation, for the head across a pump or throttle
_LARGEST_METER_ERROR = 0.05  # of deviation, as a share of the flow
_POOL_WEIGHT = 2.0  # loggers that `_OFFSET` counts as, in learning the usual offset
_PLAIN_ERROR = 3.0  # deviations, by the readings alone
_LEAST_DETERMINED = 1e-5  # below this, rounding decides what they say
_TAIL_FREEDOM = 3.0  # of Student's t, for offsets and devices: most are small, and a few are not

# A belief beyond any of these bounds is of no real network.
_MOST_FIELD = 10 * _LARGEST_FIELD  # for each coefficient
_MOST_HEAD_ERROR = 30.0  # m at a reservoir, tank or pressure valve
_MOST_SHARE = 30.0  # times the first deviation, for a pump's head or a throttle's loss
_MOST_OFFSET = 50.0  # m
_MOST_METER_ERROR = 1.0  # of the flow


class Parts(NamedTuple):
    """Where each kind of error is in the vector. The first four go into the engine, and the others act linearly."""

    parameters: slice
    friction: slice
    demand: slice
    leakage: slice
    devices: slice
    sensors: slice  # a logger's offset in m, or a meter's excess as a share of the flow


@dataclass(frozen=True, eq=False)
class StaticErrors:
    parameters: Parameters
    sensors: Sensors
    districts: Districts
    regions: Floats  # a row for each junction
    mean_demand: Floats  # m³/s by junction, over the file's day
    friction: Field  # the logarithm of a factor on each link's head loss
    demand: Field  # the logarithm of a factor on each junction's demand
    leakage: Field  # m³/s at each junction
    devices: Devices
    has_allowances: bool  # if not, the parameters are all that there is

    @cached_property
    def parts(self) -> Parts:
        fields = [field.basis.shape[1] for field in (self.friction, self.demand, self.leakage)]
        linear = [len(self.devices), len(self.sensors)] if self.has_allowances else [0, 0]
        edges = accumulate([len(self.parameters), *fields, *linear], initial=0)
        return Parts(*(slice(first, end) for first, end in pairwise(edges)))

    def __len__(self) -> int:
        return int(self.parts.sensors.stop)

    @property
    def linear_part(self) -> slice:
        return slice(self.parts.devices.start, len(self))

    @cached_property
    def total_demand(self) -> float:
        """The mean, in m³/s, and never 0."""
        return max(float(self.mean_demand.sum()), 1e-4)

    @cached_property
    def in_district(self) -> csr_array:
        """A row for each district, with 1 at each of its junctions."""
        junctions = len(self.mean_demand)
        cells = self.districts.of_node[:junctions], np.arange(junctions)
        return csr_array((np.ones(junctions), cells), shape=(len(self.districts), junctions))

    @cached_property
    def district_means(self) -> Floats:
        """Each district's mean demand in the file, in m³/s."""
        return np.asarray(self.in_district @ self.mean_demand, float)

    @cached_property
    def served_districts(self) -> list[int]:
        """Those that have customers."""
        return np.flatnonzero(self.district_means > 0).tolist()

    @cached_property
    def first_deviations(self) -> Floats:
        """Before any reading."""
        deviations = np.ones(len(self))
        deviations[self.parts.parameters] = self.parameters.deviation
        if self.has_allowances:
            deviations[self.parts.devices] = self.devices.deviations
            deviations[self.parts.sensors] = np.where(self.sensors.is_head, _OFFSET, _METER_ERROR)
        return deviations

    def prior(self) -> Belief:
        """The fields move water within a district, and from day to night, more freely than they change its total."""
        totals = np.zeros((len(self.districts), len(self)))
        totals[:, self.parts.demand] = self.in_district @ (self.mean_demand[:, None] * self.demand.basis)
        totals[:, self.parts.leakage] = self.in_district @ self.leakage.basis
        served = self.served_districts
        rows = totals[served] / (_DISTRICT_TOTAL * self.district_means[served, None])
        return Belief(mean=np.zeros(len(self)), information=rows.T @ rows, prior_deviations=self.first_deviations)

    def is_within_bounds(self, errors: Floats) -> bool:
        """Tells whether a real network and its sensors could be that far from the file."""
        parts, is_in_metres = self.parts, np.arange(len(self.devices)) < self.devices.head_count
        bounds = np.full(len(self), _MOST_FIELD)
        bounds[parts.parameters] = np.inf  # they level off at their own bounds
        bounds[parts.devices] = np.where(is_in_metres, _MOST_HEAD_ERROR, _MOST_SHARE * self.devices.deviations)
        bounds[parts.sensors] = np.where(self.sensors.is_head, _MOST_OFFSET, _MOST_METER_ERROR)
        return bool((np.abs(errors) <= bounds).all())

    def corrections(self, errors: Floats) -> Corrections:
        parts, values = self.parts, self.parameters.values(errors[self.parts.parameters])
        shares = np.exp(self.demand.basis @ errors[parts.demand])
        return Corrections(
            roughness=values.roughness,
            diameter=values.diameter,
            friction=np.exp(self.friction.basis @ errors[parts.friction]),
            head_change=values.head_change,
            demand_factor=values.demand_factor[: len(shares)] * shares,
            leakage=self.leakage.basis @ errors[parts.leakage],
        )

    def jacobian(self, errors: Floats, linear: Linearisation, consumption: Floats, modelled: Floats) -> Floats:
        """A row for each column of the sensitivity. `modelled` are the sensors' values, which come first among them."""
        found, parts = linear.sensitivity, self.parts
        by_share = found.by_demand * consumption[:, None]
        jacobian = np.zeros((len(self), found.by_push.shape[1]))
        for unknown in self.parameters.unknowns:
            jacobian[parts.parameters] += self._by_parameter(unknown, linear, by_share)
        jacobian[parts.parameters] *= self.parameters.bounded(errors[parts.parameters])[1][:, None]
        if self.has_allowances:
            jacobian[parts.friction] = self.friction.basis.T @ (found.by_push * linear.loss_push[:, None])
            jacobian[parts.demand] = self.demand.basis.T @ by_share
            jacobian[parts.leakage] = self.leakage.basis.T @ found.by_demand
            jacobian[parts.devices] = self.devices.sensitivity(linear)
            np.fill_diagonal(jacobian[parts.sensors], self.sensor_slopes(modelled))
        return jacobian.T

    def sensor_slopes(self, modelled: Floats) -> Floats:
        """Gives the slope of each sensor's reading against its own error."""
        is_meter = (self.sensors.kinds != SensorKind.STORAGE) & np.isfinite(modelled)
        return np.where(self.sensors.is_head, 1.0, np.where(is_meter, modelled, 0.0))

    def causes(
        self, errors: Floats, changes: Floats, unseen: Sequence[Floats], linear: Linearisation, consumption: Floats
    ) -> Causes:
        """For each column of `changes` to the vector, with those cases of the three fields' `unseen` parts."""
        parts, causes = self.parts, linear.no_causes(changes.shape[1])
        junctions = len(consumption)
        of_parameters = changes[parts.parameters] * self.parameters.bounded(errors[parts.parameters])[1][:, None]
        for unknown in self.parameters.unknowns:
            by_member = self.parameters.members_of[unknown] @ of_parameters
            if unknown is Unknown.DEMAND:
                causes.demand[:] += consumption[:, None] * by_member[:junctions]
            elif unknown is Unknown.HEAD:
                causes.fixed_head[:] += self._head_slopes(linear)[:, None] * by_member[junctions:]
            else:
                causes.push[:] += self._pushes(unknown, linear)[:, None] * by_member
        if self.has_allowances:
            causes.push[:] += linear.loss_push[:, None] * (self.friction.basis @ changes[parts.friction] + unseen[0])
            causes.demand[:] += consumption[:, None] * (self.demand.basis @ changes[parts.demand] + unseen[1])
            causes.demand[:] += self.leakage.basis @ changes[parts.leakage] + unseen[2]
            self.devices.add_to(causes, linear, changes[parts.devices])
        return causes

    def unseen_draws(self, deviations: Floats) -> list[Floats]:
        """Gives random cases of the three fields' unseen parts, each as large as its seen part has turned out."""
        fields = zip((self.friction, self.demand, self.leakage), self.parts[1:4], strict=True)
        return [field.unseen * (deviations[part].mean() if field.basis.size else 1.0) for field, part in fields]

    def adapted_deviations(self, deviations: Floats, errors: Floats, variances: Floats) -> Floats:
        """The deviations beforehand that make the readings likelier, by MacKay's update of the evidence.

        `errors` and `variances` are the estimate under `deviations`.
        """
        adapted, parts = deviations.copy(), self.parts
        determined = np.clip(1 - variances / deviations**2, 0.0, 1.0)
        for part in (parts.friction, parts.demand, parts.leakage):
            energy = errors[part] @ errors[part]
            size = np.sqrt(mackay_variance(float(energy), float(determined[part].sum()), weight=_FIELD_WEIGHT))
            adapted[part] = min(size, _LARGEST_FIELD)
        usual = self.first_deviations.copy()
        loggers = parts.sensors.start + np.flatnonzero(self.sensors.is_head)
        usual[loggers] = usual_offset = _usual_offset(errors[loggers], determined[loggers])
        # Where the loggers' elevations are rough, so are those of the valves and reservoirs.
        heads = parts.devices.start + np.arange(self.devices.head_count)
        usual[heads] = np.maximum(usual[heads], _ROUGH_DEVICES * (usual_offset - _CAREFUL_SURVEY))
        tailed = self.linear_part
        spread = _TAIL_FREEDOM * usual[tailed] ** 2 + errors[tailed] ** 2
        adapted[tailed] = np.maximum(np.sqrt(spread / (_TAIL_FREEDOM + determined[tailed])), usual[tailed])
        # A narrow prior hides a large error, so each is also judged by what the readings alone say of it.
        is_plain = errors**2 > _PLAIN_ERROR**2 * variances * determined
        by_readings = np.where(is_plain & (determined > _LEAST_DETERMINED), errors / determined.clip(min=1e-9), 0.0)
        adapted[tailed] = np.maximum(adapted[tailed], np.abs(by_readings[tailed]) / 2)
        # A meter's error and its district's demand cancel, as do a valve's and the offsets behind it. Only the prior
        # bounds such a pair, so the readings may widen it only so far.
        largest = np.full(len(self), _LARGEST_SHARE)
        largest[heads] = largest[loggers] = _LARGEST_HEAD
        largest[parts.sensors.start + np.flatnonzero(~self.sensors.is_head)] = _LARGEST_METER_ERROR
        adapted[tailed] = np.minimum(adapted[tailed], largest[tailed])
        return adapted

    def _by_parameter(self, unknown: Unknown, linear: Linearisation, by_share: Floats) -> Floats:
        found, membership = linear.sensitivity, self.parameters.membership[unknown]
        if unknown is Unknown.DEMAND:
            by_member = np.vstack([by_share, 0 * found.by_head])
        elif unknown is Unknown.HEAD:
            by_member = np.vstack([0 * by_share, found.by_head * self._head_slopes(linear)[:, None]])
        else:
            by_member = found.by_push * self._pushes(unknown, linear)[:, None]
        return np.asarray(membership @ by_member, float)

    def _pushes(self, unknown: Unknown, linear: Linearisation) -> Floats:
        """By link, for a relative change of its roughness or diameter."""
        corrections, slopes = linear.corrections, linear.slopes
        if unknown is Unknown.DIAMETER:
            return slopes.by_diameter * corrections.diameter
        is_free = self.parameters.is_inside_bounds(corrections.roughness)
        return np.where(is_free, slopes.by_roughness * corrections.roughness, 0.0)

    def _head_slopes(self, linear: Linearisation) -> Floats:
        """By reservoir and tank. A pattern multiplies a reservoir's head, and a measured head replaces it."""
        junctions = len(self.mean_demand)
        given = self.parameters.network.elevation + linear.corrections.head_change
        slopes = np.divide(linear.state.solution.head, given, np.ones(len(given)), where=given != 0)
        slopes[list(linear.state.boundaries.heads)] = 0.0
        return np.asarray(slopes[junctions:], float)


def _usual_offset(offsets: Floats, determined: Floats) -> float:
    """The scale of the loggers' offsets, which a few wild ones do not inflate."""
    variance = _OFFSET**2
    for _ in range(5):
        weights = (_TAIL_FREEDOM + 1) / (_TAIL_FREEDOM + offsets**2 / variance)
        variance = mackay_variance(float(weights @ offsets**2), float(determined.sum()), _OFFSET**2, _POOL_WEIGHT)
    return max(float(np.sqrt(variance)), _LEAST_OFFSET)
