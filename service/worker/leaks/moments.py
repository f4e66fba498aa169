"""The stored samples as the leak detector takes them: moments on a fixed grid, and loggers' late hours."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.clock import HOUR
from models.driven.boundaries import Boundaries, DrivenProject
from models.hydraulics import continue_when_unbalanced
from models.observation.sensors import Sensor, SensorKind, Sensors
from service.worker.inputs.gaps import Gaps
from service.worker.inputs.history import History
from service.worker.stage import LiveModel

_SHORT_STEP = 300.0  # s between moments, where the model runs at least that often
_LONG_STEP = 900.0  # s, otherwise


class Moments:
    def __init__(self, model: LiveModel) -> None:
        settings, network = model.settings, model.original
        self._model = model
        self.tags = [str(tag) for tag in (*settings.pressures.values(), *settings.flows.values())]
        # The stored hours have the sensors in the order of the configuration.
        items = [Sensor(SensorKind.HEAD, network.node(name)) for name in settings.pressures]
        items += [Sensor(SensorKind.FLOW, network.link(name)) for name in settings.flows]
        items += [Sensor(SensorKind.STORAGE, network.node(name)) for name in settings.levels]
        self.sensors = Sensors(network, items)
        self.measured_links = model.measurements.measured_links
        self.step = _SHORT_STEP if max(settings.interval, model.config.cycle) <= _SHORT_STEP else _LONG_STEP
        self.pushed = [number for number, tag in enumerate(self.tags) if model.config.tags[tag].pushed]
        self._freshness = max(self.step, model.config.cycle)
        self._carrier: DrivenProject | None = None
        self._carried_to = 0.0

    def close(self) -> None:
        if self._carrier is not None:
            self._carrier.project.close()

    def first_time(self, history: History) -> float:
        return history.first_time([*self.tags, *self._model.settings.inflow])

    def missing_tags(self, history: History, time: float) -> list[str]:
        return self._model.measurements.driving(history, time, Gaps.LEAVE).missing_tags

    def at(self, history: History, time: float) -> tuple[Boundaries, Floats] | None:
        """Gives None where a boundary is missing: the file's value in its place would look like a burst."""
        driving = self._model.measurements.driving(history, time, Gaps.LEAVE)
        has_inflow = all(np.isfinite(self._fresh(history, tag, time)) for tag in self._model.settings.inflow)
        if not has_inflow or driving.missing_tags or not driving.boundaries.links.issuperset(self.measured_links):
            return None
        readings = np.array([self._fresh(history, tag, time) for tag in self.tags])
        readings[self.pushed] = np.nan  # those are taken by whole hours, once they are in
        return self._completed(driving.boundaries, time), readings

    def hourly_means(self, history: History, sensor: int, start: float) -> dict[float, float]:
        """Gives a pushed sensor's mean by the start of each hour from `start`, if a later sample shows it complete."""
        times, values = history.series(self.tags[sensor], start, history.now)
        hours, rows = np.unique(times // HOUR * HOUR, return_inverse=True)
        means = np.bincount(rows, values) / np.bincount(rows)
        return dict(zip(hours[:-1].tolist(), means[:-1].tolist(), strict=True))

    def _fresh(self, history: History, tag: str, time: float) -> float:
        """A sample from an earlier moment would be compared with the model under another demand."""
        sample = history.sample(tag, time)
        return sample.value if sample and time - sample.time < self._freshness else np.nan

    def _completed(self, boundaries: Boundaries, time: float) -> Boundaries:
        """With the tanks and switched links that are not measured, as the file's controls carry them."""
        network = self._model.original
        if self._carrier is None:
            self._carrier = DrivenProject(network, network.open())
            continue_when_unbalanced(self._carrier.project)
        carrier = self._carrier
        unmeasured = carrier.controls.switched_links - boundaries.links
        if not unmeasured and len(boundaries.levels) == len(carrier.tanks.nodes):
            return boundaries
        carrier.run_to(boundaries, time - self._carried_to)
        self._carried_to, state = time, carrier.state()
        links = {link: state.links[link] for link in sorted(unmeasured)}
        settings = {link: it.setting for link, it in links.items() if it.is_open and it.setting is not None}
        statuses = {link: it.is_open for link, it in links.items()}
        return replace(
            boundaries,
            levels={**state.levels, **boundaries.levels},
            settings={**settings, **boundaries.settings},
            statuses={**statuses, **boundaries.statuses},
        )
