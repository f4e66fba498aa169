"""The water levels of a project's tanks, and the heads of its reservoirs."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from models.arrays import Floats
from models.epanet.codes import NodeKind, NodeValue
from models.epanet.layout import volume_curve
from models.epanet.project import EngineError, Project
from models.network import Network

SAME_LEVEL = 0.0006  # m: a reading rounded to the millimetre says nothing finer
_ROUNDING = 1e-9  # m lost in converting units
_NO_FLOW = 1e-6  # m³/s; the engine lets less than this through a closed link
_CLEARANCE = 1e-6  # m inside a limit, at which the engine leaves the tank's links open
_ROUNDING_STEPS = 8  # units in the last place by which a limit may have moved in conversion


class Tanks:
    """The engine closes the links of a tank that is exactly full or empty, and refuses a level beyond by any amount."""

    def __init__(self, network: Network, project: Project) -> None:
        self._project, self._elevation = project, network.elevation
        self.nodes: list[int] = np.flatnonzero(network.node_kinds == NodeKind.TANK).tolist()
        self.file_levels = {tank: project.node(tank, NodeValue.TANK_LEVEL) for tank in self.nodes}
        self._lowest = {tank: project.node(tank, NodeValue.MINIMUM_LEVEL) for tank in self.nodes}
        self._highest = {tank: project.node(tank, NodeValue.MAXIMUM_LEVEL) for tank in self.nodes}
        self._kept_open: set[int] = set()  # just inside a limit, after a level beyond it

    @cached_property
    def volume_limits(self) -> tuple[Floats, Floats]:
        """The least and the most that each holds, in m³."""
        cubic_metres = self._project.units.length**3
        least = self._project.nodes(NodeValue.MINIMUM_VOLUME)[self.nodes]
        most = self._project.nodes(NodeValue.MAXIMUM_VOLUME)[self.nodes]
        return least * cubic_metres, most * cubic_metres

    def volume(self, tank: int, level: float) -> float:
        """Gives the m³ that the tank holds at that level, counted from any fixed level."""
        return float(np.interp(level, *self._shapes[tank]))

    def area(self, tank: int, level: float) -> float:
        """Gives the m² of the water's surface at that level."""
        levels, volumes = self._shapes[tank]
        above = int(np.clip(np.searchsorted(levels, level), 1, len(levels) - 1))
        return float((volumes[above] - volumes[above - 1]) / (levels[above] - levels[above - 1]))

    @cached_property
    def _shapes(self) -> dict[int, tuple[Floats, Floats]]:
        """Each tank has levels and volumes: those of its curve, or of a cylinder."""
        shapes = {}
        for tank in self.nodes:
            levels, volumes = volume_curve(self._project, tank)
            if len(levels) < 2:
                levels = np.array([0.0, self._highest[tank] + 1.0])
                volumes = np.pi / 4 * self._project.node(tank, NodeValue.TANK_DIAMETER) ** 2 * levels
            shapes[tank] = levels, volumes
        return shapes

    def level(self, tank: int) -> float:
        return self._project.node(tank, NodeValue.HEAD) - float(self._elevation[tank])

    def levels(self) -> dict[int, float]:
        return {tank: self.level(tank) for tank in self.nodes}

    def solved_levels(self) -> dict[int, float]:
        """Levels that give the last solution again. By its rounding, the engine lets some full tanks go on filling."""
        levels = self.levels()
        for tank, level in levels.items():
            inflow = self._project.node(tank, NodeValue.DEMAND)
            if inflow > _NO_FLOW:
                levels[tank] = min(level, self._highest[tank] - _CLEARANCE)
            elif inflow < -_NO_FLOW:
                levels[tank] = max(level, self._lowest[tank] + _CLEARANCE)
        return levels

    def limits(self, tank: int) -> tuple[float, float]:
        return self._lowest[tank], self._highest[tank]

    def is_at_limit(self, tank: int, level: float) -> bool:
        return min(abs(level - self._lowest[tank]), abs(level - self._highest[tank])) <= SAME_LEVEL

    def restore(self, levels: Mapping[int, float]) -> None:
        """Levels that the engine has given. It may have drained a tank by a second's flow too much."""
        for tank, level in levels.items():
            self._set(tank, max(level, self._lowest[tank]), _ROUNDING)

    def impose(self, levels: Mapping[int, float]) -> None:
        """Measured levels. Where the engine has the same, it keeps its own, and so its controls' exact timing."""
        for tank, level in levels.items():
            has_shut = tank in self._kept_open and self.is_at_limit(tank, level)
            if has_shut or abs(level - self.level(tank)) > SAME_LEVEL:
                self._set(tank, level, SAME_LEVEL)

    def _set(self, tank: int, level: float, tolerance: float) -> None:
        lowest, highest = self._lowest[tank], self._highest[tank]
        if highest - lowest <= 2 * _CLEARANCE:
            return
        self._kept_open.discard(tank)
        if abs(level - highest) <= tolerance:
            self._set_limit(tank, highest, outward=1)
        elif abs(level - lowest) <= tolerance:
            self._set_limit(tank, lowest, outward=-1)
        else:
            # A level beyond a limit shows that the real tank does not stop there, so its links stay open.
            inside = min(max(level, lowest + _CLEARANCE), highest - _CLEARANCE)
            self._project.set_node(tank, NodeValue.TANK_LEVEL, inside)
            if not lowest < level < highest:
                self._kept_open.add(tank)

    def _set_limit(self, tank: int, limit: float, outward: int) -> None:
        """The outermost level that the engine accepts."""
        step = outward * math.ulp(abs(self._elevation[tank]) + abs(limit)) / 4
        for count in range(4 * _ROUNDING_STEPS, -4 * _ROUNDING_STEPS, -1):
            with suppress(EngineError):
                self._project.set_node(tank, NodeValue.TANK_LEVEL, limit + count * step)
                return
        self._project.set_node(tank, NodeValue.TANK_LEVEL, limit - outward * _CLEARANCE)


