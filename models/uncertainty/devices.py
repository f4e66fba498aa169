"""Reservoirs, tanks, valves and pumps, each of which may give another head than its file or its tag says."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Indexes
from models.driven.boundaries import Boundaries
from models.epanet.codes import LinkKind
from models.hydraulics import Solution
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

# Further deviations, while a device's tag has a gap.
MISSING_HEAD = 2.0  # m
_MISSING_SHARE = 0.5  # of the head across a pump or throttle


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

    @property
    def head_count(self) -> int:
        """The number of devices whose error is in metres. They come first."""
        return len(self.nodes) + len(self.pressure_valves)

    def given_heads(self, boundaries: Boundaries) -> Floats:
        """Gives each reservoir's head and each pressure valve's setting as `boundaries` have it, and otherwise NaN."""
        given = [boundaries.heads.get(node, np.nan) for node in self.nodes.tolist()]
        given += [boundaries.settings.get(link, np.nan) for link in self.pressure_valves.tolist()]
        return np.array(given + [np.nan] * len(self.pumps_and_throttles), float)

    def solved_heads(self, solution: Solution) -> Floats:
        """Gives each device's head or setting in a solution."""
        return np.concatenate([solution.head[self.nodes], solution.setting[self.links]])

    def with_heads(self, boundaries: Boundaries, by_device: Mapping[int, float]) -> Boundaries:
        """Puts in heads and settings, as `given_heads` would read them."""
        if not by_device:
            return boundaries
        heads, settings = dict(boundaries.heads), dict(boundaries.settings)
        for device, value in by_device.items():
            (heads if device < len(self.nodes) else settings)[self.place(device)] = value
        return replace(boundaries, heads=heads, settings=settings)

    def place(self, device: int) -> int:
        """Gives the index of the device's node, or of its link."""
        return int(self.nodes[device] if device < len(self.nodes) else self.links[device - len(self.nodes)])

    def head_changes(self, causes: Causes, linear: Linearisation) -> Floats:
        """Gives the m by which the first case of `causes` moves each head and each setting that is being held."""
        changes = np.zeros(len(self))
        changes[: len(self.nodes)] = causes.fixed_head[:, 0]
        changes[len(self.nodes) + self._holding(linear)] = causes.setting[:, 0]
        return changes

    def doubts(self, missing_nodes: Collection[int], missing_links: Collection[int]) -> Floats:
        """Gives each device the deviation that a gap in its tag adds."""
        is_missing = [node in missing_nodes for node in self.nodes.tolist()]
        is_missing += [link in missing_links for link in self.links.tolist()]
        return np.where(np.arange(len(self)) < self.head_count, MISSING_HEAD, _MISSING_SHARE) * is_missing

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
