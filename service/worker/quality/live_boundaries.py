"""The boundaries that drive the water's transport: the stored samples, with the hydraulics stage's estimates."""

from collections import deque
from dataclasses import replace

from models.driven.boundaries import Boundaries
from service.worker.inputs.gaps import Gaps
from service.worker.inputs.history import History
from service.worker.inputs.measurements import Measurements

_MOST_KEPT = 48  # estimates; the transport is seldom more than one behind
_FRESH = 900  # s for which estimated demands stand without being scaled to the metered inflow
_LEAST_LIFE = 1800.0  # s for which an estimate stands, or two of the model's intervals


class LiveBoundaries:
    """Where the inflow has a gap and no estimate stands, demand keeps its last factor."""

    def __init__(self, measurements: Measurements, interval: float) -> None:
        self._measurements = measurements
        self._life = max(_LEAST_LIFE, 2 * interval)
        self._estimates: deque[tuple[int, Boundaries, bool]] = deque(maxlen=_MOST_KEPT)

    def note_estimate(self, made_at: int, estimated: Boundaries, *, is_inflow_sound: bool) -> None:
        while self._estimates and self._estimates[-1][0] >= made_at:
            self._estimates.pop()
        self._estimates.append((made_at, estimated, is_inflow_sound))

    def is_measured(self, history: History, time: int) -> bool | None:
        """Tells whether any boundary has a sample at that time. Gives None if no tag gives a boundary."""
        driving = self._measurements.driving(history, time, Gaps.LEAVE)
        return driving.boundaries != Boundaries(driving.boundaries.time) or (False if driving.missing_tags else None)

    def at(self, history: History, time: int, last_factor: float) -> Boundaries:
        """`time` is in seconds since 1970."""
        held = replace(self._measurements.driving(history, time, Gaps.BRIDGE).boundaries, demand_factor=last_factor)
        if not self._estimates:
            return held
        earlier = (each for each in reversed(self._estimates) if each[0] <= time)
        made_at, estimated, is_inflow_sound = next(earlier, self._estimates[0])
        if not is_inflow_sound:
            held = replace(held, inflow=None)
        if not 0 <= time - made_at <= self._life:
            return held
        if estimated.node_factors is None and estimated.outflows is None:
            return held
        return replace(
            held,
            heads={**estimated.heads, **held.heads},
            statuses={**estimated.statuses, **held.statuses},  # such as a main that has been found shut
            inflow=None if time - made_at <= _FRESH else held.inflow,
            demand_factor=estimated.demand_factor,
            node_factors=estimated.node_factors,
            outflows=estimated.outflows,
        )
