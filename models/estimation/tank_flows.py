"""The tanks' flows at each run: their measured levels against the levels that the model had carried them to."""

import math

from models.driven.boundaries import Boundaries, DrivenProject
from models.observation.tank_meter import Excess, TankMeter

_SAME_SETTING = 0.02  # relative


class TankFlows:
    def __init__(self, driven: DrivenProject) -> None:
        self._driven = driven
        self._meter = TankMeter(driven.tanks)
        self._before = Boundaries()

    def excess(self, measured: Boundaries, elapsed: float) -> dict[int, Excess]:
        """Call it once the model has been run on to the time of `measured`."""
        before, self._before = self._before, measured
        tanks = self._driven.tanks
        carried = {} if _has_switched(before, measured) else self._driven.carried_levels
        modelled = {
            tank: tanks.volume(tank, level) - tanks.volume(tank, before.levels[tank])
            for tank, level in carried.items()
            if tank in before.levels and self._meter.is_clear_of_limits(tank, level)
        }
        return self._meter.excess(measured.levels, modelled, elapsed)


def _has_switched(before: Boundaries, now: Boundaries) -> bool:
    """The model carried the tanks under the earlier settings, and does not know when they changed."""
    if before.statuses != now.statuses or before.settings.keys() != now.settings.keys():
        return True
    return not all(math.isclose(it, before.settings[link], rel_tol=_SAME_SETTING) for link, it in now.settings.items())