class Reservoirs:
    def __init__(self, network: Network, project: Project) -> None:
        self._project = project
        self.nodes = np.flatnonzero(network.node_kinds == NodeKind.RESERVOIR)
        numbers = {node: round(project.node(node, NodeValue.PATTERN)) for node in self.nodes.tolist()}
        self._pattern_numbers = {node: number for node, number in numbers.items() if number}
        self._patterns = {node: project.pattern(number) for node, number in self._pattern_numbers.items()}
        self._replaced: dict[int, float] = {}  # the heads that measured ones stand in for

    def impose(self, heads: Mapping[int, float], pattern_period: int) -> None:
        """The others return to the file. So does one whose pattern gives the same, and it then goes on following it."""
        project = self._project
        differing = {node: head for node, head in heads.items() if not self._follows(node, head, pattern_period)}
        for node in self._replaced.keys() - differing.keys():
            project.set_node(node, NodeValue.PATTERN, self._pattern_numbers.get(node, 0))
            project.set_node(node, NodeValue.TANK_LEVEL, self._replaced.pop(node))
        for node, head in differing.items():
            if node not in self._replaced:
                self._replaced[node] = project.node(node, NodeValue.ELEVATION)
                project.set_node(node, NodeValue.PATTERN, 0)
            project.set_node(node, NodeValue.TANK_LEVEL, head)  # for a reservoir, the engine takes this as the head

    def _follows(self, node: int, head: float, pattern_period: int) -> bool:
        if (pattern := self._patterns.get(node)) is None:
            return False
        base = self._replaced[node] if node in self._replaced else self._project.node(node, NodeValue.ELEVATION)
        return bool(abs(head - base * pattern[pattern_period % len(pattern)]) <= SAME_LEVEL)
