"""What each routine fit teaches the next: the pipes' resistance, the daily profile and the noise."""

import math
from dataclasses import astuple, replace

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.leaks.bins import Record
from models.leaks.covariance import Scales
from models.leaks.fit import Fit
from models.leaks.hours import mean_of_known
from models.leaks.noise import Noise, daily_profile, use_profile
from models.leaks.reference import USE

_MOST_RESISTANCE = 2.5  # in the logarithm, either way
_MOST_RESISTANCE_STEP = 0.7
_USUAL_OFFSET = 0.4  # in units of error
_POOR_FIT = 1.4  # chi-square for each value
_MOST_SCALE_STEPS = 4
_PROFILE_HOURS = 28 * 24
_NOISE_RECORD = 14 * DAY  # s
_LEAST_NOISE_HOURS = 6  # in a bin, for it to teach the noise


def learned_resistance(fit: Fit, resistance: Floats) -> Floats:
    """One bounded Gauss-Newton step from `resistance`."""
    step = np.clip(fit.covariance.resistance(fit.weights) - resistance, -_MOST_RESISTANCE_STEP, _MOST_RESISTANCE_STEP)
    return np.asarray(np.clip(resistance + step, -_MOST_RESISTANCE, _MOST_RESISTANCE))


def is_underrated(fit: Fit) -> bool:
    """Tells whether the best explanation leaves far more than the covariance allows for, over the whole record."""
    return fit.misfit_since(-math.inf) > _POOR_FIT


def learned_scales(fit: Fit, *, may_fall: bool, may_leap: bool) -> Scales:
    """A fit that is good takes one bounded step, so that a leak which has not shown yet is not learned as drift.

    If it `may_leap`, a poor one takes several upwards, since every hour would otherwise seem to bring a new fault.
    """
    first = fit.setup.prior.scales
    scales = fit.covariance.learned_scales(fit.weights, fit.precision) if may_fall else first
    for _ in range(_MOST_SCALE_STEPS if may_leap else 0):
        if not is_underrated(fit):
            break
        steps = fit.covariance.learned_scales(fit.weights, fit.precision)
        # The pipes' scale keeps to its bounded step, since it would otherwise hide a main that has always been shut.
        scales = replace(Scales(*np.maximum(astuple(steps), astuple(scales)).tolist()), pipes=scales.pipes)
        fit = fit.under(replace(fit.setup.prior, scales=scales))
    return scales


def learned_offset_variance(fit: Fit) -> Floats:
    """As for Student's t with three degrees of freedom, so that a sensor that is far off does not bend the pipes."""
    return (3 * _USUAL_OFFSET**2 + fit.covariance.offsets(fit.weights) ** 2) / 4


def learned_profile(fit: Fit, record: Record, until: float) -> Floats:
    """From the hours before `until`."""
    rows = np.flatnonzero(record.times < until)[-_PROFILE_HOURS:]
    slots, residuals = record.slots[rows], record.residuals()[rows]
    by_use = use_profile(residuals[:, USE], slots)
    residuals[:, USE] -= by_use[slots]
    typical = np.mean([fit.setup.prior.noise.hourly(point.noise_shapes) for point in fit.points], axis=0)
    profile = daily_profile(residuals, slots, typical)
    profile[:, USE] = by_use
    return profile


def learned_noise(fit: Fit, record: Record, profile: Floats) -> Noise:
    noise, residuals = fit.setup.prior.noise, record.residuals() - profile[record.slots]
    shapes, centred = [], []
    for point in fit.points:
        own = residuals[point.bin.rows[point.bin.times > record.end - _NOISE_RECORD]]
        if len(own) >= _LEAST_NOISE_HOURS:
            shapes.append(point.noise_shapes)
            centred.append((own - mean_of_known(own)) * math.sqrt(len(own) / (len(own) - 1)))
    return noise.learned(shapes, centred) if shapes else noise
