"""The stored samples at one time, as the estimate takes them: boundaries, and the sensors' values with their ages."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from models.arrays import Floats, Mask
from models.calibration.observations import STOPPED_FLOW, metered_pumps, with_pump_states
from models.driven.boundaries import Boundaries
from models.epanet.layout import link_curve
from models.observation.sensors import Sensors
from service.config.model import ModelConfig
from service.worker.inputs.failures import SensorFailures
from service.worker.inputs.history import History
from service.worker.inputs.pulses import PulsedFlows
from service.worker.unknowns import sensor_tags

_SIMULTANEOUS = 1.0  # s between the stamps of samples that are of one poll
_FIRST_HEAD_DRIFT = 0.5**2 / 900  # m²/s: how fast a pressure moves away from an old sample, until that is known
_FIRST_FLOW_DRIFT = 0.1**2 / 900  # 1/s, the same for a share of a flow
_DRIFT_MEMORY = 50  # samples
_LEAST_PUMP_FLOW = 1e-3  # m³/s, for a pump with no curve


@dataclass(frozen=True)
class Measured:
    boundaries: Boundaries
    values: Floats  # by sensor, with heads above the datum; NaN for none
    times: Floats  # of those samples
    newest: float  # the time of the newest sample of any of the model's tags

    @property
    def ages(self) -> Floats:
        ages = np.nan_to_num(self.newest - self.times)
        return np.where(ages > _SIMULTANEOUS, ages, 0.0)


class Measurements:
    def __init__(self, settings: ModelConfig, sensors: Sensors, failures: SensorFailures) -> None:
        network = sensors.network
        by_sensor = sensor_tags(settings, network)
        self._sensors = sensors
        self._failures = failures
        self._pulses = PulsedFlows()
        self._tags = [by_sensor[sensor] for sensor in sensors.items]
        self._all_tags = [*settings.inflow, *(measurement.tag for measurement in settings.measurements())]
        self._datums = np.concatenate([network.elevation[sensors.nodes], np.zeros(len(sensors) - len(sensors.nodes))])
        with network.open() as project:
            greatest = {column: link_curve(project, pump)[0] for column, pump in metered_pumps(sensors).items()}
        self._stopped_below = {
            column: STOPPED_FLOW * flows.max() if flows.size else _LEAST_PUMP_FLOW for column, flows in greatest.items()
        }
        self._last: Measured | None = None
        self._drifts = np.full(len(sensors), np.nan)  # variance for each second

    def at(self, history: History, time: float) -> Measured:
        values, times = np.full((2, len(self._tags)), np.nan)
        for sensor, tags in enumerate(self._tags):
            look_up = history.sample if self._sensors.is_head[sensor] else partial(self._pulses.sample, history)
            samples = [sample for tag in tags if (sample := look_up(tag, time))]
            if tags and len(samples) == len(tags) and not self._failures.covers(tags, time):
                values[sensor] = sum(sample.value for sample in samples)
                times[sensor] = min(sample.time for sample in samples)
        stamps = (sample.time for tag in self._all_tags if (sample := history.sample(tag, time)))
        boundaries = with_pump_states(history.boundaries(time), self._sensors, values, self._stopped_below)
        return Measured(
            boundaries=replace(boundaries, inflow=None),
            values=values + self._datums,
            times=times,
            newest=max(stamps, default=time),
        )

    def failed_sensors(self, time: float) -> list[int]:
        return [sensor for sensor, tags in enumerate(self._tags) if self._failures.covers(tags, time)]

    def age_variances(self, measured: Measured) -> Floats:
        """A sample that is older than the boundaries counts for as little as its sensor moves in that time."""
        return np.nan_to_num(self._drifts_for(measured) * measured.ages)

    def note_run(self, measured: Measured) -> Mask:
        """Learns how fast each sensor moves. Returns which have a sample that the run before did not."""
        last, self._last = self._last, measured
        if last is None:
            return np.isfinite(measured.values)
        has_moved_on = measured.times > last.times
        steps = (measured.values - last.values) ** 2 / np.where(has_moved_on, measured.times - last.times, 1.0)
        drifts = self._drifts_for(measured)
        self._drifts = np.where(has_moved_on, drifts + (steps - drifts) / _DRIFT_MEMORY, self._drifts)
        is_new: Mask = np.isfinite(measured.values) & (measured.times != last.times)
        return is_new

    def _drifts_for(self, measured: Measured) -> Floats:
        first = np.where(self._sensors.is_head, _FIRST_HEAD_DRIFT, _FIRST_FLOW_DRIFT * measured.values**2)
        return np.where(np.isnan(self._drifts), first, self._drifts)
