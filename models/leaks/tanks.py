"""A tank with a measured level as a flow meter: what its level says went in, against what the model says.

Also the loggers that mean nothing while their tank is dry.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Mask
from models.clock import DAY
from models.driven.boundaries import Boundaries
from models.epanet.codes import NodeValue
from models.hydraulics import Solution
from models.leaks.areas import PipeGraph
from models.leaks.reference import HOUR, ReferenceModel

_LONGEST_STEP = HOUR / 2  # s between moments; in a longer gap a pump may have run unseen
_LONGEST_HOLD = HOUR  # s for which a level may stay the same, as in a dead band, and not count as stuck
_CLEAR_OF_LIMITS = 0.05  # m; nearer than a level sensor's error, a tank may be empty or full
_OUT_OF_SERVICE = 7 * DAY  # s for which a tank has been empty, after which its zone is taken to be fed otherwise


@dataclass(frozen=True)
class _Moment:
    time: float
    regime: object
    levels: Floats  # NaN for a tank that is full or empty, where water comes and goes that the level does not show
    volumes: Floats
    inflows: Floats  # the model's


class DryTanks:
    """The pipes below a tank that has run dry are part full, which the model cannot follow."""

    def __init__(self, model: ReferenceModel) -> None:
        network, sensors = model.network, model.sensors
        graph = PipeGraph(network, network.is_pipe & model.is_open_in_file)
        self._lowest = {tank: model.driven.tanks.limits(tank)[0] for tank in sensors.tanks.tolist()}
        self._loggers = {tank: np.isfinite(graph.from_node(tank)[sensors.nodes]) for tank in self._lowest}
        self._held_water = dict.fromkeys(self._lowest, -np.inf)  # when each last did
        self._count = len(sensors.nodes)

    def loggers(self, time: float, levels: Mapping[int, float]) -> Mask:
        """The pressure sensors that pipes join to a dry tank, and to none that holds water."""
        is_dry, is_fed = np.zeros((2, self._count), bool)
        for tank in self._lowest.keys() & levels.keys():
            if levels[tank] > self._lowest[tank] + _CLEAR_OF_LIMITS:
                self._held_water[tank] = time
                is_fed |= self._loggers[tank]
            elif time - self._held_water[tank] < _OUT_OF_SERVICE:
                is_dry |= self._loggers[tank]
        return np.asarray(is_dry & ~is_fed)


class TankBalance:
    def __init__(self, model: ReferenceModel) -> None:
        self._driven, self._tanks = model.driven, model.sensors.tanks
        self._last: _Moment | None = None
        self._modelled = np.zeros(len(self._tanks))  # m³ that the model has put in since each level last changed
        self._held = np.zeros(len(self._tanks))  # s since then

    def differences(self, time: float, regime: object, boundaries: Boundaries, solution: Solution) -> Floats:
        """Each tank's measured inflow less the model's, since the last moment. The model has just been solved.

        It is NaN across a change of `regime`, since the moment at which a pump started is not known.
        """
        now, last = self._moment(time, regime, boundaries, solution), self._last
        self._last = now
        if last is None or last.regime != regime or not 0 < time - last.time <= _LONGEST_STEP:
            self._modelled[:] = self._held[:] = 0.0
            return np.full(len(self._tanks), np.nan)
        elapsed = time - last.time
        self._modelled += elapsed * (last.inflows + now.inflows) / 2
        self._held += elapsed
        has_moved = now.levels != last.levels
        is_known = has_moved & np.isfinite(now.levels + last.levels) & (self._held <= _LONGEST_HOLD)
        differences = np.where(is_known, (now.volumes - last.volumes - self._modelled) / self._held, np.nan)
        self._modelled[has_moved] = self._held[has_moved] = 0.0
        return differences

    def _moment(self, time: float, regime: object, boundaries: Boundaries, solution: Solution) -> _Moment:
        project, tanks = self._driven.project, self._tanks.tolist()
        return _Moment(
            time=time,
            regime=regime,
            levels=np.array([self._level(tank, boundaries) for tank in tanks]),
            volumes=np.array([project.node(tank, NodeValue.TANK_VOLUME) for tank in tanks]),
            inflows=solution.demand[self._tanks],
        )

    def _level(self, tank: int, boundaries: Boundaries) -> float:
        level = boundaries.levels.get(tank, np.nan)
        lowest, highest = self._driven.tanks.limits(tank)
        is_within = lowest + _CLEAR_OF_LIMITS < level < highest - _CLEAR_OF_LIMITS
        return level if is_within else np.nan
