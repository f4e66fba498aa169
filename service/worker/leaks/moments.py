"""The stored samples as the leak detector takes them: moments on a fixed grid, and loggers' late hours."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from models.arrays import Floats
from models.clock import HOUR
from models.driven.boundaries import Boundaries, DrivenProject
from models.hydraulics import continue_when_unbalanced
from models.leaks.gaps import Silent
from models.observation.sensors import Sensor, SensorKind, Sensors
from service.worker.inputs.gaps import Gaps
from service.worker.inputs.history import History
from service.worker.leaks.district_meters import fresh_value
from service.worker.stage import LiveModel

_SHORT_STEP = 300.0  # s between moments, where the model runs at least that often
_LONG_STEP = 900.0  # s, otherwise

T = TypeVar("T")


class Moment(NamedTuple):
    boundaries: Boundaries  # with a guess for each silent one
    readings: Floats
    silent: Silent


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
        self.freshness = max(self.step, model.config.cycle)
        self._carrier: DrivenProject | None = None
        self._carried_to = 0.0

    def close(self) -> None:
        if self._carrier is not None:
            self._carrier.project.close()

    def first_time(self, history: History) -> float:
        return history.first_time([*self.tags, *self._model.settings.inflow])

    def missing_tags(self, history: History, time: float) -> list[str]:
        return self._model.measurements.driving(history, time, Gaps.LEAVE).missing_tags

    def at(self, history: History, time: float) -> Moment | None:
        """Gives None without the inflow, which every sensor feels."""
        if not all(np.isfinite(self._fresh(history, tag, time)) for tag in self._model.settings.inflow):
            return None
        readings = np.array([self._fresh(history, tag, time) for tag in self.tags])
        readings[self.pushed] = np.nan  # those are taken by whole hours, once they are in
        driving = self._model.measurements.driving(history, time, Gaps.LEAVE)
        tanks = [tank for tank in self.sensors.tanks.tolist() if tank not in driving.boundaries.levels]
        links = [link for link in self.measured_links if link not in driving.boundaries.links]
        silent = Silent(tuple(driving.missing_nodes + tanks), tuple(sorted({*driving.missing_links, *links})))
        if not any(silent):
            return Moment(self._completed(driving.boundaries, time), readings, silent)
        if not self.pushed and np.isnan(readings).all():
            return None
        guessed = self._completed(self._model.measurements.driving(history, time, Gaps.BRIDGE).boundaries, time)
        return Moment(self._in_usual_order(guessed), readings, silent)

    def hourly_means(self, history: History, sensor: int, start: float) -> dict[float, float]:
        """Gives a pushed sensor's mean by the start of each hour from `start`, if a later sample shows it complete."""
        times, values = history.series(self.tags[sensor], start, history.now)
        hours, rows = np.unique(times // HOUR * HOUR, return_inverse=True)
        means = np.bincount(rows, values) / np.bincount(rows)
        return dict(zip(hours[:-1].tolist(), means[:-1].tolist(), strict=True))

    def _fresh(self, history: History, tag: str, time: float) -> float:
        return fresh_value(history, tag, time, self.freshness)

    def _in_usual_order(self, boundaries: Boundaries) -> Boundaries:
        """Hours are averaged together only if their boundaries are listed alike, and a guess is listed out of turn."""
        settings, network = self._model.settings, self._model.original

        def ordered(values: Mapping[int, T], indexes: Iterable[int]) -> dict[int, T]:
            ranks = {index: rank for rank, index in enumerate(dict.fromkeys(indexes))}
            return dict(sorted(values.items(), key=lambda item: ranks.get(item[0], -1)))

        has_every_level = len(settings.levels) == len(boundaries.levels)
        metered = [link for link in self.sensors.metered_links if link in self.measured_links]
        return replace(
            boundaries,
            heads=ordered(boundaries.heads, map(network.node, settings.heads)),
            levels=ordered(boundaries.levels, self.sensors.tanks.tolist() if has_every_level else ()),
            settings=ordered(boundaries.settings, map(network.link, (*settings.valves, *settings.pumps))),
            statuses=ordered(boundaries.statuses, [*map(network.link, settings.statuses), *metered]),
        )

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
