"""Boundaries through gaps in their tags."""

from dataclasses import dataclass, replace

from models.clock import DAY
from models.driven.boundaries import Boundaries
from models.network import Network
from service.config.model import ModelConfig
from service.worker.inputs.history import History
from service.worker.network_file import locate

_LONGEST_HOLD = 1.0 * DAY  # s for which a head or a setting keeps its last value; then the file's stands in
_FRESH_LEVEL = 120.0  # s; a tank goes on from an older sample as the model carries it


@dataclass(frozen=True)
class Bridged:
    boundaries: Boundaries
    missing_nodes: list[int]  # reservoirs with no recent sample
    missing_links: list[int]


class GapFiller:
    def __init__(self, settings: ModelConfig, network: Network, switched_links: set[int]) -> None:
        """A link that the file's controls switch is left to them in a gap."""
        self._measurements = [
            (each, locate(network, each))
            for each in settings.measurements()
            if each.table not in ("pressures", "flows")
        ]
        self._switched_links = switched_links
        self._last: dict[str, tuple[float, float]] = {}  # by tag: the time and value of its last sample

    def bridged(self, history: History, now: float, measured: Boundaries, newest: float) -> Bridged:
        heads, levels = dict(measured.heads), dict(measured.levels)
        settings, statuses = dict(measured.settings), dict(measured.statuses)
        missing_nodes: list[int] = []
        missing_links: list[int] = []
        last = dict(self._last)
        for measurement, index in self._measurements:
            table, before = measurement.table, last.get(measurement.tag)
            if sample := history.sample(measurement.tag, now):
                self._last[measurement.tag] = sample
                if table == "levels" and sample == before and newest - sample.time > _FRESH_LEVEL:
                    del levels[index]
                continue
            if table == "levels":
                continue
            (missing_nodes if table == "heads" else missing_links).append(index)
            if before is None or not 0 <= now - before[0] <= _LONGEST_HOLD:
                continue
            if table == "heads":
                heads[index] = before[1]
            elif index in self._switched_links or (table == "pumps" and index in statuses):
                continue
            elif table == "statuses":
                statuses.setdefault(index, bool(before[1]))
            else:
                settings[index] = before[1]
        boundaries = replace(measured, heads=heads, levels=levels, settings=settings, statuses=statuses)
        return Bridged(boundaries=boundaries, missing_nodes=missing_nodes, missing_links=missing_links)
