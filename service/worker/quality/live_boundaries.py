"""The boundaries that drive the water's transport: the stored samples, with the hydraulics stage's estimates."""

from collections import deque
from dataclasses import replace

from models.driven.boundaries import Boundaries
from models.epanet.codes import LinkKind
from models.network import Network

_MOST_KEPT = 48  # estimates; the transport is seldom more than one behind
_FRESH = 900  # s for which estimated demands stand without being scaled to the metered inflow
_LEAST_LIFE = 1800.0  # s for which an estimate stands, or two of the model's intervals


class LiveBoundaries:
    """Where a sample lacks, a head or a valve's setting keeps its last value, and demand its last factor.

    A level or a pump's state does not: the file's controls carry those on, since either would soon be far off.
    """

    def __init__(self, network: Network, interval: float) -> None:
        self._is_valve = network.link_kinds > LinkKind.PUMP
        self._life = max(_LEAST_LIFE, 2 * interval)
        self._estimates: deque[tuple[int, Boundaries]] = deque(maxlen=_MOST_KEPT)
        self._heads: dict[int, float] = {}
        self._valve_settings: dict[int, float] = {}

    def note_estimate(self, now: int, estimated: Boundaries | None) -> None:
        """The hydraulics stage's latest. After a run that failed, that is an old one."""
        estimates = self._estimates
        if estimated is None or (estimates and estimates[-1][1] is estimated):
            return
        while estimates and estimates[-1][0] >= now:
            estimates.pop()
        estimates.append((now, estimated))

    def forget_samples(self) -> None:
        """Before going back in time."""
        self._heads, self._valve_settings = {}, {}

    def completed(self, time: int, measured: Boundaries, last_factor: float) -> Boundaries:
        """Call it in order of `time`, which is in seconds since 1970."""
        self._heads |= measured.heads
        self._valve_settings |= {link: value for link, value in measured.settings.items() if self._is_valve[link]}
        held = replace(
            measured,
            heads=dict(self._heads),
            settings={**self._valve_settings, **measured.settings},
            demand_factor=last_factor,
        )
        made_at, estimated = next((each for each in reversed(self._estimates) if each[0] <= time), (0, None))
        if estimated is None or time - made_at > self._life:
            return held
        if estimated.node_factors is None and estimated.outflows is None:
            return held
        return replace(
            held,
            heads={**estimated.heads, **held.heads},
            statuses={**estimated.statuses, **held.statuses},  # such as a pump that only its flow meter shows running
            inflow=None if time - made_at <= _FRESH else held.inflow,
            demand_factor=estimated.demand_factor,
            node_factors=estimated.node_factors,
            outflows=estimated.outflows,
        )
