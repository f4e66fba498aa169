"""Sensors that have never read anything like the model: in another unit, wired the other way, or at the wrong place.

No error that the estimate allows for is that large, and when several share the mistake, they outvote the sound ones.
A sensor that has once been plausible is never held back here, since a burst or a failed valve can take it anywhere.
"""

import numpy as np

from models.arrays import Floats, Mask
from models.observation.corrected_project import Linearisation
from models.observation.sensors import SensorKind
from models.uncertainty.balance import FACTOR_RANGE
from models.uncertainty.static_errors import StaticErrors

_PRESSURE_RATIO = 3.0  # either way: a file's valve may be set to twice the real one, and a metre is 3.3 feet
_LEAST_PRESSURE = 10.0  # m in the model, for a ratio to mean anything
_FLOW_RATIO = FACTOR_RANGE[1]  # either way
_LEAST_FLOW = 0.02  # of the mean demand in the model, for a ratio to mean anything
_REVERSED = (-2.0, -0.5)  # times the model's flow, in a loop, where the real flow may also run the other way
_NO_OTHER_ROUTE = 0.01  # of a push through the link that its meter sees


class Plausibility:
    def __init__(self, errors: StaticErrors) -> None:
        self._errors = errors
        self._is_unproven: Mask = errors.sensors.kinds != SensorKind.STORAGE
        self.is_implausible: Mask = np.zeros(len(errors.sensors), bool)  # by its last reading

    def needs_review(self, values: Floats) -> bool:
        return bool((self._is_unproven & np.isfinite(values)).any())

    def review(self, values: Floats, linear: Linearisation) -> None:
        """`linear` is at the usual demand."""
        sensors, state = self._errors.sensors, linear.state
        modelled = sensors.read(state.solution, state.file_demand)
        is_head, is_read = sensors.is_head, np.isfinite(values) & linear.is_connected
        is_off, is_telling = np.zeros((2, len(values)), bool)
        is_off[is_head], is_telling[is_head] = self._of_loggers(values[is_head], modelled[is_head])
        is_off[~is_head], is_telling[~is_head] = self._of_meters(values[~is_head], modelled[~is_head], linear)
        is_judged = self._is_unproven & is_read & (is_telling | is_off)
        self.is_implausible = np.where(is_judged, is_off, self.is_implausible)
        self._is_unproven &= ~(is_judged & ~is_off)

    def _of_loggers(self, heads: Floats, modelled: Floats) -> tuple[Mask, Mask]:
        """Which are off, and for which the model's value can tell."""
        sensors = self._errors.sensors
        elevation = sensors.network.elevation[sensors.nodes]
        pressure, expected = heads - elevation, modelled - elevation
        is_high = pressure > _PRESSURE_RATIO * np.maximum(expected, _LEAST_PRESSURE)
        is_low = (expected > _LEAST_PRESSURE) & (pressure < expected / _PRESSURE_RATIO)
        return (is_high & (expected > 0)) | is_low, expected > _LEAST_PRESSURE

    def _of_meters(self, flows: Floats, modelled: Floats, linear: Linearisation) -> tuple[Mask, Mask]:
        total = self._errors.total_demand
        is_telling = np.abs(modelled) > _LEAST_FLOW * total
        ratios = np.divide(flows, modelled, out=np.ones(len(flows)), where=is_telling)
        is_high = np.abs(flows) > _FLOW_RATIO * np.maximum(np.abs(modelled), _LEAST_FLOW * total)
        is_high &= is_telling | (np.abs(flows) > _FLOW_RATIO * total)  # the file may have its link shut
        is_low = ratios < 1 / _FLOW_RATIO
        is_only_route = self._is_only_route(linear)
        # In a loop, next to no flow may be a shut valve, unless customers with no other supply are said to draw none.
        is_tiny = (np.abs(ratios) < 1 / _FLOW_RATIO) & (is_low & is_only_route & (flows > 0)).any()
        is_reversed = (ratios > _REVERSED[0]) & (ratios < _REVERSED[1])
        return is_high | (is_low & is_only_route) | is_tiny | is_reversed, is_telling

    def _is_only_route(self, linear: Linearisation) -> Mask:
        sensors = self._errors.sensors
        meters = np.flatnonzero(sensors.kinds == SensorKind.FLOW)
        is_only_route = sensors.kinds == SensorKind.INFLOW
        is_only_route[meters] = np.abs(linear.sensitivity.by_push[sensors.places[meters], meters]) < _NO_OTHER_ROUTE
        return np.asarray(is_only_route[~sensors.is_head])
