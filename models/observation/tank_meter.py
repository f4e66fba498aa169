"""A tank with a measured level as a flow meter: what its level says went in, against what the model put in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from models.clock import HOUR
from models.driven.tanks import SAME_LEVEL, Tanks

CLEAR_OF_LIMITS = 0.05  # m; nearer than this to full or empty, a tank may have stopped taking or giving water
_LONGEST_SPAN = HOUR  # s; over more, a pump may have run unseen, and a level that has not moved is stuck
_FIRST_NOISE = 0.02  # m; a level's change has this standard deviation until it is learned
_LEAST_NOISE = 0.001  # m
_NOISE_MEMORY = 20  # changes of level


class Excess(NamedTuple):
    flow: float  # m³/s that went in beyond the model's inflow
    variance: float


@dataclass
class _Span:
    """It lasts for as long as a level stays the same, as it does within a transmitter's dead band."""

    level: float  # m
    last_gap: float | None = None  # m by which the span before ended above the model
    seconds: float = 0.0
    modelled: float = 0.0  # m³ that the model has put in


class TankMeter:
    def __init__(self, tanks: Tanks) -> None:
        self._tanks = tanks
        self._spans: dict[int, _Span] = {}
        self._variances = dict.fromkeys(tanks.nodes, _FIRST_NOISE**2)  # m²

    def excess(self, levels: Mapping[int, float], modelled: Mapping[int, float], elapsed: float) -> dict[int, Excess]:
        """Takes the measured levels, and gives the excess of each tank whose level has moved.

        `modelled` has the m³ that the model put into each tank in the `elapsed` seconds since the last call. Leave a
        tank out of it where that is unknown, as when a pump has switched at some time in between.
        """
        spans, self._spans = self._spans, {}
        found = {}
        for tank, level in levels.items():
            if not self.is_clear_of_limits(tank, level):
                continue
            self._spans[tank] = _Span(level)
            span = spans.get(tank)
            if span is None or tank not in modelled or not 0 < elapsed <= _LONGEST_SPAN:
                continue
            span.seconds += elapsed
            span.modelled += modelled[tank]
            if level == span.level:
                self._spans[tank] = span
            elif span.seconds <= _LONGEST_SPAN:
                found[tank] = self._at_end_of(span, tank, level)
        return found

    def is_clear_of_limits(self, tank: int, level: float) -> bool:
        lowest, highest = self._tanks.limits(tank)
        return lowest + CLEAR_OF_LIMITS < level < highest - CLEAR_OF_LIMITS

    def _at_end_of(self, span: _Span, tank: int, level: float) -> Excess:
        tanks, variance = self._tanks, self._variances[tank]
        area = max(tanks.area(tank, level), 1e-6)
        gap = (tanks.volume(tank, level) - tanks.volume(tank, span.level) - span.modelled) / area
        self._spans[tank].last_gap = gap = gap if abs(gap) > SAME_LEVEL else 0.0
        if span.last_gap is not None:  # what does not last from one span to the next is taken as noise
            self._variances[tank] += ((gap - span.last_gap) ** 2 - variance) / _NOISE_MEMORY
        per_metre = area / span.seconds
        return Excess(gap * per_metre, (variance + _LEAST_NOISE**2) * per_metre**2)
