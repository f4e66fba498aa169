"""Errors that change from one moment to the next, and how large each kind is in this network.

Each kind reaches the sensors through the network's own equations, so neighbours along a main share it and the two
sides of a pressure valve do not. Their sizes are learned from the residuals, by maximum likelihood.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from models.arrays import Floats
from models.observation.corrected_project import Causes, Linearisation
from models.observation.sensors import Sensors
from models.uncertainty.balance import Balance
from models.uncertainty.gaussian import diagonal, mackay_variance
from models.uncertainty.static_errors import StaticErrors


class Kind(IntEnum):
    NODE_DEMAND = 0
    REGION_DEMAND = 1
    DISTRICT_DEMAND = 2
    FRICTION = 3
    UNEXPLAINED_HEAD = 4  # whatever else: it builds up along the pipes at any flow, and moves no water


# Deviations before any reading
_NODE_DEMAND = 0.2  # of the junction's demand
_REGION_DEMAND = 0.05
_DISTRICT_DEMAND = 0.1
_FRICTION = 0.05  # of each link's head loss
_UNEXPLAINED_HEAD = 0.0005  # m for each √m of pipe, so 1.6 cm in a kilometre
_DEVICE = 0.3  # of the deviation of its static error
_LEAST_DEVICE = 0.01  # m, or of its head
_LOGGER_NOISE = 0.05  # m
_METER_NOISE = 0.01  # of the flow
_LEAST_METER_FLOW = 0.01  # of the network's mean demand: a meter's noise does not vanish with its flow

_POOL_WEIGHT = 3.0  # readings that the other loggers' noise counts as, in learning one logger's
_LEAST_VARIANCE = 0.01  # of the first


def noise_variances(errors: StaticErrors, values: Floats) -> Floats:
    """Gives each sensor's noise when it reads `values`, as it is assumed before any is learned."""
    flows = np.hypot(np.nan_to_num(values), _LEAST_METER_FLOW * errors.total_demand)
    return np.where(errors.sensors.is_head, _LOGGER_NOISE, _METER_NOISE * flows) ** 2


