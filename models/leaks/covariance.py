"""How far the bins may be from the model with nothing amiss: the covariance of all their values together.

Its parts are wrong pipes and boundaries, demand that is elsewhere or drifts, background leakage that follows
pressure, sensors' offsets and drift, and noise. The figures here are deviations to start from; `Scales` are learned.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.signal import lfilter

from models.arrays import Floats, Indexes
from models.clock import DAY, HOUR
from models.leaks.noise import Noise
from models.leaks.operating_point import OperatingPoint
from models.leaks.reference import USE

_PIPE_ERROR = 0.28  # in the logarithm of a pipe's resistance: 15% in Hazen-Williams C
_DIAMETER_ERROR = 0.25  # likewise, shared by the pipes of one diameter
_MOST_PIPES = 2000  # whose errors are allowed for one by one: those that the sensors feel most
_BOUNDARY_ERROR = 0.5  # m, in a fixed head or a valve's setting
_AREA_ERROR = 0.12  # of an area's demand, against the file's
_DISTRICT_ERROR = 0.2  # likewise, for a neighbourhood or a metered district
_BACKGROUND_BY_AREA = 0.05  # of an area's mean demand
_BACKGROUND_SHARED = 0.15  # likewise, for all areas together

_TANK_AREA_ERROR = 0.1  # relative, against the file's

_SEASON = 20 * DAY  # s for which a slow drift lasts
_WEATHER = 1 * DAY  # s for which a quick one does
_AREA_DRIFT = 0.015  # of its demand, slow
_DISTRICT_DRIFT = 0.015  # likewise
_DISTRICT_WEATHER = 0.008  # likewise, quick
_DAYTIME_WEATHER = 0.05  # of the demand above the night's, between districts
_USE_SEASON = 0.08  # of all use
_USE_WEATHER = 0.04
_USE_DAYTIME = 0.15  # of the use above the night's
_USE_OFFSET = 0.5  # of the mean use, for night and day each: the file need not have it right
_GROUP_DEMAND_ERROR = 0.03  # of an area's demand, between night and day

_SENSOR_DRIFT = 0.008  # in units of error, slow
_GROUP_ERROR = 0.005  # likewise: what the model misses between night and day, or with other pumps
_BIN_ERROR = 0.002  # likewise, in each bin by itself
_AVERAGING_ERROR = 0.3  # of the model's difference from the file, times the square of the use's variation in the bin
_OWN_SHARE = 0.3  # of that error, which each value has by itself
_INFLOW_ERROR = 0.0015  # relative, in matching each bin's inflow
_SILENT = 1e3  # in units of error, for a value that a bin lacks

_LEAST_SCALE = 0.15  # of a learned factor on a variance
_LEAST_PIPE_SCALE = 0.5  # the sensors feel few of the pipes, and say little of the rest
_MOST_SCALE = 400.0
_FASTEST_RISE = 2.0  # at one step, so that a leak not yet explained is not learned as drift
_SCALE_INERTIA = 4.0  # degrees of freedom that hold a scale where it is


@dataclass(frozen=True)
class Scales:
    """Learned factors on the variances of the covariance's parts."""

    pipes: float = 1.0
    demand_drift: float = 1.0
    use_drift: float = 1.0
    sensor_drift: float = 1.0
    group_error: float = 1.0
    bin_error: float = 1.0


@dataclass(frozen=True)
class Prior:
    noise: Noise
    offset_variance: Floats  # for each value, in units of error
    scales: Scales = Scales()
    caution: float = 1.0  # a factor on variances, while the record is too short to show them


