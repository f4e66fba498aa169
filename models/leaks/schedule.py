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
_REVIEW_SPACING = 0.3  # of the time since its start, between reviews of a burst whose place is still waited for
_URGENT_SPACING = 0.15  # likewise, while it is fresh or its alarm is waited for
_FRESH = DAY / 4  # s from its start
_REVIEW_GROWTH = 1.4  # times its size at the last review, at which a settled leak has another
_LAST_REVIEW = 4 * DAY  # s after its detection, for a valve or a shift
_CERTAIN = 0.999  # confidence from which one more review is enough for those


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
    """Reviews thin out as readings pile up, since each hour then adds less."""
    if not fault.is_running or fault.is_pinned or fault.is_erratic or fault.start == -math.inf:
        return False
    watched = fault.reviewed - fault.detected
    if watched < _confirmation_wait(fault) <= now - fault.detected:
        return True
    if fault.kind is not Kind.LEAK and (watched > _LAST_REVIEW or fault.confidence > _CERTAIN):
        return is_routine and watched < DAY / 2 <= now - fault.detected
    waited, seen = now - fault.reviewed, fault.reviewed - fault.start
    if is_settled:
        has_grown = fault.size_at(now) > _REVIEW_GROWTH * fault.size_at(fault.reviewed)
        return is_routine and (waited >= seen or has_grown)
    if not fault.is_sudden:
        return is_routine
    is_urgent = fault.kind is Kind.LEAK and (fault.confidence < SURE or seen < _FRESH)
    return waited >= min((_URGENT_SPACING if is_urgent else _REVIEW_SPACING) * seen, DAY)
