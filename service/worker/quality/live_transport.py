"""Carries the water through the stored samples up to the present, and knows whether it has warmed up."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from models.arrays import Indexes
from models.clock import DAY
from models.network import Network
from models.quality.chemistry import Chemistry, Conditions, TransportStep, WaterQuality
from models.quality.driven import DrivenFlows
from models.quality.live import CHECKPOINT_EVERY, MEMORY, LiveQuality
from models.quality.stored_run import StoredRun
from service.worker.inputs.history import History
from service.worker.quality.live_boundaries import LiveBoundaries
from service.worker.quality.site_conditions import SiteConditions

_STEP = 300  # s between looks at the measurements, the usual interval of the model
_QUICK_STEP = 3600  # s, for the first answer
_LONGEST_GAP = 3600  # s without any measurement, after which the water has to warm up afresh
_MOST_CUSTOMERS = 95  # percent, whose water must have entered since measurements began


class LiveTransport:
    """Starts a week back, from the steady state under the last day's mean flows.

    Nothing of the water's state is saved: the samples are, and it is rebuilt from them. Where they lack, the
    file's patterns and the last known source values stand in.
    """

    def __init__(
        self,
        site: SiteConditions,
        boundaries: LiveBoundaries,
        chemistry: Chemistry,
        network: Network,
        history: History,
        now: int,
    ) -> None:
        self.site, self._boundaries = site, boundaries
        self.values = site.last_known(history, now)
        self.last_day = StoredRun.of(chemistry, list(self._quick_day(network, history, now)), starts_settled=True)
        start = now - MEMORY - now % CHECKPOINT_EVERY
        self.live = LiveQuality(chemistry, start, self.last_day.steady(chemistry).quality(self.conditions))
        self._flows = DrivenFlows(network)
        self._measured_since: int | None = None
        self._measured_at = start
        self._is_warm = False

    @property
    def conditions(self) -> Conditions:
        return self.site.conditions(self.values)

    def step(self, network: Network, history: History, now: int) -> None:
        """One step nearer to `now`: a longer one while far behind."""
        time = self.live.time
        grid = self.live.span if now - time > 2 * self.live.span else _STEP
        measured = self.site.measured(history, time)
        self.values |= measured
        completed = self._boundaries.at(history, time, self._flows.demand_factor)
        step = self._flows.step(network, completed, min(now - time, grid - time % grid))
        self.live.advance(TransportStep(step, self.conditions))
        has_boundary = self._boundaries.is_measured(history, time)
        has_no_tags = has_boundary is None and not self.site.tags
        if measured or has_boundary or has_no_tags:
            self._measured_since, self._measured_at = self._measured_since or time, time
        elif time - self._measured_at > _LONGEST_GAP:
            self._measured_since, self._is_warm = None, False

    def is_warm(self, quality: WaterQuality, customers: Indexes) -> bool:
        if not self._is_warm and self._measured_since is not None:
            ages = quality.age[customers]
            needed = min(np.percentile(ages, _MOST_CUSTOMERS), MEMORY) if ages.size else 0.0
            self._is_warm = bool(self.live.time - self._measured_since >= needed)
        return self._is_warm

    def close(self) -> None:
        self.live.close()
        self._flows.close()

    def _quick_day(self, network: Network, history: History, now: int) -> Iterator[TransportStep]:
        """For its flows alone, in steps as long as the engine allows."""
        with closing(DrivenFlows(network)) as flows:
            time = now - DAY
            while time < now:
                boundaries = self._boundaries.at(history, time, flows.demand_factor)
                step = flows.step(network, boundaries, min(now - time, _QUICK_STEP))
                time += step.duration
                yield TransportStep(step, self.conditions)
