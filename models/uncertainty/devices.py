"""Reservoirs, tanks, valves and pumps, each of which may give another head than its file or its tag says."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.driven.boundaries import Boundaries
from models.epanet.codes import LinkKind
from models.network import Network
from models.observation.corrected_project import Causes, Linearisation

_PRESSURE_VALVES = (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV)
_THROTTLES = (LinkKind.TCV, LinkKind.GPV, LinkKind.PCV)
_LEAST_THROTTLING = 0.02  # m of loss; a model from a GIS has hundreds of valves that lose less
_MOST_THROTTLES = 30

# Deviations of the static error. It has heavy tails, so a setting that is metres out is still found.
_HEAD_ERROR = 0.008  # m, at a reservoir, tank or pressure valve, where the loggers show a careful survey
_PUMP_ERROR = 0.03  # of its head
_THROTTLE_ERROR = 0.3  # of its loss


@dataclass(frozen=True)
class Devices:
    """The errors are in this order: every reservoir and tank, and each pressure valve, in m; then shares of a head."""

    nodes: Indexes
    pressure_valves: Indexes
    pumps_and_throttles: Indexes
    deviations: Floats

    @classmethod
    def of(cls, network: Network, heads: Sequence[Floats], measured_links: Sequence[int]) -> "Devices":
        """`heads` are those of a few usual moments."""
        kinds = network.link_kinds
        losses = np.max([np.abs(head[network.start] - head[network.end]) for head in heads], axis=0)
        losses[list(measured_links)] = np.inf
        throttles = np.flatnonzero(np.isin(kinds, _THROTTLES) & (losses > _LEAST_THROTTLING))
        throttles = np.sort(throttles[np.argsort(-losses[throttles], kind="stable")[:_MOST_THROTTLES]])
        links = np.concatenate([np.flatnonzero(kinds == LinkKind.PUMP), throttles])
        return cls.among(network, links)

    @classmethod
    def among(cls, network: Network, pumps_and_throttles: Indexes) -> "Devices":
        nodes = np.flatnonzero(~network.is_junction)
        pressure_valves = np.flatnonzero(np.isin(network.link_kinds, _PRESSURE_VALVES))
        shares = np.where(network.link_kinds[pumps_and_throttles] == LinkKind.PUMP, _PUMP_ERROR, _THROTTLE_ERROR)
        return cls(
            nodes=nodes,
            pressure_valves=pressure_valves,
            pumps_and_throttles=pumps_and_throttles,
            deviations=np.concatenate([np.full(len(nodes) + len(pressure_valves), _HEAD_ERROR), shares]),
        )

    def __len__(self) -> int:
        return len(self.deviations)

    @property
    def links(self) -> Indexes:
        return np.concatenate([self.pressure_valves, self.pumps_and_throttles])

    def untagged_valves(self, boundaries: Boundaries) -> Mask:
        """By device: the pressure valves whose setting is not measured."""
        is_untagged = np.zeros(len(self), bool)
        for device, link in enumerate(self.pressure_valves.tolist(), start=len(self.nodes)):
            is_untagged[device] = link not in boundaries.settings
        return is_untagged

    def valve_link(self, device: int) -> int:
        return int(self.pressure_valves[device - len(self.nodes)])

    def sensitivity(self, linear: Linearisation) -> Floats:
        """A row for each device and a column for each sensor."""
        found, links = linear.sensitivity, self.pumps_and_throttles
        by_setting = np.zeros((len(self.pressure_valves), found.by_head.shape[1]))
        by_setting[self._holding(linear)] = found.by_setting
        return np.vstack([found.by_head, by_setting, found.by_push[links] * linear.loss_push[links, None]])

    def add_to(self, causes: Causes, linear: Linearisation, errors: Floats) -> None:
        """`errors` has a row for each device."""
        heads, of_links = errors[: len(self.nodes)], errors[len(self.nodes) :]
        settings, shares = of_links[: len(self.pressure_valves)], of_links[len(self.pressure_valves) :]
        causes.fixed_head[:] += heads
        causes.setting[:] += settings[self._holding(linear)]
        causes.push[self.pumps_and_throttles] += linear.loss_push[self.pumps_and_throttles, None] * shares

    def _holding(self, linear: Linearisation) -> Indexes:
        return np.searchsorted(self.pressure_valves, linear.response.holding_valves)