class Covariance:
    def __init__(self, points: Sequence[OperatingPoint], prior: Prior) -> None:
        self._points, self._prior = points, prior
        model, scales = points[0].model, prior.scales
        self._shape = len(points), model.value_count
        self.units = np.array([model.error_units(point.bin.in_file) for point in points])
        self.units[:, USE] = 0.0  # the use has no sensor to be wrong
        self._same_group = np.array([[a.bin.group == b.bin.group for b in points] for a in points], float)
        self._season, self._weather = (_averaged_correlation(points, memory) for memory in (_SEASON, _WEATHER))
        daytime = np.array([point.bin.daytime for point in points])
        self._daytime_weather = np.outer(daytime, daytime) * self._weather

        self._pipes, by_pipe, self._diameter_groups, self._by_diameter = _resistance_columns(points)
        self._by_area = self._columns([point.by_area for point in points])
        areas = points[0].areas
        self._by_district = self._by_area @ np.hstack([areas.neighbourhoods, areas.districts])
        self.noise = [self._noise(point) for point in points]

        fixed = np.hstack([math.sqrt(scales.pipes) * _PIPE_ERROR * by_pipe, self._fixed_columns()])
        self.matrix: Floats = fixed @ fixed.T
        by_area, by_district = self._demand_drift()
        by_area = by_area + _AREA_ERROR**2 + _GROUP_DEMAND_ERROR**2 * self._same_group
        self.matrix += self._over_time(self._by_area, by_area)
        self.matrix += self._over_time(self._by_district, by_district + _DISTRICT_ERROR**2)
        self.matrix += self._use_drift() + self._boundary_drift()
        blocks, values = self.matrix.reshape(*self._shape, *self._shape), np.arange(self._shape[1])
        by_value = sum(self._by_value().values(), self.units[:, None] * self.units * prior.offset_variance)
        by_value[:, :, USE] += (_USE_OFFSET * model.mean_use) ** 2 * self._same_time_of_day()
        blocks[:, values, :, values] += by_value.transpose(2, 0, 1)
        for number, noise in enumerate(self.noise):
            blocks[number, :, number, :] += noise

    def resistance(self, weights: Floats) -> Floats:
        """The likeliest log resistance of each link, given the precision times the residuals."""
        by_diameter = _DIAMETER_ERROR**2 * (weights @ self._by_diameter)
        resistance: Floats = by_diameter[self._diameter_groups]
        resistance[self._pipes] += self._prior.scales.pipes * _PIPE_ERROR**2 * (weights @ self._by_pipe())
        return resistance * self._points[0].model.network.is_pipe

    def background(self, weights: Floats) -> Floats:
        """Each area's likeliest background leakage, as a factor on its row of `OperatingPoint.by_background`."""
        usual = self._usual_background_scale()
        scores = weights @ self._columns([point.by_background for point in self._points]) / usual
        return np.asarray((_BACKGROUND_BY_AREA**2 * scores + _BACKGROUND_SHARED**2 * scores.sum()) / usual)

    def offsets(self, weights: Floats) -> Floats:
        return np.asarray(self._prior.offset_variance * (weights.reshape(self._shape) * self.units).sum(axis=0))

    def learned_scales(self, weights: Floats, precision: Floats) -> Scales:
        """One step of MacKay's fixed point for each."""
        by_area, by_district = self._demand_drift()
        drift = self._over_time(self._by_area, by_area) + self._over_time(self._by_district, by_district)
        by_pipe = math.sqrt(self._prior.scales.pipes) * _PIPE_ERROR * self._by_pipe()
        dense = {"pipes": by_pipe @ by_pipe.T, "demand_drift": drift, "use_drift": self._use_drift()}
        ratios = {name: (weights @ part @ weights, np.vdot(precision, part)) for name, part in dense.items()}
        table = weights.reshape(self._shape)
        same_value = np.einsum("aibi->abi", precision.reshape(*self._shape, *self._shape))
        for name, part in self._by_value().items():
            ratios[name] = np.einsum("ai,abi,bi->", table, part, table), np.vdot(same_value, part)
        scales, learned = self._prior.scales, {}
        for name in (each.name for each in fields(scales)):
            explained, expected = ratios[name]
            factor = (explained + _SCALE_INERTIA) / (expected + _SCALE_INERTIA)
            least = _LEAST_PIPE_SCALE if name == "pipes" else _LEAST_SCALE
            learned[name] = float(np.clip(getattr(scales, name) * min(factor, _FASTEST_RISE), least, _MOST_SCALE))
        return replace(scales, **learned)

    def demand_change(self, first_bin: int) -> Floats:
        """A column for each neighbourhood and district: the effect of its demand doubling from that bin on."""
        use = self._columns([point.by_total_use[None] for point in self._points])
        return np.hstack([self._by_district, use])[first_bin * self._shape[1] :]

    def _columns(self, rows_by_bin: Sequence[Floats]) -> Floats:
        return np.hstack(rows_by_bin).T

    def _usual_background_scale(self) -> Floats:
        return np.asarray(np.mean([point.background_scale for point in self._points], axis=0))

    def _by_pipe(self) -> Floats:
        return _by_resistance(self._points, self._pipes).T

    def _fixed_columns(self) -> Floats:
        points = self._points
        background = self._columns([point.by_background for point in points]) / self._usual_background_scale()
        tanks = np.eye(self._shape[1])[points[0].model.tank_values]
        tank_flows = self._columns([tanks * point.solved.values for point in points])
        return np.column_stack(
            [
                _TANK_AREA_ERROR * tank_flows,
                _DIAMETER_ERROR * self._by_diameter,
                _BOUNDARY_ERROR * self._by_boundary(),
                _BACKGROUND_BY_AREA * background,
                _BACKGROUND_SHARED * background.sum(axis=1),
            ]
        )

    def _demand_drift(self) -> tuple[Floats, Floats]:
        """Covariances between bins, for an area and for a district."""
        factor = self._prior.scales.demand_drift * self._prior.caution
        by_district = (
            _DISTRICT_DRIFT**2 * self._season
            + _DISTRICT_WEATHER**2 * self._weather
            + _DAYTIME_WEATHER**2 * self._daytime_weather
        )
        return factor * _AREA_DRIFT**2 * self._season, factor * by_district

    def _use_drift(self) -> Floats:
        column = np.concatenate([point.by_total_use for point in self._points])
        over_time = (
            _USE_SEASON**2 * self._season + _USE_WEATHER**2 * self._weather + _USE_DAYTIME**2 * self._daytime_weather
        )
        return self._over_time(column[:, None], self._prior.scales.use_drift * over_time)

    def _boundary_drift(self) -> Floats:
        """A measured head or setting comes from a sensor, which drifts as the others do."""
        scales = self._prior.scales
        over_time = scales.sensor_drift * _SENSOR_DRIFT**2 * self._season
        over_time += scales.group_error * _GROUP_ERROR**2 * self._same_group
        return self._over_time(self._by_boundary(), over_time)

    def _by_boundary(self) -> Floats:
        return self._columns([point.slopes.by_error[self._shape[1] - 1 :] for point in self._points])

    def _by_value(self) -> dict[str, Floats]:
        """The parts that do not join one value to another, each by bin, bin and value."""
        scales, caution = self._prior.scales, self._prior.caution
        return {
            "sensor_drift": self._per_unit(scales.sensor_drift * _SENSOR_DRIFT**2 * self._season),
            "group_error": self._per_unit(caution * scales.group_error * _GROUP_ERROR**2 * self._same_group),
            "bin_error": self._per_unit(caution * scales.bin_error * _BIN_ERROR**2 * np.eye(self._shape[0])),
        }

    def _per_unit(self, between_bins: Floats) -> Floats:
        model = self._points[0].model
        units = self.units * model.floor_factors
        loggers = slice(len(model.sensors.nodes))
        units[:, loggers] = self._prior.noise.roughness(model.value_count)[loggers]
        return np.asarray(between_bins[:, :, None] * units[:, None, :] * units[None, :, :])

    def _same_time_of_day(self) -> Floats:
        is_night = [point.bin.group[1] for point in self._points]
        return np.equal.outer(is_night, is_night).astype(float)

    def _over_time(self, columns: Floats, between_bins: Floats) -> Floats:
        """The covariance from causes that each have a column, and vary from bin to bin."""
        product: Floats = columns @ columns.T
        blocks = product.reshape(*self._shape, *self._shape)
        blocks *= between_bins[:, None, :, None]
        return product

    def _noise(self, point: OperatingPoint) -> Floats:
        bin, hours = point.bin, len(point.bin.rows)
        per_value = 1 / np.sqrt(np.maximum(bin.counts, 1))
        noise = self._prior.noise.of_mean(point.noise_shapes, hours) * np.outer(per_value, per_value)
        noise *= np.sqrt(self._prior.caution)
        averaging = _AVERAGING_ERROR * bin.variation**2 * (point.solved.values - bin.in_file)
        inflow = _INFLOW_ERROR * point.solved.values[USE] * point.slopes.by_use
        silent = _SILENT * point.model.error_units(bin.in_file) * (bin.counts == 0)
        own = np.diag((_OWN_SHARE * averaging) ** 2 + silent**2)
        return np.asarray(noise + np.outer(inflow, inflow) + np.outer(averaging, averaging) + own)


