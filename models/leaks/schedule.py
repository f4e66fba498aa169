"""When a routine diagnosis is due, and when a fault is to be reviewed. Times are seconds since 1970."""

import math

import numpy as np

from models.clock import DAY
from models.leaks.faults import Fault, Kind

SURE = 0.98  # confidence from which people are told
QUIET_SPACING = 2 * DAY  # s between routine diagnoses while nothing is changing; otherwise a day
_SLOW_CONFIRMATION = DAY / 2  # s after which what did not begin at once must still be there
_QUICK_CONFIRMATION = DAY / 6  # s, likewise for a valve or a shift that did: a crew's work can look like one for hours
_BRISK_GROWTH = 0.04  # of a leak's size in a day
_LAST_REVIEW = 4 * DAY  # s after its detection, for a valve or a shift
# A fault is reviewed again when the evidence for it has grown by one of these ratios.
_WHILE_WAITED_FOR = 1.2  # people are still waiting for a burst's alarm or its place
_ONCE_SETTLED = 2.0


def is_confirmed(fault: Fault) -> bool:
    """Whether it has been seen for long enough to tell people. Only a burst cannot wait."""
    return fault.reviewed - fault.detected >= _confirmation_wait(fault)


def _confirmation_wait(fault: Fault) -> float:
    if not fault.is_sudden:
        return _SLOW_CONFIRMATION
    return 0.0 if fault.kind is Kind.LEAK else _QUICK_CONFIRMATION


def needs_daily_look(fault: Fault, now: float, *, is_settled: bool) -> bool:
    if fault.kind is not Kind.LEAK or not fault.is_running:
        return False
    growth = float(fault.rate_before(np.array(now))) * DAY if fault.is_growing else 0.0
    return not is_settled or growth > _BRISK_GROWTH * fault.scale


def is_review_due(fault: Fault, now: float, *, is_settled: bool, is_routine: bool) -> bool:
    """Reviews thin out as readings pile up, since each hour then adds less. Only a burst's come between routines."""
    if not fault.is_running or fault.is_pinned or fault.is_erratic or fault.start == -math.inf:
        return False
    watched = fault.reviewed - fault.detected
    if watched < _confirmation_wait(fault) <= now - fault.detected:
        return True
    if fault.kind is not Kind.LEAK and watched > _LAST_REVIEW:
        return False
    is_waited_for = fault.kind is Kind.LEAK and not is_settled
    ratio = _WHILE_WAITED_FOR if is_waited_for else _ONCE_SETTLED
    has_grown = _evidence(fault, now) >= ratio * _evidence(fault, fault.reviewed)
    if is_waited_for:
        return is_routine or (has_grown and fault.is_sudden)
    return is_routine and has_grown


def _evidence(fault: Fault, until: float) -> float:
    """What the readings say of a fault grows with the square of its size, and with the time that it has run."""
    times = np.linspace(fault.start, max(until, fault.start), 25)
    sizes = np.interp(times, fault.times, fault.sizes) if fault.kind is Kind.LEAK else np.ones(len(times))
    return float(np.trapezoid(sizes**2, times))
