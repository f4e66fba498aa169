"""How the levels of tanks that nobody reads depend on the errors, from one moment of a run to the next."""

import numpy as np

from models.arrays import Floats
from models.driven.boundaries import Boundaries, DrivenProject
from models.hydraulics import Solution

_STEEPEST_RETURN = 5.0  # times the rate at which a level had been moving, once its control has switched


class TankSlopes:
    def __init__(self, driven: DrivenProject, error_count: int, *, is_carried: bool) -> None:
        self.nodes = np.array(driven.tanks.nodes if is_carried else [], np.intp)
        self._tanks = driven.tanks
        self._floors = driven.network.elevation[self.nodes]
        self._switched = sorted(driven.controls.governed_links)
        self._slopes = np.zeros((len(self.nodes), error_count))

    def at(self, moment: Boundaries) -> Floats:
        """By tank and error. A level that is measured depends on none."""
        if self.nodes.size:
            self._slopes[np.isin(self.nodes, list(moment.levels))] = 0
        return self._slopes

    def carry(self, direct: Floats, by_level: Floats, seconds: float, before: Solution, after: Solution) -> None:
        """From the slopes of each tank's inflow: against the errors at fixed levels, and against the levels."""
        if not self.nodes.size:
            return
        levels = before.head[self.nodes] - self._floors
        areas = [
            self._tanks.area(tank, level) for tank, level in zip(self.nodes.tolist(), levels.tolist(), strict=True)
        ]
        rise = (seconds / np.maximum(areas, 1e-6))[:, None]
        slopes = np.linalg.solve(np.eye(len(self.nodes)) - rise * by_level, self._slopes + rise * direct).astype(float)
        if (before.status[self._switched] != after.status[self._switched]).any():
            # A level that trips a switch does so earlier if it was ahead, and is then ahead on the way back too.
            old, new = before.demand[self.nodes], after.demand[self.nodes]
            has_turned = old * new < 0
            slopes[has_turned] *= np.maximum(new[has_turned] / old[has_turned], -_STEEPEST_RETURN)[:, None]
        self._slopes = slopes
