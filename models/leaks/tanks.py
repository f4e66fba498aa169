"""The tanks in the record of hours: their flows against the model's, and the loggers below one that is dry."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Mask
from models.clock import DAY
from models.graph import PipeGraph
from models.hydraulics import Solution
from models.leaks.reference import ReferenceModel
from models.observation.tank_meter import CLEAR_OF_LIMITS, TankMeter

_OUT_OF_SERVICE = 7 * DAY  # s for which a tank has been empty, after which its zone is taken to be fed otherwise


@dataclass(frozen=True)
class _Moment:
    time: float
    regime: object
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
            if levels[tank] > self._lowest[tank] + CLEAR_OF_LIMITS:
                self._held_water[tank] = time
                is_fed |= self._loggers[tank]
            elif time - self._held_water[tank] < _OUT_OF_SERVICE:
                is_dry |= self._loggers[tank]
        return np.asarray(is_dry & ~is_fed)


class TankDifferences:
    def __init__(self, model: ReferenceModel) -> None:
        self._tanks = model.sensors.tanks.tolist()
        self._meter = TankMeter(model.driven.tanks)
        self._last: _Moment | None = None

    def at(self, time: float, regime: object, levels: Mapping[int, float], solution: Solution) -> Floats:
        """Gives each tank's measured inflow less the model's, since the last moment.

        It is NaN across a change of `regime`, since the moment at which a pump started is not known.
        """
        last, self._last = self._last, _Moment(time, regime, solution.demand[self._tanks])
        elapsed, modelled = 0.0, {}
        if last is not None and last.regime == regime:
            elapsed = time - last.time
            volumes = elapsed * (last.inflows + self._last.inflows) / 2
            modelled = dict(zip(self._tanks, volumes.tolist(), strict=True))
        excess = self._meter.excess(levels, modelled, elapsed)
        return np.array([excess[tank].flow if tank in excess else np.nan for tank in self._tanks])
