"""The guard: the bounds on an end point's request. It keeps no state, and knows nothing of how a request was found.

The outlet stays between a little under the lowest need that the evidence supports, and a little over the highest need
or the fallback. A need is the outlet pressure that holds the present target. All pressures are at the outlet, in m.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

ABOVE_FALLBACK = 2.0  # m that need no evidence: room for a visible step, and within what the mains are used to
ABOVE_NEED = 2.5  # m; the end can answer a rise of this size, and so prove that it needs more
BELOW_NEED = 1.5  # m; this is half of the shortfall that raises the low-pressure alarm


class Trust(StrEnum):
    """What is known of an end sensor."""

    UNPROVEN = "unproven"  # it has not yet been seen to answer
    ANSWERS = "answers"
    DOUBTED = "doubted"  # the head loss has moved, and it has not answered since
    DISTRUSTED = "distrusted"  # it has failed a check


class Bound(StrEnum):
    CEILING = "ceiling"
    FLOOR = "floor"


class Reason(StrEnum):
    """Why a bound is where it is."""

    AWAITING_ANSWER = "awaiting_answer"
    SENSOR_DISTRUSTED = "sensor_distrusted"
    NO_RECENT_SAMPLE = "no_recent_sample"
    NOT_SHOWN = "not_shown"  # the last end pressure does not call for it
    ZERO_UNCHECKED = "zero_unchecked"  # so low a loss is believed once the sensor's zero has been checked at low flow
    MAINS_FILLING = "mains_filling"
    STEP_TEST = "step_test"  # the outlet is moved to see whether the end answers


class Level(NamedTuple):
    bound: Bound
    pressure: float
    reason: Reason


class GuardAction(NamedTuple):
    bound: Bound
    reason: Reason
    requested: float
    allowed: float


@dataclass(slots=True)
class Evidence:
    fallback: float  # raised by as much as the target is
    trust: Trust
    lowest_need: float | None = None  # None if nothing is known
    highest_need: float | None = None
    has_recent_sample: bool = False
    are_mains_filling: bool = False
    test: Level | None = None


def guard(requested: float, evidence: Evidence) -> tuple[float, GuardAction | None]:
    """Returns the nearest pressure that is safe, and the bound that holds it there."""
    if not math.isfinite(requested):
        requested = evidence.fallback
    lowest, highest = bounds(evidence)
    if lowest.pressure <= requested <= highest.pressure:
        return requested, None
    level = highest if requested > highest.pressure else lowest
    return level.pressure, GuardAction(level.bound, level.reason, requested=requested, allowed=level.pressure)


def bounds(evidence: Evidence) -> tuple[Level, Level]:
    """Returns the floor and the ceiling. A step test moves one of them inwards, but never under the floor."""
    lowest, highest, test = floor(evidence), ceiling(evidence), evidence.test
    if test is not None and lowest.pressure < test.pressure:
        if test.bound is Bound.FLOOR:
            lowest = test._replace(pressure=min(test.pressure, highest_test(evidence)))
            highest = max(highest, lowest._replace(bound=Bound.CEILING), key=lambda level: level.pressure)
        elif test.pressure < highest.pressure:
            highest = test
    return lowest, highest


def highest_test(evidence: Evidence) -> float:
    """A need that has crept up to the ceiling leaves no room for an answer, so a test may go a step beyond it."""
    if evidence.highest_need is None or evidence.are_mains_filling or evidence.trust is Trust.DISTRUSTED:
        return ceiling(evidence).pressure
    return max(ceiling(evidence).pressure, evidence.highest_need + 2 * ABOVE_NEED)


def ceiling(evidence: Evidence) -> Level:
    """Empty mains must not be rammed. Otherwise there is always room to rise, over the fallback and over the need."""
    if evidence.are_mains_filling:
        return Level(Bound.CEILING, evidence.fallback, Reason.MAINS_FILLING)
    highest = evidence.fallback + ABOVE_FALLBACK
    if evidence.highest_need is not None:
        highest = max(highest, evidence.highest_need + ABOVE_NEED)
    return Level(Bound.CEILING, highest, _reason(evidence, otherwise=Reason.NOT_SHOWN))


def floor(evidence: Evidence) -> Level:
    """The floor is never over the fallback, and a distrusted sensor puts it there."""
    if evidence.trust is Trust.DISTRUSTED:
        return Level(Bound.FLOOR, evidence.fallback, Reason.SENSOR_DISTRUSTED)
    need = evidence.fallback if evidence.lowest_need is None else min(evidence.lowest_need, evidence.fallback)
    return Level(Bound.FLOOR, need - BELOW_NEED, _reason(evidence, otherwise=Reason.ZERO_UNCHECKED))


def _reason(evidence: Evidence, *, otherwise: Reason) -> Reason:
    if evidence.trust is Trust.DISTRUSTED:
        return Reason.SENSOR_DISTRUSTED
    if evidence.trust is not Trust.ANSWERS:
        return Reason.AWAITING_ANSWER
    return otherwise if evidence.has_recent_sample else Reason.NO_RECENT_SAMPLE
