"""What the scheduler of a station's pumps is told once. Everything is in SI units."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from controllers.settings import DAY

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
Mask = NDArray[np.bool_]

MOST_PUMPS = 4
MOST_TANKS = 3
# The speeds that a drive is planned at, as shares of the way from its slowest to full. They lie closer near the top,
# because a pump that lifts water to a tank loses most of its flow in the first few per cent.
_NOTCHES = (0.0, 0.25, 0.5, 0.7, 0.85, 1.0)


@dataclass(frozen=True)
class Tank:
    name: str
    reserve: float  # m above its floor
    maximum: float  # m above its floor
    maximum_age: float = 4 * DAY  # s that its water may have stood in it, on average


@dataclass(frozen=True)
class Pump:
    name: str
    maximum_starts: int = 12  # in any 24 hours
    minimum_speed: float = 1.0  # A pump with a fixed speed has 1.
    minimum_run: float = 600.0  # s
    minimum_rest: float = 600.0  # s


@dataclass(frozen=True)
class PumpingSettings:
    cycle: float  # s
    tanks: tuple[Tank, ...]
    pumps: tuple[Pump, ...]
    maximum_running: int = MOST_PUMPS
    minimum_pressure: float = 0.0  # m, at every customer
    demand_charge: float = 0.0  # for each W of a month's highest half hour

    def pump_sets(self) -> Floats:
        """Every way to run the pumps, as a row of speeds. The drives that run together share one notch."""
        slowest = np.array([pump.minimum_speed for pump in self.pumps])
        sets = {
            tuple((np.array(running) * (slowest + notch * (1 - slowest))).round(4).tolist())
            for running in product((0.0, 1.0), repeat=len(self.pumps))
            for notch in _NOTCHES
        }
        return np.array(sorted(sets))