def _by_resistance(points: Sequence[OperatingPoint], links: Indexes) -> Floats:
    """A row for each link, over all bins' values."""
    return np.hstack([point.slopes.by_push[links] * point.push_by_resistance[links, None] for point in points])


def _resistance_columns(points: Sequence[OperatingPoint]) -> tuple[Indexes, Floats, Indexes, Floats]:
    """The links that matter most with a column for each, and every link's group with a column for each of those."""
    network = points[0].model.network
    sizes = np.where(network.is_pipe, np.round(np.log(np.maximum(network.diameter, 1e-3)) * 4), np.inf)
    _, groups = np.unique(sizes, return_inverse=True)
    members = np.equal.outer(np.arange(groups.max() + 1), groups)
    by_group = np.hstack([(members * point.push_by_resistance) @ point.slopes.by_push for point in points])
    links = np.arange(len(groups))
    if len(links) > _MOST_PIPES:
        links = np.argsort(-np.sum([_felt(point) for point in points], axis=0))[:_MOST_PIPES]
    return links, _by_resistance(points, links).T, groups, by_group.T


def _felt(point: OperatingPoint) -> Floats:
    """For each link, the sum of the squares of its resistance's effects, in units of error."""
    by_push, units = point.slopes.by_push, point.model.error_units(point.bin.in_file)
    return np.asarray(np.einsum("li,li,i->l", by_push, by_push, units**-2) * point.push_by_resistance**2)


def _averaged_correlation(points: Sequence[OperatingPoint], memory: float) -> Floats:
    """Between the bins' means of a process that forgets exponentially."""
    first = min(point.bin.times[0] for point in points)
    hours = [np.round((point.bin.times - first) / HOUR).astype(int) for point in points]
    weights = np.zeros((len(points), max(each[-1] for each in hours) + 1))
    for row, each in zip(weights, hours, strict=True):
        row[each] = 1 / len(each)
    from_earlier = weights @ lfilter([1.0], [1.0, -np.exp(-HOUR / memory)], weights).T
    return np.asarray(from_earlier + from_earlier.T - weights @ weights.T)
