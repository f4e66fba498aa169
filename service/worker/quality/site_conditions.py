"""`[model.quality]` applied to the network: its chemistry, and the conditions that the tags give at any time."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from models.epanet.codes import NodeKind
from models.errors import InputError
from models.network import Network
from models.quality.chemistry import Chemistry, Conditions, ReservoirFeed
from models.quality.fitting.accuracy import MonitorReadings
from models.quality.fitting.blocks import BlockLabels
from models.quality.live import MEMORY
from models.quality.tthm import REFERENCE_PH, REFERENCE_TEMPERATURE
from service.config.quality import QualityConfig
from service.documents.quality_fit_file import QualityFitFile
from service.store.series import MEAN_SPAN
from service.worker.inputs.history import History

_SHORTEST_QUALITY_STEP = 60  # s; samples say nothing finer
# Looser than a file's usual 0.01 h, at which the parcels in slow pipes pile up and the transport slows down.
_AGE_TOLERANCE = 0.1 * 3600  # s


class SiteConditions:
    """Raises InputError where the configuration does not fit the network."""

    def __init__(self, network: Network, settings: QualityConfig) -> None:
        self.network, self.settings = network, settings
        self.sources = {_find(network.node, name, "sources"): value for name, value in settings.sources.items()}
        self.analysers = {_find(network.node, name, "analysers"): tag for name, tag in settings.analysers.items()}
        self.labels = self._labels()
        self._feeds = tuple(map(self._feed, settings.reservoirs))
        self.tags = _tags([*self.sources.values(), settings.temperature, settings.ph])  # that drive the model
        self.starting_fit = QualityFitFile.read(settings.saved_fit, network) if settings.saved_fit else None
        self.warnings = self.starting_fit.warnings(network) if self.starting_fit else []

    @cached_property
    def _of_file(self) -> Chemistry:
        return Chemistry.of_file(self.network)

    def chemistry(self, conditions: Conditions) -> Chemistry:
        """Before any fit. A source whose tag has never had a value leaves chlorine unknown, unless the file has one."""
        settings, chemistry = self.settings, self._of_file
        fed = {feed.reservoir for feed in self._feeds}
        chemistry = replace(chemistry, sources={n: source for n, source in chemistry.sources.items() if n not in fed})
        if self.sources.keys() - conditions.doses.keys() - set(chemistry.dosing_points):
            chemistry = replace(chemistry, sources={}, initial_chlorine=0 * chemistry.initial_chlorine)
        else:
            chemistry = chemistry.dosed_at(self.sources)
        decay = chemistry.decay
        if self.starting_fit is not None:
            decay = self.starting_fit.chlorine_fit(chemistry, gives_doses=False).chemistry.decay
        elif not decay.reacts:
            decay = decay.first_order(settings.default_rate, settings.default_rate)
        return replace(
            chemistry,
            decay=decay,
            tthm=settings.tthm.law,
            temperature_factor=settings.temperature_factor,
            feeds=self._feeds,
            quality_step=max(chemistry.quality_step, _SHORTEST_QUALITY_STEP),
            age_tolerance=_AGE_TOLERANCE,
        )

    def measured(self, history: History, time: float) -> dict[str, float]:
        """The driving tags that have a believable value at `time`."""
        return {tag: value for tag in self.tags if (value := history.value(tag, time)) is not None}

    def last_known(self, history: History, time: float) -> dict[str, float]:
        """The last believable value of each driving tag, as far back as the model remembers."""
        return {tag: sample.value for tag in self.tags if (sample := history.last(tag, time - MEMORY, time))}

    def conditions(self, values: dict[str, float]) -> Conditions:
        doses = {node: dose for node, setting in self.sources.items() if (dose := resolve(setting, values)) is not None}
        temperature, ph = resolve(self.settings.temperature, values), resolve(self.settings.ph, values)
        return Conditions(
            doses=doses,
            temperature=REFERENCE_TEMPERATURE if temperature is None else temperature,
            ph=REFERENCE_PH if ph is None else ph,
        )

    def monitor_readings(self, history: History, origin: float, start: float, end: float) -> MonitorReadings:
        """The analysers' means from `start` to `end`, timed from `origin`."""
        rows = [
            (min(stamp + MEAN_SPAN / 2, end) - origin, node, value)
            for node, tag in self.analysers.items()
            for stamp, value in zip(*history.means(tag, start, end), strict=True)
        ]
        times, nodes, values = np.reshape(rows, (-1, 3)).T
        return MonitorReadings(
            times=times, nodes=nodes.astype(np.intp), values=values, sigmas=np.full(len(rows), np.nan)
        )

    def _labels(self) -> BlockLabels | None:
        if not self.settings.blocks:
            return BlockLabels.tagged(self.network)
        nodes: dict[int, str] = {}
        pipes: dict[int, str] = {}
        for block, members in self.settings.blocks.items():
            for found, find, names in (
                (nodes, self.network.node, members.nodes),
                (pipes, self.network.link, members.pipes),
            ):
                for name in names:
                    if (first := found.setdefault(_find(find, name, f"blocks.{block}"), block)) != block:
                        problem, place = f'"{name}" is in block "{first}" already', f"[model.quality] blocks.{block}"
                        raise InputError(problem, cure="Keep it in one of them.", place=place)
        return BlockLabels.given(self.network, nodes, pipes)

    def _feed(self, name: str) -> ReservoirFeed:
        settings, key = self.settings.reservoirs[name], f"reservoirs.{name}"
        reservoir, upstream = (_find(self.network.node, each, key) for each in (name, settings.fed_from))
        if self.network.node_kinds[reservoir] != NodeKind.RESERVOIR or reservoir == upstream:
            cure = "Name a reservoir, and another node that feeds it. Tanks inherit their water by themselves."
            raise InputError(
                f'"{name}" cannot be fed from "{settings.fed_from}"', cure=cure, place=f"[model.quality] {key}"
            )
        return ReservoirFeed(reservoir=reservoir, upstream=upstream, residence=settings.residence)


def resolve(setting: str | float | None, values: dict[str, float]) -> float | None:
    """A constant, or a tag's value."""
    return values.get(setting) if isinstance(setting, str) else setting


def _tags(settings: Iterable[str | float | None]) -> list[str]:
    return [str(setting) for setting in settings if isinstance(setting, str)]


def _find(find: Callable[[str], int], name: str, key: str) -> int:
    try:
        return find(name)
    except InputError as error:
        raise error.located(place=f"[model.quality] {key}") from None
