"""How much each reading counts when the parameters are all that is unknown: the noise, and faulty sensors."""

import numpy as np

from models.arrays import Floats, Mask
from models.calibration.observations import Observations
from models.calibration.steps import Spectrum
from models.uncertainty.gaussian import persistence

_FIRST_HEAD_NOISE = 0.05  # m
_FIRST_FLOW_NOISE = 0.02  # of the meter's usual flow
_LEAST_HEAD_FAULT = 0.3  # m
_LEAST_FLOW_FAULT = 0.1  # of the meter's usual flow
_LEAST_FREEDOM = 5  # readings beyond what the parameters can absorb, for the residuals to tell the noise
_OUTLIER = 4.0  # deviations, beyond which a reading counts less and less
_FAULT_DEVIATIONS = 4.0  # of a sensor's offset, for it to be real
_FAULT_OVER_OTHERS = 6.0  # times the error of three quarters of the other sensors
FEWEST_SENSORS = 4  # for the others to outvote one
_MOST_FAULTY = 0.25  # of the sensors: beyond that it is the model that is wrong
_FAULT_WEIGHT = 1e-3  # of a faulty sensor's readings; not 0, so that its own offset can still be worked out


class Noise:
    def __init__(self, evidence: Observations, least: float, *, is_plain: bool) -> None:
        """`least` is the lowest noise to believe of a head. If it `is_plain`, every reading counts the same."""
        self._is_flow = ~evidence.sensors.is_head & (not is_plain)
        self._least = least
        self._is_plain = is_plain
        usual = np.sqrt(_column_means(evidence.values**2))
        self._scales = np.where(self._is_flow, usual + 0.02 * usual[self._is_flow].max(initial=0) + 1e-6, 1.0)
        self._first_levels = np.where(self._is_flow, _FIRST_FLOW_NOISE, _FIRST_HEAD_NOISE)
        self.levels = self._first_levels.copy()  # by sensor, over its scale
        self._persistence = np.ones(len(usual))  # readings in a row that count as one
        self.faults: dict[int, float] = {}  # by sensor: how far it reads above the model

    @property
    def of_heads(self) -> float:
        return float(self.levels[0]) if not self._is_flow[0] else _FIRST_HEAD_NOISE

    def weights(self, evidence: Observations, residuals: Floats) -> Floats:
        """One over each reading's deviation, and 0 where there is none."""
        sigmas = self._sigmas(evidence)
        weights = self._trust(residuals / sigmas) / (sigmas * np.sqrt(self._persistence))
        weights[:, list(self.faults)] *= _FAULT_WEIGHT
        return weights

    def update(self, evidence: Observations, residuals: Floats, determined: float) -> float:
        """Returns the largest change of a noise, as a ratio of at least 1."""
        before = self.levels * np.sqrt(self._persistence)
        trust = self._trust(residuals / self._sigmas(evidence))
        counted = (trust > 0) & self._sound()
        scaled = np.nan_to_num(residuals) * trust / self._scales * counted
        freedom = 1 - determined / max(counted.sum(), 1)
        for kind in (~self._is_flow, self._is_flow):
            if (count := counted[:, kind].sum()) * freedom >= _LEAST_FREEDOM:
                own, total = scaled[:, kind], (scaled[:, kind] ** 2).sum()
                self.levels[kind] = max(np.sqrt(total / (count * freedom)), self._least)
                self._persistence[kind] = persistence(own, self._least)
        ratios = self.levels * np.sqrt(self._persistence) / before
        return float(np.maximum(ratios, 1 / ratios).max())

    def find_fault(self, residuals: Floats, weights: Floats, spectrum: Spectrum) -> bool:
        """Names the sensor whose being wrong would explain most, if it stands out from all the others."""
        sound = self._sound() & (weights > 0).any(axis=0)
        if sound.sum() < FEWEST_SENSORS or len(self.faults) + 1 > _MOST_FAULTY * len(sound):
            return False
        residuals, counts = np.nan_to_num(residuals), np.maximum((weights > 0).sum(axis=0), 1)
        # What an offset of 1 on each sensor would do to the parameters, and how much of it they would leave.
        scores = np.einsum("ms,msp->sp", weights, spectrum.jacobian.reshape(*weights.shape, -1)) @ spectrum.directions
        left = np.maximum((weights**2).sum(axis=0) - scores**2 @ (1 / (1 + spectrum.squares)), 1e-30)
        offsets = (weights**2 * residuals).sum(axis=0) / left
        worst = int(np.argmax(np.abs(offsets) * np.sqrt(left) * sound))
        moved = spectrum.jacobian @ (spectrum.directions @ (scores[worst] / (1 + spectrum.squares)))
        cleared = residuals + offsets[worst] * moved.reshape(weights.shape) / np.where(weights > 0, weights, np.inf)
        clearness = abs(offsets[worst]) * np.sqrt(left[worst] * self._persistence[worst])
        biases = cleared.sum(axis=0) / counts
        if clearness > _FAULT_DEVIATIONS and self._stands_out(worst, offsets[worst], biases, sound):
            self.faults[worst] = float(offsets[worst])
            return True
        scatter = np.sqrt((residuals**2).sum(axis=0) / counts)  # a sensor that is stuck or erratic has no offset
        worst = int(np.argmax(scatter / (self.levels * self._scales) * sound))
        if is_erratic := self._stands_out(worst, scatter[worst], scatter, sound):
            self.faults[worst] = float(residuals[:, worst].sum() / counts[worst])
        return is_erratic

    def _stands_out(self, sensor: int, error: float, errors: Floats, sound: Mask) -> bool:
        least = np.where(self._is_flow, _LEAST_FLOW_FAULT, _LEAST_HEAD_FAULT) * self._scales
        others = np.abs(errors / least)[sound & (np.arange(len(sound)) != sensor)]
        return is_outvoted(abs(error) / least[sensor], others)

    def _sound(self) -> Mask:
        return ~np.isin(np.arange(len(self.levels)), list(self.faults))

    def _sigmas(self, evidence: Observations) -> Floats:
        """A stated sigma stands, unless the residuals are larger."""
        seen = np.broadcast_to(self.levels * self._scales, evidence.values.shape)
        if self._is_plain or np.isnan(evidence.sigmas).all():
            return seen
        stated = evidence.sigmas / self._scales
        excess = np.ones(len(self.levels))
        for kind in (~self._is_flow, self._is_flow):
            is_learned = (self.levels != self._first_levels)[kind].any()
            if is_learned and np.isfinite(stated[:, kind]).any():
                excess[kind] = max(self.levels[kind][0] / np.sqrt(np.nanmean(stated[:, kind] ** 2)), 1.0)
        return np.where(np.isnan(evidence.sigmas), seen, evidence.sigmas * excess)

    def _trust(self, deviations: Floats) -> Floats:
        """Measured against the usual residual, so that a model that is far off everywhere has no outliers."""
        known = np.isfinite(deviations)
        sizes = np.abs(np.where(known, deviations, 0.0))
        usual = max(float(np.percentile(sizes[known], 90)) / 1.6, 1.0) if known.any() else 1.0
        return known / np.maximum(sizes / (_OUTLIER * usual), 1.0)


def is_outvoted(error: float, others: Floats) -> bool:
    """Tells whether one sensor's error stands out from the others'. Each is over the least that counts as a fault."""
    return bool(error > max(1.0, _FAULT_OVER_OTHERS * np.percentile(others, 75)))


def _column_means(values: Floats) -> Floats:
    return np.asarray(np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1), float)
