"""What can set the sensors apart from the model: a leak, a valve in the wrong position, or a shifted reading."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from models.arrays import Floats
from models.clock import DAY

_STEADY_DRIFT = 0.02  # of its size, in a day's square root: a hole in a pipe changes slowly
_GROWING_DRIFT = 0.05  # likewise, once it is seen to change
_SHIFT_DRIFT = 0.005  # likewise, for a shift
_SETTLING = 4 * DAY  # s after which the way that it grew is no longer revised
_KNOT_SPACING = 0.9 * DAY  # s
_GROWTH_ERROR = 0.7  # of the change that its rate in the days before would give
_RATE_SPAN = 2 * DAY  # s over which a rate is taken
_FIRST_SIZE = 0.2  # of its size, that a growing one may have had at its stated start
_OLD_SIZE_ERROR = 0.05  # of its size, once its start has left the record
_RISING = 0.7  # of its largest size, that its first must be under for it to have grown
_JUMP_SECONDS = 1.0
ERRATIC_JUMPS = 2  # a sensor that has shifted this often again is no longer listened to
USUAL_MISMATCH = 0.01  # of its effect, that a fault's model is expected to miss


class Kind(StrEnum):
    LEAK = "leak"
    VALVE = "valve"
    SHIFT = "shift"


@dataclass(frozen=True, eq=False)
class Fault:
    """Times are seconds since 1970. A leak's size is in m³/s at `pressure`, and a shift's in units of error."""

    id: int
    kind: Kind
    place: int  # a link, or for a shift a row of `ValueSlopes.by_error`
    start: float  # minus infinity for a valve that was so before the record began
    detected: float
    is_sudden: bool
    end: float = math.inf
    position: float = 0.5  # along the pipe, from its first node
    pressure: float | None = None  # m, as it would be without the leak; None until it has been fitted
    drawdown: float = 0.0  # m that it takes from that pressure
    times: tuple[float, ...] = ()  # its size changes linearly between these
    sizes: tuple[float, ...] = ()
    flows: tuple[float, ...] = ()  # m³/s at those times, under the pressures that there were
    size_deviation: float = 0.0  # of the last size
    jumps: tuple[float, ...] = ()  # times at which its size changed at once
    is_growing: bool = False
    mismatch: float = USUAL_MISMATCH
    chances: Mapping[int, float] = field(default_factory=dict)  # by link, that it is there
    confidence: float = 0.0  # that it is of this kind, and not another or nothing
    is_pinned: bool = False  # a crew has seen where it is
    reviewed: float = -math.inf  # when its place and kind were last weighed

    @property
    def is_running(self) -> bool:
        return self.end == math.inf

    @property
    def is_erratic(self) -> bool:
        return self.kind is Kind.SHIFT and len(self.jumps) >= ERRATIC_JUMPS

    @property
    def scale(self) -> float:
        return max(map(abs, self.sizes), default=0.0)

    @property
    def has_risen(self) -> bool:
        """Whether it grew from little. One whose start has no hour of its own may still have begun at full size."""
        return not self.is_sudden and bool(self.sizes) and self.sizes[0] < _RISING * self.scale

    def runs_at(self, time: float) -> bool:
        return self.start <= time < self.end

    def size_at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.sizes)) if self.times and self.runs_at(time) else 0.0

    def with_growth_of(self, other: "Fault") -> "Fault":
        """This leak, with the flow of another that began later in the same place."""
        jumps = (other.start,) if other.is_sudden else ()
        times = np.union1d(self.times, [*other.times, *(jump - _JUMP_SECONDS for jump in jumps)])
        added = np.interp(times, other.times, other.flows, left=0.0)
        sizes, flows = (np.interp(times, self.times, own, left=0.0) + added for own in (self.sizes, self.flows))
        return replace(
            self,
            is_growing=self.is_growing or not other.is_sudden,
            jumps=tuple(sorted({*self.jumps, *jumps})),
            times=tuple(times.tolist()),
            sizes=tuple(sizes.tolist()),
            flows=tuple(flows.tolist()),
        )

    def rate_before(self, times: Floats) -> Floats:
        """The change of its size in a second, apart from jumps, over the days before each of `times`."""
        smooth = self._sizes_without_jumps
        last = np.clip(times, min(self.times[0] + _RATE_SPAN, self.times[-1]), self.times[-1])
        first = np.maximum(last - _RATE_SPAN, self.times[0])
        change = np.interp(last, self.times, smooth) - np.interp(first, self.times, smooth)
        return np.asarray(change / np.maximum(last - first, _RATE_SPAN / 4))

    @cached_property
    def _sizes_without_jumps(self) -> Floats:
        return np.cumsum(np.diff(self.sizes, prepend=0.0) * ~np.isin(self.times, self.jumps))

    def edges(self) -> list[float]:
        """The times at which its effect changed, where averages must be cut."""
        return [] if self.is_erratic else [time for time in (self.start, *self.jumps, self.end) if math.isfinite(time)]

    def knots(self, edges: Floats) -> Floats:
        """The times at which its size is to be estimated: the periods' edges, and its own that keep its shape."""
        inside = edges[(edges >= self.start) & (edges <= self.end)]
        knots = [*inside.tolist(), *(jump - _JUMP_SECONDS for jump in self.jumps if jump in inside[1:])]
        for time in self.times if self.is_growing else ():
            if inside[0] < time < inside[-1] and min(abs(time - knot) for knot in knots) >= _KNOT_SPACING:
                knots.append(time)
        return np.sort(knots)

    def size_prior(self, knots: Floats, usual_size: float, *, has_before: bool) -> tuple[Floats, Floats]:
        """The mean of its sizes at `knots`, and a factor F of their covariance F Fᵀ.

        Old periods are averaged too coarsely to show how it grew, so that shape is kept from earlier fits and only
        scaled. Without readings from before it began (`has_before`), the scale too is kept.
        """
        scale = self.scale or usual_size
        spans = np.diff(knots, prepend=knots[0])
        drift = _GROWING_DRIFT if self.is_growing else _STEADY_DRIFT if self.kind is Kind.LEAK else _SHIFT_DRIFT
        steps = scale * drift * np.sqrt(spans / DAY)
        settled = knots[-1] - _SETTLING
        is_settled = not has_before or self.detected < settled
        is_recent = knots > settled if is_settled else np.ones(len(knots), bool)
        if self.is_growing:
            # It may change as fast as it was last seen to around that time, and no faster: else it would take the
            # blame for a new burst nearby.
            rates = self.rate_before(knots - np.outer((0.0, 0.5, 1.0), spans)).max(axis=0).clip(min=0)
            growth = np.tril(np.ones((len(knots), len(knots)))) @ (is_recent * rates * spans)
            steps = np.where(is_recent, np.hypot(steps, _GROWTH_ERROR * rates * spans), steps * _STEADY_DRIFT / drift)
        else:
            growth = np.zeros(len(knots))
        steps[np.isin(knots, self.jumps)] = scale
        steps[0] = 0.0
        walk = np.tril(np.ones((len(knots), len(knots)))) * steps
        if not is_settled:
            first = max(scale, usual_size) if self.is_sudden else math.hypot(_FIRST_SIZE * scale, self.sizes[0])
            return np.zeros(len(knots)), np.column_stack([np.full(len(knots), first), walk, growth])
        shape = np.interp(np.minimum(knots, max(settled, knots[0])), self.times, self.sizes)
        if not self.is_growing:
            shape[:] = shape[0]
        if self.kind is Kind.LEAK:
            shape = shape.clip(min=0)
        if has_before:
            return np.zeros(len(knots)), np.column_stack([shape, walk, growth])
        return shape, np.column_stack([_OLD_SIZE_ERROR * shape, walk, growth])


def edges_of(faults: Iterable[Fault]) -> set[float]:
    return {edge for fault in faults for edge in fault.edges()}
