"""One district's use in each quarter of an hour of the last weeks."""

import math
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.clock import DAY, HOUR

QUARTER = HOUR / 4  # s
QUARTERS_A_DAY = 96
LONGEST_RECORD = 56 * DAY  # s; after a long stop, the weeks before it still give the shape of a day
_MOST_QUARTERS = 29 * QUARTERS_A_DAY


class Quarters(NamedTuple):
    """Each array has an entry for each quarter of an hour that was measured, the oldest first."""

    times: Floats  # s since 1970, at its start
    clock: Floats  # the same times on the station's clock
    use: Floats  # m³/s
    pressure: Floats  # m, the district's mean in the network file; NaN where that was not solved

    @property
    def slots(self) -> Indexes:
        return (self.clock % DAY // QUARTER).astype(np.intp)

    @property
    def days(self) -> Indexes:
        return (self.clock // DAY).astype(np.intp)

    def where(self, is_kept: Mask) -> "Quarters":
        return Quarters(*(values[is_kept] for values in self))

    def between(self, start: float, end: float = math.inf) -> "Quarters":
        first, last = np.searchsorted(self.times, (start, end))
        return Quarters(*(values[first:last] for values in self))


class UseRecord:
    def __init__(self) -> None:
        self.quarters = Quarters(*np.zeros((4, 0)))
        self._count = 1  # of the samples in the last quarter

    def add(self, time: float, utc_offset: float, use: float) -> None:
        """A sample from before the last one means that the clock was set back, and replaces what came after it."""
        start, quarters = time // QUARTER * QUARTER, self.quarters
        if len(quarters.times) and quarters.times[-1] == start:
            self._count += 1
            quarters.use[-1] += (use - quarters.use[-1]) / self._count
            return
        kept = quarters.between(start - LONGEST_RECORD, start)
        new = (start, start + utc_offset, use, math.nan)
        self.quarters = Quarters(*(np.append(old[-_MOST_QUARTERS:], it) for old, it in zip(kept, new, strict=True)))
        self._count = 1

    def add_pressure(self, time: float, pressure: float) -> None:
        self.quarters.between(time // QUARTER * QUARTER, time + 1).pressure[:] = pressure
