"""The stored samples as the leak detector takes them: moments on a fixed grid, and loggers' late hours."""

from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.driven.boundaries import Boundaries, DrivenProject
from models.hydraulics import continue_when_unbalanced
from models.leaks.reference import HOUR, Sensors
from service.worker.inputs.history import History
from service.worker.stage import LiveModel

_SHORT_STEP = 300.0  # s between moments, where the model runs at least that often
_LONG_STEP = 900.0  # s, otherwise


class Readings:
    def __init__(self, model: LiveModel) -> None:
        settings, network = model.settings, model.original
        self._model = model
        self.tags = [str(tag) for tag in (*settings.pressures.values(), *settings.flows.values())]
        self.sensors = Sensors(
            nodes=np.array([network.node(name) for name in settings.pressures], np.intp),
            links=np.array([network.link(name) for name in settings.flows], np.intp),
            tanks=np.array([network.node(name) for name in settings.levels], np.intp),
        )
        self.measured_links = [network.link(name) for name in (*settings.valves, *settings.pumps, *settings.statuses)]
        self.step = _SHORT_STEP if max(settings.interval, model.config.cycle) <= _SHORT_STEP else _LONG_STEP
        self.late = [number for number, tag in enumerate(self.tags) if model.config.tags[tag].pushed]
        self._freshness = max(self.step, model.config.cycle)
        self._carrier: DrivenProject | None = None
        self._carried_to = 0.0

    def close(self) -> None:
        if self._carrier is not None:
            self._carrier.project.close()

    def first_time(self, history: History) -> float:
        """Of the samples that are stored as they were read; infinite if there is none."""
        return min(history.store.samples.oldest(tag, 0) for tag in (*self.tags, *self._model.settings.inflow))

    def at(self, history: History, time: float) -> tuple[Boundaries, Floats] | None:
        """None where a boundary is missing: the file's value in its place would look like a burst."""
        has_inflow = all(np.isfinite(self._fresh(history, tag, time)) for tag in self._model.settings.inflow)
        if not has_inflow or history.missing_boundaries(time):
            return None
        readings = np.array([self._trusted(history, tag, time) for tag in self.tags])
        readings[self.late] = np.nan  # those are taken by whole hours, once they are in
        return self._completed(history.boundaries(time), time), readings

    def hourly_mean(self, history: History, sensor: int, start: float) -> float | None:
        """None until a later sample shows that the hour is complete."""
        times, values = history.series(self.tags[sensor], start, start + 3 * HOUR)
        is_within = times < start + HOUR
        return float(values[is_within].mean()) if is_within.any() and not is_within.all() else None

    def _trusted(self, history: History, tag: str, time: float) -> float:
        """NaN too while a zone's controller has the sensor as failed."""
        return np.nan if self._model.failures.covers([tag], time) else self._fresh(history, tag, time)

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
