"""The stored samples, as the model needs them: values at a time, and boundaries."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from models.arrays import Floats
from models.clock import model_time
from models.driven.boundaries import Boundaries
from models.network import Network
from service.config.model import ModelConfig
from service.config.station import Config
from service.store.database import Store
from service.store.series import Sample
from service.worker.inputs.ranges import Range
from service.worker.network_file import locate

# A sample stands for this long, or three cycles. It must outlast the 15 minutes between stored means.
_LONGEST_HOLD = 1800.0  # s
_SENSOR_TABLES = ("pressures", "flows")
_MOST_REMEMBERED = 2000  # look-ups, of which a run repeats a few for each tag


@dataclass(frozen=True)
class History:
    """Times are seconds since 1970, and values SI."""

    store: Store
    config: Config
    model: ModelConfig
    network: Network
    start_clock: float
    ranges: Mapping[str, Range]  # by a boundary's tag
    impossible: dict[str, float] = field(default_factory=dict, compare=False)  # by tag: a value that was passed over
    _looked_up: dict[tuple[str, float], Sample | None] = field(default_factory=dict, compare=False)

    def series(self, tag: str, start: float, end: float) -> tuple[Floats, Floats]:
        """Every stored time and value. Use `value` where a short cycle would make them too many."""
        rows = np.fromiter(self.store.samples.rows(tag, start, end), dtype=(float, 2))
        return rows[:, 0], rows[:, 1]

    def sample(self, tag: str, time: float) -> Sample | None:
        """The last good sample up to `time`, unless it is too old or cannot be so."""
        if (tag, time) not in self._looked_up:
            if len(self._looked_up) >= _MOST_REMEMBERED:
                self._looked_up.clear()
            oldest = time - max(_LONGEST_HOLD, 3 * self.config.cycle)
            row = self.store.samples.latest(tag, oldest, time)
            if row is not None and tag in self.ranges and not self.ranges[tag].holds(row[1]):
                self.impossible[tag], row = row[1], None
            self._looked_up[tag, time] = None if row is None else Sample(row[0], row[1])
        return self._looked_up[tag, time]

    def value(self, tag: str, time: float) -> float | None:
        sample = self.sample(tag, time)
        return None if sample is None else sample.value

    def model_time(self, time: float) -> float:
        return model_time(datetime.fromtimestamp(time, self.config.zone_info), self.start_clock)

    def boundaries(self, time: float) -> Boundaries:
        known: dict[str, dict[int, float]] = defaultdict(dict)
        for measurement in self.model.measurements():
            if measurement.table not in _SENSOR_TABLES and (value := self.value(measurement.tag, time)) is not None:
                known[measurement.table][locate(self.network, measurement)] = value
        meters = [self.value(tag, time) for tag in self.model.inflow]
        return Boundaries(
            time=self.model_time(time),
            heads=known["heads"],
            levels=known["levels"],
            settings=known["valves"] | known["pumps"],
            statuses={link: bool(value) for link, value in known["statuses"].items()},
            inflow=sum(filter(None, meters)) if meters and None not in meters else None,
        )

    def missing_boundaries(self, time: float) -> list[str]:
        """The tags that `boundaries` has to do without."""
        tags = [*self.model.inflow, *(m.tag for m in self.model.measurements() if m.table not in _SENSOR_TABLES)]
        return [str(tag) for tag in dict.fromkeys(tags) if self.value(tag, time) is None]
