"""A tank as a flow meter: its measured level against the level that the model had carried it to."""

import math
from collections.abc import Mapping

import numpy as np

from models.driven.boundaries import Boundaries
from models.driven.tanks import SAME_LEVEL
from models.epanet.codes import NodeValue
from models.epanet.project import Project

_FIRST_NOISE = 0.02  # m, of a level's change between two runs
_LEAST_NOISE = 0.001  # m
_NOISE_MEMORY = 20  # runs
_CLEARANCE = 0.05  # m from full or empty, within which a tank may have stopped taking or giving water
_LONGEST_STEP = 3600.0  # s; over more, the mean flow says little of the present one
_SAME_SETTING = 0.02  # relative


class TankFlows:
    def __init__(self, project: Project) -> None:
        self._areas = np.pi / 4 * project.nodes(NodeValue.TANK_DIAMETER) ** 2
        self._lowest = project.nodes(NodeValue.MINIMUM_LEVEL) + _CLEARANCE
        self._highest = project.nodes(NodeValue.MAXIMUM_LEVEL) - _CLEARANCE
        self._before = Boundaries()
        self._last_gaps: dict[int, float] = {}
        self._variances: dict[int, float] = {}

    def excess(
        self, measured: Boundaries, carried: Mapping[int, float], elapsed: float
    ) -> dict[int, tuple[float, float]]:
        """By tank: how much more has flowed in than the model had, in m³/s, and the variance of that."""
        before, self._before = self._before, measured
        last_gaps, self._last_gaps = self._last_gaps, {}
        if not 0 < elapsed <= _LONGEST_STEP or _has_switched(before, measured):
            return {}
        found = {}
        for tank in measured.levels.keys() & before.levels.keys() & carried.keys():
            levels = measured.levels[tank], before.levels[tank], carried[tank]
            if min(levels) < self._lowest[tank] or max(levels) > self._highest[tank]:
                continue
            gap = measured.levels[tank] - carried[tank]
            self._last_gaps[tank] = gap = gap if abs(gap) > SAME_LEVEL else 0.0
            variance = self._variances.get(tank, _FIRST_NOISE**2)
            if tank in last_gaps:  # what does not last from one run to the next is taken as noise
                self._variances[tank] = variance + ((gap - last_gaps[tank]) ** 2 - variance) / _NOISE_MEMORY
            per_metre = float(self._areas[tank]) / elapsed
            found[tank] = gap * per_metre, (variance + _LEAST_NOISE**2) * per_metre**2
        return found


def _has_switched(before: Boundaries, now: Boundaries) -> bool:
    """The model does not know when in between it happened."""
    if before.statuses != now.statuses or before.settings.keys() != now.settings.keys():
        return True
    return not all(math.isclose(it, before.settings[link], rel_tol=_SAME_SETTING) for link, it in now.settings.items())
