"""The samples at one time as the model takes them: boundaries that drive it, and sensors that it is compared with."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.calibration.observations import STOPPED_FLOW, metered_pumps
from models.driven.boundaries import Boundaries
from models.epanet.controls import Controls
from models.epanet.layout import link_curve
from models.observation.sensors import Sensors
from service.config.model import ModelConfig
from service.worker.inputs.gaps import Gaps, stand_in
from service.worker.inputs.history import History
from service.worker.network_file import locate
from service.worker.unknowns import sensor_tags

_SENSOR_TABLES = ("pressures", "flows")
_SIMULTANEOUS = 1.0  # s between the stamps of samples that are of one poll
_LEAST_PUMP_FLOW = 1e-3  # m³/s; under this, a pump with no curve is taken as stopped


@dataclass(frozen=True)
class Driving:
    """The boundaries at one time, and those of them that had no sample."""

    boundaries: Boundaries
    missing_tags: list[str]  # the inflow's too
    missing_nodes: list[int]  # reservoirs
    missing_links: list[int]
    level_times: dict[int, float]  # by tank: the time of its level's sample


@dataclass(frozen=True)
class Measured(Driving):
    values: Floats  # by sensor, with heads above the datum; NaN in a gap
    times: Floats  # of the samples behind those values
    lags: Floats  # s by which a mean of pulses is older than its last sample
    newest: float  # the time of the newest sample of any of the model's tags

    @property
    def ages(self) -> Floats:
        """The seconds by which each sensor's value is older than the newest sample."""
        ages = np.nan_to_num(self.newest - self.times + self.lags)
        return np.where(ages > _SIMULTANEOUS, ages, 0.0)


class Measurements:
    """It keeps nothing between calls, so every stage may ask it about any time."""

    def __init__(self, settings: ModelConfig, sensors: Sensors) -> None:
        network = sensors.network
        by_sensor = sensor_tags(settings, network)
        self.sensors = sensors
        self.sensor_tags = [by_sensor[sensor] for sensor in sensors.items]
        self.all_tags = list(dict.fromkeys([*settings.inflow, *(each.tag for each in settings.measurements())]))
        self._inflow_tags = settings.inflow
        self._boundaries = [
            (each.table, each.tag, locate(network, each))
            for each in settings.measurements()
            if each.table not in _SENSOR_TABLES
        ]
        self._pump_meters: dict[int, tuple[str, float]] = {}  # by pump: the tag, and the flow at which it runs
        with network.open() as project:
            self._switched_links = Controls(project).switched_links
            for sensor, pump in metered_pumps(sensors).items():
                flows = link_curve(project, pump)[0]
                least = STOPPED_FLOW * flows.max() if flows.size else _LEAST_PUMP_FLOW
                self._pump_meters[pump] = self.sensor_tags[sensor][0], least

    @property
    def measured_links(self) -> list[int]:
        """The links whose state a tag gives. A pump's own flow meter does so too."""
        tagged = (index for table, _, index in self._boundaries if table not in ("heads", "levels"))
        return sorted({*tagged, *self._pump_meters})

    def at(self, history: History, time: float, gaps: Gaps) -> Measured:
        values, times, lags = np.full((3, len(self.sensors)), np.nan)
        for sensor, tags in enumerate(self.sensor_tags):
            samples = [sample for tag in tags if (sample := history.sample(tag, time))]
            if tags and len(samples) == len(tags):
                values[sensor] = sum(sample.value for sample in samples)
                times[sensor] = min(sample.time for sample in samples)
                lags[sensor] = max(sample.lag for sample in samples)
        stamps = (sample.time for tag in self.all_tags if (sample := history.sample(tag, time)))
        return Measured(
            **vars(self.driving(history, time, gaps)),
            values=values + self.sensors.datums,
            times=times,
            lags=lags,
            newest=max(stamps, default=time),
        )

    def driving(self, history: History, time: float, gaps: Gaps) -> Driving:
        known: dict[str, dict[int, float]] = defaultdict(dict)
        level_times, missing = {}, []
        for table, tag, index in self._boundaries:
            if (sample := history.sample(tag, time)) is None:
                missing.append((table, tag, index))
                continue
            known[table][index] = sample.value
            if table == "levels":
                level_times[index] = sample.time
        for pump, is_running in self._pump_states(history, time):
            if pump not in known["pumps"]:
                known["statuses"].setdefault(pump, is_running)
        for table, tag, index in missing if gaps is Gaps.BRIDGE else ():
            # The model carries a tank on, and the file's controls switch their own links.
            is_carried = table == "levels" or (table != "heads" and index in self._switched_links)
            is_told = table in ("pumps", "statuses") and index in known["statuses"]
            if not is_carried and not is_told and (value := stand_in(history, tag, time)) is not None:
                known[table][index] = value
        inflows = {tag: history.value(tag, time) for tag in self._inflow_tags}
        silent_inflows = [tag for tag, flow in inflows.items() if flow is None]
        boundaries = Boundaries(
            time=history.model_time(time),
            heads=known["heads"],
            levels=known["levels"],
            settings=known["valves"] | known["pumps"],
            statuses={link: bool(value) for link, value in known["statuses"].items()},
            inflow=sum(filter(None, inflows.values())) if inflows and not silent_inflows else None,
        )
        return Driving(
            boundaries=boundaries,
            missing_tags=[str(tag) for tag in dict.fromkeys([*silent_inflows, *(tag for _, tag, _ in missing)])],
            missing_nodes=[index for table, _, index in missing if table == "heads"],
            missing_links=[index for table, _, index in missing if table not in ("heads", "levels")],
            level_times=level_times,
        )

    def _pump_states(self, history: History, time: float) -> Iterator[tuple[int, bool]]:
        for pump, (tag, least) in self._pump_meters.items():
            if (flow := history.value(tag, time)) is not None:
                yield pump, flow > least