@dataclass(frozen=True)
class Covariances:
    """At the sensors, of each kind of error at its first size. For one moment, or with a first axis for several."""

    of_kinds: Floats  # by kind, sensor and sensor
    by_device: Floats  # by device and sensor: the effect of one deviation
    noise: Floats  # by sensor
    stated: Floats  # by sensor: a variance that is known, on top of the noise
    fixed: Floats  # by sensor and sensor: whatever else is not learned

    def total(self, variances: Floats) -> Floats:
        of_kinds, of_devices, of_sensors = self.split(variances)
        total = self.fixed + np.einsum("k,...kab->...ab", of_kinds, self.of_kinds)
        total += self.by_device.mT @ (of_devices[:, None] * self.by_device)
        return np.asarray(total + diagonal(of_sensors * self.noise + self.stated), float)

    def split(self, variances: Floats) -> list[Floats]:
        first_sensor = len(Kind) + self.by_device.shape[-2]
        return [variances[: len(Kind)], variances[len(Kind) : first_sensor], variances[first_sensor:]]

    def evidence(self, variances: Floats, inverse: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """For each variance: the squared size of the errors that it is found to have made, and how many are known."""
        weighted = np.matvec(inverse, residuals)
        outer = weighted[..., :, None] * weighted[..., None, :]
        return variances**2 * self._traces(outer), variances * self._traces(inverse)

    def _traces(self, matrix: Floats) -> Floats:
        """Gives the trace of its product with each error's covariance, summed over the moments."""
        of_kinds = np.einsum("...kab,...ab->...k", self.of_kinds, matrix)
        of_devices = ((self.by_device @ matrix) * self.by_device).sum(axis=-1)
        of_sensors = self.noise * np.diagonal(matrix, axis1=-2, axis2=-1)
        traces = np.concatenate([of_kinds, of_devices, of_sensors], axis=-1)
        return np.asarray(np.atleast_2d(traces).sum(axis=0), float)


class VaryingErrors:
    """At one moment. Each kind is made of independent causes of deviation 1."""

    def __init__(self, errors: StaticErrors, linear: Linearisation, consumption: Floats) -> None:
        self._errors, self._linear, self._consumption = errors, linear, consumption
        network, count = errors.parameters.network, len(errors.sensors)
        by_push, by_demand = linear.sensitivity.by_push[:, :count], linear.sensitivity.by_demand[:, :count]
        self._head_push = _UNEXPLAINED_HEAD * np.sqrt(network.length) * network.is_pipe * linear.slopes.conductance
        by_share = by_demand * consumption[:, None]
        self.by_cause = (  # for each kind, by cause and sensor
            _NODE_DEMAND * by_share,
            _REGION_DEMAND * errors.regions.T @ by_share,
            _DISTRICT_DEMAND * (errors.in_district @ by_share),
            by_push * (_FRICTION * linear.loss_push)[:, None],
            by_push * self._head_push[:, None] * errors.sensors.is_head,
        )
        self._of_kinds = np.array([each.T @ each for each in self.by_cause])
        self.device_deviations = np.maximum(_DEVICE * errors.devices.deviations, _LEAST_DEVICE)
        self.by_device_error = errors.devices.sensitivity(linear)[:, :count]

    def covariances(self, balance: Balance, noise: Floats, stated: Floats, device_doubts: Floats) -> Covariances:
        """What the meters have settled is given a wide variance, which leaves it to them."""
        metered = balance.by_factor[: len(noise)] @ balance.metered_root
        doubted = self.by_device_error.T * device_doubts
        return Covariances(
            of_kinds=self._of_kinds,
            by_device=self.device_deviations[:, None] * self.by_device_error,
            noise=noise,
            stated=stated,
            fixed=metered @ metered.T + doubted @ doubted.T,
        )

    def add_to(self, causes: Causes, sizes: list[Floats]) -> None:
        """`sizes` are for each kind, with a row for each of its causes."""
        errors = self._errors
        shares = _NODE_DEMAND * sizes[Kind.NODE_DEMAND] + _REGION_DEMAND * errors.regions @ sizes[Kind.REGION_DEMAND]
        shares += _DISTRICT_DEMAND * sizes[Kind.DISTRICT_DEMAND][errors.districts.of_node[: len(shares)]]
        causes.demand[:] += self._consumption[:, None] * shares
        causes.push[:] += (_FRICTION * self._linear.loss_push)[:, None] * sizes[Kind.FRICTION]
        causes.push[:] += self._head_push[:, None] * sizes[Kind.UNEXPLAINED_HEAD]


@dataclass(frozen=True)
class Variances:
    """Holds the sums from which each variance is learned: every kind's, then every device's, then every sensor's.

    A variance is a factor on its value before any reading.
    """

    energy: Floats
    count: Floats

    @classmethod
    def unknown(cls, errors: StaticErrors) -> "Variances":
        size = len(Kind) + len(errors.devices) + len(errors.sensors)
        return cls(energy=np.zeros(size), count=np.zeros(size))

    def plus(self, energy: Floats, count: Floats) -> "Variances":
        return Variances(energy=self.energy + energy, count=self.count + count)

    def faded(self, share_kept: float) -> "Variances":
        return Variances(energy=share_kept * self.energy, count=share_kept * self.count)

    def values(self, sensors: Sensors) -> Floats:
        values = mackay_variance(self.energy, self.count)
        loggers = len(values) - len(sensors) + np.flatnonzero(sensors.is_head)
        if loggers.size:
            usual = float(np.median(values[loggers]))
            values[loggers] = mackay_variance(self.energy[loggers], self.count[loggers], usual, _POOL_WEIGHT)
        return np.maximum(values, _LEAST_VARIANCE)
