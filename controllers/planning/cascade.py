"""One zone that feeds another: the inlet pressure that the lower needs, and the outlet that the upper gives for it."""

import math

from controllers.guard import ABOVE_FALLBACK
from controllers.sensors.valve import TRIM_SECONDS
from controllers.settings import HOUR
from controllers.signals import InletNeed

WORKING_HEAD = 3.0  # m that a valve needs across it to control, and that pumps need at their suction

_MOST_BOOST = 15.0  # m
_BOOST_MEMORY = HOUR


def next_boost(boost: float, shortfall: float, interval: float) -> float:
    """The boost is added to a zone's inlet need. It integrates the m by which that zone's outlet stays short."""
    gained = -math.expm1(-interval / TRIM_SECONDS) * max(shortfall, 0.0)
    return min(boost * math.exp(-interval / _BOOST_MEMORY) + gained, _MOST_BOOST)


def outlet_to_feed(need: InletNeed, outlet: float | None, friction: float | None, fallback: float) -> float:
    """Returns the upper zone's outlet pressure. `friction` is its loss to its own end point, if that is known.

    The two fallbacks are known to work together, so the upper zone goes past its own only as far as the lower does. To
    go further, the lower zone's inlet and its outlet must both show that it is starved.
    """
    enough = fallback + need.over_fallback
    measured = None if need.inlet is None or outlet is None else outlet - need.inlet - need.rise
    if measured is not None and measured > -WORKING_HEAD:  # otherwise water would flow uphill, and the inlet is false
        by_inlet = need.pressure + need.rise + measured
        ceiling = enough + ABOVE_FALLBACK
        return min(by_inlet + need.boost, max(ceiling, min(by_inlet, ceiling + need.boost)))
    return enough if friction is None else min(need.pressure + need.rise + friction + need.boost, enough)
