"""What the model is compared with: pressure loggers, flow meters, the total inflow, and tanks as they fill."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Mask
from models.elements.linearised import Response, Sensitivity
from models.epanet.codes import NodeKind
from models.hydraulics import Solution
from models.network import Network
from models.readings import WHOLE_NETWORK


class SensorKind(IntEnum):
    HEAD = 0  # at a node, in m
    FLOW = 1  # in a link, in m³/s
    INFLOW = 2  # all that the sources supply
    STORAGE = 3  # the net flow into a tank


class Sensor(NamedTuple):
    kind: SensorKind
    place: int = 0  # a link's index for a flow, and otherwise a node's

    @property
    def is_flow(self) -> bool:
        return self.kind is not SensorKind.HEAD

    def id(self, network: Network) -> str:
        if self.kind is SensorKind.INFLOW:
            return WHOLE_NETWORK
        return (network.link_ids if self.kind is SensorKind.FLOW else network.node_ids)[self.place]


class Sensors:
    """They are put in order of kind, so that the heads come first. Every other reading is a sum of links' flows."""

    def __init__(self, network: Network, sensors: Iterable[Sensor]) -> None:
        self.network = network
        self.items = tuple(sorted(dict.fromkeys(sensors), key=lambda sensor: sensor.kind))
        self.kinds = np.array([sensor.kind for sensor in self.items], np.intp)
        self.places = np.array([sensor.place for sensor in self.items], np.intp)
        self.is_head: Mask = self.kinds == SensorKind.HEAD
        self.nodes = self.places[self.is_head]
        self.metered_links: list[int] = self.places[self.kinds == SensorKind.FLOW].tolist()
        self.tanks = self.places[self.kinds == SensorKind.STORAGE]
        self.datums = np.zeros(len(self.items))  # a logger's head is its pressure plus this
        self.datums[self.is_head] = network.elevation[self.nodes]
        self._is_reservoir = network.node_kinds == NodeKind.RESERVOIR
        self._inflow = np.flatnonzero(self.kinds == SensorKind.INFLOW)
        signs = np.zeros((len(network.link_ids), len(self.items) - len(self.nodes)))
        for column, sensor in enumerate(self.items[len(self.nodes) :]):
            signs[:, column] = self._link_signs(sensor)
        self._links = np.flatnonzero(signs.any(axis=1))
        self._signs = signs[self._links]

    def __len__(self) -> int:
        return len(self.items)

    def read(self, solution: Solution, file_demand: Floats) -> Floats:
        """`file_demand` is by junction."""
        values = np.concatenate([solution.head[self.nodes], solution.flow[self._links] @ self._signs])
        if self._inflow.size:
            values[self._inflow] += self._supplying(file_demand) @ solution.demand[: len(file_demand)]
        return values

    def sensitivity(self, response: Response, file_demand: Floats) -> Sensitivity:
        heads = len(self.nodes)
        by_link = response.sensitivity(self.nodes, self._links)
        found = Sensitivity(*(np.hstack([each[:, :heads], each[:, heads:] @ self._signs]) for each in by_link))
        if self._inflow.size:
            found.by_demand[:, self._inflow[0]] += self._supplying(file_demand)
        return found

    def _supplying(self, file_demand: Floats) -> Floats:
        """How each junction's demand counts in the inflow. With no reservoir, the inflow is what customers take."""
        if self._is_reservoir.any():
            return np.where(file_demand < 0, -1.0, 0.0)
        return np.where(file_demand >= 0, 1.0, 0.0)

    def _link_signs(self, sensor: Sensor) -> Floats:
        start, end = self.network.start, self.network.end
        if sensor.kind is SensorKind.INFLOW:
            return np.asarray(1.0 * self._is_reservoir[start] - self._is_reservoir[end], float)
        if sensor.kind is SensorKind.STORAGE:
            return np.asarray(1.0 * (end == sensor.place) - (start == sensor.place), float)
        return np.asarray(np.arange(len(start)) == sensor.place, float)
