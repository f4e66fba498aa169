"""Sensors that are wildly off, as against those with the offset and the noise that any sensor has."""

import numpy as np

from models.arrays import Floats, Mask
from models.calibration.noise import FEWEST_SENSORS, is_outvoted
from models.observation.sensors import SensorKind
from models.uncertainty.belief import Belief
from models.uncertainty.gaussian import MEDIAN_SIZE
from models.uncertainty.static_errors import StaticErrors

_LEAST_LOGGER_FAULT = 0.5  # m
_WILD_LOGGER = 5.0  # m: no survey is this far out, whatever the other loggers do
_LEAST_METER_FAULT = 0.1  # of its usual flow
_BEYOND_SOUND = 2.0  # times the scatter that demand and friction would give it
_SURE = 3.0  # deviations


def suspect_sensors(
    errors: StaticErrors, belief: Belief, values: Floats, residuals: Floats, sound_scatter: Floats
) -> frozenset[int]:
    """By their offsets, or by a scatter such as a stuck sensor has. One beside a large customer scatters too."""
    sensors, part = errors.sensors, errors.parts.sensors
    is_known = np.isfinite(residuals)
    counts = np.maximum(is_known.sum(axis=0), 1)
    sizes = np.where(is_known.any(axis=0), np.abs(residuals), 0.0)
    scatter = np.nanmedian(sizes, axis=0) / MEDIAN_SIZE  # which a hydrant at a few moments does not raise
    usual_flow = np.sqrt(np.nansum(values**2, axis=0) / counts) + 0.02 * errors.total_demand
    offsets = np.where(np.abs(belief.mean[part]) > _SURE * belief.deviations[part], belief.mean[part], 0.0)
    least = np.where(sensors.is_head, _LEAST_LOGGER_FAULT, _LEAST_METER_FAULT)
    is_judged = is_known.any(axis=0) & (sensors.kinds <= SensorKind.FLOW)
    is_suspect = sensors.is_head & (np.abs(offsets) > _WILD_LOGGER)
    is_suspect |= (offsets != 0) & _stand_out(np.abs(belief.mean[part]) / least, is_judged)
    scatters_most = _stand_out(scatter / np.where(sensors.is_head, 1.0, usual_flow) / least, is_judged)
    is_suspect |= scatters_most & (scatter > _BEYOND_SOUND * sound_scatter)
    return frozenset(np.flatnonzero(is_suspect).tolist())


def _stand_out(sizes: Floats, is_judged: Mask) -> Mask:
    """`sizes` are over the least that counts as a fault."""
    stands_out = np.zeros(len(sizes), bool)
    if is_judged.sum() >= FEWEST_SENSORS:
        for sensor in np.flatnonzero(is_judged & (sizes > 1)):
            stands_out[sensor] = is_outvoted(sizes[sensor], sizes[is_judged & (np.arange(len(sizes)) != sensor)])
    return stands_out
